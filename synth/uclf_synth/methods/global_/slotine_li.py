"""Slotine and Li's adaptive law for a fully actuated mechanism.

With s = de/dt + λe and the Coriolis matrix C of M's Christoffel symbols, the force

    τ(φ) = M·(dw/dt − ds/dt) + b − Cs

is affine in the lumps φ, and holds no acceleration. The input is Gu = τ(φ̂) − Ks, and the estimates
follow g = (∂τ/∂φ)ᵀs. See Slotine and Li, Applied Nonlinear Control, and the checker's passivity.py.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from flint import fmpq

from uclf_checker.algebra.arithmetic import Arithmetic, entries, matrix
from uclf_checker.algebra.expansion import expand
from uclf_checker.algebra.expression import TIME, ZERO, Expr, add, mul, symbol
from uclf_checker.design import Design, Loop, Model, Passivity
from uclf_checker.statement import Statement
from uclf_checker.theorems.passivity import joints, path_of
from uclf_model.problem import Problem
from uclf_synth.methods.global_.arm_gains import Tuner
from uclf_synth.methods.global_.gains import default_eta
from uclf_synth.methods.global_.mechanism import Mechanism, mechanism_of, solved
from uclf_synth.prepare.equilibrium import Equilibrium
from uclf_synth.prepare.lump_set import LumpSet
from uclf_synth.prepare.modelling import Modelled
from uclf_synth.prepare.room import unit_frame


def passivity_design(problem: Problem) -> Design | None:
    """The design for a mechanism whose mass matrix moves, which no polynomial V suits globally."""
    statement = problem.statement
    if statement.limits or statement.constraints or statement.disturbances or statement.is_vast:
        return None
    mechanism = mechanism_of(statement)
    if mechanism is None or not add(*sum(mechanism.mass, ())).has(*mechanism.joints):
        return None
    lumps = mechanism.lumps
    box = LumpSet(problem, lumps).box
    law, gains = slotine_li(Tuner(problem, box), mechanism)
    own = lumps == {p: symbol(p) for p in statement.parameters}
    model = None if own else Model(lumps, (), _dynamics(statement, mechanism))
    return design_of(problem, Modelled(statement, model, tuple(box.values()), {}), law, gains)


def design_of(
    problem: Problem, modelled: Modelled, law: Passivity, gains: tuple[fmpq, ...]
) -> Design:
    statement = problem.statement
    path, positions = path_of(statement), joints(statement)
    rest = Equilibrium(tuple(path[x] for x in statement.states), (ZERO,) * len(positions))
    frame = replace(
        unit_frame(problem, modelled, rest, tracking=bool(statement.reference)),
        scale=tuple(fmpq(1) if x in positions else law.slope for x in statement.states),
        rate=law.slope,
    )
    loop = Loop(gains, None, gains, default_eta(frame.parameters))
    return Design(statement, "passivity", frame, law, None, {}, loop)


def _dynamics(statement: Statement, mechanism: Mechanism) -> tuple[Expr, ...]:
    pairs = zip(mechanism.gears, mechanism.bias, strict=True)
    forces = [[add(*map(mul, row, map(symbol, statement.inputs)), -b)] for row, b in pairs]
    accelerations = entries(Arithmetic().solve(matrix(mechanism.mass), matrix(forces))[0])
    rows = {
        **statement.dynamics,
        **dict(zip(mechanism.joints.values(), accelerations, strict=True)),
    }
    return tuple(rows.values())


def slotine_li(tuner: Tuner, mechanism: Mechanism) -> tuple[Passivity, tuple[fmpq, ...]]:
    """The law and its adaptation gains."""
    path, pairs, M = tuner.path, mechanism.joints, mechanism.mass
    slope, K = tuner.feedback_gains(M, mechanism.bias)
    s = [symbol(w) - path[w] + slope * (symbol(q) - path[q]) for q, w in pairs.items()]
    force = _force(mechanism, path, slope, s)
    Y = [[expand(entry.derivative(p)) for entry in force] for p in mechanism.lumps]
    inputs = solved(mechanism.gears, [[symbol(f"@f{j}")] for j in range(len(s))])
    applied = {f"@f{j}": force[j] - K[j] * s[j] for j in range(len(s))}
    feedback = tuple(u.substitute(applied) for (u,) in inputs)
    gradient = tuple(add(*map(mul, row, s)) for row in Y)
    return Passivity(M, slope, K, feedback, gradient), tuner.adaptation_gains(Y, slope, K)


def _force(
    mechanism: Mechanism, path: Mapping[str, Expr], slope: fmpq, s: Sequence[Expr]
) -> list[Expr]:
    M, q, w = mechanism.mass, list(mechanism.joints), list(mechanism.joints.values())
    wanted = [path[x].derivative(TIME) - slope * (symbol(x) - path[x]) for x in w]

    def coriolis(i: int, j: int) -> Expr:
        symbols = (
            M[i][j].derivative(q[k]) + M[i][k].derivative(q[j]) - M[j][k].derivative(q[i])
            for k in range(len(q))
        )
        return expand(add(*map(mul, symbols, map(symbol, w))) / 2)

    return [
        add(b, *(M[i][j] * wanted[j] - coriolis(i, j) * s[j] for j in range(len(q))))
        for i, b in enumerate(mechanism.bias)
    ]
