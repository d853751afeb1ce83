"""The energy of a curve by quadrature, and Newton's step on it, under numba.

At each node, with M = W⁻¹, the momentum p = M·cₛ and the matrix A whose columns are ∂W/∂xₖ·p,
the integrand cₛᵀM·cₛ has the slopes 2p in cₛ and −Aᵀp in c. Its second variation is

    2(δcₛ − Aδc)ᵀM(δcₛ − Aδc) − pᵀ(∂²W/∂xₖ∂xₗ·δcₖδcₗ)p.

The arrays are so small that numpy's overhead would be nearly all of the time.
"""

from typing import Any

import numpy as np

from uclf_control.compiling import compiled


@compiled
def along(basis: Any, metric: Any, target: Any, error: Any, shape: Any) -> tuple[Any, ...]:
    """The nodes, the squared speeds, and M, p, A and pᵀ(∂²W/∂x²)p at each node.

    `metric` holds exponents, and the coefficients of W, ∂W/∂x, ∂²W/∂x² and any other n × n
    matrices. `others` has each of those times p. Where W is not definite the speed is infinite.
    """
    s, _, bumps, slopes = basis
    powers, coefficients = metric
    count, n, blocks = len(s), len(error), coefficients.shape[1]
    nodes, velocity, speeds = np.zeros((count, n)), np.zeros(n), np.zeros(count)
    M, A, S = np.zeros((count, n, n)), np.zeros((count, n, n)), np.zeros((count, n, n))
    p, others = np.zeros((count, n)), np.zeros((count, blocks - 1 - n - n * n, n))
    for q in range(count):
        for i in range(n):
            nodes[q, i], velocity[i], M[q, i, i] = target[i] + s[q] * error[i], error[i], 1.0
            for a in range(len(shape)):
                nodes[q, i] += bumps[q, a] * shape[a, i]
                velocity[i] += slopes[q, a] * shape[a, i]
        W = _evaluate(powers, coefficients, nodes[q])
        if not _solve(W[0], M[q]):
            speeds[q] = np.inf
            continue
        for i in range(n):
            for j in range(n):
                p[q, i] += M[q, i, j] * velocity[j]
            speeds[q] += p[q, i] * velocity[i]
        for i in range(n):
            for j in range(n):
                for k in range(n):
                    A[q, i, k] += W[1 + k, i, j] * p[q, j]
                    for m in range(n):
                        S[q, k, m] += p[q, i] * W[1 + n + k * n + m, i, j] * p[q, j]
                for k in range(others.shape[1]):
                    others[q, k, i] += W[1 + n + n * n + k, i, j] * p[q, j]
    return nodes, speeds, others, (M, p, A, S)


@compiled
def newton_step(basis: Any, parts: Any, bend: float) -> tuple[Any, float]:
    """The step and the fall that it promises, which is NaN if the Hessian is not definite.

    `bend` weighs the Hessian's last term.
    """
    (_, weights, bumps, slopes), (M, p, A, S) = basis, parts
    degree, n = bumps.shape[1], p.shape[1]
    H, descent = np.zeros((degree * n, degree * n)), np.zeros((degree * n, 1))
    for q in range(len(weights)):
        for i in range(n):
            for j in range(n):
                MA = AM = AMA = 0.0
                for k in range(n):
                    MA += M[q, i, k] * A[q, k, j]
                    AM += A[q, k, i] * M[q, k, j]
                    for m in range(n):
                        AMA += A[q, k, i] * M[q, k, m] * A[q, m, j]
                for a in range(degree):
                    pull = bumps[q, a] * A[q, j, i] - (2 * slopes[q, a] if i == j else 0.0)
                    descent[a * n + i, 0] += weights[q] * pull * p[q, j]
                    by_slope = 2 * (slopes[q, a] * M[q, i, j] - bumps[q, a] * AM)
                    by_bump = bumps[q, a] * (2 * AMA - bend * S[q, i, j]) - 2 * slopes[q, a] * MA
                    for b in range(degree):
                        entry = by_slope * slopes[q, b] + by_bump * bumps[q, b]
                        H[a * n + i, b * n + j] += weights[q] * entry
    step, fall = descent.copy(), 0.0
    if not _solve(H, step):
        return step, np.nan
    for i in range(len(step)):
        fall += step[i, 0] * descent[i, 0]
    return step, fall


@compiled
def _evaluate(powers: Any, coefficients: Any, x: Any) -> Any:
    terms, blocks, n, _ = coefficients.shape
    W = np.zeros((blocks, n, n))
    for term in range(terms):
        monomial = 1.0
        for i in range(n):
            monomial *= x[i] ** powers[term, i]
        for block in range(blocks):
            for i in range(n):
                for j in range(n):
                    W[block, i, j] += monomial * coefficients[term, block, i, j]
    return W


@compiled
def _solve(matrix: Any, right: Any) -> bool:
    """Gauss-Jordan in place. A symmetric matrix is positive definite if every pivot is positive."""
    n, columns = right.shape
    for i in range(n):
        if not matrix[i, i] > 0:
            return False
        for row in range(n):
            share = matrix[row, i] / matrix[i, i] if row != i else 0.0
            for j in range(i + 1, n):
                matrix[row, j] -= share * matrix[i, j]
            for j in range(columns):
                right[row, j] -= share * right[i, j]
    for i in range(n):
        for j in range(columns):
            right[i, j] /= matrix[i, i]
    return True
