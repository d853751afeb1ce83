"""Expressions as a graph in which equal parts are one node, so that nothing is multiplied out.

The constructors fold rational numbers and flatten sums and products. They rewrite nothing else,
and never decide a sign.
"""

import zlib
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import lru_cache
from typing import Any, TypeAlias, TypeVar
from weakref import WeakValueDictionary

from flint import fmpq

T = TypeVar("T")
Operand: TypeAlias = "Expr | fmpq | int"

SMOOTH = ("sin", "cos", "tan", "tanh", "atan", "asin", "exp", "log")
# Each of these changes its formula where `switch` of it changes sign.
KINKS = ("abs", "sign", "min", "max")


class Expr:
    """`op` is "number", "variable", "pi", "+", "*", "^", "root", or a function's name.

    `value` is the rational, the name, the integer exponent or the root's index. `size` counts
    the nodes of the tree that the graph stands for. Equal expressions are the same object.
    """

    __slots__ = ("__weakref__", "args", "depth", "key", "op", "size", "value", "variables")

    def __init__(self, op: str, args: tuple["Expr", ...], value: Any) -> None:
        self.op, self.args, self.value = op, args, value
        own = [value] if op == "variable" else []
        self.variables: frozenset[str] = frozenset(own).union(*(a.variables for a in args))
        self.size: int = 1 + sum(a.size for a in args)
        self.depth: int = 1 + max((a.depth for a in args), default=0)
        # Unlike the hash of a string, this is the same in every process.
        self.key: int = hash((zlib.crc32(f"{op} {value}".encode()), *(a.key for a in args)))

    def __hash__(self) -> int:
        return self.key

    def __reduce__(self) -> tuple[Any, ...]:
        return _node, (self.op, self.args, self.value)

    def __add__(self, other: Operand) -> "Expr":
        return add(self, other)

    def __mul__(self, other: Operand) -> "Expr":
        return mul(self, other)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Expr":
        return mul(-1, self)

    def __sub__(self, other: Operand) -> "Expr":
        return add(self, -other)

    def __rsub__(self, other: Operand) -> "Expr":
        return add(other, -self)

    def __truediv__(self, other: Operand) -> "Expr":
        return mul(self, number(other) ** -1)

    def __rtruediv__(self, other: Operand) -> "Expr":
        return mul(other, self**-1)

    def __pow__(self, k: int) -> "Expr":
        if k in (0, 1):
            return self if k else ONE
        if self.op == "number" and (k > 0 or self.value):
            return number(self.value**k)
        return self.args[0] ** (self.value * k) if self.op == "^" else _node("^", (self,), k)

    def __repr__(self) -> str:
        return self.text()

    def has(self, *names: str) -> bool:
        return not self.variables.isdisjoint(names)

    def holds(self, *ops: str) -> bool:
        return any(node.op in ops for node in nodes(self))

    def substitute(self, values: Mapping[str, Operand]) -> "Expr":
        """Replace the named variables, all at once."""
        used = self.variables.intersection(values)
        return self.replace({symbol(x): number(values[x]) for x in used}) if used else self

    def replace(self, parts: Mapping["Expr", "Expr"]) -> "Expr":
        return fold(self, lambda node, args: parts.get(node) or rebuilt(node, args), parts)

    def derivative(self, name: str) -> "Expr":
        """At a kink this holds `sign`, whose interval has every slope there. A jump adds 0."""
        return _derivative(self, name)

    def text(self, taken: Collection[str] = ()) -> str:
        """In the problem file's syntax, for a problem that declares the names `taken`."""
        return fold(self, lambda node, args: _printed(node, args, taken))


_NODES: WeakValueDictionary[tuple[Any, ...], Expr] = WeakValueDictionary()


def _node(op: str, args: tuple[Expr, ...] = (), value: Any = None) -> Expr:
    # A rational's own hash is slow.
    key = (op, args, (value.p, value.q) if op == "number" else value)
    return _NODES.get(key) or _NODES.setdefault(key, Expr(op, args, value))


def number(value: Operand) -> Expr:
    return value if isinstance(value, Expr) else _node("number", value=fmpq(value))


def symbol(name: str) -> Expr:
    return _node("variable", value=name)


ZERO, ONE, PI = number(0), number(1), _node("pi")
# No user's name starts with `@`.
TIME = "@t"


def add(*terms: Operand) -> Expr:
    return _joined("+", terms, fmpq(0))


def mul(*factors: Operand) -> Expr:
    return _joined("*", factors, fmpq(1))


def _joined(op: str, operands: Iterable[Operand], neutral: fmpq) -> Expr:
    constant, parts = neutral, []
    for operand in map(number, operands):
        for part in operand.args if operand.op == op else (operand,):
            if part.op != "number":
                parts.append(part)
            else:
                constant = constant + part.value if op == "+" else constant * part.value
    if not parts or (op == "*" and not constant):
        return number(constant)
    parts = [number(constant)] * (constant != neutral) + parts
    return parts[0] if len(parts) == 1 else _node(op, tuple(parts))


def root(base: Expr, index: int = 2) -> Expr:
    """The nonnegative root, which is defined where the base is nonnegative."""
    if base.op == "number" and base.value >= 0:
        exact = fmpq(base.value.p.root(index), base.value.q.root(index))
        if exact**index == base.value:
            return number(exact)
    return base if index == 1 else _node("root", (base,), index)


def call(function: str, *args: Expr) -> Expr:
    """sign(0) is left as it is: it stands for any value from −1 to 1."""
    if function in KINKS and all(a.op == "number" for a in args):
        node = _node(function, args)
        side = switch(node).value
        return node if function == "sign" and not side else branch(node, 1 if side > 0 else -1)
    if args[0] is (ONE if function == "log" else ZERO) and function in SMOOTH:
        return ONE if function in ("cos", "exp") else ZERO
    return _node(function, args)


def switch(kink: Expr) -> Expr:
    return kink.args[0] - kink.args[1] if kink.op in ("min", "max") else kink.args[0]


def branch(kink: Expr, side: int) -> Expr:
    """What the kink equals where `switch` of it has the sign `side`."""
    if kink.op in ("min", "max"):
        return kink.args[(side > 0) == (kink.op == "min")]
    return number(side) if kink.op == "sign" else side * kink.args[0]


def rebuilt(node: Expr, args: Iterable[Expr]) -> Expr:
    """The same operation on other arguments."""
    if (args := tuple(args)) == node.args:
        return node
    if node.op in ("+", "*"):
        return add(*args) if node.op == "+" else mul(*args)
    if node.op in ("^", "root"):
        return args[0] ** node.value if node.op == "^" else root(args[0], node.value)
    return call(node.op, *args)


def nodes(*tops: Expr, stop: Callable[[Expr], object] = lambda _: False) -> list[Expr]:
    """Each node once, after its arguments. Those of a node that passes `stop` are left out."""
    order: dict[Expr, None] = {}
    pending = [(top, False) for top in reversed(tops)]
    while pending:
        node, ready = pending.pop()
        if ready or not node.args or stop(node):
            order[node] = None
        elif node not in order:
            pending += [(node, True), *((a, False) for a in reversed(node.args))]
    return list(order)


def fold(top: Expr, visit: Callable[[Expr, list[T]], T], leaves: Collection[Expr] = ()) -> T:
    """`visit` each node with the results for its arguments, and each of `leaves` with none."""
    results: dict[Expr, T] = {}
    for node in nodes(top, stop=leaves.__contains__):
        results[node] = visit(node, [] if node in leaves else [results[a] for a in node.args])
    return results[top]


_SLOPES: dict[str, Callable[[Expr, Expr], Expr]] = {
    "^": lambda f, a: f.value * a ** (f.value - 1),
    "root": lambda f, a: f ** (1 - f.value) / f.value,
    "sin": lambda f, a: call("cos", a),
    "cos": lambda f, a: -call("sin", a),
    "tan": lambda f, a: 1 + f**2,
    "tanh": lambda f, a: 1 - f**2,
    "atan": lambda f, a: 1 / (1 + a**2),
    "asin": lambda f, a: 1 / root(1 - a**2),
    "exp": lambda f, a: f,
    "log": lambda f, a: 1 / a,
    "abs": lambda f, a: call("sign", a),
    "sign": lambda f, a: ZERO,
}


@lru_cache(maxsize=4096)
def _derivative(top: Expr, name: str) -> Expr:
    slopes: dict[Expr, Expr] = {}
    for node in nodes(top, stop=lambda node: name not in node.variables):
        if name not in node.variables or not node.args:
            slopes[node] = ONE if name in node.variables else ZERO
            continue
        args, inner = node.args, [slopes[a] for a in node.args]
        if node.op == "*":
            inner = [mul(*args[:i], d, *args[i + 1 :]) for i, d in enumerate(inner) if d != ZERO]
        elif node.op in ("min", "max"):
            side = call("sign", switch(node)) * (1 if node.op == "max" else -1)
            inner = [(1 + side) / 2 * inner[0], (1 - side) / 2 * inner[1]]
        elif node.op != "+":
            inner = [_SLOPES[node.op](node, args[0]) * inner[0]]
        slopes[node] = add(*inner)
    return slopes[top]


def _printed(node: Expr, args: list[str], taken: Collection[str]) -> str:
    def built_in(name: str) -> str:
        return f"@{name}" if name in taken else name

    def operand(a: Expr, text: str) -> str:
        bare = text.isdigit() if a.op == "number" else a.op not in ("+", "*", "^", "root")
        return text if bare or (a.op == "root" and a.value == 2) else f"({text})"

    if not node.args:
        name = "pi" if node is PI else "t" if node.op == "variable" and node.value == TIME else ""
        return built_in(name) if name else str(node.value)
    if node.op == "+":
        return args[0] + "".join(f" - {a[1:]}" if a[0] == "-" else f" + {a}" for a in args[1:])
    if node.op == "*":
        pairs = zip(node.args, args, strict=True)
        text = "*".join(f"({text})" if a.op == "+" else text for a, text in pairs)
        return (f"-{text[3:]}" if text.startswith("-1*") else text).replace("*1/", "/")
    base, k = operand(node.args[0], args[0]), node.value
    if node.op == "^":
        return f"{'1/' * (k < 0)}{base}" + (f"^{abs(k)}" if abs(k) > 1 else "")
    if node.op == "root":
        return f"{built_in('sqrt')}({args[0]})" if k == 2 else f"{base}^(1/{k})"
    return f"{built_in(node.op)}({', '.join(args)})"
