"""The health flags are quiet at the corners of Θ, and rise when the model is wrong."""

import ctypes
import runpy

import numpy as np
import pytest

import uclf
from front.bench import compiled, needs_cc, needs_octave, octave, pointer
from front.plants import certified

DT = 0.02
MISFIT = ("estimate_on_bound", "prediction_error")
LAWS = [{}, {"law": "tight"}]


def flags_seen(controller, masses, noise=0.003):
    """The flags after each sample of a hover, whose mass is given for each."""
    x, rng, seen = np.array([0.3, 0.0]), np.random.default_rng(0), []
    for k, m in enumerate(masses):
        (thrust,) = controller.step(x + noise * rng.standard_normal(2), k * DT, DT)
        a = thrust / m - 9.81
        x = x + DT * np.array([x[1] + DT * a / 2, a])
        seen.append(controller.health)
    return seen


@pytest.mark.parametrize("settings", LAWS, ids=str)
@pytest.mark.parametrize("mass", [0.8, 1.25])
def test_a_noisy_run_at_a_corner_raises_nothing(settings, mass):
    assert not any(flags_seen(uclf.Controller(certified("learner"), **settings), [mass] * 1500))


@pytest.mark.parametrize("settings", LAWS, ids=str)
@pytest.mark.parametrize("mass", [0.7, 1.4])
def test_a_mass_outside_its_interval_is_flagged_until_it_comes_back(settings, mass):
    controller = uclf.Controller(certified("learner"), **settings)
    seen = flags_seen(controller, [mass] * 1000 + [1] * 500)
    assert "prediction_error" in seen[999] and seen[-1] == ()
    assert settings or seen[999] == MISFIT


def test_a_load_that_cannot_be_lifted_saturates_the_input_and_a_reset_clears_that():
    controller = uclf.Controller(certified("learner"))
    assert "input_saturated" in flags_seen(controller, [2.1] * 600)[-1]
    controller.reset()
    assert controller.health == ()


def stuck(step):
    """A vehicle that stays below its target whatever the thrust."""
    for k in range(1000):
        step(np.array([-0.5, 0.0]), k * DT, DT)


def test_python_exports_the_flags(tmp_path):
    uclf.export(certified("learner"), path=tmp_path / "plant.py")
    library = uclf.Controller(certified("learner"))
    exported = runpy.run_path(str(tmp_path / "plant.py"))["init"]()
    stuck(library.step), stuck(exported.step)
    assert exported.health == library.health == (*MISFIT, "input_saturated")


@needs_cc
@pytest.mark.parametrize("precision", ["double", "single"])
def test_c_exports_the_flags(tmp_path, precision):
    path, real = tmp_path / "plant.c", "double" if precision == "double" else "float"
    text = uclf.export(certified("learner"), "c", precision=precision)
    path.write_text(f"""{text}
int run(int *health);
int run(int *health) {{
    uclf_controller c;
    {real} x[2] = {{-0.5f, 0}}, u[1], dt = 0.02f;
    uclf_init(&c, 0);
    health[0] = c.health;
    for (int k = 0; k < 1000; ++k) uclf_step(&c, x, ({real})k * dt, dt, u);
    health[1] = c.health;
    return UCLF_ESTIMATE_ON_BOUND | UCLF_PREDICTION_ERROR | UCLF_INPUT_SATURATED;
}}
""")
    health = np.full(2, -1, ctypes.c_int)
    assert compiled(path).run(pointer(health)) == 7 and health.tolist() == [0, 7]


@needs_octave
def test_matlab_exports_the_flags(tmp_path):
    uclf.export(certified("learner"), path=tmp_path / "design.m")
    uclf.export(certified("learner"), "matlab-block", tmp_path / "block.m")
    script = """
        api = design(); c = api.init(); first = c.health;
        for k = 0:199
            [u, c] = api.step(c, [-0.5; 0], k/10, 0.1);
            [u, estimate, V, status, applied, health] = block([-0.5; 0], k/10, 0.1, 0);
        end
        fprintf('%d ', [first, c.health, health]);
    """
    assert octave(script, tmp_path)[0].tolist() == [0, 7, 7]
