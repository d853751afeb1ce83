"""Certificates of format version 1, brought to version 2 for the checker.

Their proofs add up to claims that hold bounds which the file does not state. Those are computed
again here, to the last bit, and then checked like any others. Their rows were simplified by sympy,
so sympy's algebra may settle an identity that the checker's own does not see. The certificate then
says so in a note, since sympy is no part of the trusted base.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import sympy as sp
from flint import fmpq

from uclf_checker.algebra.bounds import halves
from uclf_checker.algebra.evaluation import evaluate
from uclf_checker.algebra.expression import KINKS, Expr, nodes, symbol
from uclf_checker.algebra.identity import cancels, differs_from_zero, on_branches, side_on
from uclf_checker.algebra.interval import (
    Bounds,
    Box,
    Interval,
    Undefined,
    point,
    rational,
    working_precision,
)
from uclf_checker.check import Verified, check
from uclf_checker.design import Design
from uclf_checker.errors import InputError, Rejected
from uclf_checker.files.certificate import read_design
from uclf_checker.theorems.loop import UnfitPlant
from uclf_model.conversion import as_sympy, to_expr
from uclf_model.problem import Problem
from uclf_model.reading.problem_file import problem_from_table

PRECISION = 128
TRUSTS_SYMPY = (
    "This version 1 proof has an identity that only sympy could confirm, so it trusts sympy as "
    "well as the checker. Certify again for a proof that does not."
)
_ADDED: dict[str, dict[str, Any]] = {
    "frame": {
        **{key: [] for key in ("rests", "confined", "setpoints", "disturbances", "witness")},
        **{"limits": {}, "model": None, "tracking": False, "narrow": False, "typical": "1"},
        "denominator": "1",
    },
    "lyapunov": {"damping": []},
    "loop": dict.fromkeys(("nominal", "eta", "estimate", "level", "starts", "cost_weight")),
}


def check_version1(data: Mapping[str, Any]) -> tuple[Problem, Verified]:
    try:
        problem = problem_from_table(data.get("problem", {}))
    except InputError as error:
        raise InputError(f"its problem: {error}") from None
    fields: dict[str, Any] = {
        **data,
        "version": 2,
        "problem": problem.statement.table,
        "ultimate": None,
    }
    for key, added in _ADDED.items():
        if isinstance(fields.get(key), dict):
            fields[key] = {**fields[key], **added}
    try:
        design = _with_bounds(problem, read_design(fields))
    except Undefined:
        raise Rejected("the equilibrium is not bounded for every parameter") from None
    try:
        return problem, _checked(design)
    except UnfitPlant as error:
        return problem, _plant_only(design, str(error))


def _checked(design: Design, plant_only: bool = False) -> Verified:
    try:
        return check(design, plant_only=plant_only)
    except UnfitPlant:
        raise
    except Rejected:
        noted = replace(design, notes=(*design.notes, TRUSTS_SYMPY))
        return check(noted, _cancels_in_sympy, plant_only)


def _plant_only(design: Design, why: str) -> Verified:
    """Version 1 left out two hypotheses of the loop's theorem. The plant's claims still stand."""
    note = f"The adaptive loop is not proved: {why}. The file's claim to the contrary is dropped."
    return _checked(replace(design, notes=(note,)), plant_only=True)


def _with_bounds(problem: Problem, design: Design) -> Design:
    frame, plant = design.frame, design.problem
    if len(frame.parameters) != len(plant.parameters):
        raise Rejected("the frame does not have the plant's number of parameters")
    names = [*plant.parameters, *(f"@c{i + 1}" for i in range(len(frame.roots)))]
    with working_precision(PRECISION):
        sides = (Interval.between(*side) for side in frame.parameters + frame.roots)
        box = dict(zip(names, sides, strict=True))
        rests = tuple(_enclosure(as_sympy(rest), box) for rest in frame.equilibrium)
        limits = {
            u: (_enclosure(as_sympy(low), {})[1], _enclosure(as_sympy(high), {})[0])
            for u, (low, high) in plant.limits.items()
        }
    witness = tuple(fmpq(*x.as_integer_ratio()) for x in problem.plant.Theta.centre.tolist())
    return replace(design, frame=replace(frame, rests=rests, limits=limits, witness=witness))


def _enclosure(tree: sp.Expr, box: Box) -> Bounds:
    """The mean-value form on 64 pieces, in the order of sympy's tree and of its derivatives."""
    if (value := to_expr(tree)).op == "number":
        return value.value, value.value
    if not value.variables <= set(box):
        raise Undefined
    slopes = {x.name: to_expr(tree.diff(x)) for x in sorted(tree.free_symbols, key=str)}
    pieces: list[Box] = [{name: box[name] for name in slopes}]
    for depth in range(6):
        pieces = [half for piece in pieces for half in _halves(piece, depth)]
    found = []
    for piece in pieces:
        (plain,) = evaluate([value], piece)
        with suppress(Undefined):
            middle = {name: point(side.middle) for name, side in piece.items()}
            (centred,) = evaluate([value], middle)
            for name, side in piece.items():
                centred += evaluate([slopes[name]], piece)[0] * (side - middle[name])
            plain &= centred
        found.append(plain)
    return min(rational(x.low) for x in found), max(rational(x.high) for x in found)


def _halves(piece: Box, depth: int) -> list[Box]:
    wide = [name for name, side in piece.items() if not side.high - side.low < 1e-18]
    return halves(piece, wide[depth % len(wide)]) if wide else [piece]


def _cancels_in_sympy(expression: Expr, box: Box) -> bool:
    """sympy sees no kink, whose sign it might guess, and a sample in intervals must agree."""
    if cancels(expression, box):
        return True
    if differs_from_zero(expression, box) or expression.size > 5000:
        return False
    plain = on_branches(expression, lambda kink: side_on(kink, box))
    kinks = [node for node in nodes(plain) if node.op in KINKS]
    masks = {kink: symbol(f"@k{i}") for i, kink in enumerate(kinks)}
    return _simplifies_to_zero(as_sympy(plain.replace(masks)))


def _simplifies_to_zero(expression: sp.Expr) -> bool:
    if sp.expand(expression) == 0:
        return True
    numerator = sp.expand(sp.together(expression).as_numer_denom()[0])
    angles = (
        term
        for f in numerator.atoms(sp.sin, sp.cos, sp.tan)
        for term in sp.Add.make_args(f.args[0])
    )
    # Past these sizes, simplifying could take hours.
    if sp.count_ops(numerator) > 500 or any(
        abs(a.as_coeff_Mul(rational=True)[0].p) > 16 for a in angles
    ):
        return False
    return bool(sp.expand(sp.expand_trig(numerator)) == 0 or sp.simplify(numerator) == 0)
