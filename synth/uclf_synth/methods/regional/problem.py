"""The region-of-attraction (ROA) problem, and the structure that makes it cheaper.

Find V(e, θ) and a feedback k(e, θ) that maximise the least volume of {V ≤ 1} over Θ, such that on
that set dV/dt ≤ −2λV and the limits and constraints hold. V is then an unmatched control Lyapunov
function on it (Lopez and Slotine, Definition 1).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from flint import fmpq

from uclf_checker.algebra.polynomial import Poly, at_zero, total, variable, variables_of
from uclf_checker.design import Loop
from uclf_checker.frames.rows import Rows
from uclf_checker.proofs.squares import Claim
from uclf_checker.theorems.loop import reserve
from uclf_checker.theorems.lyapunov import input_rooms
from uclf_model.sampling import exponents_of
from uclf_synth.sos.basis import Symmetry, chordal_cliques
from uclf_synth.sos.lowering import Ansatz
from uclf_synth.sos.terms import degree_in

# From this many states on, dense quartic blocks are slow enough for sparsity to pay.
SPARSE_FROM = 7


@dataclass(frozen=True)
class Candidate:
    """A V and a feedback for which {V ≤ 1} is thought, not yet proved, to be certifiable."""

    V: Poly
    feedback: tuple[Poly, ...]


@dataclass(frozen=True)
class RoaProblem:
    """V must fall at the rate `decay` on the whole set, and at `local_decay` near its centre.

    With `gains`, it must do so while the estimates adapt at those gains.
    """

    rows: Rows
    decay: fmpq
    local_decay: fmpq
    gains: tuple[fmpq, ...] | None = None

    def loop(self, level: fmpq) -> Loop | None:
        if self.gains is None:
            return None
        return Loop(self.gains, level - reserve(self.rows.chart.frame, self.gains))

    @property
    def useful_level(self) -> float:
        """The level of the set whose size counts: the set of starts."""
        return 1.0 if self.gains is None else float(1 - reserve(self.rows.chart.frame, self.gains))

    @cached_property
    def slacks(self) -> dict[str, Poly]:
        """The distances to the input limits and the constraints, of unit size at rest."""
        rooms, names = input_rooms(self.rows), self.rows.ring.names()
        return {
            name: room / at_zero(room, names).leading_coefficient() for name, room in rooms.items()
        }

    @cached_property
    def symmetry(self) -> Symmetry:
        """The sign changes that leave the plant, the region and the limits as they are."""
        rows, system = self.rows, self.rows.system
        polys = [f * variable(rows.ring, e) for e, f in system.flow.items()]
        for e, (low, high) in zip(system.states, rows.chart.inner or (), strict=True):
            if abs(low + high) > (high - low) / 100 or rows.chart.moving_states:
                polys.append(variable(rows.ring, e))
        polys += [slack for name, slack in self.slacks.items() if "constraint" in name]
        for v in system.inputs:
            lower, upper = (self.slacks.get(f"{side} limit {v}") for side in ("lower", "upper"))
            if lower is not None or upper is not None:
                uneven = total(rows.ring, (room - 1 for room in (lower, upper) if room is not None))
                if max(map(abs, uneven.coeffs()), default=0) > fmpq(1, 100):
                    polys.append(variable(rows.ring, v))
        exponents = np.vstack([exponents_of(poly) for poly in polys])
        exponents[:, [rows.ring.variable_to_index(p) for p in system.domain.box]] = 0
        return Symmetry(exponents)

    def is_affine_in(self, v: str) -> bool:
        """Whether the input meets no other input, nor itself, nor the bound on a remainder."""
        system = self.rows.system
        gains = (f.derivative(v) for f in (*system.flow.values(), *self.slacks.values()))
        bounded = any(v in variables_of(bound) for bound in system.remainders.values())
        return not bounded and not any(degree_in(gain, system.inputs)[1] for gain in gains)

    def parity(self, monomial: Poly) -> int:
        """0 for a monomial that every symmetry leaves alone."""
        return self.symmetry.classes(exponents_of(monomial))[0]

    def is_mirrored(self, name: str) -> bool:
        """Whether a symmetry turns this claim about a lower face or limit into the upper one."""
        return name.startswith("lower") and bool(
            self.parity(variable(self.rows.ring, name.split()[-1]))
        )

    @cached_property
    def cliques(self) -> list[list[str]] | None:
        """Correlative sparsity: groups that hold the states of each nonlinear term, if it pays."""
        states = self.rows.system.states
        if len(states) < SPARSE_FROM:
            return None
        polys = (*self.rows.system.flow.values(), *self.rows.system.remainders.values())
        exponents = np.vstack([exponents_of(poly) for poly in polys])
        nonlinear = exponents[:, : len(states) + len(self.rows.chart.v)].sum(axis=1) > 1
        used = exponents[nonlinear, : len(states)] > 0
        groups = [group for group in chordal_cliques(used.T @ used) if used[:, group].any()]
        return [[states[k] for k in group] for group in groups] or [[states[0]]]

    def ansatz(self, name: str, claim: Claim, degree: int) -> Ansatz:
        """The one choice of multipliers that both the search and the proof use."""
        states, constant = self.rows.system.states, tuple(self.rows.system.remainders)
        if name == "decrease":
            flat = len(states) < 3 or degree_in(claim.polynomial, states)[1] <= degree
            return Ansatz(surplus=int(flat), constant=constant, cliques=self.cliques)
        return Ansatz(surplus=int("limit" in name and len(states) < 4), constant=constant)
