"""A controller joined to other equations than those it was certified for.

The loop keeps the certified problem's states, so that it is judged and plotted as ever. Each is the
other plant's state of that name. But where the other plant supplies a measurement y = g(ξ) in its
own way, one state of the controller's y = h(x) follows it instead, by dh/dt = dg/dt. The other
plant's remaining states are added to the loop. A state that it lacks, and no sensor reads, rests.
"""

import copy
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from uclf_checker.errors import InputError
from uclf_control.elimination import solve
from uclf_control.kernel import Kernel
from uclf_control.operations import clip, dot
from uclf_control.scenario import Scenario
from uclf_control.true_plant import true_flow
from uclf_control.uclfs.base import Uclf, middles
from uclf_control.uclfs.level_sets import LevelSets
from uclf_control.uclfs.lumps import Lumps
from uclf_model.parameter_set import Array
from uclf_model.problem import Problem
from uclf_model.reading.problem_file import problem_from_table, read_problem

Vector = Sequence[sp.Expr]
# At the start, agreeing with the sensors counts this much more than being at rest.
SENSORS_FIRST = 1e4


def other_problem(given: object) -> Problem | None:
    if given is None or isinstance(given, Problem):
        return given
    if isinstance(given, Mapping):
        return problem_from_table(dict(given))
    if isinstance(given, str | os.PathLike):
        return read_problem(given)
    raise InputError(f"plant is {given!r}. Give a problem, or the path of its file.")


class Joint:
    """`extra` has a symbol for each added state, and `shift` for each move of the rest point.

    `truth` has the value of each of the other plant's parameters, in the program.
    """

    def __init__(self, uclf: Uclf, other: Problem, truth: Vector) -> None:
        self.uclf, self.other, self.truth = uclf, other, truth
        mine, theirs, program = uclf.problem.plant, other.plant, uclf.program
        if set(mine.inputs) != set(theirs.inputs):
            ours, its = (", ".join(map(str, p.inputs)) or "none" for p in (mine, theirs))
            raise InputError(
                f"plant: its inputs are {its}, and the controller's are {ours}. Name them alike."
            )
        self.followers = _followers(uclf.problem, other)
        shared = [x for x in mine.states if x in theirs.states and x not in self.followers]
        self.absent = [x for x in mine.states if x not in shared and x not in self.followers]
        added = [x for x in theirs.states if x not in shared]
        self.extra = dict(zip(added, program.symbols("extra", len(added)), strict=True))
        self.shift = program.symbols("shift", len(mine.states))
        sides = np.array([other.region.get(x, (-1, 1)) for x in added], float).reshape(-1, 2)
        self.size, self.usual = np.ptp(sides, axis=1) / 2, sides.mean(axis=1)

        self.view = view = copy.copy(uclf)
        own = {s: uclf.names[s] for s in theirs.setpoints if s in mine.setpoints}
        view.names = uclf.names | middles(theirs.setpoints) | own | self.extra
        view.x = tuple(view.names[x] for x in theirs.states)
        pairs = self.followers.values()
        self._h, self._g = (
            uclf.let("h", (h for h, _ in pairs)),
            view.let("g", (g for _, g in pairs)),
        )

    def flow(
        self, u: Vector, disturbance: Mapping[sp.Symbol, sp.Expr], sticking: bool = True
    ) -> list[sp.Expr]:
        """The rates of the certified problem's states, and then of the added ones."""
        uclf, view, theirs = self.uclf, self.view, self.other.plant
        program, states = uclf.program, uclf.problem.plant.states
        by_name = dict(zip(uclf.problem.plant.inputs, u, strict=True))
        limits = {v: map(float, self.other.limits.get(v, (-np.inf, np.inf))) for v in by_name}
        u = [program.let("applied", clip(by_name[v], *limits[v])) for v in theirs.inputs]
        flow = true_flow(view, theirs, self.truth, u, disturbance, sticking)
        rates = dict.fromkeys(uclf.x, sp.S.Zero) | dict(zip(view.x, flow, strict=True))
        followers = [uclf.x[states.index(x)] for x in self.followers]
        known = [rates[x] for x in uclf.x]
        rests = [
            dot(program.gradient(g, view.x), flow) - dot(program.gradient(h, uclf.x), known)
            for g, h in zip(self._g, self._h, strict=True)
        ]
        slopes = [program.gradient(h, followers) for h in self._h]
        rates |= zip(followers, solve(program.let, slopes, rests, pivoting=True), strict=True)
        return [rates[x] for x in (*uclf.x, *self.extra.values())]

    def starter(
        self, given: Sequence[sp.Symbol], start: Mapping[str, float], duration: float
    ) -> "Starter":
        uclf, problem = self.uclf, self.uclf.problem
        u, states = uclf.program.symbols("u", len(problem.plant.inputs)), problem.plant.states
        gaps = [h - g for h, g in zip(self._h, self._g, strict=True)]
        arguments = {"z": [*uclf.x, *self.extra.values(), *u], "t": [uclf.t], "given": given}
        results = {"flow": self.flow(u, {}, sticking=False), "gaps": gaps}
        kernel = Kernel(uclf.program.routine(arguments | {"known": uclf.setpoints}, results))
        sides = np.array([problem.limits.get(v, (-1, 1)) for v in problem.plant.inputs], float)
        sides = np.nan_to_num(sides.reshape(-1, 2), posinf=1, neginf=-1)
        held = set(states) if uclf.target.reference else {*problem.fixed, *self.absent}
        return Starter(
            kernel,
            uclf.rate,
            uclf.lumped,
            LevelSets(uclf),
            size=np.concatenate([uclf.scale, self.size, np.abs(sides).max(axis=1)]),
            usual=np.append(self.usual, sides.mean(axis=1)),
            free=[i for i, x in enumerate(states) if x not in held],
            followers=list(map(states.index, self.followers)),
            absent=list(map(states.index, self.absent)),
            given={
                len(states) + i: start[x.name] for i, x in enumerate(self.extra) if x.name in start
            },
            duration=duration,
        )


@dataclass(frozen=True)
class Starter:
    """`kernel` gives the rates, and then each sensor's h − g, from the states and the inputs."""

    kernel: Kernel
    rate: float
    lumped: Lumps
    sets: LevelSets
    size: Array
    usual: Array
    free: list[int]
    followers: list[int]
    absent: list[int]
    given: Mapping[int, float]
    duration: float

    def __call__(self, scenario: Scenario) -> tuple[Array, Array]:
        """The first state, and then the added states followed by the move of the rest point.

        An added state that is not given starts as near to rest as the others let it.
        """
        n, moving = len(scenario.start), self.kernel.slices["flow"].stop
        target = self.sets.at(scenario.setpoints).target(self.lumped(scenario.truth))
        guess, unknown = np.append(target, self.usual), self.free + list(range(n, len(self.size)))
        last, rests = self._fit(guess, unknown, range(moving), scenario, self.duration)
        z, _ = self._fit(guess, unknown, range(moving), scenario, 0.0)
        z[:n] = scenario.start
        z[self.absent], z[list(self.given)] = target[self.absent], list(self.given.values())
        added = [i for i in range(n, moving) if i not in self.given]
        z, _ = self._fit(z, added, added, scenario, 0.0)
        z, _ = self._fit(z, self.followers, [], scenario, 0.0)
        return z[:n], np.append(z[n:moving], (last[:n] - target) * rests)

    def _fit(
        self, z: Array, unknown: list[int], still: Sequence[int], scenario: Scenario, t: float
    ) -> tuple[Array, bool]:
        """Move the `unknown` so that the sensors agree and the states `still` rest, if they can."""
        from scipy.optimize import least_squares

        steps, gaps = np.diag(self.size)[:, unknown], self.kernel.slices["gaps"]

        def misses(offsets: Array) -> Array:
            out = self.kernel(z + steps @ offsets, (t,), scenario.given, scenario.setpoints)
            rates = out[list(still)] / self.size[list(still)] / self.rate
            return np.append(rates, SENSORS_FIRST * out[gaps] / self.size[self.followers])

        offsets = np.zeros(len(unknown))
        if unknown and np.isfinite(misses(offsets)).all():
            offsets = least_squares(misses, offsets, x_scale="jac", gtol=1e-13).x
        return z + steps @ offsets, bool((np.abs(misses(offsets)) < 1e-6).all())


def _followers(mine: Problem, other: Problem) -> dict[sp.Symbol, tuple[sp.Expr, sp.Expr]]:
    """For each sensor that the other plant reads differently: a state to follow it, h and g."""
    states, theirs = mine.plant.states, other.plant.states
    offered = {x.name: x for x in theirs} | dict(other.measurements)
    found: dict[sp.Symbol, tuple[sp.Expr, sp.Expr]] = {}
    for name, h in (mine.measurements or {x.name: x for x in states}).items():
        used = sorted((x for x in states if h.has(x) and x not in found), key=theirs.__contains__)
        g = offered.get(name, h)
        if not g.free_symbols <= set(theirs) or (g != h and not used):
            raise InputError(
                f"plant: the controller reads {name}, which this plant does not supply. Give it a "
                "state of that name, or an entry in [measurements]."
            )
        if g != h:
            found[used[0]] = h, g
    return found
