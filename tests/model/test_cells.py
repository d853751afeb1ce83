"""Proofs by cells: true claims pass, and false claims and altered proofs do not."""

import copy
import json

import numpy as np
import pytest
from flint import fmpq

from uclf_checker.algebra.expression import call, root, symbol
from uclf_checker.algebra.interval import Interval, Undefined
from uclf_checker.errors import Rejected
from uclf_checker.proofs.cells import check_cells
from uclf_checker.proofs.squares import Claim, Domain
from uclf_checker.proofs.taylor import Taylor, monomials, series_precision
from uclf_model.numerics.values import Vectorised
from uclf_synth.methods.sampled.prover import Prover
from uclf_synth.methods.sampled.subdivision import Unproved
from uclf_synth.sos.solver import Solver

x, y, p = map(symbol, ("e1", "e2", "p1"))
SIDES = {name: Interval.between(-k, k) for name, k in (("e1", 4), ("e2", 4), ("p1", 1))}


def falling(level):
    """A pendulum's V falls while sin(x)/x > 0.1 or so, which is up to x² = 8."""
    f = x * call("sin", x) * (1 + p / 5) + y**2 + x * y / 2 + y * (1 - call("cos", x)) / 8
    return Claim(f, Domain(("p1",), {"level": level - x**2 - y**2}))


def saturated(level):
    """dx/dt = x − clip(4x), which is stable for |x| < 1."""
    u = call("min", call("max", 4 * x, x**0 * -1), x**0)
    return Claim(x * (u - x), Domain((), {"level": level - x**2}))


def proof_of(claim):
    return json.loads(json.dumps(Prover(SIDES, ("e1", "e2"), Solver())(claim)))


def check(claim, proof):
    check_cells("claim", claim, SIDES, proof)


@pytest.fixture(scope="module")
def proof():
    return proof_of(falling(7))


@pytest.mark.parametrize(("count", "order"), [(1, 6), (2, 2), (2, 6), (3, 3)])
def test_taylor_forms_enclose_their_functions(count, order):
    a = x + y * p / 3
    functions = [call(f, a / 2) for f in ("sin", "cos", "tan", "tanh", "atan", "asin", "exp")]
    functions += [call("log", 2 + a), root(2 + a, 3), (2 + a) ** -2 * x**5]
    names = ["e1", "e2", "p1"][:count]
    fixed = {name: Interval.between(1, 1) for name in ("e2", "p1")}
    with series_precision():
        table = Taylor(functions, names, order, fixed)(((fmpq(1, 4), fmpq(3, 4)),) * count).tolist()
    middle, radius = (np.vectorize(f)(table) for f in (float, lambda c: float(c.rad())))
    delta = np.random.default_rng(0).uniform(-1, 1, (300, count))
    powers = np.array([delta[:, list(m)].prod(axis=1) for m in monomials(count, order)])
    values = Vectorised(functions, names, {"e2": 1.0, "p1": 1.0})(0.5 + delta / 4).T
    assert np.all(np.abs(values - middle @ powers) <= radius @ np.abs(powers) + 1e-14)
    assert radius[:7].max() < 0.1


@pytest.mark.parametrize("f", [1 / x, root(x + 1), call("log", x + 1), call("tan", 2 * x)])
def test_a_function_that_is_not_smooth_on_a_cell_has_no_form(f):
    with series_precision(), pytest.raises(Undefined):
        Taylor([call("sin", f)], ["e1"], 2, {})(((fmpq(-1), fmpq(1)),))


def test_a_true_claim_is_proved_with_its_linear_variable_free(proof):
    check(falling(7), proof)
    assert (proof[0]["states"], list(proof[0]["free"])) == (["e1"], ["e2"])
    assert any(node[0] == "origin" for node in proof[0]["tree"])


def test_each_branch_of_a_saturation_is_a_case():
    proof = proof_of(saturated(fmpq(99, 100)))
    check(saturated(fmpq(99, 100)), proof)
    assert len(proof) == 3
    with pytest.raises(Rejected, match="a case is missing"):
        check(saturated(fmpq(99, 100)), proof[:2])
    with pytest.raises(Rejected, match="not shown on a cell"):
        check(saturated(fmpq(101, 100)), proof)


def test_a_false_claim_is_refused_with_a_point(proof):
    with pytest.raises(Rejected, match="not shown on a cell"):
        check(falling(10), proof)
    with pytest.raises(Unproved) as failure:
        proof_of(falling(10))
    assert 2.7 < abs(failure.value.point["e1"]) < 3.2


@pytest.mark.parametrize("flaw", [-(x**0), x, y, p, p * x], ids=str)
def test_a_claim_that_is_false_only_next_to_the_origin_is_rejected(proof, flaw):
    claim = falling(7)
    with pytest.raises(Rejected, match="not shown on a cell"):
        check(Claim(claim.polynomial + flaw / 2**80, claim.domain), proof)


def test_intervals_alone_prove_only_what_they_show():
    check(Claim(5 + x, Domain()), [])
    with pytest.raises(Rejected, match="intervals do not show it"):
        check(Claim(3 + x, Domain()), [])


def leaves(case, change):
    return [change(node) if node[0] in ("flat", "curved") else node for node in case["tree"]]


@pytest.mark.parametrize(
    ("change", "why"),
    [
        (lambda c: {"tree": c["tree"][:-1]}, "do not cover the box"),
        (lambda c: {"tree": [*c["tree"], ["origin", 0]]}, "tree is malformed"),
        (lambda c: {"tree": [["origin", 0]]}, "not shown on a cell"),
        (lambda c: {"tree": [["cut", 0, 16], *c["tree"]]}, "tree is malformed"),
        (lambda c: {"tree": [["cut", -1, 8], *c["tree"]]}, "tree is malformed"),
        (lambda c: {"tree": [[["flat"], 0]]}, "leaf is malformed"),
        (lambda c: {"tree": [["flat", 0, 1, 0]] * 10**6}, "too long"),
        (lambda c: {"tree": leaves(c, lambda n: [*n[:3], -1, *n[4:]])}, "negative"),
        (lambda c: {"tree": leaves(c, lambda n: [*n[:2], 0, 0, *n[4:]])}, "do not fit"),
        (lambda c: {"tree": leaves(c, lambda n: [*n[:2], 0.5, *n[3:]])}, "malformed"),
        (lambda c: {"hypotheses": ["wishful"]}, "assumes too much"),
        (lambda c: {"free": {"e2": {"e1": 1}}}, "singular"),
        (lambda c: {"states": [], "free": {"e1": {"e1": 1}}}, "in a function"),
        (lambda c: {"states": ["e1", "e2"]}, "variables do not fit"),
        (lambda c: {"order": 1}, "variables do not fit"),
        (lambda c: {"order": 8, "others": ["p1"], "states": None}, "malformed"),
        (lambda c: {"others": ["unbounded"]}, "fails"),
    ],
)
def test_an_altered_proof_is_rejected(proof, change, why):
    (case,) = copy.deepcopy(proof)
    with pytest.raises(Rejected, match=why):
        check(falling(7), [case | change(case)])


def test_a_free_variable_may_be_no_more_than_quadratic(proof):
    claim = falling(7)
    with pytest.raises(Rejected, match="more than quadratic"):
        check(Claim(claim.polynomial - y**3, claim.domain), proof)
