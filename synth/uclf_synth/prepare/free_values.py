"""A rest value for a state or an input that could take any.

In x′ = x·(1 − y) the choice of y decides whether x can be stabilised. Hautus's test tells.
"""

import itertools
from collections.abc import Mapping

import numpy as np
from flint import fmpq

from uclf_checker.algebra.expression import Expr, add
from uclf_checker.statement import Statement
from uclf_model.numerics.values import jacobian, matrix_of
from uclf_synth.prepare.rational_bounds import inside
from uclf_synth.prepare.roots import float_ranges

MAX_CASES = 27


def free_value(
    plant: Statement, flow: Mapping[str, Expr], solved: Mapping[str, Expr], free: str
) -> fmpq:
    """The usual value, unless it leaves an unstable mode out of the inputs' reach."""
    side, is_state = {**plant.region, **plant.limits}.get(free), free in plant.states
    low, high = inside(side) if side else (fmpq(-(2**30)), fmpq(2**30))
    usual = fmpq(0) if is_state and low < 0 < high else (low + high) / 2
    rows = jacobian(list(flow.values()), plant.states + plant.inputs)
    rows = [[entry.substitute(solved) for entry in row] for row in rows]
    whole = add(*(entry for row in rows for entry in row))
    if not whole.has(free):
        return usual
    ranges = float_ranges({**plant.parameters, **plant.setpoints})
    axes = (np.linspace(*ends, 3) for ends in ranges.values())
    cases = [
        dict(zip(ranges, x, strict=True))
        for x in itertools.islice(itertools.product(*axes), MAX_CASES)
    ]

    def growth(value: fmpq) -> float:
        at = dict.fromkeys(whole.variables, 0.0) | {free: float(value)}
        return max(_unreachable_growth(np.nan_to_num(matrix_of(rows, at | case))) for case in cases)

    if growth(usual) < (1e-9 if is_state else -1e-9):
        return usual
    values = [sign * fmpq(2) ** k for k in range(-2, 20) for sign in (-1, 1)]
    values += [low + (high - low) * fmpq(k, 8) for k in range(1, 8)]
    return next((x for x in values if low < x < high and growth(x) < -1e-9), usual)


def _unreachable_growth(both: np.ndarray) -> float:
    """The largest real part of an eigenvalue λ at which [A − λI, B] loses rank."""
    n, worst = len(both), -np.inf
    for s in np.linalg.eigvals(both[:, :n]):
        singular = np.linalg.svd(both - s * np.eye(*both.shape), compute_uv=False)
        if singular[-1] <= 1e-7 * max(singular[0], 1e-300):
            worst = max(worst, s.real)
    return float(worst)
