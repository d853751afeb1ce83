"""Measurements of the adaptive loop around the plant as typed. None of them is proved.

`loop` joins the two. `linear` gives poles and margins, `response` the settling time, and `period`
a sample period; `analyse` gathers them. `baselines` repeats the runs with no adaptation.
"""

from uclf_control.analysis.analyse import Analysis, analyse

__all__ = ["Analysis", "analyse"]
