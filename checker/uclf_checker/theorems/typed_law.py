"""Slotine and Li's law, derived here from equations that are typed as dw/dt = solve(M, Gu + f).

M(q, θ) and f(q, w, θ, t) must be affine in θ, and G a matrix of numbers. With a = dw/dt − ds/dt,
which holds no acceleration, let

    τ(θ) = M·a − ½(dM/dt)·s − f,      Gu = τ(θ̂) − Ks,      g = (∂τ/∂θ)ᵀs.

For a symmetric M, the rate of ½sᵀMs is sᵀ(Gu + f − Ma) + ½sᵀ(dM/dt)s = sᵀ(τ(θ̂) − τ(θ)) − sᵀKs,
which is g·(θ̂ − θ) − sᵀKs. And sᵀKs = Q + 2λΣkⱼeⱼ·deⱼ/dt. So the identity of passivity.py holds by
construction, and nothing is multiplied out. ½·dM/dt stands for the usual Coriolis matrix, from
which it differs by a skew one; f need not come from a Lagrangian.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from flint import fmpq, fmpq_mat

from uclf_checker.algebra.arithmetic import Solved, entries
from uclf_checker.algebra.expression import (
    KINKS,
    TIME,
    ZERO,
    Expr,
    Operand,
    add,
    mul,
    nodes,
    rebuilt,
    symbol,
)
from uclf_checker.design import Passivity
from uclf_checker.errors import require
from uclf_checker.statement import Statement
from uclf_checker.theorems.inertia import is_affine

# No user's name starts with `@`.
STEP = "@step"


@dataclass(frozen=True)
class TypedMechanism:
    """`joints` has the velocity of each position. `forces` is f, and `ungearing` is G⁻¹."""

    joints: Mapping[str, str]
    parameters: tuple[str, ...]
    system: Solved
    forces: tuple[Expr, ...]
    ungearing: fmpq_mat

    @cached_property
    def torques(self) -> list[Expr]:
        """τ, with the symbols @s0, @s1, … for s and @a0, @a1, … for a."""
        M, n = self.system.matrix, len(self.joints)
        s, a = ([symbol(f"@{letter}{j}") for j in range(n)] for letter in "sa")
        # The rate of M·s with s held is its derivative along w, which takes one pass.
        ahead = {q: symbol(q) + symbol(STEP) * symbol(w) for q, w in self.joints.items()}
        momenta = substituted([_dot(row, s) for row in M], ahead)
        rates = substituted([p.derivative(STEP) for p in momenta], {STEP: ZERO})
        parts = zip(M, rates, self.forces, strict=True)
        return [_dot(row, a) - rate / 2 - f for row, rate, f in parts]

    def along(self, path: Mapping[str, Expr], slope: fmpq) -> tuple[list[Expr], list[Expr]]:
        """τ and s, for following `path`."""
        errors = {x: symbol(x) - r for x, r in path.items()}
        s = [errors[w] + slope * errors[q] for q, w in self.joints.items()]
        a = [path[w].derivative(TIME) - slope * errors[w] for w in self.joints.values()]
        values = {f"@s{j}": x for j, x in enumerate(s)} | {f"@a{j}": x for j, x in enumerate(a)}
        return substituted(self.torques, values), s

    def law(self, path: Mapping[str, Expr], gains: Passivity) -> Passivity:
        """The law with the slope and the stiffness of `gains`."""
        tau, s = self.along(path, gains.slope)
        pushes = [x - k * y for x, k, y in zip(tau, gains.stiffness, s, strict=True)]
        return replace(
            gains,
            mass=self.system.matrix,
            feedback=tuple(_dot(row, pushes) for row in self.ungearing.table()),
            gradient=tuple(_dot(tau, s).derivative(p) for p in self.parameters),
        )


def typed_mechanism(statement: Statement, joints: Mapping[str, str]) -> TypedMechanism:
    """Raises `Rejected` unless the equations have the form above. M is not yet shown definite."""
    system, inputs = statement.solved.get(tuple(joints.values())), statement.inputs
    require(system, "the accelerations are not typed as solve(M, forces), in the joints' order")
    assert system is not None
    M, right, theta = entries(system.matrix), entries(system.right), tuple(statement.parameters)
    require(len(inputs) == len(joints), "there is not one input for each joint")
    require(add(*M).variables <= {*joints, *theta}, "M depends on more than positions and θ")
    require(not add(*M).holds(*KINKS), "M has a kink")
    require(not add(*right).holds("sign"), "a force jumps, as dry friction does")
    require(is_affine(M + right, theta), "M and the forces are not affine in the parameters")
    G = [[force.derivative(u) for u in inputs] for force in right]
    known = is_affine(right, inputs) and all(a.op == "number" for row in G for a in row)
    require(known, "the forces are not known multiples of the inputs")
    gears = fmpq_mat([[a.value for a in row] for row in G])
    require(gears.det() != 0, "the inputs do not drive every joint")
    forces = tuple(substituted(right, dict.fromkeys(inputs, ZERO)))
    return TypedMechanism(joints, theta, system, forces, gears.inv())


def substituted(parts: Sequence[Expr], values: Mapping[str, Expr]) -> list[Expr]:
    """Each with the named variables replaced. What they share is visited once."""
    done: dict[Expr, Expr] = {}
    for node in nodes(*parts):
        found = values.get(node.value) if node.op == "variable" else None
        done[node] = found or rebuilt(node, [done[a] for a in node.args])
    return [done[part] for part in parts]


def _dot(first: Sequence[Operand], second: Sequence[Expr]) -> Expr:
    return add(*(mul(a, b) for a, b in zip(first, second, strict=True)))
