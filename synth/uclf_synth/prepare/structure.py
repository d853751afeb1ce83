"""What the shape of a plant says about the V to look for, and about what its inputs can cancel."""

from functools import lru_cache

import numpy as np
from scipy import linalg

from uclf_checker.algebra.expansion import as_expression
from uclf_checker.algebra.expression import TIME
from uclf_checker.design import UNCLEARED
from uclf_checker.frames.chart import Chart
from uclf_checker.frames.rows import Rows
from uclf_model.numerics.values import jacobian, matrix_of
from uclf_model.sampling import Array


def near_rest(chart: Chart, distance: float, seed: int = 0) -> dict[str, float]:
    """A point in no special position, with each e and v within `distance` of 0."""
    rng = np.random.default_rng(seed)
    at = {name: float(side.middle) for name, side in chart.surroundings.items()}
    at |= {f"@{x}": rng.uniform(-0.5, 0.5) for x in chart.known + chart.d} | {TIME: 0.7}
    return at | {f"@{x}": distance * rng.uniform(-1, 1) for x in chart.e + chart.v}


def independent(matrix: Array) -> list[int]:
    """The first columns that span the matrix's range."""
    matrix = np.where(np.abs(matrix) > 1e-13, np.nan_to_num(matrix), 0)
    for axis in (1, 0):
        matrix = matrix / (np.abs(matrix).max(axis=axis, keepdims=True, initial=0) + 1e-300)
    kept: list[int] = []
    for j in range(matrix.shape[1]):
        if len(kept) < len(matrix) and linalg.svdvals(matrix[:, [*kept, j]]).min() > 1e-9:
            kept.append(j)
    return kept


@lru_cache(maxsize=8)
def matched_parameters(chart: Chart) -> set[str]:
    """The p whose terms lie in the span of B, at the rest point and around it."""
    B = jacobian(chart.rates, [f"@{v}" for v in chart.v])
    regressors, matched = chart.meanings("regressor"), set(chart.p)
    sizes = np.array(list(map(float, chart.frame.scale)))[:, None]
    for seed, distance in enumerate((0, 0.1, 0.2)):
        at = near_rest(chart, distance, seed)
        for p in sorted(matched):
            column = matrix_of([[regressors[f"regressor {p} {e}"]] for e in chart.e], at)
            if len(chart.v) in independent(np.hstack([matrix_of(B, at) / sizes, column])):
                matched.remove(p)
    return matched


def never_in_V(rows: Rows) -> set[str]:
    """What V may not use, and the matched parameters, whose gains can then stay constant."""
    return matched_parameters(rows.chart) | set(rows.chart.d)


def approximated_states(chart: Chart) -> list[bool]:
    """For each state, whether a narrower side would tighten the bound on some remainder."""
    terms = [term for row in chart.frame.rows.values() for term in row.terms]
    functions = [term.function for term in terms]
    if chart.frame.denominator is not UNCLEARED:
        # Every row then has products of states among its remainders, bounded by way of the box.
        functions += [as_expression(term.monomial) for term in terms]
    return [any(f.has(f"@{e}") for f in functions) for e in chart.e]
