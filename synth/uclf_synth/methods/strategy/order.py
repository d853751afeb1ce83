"""The top of the order: a mechanism, a metric for a reference, a global design, a regional one."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

from uclf_checker.algebra.bounds import enclose
from uclf_checker.algebra.interval import Undefined
from uclf_checker.design import Design
from uclf_checker.errors import InputError, Rejected
from uclf_model.certificate import Certificate
from uclf_model.problem import Problem
from uclf_model.reading.certificate_file import design_to_json
from uclf_synth import budget
from uclf_synth.methods.contraction import regional_metrics
from uclf_synth.methods.damping import with_margins
from uclf_synth.methods.given.function import GivenFunction
from uclf_synth.methods.global_.direct import Requirements
from uclf_synth.methods.global_.slotine_li import passivity_design
from uclf_synth.methods.loop.ultimate import with_dead_zone
from uclf_synth.methods.strategy.global_ import global_design
from uclf_synth.methods.strategy.regional import regional_designs
from uclf_synth.prepare.framing import Framer
from uclf_synth.settings import Settings
from uclf_synth.sos.solver import OutOfWork, Solver


def mechanism_certificate(problem: Problem, settings: Settings) -> Certificate | None:
    """Slotine and Li's law, if the plant suits it and the user has asked for no other V."""
    asked = (settings.V, settings.degree, settings.parameter_degree, settings.decay)
    open_choice = settings.method == "auto" and all(value is None for value in asked)
    if open_choice and (settings.global_only or not problem.region):
        with suppress(Rejected, Undefined):
            if design := passivity_design(problem):
                return Certificate(design_to_json(design), problem)
    return None


def first_framer(problem: Problem, settings: Settings, charge: Callable[[float], None]) -> Framer:
    """About the reference if there is one, unless a contraction metric may serve any."""
    if not problem.reference or settings.method == "contraction" or settings.V:
        return Framer(problem, charge)
    if settings.method == "auto" and not settings.closed_loop:
        with suppress(InputError):
            framer = Framer(problem, charge)
            if not (framer.chart.frame.model or framer.chart.d or framer.nonlinear_inputs):
                return framer
    return Framer(problem, charge, tracking=True)


@dataclass
class Strategy:
    framer: Framer
    settings: Settings
    solver: Solver
    say: Callable[[str], None]
    notes: list[str] = field(default_factory=list)
    rejections: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        settings = self.settings
        if settings.method == "contraction" and (settings.closed_loop or settings.V):
            flag = "--closed-loop" if settings.closed_loop else "a V of your own"
            raise InputError(f"{flag} needs a polynomial V. Leave out --method contraction.")
        self.given = GivenFunction(self.framer.problem, settings.V) if settings.V else None

    def designs(self) -> Iterator[Design]:
        """Proved designs, each better than the one before."""
        problem, settings, best = self.framer.problem, self.settings, None
        undecided = settings.method == "auto" and not (
            self.given or self.framer.chart.frame.tracking
        )
        if problem.reference and undecided:
            if best := self._metric_for_any_reference():
                yield best
                return
            self.say("no contraction metric was found; following the reference itself")
            self.notes.clear()
            self.framer = Framer(problem, self.solver.charge, tracking=True)
        for best in self._designs(settings, self.solver):
            yield best
        if best and (zoned := with_dead_zone(best, problem, self.solver)) is not best:
            yield zoned

    def first_accepted(self, designs: Iterable[Design]) -> Certificate | None:
        """What is checked is the file's content, so a certificate that is returned will verify."""
        problem = self.framer.problem
        for design in designs:
            notes = (*self.framer.equilibrium.notes, *self.notes, *design.notes)
            damped = with_margins(replace(design, notes=notes), problem.specification.sample_period)
            try:
                return Certificate(design_to_json(damped), problem)
            except (Rejected, InputError) as error:
                self.rejections.append(str(error))
        return None

    def _metric_for_any_reference(self) -> Design | None:
        """A regional metric is of no use to a reference that leaves every region."""
        paths = self.framer.problem.statement.reference.values()
        bounded = all(enclose(path, self.framer.chart.surroundings) for path in paths)
        everywhere = self.settings.global_only or not bounded
        settings, best = replace(self.settings, method="contraction", global_only=everywhere), None
        with suppress(OutOfWork):
            for design in self._designs(settings, self.solver.sharing(budget.METRIC_SHARE)):
                best = design
        return best

    def _designs(self, settings: Settings, solver: Solver) -> Iterator[Design]:
        framer, problem = self.framer, self.framer.problem
        costed = problem.specification.state_cost or problem.specification.input_cost
        if costed and not (settings.global_only or problem.region):
            self.notes.append("A cost is bounded on a set of starts, so the search chose a box.")
        elif settings.global_only or not problem.region:
            brief = solver.sharing(1 if settings.global_only else budget.GLOBAL_SHARE)
            search = partial(global_design, framer, settings, brief, self.say)
            if not framer.chart.plant.constraints and (
                design := brief.attempt(search, settings.global_only)
            ):
                yield design
                return
            if settings.global_only:
                return
            self.notes.append(
                "No global certificate was found, so the search chose a box of its own. Give a "
                "[region] to choose another."
            )
        elif len(problem.region) < len(problem.plant.states):
            self.notes.append("The search chose the sides of the box that [region] leaves out.")
        yield from self._regional(settings, solver)

    def _regional(self, settings: Settings, solver: Solver) -> Iterator[Design]:
        framer = self.framer
        if settings.method == "contraction":
            self.say("searching for a contraction metric on the region")
            requirements = partial(Requirements.of, settings)
            return regional_metrics(framer, framer.region, requirements, solver)
        return regional_designs(framer, settings, solver, self.say)
