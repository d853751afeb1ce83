"""What a certificate proves, in the plain words that every output shares."""

from collections.abc import Iterable, Mapping, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import TYPE_CHECKING, Any, Literal

from uclf import observer_wording
from uclf.claims import Claims, LoopClaims
from uclf_model.reading.spelling import printable

if TYPE_CHECKING:
    from uclf_model.certificate import Certificate
    from uclf_model.problem import Problem

WARNING = "WARNING: "
NOT_PROVED = "The adaptive loop is not proved:"
BACKUP = (
    "The formula that goes with V is a backup. The controller that runs is the LQR of a "
    "least-squares estimate, and hands over to that formula only as far as V needs in order to "
    "fall. The code formats hold the whole of it."
)
UNUSED = (
    "The formula that goes with V is not what runs. The controller is the LQR of a least-squares "
    "estimate, of which nothing is proved. The code formats hold the whole of it."
)


def title(problem: "Problem | Claims") -> str:
    return printable(problem.name).strip() or "Unnamed plant"


def headline(c: Claims) -> str:
    if c.observer:
        return (
            "Certified with its observer"
            if c.observer.starts
            else "Certified, but not with its observer"
        )
    scope = "Certified globally" if c.level is None else "Certified on a region"
    return f"{scope}, {observer_wording.EVERY_STATE}" if c.lacks_observer else scope


def guarantee_kind(c: "Certificate | Claims") -> Literal["plant", "closed-loop"]:
    if isinstance(c, Claims):
        observed = c.observer and c.observer.starts
        return "closed-loop" if c.loop or observed else "plant"
    return "closed-loop" if c.loop or (c.design.observer and c.design.observer.loop) else "plant"


def claim(c: Claims) -> str:
    """What is proved of the plant, if its parameters were known."""
    where = "At every state" if c.level is None else "On the certified set"
    every = f", for {_every(c, 'θ in Θ')}" if _every(c, "θ") else ""
    rate = f" (dV/dt ≤ −{down(2 * c.decay, 3)}·V)" if c.decay else ""
    rate += " outside the ultimate set" if c.ultimate_box else ""
    positive = f"{where}{every}, V is positive away from the {_target(c)}"
    if not c.inputs:
        return f"{positive} and falls{rate}, so the state {_fate(c)}."
    control = "V's own feedback" if c.learns else "the controller"
    control += " for that θ" if c.estimates else ""
    control = "a feedback that knew θ and every state" if c.observer else control
    limits = " with the input inside its limits" if c.limited else ""
    makes = "would make" if c.observer else "makes"
    return f"{positive}, and {control} {makes} it fall{rate}{limits}."


def guarantee(c: Claims) -> str:
    """Which of the two guarantees the certificate carries, and what that means."""
    if c.observer:
        return observer_wording.guarantee(c, c.observer, box)
    if c.other_proof:
        return (
            "The plant is certified, but not the adaptive loop that runs, which is only monitored. "
            f"The certificate's proof of the loop is for {c.other_proof}."
        )
    if c.loop is None and c.learns and c.inputs and not c.estimates:
        return (
            "The plant is certified, but not the default controller, whose feedback is not V's "
            "own. So no start is guaranteed, and each run is only monitored."
        )
    if c.loop is None and not (c.estimates and c.inputs):
        return "The plant is certified. No controller adapts, so there is no more to prove."
    if c.loop is None:
        why = (note.removeprefix(NOT_PROVED) for note in c.notes if note.startswith(NOT_PROVED))
        reason = next(why, " the certificate holds no proof of it")
        tradable = c.can_trade_for_loop and c.kind != "metric" and not c.learns
        return (
            f"The plant is certified, but not the adaptive loop, because{reason.rstrip('.')}. "
            "So no start is guaranteed while θ is unknown, and each run is only monitored."
            + " --closed-loop tries harder, at a cost in volume."
            * tradable
        )
    starts = "every start"
    if c.loop.start_level is not None:
        inside = "" if c.region is None else " in the region"
        at = " at the first estimate" if c.estimates else ""
        starts += f"{inside} with V ≤ {down(c.loop.start_level)}{at}"
    every = _every(c, "true θ and first estimate in Θ" if c.estimates else "θ in Θ")
    if c.learns and c.estimates:
        every = _every(c, "true θ in Θ") + f", with {first_estimate(c.loop)}"
    stays = "" if c.level is None else "stays in the certified set and "
    if c.loop.top is not None:
        stays = f"stays in the region, keeps that same V ≤ {up(c.loop.top, 4)} and "
    limits = ", and the input stays within its limits" if c.limited else ""
    commands = " Under changing commands the governor keeps the state in that set."
    if c.needs_default_setpoints:
        starts += " and the middle set points"
        commands += " It moves a set point only as far as has been learnt, so it may stop short."
    moving = f" The {_target(c)} is that of the current estimate." if c.moving_rest else ""
    cases = f"For {every}, from" if every else "From"
    return (
        f"The {'adaptive' if c.estimates else 'closed'} loop itself is certified{_laws(c, c.loop)}."
        f" {cases} {starts}, the state {stays}{_fate(c)}{limits}.{moving}"
        f"{commands if c.setpoints and stays else ''}"
    )


def first_estimate(loop: LoopClaims) -> str:
    return f"the default first estimate ({point(loop.estimate)})"


def warnings(c: Claims) -> list[str]:
    """The warnings that take no measurement."""
    noted = [note.removeprefix(WARNING) for note in c.notes if note.startswith(WARNING)]
    if c.lacks_observer:
        noted.insert(0, observer_wording.NO_OBSERVER.format(", ".join(c.sensors)))
    if not c.outside_proof:
        return noted
    return [
        *noted,
        "With these settings the loop is not certified. The certificate has a proof of it, but "
        f"{'; '.join(c.outside_proof)}. To run the proved controller, leave the settings out of "
        "[adaptation] and the flags.",
    ]


def certified_set(c: Claims) -> str:
    if c.level is None or c.region is None:
        return "every state"
    offsets = " about the path" if c.tracking else ""
    offsets += ", for V's own feedback" if c.observer else ""
    return f"V ≤ {down(c.level)}, within {box(c.region)}{offsets}"


def parameter_set(sides: Mapping[Any, Iterable[Any]], cuts: Iterable[str]) -> str:
    whole = [box(sides, digits=12), *(f"{g} ≥ 0" for g in cuts)]
    return ", ".join(whole) if sides else "no unknown parameters"


def uncertainty(c: Claims) -> list[tuple[str, str]]:
    """What is unknown or changes, and how the controller deals with each kind."""
    lumps = ", ".join(name if name == h else f"{name} = {h}" for name, h in c.lumps.items())
    robust = f"{', '.join(c.robust)}: the proof covers any effect that no estimate holds"
    lines = {
        "Parameters": c.parameters and parameter_set(c.parameters, c.cuts),
        "Estimated as": lumps,
        "Bounded": c.robust and robust,
        **(observer_wording.uncertainty(c, c.observer) if c.observer else {}),
        "Disturbances": c.disturbances and f"any signal with {box(c.disturbances, digits=12)}",
        "Dry friction": c.friction and "at its switching point, any value between its two sides",
        "Set points": box(c.setpoints, digits=12),
    }
    return [(label, text) for label, text in lines.items() if isinstance(text, str) and text]


def ultimate_set(c: Claims) -> list[tuple[str, str]]:
    if c.ultimate_box is None or c.observer:
        return []
    rest = " The estimates stop there." if c.estimates else ""
    sides = f"{box(c.ultimate_box, digits=3, outward=True)} about the {_target(c)}"
    return [("Ultimate set", f"V ≤ {up(c.ultimate_level, 3)}, within {sides}.{rest}")]


def gains(loop: LoopClaims) -> str:
    def one(name: str) -> str:
        nominal, floor = loop.nominal[name], loop.floors[name]
        return f"{nominal:.4g} for {name}" + (f" (floor {floor:.4g})" if floor < nominal else "")

    return ", ".join(map(one, loop.floors))


def gain_facts(c: Claims) -> list[tuple[str, str]]:
    if c.observer:
        given = ", at the default set points" if c.setpoints else ""
        starts = [("Proved starts", box(c.observer.starts) + given)] if c.observer.starts else []
        return [*starts, ("Controller", observer_wording.described(c, c.observer))]
    if c.controller:
        proved = f"; the proof's own gains are {gains(c.loop)}" if c.loop and c.loop.eta else ""
        return [("Controller", c.controller + proved)]
    return [("Gains", gains(c.loop))] if c.loop and c.loop.eta else []


def provenance(c: Claims, cautions: Sequence[str]) -> dict[str, str]:
    """What an exported file says of itself, with every warning first."""
    own = BACKUP if c.loop else UNUSED
    return {
        **({"WARNING": " ".join(cautions)} if cautions else {}),
        "Problem": title(c),
        **({"Source": printable(c.source)} if c.source else {}),
        "Certificate": f"SHA-256 {c.digest}",
        "Proved": claim(c),
        "Valid for": certified_set(c),
        "Parameters": parameter_set(c.parameters, c.cuts),
        **dict(uncertainty(c)),
        f"Guarantee ({guarantee_kind(c)})": guarantee(c),
        **dict(gain_facts(c) + ultimate_set(c)),
        **({"V's own feedback": own} if c.learns and not c.controller else {}),
        **({"V's own feedback": observer_wording.OWN_FEEDBACK} if c.observer else {}),
    }


def box(sides: Mapping[Any, Iterable[Any]], digits: int = 4, outward: bool = False) -> str:
    """Each side rounded inward, so that the box shown lies within the box proved, or outward."""
    parts = []
    lower, upper = (down, up) if outward else (up, down)
    for name, (low, high) in sides.items():
        # A narrow side far from zero needs more digits to keep its width.
        extra = len(str(int(max(abs(low), abs(high)) / (high - low)))) - 1 if high > low else 0
        parts.append(f"{name} in [{lower(low, digits + extra)}, {upper(high, digits + extra)}]")
    return ", ".join(parts)


def point(values: Mapping[str, float], digits: int = 6) -> str:
    return ", ".join(f"{name} = {value:.{digits}g}" for name, value in values.items())


def down(number: Any, digits: int = 6) -> str:
    return _rounded(number, digits, ROUND_FLOOR)


def up(number: Any, digits: int = 6) -> str:
    return _rounded(number, digits, ROUND_CEILING)


def _rounded(number: Any, digits: int, direction: str) -> str:
    value = Context(prec=digits, rounding=direction).create_decimal(f"{float(number):.15g}")
    return f"{float(value):.{digits}g}"


def _every(c: Claims, parameters: str) -> str:
    kinds = {parameters: c.parameters, "disturbance": c.disturbances, "set point": c.setpoints}
    present = [f"every {kind}" for kind, values in kinds.items() if values]
    return " and ".join(filter(None, [", ".join(present[:-1]), *present[-1:]]))


def _target(c: Claims) -> str:
    return "path" if c.tracking else "equilibrium"


def _fate(c: Claims) -> str:
    if c.ultimate_box:
        return "ends in the ultimate set"
    return "converges to the path" if c.tracking else "converges"


def _laws(c: Claims, loop: LoopClaims) -> str:
    if not c.estimates:
        return ""
    if c.learns:
        return " under the default law, least squares, in continuous time"
    if loop.eta is None:
        return f" with constant gains ({gains(loop)})"
    if set(c.matched) == set(c.estimates) or loop.nominal == loop.floors:
        return ", with the constant gains below, which the default law keeps"
    return " under the default law, tight, with the gains below, and under piecewise and log"
