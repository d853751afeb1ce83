"""A certificate's claims, evaluated on the equations as typed, without the checker's code."""

import numpy as np
import sympy as sp

from uclf_model.symbols import TIME

SAMPLES = 20_000


class Samples:
    """States in the certified set and on its boundary, with θ inside Θ and at its corners."""

    def __init__(self, certificate, level=None):
        self.certificate, plant = certificate, certificate.problem.plant
        self.symbols = (*plant.states, *plant.parameters, TIME)
        self.rng = rng = np.random.default_rng(1)
        pool = np.vstack([plant.Theta.grid(2), [plant.Theta.sample(rng) for _ in range(60)]])
        self.theta = pool[rng.integers(len(pool), size=SAMPLES)].T
        self.t = rng.uniform(0, 50, SAMPLES)
        self.x = np.zeros((len(plant.states), SAMPLES))
        self.rest = np.array([self.at(entry) for entry in certificate.equilibrium])
        directions = rng.normal(size=self.x.shape) * np.array(certificate.scale)[:, None]
        if certificate.region is None:
            radii = 10 ** rng.uniform(-2, 1, SAMPLES)
        else:
            self.low, self.high = np.array(certificate.region, dtype=float).T[:, :, None]
            edge = self._edge(directions, float(level or certificate.level))
            radii = edge * np.minimum(rng.uniform(0.01, 2, SAMPLES), 1)
        self.x = self.rest + radii * directions

    def at(self, expression, x=None):
        function = sp.lambdify(self.symbols, expression, "numpy", cse=True, dummify=True)
        return function(*(self.x if x is None else x), *self.theta, self.t) + np.zeros(SAMPLES)

    def _edge(self, directions, level):
        V = sp.lambdify(self.symbols, self.certificate.V, "numpy", cse=True, dummify=True)
        room = np.where(directions > 0, self.high, self.low) - self.rest
        inside, outside = np.zeros(SAMPLES), (room / directions).min(axis=0)
        for _ in range(40):
            middle = (inside + outside) / 2
            within = V(*(self.rest + middle * directions), *self.theta, self.t) <= level
            inside, outside = np.where(within, middle, inside), np.where(within, outside, middle)
        return inside


def assert_claims_hold(certificate):
    """V and Q positive, dV/dt ≤ −Q, inputs within limits, and V above the level on faces."""
    plant, V, samples = certificate.problem.plant, certificate.V, Samples(certificate)
    u = dict(zip(plant.inputs, certificate.controller, strict=True))
    terms = [
        samples.at(V.diff(x)) * samples.at(F.xreplace(u))
        for x, F in zip(plant.states, plant.dynamics, strict=True)
    ]
    terms.append(samples.at(V.diff(TIME)))
    Q = samples.at(certificate.Q)
    assert np.all(samples.at(V) > 0)
    assert np.all(Q > 0)
    assert np.all(sum(terms) + Q <= 1e-7 * np.abs(terms).sum(axis=0))
    for symbol, (low, high) in certificate.problem.limits.items():
        values = samples.at(u[symbol])
        assert float(low) <= values.min() and values.max() <= float(high)
    if certificate.region is not None:
        for k in range(len(plant.states)):
            x = samples.rng.uniform(samples.low, samples.high, samples.x.shape)
            x[:, ::2] = samples.x[:, ::2]
            x[k] = samples.rng.choice([samples.low[k, 0], samples.high[k, 0]], SAMPLES)
            assert samples.at(V, x).min() > float(certificate.level)
