"""A result as JSON data and as labelled lines, for the command line, the report and notebooks."""

from dataclasses import dataclass
from typing import Any

from uclf import wording
from uclf_model.certificate import Certificate
from uclf_model.geometry import SetSize, measure
from uclf_model.reading.printing import unparse
from uclf_model.refutation import Refutation
from uclf_synth.advice.inconclusive import Inconclusive


@dataclass(frozen=True)
class Summary:
    """`meaning` is the verdict in plain words. `facts` pairs labels with text."""

    headline: str
    title: str
    meaning: str
    facts: list[tuple[str, str]]
    data: dict[str, Any]


def summarise(result: Certificate | Refutation | Inconclusive, sizes: bool = True) -> Summary:
    """Measuring the `sizes` of the sets takes some sampling, which `verify` goes without."""
    title = wording.title(result.problem)
    data: dict[str, Any] = {"verdict": result.verdict, "scope": None, "name": result.problem.name}
    if isinstance(result, Certificate):
        facts, more = _certified(result, sizes)
        return Summary(wording.headline(result), title, wording.claim(result), facts, data | more)
    facts = [("Try", advice) for advice in result.advice]
    data["advice"] = list(result.advice)
    if isinstance(result, Refutation):
        data |= {"witness": result.witness, "statement": result.statement}
        return Summary("Refuted", title, result.statement, facts, data)
    point = result.counterexample and dict(result.counterexample)
    if point:
        facts.insert(0, ("V fails at", _point(point)))
    data |= {"reason": result.reason, "counterexample": point}
    return Summary("Inconclusive", title, result.reason, facts, data)


def _certified(c: Certificate, sizes: bool) -> tuple[list[tuple[str, str]], dict[str, Any]]:
    plant, names = c.problem.plant, [x.name for x in c.problem.plant.states]
    function = "a polynomial" if c.metric is None else "the geodesic energy of a metric"
    depends = f", depending on {', '.join(used)}" if (used := _depends_on(c)) else ""
    facts = [("V", f"{function} of degree {c.degree}{depends} (method {c.method})")]
    if any(rest != 0 for rest in c.equilibrium):
        rests = (f"{float(e):.6g}" if e.is_number else unparse(e) for e in c.equilibrium)
        facts += [("Equilibrium", ", ".join(map("{} = {}".format, names, rests)))]
    facts += [("Parameters", wording.parameter_set(c.problem))] if plant.parameters else []
    facts += [("Certified set", wording.certified_set(c))]
    size = measure(c) if sizes else None
    facts += _size_facts(size, used, "Volume", "Safe box")
    facts += [(f"Guarantee ({wording.guarantee_kind(c)})", wording.guarantee(c))]
    loop = None
    if c.loop is not None:
        level = c.loop.start_level
        starts = measure(c, level) if sizes and level is not None else None
        facts += _size_facts(starts, used, "Volume of starts", "Starts")
        gains = {p.name: float(g) for p, g in zip(plant.parameters, c.loop.gains, strict=True)}
        loop = {"law": "constant", "gains": gains, "start_level": level and float(level)}
        loop |= _size_data(starts) if sizes else {}
    facts += [("Note", note) for note in c.notes]
    region = c.region and {x: list(map(float, s)) for x, s in zip(names, c.region, strict=True)}
    return facts, {
        "scope": c.scope,
        "guarantee": wording.guarantee_kind(c),
        "method": c.method,
        "degree": c.degree,
        "decay": float(c.decay),
        "level": c.level and float(c.level),
        "region": region,
        **(_size_data(size) if sizes else {}),
        "closed_loop": loop,
        "matched": [p.name for p in c.matched],
        "unmatched": [p.name for p in c.unmatched],
        "notes": list(c.notes),
        "digest": c.digest,
    }


def _depends_on(c: Certificate) -> list[str]:
    used = (c.V if c.metric is None else c.metric.W).free_symbols
    return [p.name for p in c.problem.plant.parameters if p in used]


def _size_facts(
    size: SetSize | None, used: list[str], volume: str, box: str
) -> list[tuple[str, str]]:
    if size is None:
        return []
    worst = f" at the worst θ: {_point({p: size.worst[p] for p in used})}" if used else ""
    safe = wording.box(size.box) if size.box else "none that suits every θ"
    return [(volume, f"about {size.volume:.4g}{worst}"), (f"{box} (sampled)", safe)]


def _size_data(size: SetSize | None) -> dict[str, Any]:
    if size is None:
        return dict.fromkeys(("volume", "worst_parameters", "safe_box"))
    box = {name: list(side) for name, side in size.box.items()} if size.box else None
    return {"volume": size.volume, "worst_parameters": dict(size.worst), "safe_box": box}


def _point(values: Any) -> str:
    return ", ".join(f"{name} = {value:.6g}" for name, value in values.items())
