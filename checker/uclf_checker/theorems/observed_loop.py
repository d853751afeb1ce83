"""The matrices, generators and claims of `theorems.observer`, derived from the problem alone."""

import itertools
from collections.abc import Sequence
from functools import cached_property

from flint import fmpq, fmpq_mat

from uclf_checker.algebra.bounds import box_of, enclose, within
from uclf_checker.algebra.expansion import with_canonical_atoms
from uclf_checker.algebra.expression import ONE, ZERO, Expr, add, symbol
from uclf_checker.algebra.interval import Bounds
from uclf_checker.design import Observer, Piece
from uclf_checker.errors import require
from uclf_checker.frames.chart import Chart, to_unit
from uclf_checker.frames.validity import require_variables
from uclf_checker.proofs.matrices import MatrixClaim
from uclf_checker.proofs.taylor import Cell
from uclf_checker.proofs.zonotopes import generators
from uclf_checker.theorems.quadratic import (
    WHOLE,
    above_root,
    check_faces,
    input_size,
    jacobian,
    quadratic_obstacle,
)

MAX_INPUTS, STAGES, SIGMA = 6, 3, "@sigma"
Row = list[fmpq]


class ClosedLoop:
    """The loop in ξ and in scaled time."""

    def __init__(self, chart: Chart, observer: Observer) -> None:
        problem, frame = chart.problem, chart.frame
        self.chart, self.observer = chart, observer
        self.outputs = list(problem.measurements.values())
        require_variables("a measurement", self.outputs, problem.states)
        require(not any(h.holds("sign") for h in self.outputs), "a measurement jumps")
        why = quadratic_obstacle(chart)
        require(why is None, f"the observer's theorem does not apply: {why}")
        plain = frame.region and not (frame.model or frame.confined or frame.narrow)
        require(plain, "the frame of the observer's loop is not in plain form")
        require(len(chart.v) <= MAX_INPUTS, "the observer has too many inputs to check")
        self.A, self.B, self.E, self.C = map(
            fmpq_mat, (observer.A, observer.B, observer.E, observer.C)
        )
        require(self.A.det(), "the observer has no single rest point")
        self.n, self.size = len(chart.e), len(chart.e) + len(observer.A)
        inputs = zip(frame.inputs, chart.v, strict=True)
        self.units = [input_size(chart, u, f"@{v}") for u, v in inputs]
        shifted = all(unit > 0 for unit in self.units)
        require(shifted, "an input is not its rest value plus a multiple of one new input")
        self.feedback = [
            [fmpq(0)] * self.n + [c / unit for c in row]
            for row, unit in zip(observer.C, self.units, strict=True)
        ]
        # A measurement that is a target has the target's value, though the rest be a root.
        known = dict(problem.targets.values())
        parts = (
            map(symbol, problem.states),
            (known.get(h, h) for h in self.outputs),
            map(symbol, problem.inputs),
            observer.drive,
        )
        x, y, self.rest_inputs, a = ([chart.at_rest(chart.scaled(t)) for t in ts] for ts in parts)
        self.rests = x + y + self.rest_inputs + a
        self._memory = -self.A.inv() * _beside(self.B, self.E, _diagonal([1] * len(a)))

    def has_offset(self) -> bool:
        """Whether the controller may ask for some other input than u* at the plant's rest."""
        chart, rows = self.chart, (self.C * self._memory).tolist()
        for j, (row, command) in enumerate(zip(rows, self.observer.command, strict=True)):
            row[len(self.outputs) + j] -= 1
            terms = (c * value for c, value in zip(row, self.rests[self.n :], strict=True))
            if not chart.is_zero(add(chart.scaled(command), *terms), chart.surroundings):
                return True
        return False

    def sides(self, cell: Cell) -> dict[str, Bounds]:
        """The ranges of the parameters on a piece of Θ, and of the set points and roots."""
        chart = self.chart
        sides = cell + (WHOLE,) * len(chart.s) + chart.frame.roots
        return dict(zip((f"@{x}" for x in chart.p + chart.s + chart.c), sides, strict=True))

    def starts(self, cell: Cell, starts: Sequence[Bounds]) -> list[Row]:
        """Generators of ξ(0) for a box of the plant's states, at the middle of each set point."""
        chart, observer, states = self.chart, self.observer, self.chart.plant.states
        ranges = zip(chart.s, chart.plant.setpoints.values(), chart.frame.setpoints, strict=True)
        middle = {f"@{s}": to_unit(add(*ends) / 2, side) for s, ends, side in ranges}
        guess = _beside(fmpq_mat(observer.M), fmpq_mat([[z] for z in observer.first]))
        box = dict(zip(states, starts, strict=True))
        given = self._lift(guess) * generators([*map(symbol, states), *self.outputs, ONE], box)
        rests = generators([x.substitute(middle) for x in self.rests], self.sides(cell))
        (start, *spread), (rest, *moves) = map(_columns, (given, self._lift(self._memory) * rests))
        centre = [a - b for a, b in zip(start, rest, strict=True)]
        return [centre, *spread, *moves]

    def steps(self, cell: Cell, steps: Sequence[fmpq]) -> list[Row]:
        """Generators of the rest point's move, when each set point changes by at most its step."""
        chart, found = self.chart, list[Row]()
        for s, step, (low, high) in zip(chart.s, steps, chart.frame.setpoints, strict=True):
            if step:
                slopes = generators([chart.moved_by(s, x) for x in self.rests], self.sides(cell))
                found += _columns(self._lift(self._memory) * slopes * (2 * step / (high - low)))
        return found

    @cached_property
    def parts(self) -> tuple[fmpq_mat, fmpq_mat, fmpq_mat, list[list[Expr]], list[str]]:
        """F, G and L of J = F + G·K + L·(the Jacobians)·[I 0; K], where K·ξ is the new input.

        Then those Jacobians, in e and v, and the further variables that they hold.
        """
        chart, n, rate = self.chart, self.n, self.chart.frame.rate
        entries, directions = mean_slopes(chart)
        own = _blocks(fmpq_mat(n, n), self.A / rate)
        driven = _blocks(fmpq_mat(n, 0), self.E * _diagonal(self.units) / rate)
        return own, driven, _blocks(_diagonal([1] * n), self.B / rate), entries, directions

    def claims(self, cell: Cell, piece: Piece, decay: fmpq) -> list[MatrixClaim]:
        """The inequality for each choice of rows, once the region and the limits are kept."""
        chart, n = self.chart, self.n
        fits = len(piece.root) == self.size and len(piece.auxiliary) == len(chart.v)
        fits = fits and all(x is None or len(x) == self.size for x in piece.root + piece.auxiliary)
        require(fits and fmpq_mat(piece.root).det(), "a piece's V is not positive definite")
        R, W = fmpq_mat(piece.root), piece.shape
        reaches = [above_root(W[k, k]) for k in range(n)]
        check_faces(chart, reaches)
        own, driven, left, entries, directions = self.parts
        box = self.sides(cell) | dict.fromkeys(directions, WHOLE) | {SIGMA: (fmpq(0), fmpq(1))}
        box |= {f"@{e}": (-reach, reach) for e, reach in zip(chart.e, reaches, strict=True)}
        box |= {f"@{v}": self._input_range(cell, piece, j) for j, v in enumerate(chart.v)}
        # An input that never saturates is linear in ξ, and so keeps to the ellipsoid as e does.
        states = _diagonal([1] * self.size).tolist()[:n]
        linear = dict(zip(chart.e, states, strict=True))
        rows = list(zip(chart.v, self.feedback, piece.auxiliary, strict=True))
        linear |= {v: C for v, C, H in rows if H is None}
        view = fmpq_mat(list(linear.values()))
        confined, shape = tuple(f"@{x}" for x in linear), view * W * view.transpose()
        # The inequality is stated in R⁻¹ξ, in which its entries are of like sizes.
        found, whiten, margin = [], R.inv(), _diagonal([2 * decay] * self.size)
        for K in itertools.product(*([C] if H is None else [C, list(H)] for _, C, H in rows)):
            half, right = whiten * (own + driven * fmpq_mat(K)) * R, fmpq_mat([*states, *K]) * R
            constant = -half - half.transpose() - margin
            found.append(
                MatrixClaim(constant, -whiten * left, entries, right, box, confined, shape)
            )
        return found

    def _input_range(self, cell: Cell, piece: Piece, j: int) -> Bounds:
        """The range of one new input, once H is shown to keep the limits."""

        def reach(row: Sequence[fmpq]) -> fmpq:
            matrix = fmpq_mat([list(row)])
            return above_root((matrix * piece.shape * matrix.transpose())[0, 0])

        chart, H, unit, rest = self.chart, piece.auxiliary[j], self.units[j], self.rest_inputs[j]
        name, far, sides = chart.plant.inputs[j], reach(self.feedback[j]), self.sides(cell)
        if name not in chart.frame.limits:
            return -far, far
        (low, high), box = chart.frame.limits[name], box_of(sides, sides.values())
        swing = unit * (far if H is None else reach(H))
        kept = within(rest, box, (low + swing, high - swing))
        require(kept, f"the proof of the observer's loop takes {name} past its limits")
        below, above = (enclose((end - rest) / unit, box) for end in chart.plant.limits[name])
        return max(below[0], -far) if below else -far, min(above[1], far) if above else far

    def _lift(self, memory: fmpq_mat) -> fmpq_mat:
        """The map to ξ from the plant's states, and whatever `memory` takes to z."""
        return _blocks(_diagonal([1 / size for size in self.chart.frame.scale]), memory)


def mean_slopes(chart: Chart) -> tuple[list[list[Expr]], list[str]]:
    """Rows for the flow and then h, whose mean over σ takes (e, v) to their change from rest.

    ∫₀¹ J(s)ds is the mean over σ of the mean of J((k + σ)/K) over k < K, which varies far less than
    J does. With the rows come the further variables in [−1, 1] that they hold.
    """
    slopes, directions = jacobian(chart)
    e, v = ([f"@{x}" for x in names] for names in (chart.e, chart.v))
    for h in map(chart.scaled, chart.problem.measurements.values()):
        slopes.append([h.derivative(x) for x in e + v])
    stages = range(1 if directions else STAGES)

    def mean(slope: Expr, moving: list[str], held: dict[str, Expr]) -> Expr:
        slope = with_canonical_atoms(slope.substitute(held))
        shares = (
            [(k + symbol(SIGMA)) / len(stages) for k in stages] if slope.has(*moving) else [ONE]
        )
        values = (slope.substitute({x: share * symbol(x) for x in moving}) for share in shares)
        return add(*values) / len(shares)

    # A length may point another way on the path's second leg.
    turned = {name: symbol(f"{name}v") for name in directions}
    legs = [(e, dict.fromkeys(v, ZERO))] * len(e) + [(v, turned)] * len(v)
    rows = [[mean(slope, *leg) for slope, leg in zip(row, legs, strict=True)] for row in slopes]
    return rows, [*directions, *(x.value for x in turned.values())]


def _diagonal(entries: Sequence[fmpq | int]) -> fmpq_mat:
    return fmpq_mat([[a * (i == j) for j in range(len(entries))] for i, a in enumerate(entries)])


def _beside(*matrices: fmpq_mat) -> fmpq_mat:
    return fmpq_mat(
        [[*itertools.chain(*rows)] for rows in zip(*(M.tolist() for M in matrices), strict=True)]
    )


def _blocks(upper: fmpq_mat, lower: fmpq_mat) -> fmpq_mat:
    rows = [row + [0] * lower.ncols() for row in upper.tolist()]
    return fmpq_mat(rows + [[0] * upper.ncols() + row for row in lower.tolist()])


def _columns(matrix: fmpq_mat) -> list[Row]:
    return list(matrix.transpose().tolist())
