"""The expression parser. It builds sympy trees node by node, so no text is ever run as code.

sum      product (+|- product)*
product  signed (*|/ signed)*
signed   (+|-)* atom [^ (+|-)* atom]
atom     number | name | function ( sum ) | ( sum )
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import sympy as sp

from uclf_checker.errors import InputError
from uclf_model.reading import limits, slips
from uclf_model.reading.numbers import DECIMAL, decimal, sign
from uclf_model.reading.spelling import NAME, folded, plain, quoted

FUNCTIONS = {
    "sin": sp.sin,
    "cos": sp.cos,
    "tan": sp.tan,
    "tanh": sp.tanh,
    "atan": sp.atan,
    "exp": sp.exp,
    "log": sp.log,
    "sqrt": sp.sqrt,
    "abs": sp.Abs,
}
Condition = Literal["nonzero", "positive", "nonnegative"]

_TOKEN = re.compile(rf"{DECIMAL}|@?{NAME}|\*\*|\S")
_SIGNS = {"nonzero": (-1, 1), "positive": (1,), "nonnegative": (0, 1)}


@dataclass(frozen=True)
class Guard:
    """The typed `term` is defined only where `argument` meets `condition`.

    Guards are noted while parsing, because sympy turns x/x into 1 and forgets the pole.
    """

    term: str
    argument: sp.Expr
    condition: Condition


def parse(text: str, scope: Mapping[str, sp.Expr], guards: list[Guard] | None = None) -> sp.Expr:
    """Read `text`, whose names mean what `scope` says, and append its guards to `guards`."""
    limits.within(len(text), limits.MAX_PROBLEM_BYTES, "the length of an expression")
    return _Parser(plain(text), scope, [] if guards is None else guards).whole()


class _Parser:
    def __init__(self, text: str, scope: Mapping[str, sp.Expr], guards: list[Guard]) -> None:
        self.text, self.scope, self.guards = text, scope, guards
        self.tokens = list(_TOKEN.finditer(text))
        self.position = self.depth = 0

    def whole(self) -> sp.Expr:
        value = self.sum()
        if self.peek():
            raise self.misplaced()
        return value

    def sum(self) -> sp.Expr:
        terms = [self.product()]
        while self.peek() in ("+", "-"):
            terms.append(self.product())
        # Adding fractions multiplies their denominators, so that is measured first.
        common = 1
        for denominator in {term.q for term in terms if term.is_Rational}:
            common = sp.ilcm(common, denominator)
            limits.size_of(sp.Integer(common))
        return _measured(sp.Add(*terms))

    def product(self) -> sp.Expr:
        factors = [self.signs()]
        start = self.position
        factors.append(self.power())
        while self.peek() in ("*", "/"):
            divides, factor = self.take() == "/", self.signs() * self.power()
            if divides:
                self.guard(start, factor, "nonzero")
            factors.append(1 / factor if divides else factor)
        limits.size_of_product(factors)
        return _measured(sp.Mul(*factors))

    def signs(self) -> sp.Expr:
        value = sp.S.One
        while self.peek() in ("+", "-"):
            value = value if self.take() == "+" else -value
        return value

    def power(self) -> sp.Expr:
        start, base = self.position, self.atom()
        if self.peek() not in ("^", "**"):
            return base
        self.take()
        exponent = self.signs() * self.atom()
        if self.peek() in ("^", "**"):
            raise InputError(
                f"{quoted(self.text)} has a power of a power, which programs read in different "
                "ways. Write (a^b)^c or a^(b^c)."
            )
        if exponent.is_number:
            what = f"the exponent in {quoted(self.since(start))}"
            limits.within(abs(exponent.evalf()), limits.MAX_EXPONENT, what)
        if not exponent.is_Rational:
            self.guard(start, base, "positive")
            return self.applied(start, "exp", exponent * sp.log(base))
        if not exponent.is_Integer:
            self.guard(start, base, "nonnegative" if exponent > 0 else "positive")
        elif exponent < 0:
            self.guard(start, base, "nonzero")
        limits.size_of_power(base, exponent)
        return self.real(start, base**exponent)

    def atom(self) -> sp.Expr:
        start, token = self.position, self.peek()
        if token == "(":
            return self.bracketed()
        if not re.fullmatch(f"{DECIMAL}|@?{NAME}", token):
            raise self.misplaced()
        self.take()
        if token[0] in ".0123456789":
            return decimal(token)
        if token in self.scope:
            return self.scope[token]
        if twins := [name for name in self.scope if folded(name) == folded(token)]:
            return self.scope[twins[0]]
        if token in ("pi", "π"):
            return sp.pi
        # `@sin` is the function even where a user has declared the name `sin`.
        function = token.removeprefix("@")
        if function in FUNCTIONS and self.peek() == "(":
            return self.applied(start, function, self.bracketed())
        if function in FUNCTIONS:
            raise InputError(f"`{token}` needs brackets right after it, as in `{token}(x)^2`.")
        if self.peek() == "(" and len(token) > 1:
            raise slips.unknown_function(token, FUNCTIONS)
        raise slips.undeclared(token, self.scope)

    def bracketed(self) -> sp.Expr:
        self.take()
        self.depth += 1
        limits.within(self.depth, limits.MAX_NESTING, "the nesting of brackets")
        value = self.sum()
        if not self.peek():
            raise InputError(f"a `(` is never closed in {quoted(self.text)}. Add its `)`.")
        if self.peek() != ")":
            raise self.misplaced()
        self.take()
        self.depth -= 1
        return value

    def applied(self, start: int, function: str, argument: sp.Expr) -> sp.Expr:
        limits.require_applicable(function, argument)
        if function == "tan":
            self.guard(start, sp.cos(argument), "nonzero")
        elif function in ("log", "sqrt"):
            self.guard(start, argument, "positive" if function == "log" else "nonnegative")
        # sympy rewrites tan(x + pi/2) as a cotangent, which no later stage knows.
        value = FUNCTIONS[function](argument).replace(sp.cot, lambda a: sp.cos(a) / sp.sin(a))
        return self.real(start, value)

    def real(self, start: int, value: sp.Expr) -> sp.Expr:
        if value.has(sp.nan, sp.zoo, sp.oo, -sp.oo, sp.I):
            raise InputError(f"{quoted(self.since(start))} has no finite real value. Correct it.")
        if any(call.func not in FUNCTIONS.values() for call in value.atoms(sp.Function)):
            raise InputError(f"{quoted(self.since(start))} may not be real. Write it more simply.")
        return _measured(value)

    def guard(self, start: int, argument: sp.Expr, condition: Condition) -> None:
        if argument.is_number and sign(argument) not in _SIGNS[condition]:
            raise InputError(
                f"{quoted(self.since(start))} has no finite real value: it needs a {condition} "
                f"number where it has {quoted(argument)}. Correct it."
            )
        if not argument.is_Rational:
            self.guards.append(Guard(self.since(start), argument, condition))

    def peek(self, ahead: int = 0) -> str:
        index = self.position + ahead
        return self.tokens[index].group() if 0 <= index < len(self.tokens) else ""

    def take(self) -> str:
        self.position += 1
        return self.peek(-1)

    def since(self, start: int) -> str:
        return self.text[self.tokens[start].start() : self.tokens[self.position - 1].end()]

    def misplaced(self) -> InputError:
        return slips.misplaced(self.peek(-1), self.peek(), self.peek(1), self.text)


def _measured(value: sp.Expr) -> sp.Expr:
    limits.size_of(value)
    return value
