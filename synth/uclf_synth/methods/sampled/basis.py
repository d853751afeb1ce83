"""The functions of which a rich V is a sum: monomials, alone and times the plant's own waves.

Each vanishes at the equilibrium, with its gradient.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from flint import fmpq

from uclf_checker.algebra.expression import ONE, Expr, add, call, mul, nodes, symbol
from uclf_model.numerics.values import Vectorised
from uclf_model.sampling import Array
from uclf_synth.methods.sampled.plant import SampledPlant
from uclf_synth.sos.terms import dyadic, exponents_up_to

# The degree of the monomials: alone, times a wave, and times its second harmonic.
DEGREES = (10, 5, 2)
# Polynomials follow a wave well enough over this many radians from rest.
NARROW_ANGLE = 3.2

Factors = tuple[Expr, ...]


class Basis:
    def __init__(self, plant: SampledPlant) -> None:
        self.states = states = plant.states
        angles = wide_angles(plant)
        # The last factors of a term are those that cost least on a cell.
        self.terms = list(_terms(sorted(states, key=add(*angles).has), angles))
        symbols = [*map(symbol, states)]
        powers = [[sum(_exponent(f, x) for f in term) for x in symbols] for term in self.terms]
        own = [
            mul(*(f for f in t if not any(_exponent(f, x) for x in symbols))) for t in self.terms
        ]
        waves = list(dict.fromkeys(own))
        self._powers, self._wave = np.array(powers).T, np.array([*map(waves.index, own)])
        self._waves = Vectorised(waves, states)
        self._slopes = [Vectorised([w.derivative(e) for w in waves], states) for e in states]

    def __len__(self) -> int:
        return len(self.terms)

    def values(self, points: Array) -> Array:
        """A row for each point, and a column for each function."""
        values = self._waves(points).T[self._wave]
        for table, powers in zip(self._tables(points), self._powers, strict=True):
            values *= table[powers]
        return np.asarray(values.T)

    def jets(self, points: Array) -> Array:
        """Indexed by the value or the derivative, then the function, then the point."""
        jets = np.array([f(points).T for f in (self._waves, *self._slopes)])[:, self._wave]
        for k, (table, powers) in enumerate(
            zip(self._tables(points), self._powers, strict=True), 1
        ):
            slope = powers[:, None] * table[powers - 1] * jets[0]
            jets *= table[powers]
            jets[k] += slope
        return jets

    def _tables(self, points: Array) -> list[Array]:
        return [np.vander(x, self._powers.max() + 1, increasing=True).T.copy() for x in points.T]

    def expression(self, coefficients: Array) -> Expr:
        return _nested([(t, dyadic(c, 30)) for t, c in zip(self.terms, coefficients, strict=True)])


def wide_angles(plant: SampledPlant) -> list[Expr]:
    """The linear forms of the states that a sine or a cosine of the plant follows far."""
    angles: dict[Expr, None] = {}
    reach = np.abs(plant.inner).max(axis=1)
    for node in nodes(*plant.flow.values()):
        slopes = [a.derivative(e) for a in node.args[:1] for e in plant.states]
        linear = node.op in ("sin", "cos") and all(slope.op == "number" for slope in slopes)
        if linear and reach @ [abs(float(slope.value)) for slope in slopes] > NARROW_ANGLE:
            angles[add(*(c * symbol(e) for c, e in zip(slopes, plant.states, strict=True)))] = None
    return list(angles)[:2]


def _exponent(factor: Expr, x: Expr) -> int:
    return int(factor.value) if factor.op == "^" and factor.args[0] is x else int(factor is x)


def _terms(names: Sequence[str], angles: Sequence[Expr]) -> Iterator[Factors]:
    def times(wave: Expr, vanishes: int, degree: int) -> Iterator[Factors]:
        for powers in exponents_up_to(len(names), 2 - vanishes, degree).tolist():
            factors = [symbol(e) ** k for e, k in zip(names, powers, strict=True)]
            yield (*factors[:-1], wave, *factors[-1:])

    yield from times(ONE, 0, DEGREES[0])
    for angle, (harmonic, degree) in itertools.product(angles, enumerate(DEGREES[1:], 1)):
        sine, versine = call("sin", harmonic * angle), 1 - call("cos", harmonic * angle)
        yield from times(sine, 1, degree)
        yield from times(versine, 2, degree)
        yield (sine - harmonic * angle,)


def _nested(terms: Sequence[tuple[Factors, fmpq]]) -> Expr:
    """The sum, with each common first factor taken out."""
    groups: dict[Expr, list[tuple[Factors, fmpq]]] = defaultdict(list)
    for factors, c in terms:
        if factors:
            groups[factors[0]].append((factors[1:], c))
    constants = (c for factors, c in terms if not factors)
    return add(*constants, *(first * _nested(rest) for first, rest in groups.items()))
