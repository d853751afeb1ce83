"""The plant as polynomials, with one bounded variable r for what each row leaves over."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from flint import fmpq

from uclf_checker.algebra.expansion import as_expression, as_polynomial
from uclf_checker.algebra.expression import Expr, Operand, add, symbol
from uclf_checker.algebra.interval import UNIT, Box
from uclf_checker.algebra.polynomial import (
    Poly,
    Ring,
    moved,
    numbered,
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

# The searches index their unknowns by the powers of this variable. No claim contains it.
TAG = "a"


@dataclass(frozen=True)
class System:
    """de/dτ = flow(e, v, p, s, w, d, r) and dw/dτ = slopes(w), with p, s, w and d in `domain`.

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

    _system = System

    def __init__(self, chart: Chart) -> None:
        self.chart, rows = chart, chart.frame.rows
        # Sorting keeps the flow's remainders first, whatever other rows there are.
        inexact = sorted(
            (name for name in rows if rows[name].terms), key=lambda n: (n[:4] != "flow", n)
        )
        self._remainder = dict(zip(inexact, numbered("r", len(inexact)), strict=True))
        cut = add(*chart.plant.cuts)
        pairs = zip(chart.p, chart.plant.parameters, strict=True)
        self.coupled = tuple(p for p, theta in pairs if cut.has(theta))
        self.g = numbered("g", len(chart.p) + len(self.coupled) ** 2)
        self.y = numbered("y", len(chart.e) + 1)
        names = (*chart.ring.names(), *self._remainder.values(), *self.g, *self.y, TAG)
        self.ring = ring_of(names)
        cuts = (self.exactly(chart.scaled(g)) for g in chart.plant.cuts)
        signals = zip(chart.w, chart.frame.signals, strict=True)
        self.system = self._system(
            ring=self.ring,
            flow={e: self[f"flow {e}"] for e in chart.e},
            inputs=chart.v,
            slopes={w: self.lifted(s.slope) for w, s in signals if s.slope is not None},
            domain=Domain(
                chart.known + chart.d,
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

    def variable(self, name: str) -> Poly:
        return self.lifted(variable(self.ring, name))

    def lifted(self, poly: Poly) -> Poly:
        """A stored polynomial, in the terms of these rows."""
        return moved(poly, self.ring)

    def exactly(self, expression: Expr) -> Poly | None:
        """A scaled expression in the terms of these rows, if they can hold it."""
        return as_polynomial(expression, self.ring)

    def substituted(self, poly: Poly, values: Mapping[str, Poly]) -> Poly:
        return substitute(poly, {name: 0 * poly + value for name, value in values.items()})

    def dot(self, left: Iterable[Poly], right: Iterable[Poly]) -> Poly:
        return total(self.ring, (product(a, b) for a, b in zip(left, right, strict=True)))

    def uses(self, poly: Poly, name: str) -> bool:
        return name in variables_of(poly)

    @property
    def region(self) -> dict[str, Poly]:
        """Hypotheses that hold in the region, and none for a global result."""
        sides = zip(self.chart.e, self.chart.outer or (), strict=False)
        return {
            f"region {e}": (self.variable(e) - low) * (high - self.variable(e))
            for e, (low, high) in sides
        }

    def _bound(self, row: Row, r: str) -> Poly:
        """By Cauchy-Schwarz, |unit·r| ≤ Σ ε|m| gives (unit·r)² ≤ Σεk · Σεm²/k for any k > 0.

        That is tightest when each k is the size of its monomial.
        """
        pieces = self._pieces(row)
        sized = [(x, m, self.chart.frame.typical ** int(m.total_degree())) for x, m in pieces]
        weight = sum(error * k for error, _, k in sized) / _unit(pieces) ** 2
        spread = total(self.ring, (error / k * m**2 for error, m, k in sized))
        return weight * spread - variable(self.ring, r) ** 2

    def _pieces(self, row: Row) -> list[tuple[fmpq, Poly]]:
        """Pairs (ε, m) such that the row's remainder is at most Σ ε|m|."""
        pieces = []
        for term in row.terms:
            monomial = moved(term.monomial, self.ring)
            states = [x for x in self.chart.e + self.chart.v if term.function.has(f"@{x}")]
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
                if chart.support is None or len(kept) < 2:
                    kept.append(e)
                else:
                    size *= max(map(abs, chart.support[k]))
        return size, product(ring.constant(1), *(variable(ring, name) for name in kept))


class ExactSystem(System):
    """A system whose flow is expressions."""

    def under(self, poly: Expr, feedback: Sequence[Expr]) -> Expr:
        return poly.substitute(dict(zip(self.inputs, feedback, strict=True)))

    def derivative(self, function: Expr, feedback: Sequence[Expr] | None = None) -> Expr:
        rates = {**self.flow, **self.slopes}
        rate = add(*(function.derivative(x) * f for x, f in rates.items()))
        return rate if feedback is None else self.under(rate, feedback)


class ExactRows(Rows):
    """The rows as the expressions that they are, for a proof by cells. Names lose their `@`."""

    _system = ExactSystem

    def __init__(self, chart: Chart) -> None:
        plain = not (chart.frame.rows or chart.frame.narrow)
        require(plain, "a V that is a formula takes the whole region, and no polynomial rows")
        self._meanings: dict[str, dict[str, Expr]] = {}
        super().__init__(chart)

    def __getitem__(self, name: str) -> Expr:
        if (kind := name.partition(" ")[0]) not in self._meanings:
            self._meanings[kind] = self.chart.meanings(kind)
        return self.exactly(self._meanings[kind][name])

    @property
    def sides(self) -> Box:
        """The range of every variable that a claim may hold."""
        own = {name[1:]: side for name, side in self.chart.box.items() if name[0] == "@"}
        return own | dict.fromkeys(self.g, UNIT)

    def lifted(self, poly: Poly | Expr) -> Expr:
        return poly if isinstance(poly, Expr) else as_expression(poly, prefix="")

    def exactly(self, expression: Expr) -> Expr:
        return expression.substitute({name: symbol(name[1:]) for name in expression.variables})

    def substituted(self, poly: Expr, values: Mapping[str, Operand]) -> Expr:
        return poly.substitute(values)

    def dot(self, left: Iterable[Expr], right: Iterable[Expr]) -> Expr:
        return add(*(a * b for a, b in zip(left, right, strict=True)))

    def uses(self, poly: Expr, name: str) -> bool:
        return self.lifted(poly).has(name)


def _unit(pieces: list[tuple[fmpq, Poly]]) -> fmpq:
    """A power of two near √Σε, which gives r and its bound sizes that a solver can handle."""
    error = sum((error for error, _ in pieces), fmpq(0))
    return fmpq(2) ** ((error.p.bit_length() - error.q.bit_length()) // 2)
