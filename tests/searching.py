"""Problems and certificates for the tests of the model and the searches."""

import tomllib
from functools import cache
from pathlib import Path

from uclf_model.reading.problem_file import problem_from_table, read_problem
from uclf_synth.search import search
from uclf_synth.settings import Settings

ROOT = Path(__file__).parents[1]
# Degrees end these searches, so that no result depends on the speed of the machine.
PATIENT = 3600


def named(name):
    folders = (ROOT / "problems", ROOT / "tests" / "inputs", *(ROOT / "tests" / "plants").iterdir())
    return read_problem(next(p for f in folders if (p := f / f"{name}.toml").exists()))


def written(dynamics, inputs=("u",), **tables):
    """A problem from its equations, such as written({"x": "u"}, region="x = [-1, 1]")."""
    parsed = {
        key: tomllib.loads(text.replace(";", "\n"), parse_float=str) for key, text in tables.items()
    }
    return problem_from_table({"inputs": list(inputs), "dynamics": dynamics, **parsed})


def for_volume(**settings):
    return Settings(**{"time_limit": PATIENT, "objective": "volume", "workers": 1, **settings})


def searched(problem, **settings):
    return search(problem, for_volume(**settings))


@cache
def certified(name, **settings):
    result = searched(named(name), **settings)
    assert result.verdict == "certified", result
    return result
