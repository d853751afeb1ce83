"""Exported code, run in closed loop, is the library's sampled controller."""

import ctypes
import re
import runpy
import subprocess
import sys

import numpy as np
import pytest

import uclf
from front.bench import Bench, compiled, needs_cc, needs_octave, octave, pointer
from front.plants import certified, slow

CONTROLLERS = [
    ("paper", {}),
    *(slow("paper", {"law": law}) for law in ("leakage", "piecewise", "log", "universal")),
    slow("motor", {"law": "constant"}),
    slow("motor", {"law": "none"}),
    slow("paper", {"composite": 1, "feedback": "sontag"}),
    ("motor", {}),
    slow("motor", {"law": "constant", "composite": 100}),
    ("varying", {}),
    ("hostile", {"gain": 50}),
    ("inert", {}),
    ("lumped", {}),
    ("commanded", {}),
    ("learner", {}),
    slow("tabled", {}),
    slow("implicit", {}),
    slow("gusty", {}),
    slow("arm", {}),
    slow("eleven", {}),
    slow("far", {}),
    slow("tank", {}),
    slow("pendulum", {"feedback": "min-norm"}),
    slow("loop", {}),
    slow("metric", {"reference": {"x1": "sin(t)/2"}}),
]
each_controller = pytest.mark.parametrize(("case", "settings"), CONTROLLERS, ids=str)


@each_controller
def test_python(case, settings, tmp_path):
    bench = Bench(case, settings)
    module = runpy.run_path(str(bench.export(tmp_path / "plant.py")))
    assert module["STATES"] == [x.name for x in bench.plant.states]
    controller, at = module["init"](bench.guess), [bench.start, bench.estimate, 1.0]
    if bench.plant.setpoints:
        module["command"](controller, bench.command)
        at.append(bench.command)
    history = bench.loop(lambda *sample: module["step"](controller, *sample))
    bench.check(history, controller.memory, controller.lapse is not None)
    if not settings.get("reference"):
        bench.check_values(np.hstack([module["V"](*at), *module["gradients"](*at)]))


@needs_cc
@each_controller
def test_c(case, settings, tmp_path):
    bench = Bench(case, settings)
    c, size = compiled(bench.export(tmp_path / "plant.c")), len(bench.library.memory)
    state, statuses = np.zeros(size + 8), []
    at = [pointer(bench.start), pointer(bench.estimate), ctypes.c_double(1)]
    assert c.uclf_init(pointer(state), pointer(bench.guess)) == 0
    if bench.plant.setpoints:
        assert c.uclf_command(pointer(state), pointer(bench.command)) == 0
        at.append(pointer(bench.command))

    def step(x, *times):
        u = np.zeros(len(bench.plant.inputs))
        times = map(ctypes.c_double, times)
        statuses.append(c.uclf_step(pointer(state), pointer(x), *times, pointer(u)))
        return u

    bench.check(bench.loop(step), state[:size], statuses[-1] > 0)
    if not settings.get("reference"):
        slopes = np.zeros(len(bench.start)), np.zeros(len(bench.estimate)), np.zeros(1)
        c.uclf_gradients(*at, *map(pointer, slopes))
        c.uclf_V.restype = ctypes.c_double
        bench.check_values(np.hstack([c.uclf_V(*at), *slopes]))


@needs_octave
@each_controller
def test_matlab_in_both_forms(case, settings, tmp_path):
    bench = Bench(case, settings)
    bench.export(tmp_path / "design.m")
    bench.export(tmp_path / "block.m", format="matlab-block", estimate=bench.guess)
    command = f", {bench.command.tolist()}" if bench.plant.setpoints else ""
    at = f"{bench.start.tolist()}, c.estimate, 1{command}"
    estimate = "estimate, " if len(bench.estimate) else ""
    script = f"""
        warning('error', 'Octave:language-extension'); api = design(); nargin('block');
        warning('off', 'Octave:language-extension');
        c = api.init({bench.guess.tolist()}); {command and f"c = api.command(c{command});"}
        [dx, dtheta, dVdt] = api.gradients({at});
        fprintf('%.17g ', [api.V({at}); dx; dtheta; dVdt]); fprintf('\\n');
        {bench.octave_loop("[u, c] = api.step(c, x, t, dt)")}
        fprintf('%.17g ', [c.memory; ~isempty(c.lapse)]); fprintf('\\n'); estimate = [];
        {bench.octave_loop(f"[u, {estimate}V, status] = block(x, t, dt{command})")}
        fprintf('%.17g ', [estimate; status]);
    """
    values, *lines = octave(script, tmp_path)
    bench.check_values(values)
    for *history, last in (lines[: len(lines) // 2], lines[len(lines) // 2 :]):
        bench.check(history, last[:-1], last[-1] > 0)


@pytest.mark.parametrize("case", ["paper", "commanded"])
def test_the_block_has_no_handles_strings_or_cells(case):
    code = re.sub(r"%.*", "", uclf.export(certified(case), "matlab-block"))
    assert not re.search(r"""[@'"{]|\b(struct|error|find|nargin)\b""", code)


def test_the_python_export_needs_numpy_alone(tmp_path):
    uclf.export(certified("hostile"), path=tmp_path / "plant.py")
    script = "import plant, sys; assert not {'uclf', 'sympy', 'scipy'} & sys.modules.keys()"
    subprocess.run([sys.executable, "-W", "error", "-c", script], cwd=tmp_path, check=True)


@pytest.mark.slow
@needs_cc
@needs_octave
def test_a_curved_metric_exports_its_matrices_and_says_what_is_missing(tmp_path):
    certificate = certified("curved")
    plant, metric = certificate.problem.plant, certificate.metric
    x, theta = np.array([0.3, -0.2, 0.1]), plant.Theta.grid()[0].copy()
    point = dict(zip(plant.states + plant.parameters, (*x, *theta), strict=True))
    expected = np.array(metric.W.col_join(metric.Y).xreplace(point), dtype=float)
    for suffix in ("py", "c", "m"):
        text = uclf.export(certificate, path=tmp_path / f"design.{suffix}")
        assert "Not in this file: V, its gradients, init and step" in text
    with pytest.raises(uclf.InputError, match="geodesic"):
        uclf.export(certificate, path=tmp_path / "design.fmu")

    W, Y = np.zeros(9), np.zeros(3)
    at = pointer(x), pointer(theta), ctypes.c_double(0)
    compiled(tmp_path / "design.c").uclf_metric(*at, pointer(W), pointer(Y))
    script = f"api = design(); [W, Y] = api.metric({x.tolist()}, {theta.tolist()}, 0);"
    (in_octave,) = octave(script + "fprintf('%.17g ', [W; Y]')", tmp_path)
    in_python = np.vstack(runpy.run_path(str(tmp_path / "design.py"))["metric"](x, theta))
    for found in (np.hstack([W, Y]), in_octave, in_python.ravel()):
        np.testing.assert_allclose(found, expected.ravel(), rtol=1e-9, atol=1e-12)
