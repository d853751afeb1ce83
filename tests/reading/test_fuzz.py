"""Seeded damage to every kind of input gives a result or a clean error, and nothing else."""

import contextlib
import random
from pathlib import Path

import pytest

from uclf_checker.algebra.syntax import FUNCTIONS
from uclf_checker.errors import InputError
from uclf_model.reading.expressions import parse
from uclf_model.reading.printing import unparse
from uclf_model.reading.problem_file import read_problem
from uclf_model.symbols import declared

ROOT = Path(__file__).parents[2]
SCOPE = {name: declared(name) for name in ("x", "y")}
ATOMS = ["x", "y", "0", "1", "2", "-3", "64", "0.5", "1e99", "1e-99", "pi", "(1/3)"]
NOISE = [*"+-*/^()[]{},.=\"'#@\\\n\0 _e²−·θ٣½", "**", "inf", "true", "1979-05-27", "9" * 40, *ATOMS]
SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 6))]


def expression(rng, depth):
    if depth == 0 or rng.random() < 0.15:
        return rng.choice(ATOMS)
    if rng.random() < 0.4:
        name = rng.choice(list(FUNCTIONS))
        return f"{name}({', '.join(expression(rng, depth - 1) for _ in range(FUNCTIONS[name][0]))})"
    return f"({expression(rng, depth - 1)}{rng.choice('+-*/^')}{expression(rng, depth - 1)})"


def damaged(rng, text):
    for _ in range(rng.randint(1, 3)):
        start = rng.randrange(len(text) + 1)
        text = text[:start] + rng.choice(["", *NOISE]) + text[start + rng.choice([0, 1, 1, 5]) :]
    return text


@pytest.mark.parametrize("seed", SEEDS)
def test_expressions(seed):
    rng, read = random.Random(seed), 0
    for turn in range(500):
        text = expression(rng, 4)
        with contextlib.suppress(InputError):
            unparse(parse(damaged(rng, text) if turn % 2 else text, SCOPE))
            read += 1
    assert 50 < read < 450


@pytest.mark.parametrize("seed", SEEDS)
def test_problem_files(seed, tmp_path):
    rng, refused = random.Random(seed), 0
    texts = [path.read_text() for path in sorted(ROOT.glob("problems/*.toml"))]
    texts += [path.read_text() for path in sorted(ROOT.glob("tests/plants/*/*.toml"))]
    for _ in range(300):
        (tmp_path / "p.toml").write_text(damaged(rng, rng.choice(texts)), encoding="utf-8")
        try:
            read_problem(tmp_path / "p.toml")
        except InputError as error:
            assert "p.toml" in str(error)
            refused += 1
    assert 100 < refused < 300
