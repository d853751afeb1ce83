"""The facts about a problem that decide which methods apply to it."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

from uclf_checker.algebra.expression import ZERO, nodes
from uclf_checker.errors import InputError
from uclf_model.problem import Problem
from uclf_synth import budget
from uclf_synth.methods.given.function import GivenFunction
from uclf_synth.prepare.framing import Framer
from uclf_synth.settings import Settings

# The most states of a plant that may learn.
MOST_STATES = 8
# It may have this many, if its Jacobian depends on so few states and inputs.
MOST_LINEAR_STATES, MOST_CURVED = 12, 3


def asks_to_learn(problem: Problem) -> bool:
    """Whether `[adaptation]` names the learning controller's law, and nothing else."""
    table = {key.lower(): value for key, value in problem.adaptation.items()}
    return table == {"law": "least-squares"}


@dataclass
class Case:
    """A problem with its settings. Each fact is worked out when a row first asks for it."""

    problem: Problem
    settings: Settings

    def __post_init__(self) -> None:
        settings = self.settings
        if settings.method == "contraction" and (settings.closed_loop or settings.V):
            flag = "--closed-loop" if settings.closed_loop else "a V of your own"
            raise InputError(f"{flag} needs a polynomial V. Leave out --method contraction.")
        if self.may_observe:
            # The loop is then the observer's, and no row need prove another.
            self.settings = replace(settings, closed_loop=False)
        self.given = GivenFunction(self.problem, settings.V) if settings.V else None

    @cached_property
    def framer(self) -> Framer:
        """About the reference if there is one, unless the user has asked for a metric or a V."""
        own = self.settings.method == "contraction" or self.settings.V
        return Framer(self.problem, tracking=bool(self.problem.reference and not own))

    @cached_property
    def resting_framer(self) -> Framer | None:
        """About the rest point, if a contraction metric there could serve the reference."""
        if self.problem.reference and self.is_auto and not self.settings.closed_loop:
            with suppress(InputError):
                framer = Framer(self.problem)
                if not (framer.chart.frame.model or framer.chart.d or framer.nonlinear_inputs):
                    return framer
        return None

    @property
    def is_auto(self) -> bool:
        """Whether the user has left both the method and V to the search."""
        return self.settings.method == "auto" and not self.given

    @property
    def is_open(self) -> bool:
        """Whether the user has asked for nothing of V."""
        asked = (self.settings.degree, self.settings.parameter_degree, self.settings.decay)
        return self.is_auto and not self.settings.global_only and all(x is None for x in asked)

    @property
    def may_observe(self) -> bool:
        """Whether the controller is to be an observer with its feedback, about a rest point."""
        problem = self.problem
        return bool(problem.measurements and problem.plant.inputs and not problem.reference)

    @property
    def may_learn(self) -> bool:
        """Whether the plant has a region and few states, and no other design is asked for."""
        problem, plant = self.problem, self.problem.plant
        tuned = problem.adaptation and not asks_to_learn(problem)
        other = tuned or problem.reference or problem.measurements
        wanted = self.is_open and not other and problem.region and plant.inputs
        return bool(wanted and (len(plant.states) <= MOST_STATES or self._is_mostly_linear))

    @property
    def _is_mostly_linear(self) -> bool:
        """The proof by cells grows with the variables in the Jacobian, more than with its size."""
        plant = self.problem.statement
        if len(plant.states) > MOST_LINEAR_STATES:
            return False
        names = (*plant.states, *plant.inputs)
        slopes = [F.derivative(x) for F in plant.dynamics.values() for x in names]
        return sum(any(slope.has(x) for slope in slopes) for x in names) <= MOST_CURVED

    @property
    def may_be_global(self) -> bool:
        """A cost is bounded only on a set of starts, and a constraint holds only on a set."""
        wanted = self.settings.global_only or not (self.problem.region or self.has_cost)
        return wanted and not self.framer.chart.plant.constraints

    @property
    def wants_set(self) -> bool:
        """Whether a sublevel set of a V with a formula is an answer."""
        return not self.settings.global_only and self.settings.method != "contraction"

    @property
    def may_grow(self) -> bool:
        """The methods that enlarge a set need a plant that stays at its rest point."""
        return self.wants_set and not self.is_disturbed

    @property
    def may_sample(self) -> bool:
        return self.may_grow and self.is_auto

    @property
    def may_be_quadratic(self) -> bool:
        return self.wants_set and not self.given and self.settings.method != "backstepping"

    @property
    def may_redesign(self) -> bool:
        """A specified problem has had its quadratic design already."""
        return self.may_be_quadratic and not self.is_specified

    @property
    def wants_good_loop(self) -> bool:
        wanted = self.settings.objective == "performance" or self.settings.closed_loop
        return wanted and self.has_loop

    @property
    def has_cost(self) -> bool:
        wanted = self.problem.specification
        return bool(wanted.state_cost or wanted.input_cost)

    @property
    def has_loop(self) -> bool:
        """Whether there is anything to prove beyond the plant's own certificate."""
        plant = self.framer.chart.plant
        asked = plant.inputs or plant.starts or self.settings.closed_loop
        return bool(asked and not self.may_observe)

    @property
    def is_costly_to_fit(self) -> bool:
        """Polynomial fits of functions make large programs when there are many states."""
        many = len(self.problem.plant.states) >= budget.MANY_STATES
        return many and any(self.framer.inside_functions)

    @property
    def is_specified(self) -> bool:
        """Whether the problem asks for starts, a cost or a speed, or has disturbances."""
        wanted = self.problem.specification
        asked = wanted.starts or self.has_cost or wanted.settling_time
        return bool(self.framer.chart.v and asked and not self.may_observe) or self.is_disturbed

    @cached_property
    def is_disturbed(self) -> bool:
        """Whether the state may move at the rest point, so that it needs an ultimate set."""
        chart = self.framer.chart
        still = {f"@{x}": ZERO for x in chart.e + chart.v}
        rough = (F for F in chart.rates if chart.d or F.holds("sign"))
        rates = [F.substitute(still) - chart.at_rest(F) for F in rough]
        jumps = {node: ZERO + 1 for node in nodes(*rates) if node.op == "sign"}
        return not all(chart.is_zero(rate.replace(jumps), chart.surroundings) for rate in rates)
