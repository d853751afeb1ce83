"""The claims that make V an unmatched control Lyapunov function (Lopez and Slotine, Definition 1).

For every parameter, set point and disturbance, on the part of {V ≤ level} inside the region:
V ≥ floor(z), dV/dτ ≤ −Q under the feedback, and the inputs and constraints hold. On the region's
faces V > level, so no trajectory leaves that set. With an ultimate level ℓ, V need fall only
where V ≥ ℓ, and the state ends in {V ≤ ℓ}.
"""

from collections.abc import Sequence

from flint import fmpq

from uclf_checker.algebra.expression import KINKS, ZERO
from uclf_checker.algebra.guards import first_unproved, guards_of
from uclf_checker.algebra.identity import is_zero
from uclf_checker.algebra.polynomial import Poly, at_zero, moved, substitute, variable, variables_of
from uclf_checker.design import Formula, Loop, Lyapunov, Ultimate
from uclf_checker.errors import require
from uclf_checker.frames.rows import ExactRows, Rows
from uclf_checker.frames.validity import require_variables
from uclf_checker.proofs.squares import Claim, Domain
from uclf_checker.theorems.loop import transient
from uclf_checker.theorems.specification import running_cost, starts_claim

# V exceeds the level on the faces by this factor, so the certified set never touches them.
CLEARANCE = 1 + fmpq(1, 2**20)
# A branch's switch is at least this, so the state never touches a jump.
STRICTLY = fmpq(1, 2**60)
# The share of Q that is left to a loop with a level of its own.
LOOP_SHARE = fmpq(1, 16)


def lyapunov_claims(
    rows: Rows,
    function: Lyapunov,
    level: fmpq | None,
    loop: Loop | None = None,
    ultimate: Ultimate | None = None,
) -> dict[str, Claim]:
    _check_form(rows, function)
    system, V = rows.system, rows.lifted(function.V)
    feedback = [rows.lifted(k) for k in function.feedback]
    z = {e: moved(z, rows.ring) for e, z in zip(system.states, function.coordinates, strict=True)}
    floor, dissipation = (
        rows.lifted(substitute(moved(part, rows.ring), z))
        for part in (function.floor, function.dissipation)
    )

    def below(top: fmpq | None) -> Domain:
        return system.domain | rows.region | ({} if top is None else {"level": top - V})

    def falling(excess: Poly, top: fmpq | None) -> Claim:
        domain = Domain(system.domain.box + rows.g, below(top).hypotheses)
        domain |= {"outside": V - ultimate.level} if ultimate else {}
        return Claim(excess, domain | system.bounds_in(excess, feedback))

    fall, Q = -system.derivative(V, feedback), 2 * function.decay * V + dissipation
    claims = {"positive": Claim(V - floor, below(level)), "decrease": falling(fall - Q, level)}
    if loop is not None:
        fall = fall - transient(rows, V, feedback, loop)
        if loop.level is None:
            claims["decrease"] = falling(fall - Q, level)
        else:
            claims["loop"] = falling(fall - LOOP_SHARE * Q, loop.level)
        if loop.cost_weight is not None:
            cost = loop.cost_weight * system.under(running_cost(rows), feedback)
            claims["cost"] = falling(fall - cost, loop.level or level)
        if loop.starts is not None and loop.start_level is not None:
            claims["starts"] = starts_claim(rows, V, loop)
    for name, room in input_rooms(rows).items():
        bounded = below(level) | system.bounds_in(room, feedback)
        claims[name] = Claim(system.under(room, feedback), bounded)
    if ultimate is not None:
        for e, (low, high), scale in zip(z, ultimate.box, rows.chart.frame.scale, strict=True):
            x, inside = rows.variable(e), below(ultimate.level)
            claims[f"lower ultimate {e}"] = Claim(x - low / scale, inside)
            claims[f"upper ultimate {e}"] = Claim(high / scale - x, inside)
    return claims if level is None else claims | face_claims(rows, V - CLEARANCE * level)


def input_rooms(rows: Rows) -> dict[str, Poly]:
    """The distance from each input to each of its limits, and the slack of each constraint."""
    chart, frame, rooms = rows.chart, rows.chart.frame, {}
    for u, v in zip(chart.plant.inputs, chart.v, strict=True):
        if u in frame.limits:
            rooms[f"lower limit {v}"] = rows[f"input {v}"] - frame.limits[u][0]
            rooms[f"upper limit {v}"] = frame.limits[u][1] - rows[f"input {v}"]
        if v in frame.confined:
            rooms[f"lower unit limit {v}"] = 1 + rows.variable(v)
            rooms[f"upper unit limit {v}"] = 1 - rows.variable(v)
    for i in range(1, len(chart.plant.constraints) + 1):
        rooms[f"limit of constraint {i}"] = rows[f"constraint {i}"] - STRICTLY
    return rooms


def face_claims(rows: Rows, excess: Poly) -> dict[str, Claim]:
    """`excess` is nonnegative on each face of the region."""
    chart, frame, claims = rows.chart, rows.chart.frame, {}
    assert frame.region is not None and chart.inner is not None
    for k, e in enumerate(chart.e):
        rest = ZERO if frame.tracking else chart.scaled(frame.equilibrium[k])
        for side, name in enumerate((f"lower face {e}", f"upper face {e}")):
            face = rows.exactly((frame.region[k][side] - rest) / frame.scale[k])
            if face is None or (frame.narrow and frame.rests[k][0] < frame.rests[k][1]):
                # Wherever the face is, it lies beyond the inner box.
                beyond = (rows.variable(e) - chart.inner[k][side]) * (1 if side else -1)
                claims[name] = Claim(excess, rows.system.domain | rows.region | {"beyond": beyond})
            else:
                others = {key: h for key, h in rows.region.items() if key != f"region {e}"}
                on_face = rows.substituted(excess, {e: face})
                claims[name] = Claim(on_face, rows.system.domain | others)
    return claims


def _check_form(rows: Rows, function: Lyapunov) -> None:
    chart, states, V = rows.chart, rows.system.states, function.V
    fits = len(function.feedback) == len(chart.v) and len(function.coordinates) == len(states)
    require(fits, "the controller or the coordinates do not fit the plant")
    require_variables("V", [V], chart.e + chart.p + chart.s + tuple(rows.system.slopes))
    require_variables("the controller", function.feedback, chart.e + chart.known)
    require_variables("a coordinate", function.coordinates, chart.e + chart.known)
    if isinstance(function, Formula):
        assert isinstance(rows, ExactRows)
        jumps = V.holds(*KINKS) or any(k.holds("sign") for k in function.feedback)
        guards = guards_of(V, *map(V.derivative, sorted(V.variables)), *function.feedback)
        smooth = not jumps and first_unproved(guards, rows.sides) is None
        require(smooth, "V is not shown to be smooth, or the controller continuous")
        centred = is_zero(V.substitute(dict.fromkeys(states, 0)), rows.sides)
    else:
        centred = at_zero(V, states).is_zero()
    require(centred, "V is not 0 at the equilibrium")
    require(function.decay >= 0, "the decay rate is negative")
    definite = _squared_states(function.floor, states) == set(states)
    require(definite, "V is not shown to be positive definite")
    coordinates = [moved(z, rows.ring) for z in function.coordinates]
    require(_is_triangular(coordinates, states), "the coordinates are not a triangular map")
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
