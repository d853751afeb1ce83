"""Regional loops: what the search proves, that runs keep it, and that no more is accepted."""

from dataclasses import replace
from functools import cache

import pytest
from flint import fmpq

import uclf
from searching import ROOT, named, searched, written
from uclf_checker.check import check
from uclf_checker.errors import Rejected
from uclf_model.reading.problem_file import problem_from_table, read_problem
from uclf_synth.methods.quadratic import designs as quadratic
from uclf_synth.sos.basis import TooLarge

MASS, BOX = {"x": "v", "v": "u - load"}, "x = [-2, 2]; v = [-2, 2]"
GUSTY = {"parameters": "a = [1, 2]", "region": "x = [-1, 1]", "input_limits": "u = [-4, 4]"}
PROBLEMS = {
    "servo": lambda: read_problem(ROOT / "tests/plants/designs/servo_specified.toml"),
    "gusts": lambda: written({"x": "a*x + u + d"}, disturbances="d = [-0.1, 0.1]", **GUSTY),
    "cost": lambda: written(
        {"x": "a*x + u"},
        specification="starts = {x = [-0.5, 0.5]}; state_cost = {x = 1}; input_cost = {u = 1}",
        **GUSTY,
    ),
    "target": lambda: written(
        MASS,
        parameters="load = [-0.2, 0.2]",
        setpoints="target = [-1, 1]",
        equilibrium='x = "target"',
        region=BOX,
        input_limits="u = [-3, 3]",
        specification='starts = {x = [-0.3, 0.3]}; constraints = ["v <= 1"]',
    ),
}


@cache
def proved(name):
    certificate = searched(PROBLEMS[name](), degree=2)
    assert certificate.verdict == "certified" and certificate.loop, certificate
    return certificate


def rejected(design, reason, **changes):
    with pytest.raises(Rejected, match=reason):
        check(replace(design, **changes))


def times(factor, values):
    return tuple(factor * value for value in values)


def restated(design, key, **entries):
    return problem_from_table({**design.problem.table, key: entries}).statement


def test_the_checker_rejects_gains_and_starts_that_the_proof_does_not_cover():
    design = proved("servo").design
    loop, half = design.loop, fmpq(1, 2)
    changes = [
        ("`loop`", {"gains": times(2, loop.gains), "nominal": times(2, loop.nominal)}),
        ("could leave", {"eta": times(2, loop.eta), "nominal": times(4, loop.nominal)}),
        ("η is not above", {"eta": times(half, loop.eta), "nominal": times(4, loop.nominal)}),
        ("above its nominal gain", {"nominal": times(half, loop.gains)}),
        ("could leave", {"start_level": loop.start_level * fmpq(21, 20)}),
        ("`starts`", {"starts": tuple(times(2, side) for side in loop.starts)}),
    ]
    for reason, change in changes:
        rejected(design, reason, loop=replace(loop, **change))
    check(replace(design, loop=replace(loop, nominal=times(100, loop.nominal))))


def test_a_specified_servo_covers_its_starts_with_good_margins():
    certificate = proved("servo")
    measured = uclf.analyse(certificate)
    assert certificate.meets_starts and measured.specified_period_works
    assert measured.peak_sensitivity <= 2 and measured.settling_time <= 1.2


def test_an_ultimate_set_is_small_and_cannot_be_overstated():
    design = proved("gusts").design
    ultimate = design.ultimate
    assert ultimate.box[0][1] < fmpq(1, 10)
    narrow = tuple(times(fmpq(1, 2), side) for side in ultimate.box)
    rejected(design, "ultimate e1", ultimate=replace(ultimate, box=narrow))
    rejected(design, "decrease", ultimate=replace(ultimate, level=ultimate.level / 2))
    rejected(design, "decrease", ultimate=None)
    rejected(design, None, problem=restated(design, "disturbances", d=["-0.2", "0.2"]))


def test_the_bound_on_the_cost_is_true_and_cannot_be_lowered():
    certificate = proved("cost")
    design = certificate.design
    # No controller beats LQR for a = 2, whose cost from x is (2 + √5)·x².
    optimum = (2 + 5**0.5) / 4
    assert optimum <= certificate.loop.cost <= 2 * optimum
    rejected(design, "cost", loop=replace(design.loop, cost_weight=2 * design.loop.cost_weight))


def test_one_certificate_covers_the_set_points_and_no_more():
    certificate = proved("target")
    design = certificate.design
    assert certificate.meets_starts and "limit of constraint 1" in design.proofs
    rejected(design, None, problem=restated(design, "setpoints", target=["-1.5", "1.5"]))


@pytest.mark.slow
def test_a_set_whose_loop_has_no_proof_gives_way_to_a_smaller_one():
    problem = written(
        {"x": "x + v - load", "v": "u"},
        parameters="load = [-0.1, 0.1]",
        equilibrium="x = 0",
        region=BOX,
        input_limits="u = [-2, 2]",
    )
    certificate = searched(problem, degree=2, objective="performance")
    assert certificate.loop and "with no proof of its loop" in certificate.notes[-1]


def test_noise_sizes_a_dead_zone():
    problem = written({"x": "a*x + u"}, parameters="a = [1, 2]", specification="noise = {x = 0.01}")
    assert 0.01 < float(searched(problem).design.ultimate.box[0][1]) < 0.05


def test_a_disturbance_that_is_too_large_is_answered_with_one_that_certifies():
    result = searched(written({"x": "a*x + u + d"}, disturbances="d = [-5, 5]", **GUSTY), degree=2)
    assert result.verdict == "inconclusive" and "too large" in result.reason
    assert "under [disturbances], the plant certifies" in result.advice[0]


@pytest.mark.slow
@pytest.mark.parametrize("name", PROBLEMS)
def test_runs_from_the_proved_starts_keep_their_guarantee(name):
    result = uclf.sweep(proved(name), 20, workers=1)
    assert result.guarantee == "closed-loop" and result.guarantee_held == 20


@pytest.mark.slow
def test_an_integrator_that_moves_the_rest_point_beside_one_that_does_not():
    """At the gain that suits the resistance, the load's estimate would unsettle the servo."""
    table = named("servo_specified").statement.table
    constants = {name: value for name, value in table["constants"].items() if name != "R"}
    parameters = {**table["parameters"], "R": ["0.96", "1.44"]}
    problem = problem_from_table({**table, "constants": constants, "parameters": parameters})
    analysis = uclf.analyse(searched(problem))
    assert analysis.peak_sensitivity <= 2 and analysis.settling_time <= 1.2


def test_a_specified_design_that_is_too_large_to_prove_leaves_the_other_methods(monkeypatch):
    def too_large(*_):
        raise TooLarge("a block")

    monkeypatch.setattr(quadratic, "proved_ellipsoid", too_large)
    problem = written(
        {"x": "a*x + u"},
        parameters="a = [0, 1]",
        region="x = [-4, 4]",
        input_limits="u = [-2, 2]",
        specification="starts = {x = [-0.5, 0.5]}",
    )
    assert searched(problem, degree=2).meets_starts
