"""V = ξᵀW⁻¹ξ for one piece of Θ, by linear matrix inequalities.

The controller is fixed, so the hypotheses of `theorems.observer` are linear in W, in Y = HW, in the
size t of the box of starts, in the size s of the set points' steps, and in their shares. They are
asked at samples of the Jacobians from an ellipsoid, which the set must then keep within.
"""

import itertools
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from flint import fmpq

from uclf_model.sampling import Array, Integers
from uclf_synth.methods.quadratic.lmi import Family, bordered, minimised, transposed
from uclf_synth.observer.patches import FILL, Patch
from uclf_synth.sos.solver import Solver

# The factor on λ in the program. The rest is left to the proof.
DESIGN_DECAY = 4.0
# In one round, W may shrink or grow by this factor along any direction.
TRUST = 300.0


class Ellipsoid(NamedTuple):
    """`starts` is t, and `steps` the share of each set point's range."""

    W: Array
    H: Array
    starts: float
    steps: float
    merit: float


class _Unknowns(NamedTuple):
    """Each has an axis for the rows of x and one for the members. `mean` is at most √(ts)."""

    W: Array
    Y: Array
    start_shares: Array
    step_shares: Array
    t: Array
    s: Array
    mean: Array


class Program:
    """One program, in coordinates in which the `last` W is the unit ball, and t and s about 1."""

    def __init__(self, patch: Patch, last: Array) -> None:
        self.patch, self.task, self.size = patch, patch.task, len(last)
        self.T = np.linalg.cholesky(last)
        self.whiten, self.lift = np.linalg.inv(self.T), patch.task.lift @ self.T
        generators = patch.still, patch.growth, patch.steps
        self.still, self.growth, self.steps = (self.whiten @ G for G in generators)
        lengths = [np.linalg.norm(G) + 1e-300 for G in (self.growth, self.steps)]
        self.units = np.minimum(np.reciprocal(lengths), (self.task.most, 1))
        entries, rows = self.size * (self.size + 1) // 2, len(self.task.limited)
        counts = [entries, rows * self.size, len(self.still.T), len(self.steps.T), 1, 1, 1]
        self.cuts, lower = np.cumsum(counts), np.tril_indices(self.size)
        self.places = np.zeros((self.size, self.size), int)
        self.places[lower] = self.places.T[lower] = np.arange(entries)

    def solved(
        self, within: Array | None = None, wanted: tuple[float, float] | None = None
    ) -> Ellipsoid | None:
        """The largest starts and steps or, if they are `wanted`, the least reach that holds them.

        The Jacobians are those `within` an ellipsoid, or else at rest.
        """
        task, J = self.task, self.patch.samples(within)
        if not np.isfinite(J).all():
            return None
        families = {"falls": self._falls(J), **self._fits()}
        if within is not None and len(rows := self.patch.confining(within) @ self.T):
            families["sampled"] = self._family(lambda x: np.eye(len(rows)) - rows @ x.W @ rows.T)
        if wanted:
            least = (wanted / self.units)[:, None, None]
            families["wanted"] = self._family(lambda x: np.hstack([x.t, x.s]) - least, 2)
        cost = partial(self._cost, wanted is not None)
        x = minimised(cost, families, int(self.cuts[-1]), {}, task.solver, dense=True)
        if x is None:
            return None
        W, Y, _, _, t, s, _ = (part[0, 0] for part in self._unknowns(x[None]))
        starts, steps = np.multiply(self.units, (t.item(), s.item())).tolist()
        if np.linalg.eigvalsh(W)[0] < 0.5 / TRUST or starts < 1e-4 * task.most:
            return None
        root, falls = np.linalg.inv(np.linalg.cholesky(W)), families["falls"]
        members = root @ falls.matrices(x[None], np.arange(falls.size))[0] @ root.T
        if np.linalg.eigvalsh(members).min() < -2 * task.decay:
            return None
        merit = (starts * steps) ** 0.5 if self.steps.size and not task.insist else starts
        H = Y @ np.linalg.inv(W) @ self.whiten
        return Ellipsoid(self.T @ W @ self.T.T, H, starts, steps, merit)

    def _unknowns(self, x: Array) -> _Unknowns:
        W, Y, first, second, t, s, mean = np.split(x[:, None], self.cuts[:-1], axis=2)
        Y = Y.reshape(len(x), 1, -1, self.size) * self.patch.rooms[self.task.limited, None]
        sizes = t[..., None], s[..., None], mean[..., None]
        return _Unknowns(W[..., self.places], Y, first, second, *sizes)

    def _family(self, matrices: Callable[[_Unknowns], Array], count: int = 1) -> Family:
        return Family(lambda x, members: matrices(self._unknowns(x))[:, members], count)

    def _cost(self, least_reach: bool, rows: Array) -> Array:
        """The reach is along the states and inputs that the Jacobians depend on."""
        x, curved = self._unknowns(rows), self.lift[self.task.curved]
        curved = curved / np.linalg.norm(curved, axis=1, keepdims=True)
        reach = np.sum(curved @ x.W * curved, axis=(1, 2, 3)) / max(len(curved), 1)
        reach += 1e-3 * np.trace(x.W[:, 0], axis1=1, axis2=2)
        gain = x.t + 0.02 * x.s if self.task.insist or not self.steps.size else x.mean
        return np.asarray(reach if least_reach else 0.01 * reach - gain.ravel())

    def _falls(self, J: Array) -> Family:
        """V falls at each Jacobian, for each choice of the inputs that take H's row."""
        task, (A, B) = self.task, self.patch.split(J)
        A, B, C = self.whiten @ A @ self.T, self.whiten @ B, self.lift[task.sensed.n :]
        choices = np.array(list(itertools.product((0, 1), repeat=len(task.limited))))
        saturated = np.eye(len(C))[:, task.limited] * choices[:, None]

        def matrices(rows: Array, members: Integers) -> Array:
            x, k, D = (
                self._unknowns(rows),
                members // len(choices),
                saturated[members % len(choices)],
            )
            inputs = C @ x.W + D @ (x.Y - C[task.limited] @ x.W)
            half = A[k] @ x.W + B[k] @ inputs + DESIGN_DECAY * task.decay * x.W
            return np.asarray(-half - transposed(half))

        return Family(matrices, len(J) * len(choices))

    def _fits(self) -> dict[str, Family]:
        """The set holds the starts and the steps, and keeps to the region and the limits."""
        task, family, unit = self.task, self._family, np.eye(self.size)
        states, (t_unit, s_unit) = self.lift[: task.sensed.n], self.units
        scales = 1 / self.patch.rooms[task.limited, None, None]

        def bounds(x: _Unknowns) -> Array:
            t, s = x.t[..., 0] * t_unit, x.s[..., 0] * s_unit
            reaches = np.sum(states @ x.W * states, axis=-1) / task.rooms**2
            sums = (d.sum(axis=-1, keepdims=True) / FILL for d in (x.start_shares, x.step_shares))
            rows = np.concatenate([reaches, *sums, t / task.most, s, 1 - t, 1 - s], axis=-1)
            return np.asarray(1 - rows[:, 0, :, None, None])

        def starts(x: _Unknowns) -> Array:
            return _holds(x.start_shares, self.still + x.t * t_unit * self.growth, x.W)

        def limits(x: _Unknowns) -> Array:
            return bordered(np.ones((1, 1)), scales * x.Y.swapaxes(1, 2), x.W)

        found = {
            "bounds": family(bounds, len(states) + 6),
            "trust": family(lambda x: np.hstack([x.W - unit / TRUST, unit - x.W / TRUST]), 2),
            "starts": family(starts),
            "mean": family(lambda x: bordered(x.t, x.mean, x.s)),
        }
        if task.limited:
            found["limits"] = family(limits, len(task.limited))
        if self.steps.size:
            found["steps"] = family(lambda x: _holds(x.step_shares, x.s * s_unit * self.steps, x.W))
        return found


def _holds(shares: Array, generators: Array, W: Array) -> Array:
    return bordered(shares[..., None] * np.eye(shares.shape[-1]), transposed(generators), W)


def shares_for(vectors: Sequence[Sequence[fmpq]], W: Array, solver: Solver) -> Array | None:
    """Shares, of sum just under 1, that put the zonotope of these generators in the ellipsoid."""
    if not (rows := [row for row in vectors if any(row)]):
        return np.zeros(0)
    G = np.linalg.solve(np.linalg.cholesky(W), np.array(rows, float).T)
    lengths = np.linalg.norm(G, axis=0)
    # In units of each generator's length, a share is at most the sum of the lengths.
    roots = G / np.sqrt(lengths)
    family = Family(lambda x, _: _holds(x[:, None], roots, np.eye(len(W))))
    x = minimised(lambda x: x @ lengths, {"holds": family}, len(rows), {}, solver, dense=True)
    if x is None or (total := (shares := np.maximum(x, 1e-9) * lengths).sum()) > 0.998:
        return None
    return np.asarray(0.999 * shares / total)
