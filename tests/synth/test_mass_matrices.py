"""Quotients that mix states and parameters: cleared denominators, and what the checker asks."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from flint import fmpq

from searching import certified, named, searched, written
from true_plant import assert_claims_hold
from uclf_checker.algebra.expression import TIME, number, symbol
from uclf_checker.algebra.polynomial import ring_of
from uclf_checker.design import Signal
from uclf_checker.errors import Rejected
from uclf_checker.frames.chart import own
from uclf_model.certificate import Certificate
from uclf_model.geometry import measure
from uclf_model.rays import roundness
from uclf_model.reading.problem_file import problem_from_table
from uclf_synth.prepare.framing import Framer

LIMITED = {"parameters": "m = [1, 2]", "region": "x = [-1, 1]", "input_limits": "u = [-2, 2]"}


def slider(speed=1):
    return written({"x": f"({speed})*(x + u)/(1 + m*x^2)"}, **LIMITED)


@cache
def design():
    return searched(slider(), method="sos", degree=2).design


def with_denominator(denominator, speed=1):
    model = design().frame.model
    model = replace(model, dynamics=tuple(speed * F for F in model.dynamics))
    frame = replace(design().frame, denominator=denominator, model=model)
    return Certificate(replace(design(), frame=frame, problem=slider(speed).statement))


def test_a_cleared_quotient_leaves_no_remainder():
    certificate = Certificate(design())
    assert design().frame.denominator.has("@e1")
    assert not any(row.terms for row in design().frame.rows.values())
    assert measure(certificate).volume > 1.9
    assert_claims_hold(certificate)


@pytest.mark.parametrize("speed", [-1, fmpq(1, 2)], ids=["unstable", "slower"])
def test_a_denominator_may_neither_reverse_time_nor_hasten_it(speed):
    """The rows are still the product of the denominator and the flow."""
    with pytest.raises(Rejected, match="denominator leaves"):
        with_denominator(design().frame.denominator / speed, speed)


def test_a_faster_plant_keeps_the_proof():
    assert_claims_hold(with_denominator(design().frame.denominator / 2, 2))


def test_a_wrong_denominator():
    with pytest.raises(Rejected, match="flow e1"):
        with_denominator(design().frame.denominator * (1 - fmpq(1, 10**30)))
    with pytest.raises(Rejected, match="may not depend on @v1"):
        with_denominator(own("v1") ** 2)


def test_a_denominator_beside_a_signal_that_V_may_use():
    still = Signal(number(0), (fmpq(-1), fmpq(1)), ring_of(["w1"]).constant(0))
    with pytest.raises(Rejected, match="no signal with a slope"):
        Certificate(replace(design(), frame=replace(design().frame, signals=(still,))))


def test_a_denominator_hides_no_flow_that_grows_with_time():
    """Barbalat's lemma needs the plant's own rate to be bounded."""
    tables = {"region": "x = [-1, 1]", "input_limits": "u = [-9, 9]"}
    steady = searched(written({"x": "x + u"}, **tables), method="sos", degree=2).design
    hastened = replace(
        steady,
        problem=written({"x": "(x + u)*(1 + t)"}, **tables).statement,
        frame=replace(steady.frame, denominator=1 / (1 + symbol(TIME))),
    )
    with pytest.raises(Rejected, match="flow is not bounded"):
        Certificate(hastened)


def test_a_metric_takes_no_denominator():
    metric = searched(written({"x": "x + u"}), method="contraction").design
    frame = replace(metric.frame, denominator=number(fmpq(1, 2)))
    with pytest.raises(Rejected, match="own speed"):
        Certificate(replace(metric, frame=frame, problem=written({"x": "2*(x + u)"}).statement))


def test_sines_that_cancel_need_no_bound():
    nothing = "sin(x - y) - sin(x)*cos(y) + cos(x)*sin(y)"
    problem = written({"x": f"y*({nothing}) - x", "y": "-y"}, (), region="x = [-1, 1]; y = [-1, 1]")
    framer = Framer(problem)
    assert not framer.rows(framer.region).system.remainders


def test_the_mass_matrix_cancels_from_the_input_at_rest():
    assert Framer(named("segway")).equilibrium.inputs == (number(fmpq(4, 5)),)


def test_an_arm_under_gravity_keeps_its_declared_parameters():
    chart = Framer(named("lifting_arm")).chart
    assert chart.frame.model is None and tuple(chart.plant.parameters) == ("m1", "m2")


def test_with_more_parameters_it_gets_computed_torque():
    table = named("lifting_arm").statement.table
    tables = {
        "constants": {"l1": 1, "g": "9.81"},
        "parameters": {**table["parameters"], "l2": ["0.7", "0.9"]},
    }
    framer = Framer(problem_from_table({**table, **tables}))
    flow = framer.rows(framer.region, sketch=True).system.flow
    assert all(len(row) == 1 for row in flow.values())


def test_a_set_with_no_finite_shape_is_an_arithmetic_failure():
    with pytest.raises(np.linalg.LinAlgError):
        roundness(lambda directions: np.full((len(directions), 1), np.nan), 2)


@pytest.mark.slow
def test_a_crane_with_an_unknown_load_and_rope():
    certificate = certified("crane", method="sos", degree=2)
    assert measure(certificate).volume > 15
    assert_claims_hold(certificate)


@pytest.mark.slow
def test_a_quotient_beside_a_lump():
    """The quadratic design for its loop meets ellipsoids that shrink without end."""
    assert measure(certified("chemostat")).volume > 150
