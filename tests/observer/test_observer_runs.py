"""The observer runs from the measurements alone, in every form, and every output says so."""

import ctypes
import json
import shutil
import subprocess
import zipfile
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import uclf
from searching import ROOT
from uclf.results import summarise
from uclf.systems import controller_system, plant_system
from uclf_checker.errors import InputError
from uclf_control.analysis.bench import bench_for
from uclf_model.certificate import Certificate

PERIOD = 0.002


@cache
def arm():
    return uclf.load(ROOT / "tests" / "stored" / "observer_v3.json")


def without(part):
    design = arm().design
    return Certificate(replace(design, observer=part and replace(design.observer, loop=None)))


def closed(step, mass, gain=1.0, push=0.0, samples=2500):
    """The arm's last angle under `step`, with the equations written out again here."""
    q, w = 0.1, 0.0
    for k in range(samples):
        (torque,) = step([2 * q], k * PERIOD, PERIOD)
        w += PERIOD * (gain * torque + push - 4 * mass * np.cos(q) - 0.3 * w) / (0.05 + 0.16 * mass)
        q += PERIOD * w
    return q


@pytest.mark.parametrize(("mass", "gain", "push"), [(0.7, 1.1, 0), (1.3, 0.9, 0), (1, 1, 2)])
def test_no_offset_lasts_under_a_wrong_actuator_or_a_steady_push(mass, gain, push):
    controller = uclf.Controller(arm())
    controller.command(0.1)
    assert closed(controller.step, mass, gain, push) == pytest.approx(0.1, abs=1e-4)
    assert controller.lapse is None and controller.guarantee == "closed-loop"


@pytest.mark.parametrize(("mass", "gain", "flags"), [(1.3, 0.9, ()), (2, 1, ("prediction_error",))])
def test_a_load_that_no_parameter_explains_raises_a_flag(mass, gain, flags):
    controller = uclf.Controller(arm())
    assert abs(closed(controller.step, mass, gain)) < 1e-4 and controller.health == flags


def test_the_documents_typeset_the_observer():
    text = uclf.export(arm(), "latex")
    assert r"\frac{d}{dt} z_{3}" in text and "needs every state and does not run" in text


def test_step_takes_the_measurements_and_flags_what_is_not_proved():
    controller = uclf.Controller(arm())
    assert controller.sensors == ("encoder",) and controller.measure([0.3, 5]).tolist() == [0.6]
    with pytest.raises(InputError, match=r"each of \(encoder\)"):
        controller.step([0, 0], 0, PERIOD)
    controller.step([1.0], 0, PERIOD)
    assert controller.lapse.kind == "start" and controller.guarantee == "plant"
    controller.reset()
    controller.command(1)
    controller.step([0.0], 0, PERIOD)
    assert "more than the step that is proved" in controller.lapse.reason
    with pytest.raises(InputError, match="Leave out gain"):
        uclf.Controller(arm(), gain=2)


def test_the_step_is_the_one_that_the_margins_are_measured_on():
    loop, controller = bench_for(arm()).loops[0], uclf.Controller(arm())
    A, B, C = (np.array(getattr(arm().design.observer, name), float) for name in "ABC")
    controller.step([0.0], 0, 0)
    before = controller.memory.copy()
    quiet = controller.step([0.0], 0, 0.01)
    controller.memory = before
    slope = (controller.step([1e-4], 0, 0.01) - quiet) / 1e-4
    assert slope == pytest.approx((C @ np.linalg.solve(np.eye(3) / 0.01 - A / 2, B)).ravel())
    through = loop.observed(0.01, 0).D[0, 0] * 12 / arm().scale[0] / 2
    assert through == pytest.approx(slope[0], rel=1e-4)


def test_the_proved_function_falls_along_a_run_and_a_far_start_is_not_covered():
    run = uclf.simulate(arm(), start=[0.1, 0], truth=1.3)
    assert run.converged and run.guarantee == "closed-loop" and run.guarantee_held
    assert run.V[0] <= 1 and np.diff(run.V).max() < 1e-8 and "mass_hat" not in dict(run.columns)
    far = uclf.simulate(arm(), start=[1.5, 0], duration=0.5)
    assert far.guarantee == "plant" and far.lapse.kind == "left_set"


def test_noise_and_resolution_are_by_sensor():
    run = uclf.simulate(arm(), noise={"encoder": 0.001}, resolution=0.002, duration=2)
    assert run.trial.sample_period == PERIOD and 0 < run.u[-200:].std() < 0.5
    assert abs(run.x[-1, 0]) < 0.01


def test_a_sweep_draws_its_starts_from_the_proved_box():
    sweep = uclf.sweep(arm(), 4, setpoint={"goal": 0}, compiled=False, workers=1)
    assert sweep.converged == 4 and sweep.summary()["guarantee_held"] == 4


def test_python_control_joins_the_plant_and_the_controller_by_the_sensors():
    control = pytest.importorskip("control")
    parts = [plant_system(arm(), 1.3), controller_system(arm())]
    assert parts[1].input_labels == ["encoder", "goal"]
    loop = control.interconnect(parts, inputs="goal", outputs="q", check_unused=False)
    start = [0.1, 0, *uclf.Controller(arm()).initial_state([0.1, 0])]
    times = np.linspace(0, 4, 20)
    response = control.input_output_response(loop, times, 0.2, start, solve_ivp_method="LSODA")
    assert np.ravel(response.outputs)[-1] == pytest.approx(0.2, abs=2e-3)


def test_the_python_export_is_the_controller():
    scope = {}
    exec(uclf.export(arm(), "python"), scope)
    assert scope["MEASUREMENTS"] == ["encoder"]
    wanted = closed(uclf.Controller(arm()).step, 1.2, samples=200)
    assert closed(scope["init"]().step, 1.2, samples=200) == pytest.approx(wanted, rel=1e-9)


@pytest.mark.skipif(not shutil.which("gcc"), reason="needs a C compiler")
@pytest.mark.parametrize(("precision", "real"), [("double", "c_double"), ("single", "c_float")])
def test_the_c_export_is_the_controller(precision, real, tmp_path):
    uclf.export(arm(), "c", tmp_path / "arm.c", name="uclf", precision=precision)
    flags = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC"]
    subprocess.run(["gcc", *flags, "arm.c", "-o", "arm.so", "-lm"], cwd=tmp_path, check=True)
    library, real = ctypes.CDLL(tmp_path / "arm.so"), getattr(ctypes, real)
    memory, u = ctypes.create_string_buffer(1000), (real * 1)()
    library.uclf_init(memory, None)

    def step(y, t, dt):
        assert library.uclf_step(memory, (real * 1)(*y), real(t), real(dt), u) == 0
        return list(u)

    wanted = closed(uclf.Controller(arm()).step, 1.2, samples=200)
    assert closed(step, 1.2, samples=200) == pytest.approx(wanted, abs=1e-5)


def test_the_fmu_takes_the_measurements(tmp_path):
    fmpy = pytest.importorskip("fmpy")
    uclf.export(arm(), path=tmp_path / "arm.fmu")
    variables = fmpy.read_model_description(str(tmp_path / "arm.fmu")).modelVariables
    assert [v.name for v in variables if v.causality == "input"] == ["encoder", "goal"]
    assert {"torque", "estimate.q", "estimate.w"} <= {v.name for v in variables}
    assert any(name.endswith(".c") for name in zipfile.ZipFile(tmp_path / "arm.fmu").namelist())


def test_the_outputs_say_what_is_proved_and_what_is_only_a_load():
    summary = summarise(arm(), measured=False)
    facts, loop = dict(summary.facts), summary.data["closed_loop"]
    assert summary.headline == "Certified with its observer" and arm().meets_starts
    assert facts["Estimated as loads"].startswith("mass:") and "Estimated as" not in facts
    assert "continuous time" in facts["Guarantee (closed-loop)"]
    assert loop["integrated"] == ["encoder"] and summary.data["starts"]["q"] == [-0.1, 0.1]
    exported = json.loads(uclf.export(arm(), "json"))
    assert exported["guarantee"] == "closed-loop" and np.shape(exported["observer"]["B"]) == (3, 1)
    assert "is not what runs" in exported["about"]["V's own feedback"]


@pytest.mark.slow
def test_the_report_speaks_of_no_adaptation():
    page = uclf.report(arm())
    assert "Beside other controllers" in page and "the observer pays" in page
    assert "adaptation" not in page and "adaptive" not in page


def test_an_observer_with_no_proof_still_runs_and_says_so():
    unproved = without("loop")
    summary = summarise(unproved, measured=False)
    assert "not with its observer" in summary.headline and summary.data["guarantee"] == "plant"
    assert not summary.data["specification"]["starts"]["met"] and not unproved.meets_starts
    run = uclf.simulate(unproved)
    assert run.converged and "only monitored" in run.describe()


def test_a_controller_that_needs_every_state_says_so_first():
    summary = summarise(without(None), measured=False)
    assert summary.headline.endswith("for a controller that is given every state")
    assert "cannot run from those sensors" in summary.data["warnings"][0]
