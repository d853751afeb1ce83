"""The FMU, as FMPy sees it."""

import ctypes
import subprocess
import zipfile
from contextlib import contextmanager
from pathlib import Path

import fmpy
import numpy as np
import pytest
from fmpy.fmi2 import FMU2Slave
from fmpy.validation import validate_fmu

import uclf
from benchmarks.rig import STRICT
from front.bench import Bench, needs_cc
from front.plants import certified, slow
from uclf.exports import fmu_binary


@contextmanager
def running(path, first=()):
    """An initialised instance, and a function from names to value references."""
    about = fmpy.read_model_description(path)
    references = {variable.name: variable.valueReference for variable in about.modelVariables}
    fmu = FMU2Slave(
        guid=about.guid,
        unzipDirectory=fmpy.extract(path, path.with_suffix("")),
        modelIdentifier=about.coSimulation.modelIdentifier,
    )
    fmu.instantiate()
    fmu.setupExperiment()
    fmu.enterInitializationMode()
    for name, value in first:
        fmu.setReal([references[f"first_estimate.{name}"]], [value])
    fmu.exitInitializationMode()
    yield fmu, lambda *names: [references[str(name)] for name in names]
    fmu.terminate()
    fmu.freeInstance()


@needs_cc
@pytest.mark.parametrize(
    "case",
    ["paper", "varying", "hostile", "inert", "lumped", "commanded", "learner", slow("tabled")],
)
def test_it_is_valid_and_is_the_library_s_controller(case, tmp_path):
    bench = Bench(case, {})
    path, plant = bench.export(tmp_path / "plant.fmu"), bench.plant
    assert validate_fmu(str(path)) == []
    with running(path, zip(plant.parameters, bench.guess, strict=True)) as (fmu, at):

        def step(x, t, dt):
            fmu.setReal(at(*plant.states, *plant.setpoints), [*x, *bench.command])
            at_once = fmu.getReal(at(*plant.inputs))
            fmu.doStep(t, dt)
            assert fmu.getReal(at(*plant.inputs)) == pytest.approx(at_once, rel=1e-12, abs=1e-12)
            return fmu.getReal(at(*plant.inputs))

        history = bench.loop(step)
        estimates = fmu.getReal(at(*bench.certificate.model.plant.parameters))
        bench.check(history, estimates, fmu.getInteger(at("lapse"))[0] > 0)
        # That plant has a state named V.
        (V,) = fmu.getReal(at("controller.V" if case == "lumped" else "V"))
        assert pytest.approx(bench.library.V, rel=1e-9) == V


@needs_cc
def test_the_health_flags_are_an_output(tmp_path):
    uclf.export(certified("learner"), path=tmp_path / "plant.fmu")
    with running(tmp_path / "plant.fmu") as (fmu, at):
        assert fmu.getInteger(at("health")) == [0]
        # The vehicle stays below its target whatever the thrust.
        fmu.setReal(at("z"), [-0.5])
        for k in range(200):
            fmu.doStep(k / 10, 0.1)
        assert fmu.getInteger(at("health")) == [7]


@needs_cc
def test_a_bad_command_is_ignored_and_a_saved_state_comes_back(tmp_path):
    uclf.export(certified("commanded"), path=tmp_path / "plant.fmu")
    with running(tmp_path / "plant.fmu") as (fmu, at):
        fmu.setReal(at("x", "target"), [0.1, 0.01])
        saved = fmu.getFMUstate()
        fmu.doStep(0, 0.01)
        wanted = fmu.getReal(at("target", "applied.target", "u", "a"))
        for value in (0.6, np.nan):
            fmu.setFMUstate(saved)
            fmu.setReal(at("target"), [value])
            fmu.doStep(0, 0.01)
            assert fmu.getReal(at("target", "applied.target", "u", "a")) == wanted
        fmu.freeFMUstate(saved)


def test_with_no_compiler_it_has_its_sources_and_says_how_to_build(
    uclf_command, saved, monkeypatch
):
    certificate = saved("hostile")
    monkeypatch.setenv("PATH", "")
    monkeypatch.delenv("CC", raising=False)
    done = uclf_command("export", certificate, "-o", "plant.fmu")
    assert done.status == 0 and "no C compiler" in done.err and "fmpy compile" in done.err
    files = zipfile.ZipFile("plant.fmu").namelist()
    assert files == ["modelDescription.xml", "sources/controller.c", "sources/fmu.c"]
    assert validate_fmu("plant.fmu") == []
    about = fmpy.read_model_description("plant.fmu")
    assert "<script>alert(1)</script>" in about.modelName
    assert {"θ", "lambda", "int", "return"} < {v.name for v in about.modelVariables}
    assert "-o controller.fmu" in uclf_command("export", certificate, "--format", "fmu").err


@needs_cc
@pytest.mark.parametrize("case", ["commanded", "inert"])
def test_the_sources_agree_with_the_standard_s_headers(case, tmp_path):
    uclf.export(certified(case), path=tmp_path / "plant.fmu")
    source = Path(fmpy.extract(tmp_path / "plant.fmu", tmp_path / "plant"), "sources/fmu.c")
    headers = Path(fmpy.__file__).with_name("c-code")
    for flags in ([], ["-DFMI2_FUNCTION_PREFIX=plant_", "-include", headers / "fmi2Functions.h"]):
        subprocess.run(["cc", *STRICT, *flags, "-fsyntax-only", source], check=True)


@needs_cc
def test_the_prefix_starts_every_function_s_name_with_no_headers(tmp_path):
    uclf.export(certified("commanded"), path=tmp_path / "plant.fmu")
    source = Path(fmpy.extract(tmp_path / "plant.fmu", tmp_path / "plant"), "sources/fmu.c")
    flags = ["-DFMI2_FUNCTION_PREFIX=plant_", "-shared", "-fPIC", "-o", tmp_path / "a.so"]
    subprocess.run(["cc", *STRICT, *flags, source, "-lm"], check=True)
    library = ctypes.CDLL(str(tmp_path / "a.so"))
    for name in ("fmi2GetVersion", "fmi2DoStep", "fmi2GetStringStatus", "fmi2CancelStep"):
        assert hasattr(library, f"plant_{name}") and not hasattr(library, name)


@needs_cc
def test_the_default_step_works_when_the_master_reads_before_it_sets(tmp_path):
    certificate, path = certified("loop"), tmp_path / "plant.fmu"
    uclf.export(certificate, path=path)
    dt = float(fmpy.read_model_description(path).defaultExperiment.stepSize)
    assert dt < uclf.analyse(certificate).sample_period
    with running(path) as (fmu, at):
        x = 0.5
        for k in range(300):
            (u,) = fmu.getReal(at("u"))
            fmu.setReal(at("x"), [x])
            fmu.doStep(k * dt, dt)
            x = x * np.exp(dt) + 1.25 * u * np.expm1(dt)
    assert abs(x) < 1e-3


@needs_cc
@pytest.mark.parametrize("settings", [{}, {"estimate": {"m": 1.1, "k": -1.9, "c": 0.12}}])
def test_the_first_estimate_that_is_shown_is_the_one_that_is_used(tmp_path, settings):
    certificate, path = certified("lumped"), tmp_path / "plant.fmu"
    uclf.export(certificate, path=path, **settings)
    variables = fmpy.read_model_description(path).modelVariables
    prefix = "first_estimate."
    shown = {v.name.removeprefix(prefix): float(v.start) for v in variables if prefix in v.name}
    assert shown == pytest.approx(settings.get("estimate", shown))
    for first in ((), shown.items()):
        with running(path, first) as (fmu, at):
            used = fmu.getReal(at(*certificate.lumps))
        assert used == pytest.approx(uclf.Controller(certificate, estimate=shown).estimate)
        assert used == pytest.approx(uclf.Controller(certificate, **settings).estimate)


def test_a_quoted_compiler_is_found_and_windows_gets_no_unix_flags(tmp_path, monkeypatch):
    clang = tmp_path / "Program Files" / "clang.exe"
    clang.parent.mkdir()
    clang.touch(0o755)
    for system in ("win", "darwin"):
        for named, flags in ((f'"{clang}" -m64', ["-m64"]), (str(clang), [])):
            monkeypatch.setenv("CC", named)
            assert fmu_binary.find_compiler(system) == [str(clang), *flags]
    assert not {"-fPIC", "-lm"} & set(fmu_binary.command_for([str(clang)], "win", "a.dll"))


@pytest.mark.parametrize("compiler", ['"unclosed', "false", "true"])
def test_a_build_that_fails_leaves_the_sources(tmp_path, monkeypatch, compiler):
    monkeypatch.setenv("CC", compiler)
    with pytest.warns(UserWarning, match="no binary"):
        uclf.export(certified("inert"), path=tmp_path / "plant.fmu")
    assert zipfile.ZipFile(tmp_path / "plant.fmu").namelist()[-1] == "sources/fmu.c"
