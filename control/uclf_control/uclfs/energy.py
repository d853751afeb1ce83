"""The Riemannian energy of a contraction metric, as a uclf about an equilibrium or a reference."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp
from numpy.polynomial.legendre import leggauss

from uclf_control.operations import dot, smallest
from uclf_control.routine import ROUNDING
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
        model, plant = certificate.model, certificate.model.plant
        rest = dict(zip(plant.states, certificate.equilibrium, strict=True))
        unforced = [u.xreplace(dict.fromkeys(metric.v, sp.S.Zero)) for u in metric.inputs]
        if reference and not certificate.tracking:
            target = following(model, reference, rest)
            # The input is affine in v, so this is the v that gives the feed-forward input.
            on_target = dict(zip(plant.states, target.states, strict=True))
            slope = sp.Matrix(metric.inputs).jacobian(metric.v).xreplace(on_target)
            gap = sp.Matrix(target.inputs) - sp.Matrix(unforced).xreplace(on_target)
            self.v_target = tuple(slope.LUsolve(gap))
            target = replace(target, efforts=self.v_target if model.limits else ())
        else:
            held = tuple(u.xreplace(rest) for u in unforced)
            target = Target(certificate.equilibrium, held, reference)
            self.v_target = (sp.S.Zero,) * len(metric.v)
        matched = (p for p in certificate.matched if not sp.Tuple(*target.states).has(p))
        super().__init__(certificate.problem, certificate, target, matched)
        self.metric, self.decay = metric, certificate.decay

    def evaluate(self) -> Values:
        program, ends, p = self.program, self.centre, len(self.estimate)
        curved = self.metric.W.has(*self.plant.states)
        V, dx, dtarget, dtheta, feedback, margins = (self._curved if curved else self._flat)(ends)

        # The target moves with time and with the estimate, and V with it.
        weights = program.symbols("weight", len(ends))
        dt, *shifts = program.gradient(dot(weights, ends), (self.t, *self.estimate, *self.internal))
        for weight, slope in zip(weights, dtarget, strict=True):
            program.define(weight, slope)
        dt = program.let("Vt", dt + dot(shifts[p:], self.let("motion", self.target.internal_rates)))
        for i, theta in enumerate(self.plant.parameters):
            total = program.let("Vtheta", dtheta[i] + shifts[i])
            dtheta[i] = sp.S.Zero if theta in self.matched else total
        bases = self.let("v", self.v_target)
        v = [program.let("v", a + b) for a, b in zip(bases, feedback, strict=True)]
        steered = self.names | dict(zip(self.metric.v, v, strict=True))
        u = program.let_all("u", self.metric.inputs, steered)
        if self.region is not None:
            inside = [*self.set_margins(V).values(), *self.region_rooms(ends)]
            margins["left_set"] = smallest(*inside, margins.get("left_set", 1.0))
        if self.target.efforts:
            margins["input"] = smallest(*(1 - abs(entry) for entry in (*bases, *v))) + ROUNDING
        return Values(V, dx, dtheta, dt, 2 * self.decay * V, u, margins)

    def _flat(self, ends: list[sp.Expr]) -> "_Parts":
        """Where W is free of x, geodesics are straight and V = eᵀW⁻¹e."""
        let, W, Y, n = self.program.let, self.metric.W, self.metric.Y, len(ends)
        error = [let("error", x - end) for x, end in zip(self.x, ends, strict=True)]
        p = sp.Matrix(self.program.solve(sp.Matrix(n, n, self.let("W", W)), error))
        dtheta = self.let("Vtheta", (-p.dot(W.diff(theta) * p) for theta in self.plant.parameters))
        states = self.plant.states
        degree = max((_degree(entry, states) for entry in Y), default=0)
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
        # The solver multiplies the metric out, which is well conditioned only about its middle.
        given = (*plant.parameters, *plant.setpoints)
        middle = np.append(plant.Theta.centre, self.setpoint_box.mean(axis=1))
        origin = self.kernel(ends)(self.scale, plant.Theta.centre, (0.0,), self.known)
        pairs = zip((*plant.states, *given), (*origin, *middle), strict=True)
        shift = {symbol: symbol + sp.Rational(f"{value:.12g}") for symbol, value in pairs}
        W, Y = (matrix.xreplace(shift) for matrix in (self.metric.W, self.metric.Y))
        solver = GeodesicSolver(W, Y, plant.states, given)
        count = 3 + 2 * n + len(given) + len(self.metric.v)
        offsets = [float(moved - symbol) for symbol, moved in shift.items()]
        x, target = ([a - b for a, b in zip(c, offsets, strict=False)] for c in (self.x, ends))
        theta = [a - b for a, b in zip(self.estimate + self.setpoints, offsets[n:], strict=True)]
        box = None if self.region is None else self.region - np.array(offsets[:n])[:, None]
        solve = _Solve(solver, None if self.tracking else box)
        V, found, room, *rest = self.program.call(solve, count, x, target, theta, [self.t])
        margins = {"geodesic": found} | ({} if self.region is None else {"left_set": room})
        dtheta, feedback = rest[2 * n : 2 * n + p], rest[2 * n + len(given) :]
        return V, rest[:n], rest[n : 2 * n], dtheta, feedback, margins


def _degree(node: sp.Expr, states: Sequence[sp.Symbol]) -> int:
    """A bound on a polynomial's degree in the states, with nothing multiplied out."""
    if node.is_Pow:
        return max(int(node.exp), 0) * _degree(node.base, states)
    degrees = [_degree(part, states) for part in node.args]
    return sum(degrees) if node.is_Mul else max(degrees, default=int(node in states))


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
