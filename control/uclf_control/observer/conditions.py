"""The conditions of an observer's guarantee: as a simulation sees them, and as a rig can."""

from collections.abc import Sequence

import numpy as np
import sympy as sp

from uclf_checker.algebra.bounds import box_of, enclose
from uclf_checker.design import ObserverLoop
from uclf_checker.theorems.observer import cells_of
from uclf_control.adaptive.guarantee import ABOVE_START_LEVEL
from uclf_control.adaptive.monitor import REASONS
from uclf_control.equations import Vector, Watch
from uclf_control.operations import dot, smallest, where
from uclf_control.program import Program
from uclf_model.problem import Problem

LARGE_STEP = "a set point was moved by more than the step that is proved"
# The share of a range that is allowed for rounding, in single precision too.
SLACK = 1e-5


def on_the_loop(
    program: Program, loop: ObserverLoop, errors: Vector, theta: Vector
) -> tuple[sp.Expr, list[Watch]]:
    """V on the piece of Θ that holds the truth, from the plant's and the controller's errors."""
    errors, sides = program.let_all("error", errors), np.array(loop.frame.parameters, float)
    units = np.append(np.array(loop.frame.scale, float), np.ones(len(errors)))[: len(errors)]
    V: sp.Expr | None = None
    for cell, piece in zip(cells_of(len(theta), loop.halvings), loop.pieces, strict=True):
        root = np.linalg.inv(np.array(piece.root, float)) / units
        parts = (program.let("part", dot(row, errors)) for row in root.tolist())
        here = program.let("V", sum(part**2 for part in parts))
        # The pieces come in rising order, so the last whose low ends are passed holds θ.
        ends = (
            np.interp(float(low), (-1, 1), side) for (low, _), side in zip(cell, sides, strict=True)
        )
        passed = [x - end for x, end, (low, _) in zip(theta, ends, cell, strict=True) if low > -1]
        V = here if V is None else program.let("V", where(smallest(*passed) >= 0, here, V))
    assert V is not None
    return V, [Watch("left_set", REASONS["left_set"], 1 + SLACK - V)]


def on_samples(
    problem: Problem, loop: ObserverLoop, y: Sequence[sp.Symbol], moves: Vector, started: sp.Symbol
) -> list[Watch]:
    """A first measurement that no proved start gives, and too large a step of a set point."""
    statement, rooms = problem.statement, []
    noise = {str(name): bound for name, bound in problem.specification.noise.items()}
    starts, region = (box_of(statement.states, box) for box in (loop.starts, loop.frame.region))
    for value, (name, h) in zip(y, statement.measurements.items(), strict=True):
        if (ends := enclose(h, starts)) is not None:
            low, high = map(float, ends)
            size = max(abs(float(end)) for end in enclose(h, region) or ends)
            slack = SLACK * size + 4 * noise.get(name, 0)
            rooms += [value - (low - slack), high + slack - value]
    watches = [Watch("start", ABOVE_START_LEVEL, where(started > 0, 1, smallest(1, *rooms)))]
    steps = zip(loop.steps, moves, strict=True)
    if rooms := [(1 + SLACK) * float(step) - abs(move) for step, move in steps]:
        watches.append(Watch("setpoint", LARGE_STEP, smallest(*rooms)))
    return watches
