"""The searches for a large regional set, before its adaptive loop is looked at."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

from uclf_checker.design import Design
from uclf_synth import budget
from uclf_synth.methods.given.function import GivenFunction
from uclf_synth.methods.global_.direct import Requirements
from uclf_synth.methods.loop.closing import set_volume
from uclf_synth.methods.loop.growth import loop_roa
from uclf_synth.methods.regional.search import RegionalSearch
from uclf_synth.methods.sampled.search import sampled_designs
from uclf_synth.prepare.framing import Framer
from uclf_synth.settings import Settings
from uclf_synth.sos.basis import TooLarge
from uclf_synth.sos.solver import OutOfWork, Solver

Say = Callable[[str], None]


def certified_sets(
    framer: Framer, settings: Settings, solver: Solver, say: Say, adapting: bool
) -> Iterator[Design]:
    """Ever larger sets: of starts if `adapting`, or else of the plant."""
    requirements = partial(Requirements.of, settings)
    adapt = loop_roa if adapting else lambda roa, _: roa
    if settings.V:
        say("searching for the highest level of your V")
        given = GivenFunction(framer.problem, settings.V)
        return given.regional(framer, framer.region, requirements, solver, adapt)
    if settings.method == "auto" and not adapting:
        return _by_either_method(framer, settings, solver, say)
    search = RegionalSearch(framer, requirements, solver, say, adapt)
    method = search.backstepped if settings.method == "backstepping" else search.designs
    return method(framer.region)


def _by_either_method(
    framer: Framer, settings: Settings, solver: Solver, say: Say
) -> Iterator[Design]:
    """Sums of squares and then samples. Fits are costly with many states, so samples go first."""
    volume, requirements = 0.0, partial(Requirements.of, settings)
    sampled = partial(sampled_designs, framer, requirements, solver, say)
    if sampled_first := len(framer.chart.e) >= budget.MANY_STATES and any(framer.inside_functions):
        for design in sampled():
            volume = set_volume(design)
            yield design
    share = solver if sampled_first else solver.sharing(1 - budget.SAMPLED_SHARE)
    search = RegionalSearch(framer, requirements, share, say, to_beat=volume)
    with suppress(*(OutOfWork, TooLarge) if volume else (OutOfWork,)):
        for design in search.designs(framer.region):
            if (size := set_volume(design)) > search.to_beat:
                volume = size
                yield design
    if not sampled_first:
        for design in sampled(volume):
            volume = set_volume(design)
            yield design
    if not volume:
        solver.keep_time()
