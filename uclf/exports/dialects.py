"""One expression in C, Python or MATLAB. Every name in it is generated, never a user's."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from uclf_checker.errors import InputError

LONGEST_PRODUCT = 8
# The language of each format that is not named after its own.
LANGUAGES = {"header": "c", "fmu": "c", "matlab-block": "matlab"}


@dataclass(frozen=True)
class Dialect:
    """Format strings for what the languages spell differently. `first` is the first index."""

    first: int
    element: str
    assign: str
    call: str
    power: str
    choice: str
    both: str
    either: str
    unequal: str
    renamed: Mapping[str, str]
    number: Callable[[float], str] = repr

    def show(self, node: sp.Basic, names: Mapping[sp.Symbol, str]) -> str:
        """The node as code, bracketed unless it is a sum or a product."""
        if node.is_Symbol:
            return names.get(node, str(node))
        if isinstance(node, sp.logic.boolalg.BooleanAtom):
            return "(1 > 0)" if node else "(0 > 1)"
        if isinstance(node, sp.Expr) and node.is_number:
            return self.number(float(node))
        if isinstance(node, sp.Piecewise):
            (then, condition), (otherwise, _) = node.args
            return self.choice.format(*(self.show(a, names) for a in (condition, then, otherwise)))
        if node.is_Mul or node.is_Pow:
            return self._product(sp.Mul.make_args(node), names)
        parts = [self.show(argument, names) for argument in node.args]
        if node.is_Add:
            # A sum within a sum keeps its brackets: it may be a difference of large numbers.
            terms = (f"({p})" if a.is_Add else p for a, p in zip(node.args, parts, strict=True))
            return " + ".join(terms).replace("+ -", "- ")
        if isinstance(node, sp.And | sp.Or):
            return f"({(self.both if isinstance(node, sp.And) else self.either).join(parts)})"
        if node.is_Relational:
            return f"({parts[0]} {node.rel_op.replace('!=', self.unequal)} {parts[1]})"
        name = type(node).__name__
        function = self._function(name)
        if name in ("Min", "Max"):
            return _in_pairs(function, parts)
        return f"{function}({', '.join(parts)})"

    def _function(self, name: str) -> str:
        return self.renamed.get(name) or self.call.format(name)

    def _product(self, factors: tuple[sp.Expr, ...], names: Mapping[sp.Symbol, str]) -> str:
        above: list[str] = []
        below: list[str] = []
        for factor in factors:
            base, k = factor.args if factor.is_Pow and not factor.is_number else (factor, sp.S.One)
            text = self.show(base, names)
            if base.is_Add or base.is_Mul or base.is_Pow or (above and text.startswith("-")):
                text = f"({text})"
            side, k = (below, -k) if k.is_Number and k < 0 else (above, k)
            if k.is_Integer and k <= LONGEST_PRODUCT:
                side += [text] * int(k)  # A call of pow would cost as much as a whole step.
            elif k == sp.S.Half:
                side.append(f"{self._function('sqrt')}({text})")
            else:
                side.append(self.power.format(text, self.show(k, names)))
        top, minus = "*".join(above or [self.number(1.0)]), f"{self.number(-1.0)}*"
        top = f"-{top.removeprefix(minus)}" if top.startswith(minus) else top
        return f"{top}/({'*'.join(below)})" if below else top


def _in_pairs(function: str, parts: list[str]) -> str:
    """A balanced tree of calls. C's macro repeats its arguments, so each level doubles the code."""
    if len(parts) == 1:
        return parts[0]
    half = (len(parts) + 1) // 2
    return f"{function}({_in_pairs(function, parts[:half])}, {_in_pairs(function, parts[half:])})"


def _single(value: float) -> str:
    if abs(value) > float(np.finfo(np.float32).max):
        raise InputError(
            f"the controller holds the number {value:.3g}, which is too large for single "
            "precision. Export it in double precision, or choose units that suit the plant."
        )
    return f"{np.float32(value)!s}f"


_C = Dialect(
    first=0,
    element="{}[{}]",
    assign="const double {} = {};",
    call="{}",
    power="pow({}, {})",
    choice="({0} ? {1} : {2})",
    both=" && ",
    either=" || ",
    unequal="!=",
    renamed={"Abs": "fabs", "sign": "UCLF_SIGN", "Min": "UCLF_MIN", "Max": "UCLF_MAX"},
)
_PYTHON = Dialect(
    first=0,
    element="{}[{}]",
    assign="{} = {}",
    call="math.{}",
    power="math.pow({}, {})",
    choice="({1} if {0} else {2})",
    both=" and ",
    either=" or ",
    unequal="!=",
    renamed={"Abs": "abs", "sign": "np.sign", "Min": "min", "Max": "max"},
)
DIALECTS = {
    "c": _C,
    "c-single": replace(
        _C,
        assign="const float {} = {};",
        call="{}f",
        power="powf({}, {})",
        renamed={**_C.renamed, "Abs": "fabsf"},
        number=_single,
    ),
    "python": _PYTHON,
    # On arrays, in the arithmetic of the type `real`.
    "numpy": replace(
        _PYTHON,
        call="np.{}",
        power="np.power({}, {})",
        choice="np.where({0}, {1}, {2})",
        both=" & ",
        either=" | ",
        renamed={"Abs": "abs", "Min": "np.minimum", "Max": "np.maximum"},
        number="real({!r})".format,
    ),
    "matlab": Dialect(
        first=1,
        element="{}({})",
        assign="{} = {};",
        call="{}",
        power="power({}, {})",
        choice="choose({0}, {1}, {2})",
        both=" && ",
        either=" || ",
        unequal="~=",
        renamed={"Abs": "abs", "Min": "min", "Max": "max"},
    ),
}
# Compiled MATLAB stops with an error where these have no real value. The block's own give NaN.
DIALECTS["matlab-block"] = replace(
    DIALECTS["matlab"],
    power="real_power({}, {})",
    renamed={**DIALECTS["matlab"].renamed}
    | {f: f"real_{f}" for f in ("sqrt", "log", "asin", "acos")},
)
