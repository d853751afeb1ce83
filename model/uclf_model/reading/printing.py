"""Expressions back into the problem file's syntax."""

from collections.abc import Collection

import sympy as sp
from sympy.printing.str import StrPrinter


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


def unparse(expression: sp.Expr, taken: Collection[str] = ()) -> str:
    """Text that `parse` reads back as `expression`, in a problem that declares `taken`."""
    return str(_Printer(taken).doprint(expression)).replace("**", "^")
