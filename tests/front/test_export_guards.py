"""What exported code refuses, and what it says of its own guarantee."""

import ctypes
import re
import runpy
from pathlib import Path

import numpy as np
import pytest

import uclf
from front.bench import compiled, needs_cc, needs_octave, octave, pointer
from front.plants import certified

BAD_COMMANDS = (0.51, -7, np.nan, np.inf)
STORED = Path(__file__).parents[1] / "stored"


def step(function, state, x, dt, u):
    x, number = np.array(x, state.dtype), np.ctypeslib.as_ctypes_type(state.dtype)
    return function(pointer(state), pointer(x), number(0), number(dt), pointer(u))


@needs_cc
@pytest.mark.parametrize("flags", [(), ("-ffast-math",)], ids=str)
@pytest.mark.parametrize(("precision", "real"), [("double", np.float64), ("single", np.float32)])
def test_c_refuses_what_the_library_refuses(precision, real, flags, tmp_path):
    uclf.export(certified("hostile"), path=tmp_path / "plant.c", name="arm", precision=precision)
    c, state, u = compiled(tmp_path / "plant.c", *flags), np.zeros(20, real), np.full(1, 7, real)
    for guess in np.array([[1, 2], [np.nan, 1]], real):
        assert c.arm_init(pointer(state), pointer(guess)) == -1
    assert c.arm_init(pointer(state), None) == 0
    before, huge = state.tobytes(), np.finfo(real).max / 2
    for x, dt in [([np.nan, 0], 1), ([0, np.inf], 1), ([huge] * 2, 1), (1, -0.1), (1, np.nan)]:
        assert step(c.arm_step, state, np.broadcast_to(x, 2), dt, u) == -1
    assert (state.tobytes(), u[0]) == (before, 7.0)


@needs_cc
@needs_octave
def test_saturation_does_not_hide_a_root_of_a_negative_number(tmp_path):
    for file, kind in (("tank.c", "c"), ("tank.py", "python"), ("tank.m", "matlab-block")):
        uclf.export(certified("tank"), kind, tmp_path / file)
    c, state, u = compiled(tmp_path / "tank.c"), np.zeros(20), np.zeros(1)
    c.uclf_init(pointer(state), None)
    assert step(c.uclf_step, state, [-0.1], 0.01, u) == -1
    with pytest.raises(ValueError):
        runpy.run_path(str(tmp_path / "tank.py"))["init"]().step([-0.1], 0, 0.01)
    sample = "[u, estimate, V, status] = tank({}, 0, 0.01); disp([u, estimate, status]);"
    good, bad = octave(sample.format(1.1) + sample.format(-0.1), tmp_path)
    assert good[2] == 0 and bad.tolist() == [*good[:2], -1]


@needs_cc
def test_a_double_of_32_bits_keeps_the_estimate_in_its_set(tmp_path):
    certificate = certified("hostile")
    source = uclf.export(certificate, "c", gain=50)
    (tmp_path / "small.c").write_text(f"#include <math.h>\n#define double float\n{source}")
    c = compiled(tmp_path / "small.c", "-fsingle-precision-constant", "-Wno-double-promotion")
    state, u = np.zeros(20, np.float32), np.zeros(1, np.float32)
    library = uclf.Controller(certificate, gain=50)
    c.uclf_init(pointer(state), None)
    slacks = []
    for _ in range(100):
        library.step([1, 1], 0, 1e-4)
        assert step(c.uclf_step, state, [1, 1], 1e-4, u) >= 0
        slacks += [*certificate.problem.plant.Theta.slacks(state[:2].astype(float))]
    assert min(slacks) == pytest.approx(0, abs=1e-5)
    np.testing.assert_allclose(state[:2], library.estimate, atol=1e-3)


@needs_octave
def test_matlab_takes_integers_as_numbers(tmp_path):
    uclf.export(certified("hostile"), path=tmp_path / "design.m")
    uclf.export(certified("hostile"), "matlab-block", tmp_path / "block.m")
    script = """
        api = design(); x = {0}([1; 1]); theta = {0}([0; 1]); t = {0}(1); clear block;
        [u, c] = api.step(api.init(theta), x, t, 0.01); [v, estimate] = block(x, t, 0.01);
        fprintf('%.17g ', u, c.estimate, api.V(x, theta, t), v, estimate); fprintf('\\n');
    """
    wanted, *others = octave("".join(map(script.format, ("double", "int16", "single"))), tmp_path)
    assert wanted[1] != 0 and all((other == wanted).all() for other in others)


@needs_cc
def test_a_bad_command_changes_nothing_in_c_or_python(tmp_path):
    for file in ("plant.c", "plant.py"):
        uclf.export(certified("commanded"), path=tmp_path / file)
    c, state = compiled(tmp_path / "plant.c", "-ffast-math"), np.zeros(20)
    controller = runpy.run_path(str(tmp_path / "plant.py"))["init"]()
    c.uclf_init(pointer(state), None)
    assert c.uclf_command(pointer(state), ctypes.byref(ctypes.c_double(0.5))) == 0
    controller.command({"target": 0.5})
    before = state.tobytes(), controller.memory.tobytes()
    for value in BAD_COMMANDS:
        assert c.uclf_command(pointer(state), ctypes.byref(ctypes.c_double(value))) == -1
        with pytest.raises(ValueError, match="target is"):
            controller.command(value)
    assert (state.tobytes(), controller.memory.tobytes()) == before


@needs_octave
def test_a_bad_command_changes_nothing_in_matlab(tmp_path):
    uclf.export(certified("commanded"), path=tmp_path / "design.m")
    uclf.export(certified("commanded"), "matlab-block", tmp_path / "block.m")
    script = f"""
        api = design(); block(0, 0, 0.01, 0.01);
        for value = {list(BAD_COMMANDS)}
            try, api.command(api.init(), value); refused = 0; catch, refused = 1; end
            [u, estimate, V, status, applied] = block(0, 0, 0.01, value);
            disp([refused, status, applied]);
        end
    """
    np.testing.assert_allclose(octave(script, tmp_path), [[1, -2, 0.01]] * len(BAD_COMMANDS))


def said(certificate, **settings):
    return " ".join(re.sub(r"(?m)^ \*", "", uclf.export(certificate, "c", **settings)).split())


@pytest.mark.parametrize("settings", [{}, {"law": "none"}, {"law": "leakage"}], ids=str)
def test_the_file_claims_the_guarantee_that_a_run_carries(settings):
    text, run = said(certified("motor"), **settings), uclf.simulate(certified("motor"), **settings)
    assert f"Guarantee ({run.guarantee})" in text and (run.guarantee == "plant") == bool(settings)
    assert ("the loop is not certified" in text) == bool(settings)
    assert ("The adaptive loop itself is certified" in text) != bool(settings)


@needs_cc
@pytest.mark.parametrize(
    ("file", "settings", "share"),
    [("loop_v1", {}, 0), ("loop_v1", {}, 0.99), ("loop_v1", {"law": "none"}, 0.1)],
)
def test_c_reports_the_lapses_of_the_library(file, settings, share, tmp_path):
    certificate = uclf.load(STORED / f"{file}.json")
    library = uclf.Controller(certificate, **settings)
    x = [share * float(high) for _, high in certificate.region]
    library.step(x, 0, 0.01)
    uclf.export(certificate, path=tmp_path / "plant.c", **settings)
    c, state, u = compiled(tmp_path / "plant.c"), np.zeros(20), np.zeros(1)
    c.uclf_init(pointer(state), None)
    status = step(c.uclf_step, state, x, 0.01, u)
    assert bool(status) == bool(share)
    assert not status or library.lapse_reasons[status - 1] == library.lapse.reason


@needs_octave
def test_the_block_never_takes_a_root_outside_its_domain(tmp_path):
    """Compiled MATLAB stops there with an error, as this sqrt does."""
    uclf.export(certified("tank"), "matlab-block", tmp_path / "tank.m")
    strict = "function y = sqrt(a)\n  if a < 0, error('domain'); end\n  y = a^0.5;\nend\n"
    (tmp_path / "sqrt.m").write_text(strict)
    sample = "[u, estimate, V, status] = tank({}, 0, 0.01); fprintf('%.17g %d\\n', u, status);"
    good, bad = octave(sample.format(1.1) + sample.format(-0.1), tmp_path)
    assert (good[1], bad[1]) == (0, -1) and good[0] == bad[0]


@pytest.mark.parametrize(
    "name", ["end", "function", "until", "zeros", "choose", "step", "real_sqrt"]
)
def test_a_block_is_not_named_after_a_keyword_or_a_function_that_it_uses(name):
    with pytest.raises(uclf.InputError, match=f"`{name}`"):
        uclf.export(certified("tank"), "matlab-block", name=name)
