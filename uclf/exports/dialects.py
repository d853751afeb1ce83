"""One expression in C, Python or MATLAB. Every name in it is generated, never a user's."""

from collections.abc import Mapping
from dataclasses import dataclass

import sympy as sp

LONGEST_PRODUCT = 8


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

    def show(self, node: sp.Basic, names: Mapping[sp.Symbol, str]) -> str:
        """The node as code, bracketed unless it is a sum at the top."""
        if node.is_Symbol:
            return names.get(node, str(node))
        if isinstance(node, sp.logic.boolalg.BooleanAtom):
            return "(1 > 0)" if node else "(0 > 1)"
        if isinstance(node, sp.Expr) and node.is_number:
            return repr(float(node))
        if isinstance(node, sp.Piecewise):
            (then, condition), (otherwise, _) = node.args
            return self.choice.format(*(self.show(a, names) for a in (condition, then, otherwise)))
        if node.is_Add:
            return " + ".join(self.show(a, names) for a in node.args).replace("+ -", "- ")
        if node.is_Mul or node.is_Pow:
            return self._product(sp.Mul.make_args(node), names)
        parts = [self.show(argument, names) for argument in node.args]
        if isinstance(node, sp.And | sp.Or):
            return f"({(self.both if isinstance(node, sp.And) else self.either).join(parts)})"
        if node.is_Relational:
            return f"({parts[0]} {node.rel_op.replace('!=', self.unequal)} {parts[1]})"
        name, result = type(node).__name__, parts.pop()
        function = self.renamed.get(name) or self.call.format(name)
        if name not in ("Min", "Max"):
            return f"{function}({result})"
        for part in reversed(parts):
            result = f"{function}({part}, {result})"
        return result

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
                side.append(f"{self.call.format('sqrt')}({text})")
            else:
                side.append(self.power.format(text, self.show(k, names)))
        top = "*".join(above or ["1.0"])
        top = f"-{top.removeprefix('-1.0*')}" if top.startswith("-1.0*") else top
        return f"{top}/({'*'.join(below)})" if below else top


DIALECTS = {
    "c": Dialect(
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
    ),
    "python": Dialect(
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
