"""Polynomials that stand for rest values with no formula, in text that must be self-contained.

Each is a least-squares fit over Θ and the set points, of the least degree that reaches the
tolerance, or else of the highest that fits in the terms allowed. The code formats do not use them:
they solve for the rest point at every step.
"""

import itertools
import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import sympy as sp

from uclf_control.kernel import Kernel
from uclf_control.program import Program
from uclf_model.certificate import Certificate
from uclf_model.implicit import Implicit
from uclf_model.parameter_set import Array

TOLERANCE = 1e-11
MOST_TERMS, HIGHEST_DEGREE = 220, 14
SAMPLES = 2000


@dataclass(frozen=True)
class Fit:
    """`error` is the largest seen, at the points of the fit and at others."""

    polynomial: sp.Expr
    error: float


@lru_cache(maxsize=32)
def fit(rest: Implicit, certificate: Certificate) -> Fit:
    plant, rng = certificate.model.plant, np.random.default_rng(0)
    symbols = [*plant.parameters, *plant.setpoints]
    ranges = np.array(list(plant.setpoints.values()), dtype=float).reshape(-1, 2)
    inner = [plant.Theta.sample(rng) for _ in range(SAMPLES)]
    thetas = np.array([*plant.Theta.grid(3), *inner])
    commands = rng.uniform(ranges[:, 0], ranges[:, 1], (len(thetas), len(ranges)))
    points = np.hstack([thetas, commands])

    program = Program()
    given = program.symbols("given", len(symbols))
    value = program.let_all("rest", [rest], dict(zip(symbols, given, strict=True)))
    solve = Kernel(program.routine({"given": given}, {"rest": value}))
    values = np.array([solve(point)[0] for point in points])

    def matters(i: int) -> bool:
        moved = points[-8:].copy()
        moved[:, i] = points[-16:-8, i]
        return not np.allclose([solve(p)[0] for p in moved], values[-8:], rtol=TOLERANCE, atol=0)

    used = list(filter(matters, range(len(symbols))))
    low, high = points[:, used].min(axis=0), points[:, used].max(axis=0)
    # Round centres and widths keep the text short.
    halves = np.array([float(f"{half:.1g}") for half in (high - low) / 2])
    centres = np.round((low + high) / 2 / halves, 1) * halves
    scaled = (points[:, used] - centres) / halves
    terms, error = _least_squares(scaled, values)
    offsets = [symbols[i] - sp.Rational(f"{c:.15g}") for i, c in zip(used, centres, strict=True)]
    unscaled = {powers: c / np.prod(halves**powers) for powers, c in terms.items()}
    return Fit(_horner(unscaled, offsets), error)


def _least_squares(points: Array, values: Array) -> tuple[dict[tuple[int, ...], float], float]:
    n, size, kept = points.shape[1], np.abs(values).max(), -SAMPLES // 4
    for degree in range(HIGHEST_DEGREE + 1):
        choices = itertools.combinations_with_replacement(range(n + 1), degree)
        powers = [tuple(choice.count(i) for i in range(n)) for choice in choices]
        basis = np.prod(points[:, None, :] ** np.reshape(powers, (len(powers), n)), axis=2)
        weights = np.linalg.lstsq(basis[:kept], values[:kept])[0]
        weights[np.abs(weights) < TOLERANCE * size / 100] = 0
        error = float(np.abs(basis @ weights - values).max())
        if error <= TOLERANCE * size or math.comb(n + degree + 1, n) > MOST_TERMS:
            break
    return {k: c for k, c in zip(powers, weights.tolist(), strict=True) if c}, error


def _horner(terms: dict[tuple[int, ...], float], variables: list[sp.Expr]) -> sp.Expr:
    if not variables or not terms:
        return sp.Float(f"{sum(terms.values()):.13g}", 15)
    total = sp.S.Zero
    for k in range(max(powers[0] for powers in terms), -1, -1):
        part = _horner({p[1:]: c for p, c in terms.items() if p[0] == k}, variables[1:])
        # Left to itself, sympy would multiply a number into the centred variable.
        total = part + (sp.Mul(total, variables[0], evaluate=False) if total else 0)
    return total
