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
    """The `steps`, and then the corners of the specification's `starts`."""
    box, found = plant.problem.specification.starts, steps(plant, controller)
    if box:
        low, high = _specified_box(plant, controller)
        signs = _signs(len(box), plant.n, [x in box for x in plant.problem.plant.states])
        found += list(np.where(signs > 0, high, low))
    return list({row.tobytes(): row for row in found}.values())


def steps(plant: TruePlant, controller: Controller) -> list[Array]:
    """The starts from which overshoot is read: each end of the first state in `starts`, with the
    others at rest, or else the start of the default run.
    """
    box, states = plant.problem.specification.starts, plant.problem.plant.states
    if not box:
        return [scenario(controller.equations.uclf, None, None, None, None).start]
    low, high = _specified_box(plant, controller)
    first = np.arange(plant.n) == min(map(states.index, box))
    rest = np.clip(plant.sets.target(controller.estimate), low, high)
    return [np.where(first, end, rest) for end in (high, low)]


def large_starts(plant: TruePlant, controller: Controller) -> list[Array]:
    """Starts on the edge of those that are certified; if all are, a whole scale from rest."""
    controller.reset()
    estimate, level = controller.estimate, controller.equations.uclf.start_level
    if (box := controller.equations.uclf.start_box(plant.sets.target(estimate))) is not None:
        return list(np.where(_signs(plant.n, plant.n, [True] * plant.n) > 0, box[:, 1], box[:, 0]))
    offsets = list(_signs(plant.n, plant.n, [True] * plant.n) * plant.scale)
    if level is not None:
        offsets = [plant.sets.edge(offset, estimate, level, digits=10) for offset in offsets]
    return [plant.sets.target(estimate) + offset for offset in offsets]


def paired(starts: list[Array], truths: list[Array], most: int) -> list[Case]:
    """Every start with every truth, or `most` pairs that use the two lists evenly, in order."""
    pairs = itertools.product(range(len(starts)), range(len(truths)))
    longer = max(len(starts), len(truths))

    def turn(pair: tuple[int, int]) -> tuple[int, int]:
        i, j = pair if len(starts) == longer else pair[::-1]
        return (j - i) % min(len(starts), len(truths)), i

    return [Case(starts[i], truths[j]) for i, j in sorted(pairs, key=turn)[:most]]


def _specified_box(plant: TruePlant, controller: Controller) -> Array:
    """The low ends and the high ones. A state that is left out starts at rest."""
    controller.reset()
    rests = zip(plant.problem.plant.states, plant.sets.target(controller.estimate), strict=True)
    return np.array([plant.problem.specification.starts.get(x, (r, r)) for x, r in rests], float).T


def _signs(count: int, n: int, used: list[bool]) -> Array:
    """Up to 16 corners of a cube in the `used` places, each followed by its opposite."""
    if count <= 4:
        half = np.array([(1, *signs) for signs in itertools.product((1, -1), repeat=count - 1)])
    else:
        half = np.vstack([np.ones(count), np.random.default_rng(0).choice((1, -1), (7, count))])
    signs = np.zeros((2 * len(half), n))
    signs[::2, used], signs[1::2, used] = half, -half
    return signs
