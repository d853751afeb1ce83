"""The keys and shapes of a problem. The result is plain JSON data in one canonical spelling."""

import math
import numbers
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
import sympy as sp

from uclf_checker.errors import InputError
from uclf_checker.problem import at
from uclf_model.reading import limits
from uclf_model.reading.printing import unparse
from uclf_model.reading.spelling import nearest, quoted
from uclf_model.reading.tables.toml_text import key_form
from uclf_model.symbols import TIME, declared

Place = tuple[str, ...]
Shape = Callable[[Any, Place], Any]


def canonical(table: object, taken: Collection[str] = ()) -> dict[str, Any]:
    """Check the keys and shapes. Sympy expressions become text, among the names `taken`."""

    def expression(value: Any, place: Place) -> int | str:
        return _expression(value, taken)

    def interval(value: Any, place: Place) -> list[Any]:
        if not _is_list(value) or len(value) != 2:
            comma = _is_list(value) and len(value) in (3, 4)
            mend = " A decimal takes a point, not a comma." if comma else ""
            if place[0] == "parameters" and not _is_list(value):
                mend = " A known number belongs in [constants]."
            raise InputError(f"expected an interval [low, high], not {_shown(value)}.{mend}")
        return [expression(end, place) for end in value]

    def array(value: Any, place: Place, depth: int = 0) -> Any:
        """A scalar, a vector as a list, or a matrix as a list of rows."""
        if isinstance(value, sp.MatrixBase):
            value = list(value) if value.cols == 1 else value.tolist()
        if not _is_list(value):
            return expression(value, place)
        if depth > 1 or len({_is_list(entry) for entry in value}) > 1:
            raise InputError('expected a vector ["a", "b"], or a matrix [["a", "b"], ["c", "d"]].')
        listed = value.tolist() if isinstance(value, np.ndarray) else value
        return [array(entry, place, depth + 1) for entry in listed]

    def relations(value: Any, place: Place) -> list[str]:
        return [
            f"{expression(e.lhs, place)} {e.rel_op} {expression(e.rhs, place)}"
            if isinstance(e, sp.Rel)
            else _name(e, place)
            for e in (value if _is_list(value) else [value])
        ]

    def anything(value: Any, place: Place, depth: int = 0) -> Any:
        limits.within(depth, 4, "the nesting of lists and tables")
        if isinstance(value, Mapping):
            return {str(key): anything(entry, place, depth + 1) for key, entry in value.items()}
        if _is_list(value):
            return [anything(entry, place, depth + 1) for entry in value]
        return value if isinstance(value, bool) else expression(value, place)

    formulas, intervals = _each(expression), _each(interval)
    run = dict.fromkeys(("start", "truth", "estimate"), formulas) | {"duration": expression}
    synthesis: dict[str, Shape] = {
        "method": _text,
        "objective": _text,
        "workers": _whole,
        "global": _switch,
        "degree": _whole,
        "parameter_degree": _whole,
        "decay": expression,
        "solver": _text,
        "time_limit": expression,
        "effort": expression,
        "closed_loop": _switch,
        "V": expression,
    }
    specification: dict[str, Shape] = {
        "starts": intervals,
        "state_cost": formulas,
        "input_cost": formulas,
        "settling_time": expression,
        "sample_period": expression,
        "delay": expression,
        "peak_sensitivity": expression,
        "constraints": relations,
        "noise": formulas,
    }
    problem: dict[str, Shape] = {
        "name": _text,
        "source": _text,
        "inputs": _names,
        "constants": formulas,
        "parameters": intervals,
        "parameter_set": _keyed({"inequalities": relations}),
        "disturbances": intervals,
        "setpoints": intervals,
        "definitions": _each(array),
        "dynamics": _each(array),
        "equilibrium": formulas,
        "measurements": formulas,
        "region": intervals,
        "input_limits": intervals,
        "reference": formulas,
        "specification": _keyed(specification),
        "simulation": _keyed(run),
        "synthesis": _keyed(synthesis),
        "adaptation": _each(anything),
    }
    return dict(_keyed(problem)(table, ()))


def _keyed(shapes: Mapping[str, Shape]) -> Shape:
    """A table with known keys, which may be typed in any letter case."""
    known = {key_form(key): key for key in shapes}

    def read(value: Any, place: Place) -> dict[str, Any]:
        result = {}
        for typed, entry in _entries(value):
            with at(*place, typed, label=False):
                key = known.get(key_form(typed))
                if key is None:
                    inside = f" in [{place[0]}]" if place else ""
                    raise InputError(
                        f"unknown key {quoted(typed)}{inside}. The nearest known one is "
                        f"`{nearest(typed, shapes, 0)}`; the keys are {', '.join(shapes)}."
                    )
                if key in result:
                    raise InputError(f"`{key}` is given twice, in two spellings. Keep one.")
            with at(*place, key):
                result[key] = shapes[key](entry, (*place, key))
        return result

    return read


def _each(shape: Shape) -> Shape:
    """A table whose keys are the user's names."""

    def read(value: Any, place: Place) -> dict[str, Any]:
        result = {}
        for name, entry in _entries(value):
            with at(*place, name):
                if name == "inputs" and _is_list(entry) and place != ("definitions",):
                    raise InputError("this line belongs at the top, above the first [table].")
                if name in result:
                    raise InputError("two symbols have this name. Rename one.")
                result[name] = shape(entry, place)
        return result

    return read


def _entries(value: Any) -> list[tuple[str, Any]]:
    if not isinstance(value, Mapping):
        raise InputError(f"expected a table of `name = value` entries, not {_shown(value)}.")
    return [
        (", ".join(map(str, key)) if _is_list(key) else str(key), entry)
        for key, entry in value.items()
    ]


def _expression(value: Any, taken: Collection[str]) -> int | str:
    if isinstance(value, str):
        return value
    if isinstance(value, sp.Expr) and not value.is_Matrix:
        # A symbol counts by its name, even one that sympy cannot tell from our time.
        return unparse(value.xreplace({TIME: declared("t")}) if "t" in taken else value, taken)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"expected a number or an expression in quotes, not {_shown(value)}.")
    if isinstance(value, numbers.Rational):
        digits = math.log10(max(abs(int(value.numerator)), int(value.denominator)))
        limits.within(digits, limits.MAX_DIGITS, "the number of digits")
        return int(value.numerator) if value.denominator == 1 else str(value)
    if not math.isfinite(value):
        raise InputError(f"{value} is not a finite number. Give a finite one, or omit the entry.")
    return repr(float(value))


def _text(value: Any, place: Place) -> str:
    if not isinstance(value, str):
        raise InputError(f"expected text in quotes, not {_shown(value)}.")
    return value.encode(errors="replace").decode()


def _name(value: Any, place: Place) -> str:
    return _text(str(value) if isinstance(value, sp.Basic) else value, place)


def _names(value: Any, place: Place) -> list[str]:
    return [_name(entry, place) for entry in (value if _is_list(value) else [value])]


def _switch(value: Any, place: Place) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"expected true or false, without quotes, not {_shown(value)}.")
    return value


def _whole(value: Any, place: Place) -> int:
    if isinstance(value, bool) or not isinstance(value, int):
        raise InputError(f"expected a whole number, not {_shown(value)}.")
    return value


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | sp.MatrixBase) or (
        isinstance(value, np.ndarray) and value.ndim > 0
    )


def _shown(value: Any) -> str:
    if isinstance(value, Mapping):
        return "a table"
    return f"a list of {len(value)}" if _is_list(value) else quoted(value)
