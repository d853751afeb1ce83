"""Three ways from V to the input, each with the estimate in place of the parameters."""

import math

import sympy as sp

from uclf_checker.errors import InputError
from uclf_control.operations import TINY, clip, dot, largest, smallest, where
from uclf_control.uclfs.base import Uclf

# A shortfall below this share of Q is let pass. A uclf may have dV/dt = −Q exactly where the
# input has no effect, and to insist on all of Q would then make the input jump there.
SLACK = 0.01


def control(uclf: Uclf, feedback: str) -> list[sp.Expr]:
    """The input, within its limits, as an actuator would hold it."""
    unlimited = (-math.inf, math.inf)
    sides = (uclf.problem.limits.get(u, unlimited) for u in uclf.plant.inputs)
    limits = [(float(low), float(high)) for low, high in sides]
    if feedback != "certified":
        return _pointwise(uclf, limits, sontag=feedback == "sontag") if limits else []
    if uclf.values.u is None:
        raise InputError("this uclf has no controller. Choose the feedback min-norm or sontag.")
    return _saturated(uclf, list(uclf.values.u), limits)


def gradient(uclf: Uclf, u: list[sp.Expr]) -> list[sp.Expr]:
    """g = −(∂F/∂θ)ᵀ·∂V/∂x. An error θ̃ in the estimate adds θ̃ᵀg to dV/dt."""
    if uclf.values.gradient is not None:
        return list(uclf.values.gradient)
    theta = uclf.program.copies("theta", uclf.estimate)
    return uclf.program.gradient(-dot(uclf.values.dx, uclf.flow(u, theta)), theta)


def _holding(uclf: Uclf) -> list[sp.Expr]:
    """The input that holds the plant on its target."""
    if uclf.target.inputs is not None:
        return uclf.let("rest", uclf.target.inputs)
    return uclf.program.again(uclf.values.u or (), dict(zip(uclf.x, uclf.centre, strict=True)))


def _pointwise(uclf: Uclf, limits: list[tuple[float, float]], sontag: bool) -> list[sp.Expr]:
    """u = sat(u₀ − μb), where dV/dt = a + bᵀ(u − u₀) and u₀ is the input that holds the target."""
    program, values, let = uclf.program, uclf.values, uclf.program.let
    rest = _saturated(uclf, _holding(uclf), limits)
    inputs = program.copies("rest", rest)
    a = let("lie", values.dt + dot(values.dx, uclf.flow(inputs)))
    b = program.gradient(a, inputs)
    if program.depends(b, inputs):
        raise InputError(
            "the feedbacks min-norm and sontag need equations that are affine in the inputs, and "
            "these are not. Use the feedback certified, with a controller that has a formula."
        )
    if values.gradient is not None:
        raise InputError(
            "this certificate's V holds at the true parameters, which min-norm and sontag would "
            "need to know. Use the feedback certified."
        )

    def reached(mu: sp.Expr) -> list[sp.Expr]:
        return _saturated(uclf, [u - mu * bj for u, bj in zip(rest, b, strict=True)], limits)

    def effect(u: list[sp.Expr]) -> sp.Expr:
        return dot(b, rest) - dot(b, u)

    mu = sp.S.Zero
    if sontag:
        size = let("size", dot(b, b))
        formula = (a + sp.sqrt(a**2 + size**2)) / largest(size, TINY)
        mu = let("mu", where(size > 0, formula, 0))
        if not uclf.problem.limits:
            return reached(mu)
    demand = smallest(a + values.Q, 2 * (a + (1 - SLACK) * values.Q))
    if values.u is not None:
        # The certified input meets the demand, so this changes nothing on the certified set. It
        # keeps the input finite outside, and where b is only rounding error.
        demand = smallest(demand, effect(control(uclf, "certified")))
    demand = let("demand", demand)
    # The effect is concave in μ with a corner where each input saturates, so Newton's method
    # from below finds the least μ that meets the demand in one step for each input.
    for _ in range(len(b) if uclf.problem.limits else 1):
        u = reached(mu)
        slope = let("slope", sum(map(_pull, b, u, limits)))
        short = largest(demand - effect(u), 0)
        mu = let("mu", mu + where(slope > TINY, short / slope, 0))
    return reached(mu)


def _pull(b: sp.Expr, u: sp.Expr, limits: tuple[float, float]) -> sp.Expr:
    """What one input adds to the effect for each unit of μ: b², until it saturates."""
    low, high = limits
    if math.isinf(low):
        return b**2
    return where(((b > 0) & (u > low)) | ((b < 0) & (u < high)), b**2, 0)


def _saturated(uclf: Uclf, u: list[sp.Expr], limits: list[tuple[float, float]]) -> list[sp.Expr]:
    return [uclf.program.let("u", clip(uj, *sides)) for uj, sides in zip(u, limits, strict=True)]
