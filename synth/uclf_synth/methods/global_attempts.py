"""The order of the global attempts, and of the attempts to prove each one's adaptive loop."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

from flint import fmpq

from uclf_checker.algebra.polynomial import Poly
from uclf_checker.design import Design, Lyapunov
from uclf_checker.frames.rows import System
from uclf_model.problem import Problem
from uclf_synth import budget
from uclf_synth.methods.contraction import first_metric
from uclf_synth.methods.given.function import GivenFunction
from uclf_synth.methods.global_.backstepping import Backstepping
from uclf_synth.methods.global_.convex import Found
from uclf_synth.methods.global_.direct import Requirements, direct, robust_core
from uclf_synth.methods.global_.gains import design_rate
from uclf_synth.methods.global_.limited import within_limits
from uclf_synth.methods.global_.loop import NotProved, with_loop, with_moving_rest
from uclf_synth.methods.global_.riccati import riccati
from uclf_synth.methods.global_.transients import Transients
from uclf_synth.methods.linear_loop import LinearPlant
from uclf_synth.prepare.framing import Framer
from uclf_synth.prepare.recast import Unbounded
from uclf_synth.settings import Settings
from uclf_synth.sos.solver import Solver
from uclf_synth.sos.terms import degree_in


def global_design(
    framer: Framer, settings: Settings, solver: Solver, say: Callable[[str], None]
) -> Design | None:
    """A design that holds from every state, with its loop proved or a note that says why not."""
    problem = framer.problem
    if problem.specification.constraints or (
        problem.limits and (settings.method == "contraction" or settings.V)
    ):
        return None
    try:
        plant = LinearPlant(framer.rows(None))
        if rate := design_rate(plant, problem.specification):
            plant = LinearPlant(framer.rows(None, rate=rate))
        if settings.method == "contraction":
            say("searching for a global contraction metric")
            return first_metric(plant.rows, Requirements.of(settings, plant.rows), solver)
    except Unbounded:
        return None
    if plant.rows.chart.moving_rest:
        plant = LinearPlant(with_moving_rest(plant.rows))
    return _Search(problem, plant, settings, solver, say).design()


@dataclass(frozen=True)
class _Attempt:
    """`run` searches a system. One that `damps` also takes the transients that it must dominate.

    Damping at an inner step raises V's degree, and gives a stiff loop. Only a last resort may.
    """

    method: str
    run: Callable[..., Found | None]
    damps: bool = False
    last_resort: bool = False


@dataclass
class _Search:
    """The first design that is found is kept, in case no attempt proves the loop."""

    problem: Problem
    plant: LinearPlant
    settings: Settings
    solver: Solver
    say: Callable[[str], None]
    plain: Design | None = None
    reason: str = "the search for its proof ran out of work"

    def design(self) -> Design | None:
        attempts = self._attempts()
        for attempt in attempts:
            if plain := self._run(attempt):
                break
        else:
            return None
        if not self.plant.rows.chart.p:
            return self._with_loop(attempt, plain)
        self.plain = plain
        self.solver = self.solver.sharing(
            1 if self.settings.closed_loop else budget.GLOBAL_LOOP_SHARE
        )

        def closed() -> Design | None:
            later = (self._with_loop(other, self._run(other)) for other in attempts)
            return self._with_loop(attempt, plain) or next(filter(None, later), None)

        if (design := self.solver.attempt(closed)) or self.settings.closed_loop:
            return design
        return replace(plain, notes=(f"The adaptive loop is not proved: {self.reason}.",))

    def _attempts(self) -> Iterator[_Attempt]:
        """The attempts in order. Each is made lazily, so that it knows what work is left."""
        rows, settings = self.plant.rows, self.settings
        asked = Requirements.of(settings, rows)
        robust = replace(asked, hidden=asked.hidden | set(rows.chart.p))
        if settings.V:
            self.say("searching for a feedback under which your V decreases everywhere")
            given = GivenFunction(self.problem, settings.V)
            yield _Attempt("sos", lambda _: given.everywhere(rows, asked, self.solver))
            return
        if settings.method != "backstepping":
            yield _Attempt("sos", partial(riccati, requirements=asked, solver=self.solver))
        if settings.method != "sos":
            self.say("backstepping")
            brief = self.solver.sharing(
                budget.FIRST_METHOD_SHARE if settings.method == "auto" else 1
            )
            yield (first := self._backstepping("backstepping", Backstepping(asked, brief)))
            if self.plain and robust != asked:
                self.say("backstepping to a V that is free of the estimates")
                yield self._backstepping("backstepping", Backstepping(robust, self.solver))
            if self.plain:
                yield replace(first, last_resort=True)
        if settings.method == "backstepping":
            return
        if not self.plain:
            self.say("searching for a global V by sums of squares")
        if settings.method == "sos" and not asked.degree:
            quadratic = replace(asked, degree=2)
            yield _Attempt("sos", partial(direct, requirements=quadratic, solver=self.solver))
        # With the driven states as inputs the program is smaller, and its loop can be proved.
        if self.plain or settings.method == "sos":
            brief = self.solver.sharing(1 if self.plain else budget.GLOBAL_LOOP_SHARE)
            yield self._backstepping("sos", Backstepping(asked, brief, 1, robust_core))
        if not self.plain:
            yield _Attempt("sos", partial(direct, requirements=asked, solver=self.solver))
        if self.plain and robust != asked:
            self.say("searching for a V that is free of the estimates")
            yield _Attempt("sos", partial(direct, requirements=robust, solver=self.solver))

    def _backstepping(self, method: str, search: Backstepping) -> _Attempt:
        def run(system: System, transients: Transients | None = None) -> Found | None:
            return search.solver.attempt(lambda: search.run(system, transients))

        return _Attempt(method, run, damps=True)

    def _run(self, attempt: _Attempt) -> Design | None:
        chart = self.plant.rows.chart
        if found := self._fitting(attempt.run):
            return Design(
                chart.problem, attempt.method, chart.frame, found.function, None, found.proofs
            )
        return None

    def _with_loop(self, attempt: _Attempt, design: Design | None) -> Design | None:
        if design is None:
            return None
        plain = design.function
        assert isinstance(plain, Lyapunov)

        def redesign(transients: Transients) -> Found | None:
            found = self._fitting(partial(attempt.run, transients=transients))
            steeper = found and self._degree(found.function.V) > self._degree(plain.V)
            return None if steeper and not attempt.last_resort else found

        least = Requirements.of(self.settings, self.plant.rows).decay or fmpq(0)
        try:
            return with_loop(
                design, self.plant, least, self.solver, redesign if attempt.damps else None
            )
        except NotProved as reason:
            if design is self.plain:
                self.reason = str(reason)
            return None

    def _fitting(self, run: Callable[[System], Found | None]) -> Found | None:
        """What the method finds, unless its V has higher degrees than the user allows."""
        rows, settings = self.plant.rows, self.settings
        if (found := within_limits(rows, self.solver, run)) is None:
            return None
        V, most = found.function.V, settings.parameter_degree
        lean = most is None or all(degree_in(V, [p])[1] <= most for p in rows.chart.p)
        low = settings.degree is None or self._degree(V) <= settings.degree
        return found if lean and low else None

    def _degree(self, V: Poly) -> int:
        return degree_in(V, self.plant.rows.chart.e)[1]
