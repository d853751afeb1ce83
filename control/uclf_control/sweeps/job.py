"""What a worker does: run some numbered runs, and return a record of each."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from uclf_control.simulation.integrate import COARSE, integrate
from uclf_control.simulation.judge import Judge
from uclf_control.simulation.loop import Loop
from uclf_control.sweeps.draws import Draws

Records = NDArray[np.void]


@dataclass(frozen=True)
class Job:
    loop: Loop
    draws: Draws
    judge: Judge
    compiled: bool

    @property
    def dtype(self) -> np.dtype[np.void]:
        """`lapse` is the kind of the first lapse, and `distance` the largest in the last tenth.

        Under an ultimate set, `error` is that for each state.
        """
        n, p = (self.loop.n,), (self.loop.p,)
        flags = ("converged", "guarantee_held", "diverged", "stalled", "covered")
        fields: list[Any] = [("run", "<i8"), *((flag, "?") for flag in flags)]
        fields += [("lapse", "S13"), ("lapse_time", "<f8"), ("distance", "<f8")]
        fields += [("start", "<f8", n), ("final_state", "<f8", n)]
        fields += [("truth", "<f8", (len(self.draws.Theta.symbols),))]
        fields += [(name, "<f8", p) for name in ("estimate", "final_estimate", "min_gain_ratio")]
        fields += [("error", "<f8", n)] if self.loop.reach.any() else []
        return np.dtype(fields)

    def fingerprint(self, *settings: object) -> str:
        """A hash of `settings`, the first few draws, and the loop's rates at those."""
        loop, numbers = self.loop, list[float]()
        for index in range(8):
            case, _ = self.draws(index)
            z = loop.start(case)
            rates = loop.field(z, (case.duration * index / 7.3,), case.given)[: len(z)]
            numbers += [*z, *case.given, case.duration, *rates]
        # Few digits, so that another machine's rounding does not matter.
        text = repr((settings, [f"{round(number, 9):.6g}" for number in numbers]))
        return hashlib.sha256(text.encode()).hexdigest()

    def __call__(self, indices: Sequence[int]) -> Records:
        return np.array(list(map(self._record, indices)), dtype=self.dtype)

    def _record(self, index: int) -> tuple[Any, ...]:
        loop, outcome = self.loop, None
        loop.field.reset()
        case, rng = self.draws(index)
        if self.compiled:
            from uclf_control.sweeps.compiled import run_compiled

            outcome = run_compiled(loop, case, rng, COARSE)
        if outcome is None:
            # Drawn afresh, so that both paths see the same noise.
            case, rng = self.draws(index)
            outcome, _ = integrate(loop, case, np.empty(0), rng, COARSE)
        lapses = self.judge.lapses(case, outcome, loop.watches)
        errors = outcome.errors[2 if outcome.ending == "finished" else 1]
        return (
            index,
            outcome.converged,
            not lapses,
            outcome.ending == "diverged",
            outcome.ending == "stalled",
            self.judge.guarantee(case) == "closed-loop",
            *((lapses[0].kind, lapses[0].time) if lapses else ("", np.inf)),
            errors[0],
            case.start,
            outcome.final[: loop.n],
            case.truth,
            case.estimate,
            outcome.final[loop.n : loop.gains.start],
            outcome.least_gains / loop.size[loop.gains],
            *([errors[2:]] if loop.reach.any() else []),
        )
