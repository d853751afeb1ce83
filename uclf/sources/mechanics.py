"""Equations of motion from `sympy.physics.mechanics`, kept as M·du/dt = forcing."""

from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.physics import mechanics

from uclf.sources.tables import Tables, declared_in, joined, unused, with_plain_names
from uclf_checker.errors import InputError

# Longer entries are left as they are, since simplifying has no bound on its time.
MAX_SIMPLIFIED = 300


def from_mechanics(source: Any, tables: Tables) -> Tables:
    """The states are the coordinates and then the speeds. Other signals of time are inputs."""
    method = _formed(source)
    q, u = list(method.q), list(method.u)
    is_kane = isinstance(method, mechanics.KanesMethod)
    rates = [method.kindiffdict()[x.diff()] for x in q] if is_kane else u
    parts = sp.Tuple(*map(sp.ImmutableMatrix, (rates, method.mass_matrix, method.forcing)))
    if is_kane:
        parts = parts.xreplace(method.kindiffdict())
    for rate in sorted(parts.atoms(sp.Derivative) - set(u), key=str):
        raise InputError(
            f"the equations hold `{rate}`, which is not a state. Give that rate a symbol of its "
            "own, or make what it differentiates a coordinate."
        )
    signals = sorted(parts.atoms(AppliedUndef) - {*q, *u}, key=str)
    for function in (f for f in signals if not with_plain_names(f).is_Symbol):
        raise InputError(f"the equations hold `{function}`, which has no formula. Write it out.")
    coordinates, speeds, inputs = (list(map(str, with_plain_names(z))) for z in (q, u, signals))
    rates, M, forcing = (part.applyfunc(_simplified) for part in with_plain_names(parts))
    taken = {
        *declared_in(tables),
        *coordinates,
        *speeds,
        *map(str, M.free_symbols | forcing.free_symbols),
    }
    names = unused("mass_matrix", taken), unused("forcing", taken)
    dynamics = dict(zip(coordinates, rates, strict=True))
    dynamics[", ".join(speeds)] = "solve({}, {})".format(*names)
    return joined(tables, inputs, dict(zip(names, (M, forcing), strict=True)), dynamics)


def _formed(source: Any) -> Any:
    """The method, with its equations formed and free of constraints."""
    if isinstance(source, mechanics.System):
        _require_free(len(source.holonomic_constraints) + len(source.nonholonomic_constraints))
        if source.eom_method is None:
            source.form_eoms()
        return _formed(source.eom_method)
    if isinstance(source, mechanics.LagrangesMethod):
        _require_free(len(source.coneqs))
        if source.eom is None:
            source.form_lagranges_equations()
        return source
    if not isinstance(source, mechanics.KanesMethod):
        raise InputError(
            f"a {type(source).__name__} holds no equations of motion. Give a LagrangesMethod, a "
            "KanesMethod or a System."
        )
    # KanesMethod has no public view of its constraints.
    _require_free(len(source._f_h) + len(source._f_nh))
    try:
        source.kindiffdict()
        _ = source.mass_matrix
    except (AttributeError, ValueError):
        raise InputError(
            "this KanesMethod has no equations yet. Give it `kd_eqs`, and call its "
            "`kanes_equations(bodies, loads)` first."
        ) from None
    return source


def _require_free(constraints: int) -> None:
    if constraints:
        raise InputError(
            "the system has constraints, so its coordinates and speeds are not independent "
            "states. Derive it again in independent coordinates, with no constraints."
        )


def _simplified(entry: sp.Expr) -> sp.Expr:
    """Derived equations hold terms such as sin² + cos², which only widen every bound."""
    exact = entry.xreplace({x: sp.Rational(repr(float(x))) for x in entry.atoms(sp.Float)})
    if sp.count_ops(exact) > MAX_SIMPLIFIED:
        return exact
    return min(exact, sp.trigsimp(sp.expand(exact)), key=sp.count_ops)
