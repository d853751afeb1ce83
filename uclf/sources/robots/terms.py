"""Polynomials in named atoms, with floating-point coefficients, and their text.

A model's numbers carry rounding errors, so what cancels in exact arithmetic leaves crumbs here.
A sum that is far smaller than its parts is therefore taken as 0, which no exact library does.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable

Monomial = tuple[str, ...]

CANCELLED, DIGITS, MAX_TERMS = 1e-10, 12, 400


class TooLong(Exception):
    """A polynomial has more than `MAX_TERMS` terms."""


class Terms:
    """An atom is a name, or a text such as `sin(q)`. cos² is always written as 1 − sin²."""

    def __init__(self, terms: Iterable[tuple[Monomial, float]] = ()) -> None:
        parts: dict[Monomial, list[float]] = defaultdict(list)
        for monomial, c in terms:
            parts[monomial].append(c)
        self.terms = {m: sum(c) for m, c in parts.items() if _survives(c)}
        if len(self.terms) > MAX_TERMS:
            raise TooLong

    @staticmethod
    def of(value: "Terms | float | str") -> "Terms":
        if isinstance(value, Terms):
            return value
        return Terms([((value,), 1.0) if isinstance(value, str) else ((), float(value))])

    def __len__(self) -> int:
        return len(self.terms)

    def __add__(self, other: "Terms | float") -> "Terms":
        return Terms([*self.terms.items(), *Terms.of(other).terms.items()])

    def __mul__(self, other: "Terms | float") -> "Terms":
        theirs = Terms.of(other).terms.items()
        return Terms(
            term
            for m, a in self.terms.items()
            for n, b in theirs
            for term in _reduced(m + n, a * b)
        )

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Terms":
        return self * -1

    def __sub__(self, other: "Terms | float") -> "Terms":
        return self + -other

    def __rsub__(self, other: float) -> "Terms":
        return -self + other

    def holding(self, atoms: Collection[str]) -> "Terms":
        """The terms that have any of these atoms."""
        return Terms((m, c) for m, c in self.terms.items() if any(a in atoms for a in m))

    def shortest(self) -> "Terms":
        """With sums of angles, such as cos(a + b), if that takes fewer terms than products do."""
        try:
            waves = Terms(term for m, c in self.terms.items() for term in _as_waves(m, c))
        except TooLong:
            return self
        return waves if len(waves) < len(self) else self

    def text(self, unknowns: Collection[str] = ()) -> str:
        """Terms that differ only in `unknowns` share a bracket."""
        groups: dict[Monomial, list[str]] = defaultdict(list)
        for m, c in sorted(self.terms.items(), key=lambda term: (len(term[0]), term[0])):
            own = tuple(a for a in m if a in unknowns)
            groups[tuple(a for a in m if a not in unknowns)].append(_product(decimal(c), own))
        return _sum(
            _product(f"({_sum(parts)})" if m and parts[1:] else _sum(parts), m)
            for m, parts in groups.items()
        )


def decimal(value: float) -> str:
    return f"{value + 0.0:.{DIGITS}g}"


def _survives(parts: list[float]) -> bool:
    return abs(sum(parts)) > CANCELLED * max(map(abs, parts))


def _reduced(atoms: Monomial, c: float) -> list[tuple[Monomial, float]]:
    for atom in atoms:
        if atom.startswith("cos(") and atoms.count(atom) > 1:
            rest = (*(a for a in atoms if a != atom), *[atom] * (atoms.count(atom) - 2))
            return _reduced(rest, c) + _reduced((*rest, *[f"sin{atom[3:]}"] * 2), -c)
    return [(tuple(sorted(atoms)), c)]


def _as_waves(monomial: Monomial, c: float) -> Iterable[tuple[Monomial, float]]:
    """By Euler's formula, the term is the real part of a sum of z·exp(i·k·q)."""
    waves: list[tuple[Counter[str], complex]] = [(Counter(), c)]
    plain = tuple(a for a in monomial if not a.startswith(("sin(", "cos(")))
    for atom in (a for a in monomial if a not in plain):
        q, halves = atom[4:-1], {1: -0.5j, -1: 0.5j} if atom[0] == "s" else {1: 0.5, -1: 0.5}
        waves = [
            (Counter({**k, q: k[q] + step}), z * half)
            for k, z in waves
            for step, half in halves.items()
        ]
    for k, z in waves:
        turns = [(q, n) for q, n in sorted(k.items()) if n]
        if not turns:
            yield plain, z.real
            continue
        side = 1 if turns[0][1] > 0 else -1
        angle = _sum(_product(str(side * n), (q,)) for q, n in turns)
        yield (f"cos({angle})", *plain), z.real
        yield (f"sin({angle})", *plain), -side * z.imag


def _product(coefficient: str, monomial: Monomial) -> str:
    powers = Counter(sorted(monomial, key=lambda atom: "(" not in atom))
    factors = [atom if k == 1 else f"{atom}^{k}" for atom, k in powers.items()]
    if factors and coefficient in ("1", "-1"):
        return coefficient[:-1] + "*".join(factors)
    return "*".join([coefficient, *factors])


def _sum(parts: Iterable[str]) -> str:
    return " + ".join(parts).replace("+ -", "- ") or "0"
