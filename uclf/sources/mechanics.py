"""Equations of motion from `sympy.physics.mechanics`, kept as M·du/dt = forcing."""

from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.physics import mechanics

from uclf.sources.tables import Tables, declared_in, joined, unused, with_plain_names
from uclf_checker.errors import InputError
from uclf_model.conversion import vanishes

# Longer entries are left as they are, since simplifying has no bound on its time.
MAX_SIMPLIFIED = 300


def from_mechanics(source: Any, tables: Tables) -> Tables:
    """The states are the coordinates and then the speeds. Other signals of time are inputs."""
    method = _formed(source)
    q, u = list(method.q), list(method.u)
    is_kane = isinstance(method, mechanics.KanesMethod)
    rates = [method.kindiffdict()[x.diff()] for x in q] if is_kane else u
    forcing = method.forcing + _potential_forces(method) if is_kane else method.forcing
    parts = sp.Tuple(*map(sp.ImmutableMatrix, (rates, method.mass_matrix, forcing)))
    if is_kane:
        parts = _without_auxiliaries(method, parts.xreplace(method.kindiffdict()), tables)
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


def _potential_forces(method: Any) -> sp.Matrix:
    """What the bodies' potential energy adds to the loads. Kane's equations leave it out."""
    energy = sp.Add(*(body.potential_energy for body in method.bodies))
    q, u, rates = method.q, method.u, method.kindiffdict()
    speeds = sp.Matrix([rates[x.diff()] for x in q]).jacobian(u)
    forces = -speeds.T * sp.Matrix([energy]).jacobian(q).T
    if not any(forces):
        return forces
    # Like its constraints, a KanesMethod's generalised loads have no public view.
    loads = method._fr.xreplace(rates)
    static = loads.xreplace(dict.fromkeys(loads.atoms(AppliedUndef) - set(q), 0))
    wanted, given = ([_terms(entry) for entry in column] for column in (forces, static))
    if not any(given):
        return forces
    if all(a <= b for a, b in zip(wanted, given, strict=True)):
        return 0 * forces
    raise InputError(
        "the bodies have a potential energy, which Kane's equations leave out, and the loads may "
        "hold some of its force already. Give each force once: as a load with `potential_energy` "
        "at 0, or else use a LagrangesMethod."
    )


def _terms(force: sp.Expr) -> set[sp.Expr]:
    return set(sp.Add.make_args(sp.expand(_simplified(with_plain_names(force)), trig=True))) - {0}


def _without_auxiliaries(method: Any, parts: sp.Tuple, tables: Tables) -> sp.Tuple:
    """Auxiliary speeds are 0, and the forces that they show do no work. Neither is an input."""
    if not (speeds := list(method._uaux)):
        return parts
    parts = parts.xreplace(dict.fromkeys([*speeds, *(x.diff() for x in speeds)], 0))
    signals = method.auxiliary_eqs.atoms(AppliedUndef) - {*method.q, *method.u, *speeds}
    slopes = {f: with_plain_names(parts[2].diff(f)) for f in signals}
    idle = {f for f, slope in slopes.items() if all(map(vanishes, slope))}
    doubtful = sorted({str(with_plain_names(f)) for f in signals - idle} - set(declared_in(tables)))
    if doubtful and len(idle) < len(speeds):
        raise InputError(
            f"the motion depends on {', '.join(doubtful)}, and so do the auxiliary equations. An "
            "auxiliary force is no input: solve `auxiliary_eqs` for it, and put that in the "
            "loads. Name any true input in `inputs`."
        )
    return parts.xreplace(dict.fromkeys(idle, 0))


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
