"""The answer when a search ends with neither a certificate nor a refutation."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from uclf_model.certificate import Certificate
from uclf_model.problem import Problem


@dataclass(frozen=True)
class Inconclusive:
    """Nothing was proved either way. `counterexample` is a point where the user's V fails.

    `nearest` is the best certificate found, if only the specification was missed.
    """

    verdict: ClassVar[str] = "inconclusive"

    problem: Problem
    reason: str
    advice: tuple[str, ...]
    counterexample: Mapping[str, float] | None = None
    nearest: Certificate | None = None
