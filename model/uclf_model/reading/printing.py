"""Expressions back into the problem file's syntax."""

import re
from collections.abc import Callable, Collection, Mapping

import sympy as sp
from sympy.printing.str import StrPrinter

from uclf_checker.algebra.syntax import FUNCTIONS
from uclf_checker.errors import InputError
from uclf_model.opaque import Opaque
from uclf_model.reading.expressions import subexpressions
from uclf_model.reading.spelling import is_name, quoted
from uclf_model.symbols import TIME

_NAMES = {getattr(sp, name): name for name in FUNCTIONS if isinstance(getattr(sp, name, 0), type)}
_NAMES |= {sp.Abs: "abs", sp.Min: "min", sp.Max: "max"}
# What solving and differentiating can produce, in terms of the functions that the syntax has.
_REWRITES: dict[sp.FunctionClass, Callable[..., sp.Expr]] = {
    sp.Heaviside: lambda z, *_: (1 + sp.sign(z)) / 2,
    sp.acot: lambda z: sp.atan(1 / z),
    sp.cot: lambda z: sp.cos(z) / sp.sin(z),
    sp.sec: lambda z: 1 / sp.cos(z),
    sp.csc: lambda z: 1 / sp.sin(z),
    sp.asinh: lambda z: sp.log(z + sp.sqrt(z**2 + 1)),
    sp.acosh: lambda z: sp.log(z + sp.sqrt(z**2 - 1)),
    sp.atanh: lambda z: sp.log((1 + z) / (1 - z)) / 2,
}


class _Printer(StrPrinter):  # type: ignore[misc]
    def __init__(self, taken: Collection[str]) -> None:
        super().__init__()
        self.taken = taken

    def _print_Function(self, node: sp.Expr) -> str:
        return f"{_NAMES[node.func]}({self.stringify(node.args, ', ')})"

    _print_Abs = _print_Min = _print_Max = _print_Function

    def _print_Symbol(self, node: sp.Expr) -> str:
        return "@t" if node == TIME and "t" in self.taken else str(node.name)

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
    expression = sp.sympify(expression, strict=True)
    if any(node.func in _REWRITES for node in subexpressions(expression)):
        expression = expression.replace(
            lambda node: node.func in _REWRITES, lambda node: _REWRITES[node.func](*node.args)
        )
    if isinstance(taken, Mapping):
        taken = {name for name, meaning in taken.items() if (name, meaning) != ("t", TIME)}
    for node in subexpressions(expression):
        if node.is_Symbol and node.name == "t" and node != TIME:
            taken = {*taken, "t"}
        if isinstance(node, Opaque):
            raise InputError(
                "the equations are too large to write out as formulas. Export the controller as "
                "code, which computes each shared part once."
            )
        if not _has_syntax(node):
            raise InputError(
                f"{quoted(node)} cannot be written in a problem. Use plain symbols, real numbers, "
                f"+ - * / ^ and {', '.join(FUNCTIONS)}."
            )
    try:
        text = str(_Printer(taken).doprint(expression)).replace("**", "^")
    except ValueError:
        raise InputError("a number has too many digits to write out. Round it.") from None
    return re.sub(r"\w+(?=\()", lambda call: f"@{call[0]}" if call[0] in taken else call[0], text)


def _has_syntax(node: sp.Basic) -> bool:
    if node.is_Symbol:
        return is_name(node.name.removeprefix("@"))
    operation = node.is_Add or node.is_Mul or node.is_Pow or node.func in _NAMES
    return bool(operation or node.is_Rational or node.is_Float or node in (sp.pi, sp.E))
