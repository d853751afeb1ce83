"""How results look in a notebook.

The stages that define the results may not import the typesetting, so it is attached from here.
"""

from typing import Any

from uclf import wording
from uclf.exports import typesetting
from uclf.reporting.markup import render
from uclf.reporting.page import figure_images, parameter_set
from uclf.results import analysis_facts, summarise
from uclf.summary import Summary
from uclf_control import Comparison, Run, Sweep
from uclf_control.analysis import Analysis
from uclf_model.certificate import Certificate
from uclf_model.problem import Problem
from uclf_model.refutation import Refutation
from uclf_synth.advice.inconclusive import Inconclusive


def enable() -> None:
    for kind, show in (
        (Problem, _problem),
        (Certificate, _result),
        (Refutation, _result),
        (Inconclusive, _result),
        (Analysis, _analysis),
        (Run, _run),
        (Comparison, _runs),
        (Sweep, _runs),
    ):
        setattr(kind, "_repr_html_", show)  # noqa: B010


def _problem(problem: Problem) -> str:
    facts = {
        "Parameters": parameter_set(problem),
        "Disturbances": wording.box(problem.plant.disturbances, digits=12),
        "Set points": wording.box(problem.plant.setpoints, digits=12),
        "Region": wording.box(problem.region, digits=12),
        "Input limits": wording.box(problem.limits, digits=12),
    }
    summary = Summary("Problem", wording.title(problem), "", [f for f in facts.items() if f[1]], {})
    return _cell(summary, typesetting.plant_formulas(problem))


def _result(result: Certificate | Refutation | Inconclusive) -> str:
    groups = typesetting.certificate_formulas(result) if isinstance(result, Certificate) else {}
    summary = summarise(result)
    if isinstance(result, Certificate) and result.design.learner:
        summary.sections["The formulas below"] = [("V's own feedback", wording.BACKUP)]
    return _cell(summary, [formula for group in groups.values() for formula in group])


def _analysis(found: Analysis) -> str:
    return _cell(Summary("Analysis", "measured, not proved", "", analysis_facts(found), {}))


def _run(run: Run) -> str:
    summary = Summary("Run", wording.title(run.problem), run.describe(), [], {})
    return _cell(summary, images=figure_images(run))


def _runs(result: Comparison | Sweep) -> str:
    """The figure is left to `plot`, since its panels share one legend."""
    first = result if isinstance(result, Sweep) else next(iter(result.runs.values()))
    kind = "Sweep" if isinstance(result, Sweep) else "Laws compared"
    return _cell(Summary(kind, wording.title(first.problem), result.describe(), [], {}))


def _cell(summary: Summary, formulas: Any = (), images: Any = ()) -> str:
    return render("notebook", summary=summary, formulas=formulas, images=images)
