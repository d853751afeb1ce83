"""The checker rejects a loop whose claims all hold, but whose theorem does not apply."""

from dataclasses import replace
from functools import cache

import pytest
from flint import fmpq, fmpq_mat

from searching import searched, written
from uclf_checker.algebra.expression import ZERO
from uclf_checker.algebra.polynomial import ring_of
from uclf_checker.check import check, claims_of
from uclf_checker.design import Design, Frame, Loop, Lyapunov, Row, Square, Ultimate
from uclf_checker.errors import Rejected
from uclf_checker.frames.chart import own

ONE, NAUGHT = fmpq(1), fmpq(0)
e, v = ring_of(["e1", "v1"]).gens()


def cancelling(term):
    """x' = term·x + u, under u = −term·x − x, with V = x²."""
    problem = written({"x": f"{term}*x + u"}, parameters="a = [-1, 2]").statement
    u = own("v1") - problem.dynamics["x"].substitute({"u": 0})
    sides = {"parameters": ((-ONE, 2 * ONE),), "rests": ((NAUGHT, NAUGHT),)}
    frame = Frame((ZERO,), (u,), (ONE,), ONE, region=None, rows={"flow e1": Row(v)}, **sides)
    function = Lyapunov(e**2, (-e,), (e,), e**2, 0 * e, ONE / 2)
    proofs = {"positive": (), "decrease": (Square({}, (e,), fmpq_mat([[1]])),)}
    return Design(problem, "by hand", frame, function, None, proofs, Loop((ONE,), None))


@cache
def loaded():
    """The target of y is the unknown load, which the equation of x reveals at rest."""
    tables = {"parameters": "load = [-1, 1]", "equilibrium": 'x = 0; y = "load"'}
    return check(searched(written({"x": "y - load", "y": "u"}, **tables)).design)


@pytest.mark.parametrize("term", ["sqrt(a^2)", "asin(sin(a))"])
def test_a_kink_in_an_estimate_that_no_second_derivative_shows_is_rejected(term):
    check(cancelling("a"))
    check(replace(cancelling(term), loop=None))
    with pytest.raises(Rejected, match="not affine"):
        check(cancelling(term))


def test_a_dead_zone_that_stops_the_estimate_of_a_target_is_rejected():
    design = replace(loaded().design, ultimate=Ultimate(ONE, ((-2 * ONE, 2 * ONE),) * 2))
    with pytest.raises(Rejected, match="not shown to converge"):
        claims_of(loaded().rows, design)


def test_a_feedback_that_hides_the_estimate_of_a_target_at_rest_is_rejected():
    f = loaded().design.function
    design = replace(loaded().design, function=replace(f, feedback=(f.feedback[0] + 1,)))
    with pytest.raises(Rejected, match="not shown to converge"):
        claims_of(loaded().rows, design)


def test_too_few_nominal_gains_are_rejected():
    design = cancelling("a")
    with pytest.raises(Rejected, match="one positive gain for each"):
        check(replace(design, loop=replace(design.loop, nominal=(), eta=(10 * ONE,))))
