"""The exact algebra that every proof rests on, against sympy's."""

from flint import fmpq, fmpq_mat
from hypothesis import given, settings
from hypothesis import strategies as st

from uclf_checker.algebra.expansion import as_polynomial
from uclf_checker.algebra.polynomial import moved, ring_of, substitute
from uclf_checker.proofs.squares import is_semidefinite
from uclf_model.conversion import to_expr, to_sympy
from uclf_model.symbols import internal
from uclf_synth.sos.bernstein import bernstein_basis, binomial, homogenised, indices

RING = ring_of(["e1", "e2", "p1"])
seeded = settings(derandomize=True, deadline=None, max_examples=40)
numbers = st.builds(fmpq, st.integers(-9, 9), st.integers(1, 7))
polys = st.dictionaries(st.tuples(*[st.integers(0, 3)] * 3), numbers, max_size=5).map(
    RING.from_dict
)


@seeded
@given(polys, polys)
def test_products_and_derivatives_agree_with_sympy(a, b):
    assert as_polynomial(to_expr(to_sympy(a) * to_sympy(b)), RING) == a * b
    assert as_polynomial(to_expr(to_sympy(a).diff(internal("e2"))), RING) == a.derivative("e2")


@seeded
@given(polys, polys, polys)
def test_substitution_is_simultaneous(a, b, c):
    expected = to_sympy(a).xreplace({internal("e1"): to_sympy(b), internal("e2"): to_sympy(c)})
    assert as_polynomial(to_expr(expected), RING) == substitute(a, {"e1": b, "e2": c})


@seeded
@given(polys)
def test_moving_between_rings_keeps_the_meaning(a):
    assert to_sympy(moved(a, ring_of(["p1", "v1", "e2", "e1"]))) == to_sympy(a)


@seeded
@given(polys, st.integers(3, 5))
def test_bernstein_coefficients_rebuild_the_polynomial(a, degree):
    degrees, rebuilt = {"p1": degree}, 0
    image = homogenised(a, degrees)
    for index, basis in zip(indices(degrees), bernstein_basis(RING, degrees), strict=True):
        part = {(i, j, 0): c for (i, j, k), c in image.terms() if k == index["p1"]}
        rebuilt = rebuilt + basis * RING.from_dict(part) / binomial(degrees, index)
    assert rebuilt == a


@seeded
@given(st.lists(numbers, min_size=12, max_size=12))
def test_semidefiniteness_has_no_tolerance(entries):
    root = fmpq_mat(3, 4, entries)
    singular = root.transpose() * root
    nudge = fmpq_mat(4, 4, [fmpq(i % 5 == 0, 10**60) for i in range(16)])
    assert is_semidefinite(singular)
    assert not is_semidefinite(singular - nudge)


def test_a_matrix_that_is_not_symmetric_is_not_semidefinite():
    assert not is_semidefinite(fmpq_mat([[1, 10], [0, 1]]))
