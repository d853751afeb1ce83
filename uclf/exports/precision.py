"""What single precision does to the input, measured by running the routine in both precisions."""

from typing import Any

import numpy as np
import sympy as sp

from uclf.exports.dialects import DIALECTS
from uclf.exports.listing import listing
from uclf_control import Controller, Let, Routine
from uclf_control.scenario import run_time
from uclf_control.uclfs.level_sets import LevelSets
from uclf_model.parameter_set import Array

SAMPLES = 200
# The share of an input's range by which it may move with no warning.
TOLERATED = 1e-3


def input_errors(controller: Controller) -> Array:
    """For each input, its largest change over its range, at seeded points of the certified set."""
    uclf, rng = controller.equations.uclf, np.random.default_rng(0)
    sets, duration = LevelSets(uclf), run_time(uclf, None)
    x, memory = np.zeros((len(uclf.x), SAMPLES)), np.outer(controller.memory, np.ones(SAMPLES))
    t = rng.uniform(0, duration, SAMPLES)
    for k in range(SAMPLES):
        theta = memory[: len(uclf.estimate), k] = uclf.plant.Theta.sample(rng)
        x[:, k] = sets.sample(rng, theta, uclf.level) + sets.target(theta, t[k])
        x[:, k] -= sets.target(theta)
    routine = controller.routine()
    if uclf.observer is not None:
        x = np.transpose([controller.measure(state) for state in x.T])
    arguments = {"x": x, "t": t, "dt": np.zeros(SAMPLES), "memory": memory}
    exact, rounded = _u(routine, arguments, np.float64), _u(routine.single(), arguments, np.float32)
    defined = np.isfinite(exact).all(axis=0)
    changes = np.nan_to_num(np.abs(rounded - exact)[:, defined], nan=np.inf, posinf=np.inf)
    ranges = np.ptp(exact[:, defined], axis=1)
    # An input that is constant has no range, so its own size stands in.
    ranges = np.where(ranges > 0, ranges, np.abs(exact[:, defined]).max(axis=1) + 1e-300)
    return np.asarray(changes.max(axis=1) / ranges)


def fits_single(routine: Routine) -> bool:
    """Whether each number of the routine is within the range of a 32-bit float."""
    lets = (step.expression for step in routine.steps if isinstance(step, Let))
    least, most = float(np.finfo(np.float32).smallest_subnormal), float(np.finfo(np.float32).max)
    return all(n == 0 or least <= abs(float(n)) <= most for n in sp.Tuple(*lets).atoms(sp.Number))


def _u(routine: Routine, arguments: dict[str, Array], real: type[np.floating]) -> Array:
    inputs = Routine(routine.arguments, routine.steps, {"u": routine.results["u"]})
    lines = listing(inputs, DIALECTS["numpy"])
    scope: dict[str, Any] = {"np": np, "real": real}
    scope |= {key: values.astype(real) for key, values in arguments.items()}
    # The source holds only generated names and numbers, never a user's text.
    with np.errstate(all="ignore"):
        exec("\n".join([*lines.statements, f"u = [{', '.join(lines.results['u'])}]"]), scope)
    return np.array([u + np.zeros(SAMPLES) for u in scope["u"]]).reshape(-1, SAMPLES)
