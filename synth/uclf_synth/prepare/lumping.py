"""From parameters that enter in any way to *lumps* φ = h(θ) that enter linearly.

Each term of the plant is a product N(x, u)·h(θ)·M(x, θ). The factor M, which no rule separates, is
split into its value at rest, which joins h, and a remainder that vanishes at rest. The lumps are
a basis of the functions h. The remainders keep the declared parameters, which stay hidden from the
controller: the proof covers all their values.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import cached_property

from uclf_checker.algebra.expansion import expand, terms_of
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
from uclf_synth.prepare.lump_basis import lump_basis, lump_name
from uclf_synth.prepare.rational_bounds import inside
from uclf_synth.prepare.splitting import as_typed, cancelled, centred

# More lumps than this, and than the parameters, cost too much to prove.
FEW = 6
# The same, where some parameters are hidden as well.
FEW_BESIDE_HIDDEN = 4
# A variable whose interval is this many half-widths from 0 has its powers taken about the middle.
FAR = 2
# The terms N(x, u) that multiply each function of θ, in each equation.
Groups = dict[tuple[str, Expr], list[Expr]]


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
        # Whether an input's own gain is split so, as a mass matrix's is under gravity.
        self.splits_input = False
        self._flow = flow
        groups: Groups = defaultdict(list)
        for x, F in flow.items():
            if F.has(*self.thetas):
                self._sort(x, self._separated(F, box), groups)
            else:
                self.known[x].append(F)
        self.coefficients = _coefficients(self._affordable(groups))

    def model(self) -> tuple[dict[str, Expr], dict[str, Expr], dict[str, Expr]]:
        """The lumps by name, the equations in them, and what [equilibrium] needs in them.

        That is each fixed state's rest value, and each parameter that a target holds.
        """
        plant = self.plant
        targets = add(*(part for target in plant.targets.values() for part in target))
        asked = {x: rest for x, rest in plant.fixed.items() if rest.has(*self.thetas)}
        asked |= {theta: symbol(theta) for theta in plant.parameters if targets.has(theta)}
        basis, weights = lump_basis([*self.coefficients.values(), *asked.values()])
        lumps: dict[str, Expr] = {}
        for h in basis:
            lumps[lump_name(h, {*plant.scope, *lumps})] = h
        terms, count = [ONE, *map(symbol, lumps)], len(self.coefficients)
        parts = {x: [known, *([] for _ in lumps)] for x, known in self.known.items()}
        for (x, N), row in zip(self.coefficients, weights[:count], strict=True):
            parts[x] = [[*part, a * N] for part, a in zip(parts[x], row, strict=True)]
        q, flow = hidden_names(plant), dict(self._flow)
        for x, F in self._flow.items():
            if F.has(*self.thetas):
                pairs = zip(terms, parts[x], strict=True)
                linear = (phi * self._tidy(add(*part), F) for phi, part in pairs)
                flow[x] = add(*linear, self._tidy(add(*self.hidden[x]), F).substitute(q))
        values = (add(*map(mul, row, terms)) for row in weights[count:])
        return lumps, flow, dict(zip(asked, values, strict=True))

    def _sort(self, x: str, F: Expr, groups: Groups) -> None:
        """Put each term of an equation among the known, the hidden or the `groups`."""
        mixed: dict[tuple[Expr, Expr], list[Expr]] = defaultdict(list)
        for term, c in terms_of(F).items():
            N, h, M = self._factors(term)
            if h is ONE and M is ONE:
                self.known[x].append(c * N)
            elif term.has(*self.plant.disturbances) or term.holds("sign"):
                self.hidden[x].append(c * term)
            else:
                (groups[x, h] if M is ONE else mixed[h, M]).append(c * N)
        for (h, M), terms in mixed.items():
            # The terms of v − 5 vanish at rest only together.
            together = self._vanishes(add(*terms))
            for N in terms:
                if together or self._vanishes(N):
                    self.hidden[x].append(N * h * M)
                else:
                    at_rest = M.substitute(self._rest[0])
                    self.splits_input |= N.has(*self.plant.inputs)
                    groups[x, h * at_rest].append(N)
                    self.hidden[x].append(N * h * (M - at_rest))

    def _tidy(self, part: Expr, typed: Expr) -> Expr:
        """Undo what multiplying out did to the bounds that intervals give."""
        sides = {x: inside(side) for x, side in {**self.plant.region, **self.plant.limits}.items()}
        far = {x: (a + b) / 2 for x, (a, b) in sides.items() if abs(a + b) > FAR * (b - a)}
        return centred(as_typed(part, typed), far)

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

    def _affordable(self, groups: Groups) -> Groups:
        """Where a parameter is hidden anyway, or the lumps are many, estimate only those that the
        rest point needs: a lump beside its hidden parameter only adds plants to cover."""
        hidden = add(*(term for terms in self.hidden.values() for term in terms))
        count = len(lump_basis(list(_coefficients(groups).values()))[0])
        many = count > max(FEW if hidden is ZERO else FEW_BESIDE_HIDDEN, len(self.thetas))
        doubled = not hidden.holds("sign") and not hidden.has(*self.plant.disturbances)
        kept = {}
        for (x, h), terms in groups.items():
            if (many or (doubled and hidden.has(*h.variables))) and self._vanishes(add(*terms)):
                self.hidden[x] += [h * N for N in terms]
            else:
                kept[x, h] = terms
        return kept


def _coefficients(groups: Groups) -> dict[tuple[str, Expr], Expr]:
    """The function of θ that multiplies each single product N, in each equation."""
    parts: dict[tuple[str, Expr], list[Expr]] = defaultdict(list)
    for (x, h), terms in groups.items():
        for N, c in terms_of(add(*terms)).items():
            parts[x, N].append(c * h)
    return {key: cancelled(add(*hs)) for key, hs in parts.items()}
