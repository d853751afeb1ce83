"""Keeping the estimate in Θ without harming the proofs.

On the boundary the rate r becomes r + Γ·Σμⱼaⱼ, where the aⱼ are inward normals, μⱼ ≥ 0, and Γ
is the gain matrix of that instant. As Θ is convex θ̃ᵀaⱼ ≤ 0, so the change can only lower
θ̃ᵀΓ⁻¹·dθ̂/dt. A Euclidean projection would lack that property once the gains differ.
"""

from collections.abc import Sequence

import numpy as np
import sympy as sp

from uclf_control.program import TINY, Program, clip, dot, largest, smallest, where
from uclf_model.parameter_set import ParameterSet

# Rounds of Hildreth's method where several faces meet. Any number keeps the property above.
ROUNDS = 16
# An inequality is active within this fraction of its slack at the centre of Θ.
CONTACT = 1e-7

Vector = Sequence[sp.Expr]


def held(value: sp.Expr, rate: sp.Expr, low: float, high: float) -> sp.Expr:
    """The rate, or zero where it would take `value` out of [low, high]."""
    outward = (value <= low) & (rate < 0)
    return where(outward | ((value >= high) & (rate > 0)) if high < np.inf else outward, 0, rate)


def project(
    program: Program, Theta: ParameterSet, estimate: Vector, rates: Vector, Gamma: sp.Matrix
) -> list[sp.Expr]:
    let, box, rates = program.let, Theta.box.tolist(), list(rates)
    normals = []
    for g, room in zip(_slacks(Theta, estimate), Theta.slacks(Theta.centre), strict=True):
        active = let("active", where(g <= CONTACT * room, 1, 0))
        normals.append([let("normal", active * g.diff(theta)) for theta in estimate])
    for i, (theta, (low, high)) in enumerate(zip(estimate, box, strict=True)):
        coupled = any(Gamma[i, j] != 0 for j in range(len(box)) if j != i)
        if coupled or any(g.has(Theta.symbols[i]) for g in Theta.inequalities):
            side = let("side", where(theta <= low, 1, 0) - where(theta >= high, 1, 0))
            normals.append([side if j == i else sp.S.Zero for j in range(len(box))])

    pushes = [[let("push", entry) for entry in Gamma * sp.Matrix(a)] for a in normals]
    sizes = [let("size", largest(dot(a, d), TINY)) for a, d in zip(normals, pushes, strict=True)]
    mu = [sp.S.Zero] * len(normals)
    for _ in range(ROUNDS):
        for j, (a, push, size) in enumerate(zip(normals, pushes, sizes, strict=True)):
            change = let("change", largest(-dot(a, rates) / size, -mu[j]))
            mu[j] = let("mu", mu[j] + change)
            rates = [let("rate", r + change * d) for r, d in zip(rates, push, strict=True)]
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
    for g in Theta.inequalities * 2:
        # Newton's method along Γ·a, the direction of the projection.
        at = dict(zip(Theta.symbols, point, strict=True))
        a = sp.Matrix([let("normal", g.diff(theta).xreplace(at)) for theta in Theta.symbols])
        mu = let("mu", largest(-g.xreplace(at), 0) / largest(a.dot(Gamma * a), TINY))
        point = boxed(list(sp.Matrix(point) + mu * Gamma * a))
    if not Theta.inequalities:
        return point
    # Each g is concave, so going this far towards the centre removes what is left.
    pairs = zip(_slacks(Theta, point), Theta.slacks(Theta.centre), strict=True)
    shares = [let("outside", smallest(g, 0)) / (smallest(g, 0) - room) for g, room in pairs]
    share = let("share", largest(*shares, 0))
    return [let("inside", e + share * (c - e)) for e, c in zip(point, centre, strict=True)]


def _slacks(Theta: ParameterSet, point: Vector) -> list[sp.Expr]:
    at = dict(zip(Theta.symbols, point, strict=True))
    return [g.xreplace(at) for g in Theta.inequalities]
