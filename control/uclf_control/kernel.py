"""A routine as Python source, to run as it is or to hand to numba."""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp
from sympy.printing.pycode import PythonCodePrinter

from uclf_checker.errors import InputError
from uclf_control.routine import Call, Routine
from uclf_model.parameter_set import Array


class _Printer(PythonCodePrinter):  # type: ignore[misc]
    def text(self, expression: sp.Expr) -> str:
        """As `doprint`, without its search of the whole expression for nodes that none here has."""
        return str(self._print(sp.sympify(expression)))

    def _print_Mul(self, product: sp.Mul) -> str:
        # Most terms of a large plant are a number times symbols, which sympy is slow to print.
        first, *others = product.args
        if first.is_Number and all(factor.is_Symbol for factor in others):
            return "*".join(map(self._print, product.args))
        return str(super()._print_Mul(product))

    def _print_Float(self, number: sp.Expr) -> str:
        return repr(float(number))

    _print_Rational = _print_Integer = _print_Half = _print_Zero = _print_Float

    def _print_sign(self, sign: sp.sign) -> str:
        argument = self._print(sign.args[0])
        return f"(1.0 if {argument} > 0 else -1.0 if {argument} < 0 else 0.0)"

    def _print_Pow(self, power: sp.Pow) -> str:
        base, exponent = self._print(power.base), power.exp
        if exponent.is_Integer:
            return f"({base})**{exponent}"
        if exponent == sp.S.Half:
            return f"math.sqrt({base})"
        # Unlike **, math.pow refuses a negative base where the result would be complex.
        return f"math.pow({base}, {self._print(exponent)})"

    def _print_Piecewise(self, choice: sp.Piecewise) -> str:
        (then, condition), (otherwise, _) = (map(self._print, pair) for pair in choice.args)
        return f"(({then}) if {condition} else ({otherwise}))"


class Kernel:
    """Evaluates a routine on arrays, one for each group of arguments, to one flat array.

    Where the equations overflow or are undefined, every result is NaN. The source holds only
    generated names and numbers, never a user's text.
    """

    def __init__(self, routine: Routine) -> None:
        show = _Printer({"order": "none"}).text
        self.calls: dict[str, Callable[..., Any]] = {}
        lines = [
            f"{symbol} = {group}[{i}]"
            for group, symbols in routine.arguments.items()
            for i, symbol in enumerate(symbols)
        ]
        for step in routine.steps:
            if isinstance(step, Call):
                name = f"call{len(self.calls)}"
                self.calls[name] = step.function
                groups = ", ".join(f"[{', '.join(map(show, group))}]" for group in step.arguments)
                lines.append(f"{list(step.symbols)} = map(float, {name}({groups}))")
            else:
                lines.append(f"{step.symbol} = {show(step.expression)}")
        results = list(itertools.chain(*routine.results.values()))
        lines += [f"out[{i}] = {show(result)}" for i, result in enumerate(results)]
        header = f"def routine({', '.join([*routine.arguments, 'out'])}):"
        self.source = "\n    ".join([header, *lines, "return"])
        self.size = len(results)
        ends = [0, *itertools.accumulate(map(len, routine.results.values()))]
        self.slices = dict(zip(routine.results, map(slice, ends, ends[1:]), strict=True))

    @cached_property
    def function(self) -> Callable[..., None]:
        namespace: dict[str, Any] = {"math": math, **self.calls}
        exec(self.source, namespace)
        function: Callable[..., None] = namespace["routine"]
        return function

    def __call__(self, *arguments: Array | Sequence[float]) -> Array:
        out = [0.0] * self.size
        try:
            # Python's floats are several times as fast as numpy's scalars.
            self.function(*[a.tolist() if isinstance(a, np.ndarray) else a for a in arguments], out)
        except InputError:
            raise
        except (ArithmeticError, ValueError):
            return np.full(self.size, np.nan)
        return np.array(out)

    def reset(self) -> None:
        """Clear the warm starts of the functions that it calls."""
        for function in self.calls.values():
            if hasattr(function, "reset"):
                function.reset()

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "function"}
