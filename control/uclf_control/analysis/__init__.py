"""Measurements of the adaptive loop around the plant as typed. None of them is proved.

`loop` joins the two. `linear` gives poles and margins, `response` the settling time, and `period`
a sample period; `review` has the phase margin and a load step, `noise` the ripple and any drift,
and `costs` the comparison with LQR. `analyse` gathers them. `baselines` repeats more runs under
fixed controllers, for the report.
"""

from uclf_control.analysis.analyse import analyse
from uclf_control.analysis.figures import Analysis

__all__ = ["Analysis", "analyse"]
