"""Which guarantee a controller carries. Runs, sweeps and exports all take it from here."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import sympy as sp

from uclf_control.adaptive.tuning import LEAST_SQUARES, OBSERVER, PROVED_LAWS, Tuning
from uclf_control.uclfs.base import Uclf
from uclf_model.certificate import Certificate, LoopGuarantee
from uclf_model.parameter_set import Array

Kind = Literal["closed-loop", "plant", "uncertified"]

MEANINGS: dict[Kind, str] = {
    "closed-loop": "the adaptive loop itself is certified, for these settings and starts",
    "plant": "the plant is certified; the adaptive loop is only monitored",
    "uncertified": "V is your own, and nothing about it is proved; the loop is only monitored",
}
OBSERVED: dict[Kind, str] = {
    "closed-loop": "the loop with its observer is certified, from the proved starts",
    "plant": "the plant is certified; the loop with its observer is only monitored",
}
ABOVE_START_LEVEL = "the start is not among the proved starts"
OTHER_ESTIMATE = "the first estimate is not the one that the proof is for"
# The share of its interval by which a first estimate may differ, as it does in single precision.
SAME_ESTIMATE = 1e-4


class Guarantee:
    """What the certificate proves for these settings.

    `outside_proof` says how they depart from the loop's proof, if there is one. The gains at
    the places in `absorbed` may rest on their floors, since Q pays for their transients there.
    """

    def __init__(self, uclf: Uclf, tuning: Tuning) -> None:
        certificate, loop = uclf.certificate, uclf.loop
        self.kind: Kind = "plant" if certificate else "uncertified"
        self.outside_proof: tuple[str, ...] = ()
        self.absorbed: tuple[int, ...] = ()
        if uclf.observer and uclf.observer.loop:
            self.kind = "closed-loop"
        if certificate is None or loop is None or not uclf.plant.inputs:
            return
        if uclf.learns:
            reasons = [f"it is for the law {LEAST_SQUARES}"] * (tuning.law != LEAST_SQUARES)
        elif not (reasons := _other_structure(uclf, loop, tuning)):
            floors = tuning.gain.copy()
            if tuning.law != "constant":
                floors[list(tuning.unmatched)] *= tuning.floor[list(tuning.unmatched)]
            proved = np.array(loop.gains, dtype=float) * (1 + 1e-12)
            self.absorbed = tuple(map(int, np.flatnonzero(floors <= proved)))
            if not _covers(certificate, loop, tuning, floors):
                reasons.append("the proof does not cover these gains, floors and η")
        self.outside_proof = tuple(reasons)
        self.kind = "plant" if reasons else "closed-loop"


def estimate_margin(proved: Array, widths: Array, pinned: Sequence[int], estimate: Any) -> Any:
    """Negative if a `pinned` entry of the estimate, in numbers or symbols, is not the `proved`."""
    return SAME_ESTIMATE - sum(abs(estimate[i] - float(proved[i])) / widths[i] for i in pinned)


def in_words(kind: Kind, outside_proof: Sequence[str], has_input: bool, law: str) -> str:
    if kind == "plant" and not has_input:
        return "the plant is certified, and with no input there is no loop to prove."
    text = f"{(OBSERVED if law == OBSERVER else MEANINGS)[kind]}."
    return (
        f"{text} The loop's proof does not apply: {'; '.join(outside_proof)}."
        if outside_proof
        else text
    )


def _other_structure(uclf: Uclf, loop: LoopGuarantee, tuning: Tuning) -> list[str]:
    moving = loop.eta is not None
    laws = (*PROVED_LAWS, "constant") if moving else ("constant",)
    zone = float(uclf.ultimate.level) if uclf.ultimate else 0.0
    why = tuning.predicts and uclf.composite_obstacle
    found = {
        f"it is not for the law {tuning.law}": tuning.names and tuning.law not in laws,
        f"it is not for the feedback {tuning.feedback}": tuning.feedback != "certified",
        f"it is not for composite adaptation, since {why}": why,
        "it is not for a matched law of your own": tuning.matched_law,
        "it is not for σ-modification": tuning.sigma.any(),
        "it is for a diagonal gain matrix": (tuning.Gamma != np.diag(tuning.gain)).any(),
        "it is for another dead zone": not np.isclose(tuning.dead_zone, zone, rtol=1e-12, atol=0),
        "it is about the equilibrium, not a reference": uclf.free_reference,
    }
    return [reason for reason, present in found.items() if present]


def _covers(certificate: Certificate, loop: LoopGuarantee, tuning: Tuning, floors: Array) -> bool:
    nominal = _exact(tuning.gain, loop.gains, loop.nominal or loop.gains)
    return certificate.covers(
        nominal, _exact(floors, nominal, loop.gains), _exact(tuning.eta, loop.eta or ())
    )


def _exact(numbers: Array, *known: Sequence[sp.Rational]) -> list[sp.Rational]:
    """Each number as a rational: one of the `known`, if it is that but for rounding."""
    return [
        next((c for c in near if abs(number - float(c)) <= 1e-12 * number), sp.Rational(number))
        for number, *near in zip(numbers.tolist(), *filter(None, known), strict=True)
    ]
