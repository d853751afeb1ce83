"""Seeded properties of the search as a whole."""

import itertools
import re
from functools import cache

import numpy as np
import pytest
import sympy as sp

from searching import for_volume, named, searched, written
from true_loop import TrueLoop, assert_loop_holds
from true_plant import assert_claims_hold
from uclf_checker.errors import InputError
from uclf_model.reading.problem_file import problem_from_table
from uclf_synth.search import search
from uclf_synth.sos.solver import OutOfWork, Solver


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


def random_plant(seed):
    """Two states with two unknowns, of a kind that the seed picks. Any verdict may be right."""
    rng = np.random.default_rng([13, seed])
    extra = rng.choice(["0", "sin(x)", "b/4", "x*y", "tanh(y)", "-x^3"])
    link = rng.choice(["y", "-2*y", "a*x + y", "x*y"], p=[0.3, 0.2, 0.3, 0.2])
    lever = rng.choice(["u", "(2 + b)*u", "(1 + x^2)*u"], p=[0.6, 0.2, 0.2])
    dynamics = {
        "x": f"{link} + {random_terms(rng, ['x'], 2)} + {extra}",
        "y": f"{lever} + {random_terms(rng, ['x', 'y'], 2)}",
    }
    tables = {"parameters": "a = [-0.5, 1]; b = [0, 1]"}
    if extra == "b/4" and link != "x*y":
        tables["equilibrium"] = "x = 0"
    elif extra == "b/4":
        dynamics["x"] += " - b/4"
    if seed % 3 == 2:
        tables |= {"region": "x = [-2, 2]; y = [-2, 2]", "input_limits": "u = [-8, 8]"}
    return written(dynamics, **tables)


def attack_loop(certificate, rng):
    """Runs from the edge of the proved starts, with estimates and truths at corners."""
    loop, true_loop = certificate.loop, TrueLoop(certificate)
    plant, model = certificate.problem.plant, certificate.model.plant
    V = sp.lambdify([plant.states, model.parameters], certificate.V)
    rest = sp.lambdify([model.parameters], certificate.equilibrium)
    for _ in range(3):
        truth, estimate = (rng.choice(p.Theta.grid(2)) for p in (plant, model))
        step = rng.choice([-1, 1], 2) * rng.uniform(0.2, 1, 2) * certificate.scale
        sizes = np.geomspace(1e-4, 1 if loop.start_level is None else 4, 400)
        starts = np.array(rest(estimate)) + sizes[:, None] * step
        inside = np.cumprod(V(starts.T, estimate) <= float(loop.start_level or np.inf))
        start = starts[max(inside.sum() - 1, 0)]
        x, _, values, total = true_loop.run(start, estimate, truth, 10 / certificate.rate)
        assert np.diff(total).max() <= 1e-5 * np.abs(total).max()
        assert total[-1] < total[0]
        if certificate.region is not None:
            low, high = np.array(certificate.region, dtype=float).T
            assert values.max() <= float(certificate.level) and np.all((low < x) & (x < high))


def attack_refutation(refutation):
    """The witness is a rest point, at which Hautus's test finds an unstable mode out of reach."""
    plant, witness = refutation.problem.plant, refutation.witness
    theta = np.array(list(witness["parameters"].values()))
    assert np.all((plant.Theta.box[:, 0] <= theta) & (theta <= plant.Theta.box[:, 1]))
    named = witness["parameters"] | witness["equilibrium"]
    at = {s: named[s.name] for s in plant.parameters + plant.states}
    F = sp.Matrix(plant.dynamics)
    (held,) = sp.solve(F[1].subs(at), plant.inputs[0])
    at[plant.inputs[0]] = held
    assert np.allclose(np.array(F.subs(at), dtype=float), 0)
    A, B = (np.array(F.jacobian(xs).subs(at), dtype=float) for xs in (plant.states, plant.inputs))
    pencils = (np.hstack([A - s * np.eye(2), B]) for s in np.linalg.eigvals(A) if s.real > 0)
    assert any(np.linalg.matrix_rank(pencil, 1e-9) < 2 for pencil in pencils)


@cache
def verdict_on(seed):
    return searched(random_plant(seed), degree=2 if seed % 3 == 2 else None, effort=0.05)


SEEDS = range(15)


@pytest.mark.parametrize(
    "seed", [s if s < 4 else pytest.param(s, marks=pytest.mark.slow) for s in SEEDS]
)
def test_each_verdict_on_a_random_plant_survives_an_attack(seed):
    result = verdict_on(seed)
    if result.verdict == "refuted":
        attack_refutation(result)
    elif result.verdict == "inconclusive":
        pytest.skip("nothing is claimed")
    else:
        assert_claims_hold(result)
        if result.loop is None:
            assert any(note.startswith("The adaptive loop is not proved:") for note in result.notes)
        else:
            assert_loop_holds(result)
            attack_loop(result, np.random.default_rng(seed))


@pytest.mark.slow
def test_the_random_plants_reach_every_verdict():
    results = list(map(verdict_on, SEEDS))
    loops = {result.scope for result in results if getattr(result, "loop", None)}
    assert loops == {"global", "regional"} and any(r.verdict == "refuted" for r in results)
    assert sum(result.verdict == "inconclusive" for result in results) <= len(results) // 6


@pytest.mark.parametrize("fault", ["noise", "nonsense", "optimism", "silence"])
@pytest.mark.parametrize(
    "name", ["odd_degree", pytest.param("andrieu_prieur", marks=pytest.mark.slow)]
)
def test_a_faulty_solver_never_yields_a_false_certificate(name, fault, monkeypatch):
    rng, honest, calls = np.random.default_rng(0), Solver.minimise, itertools.count()

    def faulty(solver, program):
        if next(calls) > 25:
            raise OutOfWork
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


@pytest.mark.parametrize("stop", [KeyboardInterrupt, OutOfWork, np.linalg.LinAlgError])
def test_a_search_that_is_cut_short_keeps_its_best_certificate(stop):
    def interrupt(message):
        if "degree 4" in message:
            raise stop

    certificate = search(named("reversed_van_der_pol"), for_volume(), interrupt)
    assert certificate.degree == 2
    assert_claims_hold(certificate)


def test_no_time_at_all_is_inconclusive():
    result = searched(named("reversed_van_der_pol"), time_limit=1e-9)
    assert "time limit" in result.reason and "--time-limit" in result.advice[0]


def test_a_dense_plant_of_forty_states_is_refused():
    names = [f"x{k}" for k in range(40)]
    dynamics = {x: f"-{x} + {x}*({' + '.join(names)})" for x in names}
    with pytest.raises(InputError, match=r"40 states.*limit of 1\.5 GB"):
        searched(written(dynamics, ()))
