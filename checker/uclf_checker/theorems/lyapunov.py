"""The claims that make a polynomial V a uclf."""

from collections.abc import Sequence

import sympy as sp
from flint import fmpq

from uclf_checker.algebra.polynomial import Poly, at_zero, moved, substitute, variable, variables_of
from uclf_checker.design import Loop, Lyapunov
from uclf_checker.errors import Rejected, require
from uclf_checker.frames.rows import Rows
from uclf_checker.frames.validity import require_variables
from uclf_checker.proofs.squares import Claim, Domain
from uclf_checker.theorems.loop import transient
from uclf_model.checker.bounds import enclose
from uclf_model.conversion import from_sympy, rational

# V exceeds the level on the faces by this factor, so the certified set never touches them.
CLEARANCE = 1 + fmpq(1, 2**20)


def lyapunov_claims(
    rows: Rows, function: Lyapunov, level: fmpq | None, loop: Loop | None = None
) -> dict[str, Claim]:
    """V ≥ floor, dV/dt ≤ −Q and the input limits on the certified set; V > level on the faces."""
    _check_form(rows, function)
    ring, system = rows.ring, rows.system
    V, feedback = moved(function.V, ring), [moved(k, ring) for k in function.feedback]
    z = {e: moved(z, ring) for e, z in zip(system.states, function.coordinates, strict=True)}
    inside = system.domain | rows.region | ({} if level is None else {"level": level - V})
    Q = 2 * function.decay * V + substitute(moved(function.dissipation, ring), z)
    decrease = -system.derivative(V, feedback) - Q
    adapting = Domain(inside.box + rows.g, inside.hypotheses)
    if loop is not None:
        decrease = decrease - transient(rows, V, feedback, loop)
    claims = {
        "positive": Claim(V - substitute(moved(function.floor, ring), z), inside),
        "decrease": Claim(decrease, adapting | system.bounds_in(decrease, feedback)),
    }
    for name, room in input_rooms(rows).items():
        bounded = inside | system.bounds_in(room, feedback)
        claims[name] = Claim(system.under(room, feedback), bounded)
    return claims if level is None else claims | face_claims(rows, V - CLEARANCE * level)


def input_rooms(rows: Rows) -> dict[str, Poly]:
    """The distance from each limited input to each of its limits."""
    chart, rooms = rows.chart, {}
    for u, v in zip(chart.plant.inputs, chart.v, strict=True):
        low, high = chart.problem.limits.get(u, (-sp.oo, sp.oo))
        if low != -sp.oo:
            rooms[f"lower limit {v}"] = rows[f"input {v}"] - _constant(low)[1]
        if high != sp.oo:
            rooms[f"upper limit {v}"] = _constant(high)[0] - rows[f"input {v}"]
    return rooms


def face_claims(rows: Rows, excess: Poly) -> dict[str, Claim]:
    """`excess` is nonnegative on each face of the region."""
    chart, frame, claims = rows.chart, rows.chart.frame, {}
    assert frame.region is not None and chart.inner is not None
    for k, e in enumerate(chart.e):
        for side, name in enumerate((f"lower face {e}", f"upper face {e}")):
            offset = rational(frame.region[k][side]) - chart.scaled(frame.equilibrium[k])
            face = from_sympy(offset / rational(frame.scale[k]), rows.ring)
            if face is None:
                # The face has no polynomial equation, but it lies beyond the inner box.
                beyond = (variable(rows.ring, e) - chart.inner[k][side]) * (1 if side else -1)
                claims[name] = Claim(excess, rows.system.domain | rows.region | {"beyond": beyond})
            else:
                others = {key: h for key, h in rows.region.items() if key != f"region {e}"}
                claims[name] = Claim(substitute(excess, {e: face}), rows.system.domain | others)
    return claims


def _constant(number: sp.Expr) -> tuple[fmpq, fmpq]:
    bounds = enclose(number, {})
    if bounds is None:
        raise Rejected(f"the limit {number} is not a finite number")
    return bounds


def _check_form(rows: Rows, function: Lyapunov) -> None:
    chart, states = rows.chart, rows.system.states
    fits = len(function.feedback) == len(chart.v) and len(function.coordinates) == len(states)
    require(fits, "the controller or the coordinates do not fit the plant")
    require_variables("V", [function.V], chart.e + chart.p + tuple(rows.system.slopes))
    require_variables("the controller", function.feedback, chart.e + chart.p + chart.w)
    require_variables("a coordinate", function.coordinates, chart.e + chart.p + chart.w)
    require(at_zero(function.V, states).is_zero(), "V is not 0 at the equilibrium")
    require(function.decay >= 0, "the decay rate is negative")
    coordinates = [moved(z, rows.ring) for z in function.coordinates]
    require(_is_triangular(coordinates, states), "the coordinates are not a triangular map")
    definite = _squared_states(function.floor, states) == set(states)
    require(definite, "V is not shown to be positive definite")
    dissipated = _squared_states(function.dissipation, states)
    definite = dissipated is not None and (function.decay > 0 or dissipated == set(states))
    require(definite, "Q is not shown to be positive definite")


def _squared_states(poly: Poly, states: Sequence[str]) -> set[str] | None:
    """The states in a sum of positive multiples of even powers of single states, if it is one."""
    for powers, coefficient in poly.terms():
        used = [power for power in powers if power]
        if coefficient < 0 or len(used) != 1 or used[0] % 2:
            return None
    return variables_of(poly) if variables_of(poly) <= set(states) else None


def _is_triangular(coordinates: Sequence[Poly], states: Sequence[str]) -> bool:
    """Whether, in some order, zₖ = eₖ + a polynomial in earlier states that is 0 at 0.

    Such a map has a polynomial inverse, so z is small or large exactly when e is.
    """
    if any(not at_zero(z, states).is_zero() for z in coordinates):
        return False
    needs = {
        e: variables_of(z - variable(z.context(), e)) & set(states)
        for e, z in zip(states, coordinates, strict=True)
    }
    while ready := [e for e, earlier in needs.items() if not earlier & needs.keys()]:
        for e in ready:
            del needs[e]
    return not needs
