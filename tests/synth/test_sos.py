"""The SOS layer, on questions with known answers."""

import itertools

import numpy as np
import pytest
from flint import fmpq

from uclf_checker.algebra.polynomial import ring_of, total
from uclf_checker.errors import InputError
from uclf_checker.proofs.squares import Claim, Domain, check_proof
from uclf_model.sampling import exponents_of
from uclf_synth.sos.basis import newton_basis
from uclf_synth.sos.lowering import Ansatz, lower
from uclf_synth.sos.program import Program, prove
from uclf_synth.sos.solver import Solver
from uclf_synth.sos.terms import monomials

RING = ring_of(["e1", "e2", "p1", "p2", "a"])
x, y, p, q, _ = RING.gens()
MOTZKIN = x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1
SOLVERS = ["clarabel", "scs", "qics"]


def is_proved(poly, domain=None, solver="auto", **ansatz):
    claim = Claim(poly, domain or Domain())
    if (proof := prove(claim, Solver(solver), Ansatz(**ansatz))) is not None:
        check_proof("claim", claim, proof)
    return proof is not None


def least(poly, domain=None, solver="auto", **ansatz):
    program = Program(RING, Solver(solver))
    bound = program.scalar()
    program.require_nonnegative(poly - bound.poly, domain or Domain(), ansatz=Ansatz(**ansatz))
    return program.minimise({bound: -np.ones(1)}).values[bound.place][0]


@pytest.mark.parametrize("solver", SOLVERS)
def test_motzkins_polynomial_needs_a_multiplier(solver):
    assert not is_proved(MOTZKIN, solver=solver)
    assert is_proved(MOTZKIN * (x**2 + y**2 + 1), solver=solver)


@pytest.mark.parametrize("solver", SOLVERS)
def test_known_minima(solver):
    camel = 4 * x**2 - fmpq(21, 10) * x**4 + x**6 / 3 + x * y - 4 * y**2 + 4 * y**4
    disc = Domain((), {"disc": 1 - x**2 - y**2})
    assert least(camel, solver=solver) == pytest.approx(-1.0316285, abs=1e-5)
    assert least(x + y, disc, solver) == pytest.approx(-(2**0.5), abs=1e-5)
    assert least(x**2 - 2 * p * x + q, Domain(("p1", "p2")), solver, elevation=1) == pytest.approx(
        -2, abs=1e-5
    )


@pytest.mark.parametrize("solver", SOLVERS)
def test_side_constraints(solver):
    program = Program(RING, Solver(solver))
    c = program.unknown([x * y, y**2])
    program.require_nonnegative(x**2 + c.poly)
    program.require_near(c, np.zeros(2), np.eye(2), 5**0.5)
    program.require_at_least({c: np.array([[0.0, 1.0]])}, np.array([0.5]))
    solution = program.minimise({c: np.array([-1.0, 0.0])})
    assert solution.values[c.place] == pytest.approx([2, 1], abs=1e-4)


def test_a_large_block_is_proved_exactly():
    ring = ring_of([*(f"e{i}" for i in range(5)), "a"])
    terms = monomials(ring, ring.names()[:-1], 0, 3)
    assert is_proved(total(ring, (z * z for z in terms)) + total(ring, terms) ** 2)


def test_an_unknown_solver_is_named_with_the_choices():
    with pytest.raises(InputError, match=r"`sedumi`.*clarabel"):
        Solver("sedumi")


def test_parameters_may_be_cut_by_lines_and_curves():
    box = ("p1", "p2")
    assert not is_proved(x**2 * (fmpq(3, 2) - p - q), Domain(box))
    assert is_proved(x**2 * (fmpq(3, 2) - p - q), Domain(box, {"cut": 1 - p - q}))
    assert is_proved(x**2 * (fmpq(142, 100) - p - q), Domain(box, {"cut": 1 - p**2 - q**2}))
    assert not is_proved(x**2 * (fmpq(141, 100) - p - q), Domain(box, {"cut": 1 - p**2 - q**2}))


def test_many_parameters_need_no_more_than_a_block_each():
    ring = ring_of(["e1", *(f"p{i}" for i in range(14)), "a"])
    e, *parameters, _ = ring.gens()
    domain = Domain(ring.names()[1:-1])
    poly = e**2 * (15 + total(ring, parameters))
    assert len(lower(poly, domain, Ansatz()).blocks) <= 2 * 14
    assert is_proved(poly, domain)
    assert not is_proved(poly - 2 * e**2, domain)


def test_newton_pruning_and_sign_symmetry():
    basis = newton_basis(exponents_of(MOTZKIN), [[0, 1]])
    assert {tuple(row[:2]) for row in basis} == {(0, 0), (1, 1), (2, 1), (1, 2)}
    even = 1 + x**2 + y**2 + x**4 + y**4 + x**2 * y**2
    assert sorted(block.size for block in lower(even, Domain(), Ansatz()).blocks) == [1, 1, 1, 3]


def test_term_sparsity_splits_a_chain_and_still_proves_it():
    ring = ring_of([*(f"e{i}" for i in range(10)), "a"])
    chain = total(
        ring,
        (
            (a * a - a * b + b) ** 2 + a**4 + b**4 + a**2
            for a, b in itertools.pairwise(ring.gens()[:-1])
        ),
    )
    dense, sparse = (
        max(b.size for b in lower(chain, Domain(), Ansatz(cliques=c)).blocks) for c in (None, [])
    )
    assert 2 * sparse < dense
    assert is_proved(chain, cliques=[])


def test_a_null_space_that_no_monomial_spans_is_reduced():
    assert is_proved((x - 2 * y) ** 2 * (2 + p) + (x**2 - y) ** 2, Domain(("p1",)))


@pytest.mark.parametrize("seed", range(12))
def test_rounding_proves_random_sums_of_squares_and_nothing_just_below(seed):
    rng = np.random.default_rng(seed)
    terms = monomials(RING, ["e1", "e2"], 1, 3)
    squares = [
        total(
            RING, (int(c) * t for c, t in zip(rng.integers(-5, 6, len(terms)), terms, strict=True))
        )
        for _ in range(12)
    ]
    poly = total(RING, (s * s * (3 + int(rng.integers(-2, 3)) * p) / 7 for s in squares))
    assert is_proved(poly, Domain(("p1",)))
    assert not is_proved(poly - fmpq(1, 10**12), Domain(("p1",)))


def test_unknowns_meet_exactly_the_equations_that_no_gram_entry_absorbs():
    program = Program(RING, Solver())
    a, b = program.scalar(), program.scalar()
    poly = x**2 + y**2 + (3 * a.poly - 1) * x**3 + (7 * b.poly - a.poly) * y
    program.require_nonnegative(poly, name="claim")
    exact = program.solve_exactly()
    assert (exact(a.poly), exact(b.poly)) == (fmpq(1, 3), fmpq(1, 21))
    check_proof("claim", Claim(exact(poly), Domain()), exact.proofs["claim"])
