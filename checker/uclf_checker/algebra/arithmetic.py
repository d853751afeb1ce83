"""Arithmetic on the scalars and matrices that a text spells, within limits on their size.

A short text such as ((9^64)^64)^64 can name a vast object, so each step is measured before it
is taken. `solve` is M⁻¹b = adj(M)·b / det M, with each minor one shared node of the graph.

A large mechanism's equations are a small graph, and would be vast if written out. So a definition
may pass the limits on terms and operations, but then only `solve` can take it.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import NamedTuple, TypeAlias

from flint import fmpq, fmpq_mat

from uclf_checker.algebra.expression import ONE, ZERO, Expr, add, mul, number, root
from uclf_checker.errors import InputError

# A vector is a matrix of one column, and a matrix of one entry is a scalar.
Matrix: TypeAlias = tuple[tuple[Expr, ...], ...]
Value: TypeAlias = Expr | Matrix

MAX_DEGREE, MAX_TERMS, MAX_DIGITS = 256, 20_000, 1200
MAX_OPERATIONS, MAX_DEPTH, MAX_ROWS, MAX_ENTRIES = 1_000_000, 80, 64, 50_000
# A row with n entries takes n·2ⁿ minors. With more than this, a solve may not be vast.
MAX_COUPLED = 10
OPERATIONS = "the number of operations, with definitions written out,"
TERMS = "the number of terms, once multiplied out,"


def limit(amount: float, most: int, what: str) -> None:
    if amount > most:
        stated = f"{most:,}" if most < 10**12 else f"{most:.0e}"
        raise InputError(f"{what} is above the limit of {stated}. Check it for a slip.")


def rows_of(value: Value) -> Matrix:
    return ((value,),) if isinstance(value, Expr) else value


def entries(value: Value) -> list[Expr]:
    return [entry for row in rows_of(value) for entry in row]


def matrix(rows: Sequence[Sequence[Expr]]) -> Value:
    if len(set(map(len, rows))) != 1 or not rows[0]:
        raise InputError("the rows of a matrix must be of one length, and not empty.")
    limit(max(len(rows), len(rows[0])), MAX_ROWS, "the number of rows or columns")
    return rows[0][0] if len(rows) == len(rows[0]) == 1 else tuple(map(tuple, rows))


def shape(value: Value) -> str:
    if isinstance(value, Expr):
        return "a scalar"
    n, m = len(value), len(value[0])
    return f"a vector of {n}" if m == 1 else f"a {n}×{m} matrix"


class Size(NamedTuple):
    """Bounds on an expression once it is multiplied out as a polynomial in `atoms`."""

    degree: float
    terms: int
    digits: float
    atoms: frozenset[Expr]


class Solved(NamedTuple):
    """The arguments of a `solve`. `matrix` is the sum of the products that `summands` lists.

    If it is `vast`, its result may be the rates of some states, and nothing may be built on it.
    """

    matrix: Matrix
    summands: tuple[tuple[Matrix, ...], ...]
    right: Matrix
    determinant: Expr
    vast: bool


class Arithmetic:
    """Remembers the size of each result. A function's value, or one of `solve`, is an atom."""

    def __init__(self) -> None:
        self._sizes: dict[Expr, Size] = {}
        self._entries, self._as_graph = 0, False
        self._summands: dict[Value, tuple[tuple[Matrix, ...], ...]] = {}
        self._vast: set[Expr] = set()
        self.solved: dict[Value, Solved] = {}

    @contextmanager
    def as_graph(self) -> Iterator[None]:
        """Within this, sums and products may be too large to write out."""
        before, self._as_graph = self._as_graph, True
        try:
            yield
        finally:
            self._as_graph = before

    def writable(self, a: Expr) -> Expr:
        """`a`, if it is small enough to be written out."""
        limit(a.size, MAX_OPERATIONS, OPERATIONS)
        limit(self.size(a).terms, MAX_TERMS, TERMS)
        return a

    def _is_exempt(self, a: Expr) -> bool:
        return bool(a.variables) and (self._as_graph or a in self._vast)

    def size(self, a: Expr) -> Size:
        if not self._is_exempt(a):
            limit(a.size, MAX_OPERATIONS, OPERATIONS)
        limit(a.depth, MAX_DEPTH, "the depth of operations within operations")
        if a.op == "number":
            return Size(0, 1, math.log10(int(max(abs(a.value.p), a.value.q))), frozenset())
        return self._sizes.get(a) or Size(1, 1, 0, frozenset([a]))

    def add(self, terms: Sequence[Value]) -> Value:
        if others := [term for term in terms if shape(term) != shape(terms[0])]:
            raise InputError(f"{shape(terms[0])} and {shape(others[0])} cannot be added.")
        self._count(len(terms) * (len(entries(terms[0])) - 1))
        rows = zip(*map(rows_of, terms), strict=True)
        total = matrix([[self._sum(parts) for parts in zip(*row, strict=True)] for row in rows])
        if not isinstance(total, Expr):
            summands = tuple(product for term in terms for product in self._as_sum(term))
            if len(summands) <= MAX_ROWS:
                self._summands[total] = summands
        return total

    def multiply(self, factors: Sequence[Value]) -> Value:
        scalars, matrices = list[Expr](), list[Matrix]()
        for b in factors:
            if matrices and not isinstance(b, Expr):
                if len((a := matrices.pop())[0]) != len(b):
                    raise InputError(f"{shape(a)} cannot multiply {shape(b)}.")
                self._count(len(a) * len(b) * len(b[0]))
                b = matrix([[self._dot(row, c) for c in zip(*b, strict=True)] for row in a])
            if isinstance(b, Expr):
                scalars.append(b)
            else:
                matrices.append(b)
        rows = matrices[0] if matrices else ((ONE,),)
        self._count(len(scalars) * (len(entries(rows)) - 1))
        result = matrix([[self._product([*scalars, entry]) for entry in row] for row in rows])
        chain = tuple(factor for factor in factors if not isinstance(factor, Expr))
        if len(chain) == 3 and all(scalar is ONE for scalar in scalars):
            self._summands[result] = (chain,)
        return result

    def power(self, base: Expr, exponent: fmpq) -> Expr:
        whole = exponent.q == 1 and exponent > 0
        size, k = self.size(base if whole else self.writable(base)), int(abs(exponent).ceil())
        limit(k, 1000 * MAX_DEGREE, "the exponent")
        degree, digits = (float(abs(exponent)) * x for x in (size.degree, size.digits))
        limit(degree, MAX_DEGREE, "the degree")
        size = _checked([size], degree, math.comb(size.terms + k - 1, k), digits)
        if not whole:
            limit(size.terms, MAX_TERMS, TERMS)
        result = root(base, int(exponent.q)) ** int(exponent.p)
        return result if exponent < 0 else self._noted(result, size)

    def solve(self, M: Value, b: Value) -> tuple[Value, Expr]:
        """M⁻¹b, and det M."""
        with self.as_graph():
            solution, determinant = self._solve(M, b)
            parts = [*entries(M), *entries(b), *entries(solution)]
            vast = any(a.size > MAX_OPERATIONS or self.size(a).terms > MAX_TERMS for a in parts)
        for a in entries(solution) if vast else ():
            if a.args and a.variables:
                self._vast.add(a)
                self._sizes.setdefault(a, Size(1, MAX_TERMS + 1, 0, frozenset([a])))
        self.solved[solution] = Solved(rows_of(M), self._as_sum(M), rows_of(b), determinant, vast)
        return solution, determinant

    def _as_sum(self, value: Value) -> tuple[tuple[Matrix, ...], ...]:
        return self._summands.get(value) or ((rows_of(value),),)

    def _solve(self, M: Value, b: Value) -> tuple[Value, Expr]:
        A, B, n = rows_of(M), rows_of(b), len(rows_of(M))
        if len(A[0]) != n or len(B) != n:
            raise InputError(
                f"solve needs a square matrix and a vector with as many rows, not {shape(M)} "
                f"and {shape(b)}."
            )
        self._count(n * n * len(B[0]))
        if all(a.op == "number" for a in entries(M)):
            numbers = fmpq_mat([[a.value for a in row] for row in A])
            inverse = numbers.inv() if numbers.det() else numbers
            rows = [list(map(number, row)) for row in inverse.table()]
            return self.multiply([matrix(rows), b]), number(numbers.det())

        coupled = max(sum(a is not ZERO for a in row) for row in A)

        @cache
        def minor(rows: frozenset[int], columns: frozenset[int]) -> Expr:
            self._count(1)
            if not rows:
                return ONE
            i = min(rows)
            used = [(k, j) for k, j in enumerate(sorted(columns)) if A[i][j] is not ZERO]
            value = add(
                *(mul((-1) ** k, A[i][j], minor(rows - {i}, columns - {j})) for k, j in used)
            )
            if coupled > MAX_COUPLED:
                limit(value.size, MAX_OPERATIONS, OPERATIONS)
            limit(self.size(value).digits, MAX_DIGITS, "the number of digits in a determinant")
            return value

        def entry(i: int, c: int) -> Expr:
            cofactors = ((-1) ** (i + j) * minor(every - {j}, every - {i}) for j in range(n))
            return add(*(a * row[c] for a, row in zip(cofactors, B, strict=True))) / determinant

        every = frozenset(range(n))
        determinant = minor(every, every)
        return matrix([[entry(i, c) for c in range(len(B[0]))] for i in range(n)]), determinant

    def _count(self, steps: int) -> None:
        self._entries += steps
        limit(self._entries, MAX_ENTRIES, "the number of operations on entries of matrices")

    def _dot(self, row: Sequence[Expr], column: Sequence[Expr]) -> Expr:
        return self._sum([self._product(pair) for pair in zip(row, column, strict=True)])

    def _sum(self, terms: Sequence[Expr]) -> Expr:
        common = 1
        for term in (term for term in terms if term.op == "number"):
            common = math.lcm(common, int(term.value.q))
            limit(math.log10(common), MAX_DIGITS, "the number of digits in an exact coefficient")
        degrees, counts, digits, _ = zip(*(sizes := list(map(self.size, terms))), strict=True)
        size = _checked(sizes, max(degrees), sum(counts), max(digits))
        length = sum(len(term.args) if self._as_graph else term.size for term in terms)
        limit(length, MAX_OPERATIONS, "the number of operations")
        return self._noted(add(*terms), size)

    def _product(self, factors: Sequence[Expr]) -> Expr:
        degrees, counts, digits, _ = zip(*(sizes := list(map(self.size, factors))), strict=True)
        size = _checked(sizes, sum(degrees), math.prod(counts), sum(digits))
        return self._noted(mul(*factors), size)

    def _noted(self, result: Expr, size: Size) -> Expr:
        self.size(result)
        if result.args and not self._is_exempt(result):
            limit(size.terms, MAX_TERMS, TERMS)
        self._sizes.setdefault(result, size)
        return result


def _checked(parts: Sequence[Size], degree: float, terms: int, digits: float) -> Size:
    limit(degree, MAX_DEGREE, "the degree")
    limit(digits, MAX_DIGITS, "the number of digits in an exact coefficient")
    atoms = frozenset[Expr]().union(*(part.atoms for part in parts))
    terms = min(terms, math.comb(len(atoms) + math.ceil(degree), len(atoms)))
    return Size(degree, min(terms, MAX_TERMS + 1), digits, atoms)
