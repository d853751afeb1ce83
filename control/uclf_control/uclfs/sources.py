"""From what the user holds, a certificate or their own uclf, to the interface."""

from functools import lru_cache
from typing import TypeAlias

import sympy as sp

from uclf_checker.errors import InputError
from uclf_control import values
from uclf_control.uclfs.base import Uclf
from uclf_control.uclfs.formula import Formula
from uclf_model.certificate import Certificate

Source: TypeAlias = Certificate | Uclf


def as_uclf(source: Source, reference: values.Formulas | None = None) -> Uclf:
    """The uclf of `source`. A `reference` replaces the problem's; an empty one means rest."""
    if isinstance(source, Uclf):
        if reference:
            raise InputError("your own uclf fixes its target. Pass the path as its `equilibrium`.")
        return source
    if not isinstance(source, Certificate):
        if verdict := getattr(source, "verdict", None):
            raise InputError(f"the search ended {verdict}, so there is no controller to run.")
        raise InputError(
            f"expected a certificate or the result of own_uclf, not {type(source).__name__}. "
            "Certify the problem first."
        )
    problem = source.problem
    path = (
        problem.reference if reference is None else values.signals("reference", reference, problem)
    )
    return _of(source, tuple(path.items()))


@lru_cache(maxsize=8)
def _of(source: Certificate, path: tuple[tuple[sp.Symbol, sp.Expr], ...]) -> Uclf:
    if source.tracking and dict(path) != dict(source.problem.reference):
        raise InputError(
            "this certificate holds about the path in its [reference] table only. Leave "
            "`reference` out, or put the new path in that table and certify again."
        )
    if source.metric is not None:
        from uclf_control.uclfs.energy import Energy

        return Energy(source, source.metric, dict(path))
    if path and not source.tracking:
        raise InputError(
            "this certificate holds about the equilibrium only. To track a reference, put it in "
            "the problem's [reference] table and certify again, or certify with --method "
            "contraction, which covers any reference that the plant can follow."
        )
    return Formula.of(source)
