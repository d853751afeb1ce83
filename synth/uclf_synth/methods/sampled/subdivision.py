"""What to do with each cell of a proof: the cheapest leaf that holds, or else the best cut."""

from typing import Any

import numpy as np

from uclf_checker.proofs.cells import Case, parts_of
from uclf_checker.proofs.forms import KINDS
from uclf_checker.proofs.taylor import Cell
from uclf_model.sampling import Array, Integers
from uclf_synth.methods.sampled.leaves import Forms, Node, tables_of
from uclf_synth.methods.sampled.multipliers import weigh


class Unproved(Exception):
    """The claim is false at `point`, or else (with no point) too tight for the cells allowed."""

    def __init__(self, point: dict[str, float] | None = None) -> None:
        self.point = point


class Subdivision:
    """Chooses the nodes of one case's tree."""

    def __init__(self, case: Case) -> None:
        self.case, self.forms = case, {kind: Forms(case, kind) for kind in KINDS}
        self.states = len(case.variables.states)

    def nodes(self, cells: list[Cell]) -> list[Node]:
        nodes = [self._at_origin(cell) for cell in cells]
        count = len(self.case.expansions)
        tables = np.zeros((len(cells), count, *tables_of(self.case, 0, []).shape[2:]))

        def unsettled() -> list[int]:
            return [i for i, node in enumerate(nodes) if not node]

        # Most cells are settled by one function alone, and the claim costs the most.
        for function in (*range(1, count), 0):
            some = unsettled()
            tables[some, function : function + 1] = tables_of(
                self.case, function, [cells[i] for i in some]
            )
            some = [i for i in some if np.isfinite(tables[i, function]).all()]
            for i, leaf in zip(some, self._alone(tables[some], function), strict=True):
                nodes[i] = leaf
        for i in unsettled():
            if not np.isfinite(tables[i]).all():
                nodes[i] = self._cut(cells[i], self._widths(cells[i]))
        if some := unsettled():
            weighed = self._weighed([cells[i] for i in some], tables[some])
            for i, node in zip(some, weighed, strict=True):
                nodes[i] = node
        return nodes

    def trimmed(self, cell: Cell, axis: int, side: int) -> tuple[Node, Node] | None:
        """The cut that takes the most from one side of the cell, and why that part is empty."""
        places = range(15, 0, -1) if side == 0 else range(1, 16)
        slabs, count = [parts_of(cell, axis, k)[side] for k in places], len(self.case.expansions)
        for function in range(1, min(count, 2)):
            tables = tables_of(self.case, function, slabs).repeat(count, axis=1)
            leaves = self._alone(tables, function) if np.isfinite(tables).all() else []
            for k, leaf in zip(places, leaves, strict=False):
                if leaf:
                    return ["cut", axis, k], leaf
        return None

    def _alone(self, tables: Array, function: int) -> list[Node]:
        """The leaves that use no other function. A hypothesis then shows that a cell is empty."""
        if not len(tables):
            return []
        flat, own = self.forms["flat"], tables[:, function : function + 1]
        stretch = self.forms["curved"].stretch(own)
        passes = _are_definite(flat.vertices(*flat.layers(own, stretch))[0][:, 0])
        leaves = [
            ["flat", s, 1] if ok else [] for s, ok in zip(stretch.tolist(), passes, strict=True)
        ]
        if function and self.states and len(rest := np.flatnonzero(~passes)):
            for i, leaf in zip(
                rest, self._attempt("curved", own[rest], stretch[rest])[0], strict=True
            ):
                leaves[i] = leaf
        before, after = [0] * function, [0] * (tables.shape[1] - function - 1)
        return [leaf and [*leaf[:2], *before, leaf[2], *after, *leaf[3:]] for leaf in leaves]

    def _attempt(self, kind: str, tables: Array, stretch: Integers) -> tuple[list[Node], Array]:
        """For each cell a leaf of this kind, if one holds, and how much each side is to blame."""
        forms = self.forms[kind]
        layers, bounds = forms.layers(tables, stretch)
        matrices, signs = forms.vertices(layers, bounds)
        best = weigh(np.concatenate([matrices, forms.bows(matrices)], axis=1))
        weights = best.weights[:, : tables.shape[1]]
        layers, bounds = (np.einsum("ck,ck...->c...", weights, part) for part in (layers, bounds))
        leaves = [_leaf(kind, *row) for row in zip(stretch, best.weights, best.margin, strict=True)]
        blame = forms.blame(layers, bounds, signs, best.dual)
        return leaves, blame / (blame.sum(axis=1, keepdims=True) + 1e-300)

    def _weighed(self, cells: list[Cell], tables: Array) -> list[Node]:
        stretch = self.forms["curved"].stretch(tables)
        nodes, blame = self._attempt("flat", tables, stretch)
        if not (hard := [i for i, node in enumerate(nodes) if not node]):
            return nodes
        centres = self.forms["flat"].layers(tables[hard], stretch[hard])[0][:, :, :1]
        for i, margin in zip(hard, weigh(centres).margin, strict=True):
            centre = [float(a + b) / 2 for a, b in cells[i]]
            if margin <= 0 and (not centre or any(centre[: self.states]) or not self.case.vanishes):
                raise Unproved(dict(zip(self.case.variables.cut, centre, strict=True)))
        if self.states:
            leaves, more = self._attempt("curved", tables[hard], stretch[hard])
            blame[hard] = blame[hard] + 2 * more
            for i, leaf in zip(hard, leaves, strict=True):
                nodes[i] = leaf
        return [
            node or self._cut(cell, b) for node, cell, b in zip(nodes, cells, blame, strict=True)
        ]

    def _at_origin(self, cell: Cell) -> Node:
        """A leaf or a cut for the cell that holds the equilibrium, if the claim is tight there."""
        if not (all(a <= 0 <= b for a, b in cell[: self.states]) and self.case.vanishes):
            return []
        if not self.forms["origin"].layout.size:
            return ["origin", 0]
        hull = self.case.about_origin(cell)
        leaf, excess = self._origin_test(hull)
        if leaf or excess is None:
            return leaf
        for axis, (a, b) in enumerate(cell[: self.states]):
            if 5 * max(-a, b) > 7 * min(-a, b) > 0:
                return _cut_at(cell, axis, float(min(-a, b)) * (1 if b > -a else -1))
        trials = []
        for axis, (a, b) in enumerate(hull):
            half = (3 * a + b) / 4, (a + 3 * b) / 4
            trials.append(self._origin_test((*hull[:axis], half, *hull[axis + 1 :]))[1] or 0.0)
        if not trials:
            raise Unproved
        axis = int(np.argmin(trials) if min(trials) < np.inf else self._widths(cell).argmax())
        a, b = cell[axis]
        return _cut_at(cell, axis, float(b if b > -a else a) / 2 if axis < self.states else None)

    def _origin_test(self, hull: Cell) -> tuple[Node, float | None]:
        """A leaf if one holds, and how far the form strays from its centre, if that is a bowl."""
        origin, table = self.forms["origin"], tables_of(self.case, 0, [hull])
        if not np.isfinite(table).all():
            return [], np.inf
        stretch = origin.stretch(table)
        layers, bounds = origin.layers(table, stretch)
        forms, centre = origin.vertices(layers, bounds)[0][:, 0], layers[:, 0, :1]
        leaf = ["origin", int(stretch[0])] if _are_definite(forms)[0] else []
        if not _are_definite(centre)[0]:
            # The terms of the highest order are known only on the whole cell.
            exact = self.case.variables.order > 2 or max(self._widths(hull), default=0) < 1e-6
            return leaf, None if exact else 1e9 * float(1 + self._widths(hull).sum())
        root = np.linalg.inv(np.linalg.cholesky(centre[0, 0]))
        return leaf, float(np.mean((root @ (forms - centre) @ root.T) ** 2))

    def _widths(self, cell: Cell) -> Array:
        pairs = zip(cell, self.case.box, strict=True)
        return np.array([float((b - a) / (high - low)) for (a, b), (low, high) in pairs])

    def _cut(self, cell: Cell, blame: Array) -> Node:
        if not cell:
            raise Unproved
        return _cut_at(cell, int(blame.argmax()), None)


def _cut_at(cell: Cell, axis: int, place: float | None) -> Node:
    low, high = map(float, cell[axis])
    share = 0.5 if place is None else (place - low) / (high - low)
    return ["cut", axis, min(max(round(16 * share), 1), 15)]


def _leaf(kind: str, stretch: Any, weights: Array, margin: float) -> Node:
    fits = margin > 1e-11 and weights.max() < 2.0**90
    return [kind, int(stretch), *(round(w) for w in weights.tolist())] if fits else []


def _are_definite(forms: Array) -> Any:
    """For each cell, whether the matrices of all its vertices are."""
    values = np.linalg.eigvalsh(forms)
    return np.all(values[..., 0] > 1e-11 * np.abs(values).max(axis=-1), axis=1)
