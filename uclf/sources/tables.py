"""What the sources share: plain names, and the user's tables joined to the derived ones."""

from collections.abc import Iterable, Mapping
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from uclf_checker.errors import InputError
from uclf_checker.problem import ROLES
from uclf_model.reading.tables.layout import canonical
from uclf_model.reading.tables.names import roles_of

Tables = dict[str, Any]


def with_plain_names(value: Any) -> Any:
    """The tables with the symbol q for each function of time q(t), and q_dot for its rate."""
    if isinstance(value, Mapping):
        return {with_plain_names(key): with_plain_names(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return tuple(map(with_plain_names, value))
    if not isinstance(value, sp.Basic | sp.MatrixBase):
        return value
    names = {f: sp.Symbol(f.name) for f in value.atoms(AppliedUndef) if _is_signal(f)}
    for rate in value.atoms(sp.Derivative):
        if rate.expr in names:
            names[rate] = sp.Symbol(f"{rate.expr.name}_{'d' * rate.derivative_count}ot")
    return value.xreplace(names) if names else value


def _is_signal(function: sp.Expr) -> bool:
    return [str(argument) for argument in function.args] == ["t"]


def declared_in(tables: Tables) -> dict[str, str]:
    """The user's own names, each with the table that declares it."""
    return roles_of(canonical(tables))


def unused(name: str, taken: Iterable[str]) -> str:
    return unused(f"{name}_", taken) if name in (taken := set(taken)) else name


def joined(
    tables: Tables, inputs: Iterable[str], definitions: Tables, dynamics: Mapping[str, Any]
) -> Tables:
    """The user's `dynamics` add states. A signal that the user declares is not an input."""
    own = declared_in(tables)
    for state in (x for key in dynamics for x in key.split(", ") if own.get(x) == "dynamics"):
        raise InputError(
            f"the source already has an equation for `{state}`. Use `dynamics` only for new states."
        )
    return {
        "inputs": [name for name in inputs if name not in own],
        **{key: value for key, value in tables.items() if key in ("name", "source", *ROLES)},
        "definitions": {**tables.get("definitions", {}), **definitions},
        "dynamics": {**dynamics, **tables.get("dynamics", {})},
        **{key: value for key, value in tables.items() if key not in ROLES},
    }
