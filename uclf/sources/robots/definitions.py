"""The `[definitions]` that end in a tree's mass matrix and forces.

A small tree is multiplied out, as a textbook has it. That is hopeless for a large one, whose
recursion is written down step by step, with M left as a sum of JᵀIJ. In that form the checker can
see that M is positive definite.
"""

from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from uclf.sources.robots.motion import Formulas, formulas, links
from uclf.sources.robots.terms import Terms, TooLong
from uclf.sources.robots.tree import Tree

# M and the forces are multiplied out if they have so few terms, or the tree so few joints.
MAX_WRITTEN_OUT, FEW_JOINTS = 200, 3
# A comment, or a name with its formula, vector or matrix.
Line = str | tuple[str, Any]


@dataclass(frozen=True)
class Symbols:
    """The tree's quantities as the file has them. `fresh` makes a name an unused one."""

    states: Sequence[str]
    unknowns: Collection[str]
    masses: Sequence[Terms]
    armatures: Sequence[Terms]
    applied: Sequence[str]
    fresh: Callable[[str], str]


def definitions(tree: Tree, symbols: Symbols) -> tuple[list[Line], str, str]:
    """The lines, and the names that they give to M and to the forces."""
    writer = _Writer(tree, symbols)
    mass, bias = writer.written_out() or writer.recursive()
    writer.lines.append("What the actuators, springs, dampers and dry friction exert.")
    applied = writer.define("applied", list(symbols.applied))
    return writer.lines, mass, writer.define("forces", " - ".join([applied, *bias]))


class _Writer:
    """Each form returns the name of M, and the terms of the bias."""

    def __init__(self, tree: Tree, symbols: Symbols) -> None:
        self.tree, self.symbols, self.n = tree, symbols, len(tree.joints)
        self.lines: list[Line] = []
        self.armature = np.eye(self.n) * formulas(list(symbols.armatures))

    def define(self, label: str, value: Any) -> str:
        self.lines.append((name := self.symbols.fresh(label), value))
        return name

    def texts(self, values: Any) -> Any:
        if isinstance(values, Terms):
            return values.text(self.symbols.unknowns)
        return [self.texts(value) for value in values]

    def written_out(self) -> tuple[str, list[str]] | None:
        with suppress(TooLong):
            M, bias, states = self.armature, formulas(np.zeros(self.n)), self.symbols.states
            for link in links(self.tree, states, self.symbols.masses, lambda _, values: values):
                M = M + link.jacobian.T @ (link.inertia @ link.jacobian)
                bias = bias + link.jacobian.T @ link.wrench
            upper = {(i, j): M[i, j].shortest() for i in range(self.n) for j in range(i, self.n)}
            moving = [force.holding(states[self.n :]) for force in bias]
            vectors = {
                "coriolis": [force.shortest() for force in moving],
                "gravity": [(a - b).shortest() for a, b in zip(bias, moving, strict=True)],
            }
            count = sum(map(len, [*upper.values(), *vectors["coriolis"], *vectors["gravity"]]))
            if count <= MAX_WRITTEN_OUT or self.n <= FEW_JOINTS:
                return self._write_out(upper, vectors)
        return None

    def _write_out(
        self, upper: dict[tuple[int, int], Terms], vectors: dict[str, list[Terms]]
    ) -> tuple[str, list[str]]:
        self.lines.append("The mass matrix. Rows and columns are in the order of the joints.")
        rows = [["0"] * self.n for _ in range(self.n)]
        for (i, j), entry in upper.items():
            if entry:
                rows[i][j] = rows[j][i] = self.define(f"M{i + 1}_{j + 1}", self.texts(entry))
        mass = self.define("M", rows)
        vectors = {label: vector for label, vector in vectors.items() if any(vector)}
        if vectors:
            self.lines.append("The forces that it takes to keep the joints from accelerating.")
        return mass, [self.define(label, self.texts(vector)) for label, vector in vectors.items()]

    def recursive(self) -> tuple[str, list[str]]:
        self.lines += [
            "Joint k carries frame k, whose z is its axis and whose turn from its parent's is Rk.",
            "In that frame a motion is the angular velocity (wx, wy, wz) and the velocity of the",
            "origin (vx, vy, vz). vk is the frame's motion, and Jk its Jacobian, with a column for",
            "each joint. ak is its acceleration while no joint accelerates, gravity included.",
            "Ik is the inertia of the bodies on the frame, and Fk the wrench that they need.",
        ]
        states, inertias, bias = self.symbols.states, [], []
        chain = links(self.tree, states, self.symbols.masses, self._named)
        for k in range(1, self.n + 1):
            self.lines.append(f"Frame {k}, on {states[k - 1]}.")
            link = next(chain)
            if any(link.inertia.ravel()):
                J = self.define(f"J{k}", self.texts(link.jacobian))
                transposed = self.define(f"J{k}_transposed", self.texts(link.jacobian.T))
                inertia = self.define(f"I{k}", self.texts(link.inertia))
                inertias.append(f"{transposed}*{inertia}*{J}")
                bias.append(f"{transposed}*{self.define(f'F{k}', self.texts(link.wrench))}")
        self.lines.append("The mass matrix. Rows and columns are in the order of the joints.")
        if any(self.symbols.armatures):
            inertias.append(self.define("armature", self.texts(self.armature)))
        return self.define("M", " + ".join(inertias)), bias

    def _named(self, labels: Sequence[str], values: Formulas) -> Formulas:
        """A name for each entry that is more than a short term."""
        named = [
            value if _is_short(value) else self.define(label, self.texts(value))
            for label, value in zip(labels, values, strict=True)
        ]
        return formulas(np.array(named, dtype=object))


def _is_short(value: Terms) -> bool:
    return len(value) <= 1 and all(len(monomial) <= 1 for monomial in value.terms)
