"""Slotine and Li's adaptive law for a fully actuated mechanism, and its gains.

With s = de/dt + λe and the Coriolis matrix C of M's Christoffel symbols, the force

    τ(φ) = M·(dw/dt − ds/dt) + b − Cs

is affine in the lumps φ, and holds no acceleration. The input is Gu = τ(φ̂) − Ks, and the estimates
follow g = (∂τ/∂φ)ᵀs. See Slotine and Li, Applied Nonlinear Control, and the checker's passivity.py.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from flint import fmpq

from uclf_checker.algebra.arithmetic import Arithmetic, entries, matrix
from uclf_checker.algebra.expansion import expand
from uclf_checker.algebra.expression import TIME, ZERO, Expr, add, mul, symbol
from uclf_checker.design import Bounds, Design, Loop, Model, Passivity
from uclf_checker.statement import Statement
from uclf_checker.theorems.passivity import path_of
from uclf_model.problem import Problem
from uclf_model.sampling import Array
from uclf_synth.methods.global_.gains import SETTLING, default_eta
from uclf_synth.methods.global_.mechanism import Mechanism, mechanism_of, solved
from uclf_synth.prepare.equilibrium import Equilibrium
from uclf_synth.prepare.lump_set import LumpSet
from uclf_synth.prepare.modelling import Modelled
from uclf_synth.prepare.numeric import value_of
from uclf_synth.prepare.rational_bounds import covering
from uclf_synth.prepare.room import unit_frame
from uclf_synth.sos.terms import significant

SAMPLES = 200
# The gains suit errors of about this many radians.
TYPICAL_ERROR = 0.5


def passivity_design(problem: Problem) -> Design | None:
    """The design for a mechanism whose mass matrix moves, which no polynomial V suits globally."""
    statement, wanted = problem.statement, problem.specification
    if statement.limits or statement.constraints or statement.disturbances:
        return None
    mechanism = mechanism_of(statement)
    if mechanism is None or not add(*sum(mechanism.mass, ())).has(*mechanism.joints):
        return None
    path, lumps = path_of(statement), mechanism.lumps
    box = LumpSet(problem, lumps).box
    known = box | {s: covering(side) for s, side in statement.setpoints.items()}
    rate = SETTLING / wanted.settling_time if wanted.settling_time else None
    law, gains = slotine_li(statement, mechanism, known, rate)
    own = lumps == {p: symbol(p) for p in statement.parameters}
    model = None if own else Model(lumps, (), _dynamics(statement, mechanism))
    rest = Equilibrium(tuple(path[x] for x in statement.states), (ZERO,) * len(law.feedback))
    modelled = Modelled(statement, model, tuple(box.values()), {})
    frame = replace(
        unit_frame(problem, modelled, rest, tracking=bool(statement.reference)),
        scale=tuple(fmpq(1) if x in mechanism.joints else law.slope for x in statement.states),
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


def slotine_li(
    statement: Statement, mechanism: Mechanism, box: Mapping[str, Bounds], rate: float | None
) -> tuple[Passivity, tuple[fmpq, ...]]:
    """The law and its adaptation gains. `box` bounds the lumps and the set points.

    λ is `rate` if that is given, and else as fast as the plant's modes and twice the reference.
    """
    path, pairs, M = path_of(statement), mechanism.joints, mechanism.mass
    samples = _Samples(path, box)
    masses = samples.matrices(M)
    springs, dampers = (
        samples.matrices([[b.derivative(x) for x in xs] for b in mechanism.bias])
        for xs in (pairs, pairs.values())
    )
    inertia = np.einsum("sjj->j", masses) / SAMPLES
    spring, damper = (np.abs(np.einsum("sjj->sj", a)).max(axis=0) for a in (springs, dampers))
    own = max(np.sqrt(spring / inertia).max(), 2 * samples.frequency(pairs.values()), 2.0)
    slope = significant(rate or own, 3)
    # K outweighs the friction and the gravity that the law cancels, which keeps the margins.
    stiffness = 2 * float(slope) * inertia + damper + spring / float(slope)
    K = tuple(significant(k, 4) for k in stiffness)
    s = [symbol(w) - path[w] + slope * (symbol(q) - path[q]) for q, w in pairs.items()]
    force = _force(mechanism, path, slope, s)
    Y = [[expand(entry.derivative(p)) for entry in force] for p in mechanism.lumps]
    inputs = solved(mechanism.gears, [[symbol(f"@f{j}")] for j in range(len(s))])
    applied = {f"@f{j}": force[j] - K[j] * s[j] for j in range(len(s))}
    feedback = tuple(u.substitute(applied) for (u,) in inputs)
    gradient = tuple(add(*map(mul, row, s)) for row in Y)
    gains = _gains(samples, Y, float(slope), stiffness)
    return Passivity(M, slope, K, feedback, gradient), tuple(significant(g, 4) for g in gains)


def _gains(samples: "_Samples", Y: Sequence[Sequence[Expr]], slope: float, K: Array) -> Array:
    """Once s has settled, the estimates' errors decay at the rates of ΓYᵀK⁻¹Y.

    Each gain gives the rate 2λ at typical errors. But on the path itself the estimates are
    integrators, so all are lowered until together they are slower there than λ.
    """
    pull = (samples.matrices(Y, 1, slope) ** 2 / K).sum(axis=2).mean(axis=0)
    gains = np.divide(2 * slope, pull, out=np.ones(len(pull)), where=pull > 0)
    on_path = samples.matrices(Y, 0, 0) * np.sqrt(gains[:, None] / K)
    fastest = np.linalg.norm(on_path, 2, axis=(1, 2)).max() ** 2 if len(Y) else 0
    return np.asarray(gains * slope / max(1.5 * fastest, slope))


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


class _Samples:
    """Seeded times and lumps, with states near the path."""

    def __init__(self, path: Mapping[str, Expr], box: Mapping[str, Bounds]) -> None:
        self.path, rng = path, np.random.default_rng(0)
        self.known = {p: rng.uniform(float(a), float(b), SAMPLES) for p, (a, b) in box.items()}
        self.known[TIME] = rng.uniform(0, 100, SAMPLES)
        self.errors = {x: TYPICAL_ERROR * rng.uniform(-1, 1, SAMPLES) for x in path}

    def matrices(self, rows: Sequence[Sequence[Expr]], reach: float = 1, speed: float = 0) -> Array:
        """A matrix for each sample, with the errors of positions and velocities scaled by these."""
        states = {
            x: self._value(r, self.known) + self.errors[x] * (speed if k % 2 else reach)
            for k, (x, r) in enumerate(self.path.items())
        }
        values = [[self._value(a, self.known | states) for a in row] for row in rows]
        return np.reshape(values, (len(rows), len(self.path) // 2, SAMPLES)).transpose(2, 0, 1)

    def frequency(self, velocities: Iterable[str]) -> float:
        """The highest ratio of a reference's acceleration to its velocity."""
        sizes = [
            [np.linalg.norm(self._value(a, self.known)) for a in (r.derivative(TIME), r)]
            for r in map(self.path.__getitem__, velocities)
        ]
        return max((float(a / v) for a, v in sizes if v), default=0.0)

    @staticmethod
    def _value(expression: Expr, values: Mapping[str, Array]) -> Array:
        return np.asarray(value_of(expression, values) + np.zeros(SAMPLES))
