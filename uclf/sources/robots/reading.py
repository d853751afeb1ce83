"""The tree in a model file, taken from MuJoCo's compiled model."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import mujoco
import numpy as np

from uclf.sources.robots.compiling import compiled, urdf_joints
from uclf.sources.robots.tree import Actuator, Body, Joint, Limits, Tree, meet
from uclf_checker.errors import InputError
from uclf_model.reading.spelling import quoted


def read_tree(path: Path) -> Tree:
    urdf, model = urdf_joints(path), compiled(path)
    data = mujoco.MjData(model)
    data.qpos[:] = 0
    mujoco.mj_kinematics(model, data)
    joints = [_joint(model, data, j) for j in range(model.njnt)]
    actuators = [_actuator(model, a, joints) for a in range(model.nactuator) if _acts(model, a)]
    for j, joint in enumerate(joints):
        if urdf and joint.name in urdf:
            speed, effort = (_limit(urdf[joint.name], key) for key in ("velocity", "effort"))
            joints[j] = replace(joint, speed_limit=speed, force_limits=None)
            if effort:
                actuators.append(Actuator(f"{joint.name}_effort", j, 1, 1, (-effort, effort)))
    return Tree(
        name=model.names.partition(b"\0")[0].decode(errors="replace"),
        joints=tuple(joints),
        bodies=tuple(_body(model, data, b) for b in range(1, model.nbody)),
        actuators=tuple(actuators),
        gravity=model.opt.gravity * _enabled(model, "GRAVITY"),
    )


def _enabled(model: Any, *features: str) -> bool:
    bits = (int(getattr(mujoco.mjtDisableBit, f"mjDSBL_{feature}")) for feature in features)
    return not model.opt.disableflags & sum(bits)


def _ends(limited: object, ends: Any) -> Limits | None:
    return (float(ends[0]), float(ends[1])) if limited else None


def _joint(model: Any, data: Any, j: int) -> Joint:
    """With hinges and slides alone, a joint's index is also that of its position and its speed."""
    return Joint(
        name=model.joint(j).name or f"joint{j + 1}",
        parent=None if model.dof_parentid[j] < 0 else int(model.dof_parentid[j]),
        slides=model.jnt_type[j] == int(mujoco.mjtJoint.mjJNT_SLIDE),
        anchor=data.xanchor[j].copy(),
        axis=data.xaxis[j].copy(),
        reference=float(model.qpos0[j]),
        relaxed=float(model.qpos_spring[j]),
        stiffness=float(model.jnt_stiffness[j]) * _enabled(model, "SPRING"),
        damping=float(model.dof_damping[j]) * _enabled(model, "DAMPER"),
        armature=float(model.dof_armature[j]),
        frictionloss=float(model.dof_frictionloss[j])
        * _enabled(model, "FRICTIONLOSS", "CONSTRAINT"),
        limits=_ends(model.jnt_limited[j], model.jnt_range[j]),
        speed_limit=None,
        force_limits=_ends(model.jnt_actfrclimited[j], model.jnt_actfrcrange[j]),
    )


def _body(model: Any, data: Any, b: int) -> Body:
    moving, mass, axes = model.body_weldid[b], model.body_mass[b], data.ximat[b].reshape(3, 3)
    last = int(model.body_jntadr[moving] + model.body_jntnum[moving] - 1)
    # MuJoCo drops every passive force once both springs and dampers are off.
    compensated = _enabled(model, "SPRING") or _enabled(model, "DAMPER")
    return Body(
        name=model.body(b).name or f"body{b}",
        joint=last if model.body_jntnum[moving] else None,
        mass=float(mass),
        centre=data.xipos[b].copy(),
        gyration=axes @ np.diag(model.body_inertia[b] / (mass or math.inf)) @ axes.T,
        weighs=1 - float(model.body_gravcomp[b]) * compensated,
    )


def _acts(model: Any, a: int) -> bool:
    group = int(model.actuator_group[a])
    silenced = 0 <= group <= 30 and model.opt.disableactuator >> group & 1
    pushes = model.actuator_gear[a, 0] and model.actuator_gainprm[a, 0]
    return bool(pushes and _enabled(model, "ACTUATION") and not silenced)


def _actuator(model: Any, a: int, joints: list[Joint]) -> Actuator:
    """A limit on the force is one on the control too."""
    joint, gain = int(model.actuator_trnid[a, 0]), float(model.actuator_gainprm[a, 0])
    controls = _ends(model.actuator_ctrllimited[a], model.actuator_ctrlrange[a])
    forces = _ends(model.actuator_forcelimited[a], sorted(model.actuator_forcerange[a] / gain))
    name = mujoco.mj_id2name(model, mujoco.mjtObj.mjOBJ_ACTUATOR, a)
    gear = float(model.actuator_gear[a, 0])
    return Actuator(
        name or f"{joints[joint].name}_motor", joint, gear, gain, meet(controls, forces)
    )


def _limit(joint: Element, key: str) -> float | None:
    """An attribute of a URDF joint's <limit>, if it is above 0."""
    limit = joint.find("limit")
    text = "0" if limit is None else limit.get(key, "0")
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        name = quoted(joint.get("name"))
        raise InputError(f"the {key} limit of {name} is {quoted(text)}. Give a finite number.")
    return value if value > 0 else None
