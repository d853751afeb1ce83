"""The certified volume when a bundled plant's region, or its input limits, are widened."""

from itertools import product
from pathlib import Path
from typing import Any

from benchmarks.process import certify, on_all_cores
from uclf_model.problem import Problem
from uclf_model.reading.problem_file import problem_from_table, read_problem

PROBLEMS = Path(__file__).parents[1] / "problems"
PLANTS = ("cart_pole", "f8_crusader", "maglev", "planar_quadrotor", "pendulum", "tan_packard")
PLANTS += ("moore_greitzer_limited", "reversed_van_der_pol")
CHANGES = (("region", 1), *product(("region", "input_limits"), (3, 10)))


def widened(problem: Problem, key: str, factor: int) -> Problem:
    """The problem with each interval of one table `factor` times as wide, about its middle."""

    def side(low: object, high: object) -> list[str]:
        middle, half = f"(({low}) + ({high}))/2", f"{factor}*(({high}) - ({low}))/2"
        return [f"{middle} - {half}", f"{middle} + {half}"]

    table = problem.statement.table
    return problem_from_table({**table, key: {x: side(*ends) for x, ends in table[key].items()}})


def measure(plants: tuple[str, ...] = PLANTS) -> list[dict[str, Any]]:
    """Each cell is a multiple of the plant's own volume."""
    jobs = list(product(plants, CHANGES))
    volumes = dict(zip(jobs, on_all_cores(_volume, jobs), strict=True))
    rows = []
    for name in plants:
        own = volumes[name, CHANGES[0]]
        row = {"plant": name, "volume": f"{own:.4g}"}
        for key, factor in CHANGES[1:]:
            volume = volumes[name, (key, factor)]
            cell = volume if isinstance(volume, str) else f"{volume / own:.3g}"
            row[f"{key.replace('_', ' ')} × {factor}"] = cell
        rows.append(row)
    return rows


def _volume(job: tuple[str, tuple[str, int]]) -> Any:
    name, (key, factor) = job
    problem = read_problem(PROBLEMS / f"{name}.toml")
    if not problem.statement.table.get(key):
        return ""
    answer = certify(widened(problem, key, factor)).answer
    return answer.get("volume") or answer.get("verdict") or "refused"
