"""MuJoCo's compiled model of a file, or a refusal that names what the equations cannot hold."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import mujoco

from uclf_checker.errors import InputError
from uclf_model.reading.files import read_text
from uclf_model.reading.spelling import printable, quoted

MAX_MODEL_BYTES = 20_000_000


def urdf_joints(path: Path) -> dict[str, ElementTree.Element] | None:
    """The joints of a URDF, which say more than MuJoCo keeps. None if the file is MJCF."""
    text = read_text(path, MAX_MODEL_BYTES)
    if "<xacro:" in text:
        raise InputError("this is a xacro template. Expand it first: xacro FILE > robot.urdf")
    try:
        root = ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        if "<mujoco" in text and "<robot" not in text:
            return None  # MuJoCo forgives more, such as -- within a comment.
        raise InputError(f"this is not well-formed XML ({error}). Give MJCF or URDF.") from None
    if root.tag not in ("mujoco", "robot"):
        raise InputError(f"the top element is {quoted(root.tag)}, so it is neither MJCF nor URDF.")
    if root.tag == "mujoco":
        return None
    joints = {joint.get("name", ""): joint for joint in root.findall("joint")}
    for name in (name for name, joint in joints.items() if joint.find("mimic") is not None):
        raise InputError(
            f"the joint {quoted(name)} has a <mimic>, which ties it to another. Remove that, or "
            "make the joint fixed."
        )
    return joints


def compiled(path: Path) -> Any:
    """The `MjModel`, with every body kept, and without the assets that bear on no force."""
    try:
        spec = _spec(path)
        for fault in _unsupported_parts(spec):
            raise InputError(fault)
        spec.compiler.fusestatic = False
        _strip_appearance(spec)
        # Its remarks on a model's style are not ours to pass on.
        with warnings.catch_warnings(action="ignore"):
            model = spec.compile()
    except InputError:
        raise
    except (ValueError, mujoco.FatalError) as error:
        cause = " ".join(printable(str(error)).removeprefix("Error:").split())[:300].rstrip(".")
        mend = "Mend the model."
        if "mesh" in cause.lower() or "opening file" in cause:
            mend = "A body's inertia depends on this mesh: supply it, or give an <inertial>."
        raise InputError(f"MuJoCo cannot read it: {cause}. {mend}") from None
    for fault in _unsupported_forces(model):
        raise InputError(fault)
    return model


def _spec(path: Path) -> Any:
    if path.suffix in (".xml", ".urdf"):
        return mujoco.MjSpec.from_file(str(path))
    # MuJoCo opens no other name.
    spec = mujoco.MjSpec.from_string(read_text(path, MAX_MODEL_BYTES))
    spec.modelfiledir = str(path.resolve().parent)
    return spec


def _named(kind: str, name: str, index: int) -> str:
    return f"the {kind} {quoted(name)}" if name else f"{kind} number {index + 1}"


def _unsupported_parts(spec: Any) -> Iterator[str]:
    kinds = {mujoco.mjtJoint.mjJNT_FREE: "free", mujoco.mjtJoint.mjJNT_BALL: "ball"}
    for i, joint in enumerate(spec.joints):
        if kind := kinds.get(joint.type):
            yield (
                f"{_named('joint', joint.name, i)}, of the body {quoted(joint.parent.name)}, is a "
                f"{kind} joint. Only hinge and slide joints can be imported: remove it to fix the "
                "body, or put hinges and slides in its place."
            )
    for i, equality in enumerate(spec.equalities):
        if equality.active:
            kind = equality.type.name.removeprefix("mjEQ_").lower()
            yield (
                f"{_named('equality constraint', equality.name, i)} (<{kind}>) makes a closed "
                "loop, and only a tree can be imported. Remove it, and add its effect to the "
                "written equations."
            )
    for kind, parts in (("tendon", spec.tendons), ("flex", spec.flexes), ("plugin", spec.plugins)):
        for i, part in enumerate(parts):
            yield (
                f"{_named(kind, part.name, i)} cannot be imported. Remove it, and add its force "
                "to the written equations."
            )


def _unsupported_forces(model: Any) -> Iterator[str]:
    if not model.njnt:
        yield "the model has no joint, so nothing moves. Add a hinge or slide joint."
    if model.opt.density or model.opt.viscosity:
        yield (
            "<option> gives the air a density or a viscosity, and fluid forces cannot be "
            "imported. Set both to 0, and add the drag to the written equations."
        )
    for j in range(model.njnt):
        curved = model.jnt_stiffnesspoly[j].any() or model.dof_dampingpoly[j].any()
        if curved or model.jnt_plasticadr[j] >= 0:
            yield (
                f"{_named('joint', model.joint(j).name, j)} has a spring or a damper that is not "
                "linear. Keep the linear part, and add the rest to the written equations."
            )
    joints = (int(mujoco.mjtTrn.mjTRN_JOINT), int(mujoco.mjtTrn.mjTRN_JOINTINPARENT))
    for a in range(model.nactuator):
        traits = {
            "does not act on a joint": model.actuator_trntype[a] not in joints,
            "has dynamics of its own": model.actuator_dyntype[a],
            "is a servo, or its force depends on the joint's motion": model.actuator_biastype[a]
            or model.actuator_gaintype[a],
            "has a delay": model.actuator_delay[a],
            "has damping or armature, which belong on its joint": model.actuator_armature[a]
            or model.actuator_damping[a]
            or model.actuator_dampingpoly[a].any(),
        }
        name = mujoco.mj_id2name(model, mujoco.mjtObj.mjOBJ_ACTUATOR, a)
        for trait in (trait for trait, found in traits.items() if found):
            yield (
                f"{_named('actuator', name, a)} {trait}. Only a plain motor on a joint can be "
                'imported: write <motor joint="…" ctrlrange="…"/> in its place.'
            )


def _strip_appearance(spec: Any) -> None:
    """Remove what bears on no inertia, so that a file that it needs may be missing."""
    for part in (*spec.sensors, *spec.pairs, *spec.tuples, *spec.skins, *spec.equalities):
        spec.delete(part)
    for part in (*spec.lights, *spec.cameras):
        spec.delete(part)
    for geom in spec.geoms:
        if not _gives_inertia(spec, geom):
            spec.delete(geom)
    for part in (*spec.geoms, *spec.sites, *spec.meshes):
        part.material = ""
    used = {geom.meshname for geom in spec.geoms}
    meshes = [mesh for mesh in spec.meshes if (mesh.name or Path(mesh.file).stem) not in used]
    for asset in (*meshes, *spec.materials, *spec.textures, *spec.hfields):
        spec.delete(asset)


def _gives_inertia(spec: Any, geom: Any) -> bool:
    body, rule, rules = geom.parent, geom.parent.compiler, mujoco.mjtInertiaFromGeom
    source = rules(rule.inertiafromgeom)
    if source == rules.mjINERTIAFROMGEOM_FALSE or geom.type == mujoco.mjtGeom.mjGEOM_HFIELD:
        return False
    if source == rules.mjINERTIAFROMGEOM_AUTO and body.explicitinertial:
        return False
    if geom.mass == 0 or not rule.inertiagrouprange[0] <= geom.group <= rule.inertiagrouprange[1]:
        return False
    while body is not None and not body.joints:
        body = body.parent
    # Even a body that never moves counts towards a total mass that the model sets.
    return body is not None or spec.compiler.settotalmass > 0
