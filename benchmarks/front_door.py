"""How soon `uclf --help` answers, and the time and memory that the exported C takes."""

import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import uclf
from benchmarks.rig import footprint

REPEATS = 11
ARM = "arm-none-eabi-gcc"
# The measurements are recorded from a closed-loop run, so the branches go as they do in use.
DRIVER = r"""
#define _POSIX_C_SOURCE 199309L
#define UCLF_DECLARATIONS_ONLY
#include <stdio.h>
#include <time.h>
#include "controller.c"

static const double states[][UCLF_STATES] = {%(states)s};
enum { SAMPLES = sizeof states / sizeof *states, RUNS = 500 };

int main(void)
{
    uclf_controller controller;
    double u[UCLF_INPUTS];
    struct timespec start, end;
    clock_gettime(CLOCK_MONOTONIC, &start);
    for (int run = 0; run < RUNS; ++run) {
        uclf_init(&controller, NULL);
        for (int k = 0; k < SAMPLES; ++k)
            if (uclf_step(&controller, states[k], k * %(dt)r, %(dt)r, u) < 0) return 1;
    }
    clock_gettime(CLOCK_MONOTONIC, &end);
    double elapsed = end.tv_sec - start.tv_sec + 1e-9 * (end.tv_nsec - start.tv_nsec);
    printf("%%g\n", elapsed / RUNS / SAMPLES);
    return 0;
}
"""


def help_seconds() -> float:
    """The whole process, with Python's own start."""

    def once() -> float:
        start = time.perf_counter()
        subprocess.run(
            [Path(sys.executable).with_name("uclf"), "--help"], capture_output=True, check=True
        )
        return time.perf_counter() - start

    return statistics.median(once() for _ in range(REPEATS))


def step_seconds(method: str) -> float:
    """Compiled apart from its caller with -O2, so that no call is inlined away."""
    certificate = uclf.certify("lopez_slotine", method=method, objective="volume")
    dt = uclf.analyse(certificate).sample_period or 0.001
    run = uclf.simulate(certificate, times=[k * dt for k in range(2000)], sample_period=dt)
    states = ",\n".join("{" + ", ".join(map(repr, x)) + "}" for x in run.x.tolist())
    with tempfile.TemporaryDirectory() as folder:
        uclf.export(certificate, path=Path(folder, "controller.c"))
        Path(folder, "main.c").write_text(DRIVER % {"states": states, "dt": dt})
        build = ["cc", "-std=c99", "-O2", "main.c", "controller.c", "-o", "bench", "-lm"]
        subprocess.run(build, cwd=folder, check=True)
        program = Path(folder, "bench")
        return statistics.median(float(subprocess.check_output(program)) for _ in range(REPEATS))


def bytes_on_a_cortex_m4(plant: str) -> tuple[int, int]:
    """The code and the stack of the single-precision export."""
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "controller.c")
        uclf.export(uclf.certify(plant, objective="volume"), path=source, precision="single")
        return footprint(source)


def measure() -> list[dict[str, str]]:
    """The rows of the table. Each time is a median of `REPEATS`."""
    rows = [{"work": "`uclf --help`", "measured": f"{help_seconds():.3f} s", "target": "< 0.3 s"}]
    for method in ("auto", "sos"):
        work = f"One `step` of the exported C, paper's plant, `--method {method}`"
        measured = f"{step_seconds(method) * 1e6:.3f} µs"
        rows.append({"work": work, "measured": measured, "target": "< 1 µs"})
    for plant in ("loaded_motor", "lopez_slotine", "pendulum") if shutil.which(ARM) else ():
        code, stack = bytes_on_a_cortex_m4(plant)
        work = f"`{plant}` in single precision, on a Cortex-M4 with `-Os`"
        measured = f"{code:,} bytes of code, {stack} of stack"
        rows.append({"work": work, "measured": measured, "target": ""})
    return rows


if __name__ == "__main__":
    for row in measure():
        print(*row.values(), sep=" | ")
