"""The size of a certified set. These figures are sampled; only the set itself is proved."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import sympy as sp

from uclf_checker.algebra.expansion import as_polynomial
from uclf_checker.algebra.expression import Expr
from uclf_checker.algebra.polynomial import Poly
from uclf_checker.design import Design, Formula, Lyapunov, Metric, Quadratic
from uclf_checker.frames.chart import Chart
from uclf_checker.frames.rows import ExactRows, Rows
from uclf_checker.proofs.squares import Domain
from uclf_model.certificate import Certificate
from uclf_model.numeric import floats
from uclf_model.rays import (
    Radial,
    at_radius,
    first_crossing,
    reach,
    roundness,
    sphere,
    volumes,
)
from uclf_model.sampling import Array, Sampler, box_grid


@dataclass(frozen=True)
class SetSize:
    """The `volume` at the `worst` θ, and the largest `box` of starts, centred on the equilibrium,
    that is safe for every θ. The box is empty if the equilibrium moves too far for there to be one.
    """

    volume: float
    worst: dict[str, float]
    box: dict[str, tuple[float, float]]


def measure(certificate: Certificate, level: sp.Rational | float | None = None) -> SetSize | None:
    """The size of {V ≤ level}, by default the certified set. None for a global certificate."""
    if certificate.level is None:
        return None
    sublevel = Sublevel(certificate.design, float(certificate.level if level is None else level))
    sizes, chart = sublevel.volumes, sublevel.chart
    plant, scale = certificate.model.plant, np.array(certificate.scale)
    point = dict(zip(sublevel.box, sublevel.points[sizes.argmin()], strict=True))
    worst = {
        theta.name: float(a + b) / 2 + float(b - a) / 2 * float(point[p])
        if p in point
        else float(middle)
        for theta, p, (a, b), middle in zip(
            plant.parameters, chart.p, chart.frame.parameters, plant.Theta.centre, strict=True
        )
    }
    sides = zip(plant.states, chart.rests, sublevel.largest_box() * scale, strict=True)
    box = {x.name: (float(high) - float(h), float(low) + float(h)) for x, (low, high), h in sides}
    return SetSize(float(sizes.min()), worst, box if all(a < b for a, b in box.values()) else {})


class Sublevel:
    """The part of {V ≤ level} that is in sight of the equilibrium, on a grid of parameters."""

    def __init__(self, design: Design, level: float, rays: int = 4000) -> None:
        self.rays = rays
        self.chart = chart = Chart(design.problem, design.frame)
        self.level, self.function = level, design.function
        f = design.function
        assert isinstance(f, Lyapunov | Metric)
        rows = ExactRows(chart) if isinstance(f, Formula | Quadratic) else Rows(chart)
        parts, domain = [f.V] if isinstance(f, Lyapunov) else sum(f.W, ()), rows.system.domain
        self.box = [p for p in domain.box if any(rows.uses(part, p) for part in parts)]
        self.points = box_grid(self._cuts(domain), self.box, 5 if len(self.box) < 2 else 3, most=30)
        self._along = self._function(f.V) if isinstance(f, Lyapunov) else self._straight(f)

    def _cuts(self, domain: Domain) -> Domain:
        polys = {name: self._as_polynomial(h) for name, h in domain.hypotheses.items()}
        return Domain(domain.box, {name: h for name, h in polys.items() if h is not None})

    def _as_polynomial(self, part: Poly | Expr) -> Poly | None:
        return as_polynomial(part, self.chart.ring, prefix="") if isinstance(part, Expr) else part

    def radii(self, directions: Array, nearest: float = 1e-4) -> Array:
        assert self.chart.outer is not None
        value, limit = self._along(directions), reach(directions, self.chart.outer)
        return first_crossing(lambda radii: value(radii) - self.level, limit, nearest)

    @property
    def volumes(self) -> Array:
        """In the user's units, for each parameter point."""
        n = len(self.chart.e)
        # Rays spread evenly over a round image of the set give the least variance.
        shape = roundness(self.radii, n)
        radii = self.radii(sphere(n, min(720, self.rays) if n < 3 else self.rays) @ shape.T)
        return volumes(shape, radii) * math.prod(map(float, self.chart.frame.scale))

    def largest_box(self) -> Array:
        """Half-widths, found by stretching one side at a time."""
        n, rng = len(self.chart.e), np.random.default_rng(0)
        corners = np.array(list(itertools.product((-1.0, 1.0), repeat=min(n, 14))))
        corners = np.column_stack(
            [corners, rng.choice((-1.0, 1.0), (len(corners), n - min(n, 14)))]
        )
        cloud = np.clip(rng.uniform(-1.5, 1.5, (2000, n)), -1, 1)
        surface = np.vstack([corners, cloud / np.abs(cloud).max(axis=1, keepdims=True)])
        widths = self.radii(np.eye(n)).min(axis=1)
        # With few states, part of the sample finds the shape. All of it sets the size.
        part = surface[: 4 * 8**n]
        for step in (1.4, 1.15, 1.05):
            tight = part[np.argsort(self.radii(part * widths, 0.02).min(axis=1))[::-1]]
            tight = np.vstack([tight[-60:], surface[rng.integers(len(surface), size=60)]])
            for _ in range(3):
                trials = widths * step ** np.vstack([np.zeros(n), np.eye(n), -np.eye(n)])
                radii = self.radii((trials[:, None] * tight).reshape(-1, n), 0.02)
                trials *= radii.reshape(len(trials), -1).min(axis=1, keepdims=True)
                widths = trials[np.prod(trials, axis=1).argmax()]
        # The sample can miss the tightest point by a little.
        return np.asarray(0.995 * widths * float(self.radii(surface * widths, 0.02).min()))

    def _function(self, V: Poly | Expr) -> Callable[[Array], Callable[[Array], Array]]:
        def at(directions: Array, radii: Array) -> Array:
            values = {
                e: radii * x[:, None] for e, x in zip(self.chart.e, directions.T, strict=True)
            }
            found = floats(V, values | dict(zip(self.box, self.points.T, strict=True)))
            return np.asarray(found + np.zeros(len(self.points)))

        if (poly := self._as_polynomial(V)) is None:
            return lambda directions: partial(at, directions)
        radial = Radial(poly, self.chart.e, self.box, self.points)

        def along(directions: Array) -> Callable[[Array], Array]:
            coefficients = radial.along(directions)
            return lambda radii: at_radius(coefficients, radii)

        return along

    def _straight(self, f: Metric) -> Callable[[Array], Callable[[Array], Array]]:
        """A straight line has at least the geodesic's energy, so this set errs on the inside."""
        n, outer = len(self.chart.e), self.chart.outer
        W, nodes = Sampler.of(sum(f.W, ()), (*self.chart.e, *self.box)), np.linspace(0, 1, 5)
        assert outer is not None

        def along(directions: Array) -> Callable[[Array], Array]:
            limit, speeds = reach(directions, outer), []
            for node, point in itertools.product(nodes, self.points):
                places = np.column_stack(
                    [node * limit * directions, np.tile(point, (len(limit), 1))]
                )
                covectors = np.linalg.solve(W(places).reshape(-1, n, n), directions[..., None])
                speeds.append(np.sum(covectors[..., 0] * directions, axis=1))
            fit = np.linalg.solve(np.vander(nodes, increasing=True), np.reshape(speeds, (5, -1)))
            means = (
                fit.reshape(5, len(self.points), -1).swapaxes(1, 2) / np.arange(1, 6)[:, None, None]
            )
            return lambda radii: radii**2 * at_radius(means, radii / limit)

        return along
