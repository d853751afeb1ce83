"""Bounded functions of time become variables w, which proofs treat like known parameters."""

from collections.abc import Iterable
from dataclasses import replace

from flint import fmpq

from uclf_checker.algebra.bounds import enclose
from uclf_checker.algebra.expansion import as_polynomial, with_canonical_atoms
from uclf_checker.algebra.expression import KINKS, TIME, Expr, add
from uclf_checker.algebra.interval import INFINITY, ZERO, Interval
from uclf_checker.algebra.polynomial import numbered, ring_of
from uclf_checker.design import Bounds, Signal
from uclf_checker.frames.chart import Chart, from_unit, own
from uclf_synth.prepare.rational_bounds import outward
from uclf_synth.prepare.splitting import atoms_of, is_polynomial, replace_atoms

MAX_SIGNALS = 8


def find_signals(rows: Iterable[Expr], rate: fmpq, exact: bool) -> tuple[Signal, ...]:
    """The rows' functions of time alone.

    A global proof has no room for a remainder. So with `exact`, irrational constants are signals
    too, and so are the derivatives of signals, which a V that varies with time needs.
    """
    bounds: dict[Expr, Bounds] = {}

    def note(expressions: Iterable[Expr]) -> None:
        for atom in atoms_of(*map(with_canonical_atoms, expressions)):
            wanted = atom.variables == {TIME} or (exact and not atom.variables)
            if wanted and len(bounds) < MAX_SIGNALS and (pair := _range(atom)):
                bounds[atom] = pair

    note(rows)
    for _ in range(3 if exact else 0):
        note([function.derivative(TIME) for function in bounds])
    signals = tuple(Signal(function, pair, None) for function, pair in bounds.items())
    ring = ring_of(numbered("w", len(signals) + 1))

    def with_slope(signal: Signal) -> Signal:
        low, high = signal.bounds
        slope = as_polynomial(in_signals(signal.function.derivative(TIME), signals), ring)
        if slope is None or signal.function.holds(*KINKS):
            return signal
        return Signal(signal.function, signal.bounds, 2 * slope / ((high - low) * rate))

    return tuple(map(with_slope, signals))


def rest_signals(chart: Chart) -> tuple[Signal, ...]:
    """The rest values that move with several parameters, inside a function or as its factor. One
    variable for such a value makes the function far easier to fit and to bound."""
    functions = add(*(atom for atom in atoms_of(*chart.plant.dynamics.values()) if atom.args))
    states = zip(chart.plant.states, chart.frame.equilibrium, chart.rests, strict=True)
    signals = [
        Signal(rest, side, None)
        for x, rest, side in states
        if side[0] < side[1]
        and _is_mixed(chart, rest)
        and (chart.frame.narrow if functions.has(x) else _spoils_a_fit(chart, x, rest))
    ]
    inputs = {u: rest for u, rest in _rest_inputs(chart).items() if _is_mixed(chart, rest)}
    for rest in inputs.values() if functions.has(*inputs) else ():
        if bounds := enclose(rest, chart.surroundings):
            signals.append(Signal(rest, outward(bounds, 8), None))
    return tuple(signals)


def on_rest_signals(chart: Chart) -> Chart:
    """The chart with each such rest value written as its variable w."""
    frame, wanted = chart.frame, rest_signals(chart)
    pairs = zip(frame.signals, chart.w, strict=True)
    if not (values := {s.function: from_unit(own(w), s.bounds) for s, w in pairs if s in wanted}):
        return chart
    rests = _rest_inputs(chart).values()
    inputs = tuple(
        u - rest + values[rest] if rest in values else u
        for u, rest in zip(frame.inputs, rests, strict=True)
    )
    equilibrium = tuple(values.get(rest, rest) for rest in frame.equilibrium)
    return Chart(chart.problem, replace(frame, equilibrium=equilibrium, inputs=inputs))


def _rest_inputs(chart: Chart) -> dict[str, Expr]:
    idle = {f"@{v}": 0 for v in chart.v}
    pairs = zip(chart.plant.inputs, chart.frame.inputs, strict=True)
    return {name: u.substitute(idle) for name, u in pairs}


def _is_mixed(chart: Chart, rest: Expr) -> bool:
    return len(rest.variables & set(chart.ranges)) > 1 and not rest.has(*chart.plant.states)


def _spoils_a_fit(chart: Chart, x: str, rest: Expr) -> bool:
    """Whether x multiplies a function of the states, and its rest value holds a root. A mere
    quotient fits well enough, and a variable for it would lose its tie to the parameters."""
    slopes = (F.derivative(x) for F in chart.plant.dynamics.values())
    factor = not is_polynomial(add(*slopes), *chart.plant.states)
    return bool(chart.frame.region) and factor and rest.holds("root")


def in_signals(expression: Expr, signals: tuple[Signal, ...]) -> Expr:
    pairs = zip(signals, numbered("w", len(signals)), strict=True)
    if not (values := {s.function: from_unit(own(w), s.bounds) for s, w in pairs}):
        return expression
    return replace_atoms(with_canonical_atoms(expression), lambda atom: values.get(atom, atom))


def _range(function: Expr) -> Bounds | None:
    bounds = None if function.holds("sign") else enclose(function, {TIME: Interval(ZERO, INFINITY)})
    return None if bounds is None else outward(bounds, 8)
