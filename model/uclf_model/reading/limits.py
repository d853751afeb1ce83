"""The stated limits on files, and on what sympy and floating point are asked to hold.

The limits on an expression's size are the checker's, in `uclf_checker.algebra.arithmetic`.
"""

import math

from flint import fmpq

from uclf_checker.algebra import arithmetic
from uclf_checker.algebra.bounds import enclose
from uclf_checker.algebra.expression import SMOOTH, Expr, add, nodes
from uclf_checker.errors import InputError

MAX_PROBLEM_BYTES = 1_000_000
MAX_CERTIFICATE_BYTES = 200_000_000
MAX_NESTING = 40
MAX_DEGREE, MAX_DIGITS = arithmetic.MAX_DEGREE, arithmetic.MAX_DIGITS
MAX_CONSTANT_DEPTH = 16
MAX_CONSTANT_OPERATIONS = 1000
MAX_MAGNITUDE = 100  # Powers of ten. The square of such a number still fits a double.
MAX_EXPONENTIAL = 700

within = arithmetic.limit


def require_tame(expression: Expr) -> None:
    """Refuse constants that sympy would take long to simplify or to evaluate."""
    roots: list[tuple[int, float]] = []
    for node in nodes(expression):
        if not node.variables:
            # sympy evaluates constants again and again, at a cost that doubles with each level.
            within(node.depth, MAX_CONSTANT_DEPTH, "the depth of an irrational constant")
            within(node.size, MAX_CONSTANT_OPERATIONS, "the length of an irrational constant")
        if node.op in SMOOTH:
            (argument,) = node.args
            terms = argument.args if argument.op == "+" else (argument,)
            most = MAX_EXPONENTIAL if node.op == "exp" else 10**MAX_MAGNITUDE
            constant = add(*(term for term in terms if not term.variables))
            within(_magnitude(constant), most, f"the argument of {node.op}")
        if node.op == "root":
            roots.append((node.value, _digits(node.args[0])))
        # sympy turns exp(k·log b) into b^k.
        for term in nodes(node) if node.op == "exp" else ():
            for log in (factor for factor in term.args if term.op == "*" and factor.op == "log"):
                k = _coefficient(term)
                within(abs(k), MAX_DEGREE, "the exponent")
                roots.append((int(k.q), _digits(log.args[0])))
    # To merge roots of numbers, sympy raises the radicands to their common index.
    roots = [(index, digits) for index, digits in roots if digits]
    common = min(math.lcm(*(index for index, _ in roots)), 10**9)
    if common * sum(digits for _, digits in roots) > 4 * MAX_DIGITS:
        raise InputError("this root of a number is too long to hold exactly. Give a decimal.")


def require_moderate(expression: Expr) -> None:
    """Refuse numbers that the floating-point stages could not carry."""
    for node in nodes(expression):
        if node.op == "number" or (node is expression and not node.variables):
            low, high = enclose(node) or (fmpq(0), fmpq(0))
            size = abs(high) if low * high > 0 else fmpq(1)
            if not fmpq(1, 10**MAX_MAGNITUDE) <= size <= 10**MAX_MAGNITUDE:
                power = math.floor(math.log10(int(size.p)) - math.log10(int(size.q)) + 1e-9)
                raise InputError(
                    f"a number of size 1e{power} is past the limits of 1e-{MAX_MAGNITUDE} to "
                    f"1e{MAX_MAGNITUDE}. Choose other units."
                )


def _magnitude(constant: Expr) -> fmpq:
    return max(map(abs, enclose(constant) or (fmpq(10) ** MAX_DIGITS,)))


def _coefficient(term: Expr) -> fmpq:
    first = term.args[0] if term.op == "*" else term
    return first.value if first.op == "number" else fmpq(1)


def _digits(term: Expr) -> float:
    c = _coefficient(term)
    return math.log10(int(max(abs(c.p), c.q)))
