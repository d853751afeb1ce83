"""A model in MuJoCo itself, as the independent truth for what is imported from it."""

import mujoco
import numpy as np


def true_model(path, truth=()):
    """The model, with `truth` such as {"hand.mass": 2}. Contacts and joint stops are off."""
    spec = mujoco.MjSpec.from_file(str(path))
    spec.compiler.fusestatic = False
    for geom in spec.geoms:
        if geom.meshname:
            spec.delete(geom)
    for mesh in spec.meshes:
        spec.delete(mesh)
    model, off = spec.compile(), mujoco.mjtDisableBit
    model.opt.disableflags |= int(off.mjDSBL_CONTACT) | int(off.mjDSBL_LIMIT)
    for key, value in dict(truth).items():
        name, _, quantity = key.rpartition(".")
        if quantity == "mass":
            body = model.body(name)
            body.inertia[:] *= value / body.mass[0]
        owner = {"mass": model.body, "gear": model.actuator}.get(quantity, model.joint)
        getattr(owner(name), quantity)[0] = value
    mujoco.mj_setConst(model, mujoco.MjData(model))
    return model


def push(model, data, problem, u):
    """Apply the inputs. A URDF has no actuators, and its inputs are forces on joints."""
    if model.nu:
        data.ctrl[:] = u
        return
    for name, force in zip(problem.statement.inputs, u, strict=True):
        data.joint(name.removesuffix("_effort")).qfrc_applied[0] = force


def run_in_mujoco(model, problem, controller, start, duration, period=0.001):
    """The times, states and inputs of a `uclf.Controller` that is sampled every `period`."""
    data, rows = mujoco.MjData(model), []
    model.opt.timestep, model.opt.integrator = period, mujoco.mjtIntegrator.mjINT_RK4
    data.qpos[:], data.qvel[:] = np.split(np.asarray(start, float), 2)
    for t in np.arange(0, duration, period):
        x = np.r_[data.qpos, data.qvel]
        rows.append((t, x, u := np.array(controller.step(x, t, period))))
        push(model, data, problem, u)
        mujoco.mj_step(model, data)
    return tuple(map(np.array, zip(*rows, strict=True)))
