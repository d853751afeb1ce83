"""The user's equations, seen in the scaled variables of a frame."""

from functools import cached_property

import sympy as sp

from uclf_checker.algebra.polynomial import Ring, ring_of
from uclf_checker.design import Bounds, Frame
from uclf_checker.errors import Rejected
from uclf_model.checker.ball import evaluate_quickly
from uclf_model.checker.bounds import box_of, enclose
from uclf_model.checker.guards import vanishes
from uclf_model.checker.interval import INFINITY, UNIT, ZERO, Box, Interval
from uclf_model.conversion import rational
from uclf_model.problem import Problem
from uclf_model.symbols import TIME, internal, numbered


class Chart:
    """Derives, from the problem alone, the expression that each row of a frame must equal."""

    def __init__(self, problem: Problem, frame: Frame) -> None:
        self.problem, self.frame, self.plant = problem, frame, problem.plant
        self.e = numbered("e", len(self.plant.states))
        self.v = numbered("v", len(self.plant.inputs))
        self.p = numbered("p", len(self.plant.parameters))
        self.w = numbered("w", len(frame.signals))
        self.c = numbered("c", len(frame.roots))

    @cached_property
    def ring(self) -> Ring:
        return ring_of(self.e + self.v + self.p + self.w)

    @cached_property
    def signals(self) -> dict[sp.Symbol, sp.Expr]:
        """Each w as a function of time."""
        return {
            internal(w): (2 * s.function - rational(sum(s.bounds)))
            / rational(s.bounds[1] - s.bounds[0])
            for w, s in zip(self.w, self.frame.signals, strict=True)
        }

    def scaled(self, expression: sp.Expr) -> sp.Expr:
        """An expression in x, u and θ, rewritten in e, v and p."""
        plant, frame = self.plant, self.frame
        states = {
            x: rest + rational(scale) * internal(e)
            for x, rest, scale, e in zip(
                plant.states, frame.equilibrium, frame.scale, self.e, strict=True
            )
        }
        parameters = {
            theta: (rational(a + b) + rational(b - a) * internal(p)) / 2
            for theta, (a, b), p in zip(plant.parameters, frame.parameters, self.p, strict=True)
        }
        for values in (dict(zip(plant.inputs, frame.inputs, strict=True)), states, parameters):
            expression = sp.sympify(expression.xreplace(values))
        return expression

    @cached_property
    def imbalances(self) -> tuple[sp.Expr, ...]:
        """dx/dt at rest. It is 0, or else an equation that the frame's roots must solve."""
        rest = {internal(name): sp.S.Zero for name in self.e + self.v}
        values = (self.scaled(row).xreplace(rest) for row in self.plant.dynamics)
        return tuple(sp.S.Zero if vanishes(value, self.surroundings) else value for value in values)

    def meanings(self, kind: str) -> dict[str, sp.Expr]:
        """The rows of one kind, by name. Each rate is per unit of scaled time."""
        plant, frame = self.plant, self.frame
        sizes = dict(zip(self.e, map(rational, frame.scale), strict=True))
        speeds = {e: size * rational(frame.rate) for e, size in sizes.items()}
        if kind == "flow":
            rows = zip(self.e, plant.dynamics, self.imbalances, strict=True)
            return {f"flow {e}": (self.scaled(F) - rest) / speeds[e] for e, F, rest in rows}
        if kind == "jacobian":
            return {
                f"jacobian {e} {name}": row.diff(internal(name))
                for e, row in zip(self.e, self.meanings("flow").values(), strict=True)
                for name in self.e + self.v
            }
        if kind == "input":
            return {f"input {v}": self.scaled(u) for v, u in zip(self.v, plant.inputs, strict=True)}
        if kind == "regressor":
            return {
                f"regressor {p} {e}": self.scaled(plant.regressor[i, k]) / speeds[e]
                for i, p in enumerate(self.p)
                for k, e in enumerate(self.e)
            }
        if kind == "drift":
            return {
                f"drift {p} {e}": self.scaled(rest.diff(theta)) / sizes[e]
                for p, theta in zip(self.p, plant.parameters, strict=True)
                for e, rest in zip(self.e, frame.equilibrium, strict=True)
            }
        return {}

    @cached_property
    def surroundings(self) -> Box:
        """The range of everything but the state."""
        return {
            TIME: Interval(ZERO, INFINITY),
            **{internal(name): UNIT for name in self.p + self.w},
            **box_of(self.plant.parameters, self.frame.parameters),
            **box_of([internal(c) for c in self.c], self.frame.roots),
        }

    @cached_property
    def rests(self) -> tuple[Bounds, ...]:
        """Bounds on each state's rest value, over all parameters."""
        bounds = [enclose(rest, self.surroundings) for rest in self.frame.equilibrium]
        if None in bounds:
            raise Rejected("the equilibrium is not bounded for every parameter")
        return tuple(pair for pair in bounds if pair is not None)

    @cached_property
    def outer(self) -> tuple[Bounds, ...] | None:
        """A box in e that holds the region, whatever the parameters."""
        return self._region_from([(high, low) for low, high in self.rests])

    @cached_property
    def inner(self) -> tuple[Bounds, ...] | None:
        """A box in e that the region holds, whatever the parameters."""
        return self._region_from(list(self.rests))

    @cached_property
    def box(self) -> Box:
        """The range of every symbol, the user's and the frame's."""
        return {
            **self.surroundings,
            **box_of(self.plant.states, self.frame.region),
            **box_of([internal(e) for e in self.e], self.outer),
        }

    @cached_property
    def moving_states(self) -> dict[sp.Symbol, sp.Expr]:
        """The states whose rest value depends on the parameters, in e and p."""
        rests = zip(self.plant.states, self.frame.equilibrium, strict=True)
        return {x: self.scaled(x) for x, rest in rests if rest.has(*self.plant.parameters)}

    @cached_property
    def _moving(self) -> list[tuple[sp.Symbol, sp.Expr, set[sp.Symbol]]]:
        return [(x, state, state.free_symbols) for x, state in self.moving_states.items()]

    def excludes(self, piece: Box) -> bool:
        """Whether no point of this part of the outer box is in the region."""
        commons = (
            evaluate_quickly(state, {s: piece.get(s, self.box[s]) for s in symbols}) & self.box[x]
            for x, state, symbols in self._moving
        )
        return any(common.low > common.high for common in commons)

    def _region_from(self, origins: list[Bounds]) -> tuple[Bounds, ...] | None:
        if self.frame.region is None:
            return None
        sides = zip(self.frame.region, origins, self.frame.scale, strict=True)
        return tuple(((a - x) / scale, (b - y) / scale) for (a, b), (x, y), scale in sides)
