"""The equations of motion of a tree, M(q)·dw/dt = applied − bias(q, w), by Kane's method.

Each joint carries a frame whose z is its axis. In that frame a motion is six numbers, the angular
velocity and the velocity of the origin (Featherstone, Rigid Body Dynamics Algorithms). With X the
change from the parent's frame and S the joint's own motion, the frame has

    the Jacobian J = X·J_parent + S,    the velocity v = X·v_parent + S·w,
    the acceleration a = X·a_parent + v × S·w at dw/dt = 0,    the wrench F = I·a + v ×* I·v.

Then M = Σ JᵀIJ and bias = Σ JᵀF. Gravity is an upward acceleration of the world.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from uclf.sources.robots.terms import Terms
from uclf.sources.robots.tree import Tree
from uclf_model.parameter_set import Array

Formulas = NDArray[Any]
# Takes a label for each entry and the entries, and may put a name in the place of each.
Namer = Callable[[Sequence[str], Formulas], Formulas]

# An entry this far below the largest of its kind is a rounding error of the model's frames.
NEGLIGIBLE = 1e-9
PARTS = ("wx", "wy", "wz", "vx", "vy", "vz")


@dataclass(frozen=True)
class Link:
    """All that one joint moves directly: its J, I and F."""

    jacobian: Formulas
    inertia: Formulas
    wrench: Formulas


def formulas(values: Any) -> Formulas:
    return np.asarray(np.frompyfunc(Terms.of, 1, 1)(values))


def links(
    tree: Tree, states: Sequence[str], masses: Sequence[Terms], named: Namer
) -> Iterator[Link]:
    """A link for each joint. `states` names the positions and then the speeds."""
    n, still = len(tree.joints), formulas(np.zeros(6))
    lift = formulas(np.r_[np.zeros(3), -_cleaned(tree.gravity)])
    # Gravity joins the acceleration, unless the model compensates some of it.
    apart = any(body.weighs != 1 for body in tree.bodies)
    world = [*[still] * n, still, *([still, lift] if apart else [lift])]
    motions: dict[int | None, list[Formulas]] = {None: world}
    frames: dict[int | None, tuple[Array, Array]] = {None: (np.eye(3), np.zeros(3))}
    points = [*(joint.anchor for joint in tree.joints), *(body.centre for body in tree.bodies)]
    reach = float(np.abs(points).max()) / 1000
    for k, joint in enumerate(tree.joints):
        (outer, origin), q = frames[joint.parent], states[k]
        frames[k] = axes, _ = _axes(joint.axis, outer), joint.anchor
        R = formulas(_cleaned(outer.T @ axes))
        offset = formulas(_cleaned(outer.T @ (joint.anchor - origin), reach))
        if joint.slides:
            offset = offset + R[:, 2] * formulas([q])
        else:
            c, s = Terms.of(f"cos({q})"), Terms.of(f"sin({q})")
            R = R @ formulas([[c, 0, 0], [0, c, 0], [0, 0, 1]]) + R @ _skew([0, 0, 1]) * formulas(
                [s]
            )
            labels = [f"R{k + 1}_{i}{j}" for i in "xyz" for j in "xyz"]
            R = named(labels, R.ravel()).reshape(3, 3)
        X = np.block([[R.T, 0 * R], [-R.T @ _skew(offset), R.T]])
        own = formulas(np.eye(6)[5 if joint.slides else 2])
        moved, rate = (
            [X @ motion for motion in motions[joint.parent]],
            own * formulas([states[n + k]]),
        )
        moved[k] = own
        for j in range(n):
            moved[j] = named([f"J{k + 1}_{part}{j + 1}" for part in PARTS], moved[j])
        moved[n] = v = named([f"v{k + 1}_{part}" for part in PARTS], moved[n] + rate)
        moved[n + 1] = moved[n + 1] + _cross(v) @ rate
        for j, letter in zip(range(n + 1, len(moved)), "ag", strict=False):
            moved[j] = named([f"{letter}{k + 1}_{part}" for part in PARTS], moved[j])
        motions[k] = moved
        inertia = weight = formulas(np.zeros((6, 6)))
        for body, mass in zip(tree.bodies, masses, strict=True):
            if body.joint == k:
                centre = _cleaned(axes.T @ (body.centre - joint.anchor), reach)
                part = _unit_inertia(centre, _cleaned(axes.T @ body.gyration @ axes)) * formulas(
                    [mass]
                )
                inertia, weight = inertia + part, weight + part * body.weighs
        wrench = inertia @ moved[n + 1] - _cross(v).T @ (inertia @ v)
        yield Link(np.array(moved[:n]).T, inertia, wrench + weight @ moved[-1] * apart)


def _axes(axis: Array, outer: Array) -> Array:
    """Axes with z along the joint and x normal to the parent's z too, which leaves most zeros."""
    normal = np.cross(outer[:, 2], axis)
    x = normal if np.linalg.norm(normal) > 1e-3 else outer[:, 0]
    x = x - (x @ axis) * axis
    x = x / np.linalg.norm(x)
    return np.array([x, np.cross(axis, x), axis]).T


def _cleaned(values: Array, scale: float = 0) -> Array:
    return np.where(np.abs(values) > NEGLIGIBLE * max(np.abs(values).max(), scale), values, 0)


def _skew(vector: Any) -> Formulas:
    x, y, z = vector
    return formulas([[0, -z, y], [z, 0, -x], [-y, x, 0]])


def _cross(motion: Formulas) -> Formulas:
    """The matrix of v ×. That of v ×* is minus its transpose."""
    spin, slide = _skew(motion[:3]), _skew(motion[3:])
    return np.block([[spin, 0 * spin], [slide, spin]])


def _unit_inertia(centre: Array, gyration: Array) -> Formulas:
    """The 6×6 inertia of a unit of mass, about the frame's origin."""
    arm, symmetric = _skew(centre), formulas((gyration + gyration.T) / 2)
    return np.block([[symmetric + arm @ arm.T, arm], [arm.T, formulas(np.eye(3))]])
