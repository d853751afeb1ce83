"""The plant as declared, written into a controller's program, with dry friction that sticks.

On a surface a(x) = 0, sign(a) may take any value in [−1, 1]. Where both sides push towards the
surface, Filippov's solution slides along it, and an integrator would chatter for ever. So there
the sign takes the value that gives da/dt = −k·a, if that is in [−1, 1]. Away from the surface
this is sign(a) itself, and on it the exact sliding motion, with no creep.
"""

from collections.abc import Mapping, Sequence

import sympy as sp

from uclf_control.operations import TINY, clip, dot, largest, where
from uclf_control.uclfs.base import Uclf, middles
from uclf_model.plant import Plant

# The k above, in units of the closed loop's rate.
STICKING = 300
# Several switches that act on one another are each solved for this many times, in turn.
PASSES = 3


def true_names(
    uclf: Uclf,
    plant: Plant,
    truth: Sequence[sp.Expr],
    u: Sequence[sp.Expr],
    disturbance: Mapping[sp.Symbol, sp.Expr],
) -> dict[sp.Expr, sp.Expr]:
    """What stands in the program for each of the plant's symbols."""
    signals = middles(plant.disturbances)
    signals |= {d: uclf.let("signal", [disturbance[d]])[0] for d in signals if d in disturbance}
    given = dict(zip(plant.parameters + plant.inputs, (*truth, *u), strict=True))
    return uclf.names | signals | given


def true_flow(
    uclf: Uclf,
    plant: Plant,
    truth: Sequence[sp.Expr],
    u: Sequence[sp.Expr],
    disturbance: Mapping[sp.Symbol, sp.Expr],
    sticking: bool = True,
) -> list[sp.Expr]:
    """dx/dt. `disturbance` gives declared disturbances, and signals to add to states' rates."""
    program, names = uclf.program, true_names(uclf, plant, truth, u, disturbance)
    added = uclf.let("signal", (disturbance.get(x, sp.S.Zero) for x in plant.states))

    def flow(signs: Mapping[sp.Expr, sp.Expr]) -> list[sp.Expr]:
        rows = zip(program.let_all("flow", plant.dynamics, {**names, **signs}), added, strict=True)
        return [program.let("flow", row + signal) for row, signal in rows]

    if not sticking:
        return flow({})
    switches = sorted(sp.Tuple(*plant.dynamics).atoms(sp.sign), key=sp.default_sort_key)
    signs = {s: sp.S.Zero for s in switches if s.has(*plant.states) and not s.has(*plant.inputs)}
    for switch in list(signs) * (PASSES if len(signs) > 1 else 1):
        (a,) = program.let_all("surface", switch.args, names)
        dt, *normal = program.gradient(a, (uclf.t, *uclf.x))
        sides = (flow(signs | {switch: sp.Integer(s)}) for s in (1, -1))
        above, below = (program.let("side", dt + dot(normal, side)) for side in sides)
        sliding = (above + below + 2 * STICKING * uclf.rate * a) / largest(below - above, TINY)
        signs[switch] = program.let(
            "sign", where((above < 0) & (below > 0), clip(sliding, -1, 1), sp.sign(a))
        )
    return flow(signs)
