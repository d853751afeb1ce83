"""dx/dt = Ax + Bu + `uncertain`, from a `StateSpace` of python-control or of scipy."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from uclf.sources.tables import Tables, declared_in, joined, unused
from uclf_checker.errors import InputError


def from_state_space(system: Any, tables: Tables) -> Tables:
    """A label such as `x[0]` becomes the name x0. C and D are not used: the state is measured."""
    if getattr(system, "dt", None):
        raise InputError(
            "the system is in discrete time, and uclf needs dx/dt. Give the continuous-time "
            "model, and its period as `sample_period` in `specification`."
        )
    if not (hasattr(system, "A") and hasattr(system, "B")):
        raise InputError(
            f"a {type(system).__name__} has no matrices A and B. Convert a transfer function "
            "with `control.ss`; write nonlinear equations out as `dynamics`."
        )
    A, B = np.asarray(system.A), np.asarray(system.B)
    if not A.size:
        raise InputError("the system has no states. Give one with dynamics.")
    states = _names(getattr(system, "state_labels", None), "x", len(A))
    inputs = _names(getattr(system, "input_labels", None), "u", B.shape[1])
    tables = dict(tables)
    uncertain = _by_state(tables.pop("uncertain", {}), states)
    taken = {*declared_in(tables), *states, *inputs}
    terms = [("A", A, states), ("B", B, inputs), ("uncertain", uncertain, ["1"])]
    used = {unused(name, taken): (value, times) for name, value, times in terms if times}
    rates = " + ".join(f"{name}*[{', '.join(times)}]" for name, (_, times) in used.items())
    definitions = {name: value for name, (value, _) in used.items()}
    return joined(tables, inputs, definitions, {", ".join(states): rates.removesuffix("*[1]")})


def _names(labels: list[str] | None, letter: str, count: int) -> list[str]:
    return [_name(label) for label in labels or (f"{letter}{i}" for i in range(count))]


def _name(label: object) -> str:
    return re.sub(r"\W", "_", re.sub(r"[\[\]]", "", str(label)))


def _by_state(uncertain: Any, states: list[str]) -> list[Any]:
    if not isinstance(uncertain, Mapping):
        raise InputError(
            f'`uncertain` takes a term by state, as in {{"{states[-1]}": "a*{states[0]}"}}.'
        )
    terms = {_name(state): term for state, term in uncertain.items()}
    for name in (name for name in terms if name not in states):
        raise InputError(f"uncertain: `{name}` is not a state. The states are {', '.join(states)}.")
    return [terms.get(state, 0) for state in states]
