"""Finding proofs by subdivision, in the form that `uclf_checker.proofs.cells` checks."""

import itertools
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from uclf_checker.algebra.interval import UNIT, Box, Undefined
from uclf_checker.design import Cells
from uclf_checker.errors import Rejected
from uclf_checker.frames.rows import ExactRows
from uclf_checker.proofs.cells import MAX_CASES, Case, cases_of, is_plain, parts_of
from uclf_checker.proofs.squares import Claim
from uclf_checker.proofs.taylor import Cell, series_precision
from uclf_synth import budget
from uclf_synth.methods.sampled.leaves import Node
from uclf_synth.methods.sampled.subdivision import Subdivision, Unproved
from uclf_synth.methods.sampled.variables import variables_for
from uclf_synth.sos.solver import Solver

# Nominal seconds for each unit of `Case.work`: to check a leaf, and to try a cell.
CHECKING, TRYING = 2.5e-8, 3.5e-8
MAX_DEPTH, BATCH = 120, 64

Path = tuple[int, ...]


@dataclass
class Prover:
    """Proves claims about the `states`, until checking them all would take `allowance`."""

    sides: Box
    states: Collection[str]
    solver: Solver
    allowance: float = budget.LONGEST_CHECK

    def __call__(self, claim: Claim) -> list[dict[str, Any]]:
        """Raises `Unproved`."""
        proof: list[dict[str, Any]] = []
        if is_plain(claim.polynomial, self.sides):
            return proof
        try:
            with series_precision():
                for f, hypotheses in cases_of(claim, self.sides):
                    if len(proof) == MAX_CASES:
                        raise Unproved
                    data = variables_for(f, hypotheses, self.sides, self.states)
                    tree = self._tree(Subdivision(Case(f, hypotheses, self.sides, data)))
                    proof.append({**data, "tree": tree})
        except (Rejected, Undefined):
            raise Unproved from None
        return proof

    def _tree(self, subdivision: Subdivision) -> list[Node]:
        case, nodes = subdivision.case, {}
        path: Path = ()
        cell = case.box
        for axis, side in itertools.product(2 * [*range(subdivision.states)], (0, 1)):
            if trim := subdivision.trimmed(cell, axis, side):
                nodes[path], nodes[(*path, side)] = trim
                path, cell = (*path, 1 - side), parts_of(cell, *trim[0][1:])[1 - side]
        pending: list[tuple[Path, Cell]] = [(path, cell)]
        while pending:
            batch, pending = pending[-BATCH:], pending[:-BATCH]
            self.solver.keep_time()
            self.solver.charge(TRYING * case.work * len(batch))
            found = subdivision.nodes([cell for _, cell in batch])
            for (path, cell), node in zip(batch, found, strict=True):
                nodes[path] = node
                if node[0] == "cut":
                    parts = enumerate(parts_of(cell, *node[1:]))
                    pending += [((*path, side), part) for side, part in parts]
                    self.allowance -= CHECKING * case.work
                if self.allowance < 0 or len(path) > MAX_DEPTH:
                    raise Unproved
        return [nodes[path] for path in sorted(nodes)]


def prove_by_cells(claim: Claim, rows: ExactRows, solver: Solver) -> Cells | None:
    """A proof of any claim that is made in these rows, if one is found."""
    allowance = budget.LONGEST_CHECK * solver.effort
    with suppress(Unproved):
        return Cells(
            Prover(
                {**rows.sides, **dict.fromkeys(claim.domain.box, UNIT)},
                rows.chart.e,
                solver,
                allowance,
            )(claim)
        )
    return None
