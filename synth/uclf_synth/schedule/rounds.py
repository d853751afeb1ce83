"""Running the table, round by round, and handing its best design to the checker."""

import itertools
from collections.abc import Generator, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from uclf_checker.design import Design
from uclf_checker.errors import InputError, Rejected
from uclf_model.certificate import Certificate
from uclf_model.reading.certificate_file import design_to_json
from uclf_synth.methods.damping import with_margins
from uclf_synth.methods.loop.ultimate import with_dead_zone
from uclf_synth.methods.promise import Promise
from uclf_synth.prepare.framing import Framer
from uclf_synth.schedule import table
from uclf_synth.schedule.case import Case
from uclf_synth.schedule.helpers import Helpers, Job, usable_cores
from uclf_synth.schedule.ranking import Proposal, Ranking
from uclf_synth.schedule.row import End, Outcome, Report, Row, Say
from uclf_synth.sos.solver import Solver, SolverUnavailable

if TYPE_CHECKING:
    from uclf_synth.observer.design import Designed


class Schedule:
    """One run of the table. It holds what has been found, so a stop at any moment loses nothing."""

    def __init__(self, case: Case, solver: Solver, say: Say) -> None:
        self.case, self.solver, self.say = case, solver, say
        self.ranking = Ranking(case, solver, say)
        # By name, how each row ended, unless it was stopped.
        self.ends: dict[str, End] = {}
        # The checker's reasons for the designs that it did not accept.
        self.rejections: list[str] = []
        # What every design is given, if the problem has measurements.
        self.observer: Designed | None = None
        self._framers: dict[str, Framer] = {}
        self._checked: list[tuple[Design, Certificate | None]] = []
        self._with_dead_zone: list[Design] = []

    def proposals(self) -> Generator[Proposal, None, None]:
        """Run the rounds, and pause after each new design."""
        in_order = sorted(table.TABLE, key=lambda row: row.round)
        for _, rows in itertools.groupby(in_order, lambda row: row.round):
            if applying := [row for row in rows if row.applies(self.case)]:
                yield from self._round(applying)
                if self.ranking.is_answer():
                    break
        if ranked := self.ranking.best_first():
            design, solver = self.ranking.design_of(ranked[0]), self.solver
            zoned = solver.attempt(lambda: with_dead_zone(design, self.case.problem, solver))
            self._with_dead_zone = [zoned] if zoned and zoned is not design else []

    def certificate(self) -> Certificate | None:
        """The best design so far that the checker accepts."""
        for k, proposal in enumerate(self.ranking.best_first()):
            designs = [*(self._with_dead_zone if k == 0 else ()), self.ranking.design_of(proposal)]
            for design in designs:
                if certificate := self._accepted(design, self._framers[proposal.method]):
                    return certificate
        return None

    def refusal(self) -> str | None:
        """An error in the user's input that stopped a row."""
        ends = self.ends.values()
        return next((end.detail for end in ends if end.outcome is Outcome.REFUSED), None)

    def _round(self, rows: Sequence[Row]) -> Iterator[Proposal]:
        settings, left = self.case.settings, self.solver.remaining
        framers, jobs = [], []
        for row in rows:
            framer = (self.case.resting_framer if row.at_rest else None) or self.case.framer
            work = min(row.share * left, row.most * settings.effort)
            jobs.append(
                Job(row.method, self.case.problem, framer.chart.frame.tracking, settings, work)
            )
            framers.append(self._framers.setdefault(row.name, framer))
        helpers = Helpers(jobs, (settings.workers or usable_cores()) - 1)
        k = 0
        try:
            for k, row in enumerate(rows):
                reports = helpers.reports(k, framers[k], self.solver, self.say)
                for proposal in self._merged(row, reports):
                    if k + 1 < len(rows):
                        helpers.rivalled(k + 1, self.ranking.volume)
                    yield proposal
                helpers.drop(k)
        except BaseException:
            for later in range(k, len(rows)):
                row = rows[later]
                self.ranking.proposals += [
                    Proposal(d, row.name, row.kind) for d in helpers.unread(later)
                ]
            raise
        finally:
            helpers.close()

    def _merged(self, row: Row, reports: Iterator[Report]) -> Iterator[Proposal]:
        """Take the row's reports for as long as it is needed, and count only the work for those."""
        solver, rival, last = self.solver, self.ranking.volume, None
        while not row.until(self.ranking):
            report = next(reports)
            solver.charge(report.spent - (last.spent if last else 0))
            solver.statuses.update(report.statuses - last.statuses if last else report.statuses)
            solver.unavailable.update(report.unavailable)
            last, item = report, report.item
            if isinstance(item, End):
                self.ends[row.name] = item
                if item.outcome is Outcome.NO_SOLVER:
                    raise SolverUnavailable(item.detail)
                return
            if isinstance(item, Promise):
                if item.volume < rival:
                    return
                continue
            self.ranking.proposals.append(proposal := Proposal(item, row.name, row.kind))
            yield proposal

    def _accepted(self, design: Design, framer: Framer) -> Certificate | None:
        """What is checked is the file's content, so a certificate that is returned will verify."""
        for earlier, certificate in self._checked:
            if earlier.proofs is design.proofs and (earlier.loop, earlier.notes) == (
                design.loop,
                design.notes,
            ):
                return certificate
        self.say("checking the proof exactly")
        problem, certificate = self.case.problem, None
        notes = (*framer.equilibrium.notes, *self._box_notes(design), *design.notes)
        damped = with_margins(replace(design, notes=notes), problem.specification.sample_period)
        if self.observer:
            damped = self.observer.added_to(damped)
        try:
            certificate = Certificate(design_to_json(damped), problem)
        except (Rejected, InputError) as error:
            self.rejections.append(str(error))
            self.say(f"the checker rejected a design: {error}")
        self._checked.append((design, certificate))
        return certificate

    def _box_notes(self, design: Design) -> list[str]:
        """Say so if the search chose the box of a regional design, or some of its sides."""
        problem = self.case.problem
        if design.frame.region is None or len(problem.region) == len(problem.plant.states):
            return []
        if problem.region:
            return ["The search chose the sides of the box that [region] leaves out."]
        if self.case.has_cost:
            return ["A cost is bounded on a set of starts, so the search chose a box."]
        return [
            "No global certificate was found, so the search chose a box of its own. Give a "
            "[region] to choose another."
        ]
