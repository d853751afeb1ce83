"""Backstepping: peel off the states that the inputs drive, and treat them as the rest's inputs.

If V and the virtual control k serve the rest, then V + ½|z − k|² serves the whole (Krstić,
Kanellakopoulos and Kokotović, Nonlinear and Adaptive Control Design). The input cancels what the
step adds to dV/dt, or dominates it where it may not know it.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

from flint import fmpq

from uclf_checker.algebra.polynomial import Poly, at_zero, substitute, total, variable, variables_of
from uclf_checker.design import Lyapunov
from uclf_checker.frames.rows import System
from uclf_checker.proofs.squares import Domain
from uclf_synth.methods.coordinates import Coordinates
from uclf_synth.methods.global_.convex import Found, feedback_for
from uclf_synth.methods.global_.direct import Requirements, affordable, any_core, parameters_of
from uclf_synth.methods.global_.transients import Transients
from uclf_synth.sos.solver import Solver
from uclf_synth.sos.terms import degree_in

MAX_TERMS = 3000


def driven_states(system: System) -> dict[str, str]:
    """For each state that has one, an input that enters its row alone, and linearly."""
    pairs: dict[str, str] = {}
    for v in system.inputs:
        rows = [e for e, f in system.flow.items() if v in variables_of(f)]
        if len(rows) == 1 and rows[0] not in pairs:
            gain = system.flow[rows[0]].derivative(v)
            if not variables_of(gain) & set(system.inputs) and at_zero(gain, system.states):
                pairs[rows[0]] = v
    return pairs


def backstep(system: System, requirements: Requirements, solver: Solver) -> Found | None:
    """Peel as far as possible, and leave to SOS what cannot be peeled or lifted."""
    return Backstepping(requirements, solver).run(system)


@dataclass
class Backstepping:
    """Peels at most `steps` times. `core` searches what is left, once for all runs."""

    requirements: Requirements
    solver: Solver
    steps: float = math.inf
    core: Callable[[System, Requirements, Solver], Found | None] = any_core
    _cores: dict[tuple[object, ...], Found | None] = field(default_factory=dict)

    def run(
        self, system: System, transients: Transients | None = None, depth: int = 0
    ) -> Found | None:
        """With `transients`, the proof of the decrease is that of the adaptive loop."""
        self.solver.keep_time()
        if not system.states:
            zero = system.ring.constant(0)
            # Damping the transients is paid for from the rate.
            rate = max((self.requirements.decay or fmpq(0)) * (2 if transients else 1), fmpq(1))
            function = Lyapunov(zero, (zero,) * len(system.inputs), (), zero, zero, rate)
            return Found(function, {"positive": (), "decrease": ()})
        if depth < self.steps and (pairs := driven_states(system)):
            rest = _remaining(system, pairs)
            if found := self.run(rest, transients, depth + 1):
                lift = _Lift(system, pairs, rest, found, self.requirements, inner=depth > 0)
                if lifted := lift.completed(self.solver, transients):
                    return lifted
        if not depth:
            return None
        key = (system.states, system.ring)
        if key not in self._cores:
            # A run with transients follows one without, and is not worth a new search.
            core = None if transients else self.core(system, self.requirements, self.solver)
            self._cores[key] = core
        found = self._cores[key]
        return found if found and (not transients or transients.vanish(found.function.V)) else None


def _remaining(system: System, pairs: Mapping[str, str]) -> System:
    hypotheses = system.domain.hypotheses.items()
    return replace(
        system,
        flow={e: f for e, f in system.flow.items() if e not in pairs},
        inputs=(*pairs, *(v for v in system.inputs if v not in pairs.values())),
        domain=Domain(
            system.domain.box,
            {name: h for name, h in hypotheses if not variables_of(h) & set(pairs)},
        ),
    )


def _restoring(drift: Poly, z: str, speed: fmpq) -> Poly:
    """What is to pull z back: the plant's own terms −c·zᵏ with k odd, and `speed`·z at least."""
    own = variable(drift.context(), z)
    terms = at_zero(drift, variables_of(drift) - {z}).terms()
    pulls = {int(sum(powers)): -c for powers, c in terms if c < 0 and sum(powers) % 2}
    pulls[1] = max(pulls.get(1, speed), speed)
    return total(drift.context(), (c * own**k for k, c in pulls.items()))


class _Lift:
    """V + ½|z − k|², which still needs a feedback for the inputs that drive z."""

    def __init__(
        self,
        system: System,
        pairs: Mapping[str, str],
        rest: System,
        found: Found,
        requirements: Requirements,
        inner: bool,
    ) -> None:
        self.system, self.pairs, self.found = system, pairs, found
        self.requirements = requirements
        # The feedback of an inner step becomes part of V, so it hides what V must.
        self.forbidden = {*system.remainders, *(requirements.hidden if inner else ())}
        self.forbidden |= {d for d in system.domain.box if d[0] == "d"}
        ring, f = system.ring, found.function
        self.virtual = dict(zip(rest.inputs, f.feedback, strict=True))
        self.errors = {z: variable(ring, z) - self.virtual[z] for z in pairs}
        self.others = {v: k for v, k in self.virtual.items() if v not in pairs}
        coordinates = dict(zip(rest.states, f.coordinates, strict=True)) | self.errors
        squares = total(ring, (variable(ring, z) ** 2 for z in pairs))
        self.function = replace(
            f,
            V=f.V + total(ring, (error**2 for error in self.errors.values())) / 2,
            feedback=tuple(self.others.get(v, ring.constant(0)) for v in system.inputs),
            coordinates=tuple(coordinates[e] for e in system.states),
            floor=f.floor + squares / 2,
        )

    def completed(self, solver: Solver, transients: Transients | None) -> Found | None:
        if len(self.function.V) > MAX_TERMS * 10:
            return None
        found = self._allowed(self._cancelling())
        # The SOS program proves the decrease anew, and knows nothing of earlier transients.
        if not found and (not transients or transients.vanish(self.found.function.V)):
            found = self._dominating(solver)
        if not found or not transients:
            return found
        return self._allowed(transients.dominated(self.system, self.pairs, found))

    def _allowed(self, found: Found | None) -> Found | None:
        barred = {*self.forbidden, *self.system.inputs}
        fits = found and not any(variables_of(k) & barred for k in found.function.feedback)
        return found if fits else None

    def _cancelling(self) -> Found | None:
        """The textbook feedback, less what helps. It leaves the rest's claims as they were."""
        system, f = self.system, self.function
        dissipation = f.dissipation
        feedback = dict(zip(system.inputs, f.feedback, strict=True))
        rate = substitute(system.derivative(self.found.function.V), self.others)
        for z, v in self.pairs.items():
            gain = system.flow[z].derivative(v)
            if not gain.is_constant() or len(self.errors[z]) > MAX_TERMS:
                return None
            # What dV/dt gains from z ≠ k is divisible by z − k, because it is a polynomial in z.
            settled = substitute(rate, {z: self.virtual[z]})
            coupling, rate = (rate - settled) / self.errors[z], settled
            drift = system.derivative(self.errors[z], f.feedback)
            own, error = variable(system.ring, z), self.errors[z]
            restoring = _restoring(drift if error == own else 0 * drift, z, max(f.decay, fmpq(1)))
            feedback[v] = -(drift + coupling + substitute(restoring, {z: error})) / gain
            dissipation += own * restoring - f.decay * own**2
        function = replace(f, feedback=tuple(feedback.values()), dissipation=dissipation)
        return Found(function, self.found.proofs)

    def _dominating(self, solver: Solver) -> Found | None:
        """Nonlinear damping, by SOS in the new coordinates, for what cannot be cancelled."""
        f, requirements = self.function, self.requirements
        z = Coordinates(dict(zip(self.system.states, f.coordinates, strict=True)))
        system = z.system(self.system)
        # Damping is paid for from the rest's decrease, so only part of that rate survives.
        decay = f.decay / 2 if requirements.decay is None else min(f.decay, requirements.decay)
        moved = replace(f, V=z.into(f.V), feedback=tuple(map(z.into, f.feedback)), decay=decay)
        # Counting each z by its degree in e keeps the degree of the final V down.
        weights = [degree_in(z, system.states)[1] for z in f.coordinates]
        top = max(weights) + 2 * max(
            degree_in(F, system.states)[1] for F in self.system.flow.values()
        )
        degrees = affordable(parameters_of(system, self.forbidden), 1)
        inputs, known = list(self.pairs.values()), Found(moved, {})
        for degree in range(1, top + 2 * max(weights), 2):
            if found := feedback_for(system, known, inputs, degree, degrees, solver, weights):
                feedback: list[Poly] = [z.out_of(k) for k in found.function.feedback]
                dissipation = found.function.dissipation
                function = replace(
                    f, feedback=tuple(feedback), dissipation=dissipation, decay=decay
                )
                proof = z.proof_out_of(found.proofs["decrease"])
                return Found(function, {**self.found.proofs, "decrease": proof})
        return None
