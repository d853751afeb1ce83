"""Exported code, run in closed loop, is the library's sampled controller."""

import ctypes
import runpy
import shutil
import subprocess
import sys

import numpy as np
import pytest
import sympy as sp

import uclf
from front.plants import certified, slow
from uclf_model.symbols import TIME

STEPS = 150
STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror"]
CONTROLLERS = [
    *(("paper", {"law": law}) for law in ("tight", "leakage")),
    *(slow("paper", {"law": law}) for law in ("piecewise", "log", "universal", "constant")),
    slow("motor", {"law": "none"}),
    ("paper", {"composite": 1, "feedback": "sontag"}),
    ("motor", {}),
    ("varying", {}),
    ("hostile", {"gain": 50}),
    ("eleven", {}),
    ("inert", {}),
    slow("pendulum", {"feedback": "min-norm"}),
    slow("loop", {}),
    slow("metric", {"reference": {"x1": "sin(t)/2"}}),
]
needs_cc = pytest.mark.skipif(not shutil.which("cc"), reason="no C compiler")
needs_octave = pytest.mark.skipif(not shutil.which("octave-cli"), reason="no Octave")


class Bench:
    """The plant under Euler's rule, at a corner of Θ, and what the library does with it."""

    def __init__(self, case, settings):
        self.certificate, self.settings = certified(case), settings
        self.plant = plant = self.certificate.problem.plant
        truth = dict(zip(plant.parameters, plant.Theta.grid()[0], strict=True))
        self.rows = [row.subs(truth) for row in plant.dynamics]
        self.start = 0.3 * np.array(self.certificate.scale) * np.linspace(1, -0.5, len(self.rows))
        self.dt, self.estimate = 0.02 / self.certificate.rate, plant.Theta.grid()[-1]
        self.library = uclf.Controller(self.certificate, estimate=self.estimate, **settings)
        self.expected = self.loop(self.library.step)

    def export(self, path):
        uclf.export(self.certificate, path=path, **self.settings)
        return path

    def loop(self, step):
        flow = sp.lambdify([self.plant.states, self.plant.inputs, TIME], self.rows, dummify=True)
        x, history = self.start, []
        for k in range(STEPS):
            u = step(x, k * self.dt, self.dt)
            x = x + self.dt * np.array(flow(x, u, k * self.dt))
            history.append([*x, *u])
        return np.array(history)

    def check(self, history, memory, lapsed, values):
        """`values` are V and its gradients, at the start, the first estimate and t = 1."""
        np.testing.assert_allclose(history, self.expected, rtol=1e-9, atol=1e-9)
        np.testing.assert_allclose(memory, self.library.memory, rtol=1e-9, atol=1e-9)
        assert lapsed == (self.library.lapse is not None)
        if self.certificate.metric is None:
            V, symbols = self.certificate.V, (*self.plant.states, *self.plant.parameters, TIME)
            point = dict(zip(symbols, (*self.start, *self.estimate, 1.0), strict=True))
            exact = [float(e.xreplace(point)) for e in (V, *map(V.diff, symbols))]
            np.testing.assert_allclose(values, exact, rtol=1e-9, atol=1e-12)


def compiled(source):
    library = source.with_suffix(".so")
    subprocess.run(
        ["cc", *STRICT, "-O2", "-shared", "-fPIC", source, "-o", library, "-lm"], check=True
    )
    return ctypes.CDLL(str(library))


def pointer(array):
    return np.ctypeslib.as_ctypes(array)


@pytest.mark.parametrize(("case", "settings"), CONTROLLERS, ids=str)
def test_python(case, settings, tmp_path):
    bench = Bench(case, settings)
    module = runpy.run_path(str(bench.export(tmp_path / "plant.py")))
    assert module["STATES"] == [x.name for x in bench.plant.states]
    controller, at = module["init"](bench.estimate), (bench.start, bench.estimate, 1.0)
    history = bench.loop(lambda *sample: module["step"](controller, *sample))
    values = np.hstack([module["V"](*at), *module["gradients"](*at)])
    bench.check(history, controller.memory, controller.lapse is not None, values)


@needs_cc
@pytest.mark.parametrize(("case", "settings"), CONTROLLERS, ids=str)
def test_c(case, settings, tmp_path):
    bench = Bench(case, settings)
    c, size = compiled(bench.export(tmp_path / "plant.c")), len(bench.library.memory)
    state, statuses = np.zeros(size + 8), []
    assert c.uclf_init(pointer(state), pointer(bench.estimate.copy())) == 0

    def step(x, *times):
        u = np.zeros(len(bench.plant.inputs))
        times = map(ctypes.c_double, times)
        statuses.append(c.uclf_step(pointer(state), pointer(x), *times, pointer(u)))
        return u

    history = bench.loop(step)
    at = pointer(bench.start), pointer(bench.estimate.copy()), ctypes.c_double(1)
    slopes = np.zeros(len(bench.start)), np.zeros(len(bench.estimate)), np.zeros(1)
    c.uclf_gradients(*at, *map(pointer, slopes))
    c.uclf_V.restype = ctypes.c_double
    bench.check(history, state[:size], statuses[-1] > 0, np.hstack([c.uclf_V(*at), *slopes]))


@needs_octave
@pytest.mark.parametrize(("case", "settings"), CONTROLLERS, ids=str)
def test_matlab(case, settings, tmp_path):
    bench = Bench(case, settings)
    bench.export(tmp_path / "design.m")
    groups = {"x": bench.plant.states, "u": bench.plant.inputs}
    names = {s: sp.Symbol(f"{k}({i + 1})") for k in groups for i, s in enumerate(groups[k])}
    flow = "; ".join(f"({sp.octave_code(row.xreplace(names))})" for row in bench.rows)
    script = f"""
        warning('error', 'Octave:language-extension'); api = design();
        warning('off', 'Octave:language-extension');
        theta = {bench.estimate.tolist()}; x = {bench.start.tolist()}'; dt = {bench.dt!r};
        c = api.init(theta); [dx, dtheta, dVdt] = api.gradients(x, theta, 1);
        values = [api.V(x, theta, 1); dx; dtheta; dVdt];
        for k = 0:{STEPS - 1}
            t = k*dt; [u, c] = api.step(c, x, t, dt); x = x + dt*[{flow}];
            fprintf('%.17g ', [x; u]); fprintf('\\n');
        end
        fprintf('%.17g ', c.memory); fprintf('\\n%d\\n', ~isempty(c.lapse));
        fprintf('%.17g ', values);
    """
    *history, memory, lapsed, values = (
        np.array(line.split(), float) for line in octave(script, tmp_path)
    )
    bench.check(history, memory, bool(lapsed[0]), values)


def octave(script, folder):
    command = ["octave-cli", "--norc", "--no-history", "--eval", script]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split("\n")


@needs_cc
def test_c_refuses_what_the_library_refuses(tmp_path):
    uclf.export(certified("hostile"), path=tmp_path / "plant.c", name="arm")
    c, state, u = compiled(tmp_path / "plant.c"), np.zeros(20), np.full(1, 7.0)
    assert c.arm_init(pointer(state), pointer(np.array([1.0, 2.0]))) == -1
    assert c.arm_init(pointer(state), None) == 0
    before = state.tobytes()
    for x, dt in (([np.nan, 0], 0.1), ([1e300, 1e300], 0.1), ([1, 1], -0.1)):
        sample = pointer(np.array(x, float)), ctypes.c_double(0), ctypes.c_double(dt)
        assert c.arm_step(pointer(state), *sample, pointer(u)) == -1
    assert (state.tobytes(), u[0]) == (before, 7.0)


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

    W, Y = np.zeros(9), np.zeros(3)
    at = pointer(x), pointer(theta), ctypes.c_double(0)
    compiled(tmp_path / "design.c").uclf_metric(*at, pointer(W), pointer(Y))
    script = f"api = design(); [W, Y] = api.metric({x.tolist()}, {theta.tolist()}, 0);"
    printed = octave(script + "fprintf('%.17g ', [W; Y]')", tmp_path)[0]
    in_python = np.vstack(runpy.run_path(str(tmp_path / "design.py"))["metric"](x, theta))
    for found in (np.hstack([W, Y]), np.array(printed.split(), float), in_python.ravel()):
        np.testing.assert_allclose(found, expected.ravel(), rtol=1e-9, atol=1e-12)


@pytest.mark.slow
def test_other_gains_void_the_loop_s_guarantee_and_the_file_says_so():
    assert "WARNING" not in uclf.export(certified("loop"), "c")
    assert "the loop is not certified" in " ".join(
        uclf.export(certified("loop"), "python", law="tight").replace("#", "").split()
    )
