"""What the shape of a frame's rows says about the V to look for."""

from uclf_checker.frames.chart import Chart
from uclf_checker.frames.rows import Rows
from uclf_model.symbols import internal


def never_in_V(rows: Rows) -> set[str]:
    """The matched parameters. A V that is free of them leaves their gains constant."""
    chart = rows.chart
    pairs = zip(chart.p, chart.plant.parameters, strict=True)
    return {p for p, theta in pairs if theta in chart.plant.matched}


def approximated_states(chart: Chart) -> list[bool]:
    """For each state, whether a narrower side would tighten the bound on some remainder."""
    functions = [term.function for row in chart.frame.rows.values() for term in row.terms]
    return [any(f.has(internal(e)) for f in functions) for e in chart.e]
