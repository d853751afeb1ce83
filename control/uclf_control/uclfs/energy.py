"""The Riemannian energy of a contraction metric, as a uclf about an equilibrium or a reference."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp
from numpy.polynomial.legendre import leggauss

from uclf_control.program import dot, smallest
from uclf_control.uclfs.base import Target, Uclf, Values
from uclf_control.uclfs.reference import following
from uclf_model.certificate import Certificate, ContractionMetric
from uclf_model.parameter_set import Array

if TYPE_CHECKING:
    from uclf_control.uclfs.geodesic import GeodesicSolver


class Energy(Uclf):
    """V = ∫₀¹ cₛᵀW⁻¹cₛ ds along the geodesic c from the target to the state."""

    def __init__(
        self,
        certificate: Certificate,
        metric: ContractionMetric,
        reference: Mapping[sp.Symbol, sp.Expr],
    ) -> None:
        problem, plant = certificate.problem, certificate.problem.plant
        rest = dict(zip(plant.states, certificate.equilibrium, strict=True))
        unforced = [u.xreplace(dict.fromkeys(metric.v, sp.S.Zero)) for u in metric.inputs]
        if reference:
            target = following(problem, reference, rest)
            # The input is affine in v, so this is the v that gives the feed-forward input.
            on_target = dict(zip(plant.states, target.states, strict=True))
            slope = sp.Matrix(metric.inputs).jacobian(metric.v).xreplace(on_target)
            gap = sp.Matrix(target.inputs) - sp.Matrix(unforced).xreplace(on_target)
            self.v_target = list(slope.LUsolve(gap))
        else:
            target = Target(certificate.equilibrium, tuple(u.xreplace(rest) for u in unforced))
            self.v_target = [sp.S.Zero] * len(metric.v)
        super().__init__(problem, certificate, target, certificate.matched)
        self.metric, self.decay = metric, certificate.decay

    def evaluate(self) -> Values:
        let, target = self.program.let, self.target
        ends = self.let("target", target.states)
        curved = self.metric.W.has(*self.plant.states)
        V, dx, dtarget, dtheta, feedback, margins = (self._curved if curved else self._flat)(ends)

        # The target moves with time and with the estimate, and V with it.
        dt = let("Vt", dot(dtarget, self.let("motion", map(target.rate, target.states))))
        for i, theta in enumerate(self.plant.parameters):
            shift = self.let("shift", (entry.diff(theta) for entry in target.states))
            total = let("Vtheta", dtheta[i] + dot(dtarget, shift))
            dtheta[i] = sp.S.Zero if theta in self.matched else total
        steered = zip(self.metric.v, self.v_target, feedback, strict=True)
        v = {symbol: base + correction for symbol, base, correction in steered}
        u = self.let("u", (entry.xreplace(v) for entry in self.metric.inputs))
        if self.region is not None:
            inside = [*self.set_margins(V).values(), *self.region_rooms(ends)]
            margins["left_set"] = smallest(*inside, margins.get("left_set", 1.0))
        return Values(V, dx, dtheta, dt, 2 * self.decay * V, u, margins)

    def _flat(self, ends: list[sp.Expr]) -> "_Parts":
        """Where W is free of x, geodesics are straight and V = eᵀW⁻¹e."""
        let, W, Y, n = self.program.let, self.metric.W, self.metric.Y, len(ends)
        error = [let("error", x - end) for x, end in zip(self.x, ends, strict=True)]
        p = sp.Matrix(self.program.solve(sp.Matrix(n, n, self.let("W", W)), error))
        dtheta = self.let("Vtheta", (-p.dot(W.diff(theta) * p) for theta in self.plant.parameters))
        states = self.plant.states
        degree = max((sp.total_degree(entry, *states) for entry in Y if entry), default=0)
        feedback = sp.zeros(Y.rows, 1)
        for node, weight in zip(*leggauss(degree // 2 + 1), strict=True):
            point = [let("node", a + (node + 1) / 2 * e) for a, e in zip(ends, error, strict=True)]
            feedback += weight / 2 * Y.xreplace(dict(zip(states, point, strict=True))) * p
        V = let("V", dot(error, p))
        return V, list(2 * p), list(-2 * p), dtheta, self.let("v", feedback), {}

    def _curved(self, ends: list[sp.Expr]) -> "_Parts":
        # It needs numba, which a flat metric should not wait for.
        from uclf_control.uclfs.geodesic import GeodesicSolver

        plant, n, p = self.plant, len(ends), len(self.estimate)
        solver = GeodesicSolver(self.metric.W, self.metric.Y, plant.states, plant.parameters)
        count = 3 + 2 * n + p + len(self.metric.v)
        at = (self.x, ends, self.estimate, [self.t])
        V, found, room, *rest = self.program.call(_Solve(solver, self.region), count, *at)
        margins = {"geodesic": found} | ({} if self.region is None else {"left_set": room})
        return V, rest[:n], rest[n : 2 * n], rest[2 * n : 2 * n + p], rest[2 * n + p :], margins


# V, its slopes in x, the target and θ, the feedback, and margins.
_Parts = tuple[
    sp.Expr, list[sp.Expr], list[sp.Expr], list[sp.Expr], list[sp.Expr], dict[str, sp.Expr]
]


@dataclass(frozen=True)
class _Solve:
    solver: "GeodesicSolver"
    region: Array | None

    def reset(self) -> None:
        self.solver.reset()

    def __call__(self, *arguments: Sequence[float]) -> list[float]:
        x, target, theta, t = map(np.array, arguments)
        g, room = self.solver(x, target, theta, t[0]), 1.0
        if self.region is not None:
            low, high = self.region.T
            room = ((g.nodes - low) * (high - g.nodes) / (high - low) ** 2).min()
        found = 1.0 if g.converged else -1.0
        return [g.energy, found, room, *g.dx, *g.dtarget, *g.dtheta, *g.feedback]
