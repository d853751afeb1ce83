"""The fewest lumps that span some functions of the parameters, and their names."""

import re
from collections import defaultdict

from flint import fmpq_mat

from uclf_checker.algebra.expansion import as_fraction, terms_of, with_canonical_atoms
from uclf_checker.algebra.expression import ONE, Expr, add, nodes, symbol
from uclf_synth.prepare.splitting import cancelled


def lump_basis(functions: list[Expr]) -> tuple[list[Expr], list[list[Expr]]]:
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
