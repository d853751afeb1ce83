"""The proof of an observer's loop: the pieces of Θ, the starts that all of them hold, and trees."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TypeVar

import numpy as np
from flint import fmpq

from uclf_checker.algebra.bounds import enclose
from uclf_checker.algebra.expression import add
from uclf_checker.design import Bounds, Cells, Observer, ObserverLoop, Piece
from uclf_checker.errors import Rejected
from uclf_checker.proofs.matrices import LEAF, halved
from uclf_checker.theorems.observed_loop import ClosedLoop
from uclf_checker.theorems.observer import observer_claims
from uclf_checker.theorems.quadratic import WHOLE
from uclf_model.sampling import Array
from uclf_synth.learning.trees import proved
from uclf_synth.observer.ellipsoids import best_ellipsoid
from uclf_synth.observer.inequalities import Ellipsoid, shares_for
from uclf_synth.observer.patches import Patch, Task
from uclf_synth.observer.sensed import Sensed
from uclf_synth.prepare.rational_bounds import covering, outward
from uclf_synth.sos.solver import Solver
from uclf_synth.sos.terms import significant

# The proved decay, as a share of the slowest linearised loop's, with the Jacobians' margin: as
# usual, to reach wanted starts that are just missed, and for a proof that took too many cells.
USUAL, TIGHT, LOOSE = (0.03, 0.03), (0.003, 0.0), (0.04, 0.06)
JUST_MISSED, PROOF_WORK, MOST_MENDS = 0.8, 4.0, 4
# A piece is halved while that gains this much, or the second if the wanted starts are missed.
WORTH_HALVING, WORTH_INSISTING, MOST_PIECES = 1.25, 1.03, 16
# Wanted starts are asked for with this much to spare.
SPARE = 1.01

T = TypeVar("T")
Path = tuple[int, ...]
Proved = tuple[Observer, dict[str, Cells]]


class NotProved(Exception):
    """Why the loop has no proof."""


def with_loop(sensed: Sensed, observer: Observer, solver: Solver) -> Proved:
    """The observer with its loop, and the proofs of that. Raises `NotProved` or `Rejected`."""
    pieces = _Pieces(task := _task(sensed, observer, solver, USUAL))
    if task.insist and JUST_MISSED < min(found.starts for _, found in pieces.kept()) < 1:
        with suppress(NotProved):
            return _Pieces(_task(sensed, observer, solver, TIGHT)).proved(task)
    return pieces.proved(_task(sensed, observer, solver, LOOSE))


def promise(sensed: Sensed, observer: Observer, solver: Solver) -> float:
    """The least merit of the ellipsoids for two corners of Θ alone, which no proof can pass."""
    try:
        task, least = _task(sensed, observer, solver, TIGHT), np.inf
    except (NotProved, Rejected):
        return 0.0
    for cell in sorted({((fmpq(end),) * 2,) * len(sensed.plant.chart.p) for end in (-1, 1)}):
        if (found := best_ellipsoid(Patch(task, cell))) is None:
            return 0.0
        least = min(least, found.merit)
    return least


def _task(sensed: Sensed, observer: Observer, solver: Solver, margins: tuple[float, float]) -> Task:
    loop, insist = (
        ClosedLoop(sensed.plant.chart, observer),
        bool(sensed.problem.specification.starts),
    )
    task = Task(sensed, loop, *_boxes(sensed), insist, 0.0, margins[1], solver)
    task.decay = margins[0] * _slowest(task)
    return task


def _slowest(task: Task) -> float:
    patch = Patch(task, (WHOLE,) * len(task.loop.chart.p))
    J = patch.jacobians(task.sensed.plant.corners)
    poles = np.linalg.eigvals(task.own + task.driven @ task.C + task.left @ J @ task.lift)
    if poles.real.max() >= 0:
        raise NotProved("it is unstable in continuous time at a corner of Θ")
    return float(-poles.real.max())


def _boxes(sensed: Sensed) -> tuple[Callable[[float], list[Bounds]], float]:
    """The box of starts of each size, which grows from the central rest, and the largest size.

    At size 1 it is the specification's, or else it reaches the nearest face of the region.
    """
    chart, problem = sensed.plant.chart, sensed.problem.statement
    rest = sensed.rests(sensed.centre)[0, : sensed.n] * sensed.scale
    region = chart.frame.region or ()
    rooms = np.abs(np.array(region, float) - rest[:, None]).min(axis=1) / sensed.scale
    whole = rest[:, None] + np.outer(0.99 * rooms.min() * sensed.scale, (-1, 1))
    wanted = []
    if problem.starts:
        ranges = {**problem.parameters, **problem.setpoints}
        middle = {name: add(*ends) / 2 for name, ends in ranges.items()}
        for x, value in zip(problem.states, chart.frame.equilibrium, strict=True):
            side = covering(problem.starts[x]) if x in problem.starts else None
            side = side or enclose(value.substitute(middle), chart.surroundings)
            assert side is not None
            wanted.append(
                side if max(end.height_bits() for end in side) < 60 else outward(side, 40)
            )
        whole = np.array(wanted, float)

    def box(size: float) -> list[Bounds]:
        if wanted and size == 1:
            return wanted
        ends = rest[:, None] + size * (whole - rest[:, None])
        return [
            (fmpq(*a.as_integer_ratio()), fmpq(*b.as_integer_ratio())) for a, b in ends.tolist()
        ]

    return box, SPARE if wanted else 1.0


class _Pieces:
    """A tree of halvings of Θ. The worst piece is halved for as long as that pays."""

    def __init__(self, task: Task) -> None:
        root = Patch(task, (WHOLE,) * len(task.loop.chart.p))
        self.task, self.axes = task, dict[Path, int]()
        self.leaves = leaves = {Path(): (root, best_ellipsoid(root))}
        gain = WORTH_INSISTING if task.insist else WORTH_HALVING
        while root.cell and len(leaves) < MOST_PIECES:
            path = min(leaves, key=self._merit)
            before, whole = self._merit(path), leaves[path][1]
            if before >= 1:
                break
            halves = self._halve(path, task)
            for half in (half for half in halves if self._merit(half) <= before):
                leaves[half] = leaves[half][0], whole
            if before and min(map(self._merit, halves)) < min(gain * before, 1):
                break

    def kept(self) -> list[tuple[Patch, Ellipsoid]]:
        kept = [(patch, found) for _, (patch, found) in sorted(self.leaves.items()) if found]
        if len(kept) < len(self.leaves):
            raise NotProved("no quadratic function was found for it on some part of Θ")
        return kept

    def proved(self, looser: Task) -> Proved:
        """A piece whose claims are not proved is halved, and sought again with wider margins."""
        done: dict[tuple[Path, str], Cells] = {}
        for _ in range(MOST_MENDS + 1):
            tree = [self.axes.get(path, LEAF) for path in sorted({*self.axes, *self.leaves})]
            observer, paths, proofs = _stated(self.task, tree, self.kept()), sorted(self.leaves), {}
            for name, claim in list(observer_claims(self.task.loop.chart, observer)):
                _, number, choice = name.split()
                path, solver = paths[int(number) - 1], self.task.solver
                proof = done.get((path, choice)) or proved(
                    claim, solver, PROOF_WORK * solver.effort
                )
                if proof is None:
                    self._halve(path, looser)
                    break
                proofs[name] = done[path, choice] = proof
            else:
                return observer, proofs
            done = {key: proof for key, proof in done.items() if key[0] != path}
        raise NotProved("its quadratic functions hold at samples, but take too many cells to prove")

    def _merit(self, path: Path) -> float:
        return found.merit if (found := self.leaves[path][1]) else 0.0

    def _halve(self, path: Path, task: Task) -> list[Path]:
        """With no parameter to halve, the piece is only sought again."""
        patch, found = self.leaves.pop(path)
        cells = {path: patch.cell}
        if patch.cell:
            axis = int(patch.influences(found.W if found else patch.first_guess()).argmax())
            cells = {(*path, side): cell for side, cell in enumerate(halved(patch.cell, axis))}
            self.axes[path] = axis
        for key, cell in cells.items():
            half = Patch(task, cell)
            self.leaves[key] = half, best_ellipsoid(half, found.W if found else None)
        return list(cells)


def _stated(task: Task, halvings: list[int], leaves: list[tuple[Patch, Ellipsoid]]) -> Observer:
    """The observer with its loop in exact numbers, for the starts that every piece holds."""
    loop, solver = task.loop, task.solver
    size = min(found.starts for _, found in leaves)
    size = 1 if task.insist and size >= 1 else size
    starts, start_shares = _held(
        leaves, lambda k: _rounded(task, k * size), lambda cell, box: loop.starts(cell, box), solver
    )
    share = min(found.steps for _, found in leaves)
    steps, step_shares = _held(
        leaves,
        lambda k: tuple(_round_number(k * share * float(r)) for r in task.ranges),
        loop.steps,
        solver,
    )
    pieces = []
    for (_, found), first, second in zip(leaves, start_shares, step_shares, strict=True):
        rows = dict(zip(task.limited, map(_exact, found.H), strict=True))
        root = tuple(map(_exact, np.linalg.cholesky(found.W)))
        pieces.append(Piece(root, tuple(map(rows.get, range(task.sensed.m))), first, second))
    decay, frame = significant(task.decay), loop.chart.frame
    whole = ObserverLoop(frame, decay, starts, steps, tuple(halvings), tuple(pieces))
    return replace(loop.observer, loop=whole)


def _held(
    leaves: Sequence[tuple[Patch, Ellipsoid]],
    shrunk: Callable[[float], T],
    generators: Callable[..., list[list[fmpq]]],
    solver: Solver,
) -> tuple[T, list[tuple[fmpq, ...]]]:
    """The first of some shrinking sets that each ellipsoid holds, and the shares that show it."""
    for factor in (1, 0.97, 0.9, 0.7, 0.4):
        held = shrunk(factor)
        shares = [shares_for(generators(s.cell, held), found.W, solver) for s, found in leaves]
        if len(kept := [_exact(d) for d in shares if d is not None]) == len(leaves):
            return held, kept
    raise NotProved("its rest point moves too far with θ for any one start to be proved")


def _rounded(task: Task, size: float) -> tuple[Bounds, ...]:
    """The box of that size, with its ends moved inward to short decimals."""
    if task.insist and size == 1:
        return tuple(task.box(1))
    sides = []
    for (low, high), scale in zip(task.box(size), task.sensed.scale, strict=True):
        unit = fmpq(10) ** int(np.floor(np.log10(max(float(high - low), 1e-9 * scale) / 30)))
        a, b = (low / unit).ceil() * unit, (high / unit).floor() * unit
        sides.append((min(a, b), b))
    return tuple(sides)


def _round_number(value: float) -> fmpq:
    unit = fmpq(10) ** int(np.floor(np.log10(max(value, 1e-30))) - 1)
    return max(int(value / float(unit) + 1e-3), 0) * unit


def _exact(row: Array) -> tuple[fmpq, ...]:
    return tuple(significant(a, 40) for a in row)
