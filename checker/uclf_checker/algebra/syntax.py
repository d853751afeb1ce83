"""The expression parser. It builds the graph node by node, so no text is ever run as code.

sum      product (+|- product)*
product  signed (*|/ signed)*
signed   (+|-)* atom [^ (+|-)* atom]
atom     number | name | function ( sum, … ) | ( sum ) | [ sum, … ] | [ [ sum, … ], … ]

`@sin`, `@pi` and `@t` are the built-ins even where a problem declares those names.
"""

import re
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from functools import partial, reduce
from typing import TypeVar

from flint import fmpq

from uclf_checker.algebra import arithmetic
from uclf_checker.algebra.arithmetic import MAX_DIGITS, Value, entries, limit, matrix, shape
from uclf_checker.algebra.bounds import sign_on
from uclf_checker.algebra.expression import ONE, PI, SMOOTH, TIME, Expr, call, number, root, symbol
from uclf_checker.algebra.guards import Condition, Guard, is_met
from uclf_checker.algebra.tables import interpolated
from uclf_checker.errors import InputError

T = TypeVar("T")

NAME = r"[^\W\d][\w\u0300-\u036f]*"
DECIMAL = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
TOKEN = re.compile(rf"{DECIMAL}|@?{NAME}|\*\*|\S")
MAX_LENGTH, MAX_INDEX = 1_000_000, 1000
# The least and the greatest number of arguments.
FUNCTIONS = dict.fromkeys((*SMOOTH, "acos", "sinh", "cosh", "sqrt", "abs", "sign"), (1, 1))
FUNCTIONS |= {"min": (2, 64), "max": (2, 64), "atan2": (2, 2), "norm": (1, 64), "sat": (2, 2)}
FUNCTIONS |= {"clip": (3, 3), "solve": (2, 2), "interp": (3, 5)}


class Unexpected(InputError):
    """`token` cannot stand between `before` and `after` in `text`. At the end, it is empty."""

    text: str
    before: str
    token: str
    after: str


class Invertible(Guard):
    """The guard of a `solve`, whose argument is the matrix's determinant."""


def quoted(value: object, most: int = 70) -> str:
    """A user's text for a message: short, on one line, and with no terminal controls."""
    text = "".join(c if c.isprintable() else " " for c in str(value)[: most + 1])
    return f"`{text if len(text) <= most else text[:most] + '…'}`"


def decimal(text: str) -> fmpq:
    """The rational that a decimal spells: 0.1 is 1/10."""
    limit(len(text), MAX_DIGITS, "the number of digits")
    mantissa, _, power = text.lower().partition("e")
    limit(abs(int(power or 0)), MAX_DIGITS, f"the power of ten in {quoted(text)}")
    whole, _, fraction = mantissa.partition(".")
    return int(whole + fraction) * fmpq(10) ** (int(power or 0) - len(fraction))


def parse(text: str, scope: Mapping[str, Value], guards: list[Guard] | None = None) -> Expr:
    """The scalar that `text` spells in the names of `scope`. Its guards are added to `guards`."""
    parser = Parser(text, scope, [] if guards is None else guards)
    return parser.steps.writable(scalar(parser.whole(), text))


def scalar(value: Value, text: object) -> Expr:
    if not isinstance(value, Expr):
        raise InputError(f"{quoted(text)} has {shape(value)} where a scalar belongs.")
    return value


class Parser:
    """Parsers that share `steps` count the size of one's result in another's."""

    def __init__(
        self,
        text: str,
        scope: Mapping[str, Value],
        guards: list[Guard],
        steps: arithmetic.Arithmetic | None = None,
    ) -> None:
        limit(len(text), MAX_LENGTH, "the length of an expression")
        self.text, self.scope, self.guards = text, scope, guards
        self.steps = steps or arithmetic.Arithmetic()
        self.tokens = list(TOKEN.finditer(text))
        self.position = self.depth = 0

    def whole(self) -> Value:
        value = self.sum()
        self.expect("")
        return value

    def sum(self) -> Value:
        self.depth += 1
        limit(self.depth, arithmetic.MAX_DEPTH, "the nesting of brackets")
        terms = [self.product()]
        while self.peek() in ("+", "-"):
            terms.append(self.product())
        self.depth -= 1
        return self.steps.add(terms) if terms[1:] else terms[0]

    def product(self) -> Value:
        sign, start = self.signs(), self.position
        factors = [sign, self.power()]
        while self.peek() in ("*", "/"):
            divides = self.take() == "/"
            factors += [self.signs(), self.power()]
            if divides:
                below = self.steps.writable(scalar(factors.pop(), self.since(start)))
                factors.append(self.guard(start, below, "nonzero") ** -1)
        return self.steps.multiply(factors)

    def signs(self) -> Expr:
        sign = 1
        while self.peek() in ("+", "-"):
            sign = sign if self.take() == "+" else -sign
        return ONE if sign > 0 else -ONE

    def power(self) -> Value:
        start, value = self.position, self.atom()
        if self.peek() not in ("^", "**"):
            return value
        self.take()
        exponent = self.signs() * scalar(self.atom(), self.since(start))
        base, k = scalar(value, self.since(start)), self.steps.writable(exponent).value
        if exponent.op != "number" or k.q > MAX_INDEX:
            self.steps.writable(base)
            return call("exp", exponent * call("log", self.guard(start, base, "positive")))
        if k.q > 1:
            self.guard(start, base, "nonnegative" if k > 0 else "positive")
        elif k < 0:
            self.guard(start, base, "nonzero")
        return self.steps.power(base, k)

    def atom(self) -> Value:
        start, token = self.position, self.peek()
        name = token.removeprefix("@")
        built_in = {"pi": PI, "t": symbol(TIME)}.get(name)
        if (known := self.scope.get(token, built_in)) is not None:
            self.take()
            return known
        if re.fullmatch(DECIMAL, token):
            return number(decimal(self.take()))
        if name in FUNCTIONS and self.peek(1) == "(":
            self.take()
            with self.steps.as_graph() if name == "solve" else nullcontext():
                values = self.listed("(", self.sum, ")")
            return self.applied(start, name, values)
        if token == "[" and self.peek(1) == "[":
            return matrix(self.listed("[", self.row, "]"))
        if token == "[":
            return matrix([[entry] for entry in self.row()])
        self.expect("(")
        value = self.sum()
        self.expect(")")
        return value

    def row(self) -> list[Expr]:
        start = self.position
        return [scalar(value, self.since(start)) for value in self.listed("[", self.sum, "]")]

    def listed(self, opening: str, read: Callable[[], T], closing: str) -> list[T]:
        self.expect(opening)
        found = [read()]
        while self.peek() == ",":
            self.take()
            found.append(read())
        self.expect(closing)
        return found

    def applied(self, start: int, function: str, values: list[Value]) -> Value:
        term, (least, most) = self.since(start), FUNCTIONS[function]
        if not least <= len(values) <= most:
            count = f"{least} to {most}" if most > least else least
            raise InputError(
                f"{quoted(term)}: `{function}` takes {count} argument{'s' * (most > 1)}."
            )
        if function == "solve":
            solution, determinant = self.steps.solve(*values)
            self.guard(start, determinant, "nonzero", Invertible)
            return solution
        parts = [self.steps.writable(entry) for value in values for entry in entries(value)]
        if function == "interp":
            return interpolated(quoted(term), values, self.steps)
        if function == "norm":
            squares = self.steps.add([self.steps.power(part, fmpq(2)) for part in parts])
            return (
                root(self.steps.writable(scalar(squares, term)))
                if parts[1:]
                else call("abs", parts[0])
            )
        return _function(function, [scalar(v, term) for v in values], partial(self.guard, start))

    def guard(
        self, start: int, argument: Expr, condition: Condition, kind: type[Guard] = Guard
    ) -> Expr:
        """Guards are noted as typed, so that x/x keeps its pole."""
        guard = kind(self.since(start), argument, condition)
        if argument.variables:
            self.guards.append(guard)
        elif not is_met(guard, {}):
            need = f"a {condition} number where it has {quoted(argument)}"
            need = "a matrix that is not singular" if kind is Invertible else need
            raise InputError(f"{quoted(guard.term)} has no finite real value: it needs {need}.")
        return argument

    def peek(self, ahead: int = 0) -> str:
        index = self.position + ahead
        return self.tokens[index].group() if 0 <= index < len(self.tokens) else ""

    def take(self) -> str:
        self.position += 1
        return self.peek(-1)

    def since(self, start: int) -> str:
        return self.text[self.tokens[start].start() : self.tokens[self.position - 1].end()]

    def expect(self, token: str) -> None:
        if self.peek() != token:
            found = quoted(self.peek()) if self.peek() else "the end"
            error = Unexpected(f"{found} is unknown or out of place in {quoted(self.text)}.")
            error.text, error.before, error.token, error.after = (
                self.text,
                *map(self.peek, (-1, 0, 1)),
            )
            raise error
        self.position += 1


def _function(name: str, args: list[Expr], guard: Callable[[Expr, Condition], Expr]) -> Expr:
    a, b = args[0], args[-1]
    match name:
        case "min" | "max":
            return reduce(partial(call, name), args)
        case "sat" | "clip":
            low = -b if name == "sat" else args[1]
            if not (b - low).variables and sign_on(b - low) < 0:
                raise InputError(f"the low end of `{name}`, {quoted(low)}, is above its high end.")
            guard(b if name == "sat" else b - low, "nonnegative")
            return call("min", call("max", a, low), b)
        case "atan2" if not b.variables and sign_on(b) > 0:
            return call("atan", a / b)
        case "atan2":  # The half-angle form, which fails only where the angle jumps.
            return 2 * call("atan", a / guard(root(a**2 + b**2) + b, "positive"))
        case "sinh" | "cosh":
            return (call("exp", a) + (1 if name == "cosh" else -1) * call("exp", -a)) / 2
        case "asin" | "acos":
            guard(1 - a**2, "nonnegative")
            return call("asin", a) if name == "asin" else PI / 2 - call("asin", a)
        case "sqrt":
            return root(guard(a, "nonnegative"))
        case "log":
            guard(a, "positive")
        case "tan":
            guard(call("cos", a), "nonzero")
    return call(name, a)
