"""The parts of a certificate that not every one has, in the user's names and units."""

from dataclasses import dataclass

import sympy as sp

from uclf_model.symbols import Range


@dataclass(frozen=True)
class ContractionMetric:
    """The metric M = W(x, θ)⁻¹. The uclf is V = ∫₀¹ cₛᵀ M cₛ ds along a shortest geodesic c.

    The input is u = `inputs`(x, θ, v), an expression affine in the symbols `v`, with
    v = v_target + ∫₀¹ Y·M·cₛ ds and v_target = 0 at the equilibrium. Then dV/dt ≤ −2·decay·V.
    """

    W: sp.Matrix
    Y: sp.Matrix
    inputs: tuple[sp.Expr, ...]
    v: tuple[sp.Symbol, ...]


@dataclass(frozen=True)
class LoopGuarantee:
    """The proof of the adaptive loop. Each tuple has an entry for every estimate.

    It covers each start in the region with V(x, first estimate) ≤ `start_level`; None is all.
    The law `constant` is covered at `gains`. If `eta` is not None, so are `tight`, `piecewise`
    and `log` with `gains` as their floors, for the settings that `Certificate.covers` accepts;
    `nominal` and `eta` are such settings. `starts` is a box of such starts for the first
    `estimate`. `cost` bounds the integral of the specification's cost from any of them, taken
    about the rest point and input of the current estimate.
    """

    gains: tuple[sp.Rational, ...]
    start_level: sp.Rational | None
    nominal: tuple[sp.Rational, ...] | None = None
    eta: tuple[sp.Rational, ...] | None = None
    estimate: tuple[sp.Rational, ...] | None = None
    starts: tuple[Range, ...] | None = None
    cost: sp.Rational | None = None


@dataclass(frozen=True)
class UltimateSet:
    """The state ends in {V ≤ level}, which lies in `box`, as offsets from the rest point.

    The estimates' rates carry the factor clip(V/level − 1, 0, 1): the dead zone.
    """

    level: sp.Rational
    box: tuple[Range, ...]
