"""Regional certificates: their claims on the equations as typed, and their size."""

from dataclasses import replace
from fractions import Fraction
from functools import partial

import pytest
from flint import fmpq

from benchmarks.chain import chain
from searching import certified, for_volume, searched, written
from true_plant import assert_claims_hold
from uclf_checker.errors import Rejected
from uclf_model.certificate import Certificate
from uclf_model.geometry import measure
from uclf_model.reading.problem_file import problem_from_table
from uclf_synth.methods.global_.direct import Requirements
from uclf_synth.methods.regional.boxes import Boxes
from uclf_synth.methods.regional.problem import Candidate, RoaProblem
from uclf_synth.prepare.framing import Framer
from uclf_synth.search import search
from uclf_synth.settings import Settings
from uclf_synth.sos.solver import Solver

slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("name", "degree", "least", "most"),
    [
        ("reversed_van_der_pol", 6, 13.3, 13.72),
        pytest.param("tan_packard", 4, 26, 36, marks=slow),
        pytest.param("moore_greitzer_limited", 4, 8, 16, marks=slow),
        pytest.param("f8_crusader", 2, 1.7, 4.32, marks=slow),
    ],
)
def test_volumes(name, degree, least, most):
    certificate = certified(name, degree=degree)
    assert least <= measure(certificate).volume <= most
    assert_claims_hold(certificate)


@slow
@pytest.mark.parametrize("name", ["pendulum", "cart_pole", "maglev", "planar_quadrotor"])
def test_physical_plants_and_their_remainders(name):
    certificate = searched_linear(name)
    assert_claims_hold(certificate)
    design = certificate.design
    rough = {key: row for key, row in design.frame.rows.items() if row.terms}
    assert rough
    for key, row in rough.items():
        narrowed = replace(row, terms=tuple(replace(t, error=t.error / 1000) for t in row.terms))
        frame = replace(design.frame, rows={**design.frame.rows, key: narrowed})
        with pytest.raises(Rejected, match="further from its polynomial"):
            Certificate(replace(design, frame=frame))


def searched_linear(name):
    return certified(name, method="sos", degree=2, parameter_degree=0)


BOX = {"region": "x1 = [-0.5, 0.5]; x2 = [-1, 2]", "input_limits": "u = [-3, 4]"}


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("a*tan(x1) + x2", "atan(x1*2) - abs(x2)*x2 + u"),
        pytest.param("a*log(1 + x1) + x2", "sqrt(4 + x2) + u*(1 + x1^2)", marks=slow),
        pytest.param(
            "a*x1 + x2 + exp(x2) - 2", "u - a*x2", marks=slow, id="a root with no formula"
        ),
        pytest.param("x1 + x2 - a/2", "u + sin(t)*x1", marks=slow, id="a moving equilibrium"),
    ],
)
def test_terms_that_are_not_polynomial(first, second):
    problem = written(
        {"x1": first, "x2": second}, parameters="a = [0.5, 1]", equilibrium="x1 = 0", **BOX
    )
    certificate = searched(problem, degree=2, parameter_degree=0)
    assert measure(certificate).volume > 0.3
    assert_claims_hold(certificate)


@slow
def test_an_equilibrium_that_moves_under_a_square_root():
    tanks = written(
        {"h1": "u - sqrt(h1)", "h2": "sqrt(h1) - k*sqrt(h2)"},
        parameters="k = [0.9, 1.1]",
        equilibrium="h2 = 1",
        region="h1 = [0.3, 2]; h2 = [0.4, 1.6]",
        input_limits="u = [0, 3]",
    )
    certificate = searched(tanks, degree=2)
    assert certificate.equilibrium[0] == tanks.plant.parameters[0] ** 2
    assert_claims_hold(certificate)


def test_a_plant_that_is_stable_but_not_exponentially():
    problem = written({"x1": "-a*x1^3 + x1^5", "x2": "u"}, parameters="a = [1, 2]", **BOX)
    certificate = searched(problem, degree=2)
    assert (certificate.scope, certificate.decay) == ("regional", 0)
    assert_claims_hold(certificate)


def test_inputs_that_multiply_each_other():
    problem = written(
        {"x1": "x1 + u + u*w", "x2": "x2 + w - u^2/2"},
        ("u", "w"),
        region="x1 = [-2, 2]; x2 = [-2, 2]",
        input_limits="u = [-0.5, 0.5]; w = [-0.5, 0.5]",
    )
    said = []
    certificate = search(problem, for_volume(method="sos", degree=2), said.append)
    seed = next(float(line.split()[4][:-1]) for line in said if line.startswith("reached"))
    assert measure(certificate).volume > 1.2 * seed
    assert_claims_hold(certificate)


def test_a_box_that_the_set_presses_on_moves_out_within_the_region():
    problem = written({"x": "-sin(x)", "y": "-y"}, (), region="x = [-3, 3]; y = [-1, 1]")
    framer = Framer(problem)
    boxes = Boxes(framer, framer.region, partial(Requirements.of, Settings()), Solver())
    rows = boxes.rows(framer.narrowed(framer.region, [1, 1]))
    x, y = map(rows.variable, rows.chart.e)
    roa = RoaProblem(rows, fmpq(0), fmpq(0))
    wider, _ = boxes.widened(roa, Candidate(x**2 + y**2, ()))
    assert wider.chart.frame.region == ((fmpq(-5, 4), fmpq(5, 4)), (-1, 1))
    assert boxes.widened(roa, Candidate(4 * x**2 + y**2, ())) is None


def test_a_requested_decay_costs_volume():
    brisk = certified("reversed_van_der_pol", degree=2, decay=Fraction(1, 5))
    assert brisk.decay == Fraction(1, 5)
    assert measure(brisk).volume < measure(certified("reversed_van_der_pol", degree=2)).volume
    assert_claims_hold(brisk)


def test_a_region_far_larger_than_the_set_costs_little():
    problem = written({"x": "-x + x^3"}, (), region="x = [-1000, 1000]")
    assert 1.9 < measure(searched(problem, degree=2)).volume < 2


@slow
def test_backstepping_alone_honours_limits():
    certificate = certified("moore_greitzer_limited", method="backstepping")
    assert (certificate.scope, certificate.method) == ("regional", "backstepping")
    assert_claims_hold(certificate)


@slow
def test_a_chain_that_needs_sparsity():
    certificate = searched(problem_from_table(chain(8, 1)), degree=2, parameter_degree=0)
    assert measure(certificate).volume > 3
    assert_claims_hold(certificate)
