"""A certificate's adaptive loop on the equations as typed, with none of the product's numerics."""

from typing import NamedTuple

import numpy as np
import sympy as sp
from scipy.integrate import solve_ivp

from true_plant import Samples
from uclf_model.symbols import TIME


def assert_loop_holds(certificate):
    """At the floors V falls at the rate Q, whichever of the estimates' transients take place."""
    plant, V, samples = certificate.model.plant, certificate.V, Samples(certificate)
    u = dict(zip(plant.inputs, certificate.controller, strict=True))
    gradient = np.array([samples.at(V.diff(x)) for x in plant.states])
    flow = [samples.at(F.xreplace(u)) for F in plant.dynamics]
    terms = [*(gradient * flow), samples.at(V.diff(TIME)), samples.at(certificate.Q)]
    for theta, floor in zip(plant.parameters, certificate.loop.gains, strict=True):
        g = -np.sum(gradient * [samples.at(F.diff(theta).xreplace(u)) for F in plant.dynamics], 0)
        terms.append(np.maximum(-float(floor) * g * samples.at(V.diff(theta)), 0))
    assert np.all(sum(terms) <= 1e-6 * np.abs(terms).sum(axis=0))


class Run(NamedTuple):
    """`gains` are shares of the nominal ones. `total` is V + Σ(θ̃² − η)/2γ, and must never rise."""

    x: np.ndarray
    gains: np.ndarray
    V: np.ndarray
    total: np.ndarray


class TrueLoop:
    """The paper's law, with each gain between its floor and its nominal value, on a box Θ.

    The state is x, the estimates, and each gain's reciprocal as a multiple of the nominal one.
    """

    def __init__(self, certificate, actuator=1.0):
        model, plant, loop = certificate.model.plant, certificate.problem.plant, certificate.loop
        estimates, V = model.parameters, certificate.V
        truths = {p: sp.Dummy() for p in plant.parameters}
        u = dict(zip(plant.inputs, certificate.controller, strict=True))
        applied = {name: actuator * value for name, value in u.items()}
        flow = [F.xreplace(truths | applied) for F in plant.dynamics]
        slopes = sp.Matrix([V]).jacobian(plant.states)
        g = [-(slopes * sp.Matrix(model.dynamics).diff(p).xreplace(u))[0] for p in estimates]
        lumps = [certificate.lumps[p].xreplace(truths) for p in estimates]
        outputs = [flow, g, [V.diff(p) for p in estimates], [V], lumps]
        arguments = [plant.states, estimates, list(truths.values()), TIME]
        self._values = sp.lambdify(arguments, outputs, cse=True, dummify=True)
        self.n, (self.low, self.high) = len(flow), model.Theta.box.T
        self.floors, self.nominal, self.eta = (
            np.array(values, dtype=float) for values in (loop.gains, loop.nominal, loop.eta)
        )

    def run(self, start, estimate, truth, duration):
        first = np.concatenate([start, estimate, np.ones(len(estimate))])
        times = np.linspace(0, duration, 400)
        found = solve_ivp(
            self._rates, times[[0, -1]], first, "LSODA", times, args=(truth,), rtol=1e-8, atol=1e-11
        )
        assert found.success
        V, total = np.transpose(
            [self._energies(t, y, truth) for t, y in zip(times, found.y.T, strict=True)]
        )
        return Run(found.y[: self.n].T, 1 / found.y[self.n + len(estimate) :].T, V, total)

    def _parts(self, t, y, truth):
        estimate, slowing = np.split(y[self.n :], 2)
        values = self._values(y[: self.n], estimate, truth, t)
        return estimate, slowing, *(np.array(part, dtype=float) for part in values)

    def _rates(self, t, y, truth):
        estimate, slowing, flow, g, slopes, _, _ = self._parts(t, y, truth)
        rate = _kept(estimate, -self.nominal / slowing * g, self.low, self.high)
        transient, spans = slopes * rate, self.high - self.low
        change = (
            2 * self.nominal * transient / np.where(transient > 0, self.eta - spans**2, self.eta)
        )
        return np.concatenate([flow, rate, _kept(slowing, change, 1, self.nominal / self.floors)])

    def _energies(self, t, y, truth):
        estimate, slowing, _, _, _, (V,), lumps = self._parts(t, y, truth)
        return V, V + np.sum(((estimate - lumps) ** 2 - self.eta) * slowing / self.nominal) / 2


def _kept(value, rate, low, high):
    """The rate, brought to 0 within a thin layer at each bound so that the solver need not stop."""
    room = np.where(rate > 0, high - value, value - low)
    return rate * np.clip(room / (1e-7 * (high - low) + 1e-300), 0, 1)
