"""Between sympy's expressions and the checker's exact numbers and polynomials."""

from collections.abc import Callable, Mapping
from functools import partial, reduce

import sympy as sp
from flint import fmpq

from uclf_checker.algebra import expression as graph
from uclf_checker.algebra.arithmetic import MAX_OPERATIONS
from uclf_checker.algebra.expression import Expr
from uclf_checker.algebra.identity import cancels, on_branches, side_on
from uclf_checker.algebra.polynomial import Poly
from uclf_checker.errors import InputError
from uclf_model.opaque import Opaque, as_opaque
from uclf_model.symbols import TIME, declared, internal

_FUNCTIONS = {name: getattr(sp, name) for name in (*graph.SMOOTH, "sign")}
_FUNCTIONS |= {"abs": sp.Abs, "min": sp.Min, "max": sp.Max}
_NAMES = {function: name for name, function in _FUNCTIONS.items()}
# What sympy's own rewriting and solving can produce, in the functions that the graph has.
_REWRITES: dict[object, Callable[..., Expr]] = {
    sp.acos: lambda a: graph.PI / 2 - graph.call("asin", a),
    sp.acot: lambda a: graph.call("atan", 1 / a),
    sp.atan2: lambda y, x: 2 * graph.call("atan", y / (graph.root(x**2 + y**2) + x)),
    sp.cot: lambda a: graph.call("cos", a) / graph.call("sin", a),
    sp.sec: lambda a: 1 / graph.call("cos", a),
    sp.csc: lambda a: 1 / graph.call("sin", a),
    sp.sinh: lambda a: (graph.call("exp", a) - graph.call("exp", -a)) / 2,
    sp.cosh: lambda a: (graph.call("exp", a) + graph.call("exp", -a)) / 2,
    sp.asinh: lambda a: graph.call("log", a + graph.root(a**2 + 1)),
    sp.acosh: lambda a: graph.call("log", a + graph.root(a**2 - 1)),
    sp.atanh: lambda a: graph.call("log", (1 + a) / (1 - a)) / 2,
}


def exact(number: sp.Rational) -> fmpq:
    return fmpq(int(number.p), int(number.q))


def rational(number: fmpq) -> sp.Rational:
    return sp.Rational(int(number.p), int(number.q))


def to_sympy(poly: Poly, meanings: Mapping[str, sp.Expr] | None = None) -> sp.Expr:
    """The polynomial as an expression; a variable with no meaning is its internal symbol."""
    bases = [(meanings or {}).get(name, internal(name)) for name in poly.context().names()]
    return sp.Add(
        *(
            sp.Mul(rational(c), *(b ** int(k) for b, k in zip(bases, powers, strict=True) if k))
            for powers, c in poly.terms()
        )
    )


def as_sympy(expression: Expr, meanings: Mapping[str, sp.Expr] | None = None) -> sp.Expr:
    """The graph as a sympy tree. A variable with no meaning is the symbol of its name."""
    if expression.size > MAX_OPERATIONS and expression.op in ("+", "*", "^"):
        return as_opaque(expression, lambda part: as_sympy(part, meanings))

    def visit(node: Expr, args: list[sp.Expr]) -> sp.Expr:
        if node.op == "variable":
            own = TIME if node.value == graph.TIME else declared(node.value)
            return (meanings or {}).get(node.value, own)
        if not args:
            return sp.pi if node is graph.PI else rational(node.value)
        if node.op in ("+", "*"):
            return (sp.Add if node.op == "+" else sp.Mul)(*args)
        if node.op in ("^", "root"):
            return args[0] ** (node.value if node.op == "^" else sp.Rational(1, node.value))
        # To simplify these, sympy would guess signs in floating point, and slowly.
        plain = node.op in ("min", "max") or (node.op in graph.KINKS and _has_constant(node))
        return _FUNCTIONS[node.op](*args, evaluate=not plain)

    return graph.fold(on_branches(expression, _constant_side), visit)


def _constant_side(kink: Expr) -> int:
    return 0 if kink.variables else side_on(kink, {})


def _has_constant(kink: Expr) -> bool:
    return any(node.args and not node.variables for node in graph.nodes(kink))


def to_expr(expression: sp.Expr) -> Expr:
    """A sympy tree as a graph, in the same order. A float is the decimal that it prints as."""
    done: dict[sp.Expr, Expr] = {}

    def convert(node: sp.Expr) -> Expr:
        if node not in done:
            done[node] = _converted(node, [convert(a) for a in node.args])
        return done[node]

    return convert(sp.sympify(expression))


def vanishes(expression: sp.Expr) -> bool:
    """Whether algebra shows that the expression is 0 wherever it is defined."""
    try:
        return cancels(to_expr(expression))
    except InputError:
        return False


def _converted(node: sp.Expr, args: list[Expr]) -> Expr:
    if node.is_Symbol:
        return graph.symbol(graph.TIME if node == TIME else node.name)
    if node.is_Rational or node.is_Float:
        return graph.number(exact(node if node.is_Rational else sp.Rational(repr(float(node)))))
    if node in (sp.pi, sp.E):
        return graph.PI if node == sp.pi else graph.call("exp", graph.ONE)
    if node.is_Add or node.is_Mul:
        return (graph.add if node.is_Add else graph.mul)(*args)
    if node.is_Pow and args[1].op == "number":
        return graph.root(args[0], int(args[1].value.q)) ** int(args[1].value.p)
    if node.is_Pow:
        return graph.call("exp", args[1] * graph.call("log", args[0]))
    if node.func in (sp.Min, sp.Max):
        return reduce(partial(graph.call, _NAMES[node.func]), args)
    if isinstance(node, Opaque):
        return node.graph.substitute(dict(zip(node.names, args, strict=True)))
    if node.func in _NAMES:
        return graph.call(_NAMES[node.func], *args)
    if node.func in _REWRITES:
        return _REWRITES[node.func](*args)
    raise InputError(
        f"`{str(node)[:70]}` cannot be written in a problem. Use plain symbols, real numbers, "
        "+ - * / ^ and the functions that the manual lists."
    )
