"""The user's equations, seen in the scaled variables of a frame."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

from flint import fmpq

from uclf_checker.algebra.arithmetic import Arithmetic, entries, matrix
from uclf_checker.algebra.bounds import PRECISION, box_of, enclosure, subdivide
from uclf_checker.algebra.evaluation import evaluate
from uclf_checker.algebra.expression import TIME, ZERO, Expr, add, nodes, number, symbol
from uclf_checker.algebra.guards import Condition, Guard, guards_of, is_met
from uclf_checker.algebra.identity import Algebra, is_zero
from uclf_checker.algebra.interval import INFINITY, UNIT, Box, Interval, point, working_precision
from uclf_checker.algebra.polynomial import Ring, numbered, ring_of
from uclf_checker.design import Bounds, Frame, Model
from uclf_checker.statement import Range, Statement


def own(name: str) -> Expr:
    """A proof's variable. No user's name starts with `@`."""
    return symbol(f"@{name}")


def hidden_names(problem: Statement) -> dict[str, Expr]:
    """The variable q that stands for each declared parameter beside the lumps."""
    names = numbered("q", len(problem.parameters))
    return dict(zip(problem.parameters, map(own, names), strict=True))


def lumped(problem: Statement, model: Model, box: Iterable[Bounds]) -> Statement:
    """The plant with lumps as its parameters. Hidden parameters count among its disturbances."""
    q = hidden_names(problem)
    constraints = tuple(g.substitute(q) for g in problem.constraints) + model.branches
    used = frozenset[str]().union(*(F.variables for F in model.dynamics + constraints))
    hidden = {q[name].value: side for name, side in problem.parameters.items()}
    return replace(
        problem,
        dynamics=dict(zip(problem.states, model.dynamics, strict=True)),
        parameters={k: (number(a), number(b)) for k, (a, b) in zip(model.lumps, box, strict=True)},
        cuts=model.cuts,
        disturbances={**problem.disturbances, **{k: hidden[k] for k in hidden if k in used}},
        constraints=constraints,
    )


def box_around(ranges: Iterable[tuple[str, Range]]) -> dict[str, Interval]:
    with working_precision(PRECISION):
        return {name: Interval.__or__(*evaluate(ends, {})) for name, ends in ranges}


class Chart:
    """Derives, from the problem alone, the expression that each row of a frame must equal.

    `problem` is as typed, and `plant` is in the lumps if the frame has any.
    """

    def __init__(self, problem: Statement, frame: Frame, algebra: Algebra | None = None) -> None:
        self.problem, self.frame, self.algebra = problem, frame, algebra
        self._met: dict[tuple[Expr, Condition], bool] = {}
        self.plant = plant = (
            lumped(problem, frame.model, frame.parameters) if frame.model else problem
        )
        self.e, self.v = numbered("e", len(plant.states)), numbered("v", len(plant.inputs))
        self.p, self.s = numbered("p", len(plant.parameters)), numbered("s", len(plant.setpoints))
        self.w, self.d = numbered("w", len(frame.signals)), numbered("d", len(plant.disturbances))
        self.c = numbered("c", len(frame.roots))
        self.known = self.p + self.s + self.w

    def is_zero(self, expression: Expr, box: Box | None = None) -> bool:
        """Whether it is defined on the certified set, and 0 there. Signs are taken on `box`."""
        return is_zero(expression, box, self.meets, self.algebra)

    def meets(self, guard: Guard) -> bool:
        """Whether a guard, in the plant's names or the frame's, holds on the certified set."""
        if (key := (guard.argument, guard.condition)) not in self._met:
            self._met[key] = self._proves(guard)
        return self._met[key]

    def _proves(self, guard: Guard) -> bool:
        """The region is a box in the user's names, while the frame's keep u near its rest."""
        typed = self._typed_arguments.get(guard.argument)
        if typed is not None and self.meets(replace(guard, argument=typed)):
            return True
        if is_met(guard, self.box):
            return True
        if (scaled := self.scaled(guard.argument)) is not guard.argument:
            closer = self.frame.tracking or guard.argument.has(*self.plant.inputs)
            return closer and is_met(replace(guard, argument=scaled), self.box)

        def test(piece: Box) -> bool:
            return self.excludes(piece) or guard.accepts(enclosure(scaled, piece))

        return bool(self.moving_states) and subdivide(test, scaled, self.box)

    @cached_property
    def _typed_arguments(self) -> dict[Expr, Expr]:
        """The plant's own form of each guard's argument in the frame, and of it at rest."""
        plant, frame, found = self.plant, self.frame, {}
        parts = (*plant.dynamics.values(), *plant.constraints, *frame.equilibrium, *frame.inputs)
        still = {f"@{x}": ZERO for x in self.e + self.v} | self.nominal
        for typed in (guard.argument for guard in guards_of(*parts)):
            if (scaled := self.scaled(typed)) is not typed:
                found[scaled] = typed
                # The rest point is in the region, but its input need not be within the limits.
                if not typed.has(*plant.inputs):
                    found[scaled.substitute(still)] = typed
        return found

    @cached_property
    def ring(self) -> Ring:
        return ring_of(self.e + self.v + self.known + self.d)

    @cached_property
    def ranges(self) -> dict[str, tuple[str, Bounds]]:
        """For each parameter, set point and disturbance, its scaled variable and its interval."""
        plant, frame = self.plant, self.frame
        names = (*plant.parameters, *plant.setpoints, *plant.disturbances)
        sides = frame.parameters + frame.setpoints + frame.disturbances
        return dict(zip(names, zip(self.p + self.s + self.d, sides, strict=True), strict=True))

    @cached_property
    def signals(self) -> dict[str, Expr]:
        """Each w as the function that it stands for."""
        pairs = zip(self.w, self.frame.signals, strict=True)
        return {f"@{w}": to_unit(self.scaled(x.function), x.bounds) for w, x in pairs}

    def scaled(self, expression: Expr) -> Expr:
        """An expression in the plant's names, rewritten in e, v, p, s and d."""
        for values in self._substitutions:
            expression = expression.substitute(values)
        return expression

    @cached_property
    def _substitutions(self) -> tuple[dict[str, Expr], ...]:
        plant, frame = self.plant, self.frame
        states = zip(plant.states, frame.equilibrium, frame.scale, self.e, strict=True)
        return (
            dict(zip(plant.inputs, frame.inputs, strict=True)),
            {x: rest + scale * own(e) for x, rest, scale, e in states},
            {x: from_unit(own(name), side) for x, (name, side) in self.ranges.items()},
        )

    @cached_property
    def nominal(self) -> dict[str, Expr]:
        """Each d where the plant is undisturbed: at 0 if that is in range, or else midway."""
        pairs = zip(self.d, self.frame.disturbances, strict=True)
        return {f"@{d}": to_unit(ZERO, (a, b)) if a <= 0 <= b else ZERO for d, (a, b) in pairs}

    def at_rest(self, expression: Expr) -> Expr:
        """A scaled expression at e = v = 0, undisturbed, and with no dry friction."""
        value = expression.substitute({f"@{x}": ZERO for x in self.e + self.v} | self.nominal)
        jumps = (node for node in nodes(value) if node.op == "sign")
        return value.replace({jump: ZERO for jump in jumps if self.is_zero(jump.args[0])})

    @cached_property
    def rates(self) -> tuple[Expr, ...]:
        """d(x − equilibrium)/dt with the estimates held."""
        pairs = zip(self.plant.dynamics.values(), self.frame.equilibrium, strict=True)
        return tuple(self.scaled(F - rest.derivative(TIME)) for F, rest in pairs)

    @cached_property
    def imbalances(self) -> tuple[Expr, ...]:
        """The rates and missed targets at rest that are not plainly 0. The roots make them so."""
        gaps = (value - wanted for value, wanted in self.problem.targets.values())
        misses = (self.scaled(gap) for gap in gaps if self.is_in_own_names(gap))
        values = map(self.at_rest, (*self.rates, *misses))
        return tuple(value for value in values if not self.is_zero(value, self.surroundings))

    def is_in_own_names(self, typed: Expr) -> bool:
        """Whether each declared parameter in a typed expression is one of `plant` too."""
        lumps = self.frame.model.lumps if self.frame.model else None
        used = typed.variables.intersection(self.problem.parameters)
        return lumps is None or all(lumps.get(name) is symbol(name) for name in used)

    def meanings(self, kind: str) -> dict[str, Expr]:
        """The rows of one kind, by name. Each rate is per unit of scaled time."""
        plant, frame = self.plant, self.frame
        speeds = [scale * frame.rate for scale in frame.scale]
        if kind == "flow":
            rows = zip(self.e, self.rates, speeds, strict=True)
            return {f"flow {e}": (F - self.at_rest(F)) / speed for e, F, speed in rows}
        if kind == "jacobian":
            flows = zip(self.e, self.meanings("flow").values(), strict=True)
            columns = self.e + self.v
            return {f"jacobian {e} {x}": F.derivative(f"@{x}") for e, F in flows for x in columns}
        if kind in ("input", "effort"):
            inputs = zip(self.v, (self.scaled(symbol(u)) for u in plant.inputs), strict=True)
            return {f"{kind} {v}": u - self.at_rest(u) * int(kind == "effort") for v, u in inputs}
        if kind == "constraint":
            return {f"constraint {i + 1}": self.scaled(g) for i, g in enumerate(plant.constraints)}
        if kind == "regressor":
            return {
                f"regressor {p} {e}": self.scaled(-F.derivative(theta)) / speed
                for p, theta in zip(self.p, plant.parameters, strict=True)
                for e, F, speed in zip(self.e, plant.dynamics.values(), speeds, strict=True)
            }
        if kind == "drift":
            return {
                f"drift {p} {e}": 2 * self.moved_by(p, self.scaled(rest)) / ((b - a) * scale)
                for p, (a, b) in zip(self.p, frame.parameters, strict=True)
                for e, rest, scale in zip(self.e, frame.equilibrium, frame.scale, strict=True)
            }
        return {}

    def row_meanings(self, kind: str) -> dict[str, Expr]:
        """What the frame's rows of one kind must equal."""
        factor = self.frame.denominator if kind in ("flow", "regressor") else 1
        return {name: factor * meaning for name, meaning in self.meanings(kind).items()}

    def moved_by(self, p: str, rest: Expr) -> Expr:
        """The derivative in p, with that of the roots by the implicit function theorem."""
        roots, equations = [f"@{c}" for c in self.c], self.imbalances if self.c else ()
        slope = rest.derivative(f"@{p}")
        if not (rest.has(*roots) and any(g.has(f"@{p}") for g in equations)):
            return slope
        jacobian = [[g.derivative(c) for c in roots] for g in equations]
        pulls = matrix([[-g.derivative(f"@{p}")] for g in equations])
        shifts = entries(Arithmetic().solve(matrix(jacobian), pulls)[0])
        return add(slope, *(rest.derivative(c) * x for c, x in zip(roots, shifts, strict=True)))

    @cached_property
    def moving_rest(self) -> frozenset[str]:
        """The p and s with which the equilibrium moves."""
        used = add(*map(self.scaled, self.frame.equilibrium)).variables
        if not used.isdisjoint(f"@{c}" for c in self.c):
            used |= add(*self.imbalances).variables
        return frozenset(x for x in self.p + self.s if f"@{x}" in used)

    @cached_property
    def surroundings(self) -> Box:
        """The range of everything but the states and the inputs."""
        q = hidden_names(self.problem)
        return {
            TIME: Interval(point(0).low, INFINITY),
            **box_around((q[name].value, side) for name, side in self.problem.parameters.items()),
            **{f"@{name}": UNIT for name in self.known + self.d},
            **box_of(self.ranges, (side for _, side in self.ranges.values())),
            **box_of([f"@{c}" for c in self.c], self.frame.roots),
        }

    @property
    def rests(self) -> tuple[Bounds, ...]:
        return self.frame.rests

    @cached_property
    def outer(self) -> tuple[Bounds, ...] | None:
        """A box in e that holds the region, whatever the parameters."""
        return self._region_from([(high, low) for low, high in self.rests])

    @cached_property
    def inner(self) -> tuple[Bounds, ...] | None:
        """A box in e that the region holds, whatever the parameters."""
        return self._region_from(list(self.rests))

    @property
    def support(self) -> tuple[Bounds, ...] | None:
        """A box in e that holds the certified set. The faces' claims prove it of `inner`."""
        return self.inner if self.frame.narrow else self.outer

    @cached_property
    def box(self) -> Box:
        """The range on the certified set of every variable, the user's and the frame's."""
        frame, states = self.frame, self.plant.states
        sides = box_of(states, frame.region)
        if frame.tracking:
            with working_precision(PRECISION):
                paths = evaluate(frame.equilibrium, self.surroundings)
                sides = {x: sides[x] + path for x, path in zip(states, paths, strict=True)}
        return {
            **self.surroundings,
            **sides,
            **box_around(self.problem.limits.items()),
            **box_of([f"@{e}" for e in self.e], self.support),
            **{f"@{v}": UNIT for v in frame.confined},
        }

    @cached_property
    def moving_states(self) -> dict[str, Expr]:
        """The states whose place in the region depends on the parameters, in e, p and s."""
        rests = zip(self.plant.states, self.frame.equilibrium, strict=True)
        names = () if self.frame.tracking else self.ranges
        return {x: self.scaled(symbol(x)) for x, rest in rests if rest.has(*names)}

    def excludes(self, piece: Box) -> bool:
        """Whether no point of this part of the outer box is in the region."""
        for x, state in () if self.frame.narrow else self.moving_states.items():
            sides = {name: piece.get(name, self.box[name]) for name in state.variables}
            common = evaluate([state], sides, quickly=True)[0] & self.box[x]
            if common.low > common.high:
                return True
        return False

    def _region_from(self, origins: list[Bounds]) -> tuple[Bounds, ...] | None:
        if self.frame.region is None:
            return None
        sides = zip(self.frame.region, origins, self.frame.scale, strict=True)
        return tuple(((a - x) / scale, (b - y) / scale) for (a, b), (x, y), scale in sides)


def to_unit(value: Expr | fmpq, side: Bounds) -> Expr:
    """The value on a scale that takes the interval to [−1, 1]."""
    return (number(value) - number(sum(side) / 2)) * number(2 / (side[1] - side[0]))


def from_unit(value: Expr, side: Bounds) -> Expr:
    return number(sum(side) / 2) + number((side[1] - side[0]) / 2) * value
