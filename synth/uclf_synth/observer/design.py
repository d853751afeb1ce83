"""From a problem with measurements to its controller, with a proof of the loop if one is found."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import islice, product

import numpy as np

from uclf_checker.design import Cells, Design, Observer
from uclf_checker.errors import Rejected
from uclf_checker.frames.chart import Chart
from uclf_checker.frames.validity import undefined_term
from uclf_checker.theorems.observed_loop import ClosedLoop
from uclf_checker.theorems.observer import covers_starts
from uclf_checker.theorems.quadratic import quadratic_obstacle
from uclf_model.numerics.lqr import lqr
from uclf_model.numerics.plant import ScaledPlant
from uclf_synth.learning import frames
from uclf_synth.learning.design import Designer
from uclf_synth.observer import integrators
from uclf_synth.observer.advice import shortfalls
from uclf_synth.observer.costs import Timing
from uclf_synth.observer.gains import Structure
from uclf_synth.observer.proving import NotProved, promise, with_loop
from uclf_synth.observer.rounding import observer_of
from uclf_synth.observer.sensed import Sensed
from uclf_synth.observer.tuning import Tuned, Tuner
from uclf_synth.prepare.framing import Framer
from uclf_synth.settings import Settings
from uclf_synth.sos.solver import OutOfWork, Solver

# The weights of the loads and of the input. The stiffest design whose starts are proved is kept.
WEIGHTS = ((0.5, 0.3), (0.1, 1.2), (0.02, 3.0))
# The gentler designs take a sensor's noise as at least this share of its range.
GENTLE_NOISE = 5e-4
# To prove wanted starts, the integrators may then be slowed to these shares.
SLOWER_INTEGRATORS = (0.4, 0.12)
# The promise that earns a proof at once: of the wanted starts, or else of the region.
PROMISING, AMPLE = 1.0, 0.12
# Saturation cannot lose a plant with no unstable pole, so there a smaller box of starts will do.
AMPLE_IF_STABLE, UNSTABLE = 0.03, 1e-3
# Below that, the stiffest design that keeps this share of the best promise is proved first.
KEPT, MOST_PROOFS = 0.6, 5
# With no sample period, the design is for this one, in units of the loop's own time.
USUAL_PERIOD = 0.02
# A longer delay is designed for at a longer period, which keeps the sampled loop small.
MOST_WAITING = 8
# Needless integrators are left out if they multiply the cost by this.
COSTLY = 1.5
NO_INTEGRATORS = (
    "The controller has no integrator, which would slow it much at this peak sensitivity. The "
    "plant rests under no input, so a wrong gain or constant leaves no offset. A steady push would."
)
NO_TARGET = (
    "Only {} of the {} integrators that rule out an offset could be built, since the measurements "
    "do not show every target. Measure what [equilibrium] fixes."
)


@dataclass(frozen=True)
class Designed:
    """What is added to a certificate of the plant. With no `observer`, the notes say why."""

    observer: Observer | None
    notes: tuple[str, ...]
    proofs: Mapping[str, Cells] = field(default_factory=dict)

    @property
    def failure(self) -> str | None:
        """Why there is no proved loop."""
        proved = self.observer and self.observer.loop
        return None if proved else self.notes[0].partition(": ")[2].rstrip(".")

    def added_to(self, design: Design) -> Design:
        proofs, notes = {**design.proofs, **self.proofs}, (*self.notes, *design.notes)
        return replace(design, observer=self.observer, proofs=proofs, notes=notes)


def plant_designs(
    framer: Framer, settings: Settings, solver: Solver, say: Callable[[str], None]
) -> Iterator[Design]:
    """The learning design's V, without its controller: the plant's certificate for a known θ."""
    say("finding a quadratic V for the plant")
    for plant in islice(frames.plants_of(framer), 1):
        if design := Designer(framer.problem, plant, solver).first(
            [], "it is not given every state"
        ):
            yield replace(design, method="observer", learner=None, notes=())


def observer_design(framer: Framer, solver: Solver, say: Callable[[str], None]) -> Designed:
    say("designing the observer and its feedback")
    try:
        sensed = Sensed(framer.problem, _at_own_rate(_defined(frames.declared_plant(framer))))
        return _Designer(sensed, solver).designed(say)
    except (OutOfWork, np.linalg.LinAlgError) as error:
        spent = isinstance(error, OutOfWork)
        why = (
            "its share of the work was spent" if spent else "its linearised plant has no LQG design"
        )
        return Designed(None, (f"No observer was found: {why}.",))


@dataclass
class _Designer:
    sensed: Sensed
    solver: Solver

    def __post_init__(self) -> None:
        sensed = self.sensed
        self.sums = integrators.integrated(sensed)
        self.first, self.remarks = self._tuner(self.sums), []
        if len(self.sums) < sensed.m:
            self.remarks = [NO_TARGET.format(len(self.sums), sensed.m)]
        elif integrators.is_needless(sensed):
            self._weigh_integrators()

    def designed(self, say: Callable[[str], None]) -> Designed:
        """The first design whose loop is proved from the wanted starts, or else the nearest."""
        if self.first.best is None:
            why = "no fixed gains stabilise the sampled loop at every corner of Θ"
            return Designed(None, (f"No observer was found: {why}.",))
        chart, nearest = self.sensed.plant.chart, None
        why = quadratic_obstacle(chart) or self._offset() or ""
        try:
            for tuner, tuned in () if why else islice(self._by_promise(), MOST_PROOFS):
                say("proving the observer's loop")
                try:
                    observer, proofs = with_loop(self.sensed, self._exact(tuned), self.solver)
                except (NotProved, Rejected) as reason:
                    why = why or str(reason)
                    continue
                found = Designed(observer, (*shortfalls(tuner), *self.remarks), proofs)
                if covers_starts(chart, observer.loop):
                    return found
                nearest = nearest or found
        except OutOfWork:
            why = why or "its proof needs more work than it was given"
        why = why or "no quadratic function holds its transient at a corner of Θ"
        notes = (f"The observer's loop is not proved: {why}.", *shortfalls(self.first))
        return nearest or Designed(self._exact(self.first.best), (*notes, *self.remarks))

    def _tuner(self, sums: list[integrators.Sum]) -> Tuner:
        structure = Structure(self.sensed, integrators.scaled(self.sensed, sums))
        return Tuner(structure, _timing(self.sensed), self.solver, *WEIGHTS[0])

    def _exact(self, tuned: Tuned) -> Observer:
        return observer_of(tuned, self.sums)

    def _offset(self) -> str | None:
        assert self.first.best is not None
        loop = ClosedLoop(self.sensed.plant.chart, self._exact(self.first.best))
        return "it may rest off its target" if loop.has_offset() else None

    def _weigh_integrators(self) -> None:
        """Leave out needless integrators if the limit on the peak makes them costly."""
        tuner = self.first
        if (
            tuner.fast
            and tuner.best
            and tuner.best.cost < 1.1 * tuner.fast.cost
            and tuner.meets(tuner.best)
        ):
            return
        plain = self._tuner([])
        if plain.best and (not tuner.best or COSTLY * plain.best.cost < tuner.best.cost):
            self.first, self.sums, self.remarks = plain, [], [NO_INTEGRATORS]

    def _designs(self) -> Iterator[tuple[Tuner, Tuned]]:
        """From stiff to gentle, but none that misses a limit that the first keeps."""
        first, tuners = self.first, {WEIGHTS[0]: self.first}
        slowing = (
            SLOWER_INTEGRATORS if self.sums and self.sensed.problem.specification.starts else ()
        )
        for weights, share in (*((w, 1.0) for w in WEIGHTS), *product(WEIGHTS[1:], slowing)):
            if weights not in tuners:
                loads, effort = weights
                tuners[weights] = replace(
                    first,
                    timing=first.timing._replace(floor=GENTLE_NOISE),
                    loads=loads,
                    effort=effort,
                )
            tuned = tuners[weights].with_slower_integrators(share)
            if tuned and (first.meets(tuned) or not first.meets(first.best)):
                yield tuners[weights], tuned

    def _by_promise(self) -> Iterator[tuple[Tuner, Tuned]]:
        """The designs that promise the wanted starts, or the usual ones, and then the others."""
        insist, others = bool(self.sensed.problem.specification.starts), []
        unstable = np.linalg.eigvals(self.sensed.nominal.A).real.max() > UNSTABLE
        enough = PROMISING if insist else AMPLE if unstable else AMPLE_IF_STABLE
        for tuner, tuned in self._designs():
            merit = promise(self.sensed, self._exact(tuned), self.solver)
            if merit >= enough:
                yield tuner, tuned
            elif merit:
                others.append((merit, tuner, tuned))
        # One proof is enough where none can reach the wanted starts.
        for _ in range(min(len(others), 1 if insist else MOST_PROOFS)):
            least = (1 if insist else KEPT) * max(merit for merit, *_ in others)
            yield others.pop(next(k for k, other in enumerate(others) if other[0] >= least))[1:]


def _defined(plant: ScaledPlant) -> ScaledPlant:
    """The plant on the largest part of its region, of those tried, on which it is defined."""
    chart = plant.chart
    for size in (0.9, 0.7, 0.5, 0.3, 0.1):
        if not undefined_term(chart):
            break
        region = frames.fitted(plant, (size * frames.rooms_of(plant)[: plant.n]).tolist())[
            0
        ].chart.frame.region
        chart = Chart(chart.problem, replace(chart.frame, region=region))
    return ScaledPlant(chart)


def _at_own_rate(plant: ScaledPlant) -> ScaledPlant:
    """The plant in the time of the slowest pole of its LQR."""
    (A,), (B,) = plant.linearised(plant.corners[:1])
    return frames.at_rate(plant, np.abs(lqr(A, B, np.eye(plant.n), np.eye(plant.m)).poles).min())


def _timing(sensed: Sensed) -> Timing:
    wanted, ringing = sensed.problem.specification, np.linalg.eigvals(sensed.nominal.A).imag.max()
    usual = USUAL_PERIOD / max(
        1, ringing / 15, 4 / (sensed.rate * (wanted.settling_time or np.inf))
    )
    period, delay = sensed.rate * (wanted.sample_period or 0), sensed.rate * (wanted.delay or 0)
    return Timing(max(period or usual, delay / MOST_WAITING), delay)
