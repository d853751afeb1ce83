"""The terms of the equations that are defined only somewhere, to say which one ended a run."""

import numpy as np
import sympy as sp

from uclf_model.parameter_set import Array
from uclf_model.plant import Plant

# A run that ends with this little of a term's room left has met the edge of its domain.
AT_THE_EDGE = 1e-3


def rooms(plant: Plant) -> dict[sp.Expr, sp.Expr]:
    """For each such term, a quantity that is 0 on the edge of its domain."""
    found = {}
    for term in sp.Tuple(*plant.dynamics).atoms(sp.Pow, sp.log, sp.asin, sp.acos, sp.tan):
        argument = term.args[0]
        if not argument.has(*plant.states) or (
            term.is_Pow and term.exp.is_Integer and term.exp > 0
        ):
            continue
        if isinstance(term, sp.asin | sp.acos):
            found[term] = 1 - argument**2
        else:
            found[term] = sp.cos(argument) if isinstance(term, sp.tan) else argument
    return dict(sorted(found.items(), key=lambda pair: sp.default_sort_key(pair[0])))


def at_the_edge(first: Array, last: Array) -> int | None:
    """The place of the room that a run has used up, from their values at its start and end."""
    with np.errstate(all="ignore"):
        left = np.nan_to_num(last / first, nan=1.0)
    return int(left.argmin()) if left.min(initial=1) < AT_THE_EDGE else None
