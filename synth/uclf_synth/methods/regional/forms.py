"""The degrees that a regional search starts with, and the order in which it raises them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from uclf_checker.algebra.polynomial import Poly
from uclf_synth.methods.global_.direct import Requirements, affordable, parameters_of
from uclf_synth.methods.regional.goal import Goal
from uclf_synth.prepare.structure import never_in_V
from uclf_synth.sos.terms import degree_in


@dataclass(frozen=True)
class Form:
    """The degrees of V and of the feedback, in the states and in each parameter."""

    degree: int
    degrees: Mapping[str, int]
    feedback_degree: int
    feedback_degrees: Mapping[str, int]

    def __str__(self) -> str:
        varying = " that depends on the parameters" if self.degrees else ""
        feedback = f", and feedback of degree {self.feedback_degree}" * (self.feedback_degree > 1)
        return f"a V of degree {self.degree}{varying}{feedback}"


def first_form(goal: Goal, seed: Poly) -> Form:
    """A quadratic V that depends on the parameters no more than its seed does."""
    degrees = {p: d for p in goal.rows.chart.p if (d := degree_in(seed, [p])[1])}
    return Form(2, degrees, 1, affordable(parameters_of(goal.rows.system), 1) | degrees)


def upgrades(goal: Goal, requirements: Requirements) -> list[Callable[[Form], Form]]:
    """Changes to try in turn. Each gives a form that holds the one that it is given."""
    system, chart = goal.rows.system, goal.rows.chart
    # A V that is free of matched parameters leaves their gains constant.
    free = parameters_of(system, {*requirements.hidden, *chart.w, *never_in_V(goal.rows)})
    asked = requirements.parameter_degree
    varying = affordable(free, 1) if asked is None else dict.fromkeys(free, asked)
    drift = max(degree_in(f, system.states)[1] for f in system.flow.values())
    gains = (f.derivative(v) for f in system.flow.values() for v in system.inputs)
    # A feedback of up to this degree does not raise the degree of dV/dt.
    spare = drift - max((degree_in(gain, system.states)[1] for gain in gains), default=drift)

    def with_parameters(form: Form) -> Form:
        degrees = {p: d for p, d in varying.items() if d > form.degrees.get(p, 0)}
        return replace(form, degrees={**form.degrees, **degrees})

    def with_feedback(degree: int) -> Callable[[Form], Form]:
        wanted = degree if system.inputs and not goal.cliques else 1
        return lambda form: replace(
            form, feedback_degree=max(form.feedback_degree, min(wanted, form.degree + 1))
        )

    def with_degree(form: Form) -> Form:
        degree = min(form.degree + 2, requirements.degree or 12)
        return with_feedback(min(spare, degree - 1))(replace(form, degree=degree))

    return [
        *(with_parameters, with_degree, with_feedback(3), with_parameters),
        *(with_degree, with_feedback(5), with_parameters),
        *[with_degree] * 7,
    ]
