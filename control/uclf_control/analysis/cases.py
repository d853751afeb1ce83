"""The truths and starts at which the loop is measured. The same certificate gets the same ones."""

import itertools

import numpy as np

from uclf_control.adaptive.controller import Controller
from uclf_control.analysis.loop import Case, TruePlant
from uclf_control.scenario import scenario
from uclf_model.parameter_set import Array

MOST_CORNERS = 64


def corners(plant: TruePlant) -> list[Array]:
    """The corners of Θ, or a seeded choice of them if there are many, and then its centre."""
    rows = [*plant.Theta.grid(2, MOST_CORNERS), plant.Theta.centre]
    return list({row.tobytes(): row for row in rows}.values())


def usual_starts(plant: TruePlant, controller: Controller) -> list[Array]:
    """The corners of the specification's `starts`, or else the start of the default run."""
    box, states = plant.problem.specification.starts, plant.problem.plant.states
    if not box:
        return [scenario(controller.equations.uclf, None, None, None, None).start]
    controller.reset()
    rest = plant.sets.target(controller.estimate)
    low, high = np.array([box.get(x, (r, r)) for x, r in zip(states, rest, strict=True)], float).T
    rows = np.where(_signs(len(box), plant.n, [x in box for x in states]) > 0, high, low)
    # A step in one state alone may settle last, since nothing else widens the other states' bands.
    ends = [
        np.where(np.eye(plant.n)[i], side, np.clip(rest, low, high))
        for side in (high, low)
        for i in [int(np.argmax((high - low) / plant.scale))]
    ]
    return list({row.tobytes(): row for row in (*rows, *ends)}.values())


def large_starts(plant: TruePlant, controller: Controller) -> list[Array]:
    """Starts on the edge of those that are certified; if all are, a whole scale from rest."""
    controller.reset()
    estimate, level = controller.estimate, controller.equations.uclf.start_level
    steps = list(_signs(plant.n, plant.n, [True] * plant.n) * plant.scale)
    if level is not None:
        steps = [plant.sets.edge(step, estimate, level, digits=10) for step in steps]
    return [plant.sets.target(estimate) + step for step in steps]


def paired(starts: list[Array], truths: list[Array], most: int) -> list[Case]:
    """Every start with every truth, or `most` pairs that use the two lists evenly, in order."""
    pairs = itertools.product(range(len(starts)), range(len(truths)))
    longer = max(len(starts), len(truths))

    def turn(pair: tuple[int, int]) -> tuple[int, int]:
        i, j = pair if len(starts) == longer else pair[::-1]
        return (j - i) % min(len(starts), len(truths)), i

    return [Case(starts[i], truths[j]) for i, j in sorted(pairs, key=turn)[:most]]


def _signs(count: int, n: int, used: list[bool]) -> Array:
    """Up to 16 corners of a cube in the `used` places, each followed by its opposite."""
    if count <= 4:
        half = np.array([(1, *signs) for signs in itertools.product((1, -1), repeat=count - 1)])
    else:
        half = np.vstack([np.ones(count), np.random.default_rng(0).choice((1, -1), (7, count))])
    signs = np.zeros((2 * len(half), n))
    signs[::2, used], signs[1::2, used] = half, -half
    return signs
