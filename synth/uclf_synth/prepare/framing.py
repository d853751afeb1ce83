"""Putting the steps together: lump, shift, cancel, scale and recast, into a frame and its rows.

A *frame* is the change of variables in which a proof is written: x = equilibrium + scale·e,
θ = middle + half·p with |p| ≤ 1, u = inputs(x, θ, t, v), and scaled time. Its *rows* are the
equations in those variables, each a polynomial plus bounded remainders. A `Chart` joins a problem
to a frame.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cached_property

from flint import fmpq

from uclf_checker.algebra.expression import Expr, add
from uclf_checker.algebra.guards import Guard, first_unproved, guards_of
from uclf_checker.design import Bounds
from uclf_checker.frames.chart import Chart, own
from uclf_checker.frames.rows import ExactRows, Rows
from uclf_checker.frames.validity import undefined_term
from uclf_model.problem import Problem
from uclf_model.reading.tables.consistency import require_constraints_at_rest
from uclf_synth.prepare.cancel import Inputs, cancelling_inputs, driven
from uclf_synth.prepare.denominators import common_denominator, flow_rows
from uclf_synth.prepare.equilibrium import Rest
from uclf_synth.prepare.rational_bounds import decimal, outward, width_of
from uclf_synth.prepare.recast import Recast, Unbounded
from uclf_synth.prepare.refusals import undefined_on_region
from uclf_synth.prepare.scaling import Scales, balanced, loop_rate, readable
from uclf_synth.prepare.settling import require_reference_in_reach, settled
from uclf_synth.prepare.signals import find_signals, on_rest_signals, rest_signals
from uclf_synth.prepare.splitting import atoms_of

Region = tuple[Bounds, ...]
# With no region given, look this many natural scales from the equilibrium.
REACH = 4
# And at least this many times the spread of the rest value, which a wrong estimate may cross.
SPREADS = fmpq(3, 2)
# How much further a set may reach on one side than on the other.
LOPSIDED = 3
# The size of a scaled state in the middle of a regional set.
TYPICAL = fmpq(1, 4)


class Framer:
    """Makes frames for one problem: a global one, or one for each region that a search tries.

    With `tracking` they are about the problem's reference.
    """

    def __init__(self, problem: Problem, tracking: bool = False) -> None:
        self.problem = problem
        if problem.reference and problem.limits and not tracking:
            require_reference_in_reach(problem)
        found = settled(problem, tracking)
        self.chart, self.equilibrium = found.chart, found.equilibrium
        self._input_sizes, self._given = found.input_sizes, found.sides
        plant, model = self.chart.plant, self.chart.frame.model
        solved = zip(
            plant.states + plant.inputs,
            self.equilibrium.states + self.equilibrium.inputs,
            strict=True,
        )
        known = {
            x: value for x, value in solved if not any(name[0] == "@" for name in value.variables)
        }
        lumps = model.lumps if model else {}
        require_constraints_at_rest(
            problem.statement, {x: value.substitute(lumps) for x, value in known.items()}
        )
        self._frames: dict[tuple[object, ...], Rows | None] = {}

    @cached_property
    def rest(self) -> Rest:
        model = self.chart.frame.model
        return self.equilibrium.as_rest(model.lumps if model else {})

    def rows(
        self,
        region: Region | None,
        degree: int = 3,
        rate: fmpq | None = None,
        whole: bool = False,
        sketch: bool = False,
        input_degree: int = 1,
    ) -> Rows:
        """The plant as polynomials on the region, or everywhere. Raises `Unbounded` if it can't.

        A function of a state whose rest value moves is fitted only on the part of the region
        that suits every rest value, unless the `whole` is asked for. In a `sketch` the remainders'
        bounds are only sampled, which is far quicker.
        """
        narrow = bool(region) and not whole and self._functions.has(*self.chart.moving_states)
        if (key := (region, degree, rate, whole, sketch, input_degree)) not in self._frames:
            self._frames[key] = None
            chart = self._chart(region, rate, narrow)
            self._frames[key] = self._rows(
                chart, degree, sketch, input_degree, bool(region) and not whole
            )
        if (rows := self._frames[key]) is None:
            raise Unbounded
        return rows

    def exact_rows(self, region: Region | None) -> ExactRows:
        """The plant as it is, in scaled variables. Raises `Unbounded` if it may be undefined."""
        chart = self._chart(region, None)
        free = Chart(chart.problem, replace(chart.frame, confined=()))
        return ExactRows(chart if undefined_term(free) else free)

    def _rows(
        self, chart: Chart, degree: int, sketch: bool, input_degree: int, clearing: bool
    ) -> Rows:
        frame = chart.frame

        def meanings(chart: Chart) -> dict[str, Expr]:
            rows = flow_rows(chart) | chart.meanings("constraint")
            return rows | (chart.meanings("input") if frame.limits else {})

        signals = find_signals(meanings(chart).values(), frame.rate, exact=frame.region is None)
        frame = replace(frame, signals=signals + rest_signals(chart))
        chart = on_rest_signals(Chart(chart.problem, frame))
        if clearing and (denominator := common_denominator(chart)):
            signals = tuple(replace(signal, slope=None) for signal in frame.signals)
            frame = replace(frame, denominator=denominator, signals=signals)
        rows = meanings(on_rest_signals(Chart(chart.problem, frame)))
        recast = Recast(Chart(chart.problem, frame), degree, sketch, input_degree)
        made = {name: recast.row(meaning) for name, meaning in rows.items()}
        return Rows(Chart(chart.problem, replace(frame, rows=made)))

    def _chart(self, region: Region | None, rate: fmpq | None, narrow: bool = False) -> Chart:
        # A narrow set has only the part of a side that the rest point's movement leaves it.
        known = {
            e: min(width_of(side) / 2, width_of(side) - narrow * width_of(rest))
            for e, side, rest in zip(self.chart.e, region or (), self.chart.rests, strict=False)
        }
        known |= {"rate": rate} if rate else {}
        inputs, scales = self._balanced(region, known, rounded=region is None)
        frame = replace(self.chart.frame, scale=scales.states, rate=scales.rate, region=region)
        frame = replace(frame, narrow=narrow, typical=TYPICAL if region else fmpq(1))
        # An input inside a function is approximated on |v| ≤ 1, which must keep it defined.
        confined = self.nonlinear_inputs if region else ()
        for halvings in range(8 if confined else 1):
            sizes = zip(self.chart.v, scales.inputs, strict=True)
            new = {f"@{v}": size / 2 ** (halvings * (v in confined)) * own(v) for v, size in sizes}
            scaled = tuple(u.substitute(new) for u in inputs)
            chart = Chart(self.chart.problem, replace(frame, inputs=scaled, confined=confined))
            if not undefined_term(chart):
                return chart
        raise Unbounded

    @cached_property
    def nonlinear_inputs(self) -> tuple[str, ...]:
        plant = self.chart.plant
        inner = add(self._functions, *(guard.argument for guard in plant.guards))
        return tuple(v for v, u in zip(self.chart.v, plant.inputs, strict=True) if inner.has(u))

    def undefined_term(self, region: Region | None) -> Guard | None:
        """With the inputs near their rest values."""
        return undefined_term(self._with_inputs_held(region))

    def _with_inputs_held(self, region: Region | None) -> Chart:
        frame, nonlinear = self.chart.frame, self.nonlinear_inputs
        inputs = tuple(u.substitute({f"@{v}": 0 for v in nonlinear}) for u in frame.inputs)
        return Chart(self.chart.problem, replace(frame, region=region, inputs=inputs))

    @cached_property
    def region(self) -> Region:
        """The user's region, with sides of our own choice for the states that it leaves out."""
        region, halvings = self.widened(fmpq(1)), 0
        while guard := self.undefined_term(region):
            if len(self._given) == len(region) or (halvings := halvings + 1) > 20:
                place = "on the whole region" if self._given else "near the equilibrium"
                raise undefined_on_region(self._with_inputs_held(region), guard, place)
            region = self.widened(fmpq(1, 2**halvings))
        return self._balanced_part(self._smooth_part(region))

    def _smooth_part(self, region: Region) -> Region:
        """No polynomial follows √h down to h = 0, so such a side moves in a little."""
        plant, sides = self.chart.plant, list(region)
        roots = [g for g in guards_of(*plant.dynamics.values()) if g.condition == "nonnegative"]
        strict = [replace(guard, condition="positive") for guard in roots]
        for k, (x, (low, high)) in enumerate(zip(plant.states, self.chart.rests, strict=True)):
            (a, b), own_guards = sides[k], [g for g in strict if g.argument.has(x)]
            inner = a + (low - a) / 8, b - (b - high) / 8
            for side in ((a, b), (inner[0], b), (a, inner[1]), inner) if own_guards else ():
                trial = (*sides[:k], side, *sides[k + 1 :])
                box = Chart(self.chart.problem, replace(self.chart.frame, region=trial)).box
                if not first_unproved(own_guards, box):
                    sides[k] = side
                    break
        return tuple(sides)

    def _balanced_part(self, region: Region) -> Region:
        """A set cannot reach far on one side of a moving rest value if it has no room on the other.
        A fit on that far side would only spoil the fit on the near one."""
        sides = []
        for x, (a, b), (low, high) in zip(
            self.chart.plant.states, region, self.chart.rests, strict=True
        ):
            room = LOPSIDED * min(low - a, b - high)
            kept = x not in self.chart.moving_states or not self._functions.has(x)
            sides.append((a, b) if kept else (max(a, low - room), min(b, high + room)))
        return tuple(sides)

    @property
    def inside_functions(self) -> list[bool]:
        """For each state, whether a term that is not polynomial holds it."""
        return [self._functions.has(x) for x in self.chart.plant.states]

    @cached_property
    def _functions(self) -> Expr:
        plant = self.chart.plant
        return add(*(a for a in atoms_of(*plant.dynamics.values(), *plant.constraints) if a.args))

    def widened(self, factor: fmpq) -> Region:
        """The user's sides, and for the others `factor` times their usual reach."""
        natural = self._natural.states
        return tuple(
            self._given.get(k) or outward((low - size, high + size), 8)
            for k, (low, high) in enumerate(self.chart.rests)
            for size in [factor * max(REACH * natural[k], SPREADS * (high - low))]
        )

    def narrowed(self, region: Region, reaches: Sequence[float]) -> Region:
        """The part of the region within these distances of the equilibrium."""
        sides = []
        for (a, b), (low, high), reach in zip(region, self.chart.rests, reaches, strict=True):
            size = decimal(min(reach, float(b - a)), 3)
            sides.append((max(a, low - size), min(b, high + size)))
        return tuple(sides)

    @cached_property
    def _natural(self) -> Scales:
        """Beside sides that the user gave, these are not rounded, so that they follow the units."""
        known = {self.chart.e[k]: width_of(side) / 2 for k, side in self._given.items()}
        return self._balanced(None, known, rounded=not known)[1]

    def _balanced(
        self, region: Region | None, known: dict[str, fmpq], rounded: bool
    ) -> tuple[Inputs, Scales]:
        chart, start = self.chart, self.problem.simulation.get("start", {})
        box = Chart(chart.problem, replace(chart.frame, region=region)).box
        inputs = cancelling_inputs(chart, box)
        # The terms that the input cancels still say how fast the plant is.
        flows = [(1.0, driven(chart, inputs)), (0.3, driven(chart, self.equilibrium.inputs))]
        offsets = {
            e: abs(float(start[x]) - float(sum(rest) / 2))
            for e, x, rest in zip(chart.e, chart.plant.states, chart.rests, strict=True)
            if x in start
        }
        usual = {e: offset for e, offset in offsets.items() if offset > 0}
        known = known | self._input_sizes
        if rounded:
            return inputs, readable(chart, balanced(chart, flows, known, usual), known)
        if "rate" not in known:
            first = balanced(chart, flows, known, usual)
            known["rate"] = loop_rate(chart, flows[0][1], first, self.problem.specification)
        return inputs, balanced(chart, flows, known, usual)


def with_rows(rows: Rows, kind: str, names: Collection[str], degree: int = 3) -> Rows:
    """The same frame with more of the plant's expressions as rows."""
    chart = rows.chart
    if isinstance(rows, ExactRows):
        return rows
    meanings = (chart if kind == "drift" else on_rest_signals(chart)).row_meanings(kind)
    recast = Recast(chart, degree)
    more = {name: recast.row(meanings[name]) for name in names if name not in chart.frame.rows}
    return Rows(Chart(chart.problem, replace(chart.frame, rows={**chart.frame.rows, **more})))
