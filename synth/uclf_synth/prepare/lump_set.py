"""A convex set that holds the lumps of every θ: a box, and cuts along the edges of their hull."""

import itertools
from collections.abc import Mapping

import numpy as np
from flint import fmpq
from scipy.spatial import ConvexHull

from uclf_checker.algebra.expression import Expr, symbol
from uclf_checker.algebra.interval import Bounds
from uclf_checker.frames.chart import to_unit
from uclf_checker.frames.lumps import holds_on_theta
from uclf_model.numeric import floats
from uclf_model.problem import Problem
from uclf_model.sampling import Array
from uclf_synth.prepare.rational_bounds import covering, outward
from uclf_synth.prepare.refusals import Unproved
from uclf_synth.sos.terms import significant

BOXES = 3000
MAX_CUTS = 8
# A cut costs Gram blocks, so a pair of lumps is cut only if it fills less than this of its box.
THIN = 0.3
# Two lumps move together if their correlation is above this.
TOGETHER = 0.1


class LumpSet:
    def __init__(self, problem: Problem, lumps: Mapping[str, Expr]) -> None:
        self.plant, self.lumps, Theta = problem.statement, lumps, problem.plant.Theta
        self._Theta, rng = Theta, np.random.default_rng(0)
        thetas = np.vstack(
            [Theta.grid(2), Theta.grid(9, 2000), [Theta.sample(rng) for _ in range(200)]]
        )
        self._samples = dict(zip(self.plant.parameters, thetas.T, strict=True))
        self.box: dict[str, Bounds] = {
            name: covering(self.plant.parameters[h.value]) if h.op == "variable" else self._range(h)
            for name, h in lumps.items()
        }

    def cuts(self) -> tuple[Expr, ...]:
        """Θ's own, and two for each pair of lumps whose hull is thin."""
        own = {name for name, h in self.lumps.items() if h.op == "variable"}
        cuts = [g for g in self.plant.cuts if g.variables <= own]
        units = {name: to_unit(symbol(name), side) for name, side in self.box.items()}
        pairs = []
        for a, b in itertools.combinations(units.values(), 2):
            cloud = np.column_stack([self._values(x.substitute(self.lumps)) for x in (a, b)])
            if (area := ConvexHull(cloud, qhull_options="QJ").volume / 4) < THIN:
                x, y = cloud.T
                slope = np.polyfit(x, y, 1)[0] / abs(np.corrcoef(x, y)[0, 1])
                pairs.append((area, b - significant(slope, 4) * a))
        for _, across in sorted(pairs, key=lambda pair: pair[0])[: MAX_CUTS // 2]:
            # The strip keeps some width, since projection needs room to move in.
            low, high = self._range(across.substitute(self.lumps), pad=0.04)
            cuts += [across - low, high - across]
        return tuple(cuts)

    def shears(self) -> dict[str, dict[str, fmpq]]:
        """For each lump, simplest first, the multiples of the earlier ones that it moves with.

        This is Gram and Schmidt's process on a grid of Θ, so each earlier lump is meant as sheared.
        """
        found: dict[str, dict[str, fmpq]] = {}
        left: dict[str, Array] = {}
        grid = dict(zip(self.plant.parameters, self._Theta.grid(5, 4000).T, strict=True))
        for b in sorted(self.lumps, key=lambda name: self.lumps[name].size):
            y, found[b] = floats(self.lumps[b], grid), {}
            for a, x in left.items() if self.lumps[b].op != "variable" else ():
                if abs(np.corrcoef(x, y)[0, 1]) > TOGETHER:
                    slope = np.cov(x, y)[0, 1] / np.var(x, ddof=1)
                    # The slope needs only the digits that narrow what is left.
                    spread = np.ptp(y - slope * x) / np.ptp(x) + 1e-9 * abs(slope)
                    step = fmpq(10) ** int(np.floor(np.log10(spread / 8)))
                    found[b][a] = round(slope / float(step)) * step
                    y = y - float(found[b][a]) * x
            left[b] = y
        return found

    def _values(self, h: Expr) -> Array:
        return np.asarray(floats(h, self._samples))

    def _range(self, h: Expr, pad: float = 0.0) -> Bounds:
        values = self._values(h)
        for share in (1e-6, 1e-3, 1e-2, 0.1, 0.5) if np.isfinite(values).all() else ():
            room = share * np.ptp(values) + pad + 1e-12 * np.abs(values).max()
            ends = significant(values.min() - room, 40), significant(values.max() + room, 40)
            spare = np.abs(values).max() / (np.ptp(values) + room)
            low, high = outward(ends, 14 + int(np.log2(1 + spare)))
            if all(holds_on_theta(self.plant, slack, BOXES) for slack in (h - low, high - h)):
                return low, high
        raise Unproved(
            f"no bound on `{h.text(self.plant.scope)}` was proved for all the parameters. Narrow "
            "their intervals in [parameters]."
        )
