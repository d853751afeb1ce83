"""The ellipsoids that are worth a proof, in the order in which to try them."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from uclf_checker.algebra.expression import add
from uclf_checker.theorems.quadratic import PAIR, claimed_entries
from uclf_model.numerics.lqr import ellipsoid_volume, inverse, level_set, within_rooms
from uclf_model.numerics.plant import ScaledPlant
from uclf_model.sampling import Array
from uclf_synth.learning import frames
from uclf_synth.learning.ellipsoid import Search
from uclf_synth.learning.estimator import Sketch
from uclf_synth.learning.feedback import Weights
from uclf_synth.learning.program import Aim, Ellipsoid
from uclf_synth.learning.starts import wanted_corners
from uclf_synth.sos.solver import Solver


class Asked(NamedTuple):
    """What is asked of an ellipsoid, in the terms of `Aim`."""

    decay: float
    margin: float
    roundness: float
    paired: bool


class Candidate(NamedTuple):
    """An ellipsoid, the search that found it, and the work that each of its proofs may take."""

    ellipsoid: Ellipsoid
    search: Search
    work: float


# Each aim allows a larger set than the one before, and is harder to prove.
AIMS = (Asked(0.1, 0.03, 0.5, False), Asked(0.1, 0.03, 0.5, True), Asked(0.02, 0.004, 0.0, True))
# If their proofs are too long, this one has a wider margin.
CAUTIOUS = Asked(0.1, 0.066, 0.5, True)
# The sizes at which an ellipsoid's proof is tried.
SIZES = (1, 0.9, 0.7, 0.5, 0.25)
# The work for one proof, and for one whose failure would cost the loop or much of the volume.
PROOF_WORK, LAST_WORK = 3.0, 10.0
# With this many states and inputs in the Jacobian, the proof of the full size is seldom in reach.
MANY_CURVED = 3
# The least share of √level that is worth leaving to the starts, and the share that is enough.
LEAST_START, AMPLE_START = 0.04, 0.6
# A sampled volume counts as equal to another within this share.
ALIKE = 0.01


class Candidates:
    """For the `first` estimate's p, with no pole faster than `speed`.

    `least` is the volume of LQR's set, and `guess` is the W and K that each search starts from.
    """

    def __init__(self, plant: ScaledPlant, first: Array, speed: float, solver: Solver) -> None:
        self.plant, self.first, self.speed, self.solver = plant, first, speed, solver
        (central,) = Weights(np.ones(plant.n)).regulators(plant, plant.corners[:1])
        rooms = frames.rooms_of(plant)
        self.least = ellipsoid_volume(level_set(plant, central, rooms))
        self.guess = within_rooms(inverse(central.P), central.K, rooms), -central.K
        reachable = np.diag(1 / frames.rooms_of(plant, crossing=True))
        self._limits = np.vstack([reachable, frames.kink_limits(plant)])
        self._plain: dict[Asked, tuple[Search, Ellipsoid | None]] = {}

    def in_order(self, needed: list[Sketch]) -> Iterator[Candidate]:
        """Two sizes of each good aim's set, and then the rest by volume, some with more margin."""
        aims, others = self._good_aims(needed), list[tuple[Ellipsoid, Search]]()
        for search, sets in aims:
            hard = len(search.slopes.curved) >= MANY_CURVED and len(sets) > 1
            others += [(x, search) for x in sets[hard + 2 :]]
            for ellipsoid, work in zip(sets[hard:], (PROOF_WORK, LAST_WORK), strict=False):
                yield Candidate(ellipsoid, search, work)
        if aims:
            search, sets = self._sets(CAUTIOUS, needed)
            others += [(x, search) for x in sets[len(sets) > 1 and self.is_large(sets[1]) :]]
        others.sort(key=lambda item: -ellipsoid_volume(item[0].W))
        last = sum(self.is_large(x) for x, _ in others)
        for k, (ellipsoid, search) in enumerate(others, 1):
            yield Candidate(ellipsoid, search, LAST_WORK if k == last else PROOF_WORK)

    def is_large(self, ellipsoid: Ellipsoid) -> bool:
        """Whether it has the volume of LQR's set."""
        return ellipsoid_volume(ellipsoid.W) >= (1 - ALIKE) * self.least

    def search(self, asked: Asked, needed: list[Sketch]) -> Search:
        plant, (decay, margin, roundness, paired) = self.plant, asked
        starts = wanted_corners(plant, self.first)
        aim = Aim(self._limits, decay, margin, self.speed, roundness, paired, needed, starts)
        return Search(plant, aim, self.solver)

    def best(self, asked: Asked, needed: list[Sketch]) -> tuple[Search, Ellipsoid | None]:
        """One with no group serves both the anchored design and the plant's own, so it is kept."""
        found = {} if needed else self._plain
        if asked not in found:
            search = self.search(asked, needed)
            found[asked] = search, search.best(*self.guess)
        return found[asked]

    def _good_aims(self, needed: list[Sketch]) -> list[tuple[Search, list[Ellipsoid]]]:
        """The aims that reach LQR's volume, by their room for starts, or else the nearest to it."""
        entries = itertools.chain(*claimed_entries(self.plant.chart, [], paired=True)[0])
        # With exact secants for every term, the paired claim is no harder to prove.
        exact = not add(*entries).has(PAIR)
        good, poor = [], []
        for asked in AIMS[exact:]:
            search, sets = self._sets(asked, needed)
            if large := list(filter(self.is_large, sets)):
                level = search.start_level(inverse(large[0].W))
                good.append((level, (search, large)))
                if asked.paired or level >= AMPLE_START:
                    break
            elif sets:
                poor.append((ellipsoid_volume(sets[0].W), (search, sets[:1])))
        ranked = sorted(good or poor, key=lambda item: -item[0])
        return [aim for _, aim in (ranked if good else ranked[:1])]

    def _sets(self, asked: Asked, needed: list[Sketch]) -> tuple[Search, list[Ellipsoid]]:
        """The level sets of this aim's best ellipsoid that leave room for starts, largest first."""
        search, found = self.best(asked, needed)
        sets = map(found.scaled, SIZES) if found else ()
        return search, [x for x in sets if search.start_level(inverse(x.W)) >= LEAST_START]
