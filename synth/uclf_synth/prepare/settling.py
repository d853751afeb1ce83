"""Choosing the model and its rest point: what is estimated, and the room that this leaves."""

from contextlib import suppress
from dataclasses import dataclass

from flint import fmpq

from uclf_checker.design import Bounds
from uclf_checker.errors import InputError
from uclf_checker.frames.chart import Chart
from uclf_model.problem import Problem
from uclf_synth.prepare.equilibrium import Equilibrium, solve_equilibrium
from uclf_synth.prepare.modelling import Estimates, Modelled, modelled
from uclf_synth.prepare.refusals import OutOfReach
from uclf_synth.prepare.room import bare_chart, given_sides, input_sizes, room_kept, unit_frame

# Lumps that leave less than this share of the declared plant's room are also tried sheared.
ENOUGH_ROOM = 0.75
# Sheared lumps are harder to read, so they must leave this many times the room.
WORTH_SHEARING = 1.1


@dataclass(frozen=True)
class Settled:
    """`chart` has unit scales. `sides` are the user's region, by the state's index."""

    chart: Chart
    equilibrium: Equilibrium
    input_sizes: dict[str, fmpq]
    sides: dict[int, Bounds]


def settled(problem: Problem, tracking: bool) -> Settled:
    """The plant in lumps if their box leaves it room to rest, and else as it was declared.

    So every refusal is about the declared plant, and is in the user's names.
    """
    for model, sketch in _roomiest_first(problem, tracking):
        with suppress(InputError):
            return _settle(problem, model, tracking, None if sketch.roots else sketch)
    return _settle(problem, modelled(problem, tracking, Estimates.DECLARED), tracking)


def require_reference_in_reach(problem: Problem) -> None:
    """Refuse a reference that takes an input past its limits.

    A contraction metric is proved about a rest point and serves any reference that the plant can
    follow, so nothing else in its search would look at this one.
    """
    try:
        model = modelled(problem, True, Estimates.DECLARED)
        rest = solve_equilibrium(model.plant, model.typical, tracking=True)
        input_sizes(bare_chart(problem, model, rest, tracking=True), rest)
    except OutOfReach:
        raise
    except InputError:
        # The path of the other states has no formula, so there is no input to compare.
        return


def _roomiest_first(problem: Problem, tracking: bool) -> list[tuple[Modelled, Equilibrium]]:
    """The models in lumps that leave some room, as samples show it, each with its rest point."""
    found, tried = [], []
    for estimates, price in ((Estimates.LUMPS, 1), (Estimates.SHEARED_LUMPS, WORTH_SHEARING)):
        with suppress(InputError):
            model = modelled(problem, tracking, estimates)
            if model.model is None or model.model.lumps in tried:
                break
            tried.append(model.model.lumps)
            rest = solve_equilibrium(model.plant, model.typical, tracking, sketch=True)
            if (room := room_kept(bare_chart(problem, model, rest, tracking), rest)) > 0:
                found.append((room / price, model, rest))
            if room >= ENOUGH_ROOM:
                break
    return [(model, rest) for _, model, rest in sorted(found, key=lambda entry: -entry[0])]


def _settle(
    problem: Problem, model: Modelled, tracking: bool, rest: Equilibrium | None = None
) -> Settled:
    rest = rest or solve_equilibrium(model.plant, model.typical, tracking)
    chart = Chart(problem.statement, unit_frame(problem, model, rest, tracking))
    return Settled(chart, rest, input_sizes(chart, rest), given_sides(chart))
