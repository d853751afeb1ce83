"""The keys of the `[adaptation]` table, which are also flags and keyword arguments."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypedDict

from uclf_control import values
from uclf_control.values import Each, Formulas, Number
from uclf_model.parameter_set import Array
from uclf_model.problem import Problem

# Called as law(x, estimate, t, gradient), where the built-in law is −Γ·gradient. It returns the
# rates of the matched estimates, in order.
MatchedLaw = Callable[[Array, Array, float, Array], Any]


class Adaptation(TypedDict, total=False):
    """How to adapt. Each key is optional, and None means its default."""

    law: str | None
    feedback: str | None
    gain: Each | None  # γ̄
    floor: Each | None  # c/γ̄
    eta: Each | None  # η
    leak: Each | None  # λ
    matched_gain: Sequence[Sequence[Number]] | Array | None  # Γ
    shape: Any  # γ(ρ)/γ̄
    offset: Number | None  # the c in V + c
    composite: Number | None  # β
    prediction_rate: Number | None  # ω
    filter_rate: Number | None
    matched_law: Formulas | MatchedLaw | None
    dead_zone: Number | None  # the level of V below which nothing adapts
    sigma: Each | None  # σ


def merged(problem: Problem, overrides: Mapping[str, Any]) -> dict[str, Any]:
    """The problem's table with `overrides` on top. Tables by parameter are merged as well."""
    settings: dict[str, Any] = {}
    for source in (problem.adaptation, overrides):
        for typed, value in source.items():
            key = typed.lower().replace("-", "_")
            values.choice("adaptation", key, Adaptation.__annotations__)
            if isinstance(value, Mapping) and isinstance(settings.get(key), Mapping):
                settings[key] = {**settings[key], **value}
            elif value is not None:
                settings[key] = value
    return settings
