"""The compiled path: the loop's equations under numba, handed to a compiled integrator.

The integrator takes them as function pointers, so it is compiled once and kept on disk. Only
the equations are compiled for each sweep.
"""

import math
from functools import lru_cache
from typing import Any

import numba
import numpy as np

from uclf_control.scenario import Scenario
from uclf_control.simulation.loop import Loop
from uclf_control.simulation.outcome import TAIL, Ending, Outcome
from uclf_control.sweeps.dormand_prince import FINISHED, GAVE_UP, march

# Bare pointers are cheaper than arrays, both to pass and to compile.
_VECTOR = numba.types.CPointer(numba.float64)
_EQUATIONS = numba.void(_VECTOR, _VECTOR, _VECTOR, _VECTOR)
# Sums may be regrouped, but NaN and infinity keep their meaning.
_FREEDOMS = {"reassoc", "contract", "nsz"}


def run_compiled(
    loop: Loop, scenario: Scenario, rng: np.random.Generator, tolerance: float
) -> Outcome | None:
    """The outcome of a run, or None if it is too stiff for this path."""
    z, tail_from = loop.start(scenario), TAIL * scenario.duration
    stops, given = loop.stops, scenario.given
    field, sample, times, noise = loop.field, loop.field, np.empty(0), np.empty((0, 0))
    if (sampling := loop.sampling) is not None:
        field, sample, times = sampling.field, sampling.sample, sampling.times
        noise = sampling.noise * rng.standard_normal((len(times), len(sampling.noise)))
        stops, given = np.union1d(stops, times[1:]), np.append(given, np.zeros(sampling.inputs))
    least, lapse_times = z.copy(), np.full(len(loop.watches), np.inf)
    errors, margins = np.zeros((3, 2 + loop.n)), field.size - len(z) - 2 - loop.n
    code, end_time = march(
        *(_compile(kernel.source) for kernel in (field, loop.settled, sample)),
        (z, given, loop.size.copy(), least, errors, lapse_times[:margins]),
        (stops, times.copy(), noise),
        (tolerance, loop.escape, tail_from),
    )
    if code == GAVE_UP:
        return None
    ending: Ending = "finished" if code == FINISHED else "diverged"
    scale = loop.size[: loop.n]
    return Outcome(ending, end_time, z, least[loop.gains], lapse_times, errors, scale, loop.reach)


class _Pointer(numba.types.WrapperAddressProtocol):  # type: ignore[misc]
    _numba_type_ = numba.types.FunctionType(_EQUATIONS)

    def __init__(self, function: Any) -> None:
        self.compiled = numba.cfunc(_EQUATIONS, error_model="numpy", fastmath=_FREEDOMS)(function)

    def __wrapper_address__(self) -> int:
        return int(self.compiled.address)

    def signature(self) -> Any:
        return _EQUATIONS


@lru_cache(maxsize=12)
def _compile(source: str) -> _Pointer:
    namespace: dict[str, Any] = {"math": math}
    exec(source, namespace)
    return _Pointer(namespace["routine"])
