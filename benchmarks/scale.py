"""Time and memory against size, on a chain of oscillators and on a linear chain."""

from functools import partial
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from benchmarks.chain import chain, linear_chain
from benchmarks.process import certify, on_all_cores
from uclf_model.reading.problem_file import problem_from_table

FIGURE = Path(__file__).parents[1] / "docs" / "figures" / "scale.png"
BY_STATES = [(states, 2) for states in (4, 6, 8, 10, 12)]
BY_PARAMETERS = [(4, parameters) for parameters in range(1, 9)]
QUADRATIC = ("--degree", 2, "--parameter-degree", 0)

Row = dict[str, Any]


def measure() -> dict[str, list[Row]]:
    return {"scale": quadratic(), "scale_defaults": with_defaults(), "scale_linear": linear()}


def linear() -> list[Row]:
    def row(states: int) -> Row:
        search = certify(problem_from_table(linear_chain(states)))
        answer = search.answer.get("scope") or search.answer["verdict"]
        return {"states": states, "answer": answer, "seconds": round(search.seconds, 1)}

    return on_all_cores(row, (6, 20, 60))


def with_defaults() -> list[Row]:
    return on_all_cores(partial(_row, flags=()), [BY_PARAMETERS[-1], BY_STATES[-1]])


def quadratic() -> list[Row]:
    """Every size, for a quadratic V that is free of θ. It also draws the figure."""
    sizes = sorted({*BY_STATES, *BY_PARAMETERS}, key=sum, reverse=True)
    rows = dict(zip(sizes, on_all_cores(_row, sizes), strict=True))
    figure = Figure(figsize=(8, 4.6), layout="constrained")
    axes = figure.subplots(2, 2, sharex="col", sharey="row")
    for column, series, varied in zip(
        axes.T, (BY_STATES, BY_PARAMETERS), ("states", "parameters"), strict=True
    ):
        x = [rows[size][varied] for size in series]
        for axis, key in zip(column, ("seconds", "MB"), strict=True):
            axis.plot(x, [rows[size][key] for size in series], "o-")
            axis.set(xticks=x)
            axis.grid(alpha=0.3)
        column[1].set_xlabel(
            "states, with 2 parameters" if varied == "states" else "parameters, with 4 states"
        )
    axes[0, 0].set(ylabel="time, s", yscale="log")
    axes[1, 0].set(ylabel="peak memory, MB", ylim=(0, None))
    figure.savefig(FIGURE, dpi=110)
    return [rows[size] for size in sorted(rows)]


def _row(size: tuple[int, int], flags: tuple[object, ...] = QUADRATIC) -> Row:
    search = certify(problem_from_table(chain(*size)), *flags)
    volume = search.answer.get("volume")
    return {
        "states": size[0],
        "parameters": size[1],
        "answer": search.answer.get("scope") or search.answer["verdict"],
        "volume": volume and f"{volume:.3g}",
        "seconds": round(search.seconds, 1),
        "MB": round(search.megabytes),
    }
