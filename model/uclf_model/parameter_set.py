"""Θ: the compact convex set that holds the unknown parameters."""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from uclf_checker.errors import InputError
from uclf_model.symbols import Range

Array = NDArray[np.float64]


@dataclass(frozen=True)
class ParameterSet:
    """The box `bounds`, cut by concave `inequalities` g(θ) ≥ 0 of degree at most two.

    The numerical methods serve searches and simulations. The checker reads the exact fields.
    """

    symbols: tuple[sp.Symbol, ...]
    bounds: tuple[Range, ...]
    inequalities: tuple[sp.Expr, ...] = ()

    @cached_property
    def box(self) -> Array:
        """One row (low, high) for each parameter."""
        return np.array(self.bounds, dtype=float).reshape(-1, 2)

    @cached_property
    def quadratics(self) -> list[tuple[Array, Array, float]]:
        """Each inequality as (H, g, c), meaning ½θᵀHθ + gᵀθ + c ≥ 0."""
        origin = dict.fromkeys(self.symbols, sp.S.Zero)
        return [
            (
                np.array(sp.hessian(g, self.symbols), dtype=float),
                np.array([g.diff(s).xreplace(origin) for s in self.symbols], dtype=float),
                float(g.xreplace(origin)),
            )
            for g in self.inequalities
        ]

    def slacks(self, theta: Array) -> Array:
        return np.array([theta @ H @ theta / 2 + g @ theta + c for H, g, c in self.quadratics])

    def contains(self, theta: Array, tolerance: float = 1e-9) -> bool:
        low, high = self.box.T
        room = tolerance * (high - low)
        in_box = np.all((low - room <= theta) & (theta <= high + room))
        return bool(in_box and np.all(self.slacks(theta) >= -tolerance))

    @cached_property
    def centre(self) -> Array:
        """A point well inside Θ: the middle of the box, if there are no inequalities."""
        middle: Array = self.box.mean(axis=1)
        if not self.inequalities:
            return middle
        from scipy.optimize import minimize

        half = self.box[:, 1] - middle
        size = np.abs([self.slacks(middle + half * d) for d in (-1, 0, 1)]).max(axis=0) + 1e-300

        def room(z: Array) -> Array:
            slacks = self.slacks(middle + half * z[:-1]) / size
            return np.concatenate([slacks, 1 - z[:-1], 1 + z[:-1]]) - float(z[-1])

        def narrowness(z: Array) -> float:
            return -float(z[-1])

        guess = np.append(np.zeros(len(middle)), -2.0)
        options: dict[str, Any] = {"method": "SLSQP", "constraints": {"type": "ineq", "fun": room}}
        best = minimize(narrowness, guess, **options).x
        centre: Array = middle + half * best[:-1]
        if best[-1] < 1e-9 or self.slacks(centre).min() <= 0:
            raise InputError(
                "the inequalities leave no room inside the intervals of [parameters]. Loosen "
                "them; if one parameter fixes another, substitute it in the equations."
            )
        return centre

    def pulled_in(self, theta: Array) -> Array:
        """The point of Θ nearest to `theta`, a point of the box, on the way to the centre."""
        if self.contains(theta, 0.0):
            return theta
        inside, outside = self.centre, theta
        for _ in range(50):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if self.contains(middle, 0.0) else (inside, middle)
        return inside

    def grid(self, points: int = 2, most: int = 256) -> Array:
        """Rows of Θ with `points` values on each axis, so 2 gives the corners.

        Past `most` rows, a seeded choice stands in for the whole grid.
        """
        axes = np.linspace(self.box[:, 0], self.box[:, 1], points).T
        if points ** len(axes) <= most:
            rows = np.array(list(itertools.product(*axes)))
        else:
            picks = np.random.default_rng(0).integers(points, size=(most, len(axes)))
            rows = axes[np.arange(len(axes)), picks]
        return np.array([self.pulled_in(row) for row in rows])

    def sample(self, rng: np.random.Generator) -> Array:
        """A random point of Θ, uniform unless Θ is a tiny part of its box."""
        for _ in range(200):
            theta = rng.uniform(self.box[:, 0], self.box[:, 1])
            if self.contains(theta, 0.0):
                break
        return self.pulled_in(theta)
