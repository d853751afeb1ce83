"""What not knowing θ costs a controller.

    python -m benchmarks.trials.regret PROBLEM.toml [CONTROLLER.c]

A run costs ∫ |e|² + |v|² dt. Here e and v are the state's and the input's distances from the true
rest point, in half-widths of the region and of the limits. Regret is the cost of twelve runs, over
the least that any input could reach with θ known. The runs, the sample period and the noise follow
from the problem file alone.
"""

import ctypes
import sys
from contextlib import suppress
from functools import cached_property
from pathlib import Path

import casadi
import numpy as np
import sympy as sy

from benchmarks.trials.plant import Plant
from benchmarks.trials.rig import Rig

NOISE = 1e-3  # of each state's half-width
LINEAR = r"""
enum { X = %d, U = %d };
double table[X + U + U * X + U * U + U * X + 2 * U];
static double *x0 = table, *u0 = table + X, *K = table + X + U, *Ki = table + X + U + U * X;
static double *C = table + X + U + U * X + U * U, *limits = table + X + U + 2 * U * X + U * U;
typedef struct { double z[U]; } uclf_controller;
int uclf_init(uclf_controller *c, const double *estimate) { memset(c, 0, sizeof *c); return 0; }
int uclf_step(uclf_controller *c, const double *x, double t, double dt, double *u) {
    int clipped = 0;
    for (int i = 0; i < U; ++i) {
        u[i] = u0[i];
        for (int j = 0; j < X; ++j) u[i] -= K[i * X + j] * (x[j] - x0[j]);
        for (int j = 0; j < U; ++j) u[i] -= Ki[i * U + j] * c->z[j];
        clipped |= u[i] < limits[2 * i] || u[i] > limits[2 * i + 1];
    }
    for (int i = 0; i < U && !clipped; ++i)
        for (int j = 0; j < X; ++j) c->z[i] += dt * C[i * X + j] * (x[j] - x0[j]);
    return 0;
}
"""


class Trial:
    def __init__(self, path):
        self.plant = plant = Plant(Path(path))
        self.n, self.centre = len(plant.x), plant.box.mean(1)
        self.linear = Rig(plant, LINEAR % (self.n, len(plant.u)))
        random = np.random.default_rng(0)
        corners = plant.corners()[1:]
        self.truths = [
            corners[k % len(corners)] for k in np.resize(random.permutation(len(corners)), 4)
        ]
        poles = np.concatenate([plant.lqr(truth)[2] for truth in self.truths])
        self.slowest, self.fastest = np.abs(poles.real).min(), np.abs(poles).max()
        self.duration, self.dt = 12 / self.slowest, 0.05 / self.fastest
        self.runs = [
            (
                self.start(k % self.n, (-1) ** (k // self.n), self.truths[k % 12 // 3]),
                self.truths[k % 12 // 3],
            )
            for k in range(12)
        ]
        self.rests = {}

    def start(self, state, sign, truth):
        """A quarter of the way from the central rest to the region's face.

        The start is nearer if LQR with θ known cannot recover from there.
        """
        rest = self.plant.rest(self.centre)[0]
        step = (
            np.eye(self.n)[state]
            * np.nan_to_num(
                self.plant.region[state, int(sign > 0)] - rest[state], posinf=4, neginf=-4
            )
            / 4
        )
        self.tune(truth)
        for _ in range(12):
            x = self.run(self.linear, rest + step, truth).x
            if np.all((x >= self.plant.region[:, 0]) & (x <= self.plant.region[:, 1])) and np.all(
                np.abs(x[-1] - self.plant.rest(truth)[0]) < 0.02 * self.plant.half[: self.n]
            ):
                break
            step /= 2
        return rest + step

    def tune(self, theta, integral=0):
        """Makes `self.linear` the clipped LQR for θ."""
        plant, m = self.plant, len(self.plant.u)
        K, rows = plant.lqr(theta, integral)[0], list(plant.wanted)[:m] if integral else []
        Ki, C = np.zeros((m, m)), np.zeros((m, self.n))
        Ki[:, : len(rows)], C[: len(rows)] = K[:, self.n :], integral * np.eye(self.n)[rows]
        table = np.concatenate(
            [np.ravel(part) for part in (*plant.rest(theta), K[:, : self.n], Ki, C, plant.limits)]
        )
        (ctypes.c_double * len(table)).in_dll(self.linear.library, "table")[:] = table

    def run(self, rig, start, truth):
        middle = [self.plant.quiet[r] for r in self.plant.r]
        return rig.run(
            start,
            truth,
            self.dt,
            self.duration,
            noise=NOISE * self.plant.half[: self.n],
            command=middle,
        )

    def cost(self, rig, start, truth):
        if (key := tuple(truth)) not in self.rests:
            self.rests[key] = np.concatenate(self.plant.rest(truth))
        outcome = self.run(rig, start, truth)
        with np.errstate(over="ignore"):
            return (
                np.sum(((np.c_[outcome.x, outcome.u] - self.rests[key]) / self.plant.half) ** 2)
                * outcome.t[1]
            )

    def optimum(self, start, truth):
        """The least cost by collocation, then the times, and the states and inputs that reach it.

        LQR with θ known is the first guess, and the answer where the solver does not better it.
        """
        plant, n = self.plant, self.n
        self.tune(truth)
        guess, known = self.run(self.linear, start, truth), self.cost(self.linear, start, truth)
        rest, times = self.rests[tuple(truth)], np.r_[0, np.geomspace(self.dt, self.duration, 150)]

        def fold(f):
            return lambda *parts: parts[0] if len(parts) == 1 else f(parts[0], fold(f)(*parts[1:]))

        names = {
            "sgn": casadi.sign,
            "least": fold(casadi.fmin),
            "most": fold(casadi.fmax),
            "magnitude": casadi.fabs,
        }
        field = plant.field.subs(plant.quiet).subs(dict(zip(plant.theta, truth, strict=False)))
        for kind, name in (
            (sy.sign, "sgn"),
            (sy.Min, "least"),
            (sy.Max, "most"),
            (sy.Abs, "magnitude"),
        ):
            field = field.replace(kind, sy.Function(name))
        z = casadi.SX.sym("z", len(rest))
        rate = sy.lambdify(plant.x + plant.u, list(field), [names, casadi])(
            *casadi.vertsplit(rest + plant.half * z)
        )
        f = casadi.Function("f", [z], [casadi.vertcat(*rate) / plant.half[:n]]).map(len(times) - 1)
        program, h = casadi.Opti(), np.diff(times)

        def scaled(at):
            return np.array(
                [
                    np.interp(at, guess.t, column)
                    for column in ((np.c_[guess.x, guess.u] - rest) / plant.half).T
                ]
            )

        inner, end = (
            program.variable(len(rest), len(h)) for _ in range(2)
        )  # the two Radau points of each interval
        before, H = (
            casadi.horzcat((start - rest[:n]) / plant.half[:n], end[:n, :-1]),
            np.tile(h, (n, 1)),
        )
        program.subject_to(inner[:n, :] == before + H * (5 * f(inner) - f(end)) / 12)
        program.subject_to(end[:n, :] == before + H * (3 * f(inner) + f(end)) / 4)
        for points, at in ((inner, times[:-1] + h / 3), (end, times[1:])):
            program.set_initial(points, np.nan_to_num(scaled(at), posinf=0))
            for k, (low, high) in enumerate((plant.limits - rest[n:, None]) / plant.half[n:, None]):
                program.subject_to(program.bounded(low, points[n + k, :], high))
        program.minimize((3 * casadi.sum1(inner**2) + casadi.sum1(end**2)) @ h / 4)
        program.solver(
            "ipopt",
            {"print_time": False, "show_eval_warnings": False},
            {"print_level": 0, "sb": "yes", "max_iter": 200},
        )
        with suppress(RuntimeError):
            if (cost := (found := program.solve()).value(program.f)) < known:
                return cost, times[1:], rest + plant.half * found.value(end).T
        return known, guess.t, np.c_[guess.x, guess.u]

    @cached_property
    def least(self):
        return sum(self.optimum(*run)[0] for run in self.runs)

    def regret(self, rig):
        return sum(self.cost(rig, *run) for run in self.runs) / self.least

    def best_fixed(self):
        """The regret of the central LQR, with no integrator or with the best of six.

        It is what an engineer would tune by hand. `self.linear` is left as that controller.
        """
        regrets, _ = {}, self.least
        for integral in (0, *self.slowest * np.geomspace(0.1, 10, 6)):
            try:
                self.tune(self.centre, integral)
            except (np.linalg.LinAlgError, ValueError):
                continue
            regrets[integral] = self.regret(self.linear)
        self.tune(self.centre, best := min(regrets, key=regrets.get))
        return regrets[best]


if __name__ == "__main__":
    trial = Trial(sys.argv[1])
    print(f"period {trial.dt:.3g}, duration {trial.duration:.3g}")
    print(f"best fixed controller {trial.best_fixed():.3f}")
    if len(sys.argv) > 2:
        rig = Rig(trial.plant, Path(sys.argv[2]).read_text())
        print(f"{sys.argv[2]} {trial.regret(rig):.3f}")
