"""The plant as polynomials, with one bounded variable r for what each row leaves over."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from flint import fmpq

from uclf_checker.algebra.polynomial import (
    Poly,
    Ring,
    moved,
    product,
    ring_of,
    substitute,
    total,
    variable,
    variables_of,
)
from uclf_checker.design import Row
from uclf_checker.errors import require
from uclf_checker.frames.chart import Chart
from uclf_checker.proofs.squares import Domain
from uclf_model.conversion import from_sympy
from uclf_model.symbols import internal, numbered

# The searches index their unknowns by the powers of this variable. No claim contains it.
TAG = "a"


@dataclass(frozen=True)
class System:
    """de/dτ = flow(e, v, p, w, r) and dw/dτ = slopes(w), with p and w in `domain`.

    Each remainder r is a number that keeps its polynomial in `remainders` nonnegative.
    """

    ring: Ring
    flow: Mapping[str, Poly]
    inputs: tuple[str, ...]
    slopes: Mapping[str, Poly]
    domain: Domain
    remainders: Mapping[str, Poly]

    @property
    def states(self) -> tuple[str, ...]:
        return tuple(self.flow)

    def under(self, poly: Poly, feedback: Sequence[Poly]) -> Poly:
        """The polynomial with the feedback in place of the inputs."""
        return substitute(poly, dict(zip(self.inputs, feedback, strict=True)))

    def derivative(self, function: Poly, feedback: Sequence[Poly] | None = None) -> Poly:
        """The function's rate of change along the flow, under the feedback if one is given."""
        rates = {
            e: f if feedback is None else self.under(f, feedback) for e, f in self.flow.items()
        }
        rates |= self.slopes
        return total(self.ring, (product(function.derivative(x), f) for x, f in rates.items()))

    def bounds_in(self, poly: Poly, feedback: Sequence[Poly] | None = None) -> dict[str, Poly]:
        """The hypotheses on the remainders that the polynomial contains."""
        return {
            r: bound if feedback is None else self.under(bound, feedback)
            for r, bound in self.remainders.items()
            if r in variables_of(poly)
        }


class Rows:
    """The rows of a checked frame as polynomials, and the `system` that they make."""

    def __init__(self, chart: Chart) -> None:
        self.chart, rows = chart, chart.frame.rows
        # Sorting keeps the flow's remainders first, whatever other rows there are.
        inexact = sorted(
            (name for name in rows if rows[name].terms), key=lambda n: (n[:4] != "flow", n)
        )
        self._remainder = dict(zip(inexact, numbered("r", len(inexact)), strict=True))
        self.g, self.y = numbered("g", len(chart.p)), numbered("y", len(chart.e) + 1)
        names = (*chart.ring.names(), *self._remainder.values(), *self.g, *self.y, TAG)
        self.ring = ring = ring_of(names)
        cuts = (from_sympy(chart.scaled(g), ring) for g in chart.plant.Theta.inequalities)
        signals = zip(chart.w, chart.frame.signals, strict=True)
        self.system = System(
            ring=ring,
            flow={e: self[f"flow {e}"] for e in chart.e},
            inputs=chart.v,
            slopes={w: moved(s.slope, ring) for w, s in signals if s.slope is not None},
            domain=Domain(
                chart.p + chart.w,
                {f"cut {i + 1}": g for i, g in enumerate(cuts) if g is not None},
            ),
            remainders={r: self._bound(rows[name], r) for name, r in self._remainder.items()},
        )

    def __getitem__(self, name: str) -> Poly:
        require(name in self.chart.frame.rows, f"the row `{name}` is missing")
        row, ring = self.chart.frame.rows[name], self.ring
        value = moved(row.polynomial, ring)
        for term in row.terms:
            value = value + product(moved(term.monomial, ring), moved(term.polynomial, ring))
        if row.terms:
            value = value + _unit(self._pieces(row)) * variable(ring, self._remainder[name])
        return value

    @property
    def region(self) -> dict[str, Poly]:
        """Hypotheses that hold in the region, and none for a global result."""
        sides = zip(self.chart.e, self.chart.outer or (), strict=False)
        return {
            f"region {e}": (variable(self.ring, e) - low) * (high - variable(self.ring, e))
            for e, (low, high) in sides
        }

    def _bound(self, row: Row, r: str) -> Poly:
        """By Cauchy-Schwarz, |unit·r| ≤ Σ ε|m| gives (unit·r)² ≤ Σε · Σεm²."""
        pieces = self._pieces(row)
        weight = sum(error for error, _ in pieces) / _unit(pieces) ** 2
        spread = total(self.ring, (error * monomial**2 for error, monomial in pieces))
        return weight * spread - variable(self.ring, r) ** 2

    def _pieces(self, row: Row) -> list[tuple[fmpq, Poly]]:
        """Pairs (ε, m) such that the row's remainder is at most Σ ε|m|."""
        pieces = []
        for term in row.terms:
            monomial = moved(term.monomial, self.ring)
            states = [e for e in self.chart.e if term.function.has(internal(e))]
            for factor in [variable(self.ring, e) for e in states] if term.anchored else [1]:
                size, lowered = self._lowered(monomial * factor)
                pieces.append((term.error * size, lowered))
        return pieces

    def _lowered(self, monomial: Poly) -> tuple[fmpq, Poly]:
        """A size and a monomial of low degree whose product bounds |monomial| on the region."""
        chart, ring = self.chart, self.ring
        powers = dict(zip(ring.names(), map(int, monomial.degrees()), strict=True))
        size = abs(monomial.leading_coefficient())
        kept = [v for v in chart.v for _ in range(powers[v])]
        for k, e in enumerate(chart.e):
            for _ in range(powers[e]):
                if chart.outer is None or len(kept) < 2:
                    kept.append(e)
                else:
                    size *= max(map(abs, chart.outer[k]))
        return size, product(ring.constant(1), *(variable(ring, name) for name in kept))


def _unit(pieces: list[tuple[fmpq, Poly]]) -> fmpq:
    """A power of two near √Σε, which gives r and its bound sizes that a solver can handle."""
    error = sum((error for error, _ in pieces), fmpq(0))
    return fmpq(2) ** ((error.p.bit_length() - error.q.bit_length()) // 2)
