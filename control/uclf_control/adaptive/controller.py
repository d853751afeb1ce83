"""The sampled controller, for a user's own loop."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Unpack

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from uclf_checker.errors import InputError
from uclf_control.adaptive.guarantee import (
    ABOVE_START_LEVEL,
    OTHER_ESTIMATE,
    Kind,
    estimate_margin,
    in_words,
)
from uclf_control.adaptive.monitor import Lapse, watches
from uclf_control.adaptive.settings import Adaptation
from uclf_control.choosing import equations_for
from uclf_control.equations import Watch
from uclf_control.health import Health, raised
from uclf_control.kernel import Kernel
from uclf_control.operations import where
from uclf_control.parameters import declared_estimate, first_estimate
from uclf_control.routine import ROUNDING, Call, Routine
from uclf_control.scenario import run_time
from uclf_control.uclfs.sources import Source, as_uclf
from uclf_control.values import Each, Formulas, commanded
from uclf_model.parameter_set import Array


class Command(NamedTuple):
    """A set point: the places in the memory of its command and its applied value, and its range."""

    name: str
    index: int  # type: ignore[assignment]
    applied: int
    low: float
    high: float


class Controller:
    """`step` returns the input for a measurement, and moves the memory on by one sample.

    The estimate stays in Θ, and each gain within its bounds. `lapse` is the first failure of the
    guarantee that can be seen without knowing the truth.
    """

    def __init__(
        self,
        source: Source,
        *,
        estimate: Each | None = None,
        reference: Formulas | None = None,
        **adaptation: Unpack[Adaptation],
    ) -> None:
        self.equations = equations = equations_for(as_uclf(source, reference), adaptation)
        uclf, cells, self.tuning = equations.uclf, equations.cells, equations.tuning
        self._first_estimate = first_estimate(uclf, estimate)
        # This refuses a reference that the plant cannot follow for the usual duration.
        run_time(uclf, None)
        first = len(cells) - len(uclf.setpoints)
        self.commands = tuple(
            Command(s.name, len(cells) + i, first + i, *uclf.setpoint_box[i].tolist())
            for i, s in enumerate(uclf.plant.setpoints)
        )
        self._watches = watches(equations) + equations.blind_watches()
        self._routine, watching = self._sampled()
        self.lapse_reasons = tuple(watch.reason for watch in self._watches)
        names = [cell.name for cell in cells] + [f"{c.name}_command" for c in self.commands]
        self.memory_names = (*names, "started", *watching)
        self._step = Kernel(self._routine)
        self._start = uclf.kernel([cell.start for cell in cells])
        self.sensors, self._outputs = equations.sensors, uclf.kernel(equations.outputs)
        self.reset()

    def reset(self, estimate: Each | None = None) -> None:
        """Start again, from `estimate` or else the first estimate, at the default set points."""
        uclf = self.equations.uclf
        theta = first_estimate(uclf, estimate, self._first_estimate)
        self.memory = np.zeros(len(self.memory_names))
        self.memory[: self._start.size] = self._start(
            self.equations.idle, theta, (0.0,), uclf.known
        )
        self.memory[[c.index for c in self.commands]] = self.setpoints
        self.V = math.nan
        self.lapse: Lapse | None = None
        self.guarantee: Kind = self.equations.guarantee.kind
        self.outside_proof = self.equations.guarantee.outside_proof
        if self._unproved(theta) < 0:
            self.guarantee, self.outside_proof = "plant", (OTHER_ESTIMATE,)
        self._step.reset()

    def command(self, values: Each) -> None:
        """Ask for set points, by name or in order. `step` moves to them as fast as is safe."""
        places = [c.index for c in self.commands]
        self.memory[places] = commanded(self.equations.uclf.problem, values, self.memory[places])

    def step(self, x: ArrayLike, t: float, dt: float) -> Array:
        """The input to hold from `t` to `t + dt`, for the measured state `x`.

        If the problem has `[measurements]`, `x` holds those instead, in the order of `sensors`.
        """
        state = _numbers(x, self.sensors)
        if not (0 <= dt < math.inf and math.isfinite(t)):
            raise InputError(f"t is {t} and dt is {dt}. Give finite times, and a dt of 0 or more.")
        out, parts = self._step(state, (float(t),), (float(dt),), self.memory), self._step.slices
        if not np.isfinite(out).all():
            raise InputError(f"the controller has no finite value at x = {state.tolist()}.")
        self.memory, self.V = out[parts["memory"]], float(out[parts["V"]][0])
        for watch in itertools.compress(self._watches, out[parts["margins"]] < 0):
            self.lapse = self.lapse or Lapse(float(t), watch.kind, watch.reason)
            if watch.kind == "start":
                self.guarantee, self.outside_proof = "plant", (watch.reason,)
        return out[parts["u"]]

    @property
    def estimate(self) -> Array:
        return self.memory[: len(self.tuning.names)].copy()

    @property
    def health(self) -> tuple[str, ...]:
        """The signs of a wrong model that are up now; empty when all is well.

        They are `estimate_on_bound`, `prediction_error` and `input_saturated`.
        """
        return raised(self.memory[-1])

    @property
    def parameters(self) -> dict[str, float | None]:
        """The estimate in the declared parameters, or None where the lumps do not determine it."""
        return declared_estimate(self.equations.uclf, self.estimate)

    @property
    def gains(self) -> Array:
        return self.memory[len(self.tuning.names) : 2 * len(self.tuning.names)].copy()

    @property
    def setpoints(self) -> Array:
        """The set points that are applied, which the governor may hold short of the command."""
        return self.memory[[c.applied for c in self.commands]]

    @property
    def guarantee_text(self) -> str:
        return in_words(self.guarantee, self.outside_proof, bool(self.equations.u), self.tuning.law)

    def initial_state(self, x: ArrayLike) -> Array:
        """The state in which `controller_system` starts, when the plant starts at `x`."""
        return self._start(self._state(x), self._first_estimate, (0.0,), self.equations.uclf.known)

    def measure(self, x: ArrayLike) -> Array:
        """What `step` takes when the plant is at the state `x`."""
        return self._outputs(
            self._state(x), self._first_estimate, (0.0,), self.equations.uclf.known
        )

    def routine(self) -> Routine:
        """`step` as straight-line code, for an export to print."""
        if any(isinstance(step, Call) for step in self._routine.steps):
            raise InputError(
                "this controller calls a geodesic solver or a Python function, which exported "
                "code cannot hold. Use uclf.Controller, or certify with --method sos."
            )
        return self._routine

    def _state(self, x: ArrayLike) -> Array:
        return _numbers(x, [state.name for state in self.equations.uclf.plant.states])

    def _unproved(self, estimate: Any) -> Any:
        """Negative if this is not the first estimate that the proof is for."""
        uclf, pinned = self.equations.uclf, self.equations.pinned
        widths = np.ptp(uclf.plant.Theta.box, axis=1)
        return estimate_margin(first_estimate(uclf, None), widths, pinned, estimate)

    def _sampled(self) -> tuple[Routine, list[str]]:
        """One step, and the names of the entries that the health flags add to the memory."""
        equations, uclf = self.equations, self.equations.uclf
        dt, started = equations.program.symbol("dt"), equations.program.symbol("started")
        program, stored, ahead = equations.sampled(dt)
        self._watches += equations.sampled_watches(stored, started)
        for i, cell in enumerate(equations.cells):
            # Filters start from the first measurement.
            if equations.program.depends([sp.sympify(cell.start)], equations.y):
                used, stored[i] = stored[i], program.symbol("stored")
                program.define(used, where(started > 0, stored[i], cell.start))
        if equations.guarantee.kind == "closed-loop" and (level := uclf.start_level) is not None:
            room = where(started > 0, 1, 1 + ROUNDING - uclf.values.V / level)
            self._watches.append(Watch("start", ABOVE_START_LEVEL, room))
            if equations.pinned:
                gap = self._unproved(stored)
                self._watches.append(Watch("start", OTHER_ESTIMATE, where(started > 0, 1, gap)))
        margins = [program.let("margin", watch.margin) for watch in self._watches]
        health = Health(equations, program, dt, started)
        kept, later = zip(*health.cells.values(), strict=True)
        results: dict[str, Sequence[sp.Expr]] = {
            "u": equations.u,
            "memory": [*ahead, *equations.command, sp.S.One, *later],
            "V": [equations.V],
            "margins": margins,
        }
        memory = [*stored, *equations.command, started, *kept]
        arguments = {"x": equations.y, "t": [uclf.t], "dt": [dt], "memory": memory}
        return program.routine(arguments, results), list(health.cells)


def _numbers(x: ArrayLike, names: Sequence[str]) -> Array:
    try:
        return np.asarray(x, dtype=float).reshape(len(names))
    except (TypeError, ValueError):
        listed = f"({', '.join(names)})"
        raise InputError(f"x must hold a number for each of {listed}, not {x!r}.") from None
