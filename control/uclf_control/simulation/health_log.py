"""The controller's health flags along a run: when each first rose, and which are up at the end."""

import copy
from collections.abc import Mapping, Sequence

import numpy as np
import sympy as sp

from uclf_control.equations import Equations
from uclf_control.health import Health, raised
from uclf_control.kernel import Kernel
from uclf_control.program import Program
from uclf_model.parameter_set import Array


class HealthLog:
    """`arguments` are those of a kernel of `program`, in which the input is `u`."""

    def __init__(
        self,
        equations: Equations,
        u: Sequence[sp.Expr],
        program: Program,
        arguments: Mapping[str, Sequence[sp.Symbol]],
    ) -> None:
        program, equations = program.fork(), copy.copy(equations)
        equations.u, (dt, started) = list(u), program.symbols("clock", 2)
        kept, later = zip(*Health(equations, program, dt, started).cells.values(), strict=True)
        own = {"clock": [dt, started], "kept": kept}
        self._step = Kernel(program.routine({**arguments, **own}, {"later": later}))
        self._memory, self._started = np.zeros(len(kept)), 0.0
        self.first: dict[str, float] = {}
        self.last: tuple[str, ...] = ()

    def see(self, t: float, dt: float, *arguments: Array | Sequence[float]) -> None:
        """Take in the sample at `t`, which lasts for `dt`."""
        later = self._step(*arguments, (dt, self._started), self._memory)
        if np.isfinite(later).all():
            self._memory, self._started, self.last = later, 1.0, raised(later[-1])
            self.first |= {name: t for name in self.last if name not in self.first}
