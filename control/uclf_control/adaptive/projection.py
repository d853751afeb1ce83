"""Keeping the estimate in Θ without harming the proofs.

On the boundary the rate r becomes r + Γ·Σμⱼaⱼ, where the aⱼ are inward normals, μⱼ ≥ 0, and Γ
is the gain matrix of that instant. As Θ is convex θ̃ᵀaⱼ ≤ 0, so the change can only lower
θ̃ᵀΓ⁻¹·dθ̂/dt. A Euclidean projection would lack that property once the gains differ.
"""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import sympy as sp

from uclf_control.operations import TINY, clip, dot, largest, smallest, where
from uclf_control.program import Program
from uclf_control.routine import ROUNDING
from uclf_model.parameter_set import ParameterSet

# A face is active within this fraction of its slack at the centre of Θ. A trace of the outward
# rate is left there, so that an integrator settles on the face and does not chatter beside it.
CONTACT, CREEP = 1e-6, 1e-4

Vector = Sequence[sp.Expr]


def held(value: sp.Expr, rate: sp.Expr, low: float, high: float) -> sp.Expr:
    """The rate, or zero where it would take `value` out of [low, high]."""
    outward = (value <= low) & (rate < 0)
    return where(outward | ((value >= high) & (rate > 0)) if high < np.inf else outward, 0, rate)


def project(
    program: Program, Theta: ParameterSet, estimate: Vector, rates: Vector, Gamma: sp.Matrix
) -> list[sp.Expr]:
    let, box, rates = program.let, Theta.box.tolist(), list(rates)
    if faces := list(_faces(Theta, estimate, Gamma)):
        normals, excess = [], []
        for slack, normal in faces:
            depth = let("depth", slack / CONTACT)
            length = let("length", sp.sqrt(largest(dot(normal, Gamma * sp.Matrix(normal)), TINY)))
            unit = let("unit", where(depth <= 1, 1 / length, 0))
            normals.append([let("normal", unit * a) for a in normal])
            outward = let("outward", -dot(normals[-1], rates))
            excess.append(let("excess", outward - CREEP * clip(depth, 0, 1) * abs(outward)))
        A = sp.Matrix(normals)
        pushes = (Gamma * A.T).applyfunc(partial(let, "push"))
        mu = _multipliers(program, A * pushes, excess)
        rates = [let("rate", rate) for rate in sp.Matrix(rates) + pushes * sp.Matrix(mu)]
    # On a box with a diagonal Γ, this is the whole projection.
    return [
        let("rate", held(e, r, *sides)) for e, r, sides in zip(estimate, rates, box, strict=True)
    ]


def retract(program: Program, Theta: ParameterSet, estimate: Vector, Gamma: sp.Matrix) -> Vector:
    """Bring back an estimate that a finite step has taken just outside Θ."""
    let, box, centre = program.let, Theta.box.tolist(), Theta.centre.tolist()

    def boxed(point: Vector) -> list[sp.Expr]:
        return [let("boxed", clip(e, *sides)) for e, sides in zip(point, box, strict=True)]

    point = boxed(estimate)
    rooms = Theta.slacks(Theta.centre).tolist()
    for g in [g / room for g, room in zip(Theta.inequalities, rooms, strict=True)] * 2:
        # Newton's method along Γ·a, the direction of the projection.
        at = dict(zip(Theta.symbols, point, strict=True))
        a = sp.Matrix([let("normal", g.diff(theta).xreplace(at)) for theta in Theta.symbols])
        mu = let("mu", largest(-g.xreplace(at), 0) / largest(a.dot(Gamma * a), TINY))
        point = boxed(list(sp.Matrix(point) + mu * Gamma * a))
    if not Theta.inequalities:
        return point
    # Each g is concave, so going this far towards the centre removes what is left.
    pairs = zip(_slacks(Theta, point), rooms, strict=True)
    shares = [let("outside", smallest(g, 0)) / (smallest(g, 0) - room) for g, room in pairs]
    share = let("share", largest(*shares, 0))
    return [let("inside", e + share * (c - e)) for e, c in zip(point, centre, strict=True)]


def _multipliers(program: Program, G: sp.Matrix, excess: Vector) -> Vector:
    """μ ≥ 0 with Gμ ≥ excess, and equality where μ > 0, by the primal-dual active-set method.

    A few rounds find it exactly. Should they not, the result is still nonnegative, which is all
    that the proofs need.
    """
    let, k = program.let, len(excess)
    # The unit normals put 1 on the diagonal. A little more copes with dependent faces.
    between = {(i, j): let("cosine", G[i, j]) for i in range(k) for j in range(i)}
    G = sp.Matrix(k, k, lambda i, j: between.get((max(i, j), min(i, j)), 1 + ROUNDING))
    mu = [sp.S.Zero] * k
    for _ in range(min(k, 5)):
        wanted = (excess[i] + mu[i] - dot(G[i, :], mu) for i in range(k))
        on = [let("on", where(w > 0, 1, 0)) for w in wanted]
        system = sp.Matrix(k, k, lambda i, j, on=on: G[i, j] * (1 if i == j else on[i] * on[j]))
        mu = program.solve(system, [a * b for a, b in zip(on, excess, strict=True)])
    return [let("mu", largest(m, 0)) for m in mu]


def _faces(
    Theta: ParameterSet, estimate: Vector, Gamma: sp.Matrix
) -> Iterator[tuple[sp.Expr, Vector]]:
    """The relative slack and the inward normal of each face that couples several estimates."""
    for g, room in zip(_slacks(Theta, estimate), Theta.slacks(Theta.centre), strict=True):
        yield g / room, [g.diff(theta) / room for theta in estimate]
    for i, (low, high) in enumerate(Theta.box.tolist()):
        coupled = any(Gamma[i, j] != 0 for j in range(len(estimate)) if j != i)
        if low < high and (coupled or any(g.has(Theta.symbols[i]) for g in Theta.inequalities)):
            side = (2 * estimate[i] - low - high) / (high - low)
            yield 1 - abs(side), [-side if j == i else sp.S.Zero for j in range(len(estimate))]


def _slacks(Theta: ParameterSet, point: Vector) -> list[sp.Expr]:
    at = dict(zip(Theta.symbols, point, strict=True))
    return [g.xreplace(at) for g in Theta.inequalities]
