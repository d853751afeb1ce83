"""What a search proposes and a certificate file stores. Nothing here is trusted yet.

Proofs are written in scaled variables, whose letter says what they are:

    e   the state:           x = equilibrium(θ) + scale·e
    v   the new input:       u = inputs(x, θ, t, v)
    p   the parameters:      θ = middle + half·p,  with |p| ≤ 1
    w   functions of time, likewise scaled to |w| ≤ 1
    c   irrational constants, each a root inside a known interval
    r   remainders of the terms that are not polynomial
    g   adaptation gains as fractions of their nominal value
    y   a tangent vector, for a contraction metric
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import sympy as sp
from flint import fmpq, fmpq_mat

from uclf_checker.algebra.polynomial import Poly
from uclf_model.problem import Problem

Bounds = tuple[fmpq, fmpq]


@dataclass(frozen=True)
class Square:
    """Π hypothesis^power · zᵀGz: nonnegative where the hypotheses are, if G is semidefinite."""

    weights: Mapping[str, int]
    basis: tuple[Poly, ...]
    gram: fmpq_mat


Proof = tuple[Square, ...]


@dataclass(frozen=True)
class Signal:
    """A function of time that stays within `bounds`. `slope` is dw/dt as a polynomial in w."""

    function: sp.Expr
    bounds: Bounds
    slope: Poly | None


@dataclass(frozen=True)
class Approximation:
    """The term monomial·function, with |function − polynomial| ≤ error on the region.

    When `anchored`, the bound is error·Σ|eₖ| over the function's states, so it vanishes at rest.
    """

    monomial: Poly
    function: sp.Expr
    polynomial: Poly
    error: fmpq
    anchored: bool


@dataclass(frozen=True)
class Row:
    """An expression of the plant, split exactly into `polynomial` and the other `terms`."""

    polynomial: Poly
    terms: tuple[Approximation, ...] = ()


@dataclass(frozen=True)
class Frame:
    """The change of variables that makes the plant polynomial, at rest at 0 and of unit size.

    Scaled time is rate·t. `region` is in the user's units, and None for a global result.
    """

    equilibrium: tuple[sp.Expr, ...]
    inputs: tuple[sp.Expr, ...]
    scale: tuple[fmpq, ...]
    rate: fmpq
    parameters: tuple[Bounds, ...]
    region: tuple[Bounds, ...] | None
    roots: tuple[Bounds, ...] = ()
    signals: tuple[Signal, ...] = ()
    rows: Mapping[str, Row] = field(default_factory=dict)


@dataclass(frozen=True)
class Lyapunov:
    """A polynomial uclf with its feedback v(e, p, w), and Q = 2·decay·V + `dissipation`.

    `floor` is below V. It and `dissipation` are sums of even powers of single variables, to be
    read at the triangular `coordinates` z(e, p, w), which makes their definiteness plain.
    """

    V: Poly
    feedback: tuple[Poly, ...]
    coordinates: tuple[Poly, ...]
    floor: Poly
    dissipation: Poly
    decay: fmpq


@dataclass(frozen=True)
class Metric:
    """A dual contraction metric W(e, p) with differential feedback δv = Y·W⁻¹·δe.

    On a region, low·I ≤ W ≤ high·I. Globally, low·I/s ≤ W ≤ high·s·I, where s is 1 plus the
    squares of the states that W depends on.
    """

    W: tuple[tuple[Poly, ...], ...]
    Y: tuple[tuple[Poly, ...], ...]
    decay: fmpq
    low: fmpq
    high: fmpq


@dataclass(frozen=True)
class Loop:
    """Constant adaptation gains in the user's units, safe from any start with V ≤ start_level."""

    gains: tuple[fmpq, ...]
    start_level: fmpq | None


@dataclass(frozen=True)
class Design:
    """A candidate certificate, with a proof for each claim that the checker will derive.

    `notes` tell the user of choices that the search made. They are no part of the proof.
    """

    problem: Problem
    method: str
    frame: Frame
    function: Lyapunov | Metric
    level: fmpq | None
    proofs: Mapping[str, Proof]
    loop: Loop | None = None
    notes: tuple[str, ...] = ()
