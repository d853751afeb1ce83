"""Many polynomials in the state, evaluated at many points by one matrix product."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
import sympy as sp

from uclf_control.kernel import Kernel
from uclf_control.program import Program
from uclf_model.parameter_set import Array
from uclf_model.symbols import TIME


class PolynomialTable:
    """Arrays of polynomials in `states`, whose coefficients are functions of θ and t."""

    def __init__(
        self,
        arrays: Sequence[Sequence[sp.Expr]],
        shapes: Sequence[tuple[int, ...]],
        states: Sequence[sp.Symbol],
        parameters: Sequence[sp.Symbol],
    ) -> None:
        entries = list(itertools.chain(*arrays))
        # Each term is a number, a monomial in the states, and a factor that is free of them.
        monomials: dict[tuple[int, ...], int] = {}
        factors: dict[sp.Expr, int] = {}
        expanded = {entry: sp.expand(entry) for entry in set(entries)}
        terms = []
        for column, entry in enumerate(entries):
            for term in sp.Add.make_args(expanded[entry]):
                coefficient, monomial = term.as_independent(*states, as_Add=False)
                size, factor = coefficient.as_coeff_Mul()
                powers = tuple(int(monomial.as_powers_dict().get(x, 0)) for x in states)
                row = monomials.setdefault(powers, len(monomials))
                terms.append((row, column, factors.setdefault(factor, len(factors)), float(size)))
        self._tensor = np.zeros((len(monomials), len(entries), len(factors)))
        for row, column, layer, size in terms:
            self._tensor[row, column, layer] += size
        self._powers = np.array(list(monomials))
        ends = [0, *itertools.accumulate(map(math.prod, shapes))]
        self._parts = list(zip(map(slice, ends, ends[1:]), shapes, strict=True))

        program = Program()
        t, *theta = program.symbols("given", 1 + len(parameters))
        names = dict(zip((TIME, *parameters), (t, *theta), strict=True))
        results = {"factors": [factor.xreplace(names) for factor in factors]}
        self._factors = Kernel(program.routine({"theta": theta, "t": (t,)}, results))

    def fix(self, theta: Array, t: float) -> None:
        """Set θ and t for the evaluations that follow."""
        self._coefficients = self._tensor @ self._factors(theta, (t,))

    def __call__(self, points: Array) -> list[Array]:
        """Each array at each row of `points`, which is its first axis."""
        table = (points[:, None, :] ** self._powers).prod(axis=2) @ self._coefficients
        return [table[:, part].reshape(len(points), *shape) for part, shape in self._parts]
