"""Matrices of polynomials in the state, as arrays of numbers."""

from collections.abc import Sequence

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from uclf_control.kernel import Kernel
from uclf_control.program import Program
from uclf_model.parameter_set import Array
from uclf_model.symbols import TIME


class PolynomialTable:
    """Square matrices of polynomials in `states`, whose coefficients are functions of θ and t."""

    def __init__(
        self,
        matrices: Sequence[sp.Matrix],
        states: Sequence[sp.Symbol],
        parameters: Sequence[sp.Symbol],
    ) -> None:
        entries = [entry for matrix in matrices for entry in matrix]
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
        self._tensor = np.zeros((len(monomials) * len(entries), len(factors)))
        for row, column, layer, size in terms:
            self._tensor[row * len(entries) + column, layer] += size
        self._powers = np.array(list(monomials))
        self._shape = (len(monomials), len(matrices), *matrices[0].shape)

        program = Program()
        t, *theta = program.symbols("given", 1 + len(parameters))
        names = dict(zip((TIME, *parameters), (t, *theta), strict=True))
        results = {"factors": program.let_all("factor", factors, names)}
        self._factors = Kernel(program.routine({"theta": theta, "t": (t,)}, results))

    def at(self, theta: Array, t: float) -> tuple[NDArray[np.int64], Array]:
        """The exponents of each monomial, and its coefficient in each entry of each matrix."""
        return self._powers, (self._tensor @ self._factors(theta, (t,))).reshape(self._shape)
