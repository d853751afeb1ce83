"""The exact values in a stored proof, each checked for its size before anything is built on it."""

import json
import math
import re
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

from flint import fmpq, fmpq_mat, fmpz

from uclf_checker.algebra.arithmetic import MAX_DEGREE, MAX_DIGITS, Value, limit
from uclf_checker.algebra.expression import Expr, symbol
from uclf_checker.algebra.polynomial import Poly, ring_of
from uclf_checker.algebra.syntax import parse, quoted
from uclf_checker.errors import InputError
from uclf_checker.problem import read_statement
from uclf_checker.statement import Statement

Read = Callable[[Any], Any]

MEND = "The file is damaged; make it again with `uclf certify`."
MAX_STORED_DIGITS, MAX_STORED_TERMS, MAX_GRAM = 20_000, 1_000_000, 1000
TERMS = "the number of terms, once multiplied out,"
_RATIONAL = re.compile(r"-?[0-9]+(/0*[1-9][0-9]*)?")
_POWER = re.compile(r"([evpswdrgy][1-9][0-9]{0,3})(?:\^([1-9][0-9]{0,17}))?")


class Damaged(InputError):
    """A fault in the entry that the keys `place` lead to."""

    def __init__(self, cause: str, *place: str) -> None:
        self.cause, self.place = cause.rstrip("."), place
        super().__init__(f"at {quoted('.'.join(place), 200)}: {self.cause}. {MEND}")


def read_object(text: str) -> dict[str, Any]:
    """The JSON object in `text`, which names its format."""
    try:
        data = json.loads(text, object_pairs_hook=_without_repeats)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        if text.lstrip().startswith("{"):
            raise InputError(f"this is not complete JSON ({error}). {MEND}") from None
        data = None
    if not isinstance(data, dict) or not isinstance(data.get("format"), str):
        raise InputError("this is not a certificate. Give the file that `uclf certify` saved.")
    return data


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(data := dict(pairs)) < len(pairs):
        key = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise InputError(f"the key {quoted(key)} is given twice. {MEND}")
    return data


def opened(data: Mapping[str, Any], kind: str, version: int) -> tuple[Statement, dict[str, Any]]:
    """The stored problem, and the other fields."""
    fields = dict(data)
    if (found := fields.pop("format")) != kind:
        raise InputError(f"its format is {quoted(found)}. Give a file of the format `{kind}`.")
    if type(found := fields.pop("version", None)) is not int or found != version:
        raise InputError(
            f"its format has version {quoted(found)}, and this uclf reads up to version {version}. "
            "Upgrade uclf, or certify the problem again."
        )
    try:
        return read_statement(fields.pop("problem", {})), fields
    except InputError as error:
        raise InputError(f"its problem: {error}") from None


def entry(key: object, read: Read, value: Any) -> Any:
    try:
        return read(value)
    except Damaged as error:
        raise Damaged(error.cause, str(key)[:40], *error.place) from None
    except InputError as error:
        raise Damaged(str(error), str(key)[:40]) from None


def typed(kind: type, what: str) -> Read:
    def read(value: Any) -> Any:
        if type(value) is not kind:
            raise InputError(f"expected {what}")
        return value

    return read


flag, whole = typed(bool, "true or false"), typed(int, "a whole number")
_text, _list, _table = typed(str, "text in quotes"), typed(list, "a list"), typed(dict, "a table")


def record(build: Callable[..., Any], **fields: Read) -> Read:
    """A table with just these keys."""

    def read(value: Any) -> Any:
        for key in sorted(_table(value).keys() ^ fields.keys()):
            raise Damaged("field required" if key in fields else "no such field", key[:40])
        return build(**{key: entry(key, field, value[key]) for key, field in fields.items()})

    return read


def listed(read: Read, most: int = 10**6) -> Read:
    def entries(value: Any) -> tuple[Any, ...]:
        limit(len(_list(value)), most, "the number of entries")
        return tuple(entry(i, read, item) for i, item in enumerate(value))

    return entries


def named(read: Read) -> Read:
    return lambda value: {sentence(k): entry(k, read, item) for k, item in _table(value).items()}


def optional(read: Read) -> Read:
    return lambda value: None if value is None else read(value)


def sentence(value: Any) -> str:
    limit(len(_text(value)), 5000, "the length of a text")
    return quoted(value, 5000)[1:-1]


def expression(scope: Mapping[str, Value], variables: str = r"@[evpswdcq][0-9]+") -> Read:
    """Text in the names of `scope`, and in those of a proof's own that match `variables`."""

    def read(text: Any) -> Expr:
        own = {name: symbol(name) for name in re.findall(variables, _text(text))}
        return parse(text, {**scope, **own})

    return read


def exact(text: Any) -> fmpq:
    """A rational that simulations and exports can carry as a double."""
    (number,) = _numbers([text])
    limit(abs(number.p.bit_length() - number.q.bit_length()) * 0.3, 300, "its power of ten")
    limit(number.height_bits() * 0.3, MAX_DIGITS, "the number of digits")
    return number


def pair(value: Any) -> tuple[fmpq, fmpq]:
    if len(_list(value)) != 2:
        raise InputError("expected two numbers")
    return exact(value[0]), exact(value[1])


def _numbers(texts: list[Any]) -> list[fmpq]:
    """The entries of one polynomial or matrix, which FLINT puts over a common denominator."""
    for text in texts:
        if not (type(text) is str and _RATIONAL.fullmatch(text)):
            raise InputError(f'expected an exact number such as "-3/4", not {quoted(text)}')
        limit(len(text), MAX_STORED_DIGITS, "the number of digits")
    numbers, common = list(map(fmpq, texts)), fmpz(1)
    for denominator in {number.q for number in numbers}:
        common = common.lcm(denominator)
        limit(common.bit_length() * 0.3, MAX_STORED_DIGITS, "the number of digits")
    return numbers


def _monomial(text: str) -> dict[str, int]:
    powers: dict[str, int] = {}
    for factor in [] if text == "1" else text.split("*"):
        if not (found := _POWER.fullmatch(factor)) or found[1] in powers:
            raise InputError(f'expected a monomial such as "e1^2*p1", not {quoted(text)}')
        powers[found[1]] = int(found[2] or 1)
    limit(sum(powers.values()), MAX_DEGREE, "the degree")
    # Returning to the user's units shifts each p, s and w, which multiplies the monomial out.
    limit(math.prod(k + 1 for x, k in powers.items() if x[0] in "psw"), MAX_STORED_TERMS, TERMS)
    return powers


def polynomial(data: Any) -> Poly:
    limit(len(_table(data)), MAX_STORED_TERMS, "the number of terms")
    terms = list(map(_monomial, data))
    names = sorted({"e1"}.union(*terms))
    limit(len(names), MAX_DEGREE, "the number of variables")
    powers = [tuple(term.get(name, 0) for name in names) for term in terms]
    if len(set(powers)) < len(powers):
        raise InputError("a monomial is given twice")
    return ring_of(names).from_dict(dict(zip(powers, _numbers([*data.values()]), strict=True)))


def symmetric(rows: Any) -> fmpq_mat:
    if any(type(row) is not list or len(row) != i + 1 for i, row in enumerate(_list(rows))):
        raise InputError("expected the rows of a lower triangle")
    limit(len(rows), MAX_GRAM, "the size of a Gram matrix")
    lower, size = _numbers([item for row in rows for item in row]), range(len(rows))
    entries = [lower[math.comb(max(i, j) + 1, 2) + min(i, j)] for i in size for j in size]
    return fmpq_mat(len(size), len(size), entries)
