"""Rest values that have no formula, as sympy functions of the parameters and set points."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import sympy as sp
from sympy.core.function import FunctionClass

NEWTON_STEPS = 12


@dataclass(frozen=True)
class ImplicitSystem:
    """For each value of the `arguments`, the `equations` have one root near `guess`."""

    unknowns: tuple[sp.Symbol, ...]
    arguments: tuple[sp.Symbol, ...]
    equations: tuple[sp.Expr, ...]
    guess: tuple[sp.Expr, ...]

    @cached_property
    def functions(self) -> tuple[type["Implicit"], ...]:
        return tuple(
            FunctionClass(f"rest{i + 1}", (Implicit,), {"system": self, "index": i})
            for i in range(len(self.unknowns))
        )

    @cached_property
    def jacobian(self) -> sp.Matrix:
        return sp.Matrix(self.equations).jacobian(self.unknowns)

    def solved(self, values: tuple[sp.Expr, ...], digits: int) -> sp.Matrix:
        at = dict(zip(self.arguments, values, strict=True))
        root, equations = sp.Matrix(self.guess).xreplace(at), sp.Matrix(self.equations)
        for _ in range(NEWTON_STEPS):
            at |= dict(zip(self.unknowns, root.evalf(digits), strict=True))
            J, g = (part.xreplace(at).evalf(digits) for part in (self.jacobian, equations))
            root = root - (step := J.LUsolve(g))
            if step.norm() < 10.0 ** (-digits / 2):
                break
        return root


class Implicit(sp.Function):  # type: ignore[misc]
    """Unknown number `index` of `system`."""

    system: ClassVar[ImplicitSystem]
    index: ClassVar[int]
    is_real = True

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        """By the implicit function theorem."""
        system = self.system
        pull = -sp.Matrix(system.equations).diff(system.arguments[argindex - 1])
        slope = (system.jacobian.adjugate() * pull)[self.index] / system.jacobian.det("berkowitz")
        at = dict(zip(system.arguments, self.args, strict=True))
        at |= {c: f(*self.args) for c, f in zip(system.unknowns, system.functions, strict=True)}
        return slope.xreplace(at)

    def _eval_evalf(self, bits: int) -> Any:
        if all(argument.is_number for argument in self.args):
            return self.system.solved(self.args, bits // 3 + 10)[self.index]._eval_evalf(bits)
        return None
