"""The reference governor, which stands between a command and the set point that is applied.

The proof holds for each constant set point s, from every state with V(x, θ̂, s) ≤ the start
level. So s may move in any way that ends under that level: the theorem then starts afresh.
"""

from collections.abc import Sequence
from typing import TypeAlias

import sympy as sp

from uclf_control.operations import TINY, clip, largest, where
from uclf_control.uclfs.base import Uclf

# The share of the start level that a move aims for, which leaves room for rounding.
AIM = 0.98
ROUNDS = 3
# The least share of the bracket that is tried. V may fall on the way, as it does in a reversal.
LEAST_STEP = 1 / 16
# In continuous time, a free set point follows its command this many times as fast as the loop.
SPEED = 100

Vector = Sequence[sp.Expr]
# What must stay at most 1: by default V over the start level. A learner's proof allows more later.
Load: TypeAlias = sp.Expr | None


def governed(uclf: Uclf, applied: Vector, command: Vector, load: Load = None) -> list[sp.Expr]:
    """The set points moved towards `command`, as far as is found to keep V under the level.

    The share of the way is sought by regula falsi (Illinois) on √V, nearly convex along it. Only
    a point at which V has been evaluated, and is under the level, is ever returned.
    """
    program, let, load = uclf.program, uclf.program.let, load or _usual_load(uclf)
    if load is None or not applied:
        return list(command)

    def point(share: sp.Expr) -> list[sp.Expr]:
        return [let("way", a + share * (c - a)) for a, c in zip(applied, command, strict=True)]

    def height(setpoints: Vector) -> sp.Expr:
        (there,) = program.again([load], dict(zip(uclf.setpoints, setpoints, strict=True)))
        return let("height", sp.sqrt(largest(there, 0)))

    def either(first: sp.Basic, one: Vector, other: Vector) -> list[sp.Expr]:
        return [let("either", where(first, a, b)) for a, b in zip(one, other, strict=True)]

    # Each end of the bracket is a share of the way, and the height there.
    whole, aim = height(command), AIM**0.5
    near, far = [sp.S.Zero, height(applied)], [sp.S.One, whole]
    for _ in range(ROUNDS):
        step = clip((aim - near[1]) / largest(far[1] - near[1], TINY), LEAST_STEP, 1)
        share = let("share", near[0] + step * (far[0] - near[0]))
        tried = [share, height(point(share))]
        near = either(tried[1] <= 1, tried, near)
        far = either(tried[1] <= 1, [far[0], (far[1] + aim) / 2], tried)
    return either(whole <= 1, command, point(near[0]))


def _usual_load(uclf: Uclf) -> Load:
    return None if uclf.start_level is None else uclf.values.V / uclf.start_level


def governed_rates(uclf: Uclf, command: Vector, load: Load = None) -> list[sp.Expr]:
    """ds/dt in continuous time. It fades to nothing as V rises to the start level."""
    load = load or _usual_load(uclf)
    room = 1 if load is None else uclf.program.let("room", largest(1 - load, 0))
    return [
        SPEED * uclf.rate * room * (c - s) for c, s in zip(command, uclf.setpoints, strict=True)
    ]
