"""The degrees that a regional search starts with, and the order in which it raises them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from uclf_checker.algebra.polynomial import Poly
from uclf_synth.methods.global_.direct import Requirements, affordable, parameters_of, scheduled
from uclf_synth.methods.regional.problem import RoaProblem
from uclf_synth.prepare.structure import never_in_V
from uclf_synth.sos.terms import degree_in


@dataclass(frozen=True)
class Template:
    """The degrees of V and of the feedback, in the states and in each parameter."""

    degree: int
    degrees: Mapping[str, int]
    feedback_degree: int
    feedback_degrees: Mapping[str, int]

    def __str__(self) -> str:
        varying = " that depends on the parameters" if self.degrees else ""
        feedback = f", and feedback of degree {self.feedback_degree}" * (self.feedback_degree > 1)
        return f"a V of degree {self.degree}{varying}{feedback}"


@dataclass(frozen=True)
class Refinement:
    """A minor one seldom gains more than a few per cent, so it is tried only if steps are cheap."""

    apply: Callable[[Template], Template]
    is_minor: bool


def first_template(roa: RoaProblem, seed: Poly) -> Template:
    """A quadratic V that depends on the parameters no more than its seed does."""
    degrees = {p: d for p in roa.rows.chart.p + roa.rows.chart.s if (d := degree_in(seed, [p])[1])}
    known = parameters_of(roa.rows.system, roa.rows.chart.d)
    return Template(2, degrees, 1, scheduled(roa.rows.system, known) | degrees)


def refinements(roa: RoaProblem, requirements: Requirements) -> list[Refinement]:
    """Changes to try in turn. Each gives a template that holds the one that it is given."""
    system, chart = roa.rows.system, roa.rows.chart
    # A V that is free of matched parameters leaves their gains constant.
    free = parameters_of(system, {*requirements.hidden, *chart.w, *never_in_V(roa.rows)})
    asked = requirements.parameter_degree
    varying = affordable(free, 1) if asked is None else dict.fromkeys(free, asked)
    drift = max(degree_in(f, system.states)[1] for f in system.flow.values())
    gains = (f.derivative(v) for f in system.flow.values() for v in system.inputs)
    # A feedback of up to this degree does not raise the degree of dV/dt.
    spare = drift - max((degree_in(gain, system.states)[1] for gain in gains), default=drift)

    def with_parameters(template: Template) -> Template:
        degrees = {p: d for p, d in varying.items() if d > template.degrees.get(p, 0)}
        return replace(template, degrees={**template.degrees, **degrees})

    def with_feedback(degree: int) -> Callable[[Template], Template]:
        wanted = degree if system.inputs and not roa.cliques else 1
        return lambda template: replace(
            template,
            feedback_degree=max(template.feedback_degree, min(wanted, template.degree + 1)),
        )

    def with_degree(template: Template) -> Template:
        degree = min(template.degree + 2, requirements.degree or 12)
        return with_feedback(min(spare, degree - 1))(replace(template, degree=degree))

    major = (with_parameters, with_degree, with_feedback(3))
    return [
        *(Refinement(change, is_minor=False) for change in major),
        Refinement(with_parameters, is_minor=True),
        Refinement(with_degree, is_minor=False),
        Refinement(with_feedback(5), is_minor=True),
        Refinement(with_parameters, is_minor=True),
        *[Refinement(with_degree, is_minor=False)] * 7,
    ]
