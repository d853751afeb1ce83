"""The adaptation's settings as checked numbers."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from uclf_control.adaptive.settings import MatchedLaw
from uclf_control.adaptive.shapes import Shape
from uclf_model.parameter_set import Array

LAWS = ("tight", "piecewise", "log", "leakage", "universal", "constant", "none")
# The law of a certificate that has a learner. The others are the paper's.
LEAST_SQUARES = "least-squares"
# What stands for a law where the certificate has an observer.
OBSERVER = "observer"
# The laws that meet inequality (2b) off the floor, which is what the loop's proof asks of them.
PROVED_LAWS = ("tight", "piecewise", "log")
FEEDBACKS = ("certified", "min-norm", "sontag")


@dataclass(frozen=True)
class Defaults:
    """The defaults that depend on the uclf.

    A proof of the loop for moving gains brings `floors`, which are the gains c, and `eta`.
    `prediction_rate` is for a controller that is given no setting at all.
    """

    law: str
    feedback: str
    gain: Array
    typical_V: float
    rate: float
    dead_zone: float = 0.0
    floors: Array | None = None
    eta: Array | None = None
    proves_composite: bool = False
    prediction_rate: float = 0.0


@dataclass(frozen=True)
class Tuning:
    """Each array has an entry for every parameter. `span` is ϑ, the largest possible error.

    `Gamma` is the nominal gain matrix, which is diagonal outside the block of `matched`.
    """

    names: tuple[str, ...]
    matched: tuple[int, ...]
    law: str
    feedback: str
    Gamma: Array
    floor: Array
    span: Array
    eta: Array
    leak: Array
    shape: Shape
    offset: float
    composite: float
    prediction_rate: float
    filter_rate: float
    matched_law: Mapping[int, sp.Expr] | MatchedLaw
    dead_zone: float
    sigma: Array

    @property
    def gain(self) -> Array:
        return self.Gamma.diagonal()

    @property
    def predicts(self) -> bool:
        """Whether this is a composite law."""
        return bool(self.composite or self.prediction_rate)

    @property
    def unmatched(self) -> tuple[int, ...]:
        return tuple(i for i in range(len(self.names)) if i not in self.matched)

    def summary(self) -> dict[str, Any]:
        """The settings, in the form of an `[adaptation]` table."""
        table: dict[str, Any] = {"law": self.law, "feedback": self.feedback}
        table["gain"] = dict(zip(self.names, self.gain.tolist(), strict=True))
        for key in ("floor", "eta", "leak"):
            table[key] = {self.names[i]: float(getattr(self, key)[i]) for i in self.unmatched}
        table["matched_gain"] = self.Gamma[np.ix_(self.matched, self.matched)].tolist()
        table["shape"] = str(self.shape)
        table |= {key: getattr(self, key) for key in ("offset", "composite", "filter_rate")}
        if self.prediction_rate:
            table["prediction_rate"] = self.prediction_rate
        if self.sigma.any():
            table["sigma"] = dict(zip(self.names, self.sigma.tolist(), strict=True))
        return table | ({"dead_zone": self.dead_zone} if self.dead_zone else {})


@dataclass(frozen=True)
class FixedTuning(Tuning):
    """The certificate holds every number of this controller, so there is nothing to set."""

    def summary(self) -> dict[str, Any]:
        return {"law": self.law}


def law_label(law: str) -> str:
    """How a summary or a plot names the controller. An observer has no adaptation law."""
    return law if law == OBSERVER else f"law {law}"
