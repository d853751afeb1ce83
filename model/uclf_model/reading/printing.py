"""Expressions back into the problem file's syntax."""

import re
from collections.abc import Callable, Collection

import sympy as sp
from sympy.printing.str import StrPrinter

from uclf_checker.errors import InputError
from uclf_model.reading.expressions import FUNCTIONS
from uclf_model.reading.spelling import is_name, quoted


def _asin(z: sp.Expr) -> sp.Expr:
    """The half-angle form, which holds on all of [−1, 1]."""
    return 2 * sp.atan(z / (1 + sp.sqrt(1 - z**2)))


# What solving for an equilibrium can produce, in terms of the functions that the syntax has.
_REWRITES: dict[sp.FunctionClass, Callable[..., sp.Expr]] = {
    sp.asin: _asin,
    sp.acos: lambda z: sp.pi / 2 - _asin(z),
    sp.acot: lambda z: sp.atan(1 / z),
    sp.atan2: lambda y, x: 2 * sp.atan(y / (sp.sqrt(x**2 + y**2) + x)),
    sp.cot: lambda z: sp.cos(z) / sp.sin(z),
    sp.sec: lambda z: 1 / sp.cos(z),
    sp.csc: lambda z: 1 / sp.sin(z),
    sp.sinh: lambda z: (sp.exp(z) - sp.exp(-z)) / 2,
    sp.cosh: lambda z: (sp.exp(z) + sp.exp(-z)) / 2,
    sp.asinh: lambda z: sp.log(z + sp.sqrt(z**2 + 1)),
    sp.acosh: lambda z: sp.log(z + sp.sqrt(z**2 - 1)),
    sp.atanh: lambda z: sp.log((1 + z) / (1 - z)) / 2,
}


class _Printer(StrPrinter):  # type: ignore[misc]
    def __init__(self, taken: Collection[str]) -> None:
        super().__init__()
        self.taken = taken

    def _print_Abs(self, node: sp.Expr) -> str:
        return f"abs({self._print(node.args[0])})"

    def _print_Exp1(self, node: sp.Expr) -> str:
        return "exp(1)"

    def _print_Pi(self, node: sp.Expr) -> str:
        return "(4*atan(1))" if "pi" in self.taken else "pi"

    def _print_Float(self, node: sp.Expr) -> str:
        return repr(float(node))

    def _print_Dummy(self, node: sp.Expr) -> str:
        return str(node.name)


def unparse(expression: sp.Expr, taken: Collection[str] = ()) -> str:
    """Text that `parse` reads back as `expression`, in a problem that declares `taken`."""
    expression = sp.sympify(expression, strict=True).replace(
        lambda node: node.func in _REWRITES, lambda node: _REWRITES[node.func](*node.args)
    )
    for node in sp.preorder_traversal(expression):
        if not _has_syntax(node):
            raise InputError(
                f"{quoted(node)} cannot be written in a problem. Use plain symbols, real numbers, "
                f"+ - * / ^ and {', '.join(FUNCTIONS)}."
            )
    text = str(_Printer(taken).doprint(expression)).replace("**", "^")
    return re.sub(r"\w+(?=\()", lambda call: f"@{call[0]}" if call[0] in taken else call[0], text)


def _has_syntax(node: sp.Basic) -> bool:
    if node.is_Symbol:
        return is_name(node.name.removeprefix("@"))
    operation = node.is_Add or node.is_Mul or node.is_Pow or node.func in FUNCTIONS.values()
    return bool(operation or node.is_Rational or node.is_Float or node in (sp.pi, sp.E))
