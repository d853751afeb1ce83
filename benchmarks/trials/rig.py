"""An exported C controller, sampled, against a plant compiled from the problem file."""

import ctypes
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import sympy as sy

LOOP = r"""
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include "controller.c"
enum { N = %(n)d, M = %(m)d, Y = %(y)d, E = %(e)d, P = %(p)d, D = %(d)d, R = %(r)d };
static double p[P + 1], d[D + 1], r[R + 1];
static const double low[] = {%(low)s 0}, high[] = {%(high)s 0};
static void field(const double *x, const double *u, double t, double *f) { %(field)s }
static void outputs(const double *x, double t, double *f) { %(outputs)s }
static void errors(const double *x, double t, double *f) { %(errors)s }
int run(const double *in, double *trace) {
    double dt = in[0], gain = in[4], period = in[6], change = in[7];
    double x[N], y[Y], u[M + 1] = {0}, sent[8][M + 1], held[M + 1];
    long steps = in[1], stride = in[2];
    int substeps = in[3], delay = in[5], lapse = 0;
    const double *truth = in + 8 + N, *later = truth + P, *bound = later + P;
    const double *commands = bound + D, *noise = commands + 2 * R, *count = noise + Y;
    static uclf_controller c;
    memcpy(x, in + 8, sizeof x), srand48(1), uclf_init(&c, NULL);
    for (long step = 0; step < steps; ++step) {
        double t = step * dt;
        int odd = (long)(t / period) %% 2;
        memcpy(p, t < change ? truth : later, P * sizeof *p);
        for (int i = 0; i < D; ++i) d[i] = odd ? bound[i] : -bound[i];
        for (int i = 0; i < R; ++i)
            r[i] = commands[2 * i + !(odd && step < steps / 2)];
        %(command)s
        outputs(x, t, y);
        for (int i = 0; i < Y; ++i) {
            y[i] += noise[i] * (2 * drand48() - 1);
            if (count[i]) y[i] = count[i] * round(y[i] / count[i]);
        }
        if ((lapse = uclf_step(&c, y, t, dt, u)) < 0) return lapse;
        memcpy(sent[step %% 8], u, sizeof u);
        const double *due = sent[step < delay ? 0 : (step - delay) %% 8];
        for (int i = 0; i < M; ++i) held[i] = gain * fmin(high[i], fmax(low[i], due[i]));
        if (step %% stride == 0) {
            double *row = trace + step / stride * (N + M + E);
            memcpy(row, x, sizeof x), memcpy(row + N, held, M * sizeof *x);
            errors(x, t, row + N + M);
        }
        for (int s = 0; s < substeps; ++s) {
            double k[4][N], z[N], h = dt / substeps, share[] = {0, 0.5, 0.5, 1};
            for (int j = 0; j < 4; ++j) {
                for (int i = 0; i < N; ++i) z[i] = x[i] + (j ? h * share[j] * k[j - 1][i] : 0);
                field(z, held, t + (s + share[j]) * h, k[j]);
            }
            for (int i = 0; i < N; ++i)
                x[i] += h / 6 * (k[0][i] + 2 * k[1][i] + 2 * k[2][i] + k[3][i]);
        }
    }
    return lapse;
}
"""


@dataclass
class Outcome:
    """A row for each time. `errors` has a column for each entry of [equilibrium].

    A run that broke off ends in infinities.
    """

    lapse: int
    t: np.ndarray
    x: np.ndarray
    u: np.ndarray
    errors: np.ndarray

    @property
    def last_error(self):
        return self.errors[-len(self.t) // 10 :].max(0)

    @property
    def most_error(self):
        return self.errors.max(0)

    def settled(self, band):
        """The last time at which the first error is outside the band."""
        return self.t[self.errors[:, 0] > band].max(initial=0)


class Rig:
    def __init__(self, plant, controller_source):
        def code(rows):
            return " ".join(f"f[{k}] = {sy.ccode(sy.sympify(row))};" for k, row in enumerate(rows))

        def ends(side):
            return "".join(f"{np.clip(v, -1e300, 1e300)}, " for v in plant.limits[:, side])

        sizes = dict(
            zip(
                "nmyepdr",
                map(
                    len,
                    (plant.x, plant.u, plant.outputs, plant.targets, plant.theta, plant.d, plant.r),
                ),
                strict=False,
            )
        )
        parts = {
            "low": ends(0),
            "high": ends(1),
            "field": code(plant.field),
            "outputs": code(plant.outputs),
            "errors": code(plant.targets),
            "command": "uclf_command(&c, r);"
            * (bool(plant.r) and "uclf_command" in controller_source),
        }
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "controller.c").write_text(controller_source)
            Path(folder, "loop.c").write_text(LOOP % (sizes | parts))
            subprocess.run(
                ["gcc", "-O2", "-w", "-shared", "-fPIC", "loop.c", "-o", "rig.so", "-lm"],
                cwd=folder,
                check=True,
            )
            self.library = ctypes.CDLL(f"{folder}/rig.so")
        self.plant = plant
        self.fastest = np.abs(
            np.linalg.eigvals(np.nan_to_num(plant.linearised(plant.box.mean(1))[0]))
        ).max()

    def run(
        self,
        start,
        truth,
        dt,
        duration,
        gain=1,
        period=np.inf,
        delay=0,
        noise=0,
        count=0,
        later=None,
        command=None,
    ):
        """`delay` is in samples, `noise` is a bound and `count` a sensor's step.

        `later` is (time, truth from then on). Disturbances jump between their bounds each
        `period`. So do set points for half of the run, unless there is a `command`.
        """
        plant, steps = self.plant, max(int(duration / dt), 10)
        stride, n, m = -(-steps // 500_000), len(plant.x), len(plant.u)
        change, second = later or (np.inf, truth)
        bounds = plant.intervals("disturbances", plant.table.get("disturbances", {}))[:, 1]
        commands = (
            plant.intervals("setpoints", plant.table.get("setpoints", {})).ravel()
            if command is None
            else np.repeat(command, 2)
        )
        each = np.ones(len(plant.outputs))
        settings = np.r_[
            dt,
            steps,
            stride,
            np.clip(4 * dt * self.fastest, 2, 2000),
            gain,
            delay,
            period,
            change,
            start,
            truth,
            second,
            bounds,
            commands,
            noise * each,
            count * each,
        ].astype(float)
        trace = np.full((-(-steps // stride), n + m + len(plant.targets)), np.inf)
        lapse = self.library.run(
            *(array.ctypes.data_as(ctypes.c_void_p) for array in (settings, trace))
        )
        x, u, errors = np.split(np.where(np.isnan(trace), np.inf, trace), [n, n + m], axis=1)
        return Outcome(lapse, dt * stride * np.arange(len(trace)), x, u, np.abs(errors))
