"""Seeded properties of the search as a whole."""

import itertools
import re

import numpy as np
import pytest

from searching import PATIENT, named, searched, written
from true_plant import assert_claims_hold
from uclf_checker.errors import InputError
from uclf_model.reading.problem_file import problem_from_table
from uclf_synth.search import search
from uclf_synth.settings import Settings
from uclf_synth.sos.solver import OutOfTime, Solver


def disguised(problem, rng):
    """The same plant with its states renamed, reordered and in other units."""
    table = problem.table
    old = list(table["dynamics"])
    new = {x: f"{rng.choice(list('abcxyz'))}_{k}" for k, x in enumerate(old)}
    unit = {x: f"1e{rng.integers(-4, 5)}" for x in old}

    def rewritten(text):
        return re.sub(
            r"\w+", lambda m: f"({unit[m[0]]}*{new[m[0]]})" if m[0] in new else m[0], text
        )

    dynamics = {
        new[x]: f"({rewritten(table['dynamics'][x])})/{unit[x]}" for x in rng.permutation(old)
    }
    changed = {key: table[key] for key in ("inputs", "parameters", "input_limits") if key in table}
    if "region" in table:
        sides = table["region"].items()
        changed["region"] = {new[x]: [f"({end})/{unit[x]}" for end in side] for x, side in sides}
    return problem_from_table({**changed, "dynamics": dynamics})


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("name", "answer"),
    [
        ("lopez_slotine", "global"),
        ("andrieu_prieur", "global"),
        ("lorenz", "global"),
        ("slow_decay", "global"),
        ("odd_degree", "regional"),
        ("reversed_van_der_pol", "regional"),
        ("interior_gap", "refuted"),
        ("brockett", "refuted"),
    ],
)
def test_names_order_and_units_do_not_change_the_verdict(name, answer, seed):
    problem = disguised(named(name), np.random.default_rng(seed))
    result = searched(problem, degree=2 if answer == "regional" else None)
    assert getattr(result, "scope", result.verdict) == answer


def random_terms(rng, names, count):
    products = ("*".join(rng.choice(names, rng.integers(1, 3))) for _ in range(count))
    return " + ".join(
        f"({rng.uniform(-2, 2):.2f})*{rng.choice(['1', 'a', 'b'])}*{p}" for p in products
    )


@pytest.mark.parametrize("seed", range(8))
def test_random_strict_feedback_plants_certify(seed):
    rng = np.random.default_rng(seed)
    names = [*(f"x{k}" for k in range(rng.integers(2, 4))), "u"]
    dynamics = {
        x: f"({rng.choice([-3, -0.5, 1, 2])})*{following} + {random_terms(rng, names[: k + 1], 2)}"
        for k, (x, following) in enumerate(itertools.pairwise(names))
    }
    certificate = searched(written(dynamics, parameters="a = [-1, 2]; b = [0, 1]"))
    assert certificate.scope == "global"
    assert_claims_hold(certificate)


@pytest.mark.parametrize("seed", range(8))
def test_a_planted_unstable_mode_out_of_reach_never_certifies(seed):
    rng = np.random.default_rng(seed)
    # The mode is x + k·y, so that no single equation gives it away.
    k, growth = rng.integers(1, 4), f"{rng.uniform(0.01, 2):.3f}"
    y = f"z + {random_terms(rng, ['x', 'y'], 3)}"
    dynamics = {"x": f"{growth}*(x + {k}*y) + y*z - {k}*({y})", "y": y, "z": "u"}
    assert searched(written(dynamics, parameters="a = [-1, 2]; b = [0, 1]")).verdict == "refuted"


@pytest.mark.parametrize("fault", ["noise", "nonsense", "optimism", "silence"])
@pytest.mark.parametrize(
    "name", ["odd_degree", pytest.param("andrieu_prieur", marks=pytest.mark.slow)]
)
def test_a_faulty_solver_never_yields_a_false_certificate(name, fault, monkeypatch):
    rng, honest, calls = np.random.default_rng(0), Solver.minimise, itertools.count()

    def faulty(solver, program):
        if next(calls) > 25:
            raise OutOfTime
        x, c, cones = honest(solver, program), program.c, program.cones
        if fault == "nonsense" or x is None:
            return rng.normal(size=len(c))
        if fault == "optimism":
            # The variable after the free ones is the margin's shortfall.
            x[cones.free] = 0
        return None if fault == "silence" else x + (fault == "noise") * rng.normal(0, 1e-3, len(c))

    monkeypatch.setattr(Solver, "minimise", faulty)
    result = searched(named(name), degree=2 if name == "odd_degree" else 4)
    assert result.verdict in ("certified", "inconclusive")
    if result.verdict == "certified":
        assert name != "odd_degree" or result.scope == "regional"
        assert_claims_hold(result)


@pytest.mark.parametrize("stop", [KeyboardInterrupt, OutOfTime, np.linalg.LinAlgError])
def test_a_search_that_is_cut_short_keeps_its_best_certificate(stop):
    def interrupt(message):
        if "degree 4" in message:
            raise stop

    certificate = search(named("reversed_van_der_pol"), Settings(time_limit=PATIENT), interrupt)
    assert certificate.degree == 2
    assert_claims_hold(certificate)


def test_no_time_at_all_is_inconclusive():
    result = searched(named("reversed_van_der_pol"), time_limit=1e-9)
    assert "time limit" in result.reason and "--time-limit" in result.advice[0]


def test_a_dense_plant_of_forty_states_is_refused():
    names = [f"x{k}" for k in range(40)]
    dynamics = {x: f"-{x} + {x}*({' + '.join(names)})" for x in names}
    with pytest.raises(InputError, match=r"40 states.*limit of 6 GB"):
        searched(written(dynamics, ()))
