"""A problem file as sympy expressions, read with none of the product's code."""

import itertools
import re
import tomllib
from functools import cached_property

import numpy as np
import sympy as sy
from scipy import linalg, optimize

FUNCTIONS = {
    "abs": sy.Abs,
    "min": sy.Min,
    "max": sy.Max,
    "clip": lambda x, low, high: sy.Min(high, sy.Max(low, x)),
    "sat": lambda x, limit=1: sy.Min(limit, sy.Max(-limit, x)),
    "norm": lambda *parts: sy.sqrt(sum(part**2 for part in parts)),
    "solve": lambda M, v: M.adjugate() * v / M.det(),
    "interp": lambda x, at, values: (
        values[0]
        + sum(
            (values[k + 1] - values[k]) * sy.Min(1, sy.Max(0, (x - at[k]) / (at[k + 1] - at[k])))
            for k in range(len(at) - 1)
        )
    ),
}


class Plant:
    """`wrong` multiplies constants, for a plant that differs from the one certified."""

    def __init__(self, path, wrong=None):
        self.table = table = tomllib.loads(path.read_text())
        self.states = [name.strip() for key in table["dynamics"] for name in key.split(",")]
        self.inputs = table.get("inputs", [])
        groups = [
            self.states,
            self.inputs,
            *(table.get(key, {}) for key in ("parameters", "disturbances", "setpoints")),
        ]
        self.x, self.u, self.theta, self.d, self.r = [
            [sy.Symbol(f"{letter}[{i}]", real=True) for i in range(len(group))]
            for letter, group in zip("xupdr", groups, strict=False)
        ]
        self.t = sy.Symbol("t", real=True)
        self.names = {"t": self.t} | dict(
            zip(
                itertools.chain(*groups),
                self.x + self.u + self.theta + self.d + self.r,
                strict=False,
            )
        )
        for key in ("constants", "definitions"):
            for name, value in table.get(key, {}).items():
                self.names[name] = self.parse(value) * (wrong or {}).get(name, 1)
        self.field = sy.Matrix.vstack(
            *(sy.Matrix([self.parse(row)]) for row in table["dynamics"].values())
        )
        self.box = self.intervals("parameters", table.get("parameters", {}))
        self.region, self.limits = (
            self.intervals("region", self.states),
            self.intervals("input_limits", self.inputs),
        )
        self.outputs = [self.parse(row) for row in table.get("measurements", {}).values()] or self.x
        widths = np.ptp(np.r_[self.region, self.limits], axis=1)
        self.half = np.where(np.isfinite(widths), widths / 2, 1)
        fixed = table.get("reference") or table.get("equilibrium") or dict.fromkeys(self.states, 0)
        self.wanted = {
            self.states.index(name): self.parse(value)
            for name, value in fixed.items()
            if name in self.states
        }
        self.targets = [self.parse(name) - self.parse(value) for name, value in fixed.items()]

    def parse(self, value):
        if isinstance(value, list):
            return sy.Matrix(
                [
                    [self.parse(v) for v in row] if isinstance(row, list) else self.parse(row)
                    for row in value
                ]
            )
        safe = {name: f"name{i}_" for i, name in enumerate(self.names)}
        text = re.sub(r"(?<![\w.])[^\W\d]\w*", lambda m: safe.get(m[0], m[0]), str(value))
        text = text.replace("^", "**")
        return sy.sympify(
            text, locals=FUNCTIONS | {safe[name]: v for name, v in self.names.items()}
        )

    def intervals(self, key, names):
        sides = [self.table.get(key, {}).get(name, ["-oo", "oo"]) for name in names]
        return np.array([[float(self.parse(end)) for end in side] for side in sides]).reshape(-1, 2)

    def corners(self):
        return [self.box.mean(1), *map(np.array, itertools.product(*self.box))]

    @cached_property
    def quiet(self):
        """No disturbance, each set point at its middle, and t = 0."""
        return dict.fromkeys([*self.d, self.t], 0) | dict(
            zip(
                self.r,
                self.intervals("setpoints", self.table.get("setpoints", {})).mean(1),
                strict=False,
            )
        )

    @cached_property
    def flow(self):
        field = sy.lambdify(
            [self.x, self.u, self.theta], list(self.field.subs(self.quiet)), cse=True
        )
        return lambda x, u, theta: np.array(np.broadcast_arrays(*field(x, u, theta)), float)

    @cached_property
    def missed(self):
        return sy.lambdify(
            [self.x, self.theta], [target.subs(self.quiet) for target in self.targets]
        )

    def rest(self, theta):
        """The rest state and its input, nearest the middle of the region."""
        n, bounds = len(self.x), np.r_[self.region, self.limits]
        middle = np.where(
            np.isfinite(bounds).all(1), np.nan_to_num(bounds, posinf=0, neginf=0).mean(1), 0
        )
        for k, value in self.wanted.items():
            middle[k] = value.subs(self.quiet).subs(dict(zip(self.theta, theta, strict=False)))

        def residual(z):
            x, u = np.split(middle + z * self.half, [n])
            return np.r_[
                self.flow(x, u, theta) / self.half[:n], 1e3 * np.array(self.missed(x, theta), float)
            ]

        z = optimize.least_squares(residual, 0 * middle, xtol=1e-15, ftol=1e-15, gtol=1e-15).x
        return np.split(middle + z * self.half, [n])

    def linearised(self, theta):
        """A and B at rest."""
        n, z = len(self.x), np.concatenate(self.rest(theta))
        slopes = [
            self.flow(*np.split(z + h, [n]), theta) - self.flow(*np.split(z - h, [n]), theta)
            for h in np.diag(self.half) * 1e-6
        ]
        return np.split(np.array(slopes).T / (2e-6 * self.half), [n], axis=1)

    def lqr(self, theta, integral=0):
        """K, P and the poles, by Bryson's rule.

        `integral` adds an integrator of that rate for each fixed state.
        """
        (A, B), n = self.linearised(theta), len(self.x)
        C = integral * np.eye(n)[list(self.wanted)[: len(self.u)] if integral else []]
        A, B = (
            np.block([[A, np.zeros((n, len(C)))], [C, np.zeros((len(C), len(C)))]]),
            np.r_[B, np.zeros((len(C), len(self.u)))],
        )
        sizes = np.r_[self.half[:n], (C != 0) @ self.half[:n]]
        A, B = A * sizes / sizes[:, None], B * self.half[n:] / sizes[:, None]
        P = linalg.solve_continuous_are(A, B, np.eye(len(A)), np.eye(len(self.u)))
        return (
            self.half[n:, None] * (B.T @ P) / sizes,
            P / np.outer(sizes, sizes),
            np.linalg.eigvals(A - B @ B.T @ P),
        )

    def lqr_volume(self, rays=20_000):
        """The central LQR's best level set, each corner about its own rest. Sampled."""
        n, (K, P, _) = len(self.x), self.lqr(self.box.mean(1))
        sphere = np.random.default_rng(0).normal(size=(n, rays))
        directions = np.linalg.solve(linalg.cholesky(P), sphere / np.linalg.norm(sphere, axis=0))
        inverse, radius = np.linalg.inv(P), np.inf
        for theta in self.corners():
            x, u = self.rest(theta)
            room = np.abs(np.r_[self.region, self.limits] - np.r_[x, u][:, None]).min(1)
            radius = min(
                radius, *room / np.sqrt(np.r_[np.diag(inverse), np.diag(K @ inverse @ K.T)])
            )
            for _ in range(200):
                e = directions * radius
                if (
                    np.sum(P @ e * self.flow(x[:, None] + e, u[:, None] - K @ e, theta), axis=0) < 0
                ).all():
                    break
                radius *= 0.95
            else:
                return 0.0
        return float(sy.pi ** (n / 2) / sy.gamma(n / 2 + 1)) * radius**n / np.sqrt(np.linalg.det(P))
