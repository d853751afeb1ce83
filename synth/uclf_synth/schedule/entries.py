"""The methods in the one form that the schedule calls: from a framer to proved designs.

Most problems need only one of the large methods, so each of those is imported when it is called.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from uclf_checker.algebra.bounds import enclose
from uclf_checker.design import Design
from uclf_synth.methods.contraction import regional_metrics
from uclf_synth.methods.given.function import GivenFunction
from uclf_synth.methods.global_.direct import Requirements
from uclf_synth.methods.global_attempts import global_design
from uclf_synth.methods.loop.growth import loop_roa
from uclf_synth.methods.promise import Promise
from uclf_synth.prepare.framing import Framer
from uclf_synth.settings import Settings
from uclf_synth.sos.solver import Solver

Say = Callable[[str], None]
Designs = Iterator[Design | Promise]


def learner(framer: Framer, settings: Settings, solver: Solver, say: Say) -> Designs:
    from uclf_synth.learning.design import learning_designs

    return learning_designs(framer, settings, solver, say)


def beside_observer(framer: Framer, settings: Settings, solver: Solver, say: Say) -> Designs:
    from uclf_synth.observer.design import plant_designs

    return plant_designs(framer, settings, solver, say)


def global_designs(framer: Framer, settings: Settings, solver: Solver, say: Say) -> Designs:
    if design := global_design(framer, settings, solver, say):
        yield design


def metrics_on_region(framer: Framer, settings: Settings, solver: Solver, say: Say) -> Designs:
    say("searching for a contraction metric on the region")
    return regional_metrics(framer, framer.region, partial(Requirements.of, settings), solver)


def metric_for_any_reference(
    framer: Framer, settings: Settings, solver: Solver, say: Say
) -> Designs:
    """Search for a global metric, or else a regional one if the reference is bounded."""
    problem, settings = framer.problem, replace(settings, method="contraction")
    paths = problem.statement.reference.values()
    bounded = all(enclose(path, framer.chart.surroundings) for path in paths)
    regional = bounded and not settings.global_only
    if not (regional and problem.region):
        brief = solver.sharing(0.3) if regional else solver
        if design := brief.attempt(partial(global_design, framer, settings, brief, say)):
            yield design
            return
    if regional:
        yield from metrics_on_region(framer, settings, solver, say)


def grown_sets(
    framer: Framer, settings: Settings, solver: Solver, say: Say, adapting: bool = False
) -> Designs:
    """Ever larger sets by sums of squares: of starts if `adapting`, or else of the plant."""
    from uclf_synth.methods.regional.search import RegionalSearch

    requirements = partial(Requirements.of, settings)
    adapt = loop_roa if adapting else lambda roa, _: roa
    if settings.V:
        say("searching for the highest level of your V")
        given = GivenFunction(framer.problem, settings.V)
        return given.regional(framer, framer.region, requirements, solver, adapt)
    search = RegionalSearch(framer, requirements, solver, say, adapt)
    method = search.backstepped if settings.method == "backstepping" else search.designs
    return method(framer.region)


def ellipsoids(framer: Framer, settings: Settings, solver: Solver, say: Say) -> Designs:
    from uclf_synth.methods.sampled.search import SampledSearch

    search = SampledSearch.of(framer, settings, solver, say)
    return search.ellipsoids() if search else iter(())


def saturated_sets(framer: Framer, settings: Settings, solver: Solver, say: Say) -> Designs:
    from uclf_synth.methods.sampled.search import SampledSearch

    search = SampledSearch.of(framer, settings, solver, say)
    return search.saturated() if search else iter(())


def quadratic_for_specification(
    framer: Framer, settings: Settings, solver: Solver, say: Say
) -> Designs:
    from uclf_synth.methods.quadratic.designs import quadratic_designs

    say("designing a quadratic V for the specification and the disturbances")
    return quadratic_designs(framer, settings, solver, framer.region)


def quadratic_for_loop(framer: Framer, settings: Settings, solver: Solver, say: Say) -> Designs:
    from uclf_synth.methods.quadratic.designs import quadratic_designs

    say("designing a quadratic V for the adaptive loop")
    return quadratic_designs(framer, settings, solver, framer.region)
