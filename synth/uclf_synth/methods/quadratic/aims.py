"""What a quadratic design is asked for, in a frame's scaled variables."""

from dataclasses import dataclass

import numpy as np
from flint import fmpq

from uclf_checker.algebra.polynomial import variables_of
from uclf_checker.design import Design, Loop, Lyapunov
from uclf_checker.theorems.damping import may_damp
from uclf_model.numeric import floats
from uclf_model.numerics.lqr import lqr
from uclf_model.problem import Problem
from uclf_model.sampling import Array, Integers
from uclf_synth.methods.linear_loop import NEGLIGIBLE
from uclf_synth.methods.loop.gains import most_bandwidth
from uclf_synth.methods.loop.starts import box_corners, first_estimate, scaled_box, wanted_starts
from uclf_synth.methods.quadratic.scenarios import (
    AT_REST,
    Scenarios,
    SecantPlant,
    is_disturbed_at_rest,
)
from uclf_synth.sos.terms import degree_in

# The fastest pole may be this many times the decay rate, and more against a disturbance.
POLE_RATIO, DISTURBED_POLE_RATIO = 16, 80
# Whatever the decay rate, poles may be this fast in scaled time.
BASE_POLE = 6
# A gain that slides with V is cubic, which is affordable up to this many states, if the inputs
# enter linearly.
SLIDING_STATES = 4
# The feedback depends on at most this many parameters and set points.
MOST_SCHEDULED = 5


@dataclass(frozen=True)
class Aims:
    """`sides` bound the states, and `starts` are the corners of the box to cover.

    The weights are the roots of the cost's. `optimal_gains` give LQR's input at each point at rest.
    The feedback uses the `scheduled` box variables. The `moving` estimates move the rest point.
    A `loaded` design is to be stiff: its `targets` yield little to a wrong estimate at rest.
    """

    sides: Array
    starts: Array | None
    moving: list[bool]
    floor_of: Integers
    scheduled: list[int]
    disturbed: bool
    loaded: bool
    targets: list[int]
    sliding: bool
    undamped: bool
    state_weights: Array
    input_weights: Array
    optimal_gains: Array | None
    own_poles: float
    bandwidth: float
    start_weight: float

    @property
    def costed(self) -> bool:
        return bool(self.state_weights.any() or self.input_weights.any())

    @property
    def stiff(self) -> bool:
        """Whether the set is held by its starts, and the aim is a small excursion inside it."""
        return self.starts is not None and (self.loaded or self.disturbed)

    def fastest(self, rate: float) -> float:
        wanted = rate * (DISTURBED_POLE_RATIO if self.disturbed else POLE_RATIO)
        return max(1.5 * self.own_poles, min(wanted + self.own_poles + BASE_POLE, self.bandwidth))

    def swing(self, rate: float) -> float:
        """The fastest that an estimate may swing."""
        return (
            min(self.fastest(rate), POLE_RATIO * rate + self.own_poles + BASE_POLE, self.bandwidth)
            / 3
        )


def aims_of(problem: Problem, plant: SecantPlant, idle: Lyapunov, insist: bool) -> Aims:
    """`idle` is any V that is free of the parameters, with no feedback."""
    rows, chart = plant.rows, plant.rows.chart
    linear = plant.scenarios(idle, np.eye(len(chart.e)), 0)
    model, root = chart.plant, float(chart.frame.rate) ** 0.5
    states = np.array(
        [floats(model.state_cost[x], {}) if x in model.state_cost else 0 for x in model.states]
    )
    inputs = [model.input_cost.get(u) for u in model.inputs]
    state_weights = states**0.5 * np.array(list(map(float, chart.frame.scale))) / root
    input_weights = np.array([0 if r is None else floats(r, {}) for r in inputs]) ** 0.5 / root
    optimal, poles = _lqr(linear, state_weights, input_weights)
    wanted = wanted_starts(chart, first_estimate(problem, rows))
    used = set().union(*(variables_of(poly) for polys in plant.polys for poly in polys))
    known = [k for k, x in enumerate(rows.system.domain.box) if x in used and x in chart.known]
    disturbed = is_disturbed_at_rest(rows)
    adaptive = Design(chart.problem, "sos", chart.frame, idle, fmpq(1), {}, Loop((), None))
    integrators = bool(abs(linear.regressors[:AT_REST]).max(initial=0) > NEGLIGIBLE)
    loaded = integrators and wanted is not None and not (disturbed or state_weights.any())
    brisk = disturbed or loaded or state_weights.any() or bool(model.constraints)
    affine = max(degree_in(f, chart.v)[1] for f in plant.polys[0]) == 1
    return Aims(
        sides=abs(np.array([list(map(float, side)) for side in chart.inner or ()])).min(axis=1),
        starts=None if wanted is None else box_corners(scaled_box(chart, wanted)),
        moving=[p in chart.moving_rest for p in chart.p],
        floor_of=np.array(
            [chart.p.index(plant.mixed[0] if p in plant.mixed else p) for p in chart.p], int
        ),
        scheduled=known[:MOST_SCHEDULED],
        disturbed=disturbed,
        loaded=loaded,
        targets=[k for k, x in enumerate(model.states) if x in (model.fixed or model.states)],
        sliding=bool(brisk and affine and plant.polys[1] and len(chart.e) <= SLIDING_STATES),
        undamped=bool(chart.v) and optimal is None and not may_damp(rows, adaptive),
        state_weights=state_weights,
        input_weights=input_weights,
        optimal_gains=optimal,
        own_poles=max(poles, abs(np.linalg.eigvals(linear.flow.by_state[:AT_REST])).max()),
        bandwidth=most_bandwidth(rows, problem.specification.sample_period),
        start_weight=1.0 if insist else 0.5,
    )


def _lqr(linear: Scenarios, states: Array, inputs: Array) -> tuple[Array | None, float]:
    """The optimal input u = Ke at each point at rest, if there is one, and its fastest pole."""
    if not (len(inputs) and inputs.all()):
        return None, 0.0
    gains, fastest = [], 0.0
    try:
        for k in range(AT_REST):
            B = linear.flow.by_input[k] @ np.linalg.inv(linear.efforts.by_input[k])
            A = linear.flow.by_state[k] - B @ linear.efforts.by_state[k]
            P = lqr(A, B, np.diag(states**2), np.diag(inputs**2)).P
            gains.append(-B.T @ P / inputs[:, None] ** 2)
            fastest = max(fastest, abs(np.linalg.eigvals(A + B @ gains[-1])).max())
    except (np.linalg.LinAlgError, ValueError):
        return None, 0.0
    return np.array(gains), 1.5 * fastest
