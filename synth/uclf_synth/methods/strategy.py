"""Which searches to run for a problem, and in what order."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

from flint import fmpq

from uclf_checker.algebra.polynomial import Poly
from uclf_checker.design import Design
from uclf_checker.errors import InputError, Rejected
from uclf_checker.frames.rows import Rows
from uclf_model.certificate import Certificate
from uclf_model.reading.certificate_file import design_from_json, design_to_json
from uclf_synth.methods.adaptive import global_loop, loop_roa, with_speed_note
from uclf_synth.methods.contraction import first_metric, regional_metrics
from uclf_synth.methods.given.function import GivenFunction
from uclf_synth.methods.global_.backstepping import backstep
from uclf_synth.methods.global_.convex import Found
from uclf_synth.methods.global_.direct import Requirements, direct
from uclf_synth.methods.global_.limited import within_limits
from uclf_synth.methods.regional.search import RegionalSearch
from uclf_synth.prepare.framing import Framer
from uclf_synth.prepare.recast import Unbounded
from uclf_synth.settings import Settings
from uclf_synth.sos.solver import Solver
from uclf_synth.sos.terms import degree_in

# The share of the time that a global search gets before the regional one takes over.
GLOBAL_SHARE = 0.3


@dataclass
class Strategy:
    framer: Framer
    settings: Settings
    solver: Solver
    say: Callable[[str], None]
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        settings, problem = self.settings, self.framer.problem
        self.method = settings.method
        if self.method == "auto" and problem.reference and not (settings.closed_loop or settings.V):
            self.method = "contraction"
        if self.method == "contraction" and (settings.closed_loop or settings.V):
            flag = "--closed-loop" if settings.closed_loop else "a V of your own"
            raise InputError(f"{flag} needs a polynomial V. Leave out --method contraction.")
        self.given = GivenFunction(problem, settings.V) if settings.V else None

    def designs(self) -> Iterator[Design]:
        """Proved designs, each better than the one before."""
        problem, settings = self.framer.problem, self.settings
        if settings.global_only or not problem.region:
            if design := self._global():
                yield with_speed_note(design)
                return
            if settings.global_only:
                return
            self.notes.append(
                "No global certificate was found, so the search chose a box of its own. Give a "
                "[region] to choose another."
            )
        elif len(problem.region) < len(problem.plant.states):
            self.notes.append("The search chose the sides of the box that [region] leaves out.")
        yield from map(with_speed_note, self._regional())

    def first_accepted(self, designs: Iterable[Design]) -> Certificate | None:
        """What is checked is the file's content, so a certificate that is returned will verify."""
        for design in designs:
            notes = (*self.framer.rest.notes, *self.notes, *design.notes)
            with suppress(Rejected, InputError):
                saved = design_from_json(design_to_json(design))
                return Certificate(replace(saved, problem=design.problem, notes=notes))
        return None

    def requirements(self, rows: Rows) -> Requirements:
        settings, chart = self.settings, rows.chart
        hidden = set(chart.w) - set(rows.system.slopes)
        if settings.parameter_degree == 0 or (
            settings.closed_loop and (chart.outer is None or chart.plant.Theta.inequalities)
        ):
            hidden |= set(chart.p)
        decay = settings.decay
        scaled = None if decay is None else fmpq(*decay.as_integer_ratio()) / chart.frame.rate
        return Requirements(frozenset(hidden), settings.degree, settings.parameter_degree, scaled)

    def _global(self) -> Design | None:
        problem, settings = self.framer.problem, self.settings
        if problem.limits and (self.method == "contraction" or self.given):
            return None
        with suppress(Unbounded):
            rows = self.framer.rows(None)
            solver = self.solver.sharing(1 if settings.global_only else GLOBAL_SHARE)
            return solver.attempt(lambda: self._global_design(rows, solver), settings.global_only)
        return None

    def _global_design(self, rows: Rows, solver: Solver) -> Design | None:
        requirements, chart = self.requirements(rows), rows.chart
        if self.method == "contraction":
            self.say("searching for a global contraction metric")
            return first_metric(rows, requirements, solver)
        for method, found in self._global_attempts(rows, requirements, solver):
            if found and self._fits(rows, found.function.V):
                design = Design(
                    chart.problem, method, chart.frame, found.function, None, found.proofs
                )
                if not self.settings.closed_loop:
                    return design
                if closed := global_loop(design, rows, solver):
                    return closed
        return None

    def _global_attempts(
        self, rows: Rows, requirements: Requirements, solver: Solver
    ) -> Iterator[tuple[str, Found | None]]:
        if self.given:
            self.say("searching for a feedback under which your V decreases everywhere")
            yield "sos", self.given.everywhere(rows, requirements, solver)
            return
        if self.method != "sos":
            self.say("backstepping")
            brief = solver.sharing(0.6 if self.method == "auto" else 1)
            method = partial(backstep, requirements=requirements, solver=brief)
            yield "backstepping", brief.attempt(lambda: within_limits(rows, brief, method))
        if self.method != "backstepping":
            self.say("searching for a global V by sums of squares")
            yield (
                "sos",
                within_limits(
                    rows, solver, partial(direct, requirements=requirements, solver=solver)
                ),
            )

    def _fits(self, rows: Rows, V: Poly) -> bool:
        """Backstepping picks its own degrees, which may be more than the user allows."""
        settings, chart = self.settings, rows.chart
        most = settings.parameter_degree
        lean = most is None or all(degree_in(V, [p])[1] <= most for p in chart.p)
        return lean and (settings.degree is None or degree_in(V, chart.e)[1] <= settings.degree)

    def _regional(self) -> Iterator[Design]:
        framer, solver = self.framer, self.solver
        region = framer.region
        adapt = loop_roa if self.settings.closed_loop else lambda roa, _: roa
        if self.method == "contraction":
            self.say("searching for a contraction metric on the region")
            yield from regional_metrics(framer, region, self.requirements, solver)
        elif self.given:
            self.say("searching for the highest level of your V")
            yield from self.given.regional(framer, region, self.requirements, solver, adapt)
        elif self.method == "backstepping":
            yield from RegionalSearch(
                framer, self.requirements, solver, self.say, adapt
            ).backstepped(region)
        else:
            yield from RegionalSearch(framer, self.requirements, solver, self.say, adapt).designs(
                region
            )
