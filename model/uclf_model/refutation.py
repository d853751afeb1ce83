"""A proof that the plant cannot be stabilised, which the exact checker has accepted."""

import json
from collections.abc import Iterable
from typing import Any, ClassVar

import numpy as np

from uclf_checker.algebra.bounds import enclose
from uclf_checker.algebra.expression import ZERO, Expr
from uclf_checker.theorems.obstruction import (
    Driftless,
    Reason,
    UnstableMode,
    check_obstruction,
)
from uclf_checker.theorems.site import ROOT, Site
from uclf_checker.theorems.unseen import UnseenMode, UnseenMotion
from uclf_model.conversion import as_sympy
from uclf_model.problem import Problem
from uclf_model.reading.files import PathLike, write_atomically
from uclf_model.reading.printing import unparse
from uclf_model.reading.refutation_file import refutation_from_object, refutation_to_json

_UNCERTAIN = ("parameters", "disturbances", "setpoints")
_KINDS = {
    UnstableMode: "uncontrollable_unstable_mode",
    Driftless: "brockett",
    UnseenMode: "unobservable_unstable_mode",
    UnseenMotion: "unobservable_motion",
}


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
            "kind": _KINDS[type(reason)],
            "parameters": self._named(plant.parameters, site.parameters),
            "equilibrium": self._named(plant.states, site.states),
        }
        for part in _UNCERTAIN[1:]:
            if names := getattr(plant, part):
                witness[part] = self._named(names, getattr(site, part))
        if any(value.has(ROOT) for part in _UNCERTAIN for value in getattr(site, part)):
            witness["root_of"] = unparse(as_sympy(site.equation)).replace(ROOT, "c")
        if not isinstance(reason, Driftless):
            key, rows = (
                ("unreachable", reason.W)
                if isinstance(reason, UnstableMode)
                else ("unseen", reason.V)
            )
            M = np.array([self._numeric(row) for row in reason.M])
            worst = max(np.linalg.eigvals(M), key=lambda s: (s.real, s.imag))
            witness["eigenvalue"] = {"real": float(worst.real), "imaginary": float(worst.imag)}
            witness[key] = [self._numeric(row) for row in rows]
        return witness

    @property
    def statement(self) -> str:
        """Exactly what is ruled out."""
        solved = len(self.problem.fixed) < len(self.problem.plant.states)
        if isinstance(self._reason, UnseenMotion):
            return self._theorem
        if self._local:
            return self._theorem + " Any other equilibrium is not ruled out." * solved
        return (
            self._theorem + " The same holds at every rest point that the problem allows." * solved
        )

    @property
    def _theorem(self) -> str:
        witness, plant = self.witness, self.problem.plant
        theta, rest = (
            ", ".join(_equation(*pair) for key in keys for pair in witness.get(key, {}).items())
            for keys in (_UNCERTAIN, ["equilibrium"])
        )
        opening = f"With {theta}, the" if theta else "The"
        if isinstance(self._reason, Driftless):
            idle = all(u is ZERO for u in self._reason.holding)
            drift = "no drift" if idle else "no drift but one that its inputs cancel"
            count = len(plant.inputs)
            return (
                f"{opening} plant has {drift}, and {count} independent input{'s' * (count > 1)} "
                f"for {len(plant.states)} states. By Brockett's condition, no continuous feedback "
                f"of the state alone makes {rest} asymptotically stable. Time-varying and "
                "switching feedback are not ruled out."
            )
        s = witness["eigenvalue"]
        eigenvalue = f"{s['real']:.6g}" + (f" ± {s['imaginary']:.6g}i" if s["imaginary"] else "")
        if isinstance(self._reason, UnseenMotion):
            frequency = f"{s['imaginary']:.6g} radians per unit of time"
            motion = f"an oscillation at {frequency}" if s["imaginary"] else "a constant offset"
            return (
                f"{opening} measurements miss {motion} in {self._unseen}, which never decays. Two "
                "starts that differ by it give the same measurements under the same inputs. So no "
                "controller of any kind that is given only the measurements makes any rest point "
                "asymptotically stable. Keeping the other states near rest is not ruled out."
            )
        mode = f"{opening} linearisation at {rest} has the unstable eigenvalue {eigenvalue}"
        if isinstance(self._reason, UnseenMode):
            return (
                f"{mode}, in {self._unseen}, which no measurement sees. So no continuously "
                "differentiable, time-invariant feedback of the measurements, with or without "
                "states of its own, makes that equilibrium stable. Feedback that is not smooth, or "
                "that varies with time, is not ruled out."
            )
        if not plant.inputs:
            return f"{mode}, so that equilibrium is unstable."
        return (
            f"{mode}, which no input reaches. So no continuously differentiable feedback of the "
            "state makes that equilibrium stable. Feedback that is not smooth is not ruled out."
        )

    @property
    def _unseen(self) -> str:
        """The states that move in the directions that the measurements miss."""
        moved = np.any(self.witness["unseen"], axis=0)
        return ", ".join(x for x, m in zip(self.problem.statement.states, moved, strict=True) if m)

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


def _equation(name: str, value: float) -> str:
    """A fault may lie at one value alone, so a rounded value is marked as such."""
    text = f"{value:.6g}"
    return f"{name} {'=' if float(text) == value else '≈'} {text}"


def _from_json(text: str) -> Refutation:
    return Refutation(*refutation_from_object(json.loads(text)))
