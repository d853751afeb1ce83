"""Proved quadratic designs, on a box that fits their set."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial

import numpy as np
from flint import fmpq

from uclf_checker.design import Design
from uclf_checker.frames.rows import Rows
from uclf_synth import budget
from uclf_synth.methods.global_.direct import Requirements
from uclf_synth.methods.global_.loop import NotProved
from uclf_synth.methods.quadratic.proving import proved_ellipsoid
from uclf_synth.methods.quadratic.search import Ellipsoid, QuadraticSearch
from uclf_synth.methods.regional.boxes import Boxes
from uclf_synth.methods.regional.problem import RoaProblem
from uclf_synth.prepare.framing import Framer
from uclf_synth.prepare.recast import Unbounded
from uclf_synth.settings import Settings
from uclf_synth.sos.basis import TooLarge
from uclf_synth.sos.solver import OutOfWork, Solver

# The most ellipsoids for which a proof is tried.
MOST_PROOFS = 4


def quadratic_designs(
    framer: Framer, settings: Settings, solver: Solver, box: tuple[tuple[fmpq, fmpq], ...]
) -> Iterator[Design]:
    """The most promising first. The search starts on `box`, and narrows it if that pays."""
    boxes = Boxes(framer, framer.region, partial(Requirements.of, settings), solver)
    found: list[tuple[Ellipsoid, Rows]] = []
    brief = solver.sharing(budget.ELLIPSOID_SHARE)
    for _ in range(budget.MAX_BOXES):
        rows, best = boxes.rows(box), max((e.merit for e, _ in found), default=-np.inf)
        new = _ellipsoids(framer, settings, brief, rows) if rows else []
        found += new
        if brief.remaining <= 0 or (rows and not rows.system.remainders and not new):
            break
        if not new:
            if found:
                break
            box = boxes.shrunk(box)
            continue
        leader, rows = max(new, key=lambda pair: pair[0].merit)
        extents = np.linalg.norm(leader.shape, axis=1)
        fitted = boxes.fitted(RoaProblem(rows, fmpq(0), fmpq(0)), extents, widen=False)
        if fitted == box or not rows.system.remainders or leader.merit < best + 0.03:
            break
        box = fitted
    for ellipsoid, rows in sorted(found, key=lambda pair: -pair[0].merit)[:MOST_PROOFS]:
        try:
            design = proved_ellipsoid(rows, ellipsoid.function, solver)
        except TooLarge:
            # The others are as large. Another method's programs need not be.
            return
        if design:
            yield design


def _ellipsoids(
    framer: Framer, settings: Settings, solver: Solver, rows: Rows
) -> list[tuple[Ellipsoid, Rows]]:
    found, least = [], Requirements.of(settings, rows).decay
    with suppress(OutOfWork, NotProved, Unbounded, np.linalg.LinAlgError):
        search = QuadraticSearch(framer.problem, rows, solver, least, settings.closed_loop)
        for ellipsoid in search.ellipsoids():
            found.append((ellipsoid, search.rows))
    return found
