"""The exported C, compiled apart behind its header, in closed loop with the equations as typed."""

import ctypes
import subprocess
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import uclf
from benchmarks.typed_model import TypedModel
from uclf_model.parameter_set import Array

STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wdouble-promotion", "-Werror"]
CORTEX_M4 = ["-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16"]
RECORDS = 2000
LOOP = """
#include <math.h>
#include "controller.h"
enum { N = UCLF_STATES, M = UCLF_INPUTS, S = UCLF_SETPOINTS, D = %(disturbances)d };
typedef %(real)s real;

static void flow(double t, const double *x, const double *u, const double *p, const double *d,
                 const double *s, double *rate)
{
%(flow)s
}

/* Each record holds its commands and disturbances for `stride` samples. Between samples the plant
 * takes `parts` steps of the classical Runge-Kutta rule. Returns the last step's status. */
int run(double *x, const double *p, double gain, double dt, int records, int stride, int parts,
        const double *s, const double *d, double *history, double *lows, double *highs)
{
    uclf_controller controller;
    real measured[N], command[S + 1], asked[M + 1];
    double u[M + 1], rate[4][N], trial[N], h = dt / parts;
    int status = uclf_init(&controller, 0);
    for (int record = 0; record < records; ++record, s += S, d += D, history += N) {
        for (int i = 0; i < N; ++i) history[i] = x[i];
        for (int i = 0; i < S; ++i) command[i] = s[i];
#if UCLF_SETPOINTS
        if (uclf_command(&controller, command)) return -2;
#endif
        for (int k = 0; k < stride; ++k) {
            double t = ((double)record * stride + k) * dt;
            for (int i = 0; i < N; ++i) measured[i] = x[i];
            if ((status = uclf_step(&controller, measured, t, dt, asked)) < 0) return status;
            for (int i = 0; i < M; ++i) u[i] = gain * asked[i];
            for (int i = 0; i < N + M; ++i) {
                double value = i < N ? x[i] : asked[i - N];
                lows[i] = fmin(lows[i], value), highs[i] = fmax(highs[i], value);
            }
            for (int part = 0; part < parts; ++part, t += h) {
                for (int stage = 0; stage < 4; ++stage) {
                    double ahead = stage == 3 ? h : stage ? h / 2 : 0;
                    for (int i = 0; i < N; ++i)
                        trial[i] = stage ? x[i] + ahead * rate[stage - 1][i] : x[i];
                    flow(t + ahead, trial, u, p, d, s, rate[stage]);
                }
                for (int i = 0; i < N; ++i)
                    x[i] += h / 6 * (rate[0][i] + 2 * rate[1][i] + 2 * rate[2][i] + rate[3][i]);
            }
        }
    }
    return status;
}
"""
Signal = Callable[[float], Sequence[float]]


@dataclass(frozen=True)
class Trace:
    """`x` has a row for each time, which is NaN from where `step` refused.

    `lows` and `highs` are the extremes of the states and then the inputs, over every sample.
    """

    t: Array
    x: Array
    lows: Array
    highs: Array
    status: int


class Rig:
    def __init__(
        self, certificate: uclf.Certificate, folder: Path, precision: Any = "double", **law: Any
    ) -> None:
        self.model = model = TypedModel(certificate.problem.table)
        for file in ("controller.c", "controller.h"):
            uclf.export(certificate, path=folder / file, precision=precision, **law)
        real = "float" if precision == "single" else "double"
        parts = {"real": real, "flow": model.flow, "disturbances": len(model.groups["d"])}
        (folder / "loop.c").write_text(LOOP % parts)
        for words in (
            [*STRICT, "-c", "controller.c"],
            ["-shared", "loop.c", "controller.o", "-o", f"{real}.so", "-lm"],
        ):
            subprocess.run(["cc", "-O1", "-fPIC", *words], cwd=folder, check=True)
        self._run = ctypes.CDLL(str(folder / f"{real}.so")).run

    def run(
        self,
        start: Sequence[float] | Array,
        truth: Mapping[str, float],
        dt: float,
        duration: float,
        actuator: float = 1.0,
        commands: Signal | None = None,
        disturbances: Signal | None = None,
        parts: int = 4,
    ) -> Trace:
        """`truth` has each declared parameter, and any constant that is to be wrong."""
        model, stride = self.model, max(1, round(duration / dt / RECORDS))
        t = np.arange(round(duration / dt / stride)) * stride * dt
        known = model.constants(truth) | dict(truth)
        p, x = np.array([known[name] for name in model.groups["p"]], float), np.array(start, float)

        def sampled(signal: Signal | None, key: str) -> Array:
            middle = [sum(side) / 2 for side in model.ranges(key).values()]
            return np.array([signal(time) if signal else middle for time in t], float)

        s, d = sampled(commands, "setpoints"), sampled(disturbances, "disturbances")
        history, size = np.full((len(t), len(x)), np.nan), len(x) + len(model.groups["u"])
        lows, highs = np.full(size, np.inf), np.full(size, -np.inf)
        first, last = (
            [ctypes.c_void_p(a.ctypes.data) for a in arrays]
            for arrays in ((x, p), (s, d, history, lows, highs))
        )
        numbers = ctypes.c_double(actuator), ctypes.c_double(dt), len(t), stride, parts
        return Trace(t, history, lows, highs, self._run(*first, *numbers, *last))


def footprint(source: Path) -> tuple[int, int]:
    """On a Cortex-M4, the bytes of code in init, command and step, and the stack that step takes.

    Neither counts the C library's own functions, such as sinf.
    """
    target = source.with_suffix(".o")
    build = [*CORTEX_M4, *STRICT, "-Os", "-fstack-usage", "-c", source, "-o", target]
    subprocess.run(["arm-none-eabi-gcc", *build], check=True)
    listed = subprocess.check_output(
        ["arm-none-eabi-nm", "-S", "--defined-only", target], text=True
    )
    sizes = {row[3]: int(row[1], 16) for row in map(str.split, listed.splitlines())}
    code = sum(size for name, size in sizes.items() if name not in ("uclf_V", "uclf_gradients"))
    frames = (line.split("\t") for line in target.with_suffix(".su").read_text().splitlines())
    return code, sum(int(size) for where, size, _ in frames if where.endswith(("_step", "_finite")))
