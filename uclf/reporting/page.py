"""The report: the verdict, the formulas, the certified set, and one monitored run."""

import tempfile
from pathlib import Path
from typing import Any

from uclf import __version__, opening, wording
from uclf.exports import typesetting
from uclf.exports.coefficients import NO_FORMULA
from uclf.reporting.markup import render
from uclf.summary import summarise
from uclf_control import Run, simulate
from uclf_model.certificate import Certificate
from uclf_model.reading.files import PathLike, write_atomically
from uclf_model.reading.spelling import printable
from uclf_model.refutation import Refutation
from uclf_synth.advice.inconclusive import Inconclusive


def report(
    result: Certificate | Refutation | Inconclusive | PathLike,
    path: PathLike | None = None,
    **run: Any,
) -> str:
    """One self-contained HTML page, which is also saved if there is a `path`.

    `run` holds arguments of `simulate`, for the run that the page shows.
    """
    if not isinstance(result, Certificate | Refutation | Inconclusive):
        result = opening.load(result)
    problem = result.problem
    page = render(
        "page",
        version=__version__,
        summary=summarise(result),
        source=printable(problem.source),
        equations=typesetting.plant_formulas(problem),
        parameters=wording.parameter_set(problem),
        limits=wording.box(problem.limits, digits=12),
        proof=_proof(result, run) if isinstance(result, Certificate) else None,
    )
    if path is not None:
        write_atomically(path, page)
    return page


def figure_images(result: Run) -> list[Any]:
    from uclf.reporting.images import panels

    # A figure that is given a path stays out of pyplot, which would open a window.
    with tempfile.TemporaryDirectory() as folder:
        return panels(result.plot(Path(folder, "figure.png")))


def _proof(certificate: Certificate, settings: dict[str, Any]) -> dict[str, Any]:
    from uclf.reporting import set_figure
    from uclf.reporting.slices import Slices

    run, slices = simulate(certificate, **settings), Slices(certificate)
    numbers = run.summary()
    return {
        "digest": certificate.digest,
        "formulas": typesetting.certificate_formulas(certificate),
        "rounding": typesetting.ROUNDING,
        "note": NO_FORMULA if certificate.metric else None,
        "level": wording.down(slices.level),
        "is_global": certificate.level is None,
        "has_starts": slices.start_level is not None,
        "states": slices.n,
        "sets": set_figure.set_images(slices, settings),
        "legend": set_figure.legend(slices),
        "run": run,
        "case": {
            label: ", ".join(f"{name} = {value:.4g}" for name, value in numbers[key].items())
            for label, key in (
                ("Start", "start"),
                ("Truth", "truth"),
                ("First estimate", "estimate"),
            )
        },
        "panels": figure_images(run),
    }
