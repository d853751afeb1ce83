"""The expression parser. It builds sympy trees node by node, so no text is ever run as code."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import sympy as sp

from uclf_model.errors import InputError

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
MAX_EXPONENT = 64
_TOKEN = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?|@?[^\W\d]\w*|\*\*|\S")


@dataclass(frozen=True)
class Guard:
    """The typed `term` is defined only where `argument` meets `condition`.

    Guards are noted while parsing, because sympy turns x/x into 1 and forgets the pole.
    """

    term: str
    argument: sp.Expr
    condition: Literal["nonzero", "positive", "nonnegative"]


def parse(text: str, scope: Mapping[str, sp.Expr], guards: list[Guard] | None = None) -> sp.Expr:
    """Read `text`, whose names mean what `scope` says, and append its guards to `guards`."""
    return _Parser(text, scope, [] if guards is None else guards).whole()


class _Parser:
    def __init__(self, text: str, scope: Mapping[str, sp.Expr], guards: list[Guard]) -> None:
        self.text, self.scope, self.guards = text, scope, guards
        self.tokens = list(_TOKEN.finditer(text))
        self.position = 0

    def whole(self) -> sp.Expr:
        value = self.sum()
        if self.peek():
            raise InputError(f"expected an operator before `{self.peek()}` in `{self.text}`")
        if value.has(sp.nan, sp.zoo, sp.oo, -sp.oo, sp.I):
            raise InputError(f"`{self.text}` has no finite real value")
        return value

    def peek(self) -> str:
        return self.tokens[self.position].group() if self.position < len(self.tokens) else ""

    def take(self) -> str:
        token = self.peek()
        self.position += 1
        return token

    def guard(
        self, start: int, argument: sp.Expr, condition: Literal["nonzero", "positive", "nonnegative"]
    ) -> None:
        if not (argument.is_Rational and argument > 0):
            term = self.text[self.tokens[start].start() : self.tokens[self.position - 1].end()]
            self.guards.append(Guard(term, argument, condition))

    def sum(self) -> sp.Expr:
        terms = [self.product()]
        while self.peek() in ("+", "-"):
            terms.append(self.product() if self.take() == "+" else -self.product())
        return sp.Add(*terms)

    def product(self) -> sp.Expr:
        start, value = self.position, self.signed()
        while self.peek() in ("*", "/"):
            operator, factor = self.take(), self.signed()
            if operator == "/":
                self.guard(start, factor, "nonzero")
            value = value * factor if operator == "*" else value / factor
        return value

    def signed(self) -> sp.Expr:
        if self.peek() in ("+", "-"):
            return self.signed() if self.take() == "+" else -self.signed()
        return self.power()

    def power(self) -> sp.Expr:
        start, base = self.position, self.atom()
        if self.peek() not in ("^", "**"):
            return base
        self.take()
        exponent = self.signed()
        if not exponent.is_Rational:
            self.guard(start, base, "positive")
            return sp.exp(exponent * sp.log(base))
        if abs(exponent) > MAX_EXPONENT:
            raise InputError(f"the exponent {exponent} is above the limit of {MAX_EXPONENT}")
        if not exponent.is_Integer:
            self.guard(start, base, "nonnegative" if exponent > 0 else "positive")
        elif exponent < 0:
            self.guard(start, base, "nonzero")
        return base**exponent

    def atom(self) -> sp.Expr:
        start, token = self.position, self.take()
        if token == "(":
            value = self.sum()
            if self.take() != ")":
                raise InputError(f"a `(` is never closed in `{self.text}`")
            return value
        if token in self.scope:
            return self.scope[token]
        if token == "pi":
            return sp.pi
        if token in FUNCTIONS and self.peek() == "(":
            argument = self.atom()
            if token == "tan":
                self.guard(start, sp.cos(argument), "nonzero")
            elif token in ("log", "sqrt"):
                self.guard(start, argument, "positive" if token == "log" else "nonnegative")
            return FUNCTIONS[token](argument)
        if re.match(r"\.?\d", token):
            return sp.Rational(token)
        if token.isidentifier():
            raise InputError(
                f"`{token}` is not declared. Add it to [constants], [parameters] or inputs."
            )
        raise InputError(f"expected a number or a name, not `{token}`, in `{self.text}`")
