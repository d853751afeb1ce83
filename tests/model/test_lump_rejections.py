"""The checker accepts a model in lumps, and rejects one that leaves any plant out."""

from dataclasses import replace
from functools import cache

import pytest
from flint import fmpq

from searching import certified, searched, written
from uclf_checker.algebra.expression import symbol
from uclf_checker.errors import Rejected
from uclf_checker.frames.chart import own
from uclf_model.certificate import Certificate


@cache
def hover():
    return certified("hover", degree=2).design


@cache
def arrhenius():
    """The reaction rate is tangled with the state, so a remainder keeps the declared parameters."""
    tables = {"equilibrium": "x = 1", "region": "x = [0.5, 1.5]", "input_limits": "u = [0, 3]"}
    problem = written({"x": "u - a*exp(-K/x)"}, parameters="a = [1, 2]; K = [1, 2]", **tables)
    return searched(problem, degree=2).design


@cache
def implicit():
    tables = {"parameters": "a = [1, 2]", "equilibrium": "", "region": "x = [0, 2]"}
    return searched(written({"x": "a*cos(x) - x"}, (), **tables), degree=2).design


def rejected(design, reason, **frame):
    with pytest.raises(Rejected, match=reason):
        Certificate(replace(design, frame=replace(design.frame, **frame)))


def test_lumps_that_miss_some_parameters():
    design = hover()
    ((low, high),) = design.frame.parameters
    assert low <= fmpq(4, 5) and fmpq(5, 4) <= high
    for side in ((fmpq(801, 1000), high), (low, fmpq(1249, 1000))):
        rejected(design, "lump inv_m misses", parameters=(side,))
    cut = replace(design.frame.model, cuts=(symbol("inv_m") - fmpq(81, 100),))
    rejected(design, "inequality .* misses", model=cut)


def test_a_set_of_lumps_that_is_not_convex():
    ring = replace(hover().frame.model, cuts=(symbol("inv_m") ** 2 - fmpq(1, 4),))
    rejected(hover(), "convex", model=ring)


def test_a_wrong_lumping_identity():
    design = hover()
    model = design.frame.model
    rejected(design, "equation of vz", model=replace(model, lumps={"inv_m": symbol("m")}))
    z, vz = model.dynamics
    nudged = vz + symbol("thrust") * fmpq(1, 10**40)
    rejected(design, "equation of vz", model=replace(model, dynamics=(z, nudged)))


def test_a_dropped_uncertainty():
    design = arrhenius()
    model = design.frame.model
    nominal = tuple(F.substitute({"@q1": fmpq(3, 2), "@q2": fmpq(3, 2)}) for F in model.dynamics)
    assert nominal != model.dynamics
    rejected(design, "equation of x", model=replace(model, dynamics=nominal), disturbances=())
    first, (low, high) = design.frame.disturbances
    rejected(design, "whole interval", disturbances=(first, (low, high - fmpq(1, 100))))


def test_an_understated_remainder():
    design = arrhenius()
    row = design.frame.rows["flow e1"]
    assert row.terms
    for k, term in enumerate(row.terms):
        terms = (*row.terms[:k], replace(term, error=term.error / 100), *row.terms[k + 1 :])
        rows = {**design.frame.rows, "flow e1": replace(row, terms=terms)}
        rejected(design, "further from its polynomial", rows=rows)


def test_a_wrong_enclosure_of_a_rest_point():
    design = implicit()
    ((low, high),), (rest,) = design.frame.roots, design.frame.equilibrium
    assert rest.has("@c1", "a")
    wide = ((fmpq(1, 2), fmpq(3, 2)),)
    rejected(design, "not at rest", roots=((low / 1000, high / 1000),))
    rejected(design, "not at rest", equilibrium=(rest + 4 * high,), rests=wide)
    rejected(design, "not at rest", equilibrium=(rest - own("c1"),), rests=wide)
    ((least, most),) = design.frame.rests
    rejected(design, "stated bounds", rests=((least, (least + most) / 2),))


def test_a_branch_that_the_certified_set_does_not_keep():
    tables = {"region": "x = [-1, 1]", "input_limits": "u = [-2, 2]"}
    design = searched(written({"x": "x/4 + sat(u, 0.5)"}, **tables), degree=2).design
    assert len(design.frame.model.branches) == 2
    rows = {name: row for name, row in design.frame.rows.items() if "constraint" not in name}
    rejected(design, "equation of x", model=replace(design.frame.model, branches=()), rows=rows)
    with pytest.raises(Rejected, match="constraint"):
        Certificate(
            replace(
                design, proofs={k: p for k, p in design.proofs.items() if "constraint" not in k}
            )
        )


def test_a_parameter_set_that_is_not_shown_to_hold_a_point():
    tables = {
        "parameters": "a = [0, 1]; b = [0, 1]",
        "parameter_set": 'inequalities = ["a + b <= 1"]',
    }
    design = searched(written({"x": "a*x + b*x^3 + u"}, **tables)).design
    rejected(design, "hold any parameters", witness=(fmpq(1), fmpq(1)))
