"""Gain shapes γ(ρ)/γ̄ for ρ ≤ 0.

The laws integrate γ, since dρ/dt is singular where the slope vanishes. So a shape matters only
through its floor and, under leakage, its inverse.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import sympy as sp

from uclf_checker.errors import InputError
from uclf_control import values
from uclf_control.operations import where
from uclf_control.program import Program
from uclf_model.problem import Problem
from uclf_model.reading.printing import unparse

RHO = sp.Symbol("rho", real=True)


class Shape(ABC):
    @abstractmethod
    def rho(self, program: Program, height: sp.Expr) -> sp.Expr:
        """The ρ at which the gain is at `height`: 0 on its floor and 1 at its nominal value."""


class Exponential(Shape):
    """γ = (γ̄ − c)·exp(ρ) + c."""

    def rho(self, program: Program, height: sp.Expr) -> sp.Expr:
        return sp.log(height)

    def __str__(self) -> str:
        return "exponential"


class Rational(Shape):
    """γ = (γ̄ − c)/(ρ² + 1) + c."""

    def rho(self, program: Program, height: sp.Expr) -> sp.Expr:
        # −√(1/height − 1), with its infinite slope at ρ = 0 rounded off within |ρ| < 0.001.
        return (height - 1) / sp.sqrt(height * (1 + 1e-6 - height))

    def __str__(self) -> str:
        return "rational"


@dataclass(frozen=True)
class OwnShape(Shape):
    ratio: sp.Expr
    floor: float

    def rho(self, program: Program, height: sp.Expr) -> sp.Expr:
        # Bisection on s in (0, 1), with ρ = 1 − 1/s.
        wanted, s = program.let("ratio", self.floor + (1 - self.floor) * height), sp.S.Half
        for digit in range(2, 46):
            above = self.ratio.xreplace({RHO: 1 - 1 / s}) > wanted
            s = program.let("s", s + where(above, -(0.5**digit), 0.5**digit))
        return where(height < 1, 1 - 1 / s, 0)

    def __str__(self) -> str:
        return unparse(self.ratio)


SHAPES = {str(shape): shape for shape in (Exponential(), Rational())}


def read_shape(given: object, problem: Problem) -> Shape:
    """A shape by name, or an expression in rho that is admissible (the paper's Definition 2)."""
    if isinstance(given, str) and given.isidentifier() and given != "rho":
        return SHAPES[values.choice("shape", given, SHAPES)]
    ratio = values.expression("shape", given, {**problem.constants, "rho": RHO})
    rho = np.concatenate([-np.geomspace(1e12, 10, 2000), np.linspace(-10, 0, 10001)[1:]])
    with np.errstate(all="ignore"):
        samples = np.broadcast_to(sp.lambdify(RHO, ratio)(rho), rho.shape).astype(float)
    floor, rises = float(samples[0]), np.diff(samples)
    moving = samples[1:] > floor + 1e-6
    needs = {
        "be finite for every rho ≤ 0": np.isfinite(samples).all(),
        "be 1 at rho = 0, as it multiplies the nominal gain": abs(samples[-1] - 1) < 1e-9,
        "rise with rho": floor < 1 and (rises >= -1e-15).all() and (rises[moving] > 0).all(),
        "tend to a positive floor as rho → −∞": floor > 1e-6
        and samples[200] - floor < 1e-4 * floor,
    }
    for need, met in needs.items():
        if not met:
            raise InputError(
                f"the shape {unparse(ratio)} is not admissible: it must {need}. "
                'An example is "0.8*exp(rho/2) + 0.2".'
            )
    return OwnShape(ratio, floor)
