"""From parameters that enter in any way to *lumps* φ = h(θ) that enter linearly.

Each term of the plant is a product N(x, u)·h(θ)·M(x, θ). The factor M, which no rule separates, is
split into its value at rest, which joins h, and a remainder that vanishes at rest. The lumps are
a basis of the functions h. The remainders keep the declared parameters, which stay hidden from the
controller: the proof covers all their values.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import cached_property

from flint import fmpq_mat

from uclf_checker.algebra.expansion import as_fraction, expand, terms_of, with_canonical_atoms
from uclf_checker.algebra.expression import (
    KINKS,
    ONE,
    ZERO,
    Expr,
    add,
    fold,
    mul,
    nodes,
    rebuilt,
    symbol,
)
from uclf_checker.algebra.identity import cancels, elementary
from uclf_checker.algebra.interval import Box
from uclf_checker.frames.chart import hidden_names
from uclf_checker.statement import Statement
from uclf_synth.prepare.splitting import cancelled

# More lumps than this and than the parameters are not worth their Gram blocks.
FEW = 4
# The function of θ that multiplies each function of the other variables, in each equation.
Coefficients = dict[tuple[str, Expr], Expr]


def is_affine(plant: Statement, flow: Mapping[str, Expr]) -> bool:
    """Whether the declared parameters can be estimated as they are."""
    thetas, rows = tuple(plant.parameters), flow.values()
    slopes = [F.derivative(theta) for F in rows for theta in thetas]
    known = not any(slope.has(*plant.disturbances) or slope.holds("sign") for slope in slopes)
    smooth = not any(node.op in KINKS and node.has(*thetas) for node in nodes(*rows))
    return (
        known and smooth and all(cancels(a.derivative(theta)) for a in slopes for theta in thetas)
    )


class Lumping:
    """`rest` gives a number for each state and input. `steady` has those that θ does not move."""

    def __init__(
        self,
        plant: Statement,
        flow: Mapping[str, Expr],
        rest: Callable[[], tuple[dict[str, Expr], set[str]]],
        box: Box,
    ) -> None:
        self.plant, self._find_rest, self.thetas = plant, rest, frozenset(plant.parameters)
        self.known: dict[str, list[Expr]] = {x: [] for x in flow}
        self.hidden: dict[str, list[Expr]] = {x: [] for x in flow}
        parts: dict[tuple[str, Expr], list[Expr]] = defaultdict(list)
        # Whether an input's own gain is split so, as a mass matrix's is under gravity.
        self.splits_input = False
        for x, F in flow.items():
            for term, c in (
                terms_of(self._separated(F, box)).items() if F.has(*self.thetas) else [(F, 1)]
            ):
                N, h, M = self._factors(term) if F.has(*self.thetas) else (F, ONE, ONE)
                if h is ONE and M is ONE:
                    self.known[x].append(c * N)
                elif term.has(*plant.disturbances) or term.holds("sign"):
                    self.hidden[x].append(c * term)
                elif M is ONE:
                    parts[x, N].append(c * h)
                elif self._vanishes(N):
                    self.hidden[x].append(c * term)
                else:
                    at_rest = M.substitute(self._rest[0])
                    self.splits_input |= N.has(*plant.inputs)
                    parts[x, N].append(c * h * at_rest)
                    self.hidden[x].append(c * N * h * (M - at_rest))
        self.coefficients = self._affordable({k: cancelled(add(*hs)) for k, hs in parts.items()})

    def model(self) -> tuple[dict[str, Expr], dict[str, Expr], dict[str, Expr]]:
        """The lumps by name, the equations in them, and the fixed states' rest values."""
        fixed = {(x, ZERO): rest for x, rest in self.plant.fixed.items() if rest.has(*self.thetas)}
        basis, weights = _basis([*self.coefficients.values(), *fixed.values()], self.thetas)
        lumps: dict[str, Expr] = {}
        for h in basis:
            lumps[lump_name(h, {*self.plant.scope, *lumps})] = h
        terms = [ONE, *map(symbol, lumps)]
        values = [add(*(a * x for a, x in zip(row, terms, strict=True))) for row in weights]
        linear = dict(zip([*self.coefficients, *fixed], values, strict=True))
        q = hidden_names(self.plant)
        flow = {
            x: add(
                *known,
                *(value * N for (row, N), value in linear.items() if row == x),
                *(term.substitute(q) for term in self.hidden[x]),
            )
            for x, known in self.known.items()
        }
        return lumps, flow, {x: linear.get((x, ZERO), rest) for x, rest in self.plant.fixed.items()}

    @cached_property
    def _rest(self) -> tuple[dict[str, Expr], set[str]]:
        return self._find_rest()

    def _vanishes(self, N: Expr) -> bool:
        values, steady = self._rest
        return cancels(N.substitute({x: values[x] for x in steady}))

    def _separated(self, F: Expr, box: Box) -> Expr:
        """With sin(x + δ), exp(x + a) and √(a·x) written in their parts."""

        def visit(node: Expr, args: list[Expr]) -> Expr:
            node = rebuilt(node, args)
            if node.op in ("sin", "cos", "exp", "root") and self._is_mixed(node):
                parts = elementary(node, box)
                mixed = (n for n in nodes(expand(parts)) if n.op not in ("+", "*", "^"))
                return node if any(map(self._is_mixed, mixed)) else parts
            return node

        return fold(F, visit)

    def _is_mixed(self, node: Expr) -> bool:
        return node.has(*self.thetas) and not node.variables <= self.thetas

    def _factors(self, term: Expr) -> tuple[Expr, Expr, Expr]:
        factors = term.args if term.op == "*" else (term,)
        N = mul(*(f for f in factors if not f.has(*self.thetas)))
        h = mul(*(f for f in factors if f.variables and f.variables <= self.thetas))
        return N, h, mul(*filter(self._is_mixed, factors))

    def _affordable(self, coefficients: Coefficients) -> Coefficients:
        """Where a parameter is hidden anyway, or the lumps are many, estimate only those that the
        rest point needs: a lump beside its hidden parameter only adds plants to cover."""
        hidden = add(*(term for terms in self.hidden.values() for term in terms))
        many = len(_basis(list(coefficients.values()), self.thetas)[0]) > max(FEW, len(self.thetas))
        kept = {}
        for (x, N), h in coefficients.items():
            doubled = not hidden.holds("sign") and not hidden.has(*self.plant.disturbances)
            if (many or (doubled and hidden.has(*h.variables))) and self._vanishes(N):
                self.hidden[x].append(h * N)
            else:
                kept[x, N] = h
        return kept


def _basis(functions: list[Expr], thetas: frozenset[str]) -> tuple[list[Expr], list[list[Expr]]]:
    """The simplest functions that span these with 1, and each one's weights for 1 and them."""
    plain = [h / max(terms_of(h).values(), key=abs, default=1) for h in functions]
    monomials = {term for h in functions for term in terms_of(h)}
    order = sorted({*map(cancelled, plain)}, key=lambda h: (h.size, h.text()))
    basis = _pivots([ONE, *order, *functions])
    # Single products, such as m·l, read better than their sums, where they are as few.
    single = sorted(map(cancelled, monomials), key=lambda h: (h.size, h.text()))
    other = _pivots([ONE, *single, *functions])
    chosen, columns = min((other, basis), key=lambda found: len(found[0]))
    weights = [
        list(map(ONE.__mul__, column)) for column in columns[len(columns) - len(functions) :]
    ]
    return chosen[1:], weights


def _pivots(functions: list[Expr]) -> tuple[list[Expr], list[list[object]]]:
    """The first functions that span them all, and each function's weights."""
    tags = [symbol(f"@a{i}") for i in range(len(functions))]
    whole = add(*(tag * h for tag, h in zip(tags, functions, strict=True)))
    above, _, atoms = as_fraction(with_canonical_atoms(whole))
    places = {atoms.index(tag): j for j, tag in enumerate(tags) if tag in atoms}
    rows: dict[tuple[int, ...], list[object]] = defaultdict(lambda: [0] * len(functions))
    for powers, c in above.terms():
        column = next(j for i, j in places.items() if powers[i])
        rows[tuple(k for i, k in enumerate(powers) if i not in places)][column] = c
    echelon, rank = fmpq_mat(list(rows.values())).rref()
    reduced = echelon.tolist()[:rank]
    chosen = [functions[next(j for j, a in enumerate(row) if a)] for row in reduced]
    return chosen, [[row[j] for row in reduced] for j in range(len(functions))]


def lump_name(h: Expr, taken: set[str]) -> str:
    """K_over_T for K/T, and a plain number for what would be too long to read."""
    if h.op == "variable":
        return str(h.value)
    factors = h.args if h.op == "*" else (h,)
    below = [f**-1 for f in factors if f.op == "^" and f.value < 0]
    above = [f for f in factors if not (f.op == "^" and f.value < 0) and f.op != "number"]
    top, bottom = (
        "_".join(sorted(re.sub(r"\W+", "_", f.text().replace("^", "")).strip("_") for f in part))
        for part in (above, below)
    )
    name = f"{top}_over_{bottom}" if top and bottom else top or f"inv_{bottom}"
    if (
        any(node.op in ("+", "number") for node in nodes(h))
        or len(name) > 24
        or not name.isidentifier()
        or name in taken
    ):
        return next(f"lump{i}" for i in range(1, len(taken) + 2) if f"lump{i}" not in taken)
    return name
