"""Why a plant gets no frame. The plant is blamed only with a point that shows the fault."""

from collections.abc import Mapping

import numpy as np

from uclf_checker.algebra.expression import TIME, Expr, add
from uclf_checker.algebra.guards import Guard
from uclf_checker.design import Bounds
from uclf_checker.errors import InputError
from uclf_checker.frames.chart import Chart, hidden_names
from uclf_checker.statement import Statement
from uclf_model.numeric import floats
from uclf_model.sampling import Array
from uclf_synth.prepare.samples import (
    Samples,
    box_samples,
    column,
    covered_samples,
    declared_samples,
    point_text,
    sample_at,
)

Point = dict[str, float]


class Unproved(InputError):
    """No sample shows a fault in the plant, but a bound that the frame needs was not proved."""


class OutOfReach(InputError):
    """At some time and parameters, the reference takes an input past its limits."""


class NoRest(InputError):
    """At the parameters `where`, the equilibrium does not exist."""

    def __init__(self, where: Mapping[str, float]) -> None:
        super().__init__(
            f"with {point_text(where, where)}, the plant has no such equilibrium. Narrow the "
            "intervals, or fix other states under [equilibrium]."
        )


def no_rest(plant: Statement, where: Mapping[str, float], typical: Point) -> InputError:
    """For parameters of the box at which no equilibrium was found. Θ may leave them out."""
    if all(floats(g, {**typical, **where}) >= 0 for g in plant.cuts):
        return NoRest(where)
    return Unproved(
        f"the proof needs the equilibrium on the whole box of the intervals, and none was found "
        f"with {point_text(where, where)}. Narrow the intervals to fit [parameter_set]."
    )


def typed(chart: Chart, term: Expr | str) -> str:
    """The term in the names of the problem file."""
    if isinstance(term, str):
        return term
    problem, model = chart.problem, chart.frame.model
    names = {q.value: problem.scope[theta] for theta, q in hidden_names(problem).items()}
    term = term.substitute({**names, **(model.lumps if model else {})})
    # A root or a scaled input has no name of the user's, so it is shown as an ellipsis.
    text = term.text(problem.scope)
    for name in sorted((x for x in term.variables if x[0] == "@"), key=len, reverse=True):
        text = text if name == TIME else text.replace(name, "…")
    return text


def undefined_rest(chart: Chart, guard: Guard) -> InputError:
    """For a formula of the equilibrium or the reference that was not shown to be defined."""
    table = "reference" if chart.frame.tracking else "equilibrium"
    needs = f"the {table} needs `{typed(chart, guard.term)}`"
    if (point := _violation(guard, covered_samples(chart))) is None:
        return Unproved(
            f"{needs}, which has a value at every sample but was not proved to have one on the "
            "whole box of the parameters' intervals. Narrow them, or fix other states."
        )
    names = [x for x in _names(chart, guard.argument) if x in point]
    if names and TIME not in names and not chart.frame.tracking and guard.condition != "nonzero":
        return NoRest({x: point[x] for x in names})
    where = f" with {point_text(point, names)}" if names else ""
    return InputError(
        f"{needs}, which has no value{where}. Narrow the intervals, or fix other states."
    )


def undefined_on_region(chart: Chart, guard: Guard, place: str) -> InputError:
    """For a term that was not shown to be defined. The chart's inputs say where those may be."""
    plant, term = chart.plant, typed(chart, guard.term)
    rest = declared_samples(chart)
    samples = box_samples(chart.box, seed=1) | rest
    samples |= {q.value: rest[theta] for theta, q in hidden_names(chart.problem).items()}
    if chart.frame.tracking:
        paths = zip(plant.states, chart.frame.equilibrium, chart.e, chart.frame.scale, strict=True)
        samples |= {x: column(at, rest) + float(k) * samples[f"@{e}"] for x, at, e, k in paths}
    pairs = zip(plant.inputs, chart.frame.inputs, strict=True)
    held = {u: value for u, value in pairs if not value.has(*(f"@{v}" for v in chart.v))}
    samples |= {u: column(value, samples) for u, value in held.items()}
    needs = f"it needs {typed(chart, guard.argument)} to be {guard.condition}"
    # A mixture of two samples is a true point only if no lump, root or path ties its coordinates.
    tied = bool(chart.c or chart.frame.tracking or guard.argument.has(*held, *_lumps(chart)))
    if (point := _violation(guard, samples, tied)) is None:
        return Unproved(
            f"`{term}` was not proved to be defined {place}: {needs}, as it is at every sample. "
            "Write it in another form, or narrow [region] or the parameters' intervals."
        )
    names = _names(chart, guard.argument)
    where = f", which fails {'near' if tied else 'at'} {point_text(point, names)}" if names else ""
    return InputError(
        f"`{term}` is not defined {place}: {needs}{where}. "
        "Narrow [region] or the parameters' intervals to keep it so."
    )


def outside(chart: Chart, name: str, value: Expr, side: Bounds, samples: Samples) -> InputError:
    """For the rest value of a state or an input that some of the samples put outside `side`."""
    values, (a, b) = column(value, samples), map(float, side)
    excess = np.nan_to_num(np.maximum(values - b, a - values), nan=-np.inf)
    point, names = sample_at(samples, int(excess.argmax())), _names(chart, value)
    names = [x for x in names if x in point]
    span, ends = span_text(np.nanmin(values), np.nanmax(values), side), f"[{a:g}, {b:g}]"
    is_input, timed = name in chart.plant.inputs, TIME in names
    if timed:
        point, names = _first_exit(value, (a, b), samples), [x for x in names if x != TIME]
        event = f"{'runs out' if is_input else 'leaves it'} at t = {point[TIME]:.4g}"
    else:
        worst = values[excess.argmax()]
        event = f"is {span_text(worst, worst, side)}"
    example = f" With {point_text(point, names)}, it {event}." if names else f" It {event}." * timed
    if chart.frame.tracking:
        takes = f"following the reference takes `{name}`"
        if is_input:
            return OutOfReach(
                f"{takes} to its limits of {ends}, or past them.{example} Slow or shrink "
                "[reference], or widen [input_limits]."
            )
        return InputError(f"{takes} out of its [region] of {ends}.{example} Widen the region.")
    if is_input:
        return InputError(
            f"holding the equilibrium takes `{name}` = {span}, which leaves no room inside its "
            f"limits of {ends}.{example} Widen [input_limits], or move the equilibrium."
        )
    return InputError(
        f"`{name}` rests at {span}, which is not strictly inside its [region] of {ends}.{example} "
        "Widen the region."
    )


def span_text(low: float, high: float, side: Bounds) -> str:
    """An interval, with enough digits to place it within `side`."""
    digits = 3 + int(np.log10(1 + float(abs(sum(side)) / (side[1] - side[0]))))
    rounded = (float(f"{end:.{digits}g}") for end in (low, high))
    return " to ".join(dict.fromkeys(f"{end:.12g}" for end in rounded))


def _lumps(chart: Chart) -> dict[str, Expr]:
    lumps = chart.frame.model.lumps if chart.frame.model else {}
    return {name: h for name, h in lumps.items() if h.op != "variable"}


def _names(chart: Chart, value: Expr) -> list[str]:
    """The user's variables on which the value depends."""
    problem = chart.problem
    hidden = {q.value: problem.scope[theta] for theta, q in hidden_names(problem).items()}
    if value.has(*(f"@{c}" for c in chart.c)):
        moved = add(*chart.imbalances)
        value = add(value, *(problem.scope.get(x, 0) for x in _scaled_in(chart, moved)))
    value = value.substitute({**hidden, **_lumps(chart)})
    names = (*problem.states, *problem.inputs, *problem.parameters, *problem.setpoints)
    return [x for x in (*names, *problem.disturbances, TIME) if value.has(x)]


def _scaled_in(chart: Chart, value: Expr) -> list[str]:
    return [x for x, (own, _) in chart.ranges.items() if value.has(f"@{own}")]


def _violation(guard: Guard, samples: Samples, tied: bool = False) -> Point | None:
    """A point at which the guard fails. A zero is looked for between samples of either sign."""
    values = column(guard.argument, samples)
    if np.isnan(values).all():
        return sample_at(samples, 0)
    low, high = (sample_at(samples, int(pick(values))) for pick in (np.nanargmin, np.nanargmax))
    least, most = np.nanmin(values), np.nanmax(values)
    if guard.condition != "nonzero":
        fails = least < -1e-12 * abs(most) or (least <= 0 and guard.condition == "positive")
        return low if fails else None
    nearest = int(np.nanargmin(np.abs(values)))
    if values[nearest] == 0 or (tied and least < 0 < most):
        return sample_at(samples, nearest)
    if not least < 0 < most:
        return None
    for _ in range(60):
        middle = {x: (low[x] + high[x]) / 2 for x in low}
        low, high = (middle, high) if floats(guard.argument, middle) < 0 else (low, middle)
    return {x: 0.0 if abs(at) < 1e-14 * np.ptp(samples[x]) else at for x, at in low.items()}


def _first_exit(value: Expr, side: tuple[float, float], samples: Samples) -> Point:
    """Of the samples' parameters, those with which the value leaves `side` first, and when."""

    def is_out(at: Mapping[str, Array | float]) -> np.ndarray:
        values = floats(value, at)
        return np.asarray((values <= side[0]) | (values >= side[1]))

    out = np.flatnonzero(is_out(samples))
    point = sample_at(samples, int(out[samples[TIME][out].argmin()]))
    cases = {x: np.append(point[x], values[:90])[None] for x, values in samples.items()}
    start = 0.0
    for _ in range(3):
        times = np.linspace(start, point[TIME], 500)
        exits = is_out(cases | {TIME: times[:, None]})
        k, case = divmod(int(exits.argmax()), exits.shape[1])
        point = {x: float(values[0, case]) for x, values in cases.items()} | {TIME: times[k]}
        start = times[max(k - 1, 0)]
    return point
