"""A tree of hinge and slide joints, as plain numbers. Poses are in the world, at q = 0."""

from dataclasses import dataclass

from uclf_model.parameter_set import Array

Limits = tuple[float, float]


@dataclass(frozen=True)
class Joint:
    """`parent` is the index of the joint that carries this one, or None for the world.

    `reference` is its position as the model is drawn, and `relaxed` that of its spring.
    `force_limits` bound the sum of its actuators' forces.
    """

    name: str
    parent: int | None
    slides: bool
    anchor: Array
    axis: Array
    reference: float
    relaxed: float
    stiffness: float
    damping: float
    armature: float
    frictionloss: float
    limits: Limits | None
    speed_limit: float | None
    force_limits: Limits | None


@dataclass(frozen=True)
class Body:
    """`joint` moves it. `gyration` is its inertia about `centre`, for each unit of its mass.

    `weighs` is the share of its weight that the model does not compensate.
    """

    name: str
    joint: int | None
    mass: float
    centre: Array
    gyration: Array
    weighs: float


@dataclass(frozen=True)
class Actuator:
    """A motor, whose force on `joint` is `gear`·`gain` times its control."""

    name: str
    joint: int
    gear: float
    gain: float
    limits: Limits | None


@dataclass(frozen=True)
class Tree:
    """Each joint comes after its parent."""

    name: str
    joints: tuple[Joint, ...]
    bodies: tuple[Body, ...]
    actuators: tuple[Actuator, ...]
    gravity: Array


def meet(first: Limits | None, second: Limits | None) -> Limits | None:
    """The part that two ranges have in common. None is the whole line."""
    if first and second:
        return max(first[0], second[0]), min(first[1], second[1])
    return first or second
