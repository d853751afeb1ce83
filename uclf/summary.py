"""What is proved, as JSON data and as labelled lines. `verify` needs no more, and no sympy."""

from dataclasses import dataclass, field
from typing import Any

from uclf import observer_wording, wording
from uclf.claims import Box, Claims, LoopClaims, ObserverClaims

Facts = list[tuple[str, str]]

# The first two are part of the guarantee. The last is a version 1 file's guess at a sample period.
UNLISTED = (
    wording.NOT_PROVED,
    observer_wording.NOT_PROVED,
    wording.WARNING,
    "At these gains the estimates swing",
)


@dataclass(frozen=True)
class Summary:
    """`meaning` is the verdict in plain words. `facts` pairs labels with text, as each of the
    `sections` that follow does under its heading.
    """

    headline: str
    title: str
    meaning: str
    facts: Facts
    data: dict[str, Any]
    sections: dict[str, Facts] = field(default_factory=dict)


@dataclass(frozen=True)
class Requirement:
    """A line of `[specification]`. `achieved` is the nearest, if it is not `met`."""

    key: str
    met: bool
    proved: bool
    achieved: str


def proved(c: Claims) -> Summary:
    function = {
        "polynomial": f"a polynomial of degree {c.degree}",
        "formula": "a formula that is not a polynomial",
        "metric": f"the geodesic energy of a metric of degree {c.degree}",
    }[c.kind]
    depends = f", depending on {', '.join(c.depends_on)}" if c.depends_on else ""
    facts = [("V", f"{function}{depends} (method {c.method})")]
    if any(rest != "0" for rest in c.equilibrium.values()):
        rests = ", ".join(map(" = ".join, c.equilibrium.items()))
        facts += [("Path" if c.tracking else "Equilibrium", rests)]
    facts += [*wording.uncertainty(c), ("Certified set", wording.certified_set(c))]
    facts += [(f"Guarantee ({wording.guarantee_kind(c)})", wording.guarantee(c))]
    if c.loop and c.loop.starts and c.loop.start_level is not None:
        given = {"first estimate": c.estimates, "set point": c.setpoints}
        default = " and ".join(name for name, present in given.items() if present)
        default = default and f", for the default {default}"
        facts += [("Proved starts", wording.box(c.loop.starts) + default)]
    facts += wording.gain_facts(c) + wording.ultimate_set(c)
    facts += [("Warning", warning) for warning in wording.warnings(c)]
    facts += [("Note", note) for note in c.notes if not note.startswith(UNLISTED)]
    data = {
        "verdict": "certified",
        "scope": "global" if c.level is None else "regional",
        "name": c.name,
        "guarantee": wording.guarantee_kind(c),
        "method": c.method,
        "degree": c.degree,
        "decay": float(c.decay),
        "level": c.level and float(c.level),
        "region": _floats(c.region),
        "closed_loop": _observer_data(c.observer)
        if c.observer
        else c.loop and _loop_data(c.loop, c.learns),
        "starts": _floats(c.proved_starts),
        "measurements": list(c.sensors),
        "ultimate_box": None if c.observer else _floats(c.ultimate_box),
        "lumps": c.lumps,
        "robust": [p for p in c.parameters if p not in c.observer.loads]
        if c.observer
        else list(c.robust),
        "matched": list(c.matched),
        "unmatched": [name for name in c.estimates if name not in c.matched],
        "notes": list(c.notes),
        "digest": c.digest,
        "outside_proof": list(c.outside_proof),
        "warnings": wording.warnings(c),
    }
    summary = Summary(wording.headline(c), wording.title(c), wording.claim(c), facts, data)
    return with_requirements(summary, proved_requirements(c))


def proved_requirements(c: Claims) -> list[Requirement]:
    """The lines of the specification that are the checker's to decide."""
    found, loop = [], c.loop
    if c.wanted_starts:
        wanted, nearest = wording.box(c.wanted_starts, digits=12), "the loop is not proved"
        if c.other_proof:
            nearest = "the loop's proof is for another controller than [adaptation] makes"
        if loop and loop.start_level is not None:
            covered = wording.box(loop.starts) if loop.starts else "a smaller set"
            nearest = f"the loop's proof covers {covered}"
        if c.observer and c.observer.starts:
            nearest = f"the loop's proof covers {wording.box(c.observer.starts)}"
        text = wanted if c.meets_starts else f"{nearest}, where {wanted} was asked"
        found += [Requirement("starts", c.meets_starts, True, text)]
    if c.constraints:
        text = f"{', '.join(c.constraints)} on the whole certified set"
        text += ", but only under V's own feedback, which does not run" * bool(c.observer)
        found += [Requirement("constraints", not c.observer, True, text)]
    if c.has_cost and loop and loop.cost is not None:
        text = f"at most {wording.up(loop.cost, 4)}, from any of the proved starts"
        text += ", about the rest point and input of the current estimate" if c.estimates else ""
        found += [Requirement("cost", True, True, text)]
    elif c.has_cost and (c.observer or (c.learns and not c.other_proof)):
        text = "the gains are tuned for these weights; no bound on the cost is proved"
        found += [Requirement("cost", True, False, text)]
    elif c.has_cost:
        found += [Requirement("cost", False, True, "no bound on the cost is proved")]
    return found


def with_requirements(summary: Summary, requirements: list[Requirement]) -> Summary:
    def line(r: Requirement) -> tuple[str, str]:
        verdict = ("met, and proved" if r.proved else "met") if r.met else "NOT MET"
        return r.key, f"{verdict}: {r.achieved}"

    summary.data["specification"] = {
        r.key: {"met": r.met, "proved": r.met and r.proved, "achieved": r.achieved}
        for r in requirements
    }
    if requirements:
        summary.sections["The specification"] = list(map(line, requirements))
    return summary


def _loop_data(loop: LoopClaims, learns: bool) -> dict[str, Any]:
    return {
        "law": "least-squares" if learns else "constant",
        "gains": loop.floors,
        "dynamic_laws": [] if loop.eta is None else ["tight", "piecewise", "log"],
        "nominal_gains": loop.nominal,
        "eta": loop.eta,
        "start_level": loop.start_level and float(loop.start_level),
        "cost": None if loop.cost is None else float(loop.cost),
        "estimate": loop.estimate or None,
        "top": loop.top and float(loop.top),
    }


def _observer_data(observer: ObserverClaims) -> dict[str, Any] | None:
    if observer.starts is None:
        return None
    return {
        "law": "observer",
        "integrated": list(observer.integrated),
        "loads": list(observer.loads),
        "steps": {name: float(step) for name, step in observer.steps.items()},
        "region": _floats(observer.region),
        "decay": float(observer.decay),
        "pieces": observer.pieces,
    }


def _floats(box: Box | None) -> dict[str, list[float]] | None:
    return None if box is None else {name: list(map(float, side)) for name, side in box.items()}
