"""What a certificate proves, in the plain words that every output shares."""

from collections.abc import Iterable, Mapping
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import Any, Literal

import sympy as sp

from uclf_model.certificate import Certificate
from uclf_model.problem import Problem
from uclf_model.reading.printing import unparse
from uclf_model.reading.spelling import printable


def title(problem: Problem) -> str:
    return printable(problem.name).strip() or "Unnamed plant"


def headline(certificate: Certificate) -> str:
    return "Certified globally" if certificate.level is None else "Certified on a region"


def guarantee_kind(certificate: Certificate) -> Literal["plant", "closed-loop"]:
    return "plant" if certificate.loop is None else "closed-loop"


def claim(certificate: Certificate) -> str:
    problem = certificate.problem
    where = "At every state" if certificate.level is None else "On the certified set"
    every = ", for every θ in Θ" if problem.plant.parameters else ""
    rate = f" (dV/dt ≤ −{down(2 * certificate.decay, 3)}·V)" if certificate.decay else ""
    positive = f"{where}{every}, V is positive away from the equilibrium"
    if not problem.plant.inputs:
        return f"{positive} and falls{rate}, so the state converges."
    control = "the controller for that θ" if every else "the controller"
    limits = " with the input inside its limits" if problem.limits else ""
    return f"{positive}, and {control} makes it fall{rate}{limits}."


def certified_set(certificate: Certificate) -> str:
    if certificate.level is None or certificate.region is None:
        return "every state"
    sides = dict(zip(certificate.problem.plant.states, certificate.region, strict=True))
    return f"V ≤ {down(certificate.level)}, within {box(sides)}"


def parameter_set(problem: Problem) -> str:
    Theta = problem.plant.Theta
    sides = dict(zip(Theta.symbols, Theta.bounds, strict=True))
    cuts = [f"{unparse(g, problem.scope)} ≥ 0" for g in Theta.inequalities]
    return ", ".join([box(sides, digits=12), *cuts]) if sides else "no unknown parameters"


def guarantee(certificate: Certificate) -> str:
    """Which of the two guarantees the certificate carries, and what that means."""
    loop, plant = certificate.loop, certificate.problem.plant
    if loop is None and not (plant.parameters and plant.inputs):
        return "The plant is certified. No controller adapts, so there is no more to prove."
    if loop is None:
        route = "--closed-loop" + (" and a polynomial V" if certificate.metric else "")
        return (
            "The plant is certified, but not the adaptive loop. The loop converges provided that "
            "no gain reaches its floor and the state stays in the certified set; every run is "
            f"watched for that. Certifying with {route} proves the loop itself."
        )
    gains = ", ".join(
        f"{float(g):.6g} for {p}" for p, g in zip(plant.parameters, loop.gains, strict=True)
    )
    law = f" with constant gains ({gains})" if gains else ""
    starts = "every start"
    if loop.start_level is not None:
        inside = "" if certificate.region is None else " in the region"
        starts += f"{inside} with V ≤ {down(loop.start_level)} at the first estimate"
    stays = "" if certificate.level is None else "stays in the certified set and "
    limits = ", and the input stays within its limits" if certificate.problem.limits else ""
    return (
        f"The adaptive loop itself is certified{law}. For every true θ and first estimate in Θ, "
        f"from {starts}, the state {stays}converges{limits}."
    )


def provenance(certificate: Certificate) -> dict[str, str]:
    """What an exported file says of itself."""
    problem = certificate.problem
    source = {"Source": printable(problem.source)} if problem.source else {}
    return {
        "Problem": title(problem),
        **source,
        "Certificate": f"SHA-256 {certificate.digest}",
        "Proved": claim(certificate),
        "Valid for": certified_set(certificate),
        "Parameters": parameter_set(problem),
        f"Guarantee ({guarantee_kind(certificate)})": guarantee(certificate),
    }


def box(sides: Mapping[Any, Iterable[Any]], digits: int = 4) -> str:
    """Each side rounded inward, so that the box shown lies within the box proved."""
    parts = []
    for name, (low, high) in sides.items():
        # A narrow side far from zero needs more digits to keep its width.
        extra = len(str(int(max(abs(low), abs(high)) / (high - low)))) - 1 if high > low else 0
        ends = _rounded(low, digits + extra, ROUND_CEILING), down(high, digits + extra)
        parts.append(f"{name} in [{ends[0]}, {ends[1]}]")
    return ", ".join(parts)


def down(number: Any, digits: int = 6) -> str:
    return _rounded(number, digits, ROUND_FLOOR)


def _rounded(number: Any, digits: int, direction: str) -> str:
    value = Context(prec=digits, rounding=direction).create_decimal(str(sp.N(number, 15)))
    return f"{float(value):.{digits}g}"
