"""The paper's loop written out directly, sharing no equation with the toolbox."""

from functools import cache

import numpy as np
import sympy as sp

from control_stage.plants import paper_formulas

LOW, HIGH = np.array([-2.1, -3, -1.8, -5.25]), np.array([1.5, 1.5, 2.25, 1.5])
TRUTH = np.array([-1.8, -2.4, -0.75, -2.25])
SPAN = (HIGH - LOW)[:2]


@cache
def _functions():
    x, theta, V, u = paper_formulas()
    return sp.lambdify([x, theta], [V, u, [V.diff(s) for s in x], [V.diff(s) for s in theta]])


def rates(z, tuning):
    """dz/dt for z = (x, estimates, gains), then u and the transients."""
    x, estimate, gain = z[:3], z[3:7], z[7:]
    V, u, Vx, Vtheta = _functions()(x, estimate)
    regressor = np.array([[x[0], 0, 0], [0, x[0] ** 2, 0], [0, 0, x[2]], [0, 0, x[0] ** 2]])
    dx = np.array([x[2], -x[1], np.tanh(x[1]) + u]) - regressor.T @ TRUTH
    dtheta = -gain * (regressor @ Vx) * (tuning.law != "none")
    dtheta[((estimate <= LOW) & (dtheta < 0)) | ((estimate >= HIGH) & (dtheta > 0))] = 0
    tau = Vtheta * dtheta

    g, t, top, eta = gain[:2], tau[:2], tuning.gain[:2], tuning.eta[:2]
    c, room = 0.1 * top, eta - SPAN**2
    rho = np.log(np.clip((g - c) / (top - c), 1e-9, 1))
    falling, rising = {
        "tight": (-2 * g**2 * t / room, -2 * g**2 * t / eta),
        "piecewise": (-2 * top**2 * t / room, -2 * c**2 * t / eta),
        "log": (-2 * top**2 * t / room, -2 * c**2 * t / eta / (V + 1)),
        "leakage": 2 * g**2 * (-tuning.leak[:2] * rho + [top / room * -t / g, 0 * t]),
    }.get(tuning.law, (0 * t, 0 * t))
    dgain = np.append(np.where(t > 0, falling, rising * (g < top)), [0, 0])
    if tuning.law == "universal":
        dgain = -gain * tau.sum() / (V + tuning.offset)
    return np.concatenate([dx, dtheta, dgain]), u, tau
