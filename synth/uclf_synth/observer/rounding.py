"""The tuned controller in exact numbers and the user's units.

Only the gains are rounded. The rest is multiplied out exactly, so that the integrators rest on the
targets and the checker's identity holds.
"""

import numpy as np
from flint import fmpq

from uclf_checker.algebra.expansion import expand
from uclf_checker.algebra.expression import ZERO, Expr, add, number, symbol
from uclf_checker.design import Matrix, Observer
from uclf_model.sampling import Array
from uclf_synth.observer.integrators import Sum
from uclf_synth.observer.sensed import Sensed
from uclf_synth.observer.tuning import Tuned
from uclf_synth.sos.terms import significant

BITS, NEGLIGIBLE, SHORT = 22, 1e-11, 300


def observer_of(tuned: Tuned, sums: list[Sum]) -> Observer:
    """Its memory is the estimate of the state, and then the integral of each sum's error."""
    structure, sensed = tuned.structure, tuned.structure.sensed
    gains, (A, B, C), rate = structure.split(tuned.vector), sensed.nominal, sensed.rate
    x, y, u, n, p = sensed.scale, sensed.output_scale, sensed.input_scale, sensed.n, sensed.p
    T = np.array(sums, object).reshape(len(sums), p + sensed.m)
    q = np.linalg.norm(T.astype(float) * np.append(y, u), axis=1) / rate
    z = np.append(x, q)
    gain, W = (
        _exact(-np.hstack([gains.K, gains.G]), u, z),
        _exact(structure.unwinder(gains), rate * q, u),
    )
    own = np.vstack([_exact((A - gains.L @ C) @ np.eye(n, len(z)), rate * x, z), -W @ gain])
    sensing = np.vstack([_exact(gains.L, rate * x, y), T[:, :p]])
    pushing = np.vstack([_exact(B, rate * x, u), T[:, p:] + W])

    states, outputs, inputs = _central_rest(sensed)
    setpoints = [ZERO + s for s in _scaled_setpoints(sensed)]
    shift = _exact(gains.N, q, np.ones(len(setpoints)))
    memory = states + _times(shift, setpoints)
    drive = _times(-np.hstack([own, sensing, pushing]), memory + outputs + inputs)
    command = map(add, inputs, _times(-gain, memory))

    first_gain, middle = structure.first_gain(gains), sensed.starts[0]
    rest = sensed.rests(sensed.centre)[0]
    first = -first_gain @ rest[n : n + p]
    first[:n] += rest[:n] + middle - first_gain[:n] @ C @ middle
    return Observer(
        A=_rows(own),
        B=_rows(sensing),
        E=_rows(pushing),
        C=_rows(gain),
        M=_rows(_exact(first_gain, z, y)),
        drive=tuple(map(_short, drive)),
        command=tuple(map(_short, command)),
        first=tuple(_exact(first[:, None], z, np.ones(1))[:, 0]),
    )


def _exact(matrix: Array, rows: Array, columns: Array) -> np.ndarray:
    """A scaled matrix in the units that give its rows and its columns these sizes."""
    values = np.where(np.abs(matrix) < NEGLIGIBLE, 0, matrix) * rows[:, None] / columns
    return np.array([significant(a, BITS) for a in values.flat], object).reshape(values.shape)


def _rows(matrix: np.ndarray) -> Matrix:
    return tuple(map(tuple, matrix))


def _times(matrix: np.ndarray, vector: list[Expr]) -> list[Expr]:
    return [add(*(value * fmpq(c) for c, value in zip(row, vector, strict=True))) for row in matrix]


def _short(value: Expr) -> Expr:
    return min(value, expand(value), key=lambda x: x.size) if value.size < SHORT else value


def _scaled_setpoints(sensed: Sensed) -> list[Expr]:
    sides = zip(sensed.problem.statement.setpoints, sensed.plant.chart.frame.setpoints, strict=True)
    return [(symbol(s) - (a + b) / 2) * (2 / (b - a)) for s, (a, b) in sides]


def _central_rest(sensed: Sensed) -> tuple[list[Expr], list[Expr], list[Expr]]:
    """The states, outputs and inputs at rest for the central θ, in the set points.

    A root has no formula, so a line through its values stands for it.
    """
    plant, chart, problem = sensed.plant, sensed.plant.chart, sensed.problem.statement
    sides = zip(problem.parameters, chart.frame.parameters, strict=True)
    values = {name: number((a + b) / 2) for name, (a, b) in sides}
    values |= dict.fromkeys(plant.names, ZERO)
    axes = np.eye(len(plant.known))[len(chart.p) :]
    for c in (f"@{c}" for c in chart.c):
        slopes = (plant.at(axes)[c] - plant.at(-axes)[c]) / 2 if len(axes) else np.zeros(0)
        terms = (
            s * significant(k, 40) for k, s in zip(slopes, _scaled_setpoints(sensed), strict=True)
        )
        values[c] = add(significant(plant.at(sensed.centre)[c][0], 50), *terms)
    states = [x.substitute(values) for x in chart.frame.equilibrium]
    at, known = dict(zip(problem.states, states, strict=True)), dict(problem.targets.values())
    outputs = [known.get(h, h).substitute(at | values) for h in problem.measurements.values()]
    return states, outputs, [u.substitute(values) for u in chart.frame.inputs]
