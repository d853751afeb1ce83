"""The names that a problem declares, and the expressions and keys that refer to them."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import sympy as sp

from uclf_checker.errors import InputError
from uclf_model.reading.expressions import Guard, parse
from uclf_model.reading.limits import MAX_NAMES, within
from uclf_model.reading.numbers import require_moderate, sign
from uclf_model.reading.slips import Undeclared
from uclf_model.reading.spelling import folded, is_name, nearest, quoted
from uclf_model.reading.tables.places import at
from uclf_model.symbols import TIME, Range, declared

T = TypeVar("T")

ROLES = {
    "dynamics": "a state",
    "inputs": "an input",
    "parameters": "a parameter",
    "constants": "a constant",
}


class Names:
    """Each declared name has one role, which is named after the table that declares it."""

    def __init__(self, table: Mapping[str, Any]) -> None:
        self.table = table
        self.roles: dict[str, str] = {}
        self.constants: dict[str, sp.Expr] = {}
        for role in ROLES:
            with at(role):
                within(len(table.get(role, ())), MAX_NAMES[role], "the number of entries")
            for name in table.get(role, ()):
                with at(role, name, label=False):
                    self._declare(name, role)
        for name, text in table.get("constants", {}).items():
            with at("constants", name):
                self.constants[name] = self.number(text)

    def symbols(self, role: str) -> tuple[sp.Symbol, ...]:
        return tuple(map(declared, self.table.get(role, ())))

    def expression(self, text: object, *roles: str, guards: list[Guard] | None = None) -> sp.Expr:
        """An expression in the constants and the names of `roles`, one of which may be "time"."""
        scope = {"t": TIME} if "time" in roles and "t" not in self.roles else {}
        scope |= self.constants | {s.name: s for role in roles for s in self.symbols(role)}
        # A declared name that may not appear here must not pass for the built-in one.
        barred = {name: declared(name) for name in self.roles if name not in scope}
        found: list[Guard] = []
        try:
            value = parse(str(text), barred | scope, found)
        except Undeclared as error:
            if error.name == "t":
                raise InputError("this may not depend on the time `t`. Leave it out.") from None
            raise
        used = value.free_symbols.union(*(guard.argument.free_symbols for guard in found))
        for name in sorted(symbol.name for symbol in used if symbol.name in barred):
            if self.roles[name] == "constants":
                raise InputError(f"`{name}` is used before it is defined. Move it further up.")
            raise InputError(
                f"`{name}` is {ROLES[self.roles[name]]}, and this may not depend on one. "
                "Use a number or a constant."
            )
        require_moderate(value)
        if guards is not None:
            guards += found
        return value

    def number(self, text: object) -> sp.Expr:
        return self.expression(text)

    def interval(self, ends: list[Any]) -> Range:
        low, high = map(self.number, ends)
        if sign(high - low) == -1:
            raise InputError(
                f"the interval is reversed. Put the low end first: [{ends[1]}, {ends[0]}]."
            )
        if sign(high - low) != 1:
            raise InputError(
                "the interval is a single point. Widen it; a known number belongs in [constants]."
            )
        return low, high

    def entries(self, place: tuple[str, ...], role: str, read: Callable[[Any], T]) -> dict[str, T]:
        """The table at `place`, whose keys are names of `role`, in the declared order."""
        table, result = self.table, {}
        for key in place:
            table = table.get(key, {})
        for key, value in table.items():
            with at(*place, key):
                name = self._meant_by(key, role)
                if name in result:
                    raise InputError(f"`{name}` is given twice, in two spellings. Keep one.")
                result[name] = read(value)
        return {name: result[name] for name in self.roles if name in result}

    def _meant_by(self, key: str, role: str) -> str:
        names = list(self.table.get(role, ()))
        if key in names:
            return key
        alike = [name for name in self.roles if folded(name).lower() == folded(key).lower()]
        if len(alike) == 1 and alike[0] in names:
            return alike[0]
        mend = f"The nearest is `{nearest(key, names, 0)}`." if names else "The problem has none."
        raise InputError(f"{quoted(key)} is not {ROLES[role]}. {mend}")

    def _declare(self, name: str, role: str) -> None:
        if not is_name(name) or len(name) > 60:
            raise InputError(
                f"{quoted(name)} cannot name {ROLES[role]}. A name is a letter and then up to 59 "
                "letters, digits and underscores."
            )
        for other, first in self.roles.items():
            if other == name or (not (other + name).isascii() and folded(other) == folded(name)):
                raise InputError(
                    f"`{name}` is declared twice, as {ROLES[first]} and as {ROLES[role]}. "
                    "Rename one."
                )
        self.roles[name] = role
