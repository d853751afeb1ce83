"""Flags that say, while a controller runs, that its model is wrong. They are heuristics.

For each state, `over` and `under` are how far its recent motion has been above and below all that
the model allows, for any θ in Θ and any declared disturbance:

    d(over)/dt = dx/dt − (f + up) − λ·over,      d(under)/dt = (f − down) − dx/dt − λ·under.

f is the model's rate at the estimate, λ is the loop's rate, and `up` and `down` come from f's
slopes. So a truth at a corner of Θ raises nothing, though its estimate rests on a bound. The
changes of x and of f from one sample to the next widen the allowance, which covers noise, delay and
the error of sampling. Each flag rises once its condition has lasted, and falls when that ends.
"""

import math
from collections.abc import Sequence

import sympy as sp

from uclf_control.equations import Equations
from uclf_control.operations import TINY, clip, largest, smallest, where
from uclf_control.program import Program

# Each flag's bit is 1, 2 and 4, in this order.
FLAGS = {
    "estimate_on_bound": "an estimate is held on its bound, and the data would take it further",
    "prediction_error": "the prediction error is too large for any θ in Θ",
    "input_saturated": "an input has been saturated for long",
}
# The motion that is let pass, as a share of the state's scale, and in its changes between samples.
TOLERANCE, NOISE = 0.01, 3.0
# Where f is not affine in θ, its slopes are taken to understate its range by up to this factor.
CURVATURE = 3.0
# Within this share of its range from an end, an estimate or an input is at that end.
NEAR = 0.01
# A flag is up while its condition has held this share of the recent past. For each flag, that past
# is this many time constants of the loop long.
MOSTLY, WINDOWS = 0.7, (2.0, 2.0, 8.0)
# These functions have a modest value everywhere.
TOTAL = (sp.sin, sp.cos, sp.tanh, sp.atan, sp.sign, sp.Abs)


class Health:
    """Written into the `program` of one sample. `cells` maps the name of each entry of its memory,
    which starts at 0, to its symbol and its next value. The last is the sum of the raised bits.
    """

    def __init__(
        self, equations: Equations, program: Program, dt: sp.Symbol, started: sp.Symbol
    ) -> None:
        self.uclf, self.u, self.program = equations.uclf, equations.u, program
        self.dt, self.started = dt, started
        self.cells: dict[str, tuple[sp.Symbol, sp.Expr]] = {}
        problem = self.uclf.problem
        # A vast model costs too much to evaluate, and one that lacks its states cannot predict.
        predicts = self.u and not (problem.statement.is_vast or problem.measurements)
        held, wrong = self._misfits() if predicts else ([], equations.misfits())
        bits = []
        for k, (name, signs) in enumerate(
            zip(FLAGS, (held, wrong, self._saturated()), strict=True)
        ):
            if signs:
                share, step = program.symbol("share"), dt * self.uclf.rate / WINDOWS[k]
                now = where(program.let("sign", largest(*signs)) > 0, 1, 0)
                later = program.let("share", share + (now - share) * step / (1 + step))
                self.cells[f"health_{name}"] = share, later
                bits.append(where(later > MOSTLY, 2**k, 0))
        self.cells["health"] = program.symbol("health"), sp.Add(*bits)

    def _saturated(self) -> list[sp.Expr]:
        """Each is positive while an input is at one of its limits."""
        found = []
        for name, u in zip(self.uclf.plant.inputs, self.u, strict=True):
            low, high = map(float, self.uclf.problem.limits.get(name, (-math.inf, math.inf)))
            near = NEAR * (high - low) if high - low < math.inf else TINY
            found += [low + near - u] if low > -math.inf else []
            found += [u - high + near] if high < math.inf else []
        return found

    def _misfits(self) -> tuple[list[sp.Expr], list[sp.Expr]]:
        """Values that are positive while an estimate is held, and while no θ fits the motion."""
        uclf, program, let = self.uclf, self.program, self.program.let
        flow, unknown, sides, inside = self._model()
        rooms = [
            (let("room", x - a), let("room", b - x))
            for x, (a, b) in zip(unknown, sides, strict=True)
        ]
        count = len(uclf.estimate)
        held, wrong = list[sp.Expr](), list[sp.Expr]()
        for j, f in enumerate(flow):
            slopes = program.gradient(f, unknown)
            bent = program.depends(program.let_all("slope", slopes), unknown)
            ends = [
                (-a * below, a * above)
                for a, (below, above) in zip(slopes, rooms, strict=True)
                if a != 0
            ]
            up = (CURVATURE if bent else 1) * sum(largest(*pair) for pair in ends)
            down = (CURVATURE if bent else 1) * sum(smallest(*pair) for pair in ends)
            over, under = self._excess(j, f, up, down, inside)
            wrong += [over - 2 * TOLERANCE, under - 2 * TOLERANCE]
            for a, (below, above), (low, high) in zip(slopes[:count], rooms, sides, strict=False):
                if a != 0 and high > low:
                    rising, falling = where(a > 0, over, under), where(a > 0, under, over)
                    near = NEAR * (high - low)
                    push = where(above < near, rising, where(below < near, falling, 0))
                    held.append(let("push", where(abs(a) > 0, push, 0) - TOLERANCE))
        return held, wrong

    def _model(self) -> tuple[list[sp.Expr], list[sp.Symbol], list[list[float]], sp.Expr]:
        """f, the values in it that are unknown, their intervals, and a margin of the region.

        A step must never fail for the sake of a flag. So a state that could take f out of its
        domain is clipped to the region, and nothing is predicted while it is outside.
        """
        uclf, plant, program = self.uclf, self.uclf.plant, self.program
        names, rooms = uclf.names | dict(zip(plant.inputs, self.u, strict=True)), [sp.S.One]
        region = dict(uclf.problem.region) if not uclf.target.reference else {}
        if uclf.region is not None and not uclf.tracking:
            region = dict(zip(plant.states, uclf.region.tolist(), strict=True))
        rows = sp.Tuple(*plant.dynamics)
        risky = [a for a in rows.atoms(sp.Pow) if not (a.exp.is_Integer and a.exp > 0)]
        risky += [a for a in rows.atoms(sp.Function) if not isinstance(a, TOTAL)]
        for state in filter(sp.Tuple(*risky).has, region):
            low, high = region[state]
            rooms += [(names[state] - float(low)) * (float(high) - names[state])]
            names[state] = program.let("state", clip(names[state], float(low), float(high)))
        switches = sorted(rows.atoms(sp.sign), key=sp.default_sort_key)
        ranges = dict(zip(plant.parameters, plant.Theta.bounds, strict=True))
        # Dry friction may take any value between its two sides.
        ranges |= dict(plant.disturbances) | dict.fromkeys(switches, (-1, 1))
        unknown = program.copies("unknown", (names.get(key, sp.S.Zero) for key in ranges))
        flow = program.let_all(
            "flow", plant.dynamics, names | dict(zip(ranges, unknown, strict=True))
        )
        sides = [list(map(float, side)) for side in ranges.values()]
        return flow, unknown, sides, program.let("inside", smallest(*rooms, self.started - 0.5))

    def _excess(
        self, j: int, f: sp.Expr, up: sp.Expr, down: sp.Expr, inside: sp.Expr
    ) -> Sequence[sp.Expr]:
        """`over` and `under` for one state, over its scale. They are 0 outside the region."""
        uclf, dt, let = self.uclf, self.dt, self.program.let
        name, x, scale = uclf.plant.states[j], uclf.x[j], float(uclf.scale[j])
        last_x, last_f, *stored = self.program.symbols("health", 4)
        self.cells |= {f"health_{name}": (last_x, x), f"health_{name}_rate": (last_f, f)}
        moved, lag = let("moved", x - last_x), dt + (uclf.problem.specification.delay or 0)
        change, distance = (sp.Abs(a, evaluate=False) for a in (f - last_f, moved))
        slack = let("slack", lag * change + NOISE * uclf.rate * dt * distance)
        found = []
        for label, symbol, sign, reach in zip(
            ("over", "under"), stored, (1, -1), (up, down), strict=True
        ):
            now = let(label, where(inside > 0, symbol + (sign * moved - slack) / scale, 0))
            ahead = now / (1 + uclf.rate * dt) - sign * dt * (f + reach) / scale
            self.cells[f"health_{name}_{label}"] = symbol, ahead
            found.append(now)
        return found


def raised(bits: float) -> tuple[str, ...]:
    return tuple(name for k, name in enumerate(FLAGS) if int(bits) >> k & 1)
