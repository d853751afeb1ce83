"""A proof that the plant cannot be stabilised, which the exact checker has accepted."""

import json
from collections.abc import Iterable
from typing import Any, ClassVar

import numpy as np

from uclf_checker.algebra.bounds import enclose
from uclf_checker.algebra.expression import Expr
from uclf_checker.theorems.obstruction import (
    ROOT,
    Driftless,
    Reason,
    Site,
    UnstableMode,
    check_obstruction,
)
from uclf_model.conversion import as_sympy
from uclf_model.problem import Problem
from uclf_model.reading.files import PathLike, write_atomically
from uclf_model.reading.printing import unparse
from uclf_model.reading.refutation_file import refutation_from_object, refutation_to_json

_UNCERTAIN = ("parameters", "disturbances", "setpoints")


class Refutation:
    """For one θ in Θ, the plant cannot be stabilised in the sense that `statement` gives.

    Making one runs the exact checker. `advice` is no part of the proof. One from a version 1
    file is `local`: it is about one rest point, whatever others the problem allows.
    """

    verdict: ClassVar[str] = "refuted"

    def __init__(
        self,
        problem: Problem,
        site: Site,
        reason: Reason,
        advice: tuple[str, ...] = (),
        local: bool = False,
    ) -> None:
        check_obstruction(problem.statement, site, reason, local)
        self.problem, self.advice = problem, advice
        self._site, self._reason, self._local = site, reason, local

    @property
    def witness(self) -> dict[str, Any]:
        """Where the plant fails and why, as plain data. The saved file has the exact values."""
        plant, site, reason = self.problem.statement, self._site, self._reason
        witness: dict[str, Any] = {
            "kind": "brockett" if isinstance(reason, Driftless) else "uncontrollable_unstable_mode",
            "parameters": self._named(plant.parameters, site.parameters),
            "equilibrium": self._named(plant.states, site.states),
        }
        for part in _UNCERTAIN[1:]:
            if names := getattr(plant, part):
                witness[part] = self._named(names, getattr(site, part))
        if any(value.has(ROOT) for part in _UNCERTAIN for value in getattr(site, part)):
            witness["root_of"] = unparse(as_sympy(site.equation)).replace(ROOT, "c")
        if isinstance(reason, UnstableMode):
            W, M = (np.array([self._numeric(row) for row in a]) for a in (reason.W, reason.M))
            worst = max(np.linalg.eigvals(M), key=lambda s: (s.real, s.imag))
            witness["eigenvalue"] = {"real": float(worst.real), "imaginary": float(worst.imag)}
            witness["unreachable"] = W.tolist()
        return witness

    @property
    def statement(self) -> str:
        """Exactly what is ruled out."""
        solved = len(self.problem.fixed) < len(self.problem.plant.states)
        if self._local:
            return self._theorem + " Any other equilibrium is not ruled out." * solved
        return (
            self._theorem + " The same holds at every rest point that the problem allows." * solved
        )

    @property
    def _theorem(self) -> str:
        witness, plant = self.witness, self.problem.plant
        theta, rest = (
            ", ".join(f"{x} = {v:.6g}" for key in keys for x, v in witness.get(key, {}).items())
            for keys in (_UNCERTAIN, ["equilibrium"])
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
        return refutation_to_json(self.problem, self._site, self._reason, self.advice, self._local)

    def save(self, path: PathLike) -> None:
        write_atomically(path, self.to_json())

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_json, (self.to_json(),)

    def __repr__(self) -> str:
        return f"<Refutation: {self.statement}>"

    def _numeric(self, values: Iterable[Expr]) -> list[float]:
        middle = {ROOT: sum(self._site.bracket) / 2}
        return [float(sum(enclose(value.substitute(middle)) or ()) / 2) for value in values]

    def _named(self, names: Iterable[str], values: Iterable[Expr]) -> dict[str, float]:
        return dict(zip(names, self._numeric(values), strict=True))


def _from_json(text: str) -> Refutation:
    return Refutation(*refutation_from_object(json.loads(text)))
