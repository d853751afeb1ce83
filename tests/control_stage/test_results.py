import csv
import json
import subprocess
import sys

import pytest

from control_stage.plants import paper, problem, scalar
from uclf_checker.errors import InputError
from uclf_control import compare, own_uclf, paper_experiment, simulate


def test_the_csv_has_the_promised_columns(tmp_path):
    run = simulate(scalar(), duration=5)
    run.save_csv(tmp_path / "run.csv")
    header, *rows = csv.reader((tmp_path / "run.csv").read_text().splitlines())
    assert header == ["t", "x", "u", "V", "theta_hat", "theta_gain"]
    assert [float(row[1]) for row in rows] == run["x"].tolist()
    assert (run.t[0], run.t[-1]) == (0, 5)


def test_the_summary_is_json_with_the_promised_fields():
    summary = json.loads(json.dumps(simulate(paper(), duration=20).summary(), allow_nan=False))
    assert (summary["converged"], summary["guarantee_held"], summary["lapse"]) == (True, True, None)
    for field in ("eta", "min_gain_ratio", "final_gain_ratio"):
        assert list(summary[field]) == ["theta1", "theta2"]


def test_results_plot_themselves(tmp_path):
    laws = compare(scalar(), ["tight", "none"], duration=5)
    figure = laws.runs["tight"].plot(tmp_path / "run.png", baseline=laws.runs["none"])
    assert {"law tight", "frozen estimate"} < {text.get_text() for text in figure.legends[0].texts}
    assert (tmp_path / "run.png").read_bytes().startswith(b"\x89PNG")
    assert len(laws.plot(tmp_path / "laws.svg").axes) == 2
    with pytest.raises(InputError, match="png"):
        laws.plot(tmp_path / "laws.doc")


def test_a_plant_with_no_inputs_or_parameters_plots(tmp_path):
    run = simulate(own_uclf(problem('dynamics.x = "-x"'), "x^2"), duration=10)
    assert run.converged and len(run.plot(tmp_path / "run.png").axes) == 3


def test_the_papers_experiment_has_the_papers_constants():
    experiment = paper_experiment(paper(), duration=0.3)
    tuning = experiment.runs["leakage"].tuning
    assert list(experiment.runs) == ["piecewise", "leakage", "none"]
    assert tuning.eta[:2] == pytest.approx([10 + 3.6**2, 10 + 4.5**2])
    assert (tuning.gain[0], tuning.floor[0], tuning.leak[0]) == (1, 0.1, 1)
    assert all(0 < fall < 0.9 for fall in experiment.gain_reductions.values())


def test_importing_loads_no_heavy_library():
    heavy = {"numba", "matplotlib", "distributed", "control", "joblib"}
    code = f"import sys, uclf_control; sys.exit(bool({heavy} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
