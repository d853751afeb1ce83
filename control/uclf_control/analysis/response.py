"""The figures of one run, by the same rules as `simulate` uses."""

import math
from dataclasses import dataclass

import numpy as np

from uclf_control.analysis.loop import TruePlant
from uclf_control.analysis.runs import Trace
from uclf_control.results.response import overshoot, settling_time
from uclf_model.parameter_set import Array


@dataclass(frozen=True, eq=False)
class Response:
    """`settling_time` is infinite if the run did not settle. `overshoot` is a fraction."""

    trace: Trace
    settling_time: float
    overshoot: float
    peak_input: Array


def response(plant: TruePlant, trace: Trace) -> Response:
    peak_input = np.abs(trace.u).max(axis=0, initial=0)
    if trace.diverged:
        return Response(trace, math.inf, math.inf, peak_input)
    ultimate = None if plant.certificate.design.observer else plant.certificate.ultimate
    reach = np.abs(np.array(ultimate.box, dtype=float)).max(axis=1) if ultimate else 0.0
    time = settling_time(trace.t, trace.error, plant.scale, reach)
    return Response(trace, time, overshoot(trace.error, plant.scale), peak_input)
