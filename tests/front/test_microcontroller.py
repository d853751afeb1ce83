"""The C header and single precision, and exported C against the equations as typed."""

import shutil
import subprocess

import numpy as np
import pytest

import uclf
from benchmarks.hardware import trials
from benchmarks.rig import STRICT, Rig, footprint
from front.bench import needs_cc
from front.plants import certified, slow

pytestmark = needs_cc
MAIN = """
#include "arm.h"
%s
int main(void) { arm_controller c; return arm_init(&c, 0); }
"""


@pytest.mark.parametrize("precision", ["double", "single"])
@pytest.mark.parametrize(
    "case", ["motor", "lumped", "learner", *map(slow, ("implicit", "gusty", "arm", "tank"))]
)
def test_it_converges_against_the_equations_as_typed(case, precision, tmp_path):
    rig = Rig(certified(case), tmp_path, precision)
    assert [run.converged for run in trials(certified(case), rig, corners=2)] == [True, True]


@pytest.mark.skipif(not shutil.which("arm-none-eabi-gcc"), reason="no compiler for Cortex-M")
@pytest.mark.parametrize(
    "case", ["paper", "varying", "hostile", "commanded", "learner", slow("implicit")]
)
def test_single_precision_needs_no_double_on_a_cortex_m4(case, tmp_path):
    text = uclf.export(certified(case), path=tmp_path / "plant.c", precision="single")
    code, stack = footprint(tmp_path / "plant.c")
    assert "double" not in text and 100 < code < 20_000 and 0 < stack < 2000
    # A double on this processor would be a call into the compiler's library.
    needed = subprocess.check_output(["arm-none-eabi-nm", "-u", tmp_path / "plant.o"], text=True)
    assert all(name.endswith("f") or name.startswith("mem") for name in needed.split()[1::2])


def test_single_precision_warns_where_it_moves_the_input(uclf_command, saved):
    narrow = {"a": [1e6, 1e6 + 1]}
    problem = {"inputs": ["u"], "parameters": narrow, "dynamics": {"x": "(a - 1e6)*x + u"}}
    uclf.certify(problem, objective="volume").save("narrow.json")
    done = uclf_command("export", "narrow.json", "--precision", "single", "-o", "a.c", "--json")
    assert done.status == 0 and "% of its range" in done.err and done.json["warnings"]
    done = uclf_command("export", saved("motor"), "--precision", "single", "-o", "b.c")
    assert done.status == 0 and "Warning" not in done.err
    assert uclf_command("export", "narrow.json", "--precision", "single", "-o", "a.py").status == 2


def test_a_header_links_only_with_its_own_source(tmp_path):
    def builds(precision, *files, also=""):
        uclf.export(certified("motor"), path=tmp_path / "arm.c", name="arm", precision=precision)
        (tmp_path / "main.c").write_text(MAIN % also)
        command = ["cc", "-Wall", "-Werror", "main.c", *files, "-lm"]
        return subprocess.run(command, cwd=tmp_path, capture_output=True).returncode == 0

    uclf.export(certified("motor"), path=tmp_path / "arm.h", name="arm")
    assert builds("double", "arm.c") and builds("double", also='#include "arm.c"')
    assert builds("double", "arm.c", also='#define ARM_DECLARATIONS_ONLY\n#include "arm.c"')
    assert not builds("single", "arm.c")


def test_commands_reversed_in_mid_move_are_followed_within_the_limits(tmp_path):
    rig = Rig(certified("commanded"), tmp_path, "single")
    for a in (0, 1):
        trace = rig.run([0], {"a": a}, 0.002, 60, commands=lambda t: [-0.5 if 1 < t < 1.2 else 0.5])
        assert trace.status == 0 and trace.x[-1, 0] == pytest.approx(0.5, abs=0.005)
        assert (np.maximum(-trace.lows, trace.highs) <= [1, 3]).all()


DAYS = """
#include <stdio.h>
#include "plant.c"
int main(void)
{
    uclf_controller c;
    const float x = 0, dt = 1.0f / 1024;
    float t = 259200, u;
    uclf_init(&c, 0);
    for (int k = 1; k <= 2000; ++k, t = %s) {
        if (uclf_step(&c, &x, t, dt, &u) < 0) return 1;
        printf("%%.9g ", (double)u);
    }
    return 0;
}
"""


def test_a_sinusoid_stays_smooth_after_three_days_in_single_precision(tmp_path):
    """By then a float's t moves in steps of 32 samples, and t += dt does not move it at all."""
    problem = {"inputs": ["u"], "dynamics": {"x": "u + sin(7*t + 1)*cos(pi*t)"}}
    certificate = uclf.certify(problem, objective="volume")
    uclf.export(certificate, path=tmp_path / "plant.c", precision="single")
    library = uclf.Controller(certificate)
    exact = [library.step([0], 259200 + k / 1024, 1 / 1024)[0] for k in range(2000)]
    for time, flag in (("t + dt", "-O2"), ("(float)(259200 + k / 1024.0)", "-Ofast")):
        (tmp_path / "main.c").write_text(DAYS % time)
        subprocess.run(
            ["cc", *STRICT, flag, "main.c", "-o", "main", "-lm"], cwd=tmp_path, check=True
        )
        found = np.array(subprocess.check_output(tmp_path / "main").split(), dtype=float)
        assert np.ptp(exact) > 1 and np.abs(found - exact).max() < 1e-5
