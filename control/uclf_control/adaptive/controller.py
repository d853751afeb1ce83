"""The sampled controller, for a user's own loop."""

import math
from collections.abc import Sequence
from typing import Unpack

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from uclf_checker.errors import InputError
from uclf_control.adaptive.equations import Equations
from uclf_control.adaptive.guarantee import guarantee_of
from uclf_control.adaptive.monitor import Lapse, watches
from uclf_control.adaptive.settings import Adaptation
from uclf_control.kernel import Kernel
from uclf_control.program import Call, Let, Routine, where
from uclf_control.scenario import first_estimate, run_time
from uclf_control.uclfs.sources import Source, as_uclf
from uclf_control.values import Each, Formulas
from uclf_model.parameter_set import Array


class Controller:
    """`step` returns the input for a measurement, then moves the memory on by one Euler step.

    After that step the estimate is put back in Θ, and each gain within its bounds. `lapse` is
    the first failure of the guarantee that can be seen without knowing the truth.
    """

    def __init__(
        self,
        source: Source,
        *,
        estimate: Each | None = None,
        reference: Formulas | None = None,
        **adaptation: Unpack[Adaptation],
    ) -> None:
        self.equations = equations = Equations(as_uclf(source, reference), adaptation)
        uclf = equations.uclf
        self.tuning, self.guarantee = equations.tuning, guarantee_of(equations)
        self._first_estimate = first_estimate(uclf.problem, estimate)
        # This refuses a reference that the plant cannot follow for the usual duration.
        run_time(uclf, None)
        self._watches = watches(equations)
        self.lapse_reasons = tuple(watch.reason for watch in self._watches)
        self.memory_names = tuple(cell.name for cell in equations.cells)
        # Filters start from the first measurement, so those need a flag to mark it.
        if any(cell.start in uclf.x for cell in equations.cells):
            self.memory_names += ("started",)
        self._routine = self._sampled()
        self._step = Kernel(self._routine)
        starts = {"memory": [cell.start for cell in equations.cells]}
        self._start = Kernel(uclf.program.routine({"x": uclf.x, "theta": uclf.estimate}, starts))
        self.reset()

    def reset(self, estimate: Each | None = None) -> None:
        """Start again, from `estimate` or else the first estimate."""
        uclf = self.equations.uclf
        theta = first_estimate(uclf.problem, estimate, self._first_estimate)
        self.memory = np.zeros(len(self.memory_names))
        self.memory[: self._start.size] = self._start(np.zeros(len(uclf.x)), theta)
        self.V = math.nan
        self.lapse: Lapse | None = None
        self._step.reset()

    def step(self, x: ArrayLike, t: float, dt: float) -> Array:
        """The input to hold from `t` to `t + dt`, for the measured state `x`."""
        state = self._state(x)
        if not (0 <= dt < math.inf and math.isfinite(t)):
            raise InputError(f"t is {t} and dt is {dt}. Give finite times, and a dt of 0 or more.")
        out, parts = self._step(state, (float(t),), (float(dt),), self.memory), self._step.slices
        if not np.isfinite(out).all():
            raise InputError(f"the controller has no finite value at x = {state.tolist()}.")
        self.memory, self.V = out[parts["memory"]], float(out[parts["V"]][0])
        if self.lapse is None and (failed := out[parts["margins"]] < 0).any():
            watch = self._watches[failed.argmax()]
            self.lapse = Lapse(float(t), watch.kind, watch.reason)
        return out[parts["u"]]

    @property
    def estimate(self) -> Array:
        return self.memory[: len(self.tuning.names)].copy()

    @property
    def gains(self) -> Array:
        return self.memory[len(self.tuning.names) : 2 * len(self.tuning.names)].copy()

    def initial_state(self, x: ArrayLike) -> Array:
        """The state in which `controller_system` starts, when the plant starts at `x`."""
        return self._start(self._state(x), self._first_estimate)

    def routine(self) -> Routine:
        """`step` as straight-line code, for an export to print."""
        if any(isinstance(step, Call) for step in self._routine.steps):
            raise InputError(
                "this controller calls a geodesic solver or a Python function, which exported "
                "code cannot hold. Use uclf.Controller, or certify with --method sos."
            )
        return self._routine

    def _state(self, x: ArrayLike) -> Array:
        states = self.equations.uclf.plant.states
        try:
            return np.asarray(x, dtype=float).reshape(len(states))
        except (TypeError, ValueError):
            raise InputError(f"x must hold a number for each of {states}, not {x!r}.") from None

    def _sampled(self) -> Routine:
        equations, uclf, program = self.equations, self.equations.uclf, self.equations.program
        dt, started = program.symbol("dt"), program.symbol("started")
        stored: list[sp.Symbol] = list(equations.memory)
        for i, cell in enumerate(equations.cells):
            if cell.start in uclf.x:
                stored[i] = program.symbol("stored")
                # First of all, since the steps that read the filter are already written.
                program.steps.insert(0, Let(cell.symbol, where(started > 0, stored[i], cell.start)))
        ahead = [program.let("ahead", cell.symbol + dt * cell.rate) for cell in equations.cells]
        flag = [started] * (len(self.memory_names) - len(stored))
        results: dict[str, Sequence[sp.Expr]] = {
            "u": equations.u,
            "memory": equations.settled(ahead) + [sp.S.One] * len(flag),
            "V": [uclf.values.V],
            "margins": [watch.margin for watch in self._watches],
        }
        arguments = {"x": uclf.x, "t": [uclf.t], "dt": [dt], "memory": stored + flag}
        return program.routine(arguments, results)
