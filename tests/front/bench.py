"""What the tests of exported code share: a closed loop to repeat, and the tools to run code."""

import ctypes
import shutil
import subprocess

import numpy as np
import pytest
import sympy as sp

import uclf
from benchmarks.rig import STRICT
from front.plants import certified
from uclf_model.symbols import TIME

STEPS = 150
needs_cc = pytest.mark.skipif(not shutil.which("cc"), reason="no C compiler")
needs_octave = pytest.mark.skipif(not shutil.which("octave-cli"), reason="no Octave")


class Bench:
    """The plant under Euler's rule, at a corner of Θ, and what the library does with it.

    The estimate starts at the opposite corner, and each set point is sent to its upper end.
    """

    def __init__(self, case, settings):
        self.certificate = certificate = certified(case)
        self.settings = settings
        self.plant = plant = certificate.problem.plant
        truth = dict(zip(plant.parameters, plant.Theta.grid()[0], strict=True))
        truth |= {d: high for d, (_, high) in plant.disturbances.items()}
        self.rows = [row.subs(truth) for row in plant.dynamics]
        self.guess = plant.Theta.grid()[-1]
        self.command = np.array([high for _, high in plant.setpoints.values()], float)
        self.library = uclf.Controller(certificate, estimate=self.guess, **settings)
        self.estimate = self.library.estimate

        known = (*certificate.model.plant.parameters, *plant.setpoints, TIME)
        self.point = dict(zip(known, (*self.estimate, *self.command, 1.0), strict=True))
        first = self.point | dict(zip(plant.setpoints, self.library.setpoints, strict=True))
        rest = [float(e.xreplace(first | {TIME: 0})) for e in certificate.equilibrium]
        self.start = rest + 0.3 * np.array(certificate.scale) * np.linspace(1, -0.5, len(rest))
        self.dt = min(0.02 / certificate.rate, (uclf.analyse(certificate).sample_period or 1) / 4)
        if plant.setpoints:
            self.library.command(self.command)
        self.expected = self.loop(self.library.step)

    def export(self, path, **options):
        uclf.export(self.certificate, path=path, **self.settings, **options)
        return path

    def loop(self, step):
        flow = sp.lambdify([self.plant.states, self.plant.inputs, TIME], self.rows, dummify=True)
        x, history = self.start, []
        for k in range(STEPS):
            u = step(x, k * self.dt, self.dt)
            x = x + self.dt * np.array(flow(x, u, k * self.dt))
            history.append([*x, *u])
        return np.array(history)

    def octave_loop(self, step):
        """The same loop as a script, which prints a line for each sample. `step` sets u."""
        groups = {"x": self.plant.states, "u": self.plant.inputs}
        names = {s: sp.Symbol(f"{k}({i + 1})") for k in groups for i, s in enumerate(groups[k])}
        flow = "; ".join(f"({sp.octave_code(row.xreplace(names))})" for row in self.rows)
        return f"""
            x = {self.start.tolist()}'; dt = {self.dt!r};
            for k = 0:{STEPS - 1}
                t = k*dt; {step}; x = x + dt*[{flow}];
                fprintf('%.17g ', [x; u]); fprintf('\\n');
            end
        """

    def check(self, history, memory, lapsed):
        """`memory` may be only its first entries, which are the estimates."""
        np.testing.assert_allclose(history, self.expected, rtol=1e-9, atol=1e-9)
        assert len(memory) >= len(self.estimate)
        np.testing.assert_allclose(memory, self.library.memory[: len(memory)], rtol=1e-9, atol=1e-9)
        assert lapsed == (self.library.lapse is not None)

    def check_values(self, values):
        """`values` are V and its gradients at the start, the first estimate, t = 1, the command."""
        if self.certificate.metric is None:
            V, model = self.certificate.V, self.certificate.model.plant
            point = self.point | dict(zip(model.states, self.start, strict=True))
            exactly = {symbol: sp.Rational(value) for symbol, value in point.items()}
            slopes = map(V.diff, (*model.states, *model.parameters, TIME))
            exact = [float(e.xreplace(exactly)) for e in (V, *slopes)]
            np.testing.assert_allclose(values, exact, rtol=1e-9, atol=1e-12)


def compiled(source, *flags):
    library = source.with_suffix(".so")
    build = ["cc", *STRICT, "-O2", *flags, "-fPIC", "-c", source, "-o", source.with_suffix(".o")]
    subprocess.run(build, check=True)
    # Linking with -ffast-math would change the arithmetic of this whole process.
    subprocess.run(["cc", "-shared", source.with_suffix(".o"), "-o", library, "-lm"], check=True)
    return ctypes.CDLL(str(library))


def pointer(array):
    return ctypes.c_void_p(array.ctypes.data)


def octave(script, folder):
    """The numbers on each line that the script prints."""
    command = ["octave-cli", "--norc", "--no-history", "--eval", script]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return [np.array(line.split(), float) for line in done.stdout.splitlines()]
