"""Slotine and Li's law for an arm of many joints, whose equations cannot be multiplied out.

The design holds only the gains, and the checker derives the law from the typed M and forces. That
law is global and proves no limit, so the design is for the problem without its input limits, and
says so.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from uclf_checker.design import Design, Passivity
from uclf_checker.errors import require
from uclf_checker.statement import Statement
from uclf_checker.theorems.passivity import joints
from uclf_checker.theorems.typed_law import TypedMechanism, typed_mechanism
from uclf_model.problem import Problem
from uclf_model.reading.problem_file import problem_from_table
from uclf_model.sampling import Array
from uclf_synth.methods.global_.arm_gains import Tuner
from uclf_synth.methods.global_.slotine_li import design_of
from uclf_synth.prepare.modelling import Modelled
from uclf_synth.prepare.rational_bounds import covering

# With fewer joints, the regional methods may prove the limits too.
MANY_JOINTS = 5
# The gains suit a step of this many radians, and this sample period unless one is specified.
STEP, USUAL_PERIOD = 0.3, 0.001


def is_large_arm(statement: Statement) -> bool:
    count = len(joints(statement))
    return count == len(statement.inputs) and (count >= MANY_JOINTS or statement.is_vast)


def large_arm_design(problem: Problem) -> tuple[Design, Problem]:
    """The design, and the problem that it is about. `Rejected` says why the law does not apply."""
    given = problem.statement
    require(not given.disturbances, "the law covers no disturbance")
    require(not given.constraints, "the law keeps no constraint")
    mechanism = typed_mechanism(given, joints(given))
    box = {name: covering(side) for name, side in given.parameters.items()}
    tuner = Tuner(problem, box)
    slope, K = tuner.feedback_gains(
        mechanism.system.matrix, mechanism.forces, partial(_suits, problem, mechanism)
    )
    torques, _ = mechanism.along(tuner.path, slope)
    gains = tuner.adaptation_gains([[tau.derivative(p) for tau in torques] for p in box], slope, K)
    if given.limits:
        table = {key: value for key, value in problem.table.items() if key != "input_limits"}
        problem = problem_from_table(
            table | {"name": f"{problem.name or 'Arm'}, without its input limits"}
        )
    modelled = Modelled(problem.statement, None, tuple(box.values()), {})
    design = design_of(problem, modelled, Passivity((), slope, K, (), ()), gains)
    return replace(design, notes=tuple(_left_out(given))), problem


def _suits(
    problem: Problem, mechanism: TypedMechanism, masses: Array, slope: float, K: Array
) -> bool:
    """Whether a step in one joint takes half of an input's limit at most, and sampling keeps up."""
    period = problem.specification.sample_period or USUAL_PERIOD
    fastest = np.linalg.eigvals(np.linalg.solve(masses, np.diag(K)[None])).real.max()
    pushes = np.abs(np.array(mechanism.ungearing.table(), float) * slope * K * STEP).max(axis=1)
    sides = (problem.limits.get(u, (-np.inf, np.inf)) for u in problem.plant.inputs)
    room = np.array([float(high - low) / 4 for low, high in sides])
    return bool(fastest * period <= 1 and (pushes <= room).all())


def _left_out(statement: Statement) -> list[str]:
    parts = {
        "WARNING: [input_limits] is left out. The proof is for inputs of any size, and the "
        "controller does not clip them: it is void in a run that reaches a limit. Simulate your "
        "largest move, and compare its inputs with the limits.": statement.limits,
        "WARNING: [region] is left out. The proof holds at every state, but it does not keep the "
        "joints within their ranges or speed limits.": statement.region,
    }
    return [note for note, table in parts.items() if table]
