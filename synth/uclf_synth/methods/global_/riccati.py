"""A linear plant needs no semidefinite program if one Riccati solution serves all of Θ.

V = eᵀPe/2 and v = −kBᵀPe, with AᵀP + PA − PBBᵀP + I = 0 at some point of Θ and k ≥ 1. A claim
is then a quadratic form in e whose Gram matrix is polynomial in the box variables. It is
nonnegative if each Bernstein coefficient of that matrix is semidefinite.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
from flint import fmpq, fmpq_mat
from scipy import linalg

from uclf_checker.algebra.polynomial import Poly, moved, ring_of, total, variable, variables_of
from uclf_checker.design import Lyapunov, Proof, Square
from uclf_checker.frames.rows import System
from uclf_model.numerics.lqr import unit_lqr
from uclf_model.sampling import Array, exponents_of
from uclf_synth.methods.global_.convex import Found
from uclf_synth.methods.global_.direct import Requirements
from uclf_synth.methods.lqr import Linearisation
from uclf_synth.sos import bernstein
from uclf_synth.sos.solver import Solver
from uclf_synth.sos.terms import degree_in, dyadic, power_of_two, significant

MAX_COEFFICIENTS = 256
MAX_CANDIDATES = 9
MULTIPLES = (1, 2, 4)
# The least decay that is accepted, as a share of what the same V has at its own point of Θ.
KEPT = 0.2
BITS = 20


def riccati(system: System, requirements: Requirements, solver: Solver) -> Found | None:
    moving = system.states + system.inputs
    linear = all(degree_in(f, moving)[1] <= 1 for f in system.flow.values())
    if not linear or system.remainders or system.slopes:
        return None
    least = float(requirements.decay or 0)
    matrices = Linearisation(system).matrices
    for multiple in MULTIPLES:
        solver.keep_time()
        designs = list(_designs(matrices, multiple, least))
        if designs:
            return _proved(system, *max(designs, key=lambda design: design[0]), least)
    return None


def quadratic_proof(poly: Poly, states: Sequence[str], box: Sequence[str]) -> Proof | None:
    """A proof that a quadratic form in the states is nonnegative on the box, with no solver."""
    highest = dict(zip(poly.context().names(), map(int, poly.degrees()), strict=True))
    degrees = {p: highest[p] for p in box if highest.get(p, 0) > 0}
    plain = variables_of(poly) <= {*states, *degrees} and degree_in(poly, states) == (2, 2)
    if not plain or np.prod([d + 1.0 for d in degrees.values()]) > MAX_COEFFICIENTS:
        return None
    n, image = len(states), bernstein.homogenised(poly, degrees)
    image = moved(image, ring_of([*states, *degrees]))
    grams: dict[tuple[int, ...], fmpq_mat] = defaultdict(lambda: fmpq_mat(n, n))
    for powers, coefficient in zip(exponents_of(image), image.coeffs(), strict=True):
        i, j = np.repeat(np.arange(n), powers[:n]).tolist()
        gram = grams[tuple(powers[n:].tolist())]
        gram[i, j] += coefficient / 2 ** (1 + sum(degrees.values()))
        gram[j, i] += coefficient / 2 ** (1 + sum(degrees.values()))
    basis, squares = tuple(variable(poly.context(), e) for e in states), []
    for index, gram in grams.items():
        if not _is_definite(np.array(gram.tolist(), dtype=float)):
            return None
        sides = {f"1+{p}": k for p, k in zip(degrees, index, strict=True)}
        sides |= {f"1-{p}": d - k for (p, d), k in zip(degrees.items(), index, strict=True)}
        squares.append(Square({side: k for side, k in sides.items() if k}, basis, gram))
    return tuple(squares)


def _designs(
    matrices: list[tuple[Array, Array]], multiple: int, least: float
) -> Iterator[tuple[float, Array, Array]]:
    """Each (decay, P, K) that serves every plant, from the mean plant and from some others."""
    mean = tuple(np.mean(part, axis=0) for part in zip(*matrices, strict=True))
    chosen = np.unique(np.linspace(0, len(matrices) - 1, MAX_CANDIDATES).astype(int))
    for A, B in (mean, *(matrices[k] for k in chosen)):
        with suppress(np.linalg.LinAlgError, ValueError):
            P, K = unit_lqr(A, B, shift=1.25 * least)
            K = multiple * K
            decay = min(_decay(a + b @ K, P) for a, b in matrices)
            if decay > max(1.1 * least, KEPT * _decay(A + B @ K, P), 0):
                yield decay, P, K


def _decay(closed: Array, P: Array) -> float:
    """The largest λ with dV/dτ ≤ −2λV."""
    return float(linalg.eigh(-P @ closed - closed.T @ P, 2 * P, eigvals_only=True)[0])


def _proved(system: System, decay: float, P: Array, K: Array, least: float) -> Found | None:
    ring, states = system.ring, system.states
    e, sizes = tuple(variable(ring, name) for name in states), np.sqrt(np.diag(P))
    smallest = np.linalg.eigvalsh(P / np.outer(sizes, sizes))[0]

    def combination(row: Array, size: float) -> Poly:
        bits = BITS - np.log2(size * sizes).astype(int)
        return total(ring, (dyadic(c, int(b)) * x for c, b, x in zip(row, bits, e, strict=True)))

    rows = zip(e, P, sizes, strict=True)
    V = total(ring, (x * combination(row, size * smallest) for x, row, size in rows)) / 2
    floor = total(
        ring,
        (power_of_two(smallest * size**2 / 4) * x**2 for x, size in zip(e, sizes, strict=True)),
    )
    feedback = tuple(combination(row, smallest) for row in K)
    rate = significant(max(0.8 * decay, 1.02 * least), 7 if least else 3)
    decrease = -system.derivative(V, feedback) - 2 * rate * V
    positive, decreasing = (
        quadratic_proof(poly, states, system.domain.box) for poly in (V - floor, decrease)
    )
    if positive is None or decreasing is None:
        return None
    function = Lyapunov(V, feedback, e, floor, ring.constant(fmpq(0)), rate)
    return Found(function, {"positive": positive, "decrease": decreasing})


def _is_definite(gram: Array) -> bool:
    diagonal = np.diag(gram)
    if diagonal.min() <= 0:
        return False
    return bool(np.linalg.eigvalsh(gram / np.sqrt(np.outer(diagonal, diagonal)))[0] > 1e-10)
