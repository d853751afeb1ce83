"""A proof that the plant cannot be stabilised, which the exact checker has accepted."""

from typing import Any, ClassVar

import numpy as np
import sympy as sp

from uclf_checker.theorems.obstruction import ROOT, Driftless, Site, UnstableMode, check_obstruction
from uclf_model.conversion import rational
from uclf_model.problem import Problem
from uclf_model.reading.files import PathLike, write_atomically
from uclf_model.reading.printing import unparse
from uclf_model.reading.refutation_file import refutation_from_json, refutation_to_json


class Refutation:
    """For one θ in Θ, the plant cannot be stabilised in the sense that `statement` gives.

    Making one runs the exact checker. `advice` is no part of the proof.
    """

    verdict: ClassVar[str] = "refuted"

    def __init__(
        self,
        problem: Problem,
        site: Site,
        reason: UnstableMode | Driftless,
        advice: tuple[str, ...] = (),
    ) -> None:
        check_obstruction(problem, site, reason)
        self.problem, self.advice = problem, advice
        self._site, self._reason = site, reason

    @property
    def witness(self) -> dict[str, Any]:
        """Where the plant fails and why, as plain data. The saved file has the exact values."""
        plant, site, reason = self.problem.plant, self._site, self._reason
        witness: dict[str, Any] = {
            "kind": "brockett" if isinstance(reason, Driftless) else "uncontrollable_unstable_mode",
            "parameters": self._named(plant.parameters, site.parameters),
            "equilibrium": self._named(plant.states, site.states),
        }
        if any(theta.has(ROOT) for theta in site.parameters):
            witness["root_of"] = unparse(site.equation).replace(ROOT.name, "c")
        if isinstance(reason, UnstableMode):
            W, M = (np.array(self._numeric(a), dtype=float) for a in (reason.W, reason.M))
            worst = max(np.linalg.eigvals(M), key=lambda s: (s.real, s.imag))
            witness["eigenvalue"] = {"real": float(worst.real), "imaginary": float(worst.imag)}
            witness["unreachable"] = W.tolist()
        return witness

    @property
    def statement(self) -> str:
        """Exactly what is ruled out."""
        solved = len(self.problem.fixed) < len(self.problem.plant.states)
        return self._theorem + " Any other equilibrium is not ruled out." * solved

    @property
    def _theorem(self) -> str:
        witness, plant = self.witness, self.problem.plant
        theta, rest = (
            ", ".join(f"{name} = {value:.6g}" for name, value in witness[key].items())
            for key in ("parameters", "equilibrium")
        )
        opening = f"With {theta}, the" if theta else "The"
        if isinstance(self._reason, Driftless):
            return (
                f"{opening} plant has no drift, and {len(plant.inputs)} independent inputs for "
                f"{len(plant.states)} states. By Brockett's condition, no continuous feedback of "
                f"the state alone makes {rest} asymptotically stable. Time-varying and switching "
                "feedback are not ruled out."
            )
        s = witness["eigenvalue"]
        eigenvalue = f"{s['real']:.6g}" + (f" ± {s['imaginary']:.6g}i" if s["imaginary"] else "")
        mode = f"{opening} linearisation at {rest} has the unstable eigenvalue {eigenvalue}"
        if not plant.inputs:
            return f"{mode}, so that equilibrium is unstable."
        return (
            f"{mode}, which no input reaches. So no continuously differentiable feedback of the "
            "state makes that equilibrium stable. Feedback that is not smooth is not ruled out."
        )

    def to_json(self) -> str:
        return refutation_to_json(self.problem, self._site, self._reason, self.advice)

    def save(self, path: PathLike) -> None:
        write_atomically(path, self.to_json())

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_json, (self.to_json(),)

    def __repr__(self) -> str:
        return f"<Refutation: {self.statement}>"

    def _numeric(self, exact: Any) -> Any:
        return sp.sympify(exact.xreplace({ROOT: rational(sum(self._site.bracket) / 2)}))

    def _named(self, names: tuple[sp.Symbol, ...], values: tuple[sp.Expr, ...]) -> dict[str, float]:
        return {s.name: float(self._numeric(v)) for s, v in zip(names, values, strict=True)}


def _from_json(text: str) -> Refutation:
    return Refutation(*refutation_from_json(text))
