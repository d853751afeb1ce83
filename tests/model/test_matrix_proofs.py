"""What `proofs.matrices` accepts is positive definite at every point of a dense sample."""

import itertools
import random
from dataclasses import replace

import numpy as np
import pytest
from flint import fmpq, fmpq_mat

from uclf_checker.algebra.expression import symbol
from uclf_checker.algebra.syntax import parse
from uclf_checker.errors import Rejected
from uclf_checker.proofs.matrices import LEAF, POLYTOPE, SLOPED, MatrixClaim, check_matrix

TERMS = (
    *("1", "x", "y", "x*y", "x*x*y", "sin(3*x + y)", "exp(x)*y", "1/(3 + x + y)", "sqrt(2 + x)"),
    *("abs(x - y)", "x*sign(y)", "sign(x + y)", "tanh(4*y)"),
)
FUNCTIONS = {name: getattr(np, name) for name in ("sin", "exp", "sqrt", "abs", "sign", "tanh")}
SCOPE = {name: symbol(name) for name in "xy"}
SQUARE = dict.fromkeys("xy", (fmpq(-1), fmpq(1)))


def tree(depth, leaf):
    return [depth % 2, *tree(depth - 1, leaf) * 2] if depth else [leaf]


def accepts(claim, proof):
    try:
        check_matrix("claim", claim, proof)
    except Rejected:
        return False
    return True


def drawn(rng):
    """A claim with no constant, and its least eigenvalue on a grid of its box."""
    texts = [["x*y", rng.choice(TERMS)], rng.sample(TERMS, 2)]
    L, R = (np.reshape(rng.choices((-2, -1, 0, 1, 2), k=6), size) for size in ((3, 2), (2, 3)))
    lows = {name: fmpq(rng.randrange(-8, 4), 8) for name in "xy"}
    box = {name: (low, low + fmpq(rng.randrange(1, 6), 8)) for name, low in lows.items()}
    grid = np.meshgrid(*(np.linspace(float(a), float(b), 41) for a, b in box.values()))
    names = FUNCTIONS | dict(zip("xy", (axis.ravel() for axis in grid), strict=True))
    values = np.array([[eval(f"{text} + 0*x", names) for text in row] for row in texts])
    half = L @ values.transpose(2, 0, 1) @ R
    entries = [[parse(text, SCOPE) for text in row] for row in texts]
    claim = MatrixClaim(fmpq_mat(3, 3), fmpq_mat(L.tolist()), entries, fmpq_mat(R.tolist()), box)
    return claim, np.linalg.eigvalsh(half + half.transpose(0, 2, 1)).min()


def shifted(claim, amount):
    size = fmpq(*float(amount).as_integer_ratio())
    return replace(claim, constant=size * fmpq_mat(np.eye(3, dtype=int).tolist()))


@pytest.mark.parametrize("leaf", [LEAF, SLOPED, POLYTOPE])
@pytest.mark.parametrize("depth", [0, 4])
def test_a_claim_that_fails_at_a_sample_is_rejected(leaf, depth):
    rng, proof, proved = random.Random(depth - leaf), tree(depth, leaf), 0
    for _ in range(60):
        claim, least = drawn(rng)
        assert not accepts(shifted(claim, -least - 1e-9), proof)
        proved += accepts(shifted(claim, -least + 2), proof)
    # The test would be empty if nothing could be proved.
    assert proved >= 15


def test_a_polytope_leaf_sees_that_two_entries_move_together():
    one, x = fmpq_mat([[1]]), parse("sqrt(1 + x)", SCOPE)
    claim = MatrixClaim(one, fmpq_mat([[1, 1]]), [[3 * x], [-3 * x]], one, SQUARE)
    assert accepts(claim, [POLYTOPE]) and not accepts(claim, [LEAF])
    assert not accepts(replace(claim, entries=[[3 * x], [-4 * x]]), [POLYTOPE])


def test_only_cells_outside_the_ellipsoid_may_be_left_out():
    one, rng = fmpq_mat([[1]]), random.Random(0)
    shape = fmpq_mat([[4, 3], [3, 4]]) / 8
    entries = [[parse("x*y", SCOPE)]]
    claim, left_out = MatrixClaim(3 * one, one, entries, one, SQUARE, ("x", "y"), shape), 0
    for _ in range(600):
        lows = [fmpq(rng.randrange(-8, 8), 8) for _ in "xy"]
        box = {name: (low, low + fmpq(1, 4)) for name, low in zip("xy", lows, strict=True)}
        if accepts(replace(claim, box=box), [[rng.randint(-3, 3) for _ in "xy"]]):
            axes = (np.linspace(float(a), float(b), 21) for a, b in box.values())
            points = np.array(list(itertools.product(*axes)))
            form = np.linalg.inv(np.array(shape.tolist(), float))
            assert ((points @ form) * points).sum(axis=1).min() > 1
            left_out += 1
    assert left_out >= 30


@pytest.mark.parametrize(
    "proof",
    [[], [0, LEAF], [LEAF, LEAF], [2, LEAF, LEAF], [-4], [True, LEAF, LEAF], [[1, 1]], {}, [-1.0]],
)
def test_a_tree_must_cover_the_box(proof):
    one = fmpq_mat([[1]])
    claim = MatrixClaim(3 * one, one, [[parse("x*y", SCOPE)]], one, SQUARE)
    assert accepts(claim, [0, LEAF, LEAF]) and not accepts(claim, proof)


@pytest.mark.parametrize("leaf", [LEAF, SLOPED, POLYTOPE])
@pytest.mark.parametrize("text", ["sin(1/x)", "sign(log(x))", "x/x", "atan(sqrt(x))"])
def test_a_bounded_entry_must_still_be_defined(text, leaf):
    one = fmpq_mat([[1]])
    assert not accepts(MatrixClaim(100 * one, one, [[parse(text, SCOPE)]], one, SQUARE), [leaf])
