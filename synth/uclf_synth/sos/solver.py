"""Choosing a solver and running it, within the time that a search has."""

import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from uclf_model.errors import InputError
from uclf_model.sampling import Array
from uclf_synth.sos.basis import TooLarge
from uclf_synth.sos.cones import Cones

BUNDLED = ("CLARABEL", "QICS", "SCS")
MAX_BYTES = 6e9
T = TypeVar("T")


class OutOfTime(Exception):
    """The time limit has passed."""


@dataclass
class Solver:
    """Solves the programs of one search, by one deadline."""

    name: str = "auto"
    deadline: float = float("inf")

    def __post_init__(self) -> None:
        self.name = self.name.upper()
        if self.name not in ("AUTO", *BUNDLED) and self.name not in (others := _installed()):
            choices = ", ".join(dict.fromkeys(name.lower() for name in ("auto", *BUNDLED, *others)))
            raise InputError(
                f"no semidefinite solver `{self.name.lower()}` is installed. Choose from {choices}."
            )

    @property
    def remaining(self) -> float:
        return self.deadline - time.monotonic()

    def sharing(self, share: float) -> "Solver":
        """The same solver with only a share of the time that is left."""
        return Solver(self.name, time.monotonic() + share * self.remaining)

    def attempt(self, work: Callable[[], T | None], last: bool = False) -> T | None:
        """The work's result, or None if time or room runs out and it is not the `last` resort."""
        with suppress(*() if last else (OutOfTime, TooLarge)):
            return work()
        return None

    def keep_time(self) -> None:
        if self.remaining <= 0:
            raise OutOfTime

    def minimise(self, c: Array, A: sparse.csr_array, b: Array, cones: Cones) -> Array | None:
        """An x in the cones with Ax = b and cᵀx least, or None. It is a proposal, not a proof."""
        # Importing cvxpy takes a second, which a search with no program to solve is spared.
        from uclf_synth.sos.modelling import compiled, modelled

        self.keep_time()
        name = self._choice(cones, len(b))
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            if name in BUNDLED:
                layout, data, chain = compiled(cones, name)
                data = data | {"A": (layout @ A.T).tocsc(), "b": layout @ c, "c": -b}
                small = cones.costs(len(b))["CLARABEL"][0] < 0.005
                dual = _run(name, chain.solver, data, min(self.remaining, 1e6), small)
                x = None if dual is None else layout.T @ dual
            else:
                x = modelled(name, c, A, b, cones)
        return x if x is not None and np.all(np.abs(x) < 1e30) else None

    def _choice(self, cones: Cones, rows: int) -> str:
        costs = cones.costs(rows)
        candidates = [self.name] if self.name in costs else list(costs)
        if not (fitting := [name for name in candidates if costs[name][1] <= MAX_BYTES]):
            raise TooLarge(
                f"{rows} equations and a block of size {max(cones.semidefinite, default=1)}"
            )
        return min(fitting, key=lambda name: costs[name]) if self.name == "AUTO" else self.name


def _installed() -> list[str]:
    from cvxpy.reductions.solvers.defines import INSTALLED_CONIC_SOLVERS, SOLVER_MAP_CONIC

    def has_matrices(name: str) -> bool:
        return any("PSD" in kind.__name__ for kind in SOLVER_MAP_CONIC[name].SUPPORTED_CONSTRAINTS)

    return [name for name in INSTALLED_CONIC_SOLVERS if has_matrices(name)]


def _run(
    name: str, interface: Any, data: dict[str, Any], seconds: float, small: bool
) -> Array | None:
    """The solver's dual variables, unless it says that there are none."""
    options: dict[str, dict[str, Any]] = {
        "CLARABEL": {
            "time_limit": seconds,
            "chordal_decomposition_enable": False,
            # Dense blocks suit the supernodal method, and rounding repairs what refinement would.
            "direct_solve_method": "qdldl" if small else "faer",
            "iterative_refinement_enable": small,
            "max_threads": 1,
        },
        "SCS": {"time_limit_secs": seconds, "eps_abs": 1e-8, "eps_rel": 1e-8, "max_iters": 50_000},
        "QICS": {"max_time": seconds},
    }
    try:
        result = interface.solve_via_data(data, False, False, options[name])
    except BaseException as error:
        # Clarabel reports a numerical breakdown as a Rust panic, which is no `Exception`.
        if isinstance(error, KeyboardInterrupt | SystemExit):
            raise
        return None
    if name == "CLARABEL":
        return None if "Infeasible" in str(result.status) else np.array(result.z)
    status = result["info"]["status"]
    if "interrupted" in status:
        raise KeyboardInterrupt
    return None if "infeas" in status or "unbounded" in status else np.array(result["y"])
