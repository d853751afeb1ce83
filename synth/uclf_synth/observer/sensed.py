"""The plant with its sensors. States, inputs and outputs have unit size, and time a unit rate."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from uclf_model.numeric import floats
from uclf_model.numerics.digital import Plant
from uclf_model.numerics.plant import Points, ScaledPlant
from uclf_model.problem import Problem
from uclf_model.sampling import Array

# The starts of a problem that gives none, as a share of the region.
USUAL_STARTS = 0.25
# A sensor that is given no noise is taken to resolve 16 bits, which bounds the observer's gain.
LEAST_NOISE = 2.0**-16
MOST_TUNED_CORNERS = 6


@dataclass
class Sensed:
    problem: Problem
    plant: ScaledPlant

    def __post_init__(self) -> None:
        plant, chart = self.plant, self.plant.chart
        self.n, self.m, self.p = plant.n, plant.m, len(chart.problem.measurements)
        self.rate = float(chart.frame.rate)
        self.scale = np.array(chart.frame.scale, float)
        inputs = zip(chart.frame.inputs, plant.names[plant.n :], strict=True)
        self.input_scale = np.array([floats(u.derivative(v)) for u, v in inputs])
        self._outputs = list(map(chart.scaled, chart.problem.measurements.values()))
        self._slopes = [h.derivative(e) for h in self._outputs for e in plant.names[: plant.n]]
        sizes = np.linalg.norm(self.output_slopes(plant.at(plant.corners)), axis=2).max(axis=0)
        self.output_scale: Array = np.where(sizes > 0, sizes, 1.0)
        self.centre = plant.corners[:1]
        (self.nominal,) = self.linearised(self.centre)

    def output_slopes(self, points: Points) -> Array:
        """∂y/∂e at each point, with y in the user's units."""
        return self.plant.values(self._slopes, points).reshape(-1, self.p, self.n)

    def linearised(self, known: Array) -> list[Plant]:
        C = self.output_slopes(self.plant.at(known)) / self.output_scale[:, None]
        return list(map(Plant, *self.plant.linearised(known), C))

    def rests(self, known: Array) -> Array:
        """The states, then the outputs, then the inputs at rest, each in units of its size."""
        x, u = np.split(self.plant.rest(known), [self.n], axis=1)
        y = self.plant.values(self._outputs, self.plant.at(known))
        return np.hstack([x / self.scale, y / self.output_scale, u / self.input_scale])

    def misses(self, known: Array) -> Array:
        """How far each rest is from that of the central θ, at the same set points."""
        central = known * (np.arange(known.shape[1]) >= len(self.plant.chart.p))
        return self.rests(known) - self.rests(central)

    @cached_property
    def moves(self) -> tuple[Array, Array]:
        """The rest's move for half the range of each parameter, and of each set point."""
        axes = np.eye(len(self.plant.known))
        slopes, count = (self.rests(axes) - self.rests(-axes)) / 2, len(self.plant.chart.p)
        return slopes[:count], slopes[count:]

    @cached_property
    def corners(self) -> Array:
        """The centre, and the corners at which the linearised plants differ most."""
        corners = self.plant.corners
        flat = np.array([np.concatenate([M.ravel() for M in x]) for x in self.linearised(corners)])
        flat /= np.abs(flat).max(axis=0) + 1e-9
        chosen = [0]
        while len(chosen) <= MOST_TUNED_CORNERS:
            gaps = np.linalg.norm(flat[:, None] - flat[chosen], axis=2).min(axis=1)
            if gaps.max() < 1e-3:
                break
            chosen.append(int(gaps.argmax()))
        return corners[chosen]

    @cached_property
    def starts(self) -> tuple[Array, Array]:
        """The middle of the box of starts, from the central rest, and its half-widths."""
        wanted, rest = self.problem.specification.starts, self.rests(self.centre)[0, : self.n]
        if not wanted:
            return np.zeros(self.n), np.full(self.n, USUAL_STARTS)
        states = zip(self.problem.plant.states, rest * self.scale, strict=True)
        low, high = np.array([wanted.get(x, (r, r)) for x, r in states], float).T / self.scale
        return (low + high) / 2 - rest, (high - low) / 2

    @cached_property
    def spread(self) -> Array:
        """The half-widths that are designed for. No state is taken to be known exactly."""
        middle, widths = self.starts
        return np.maximum(widths, 0.1 * max(widths.max(), np.abs(middle).max(), 0.01))

    @cached_property
    def first_gain(self) -> Array:
        """The least-squares guess of the state's offset in the box, from the first measurement."""
        return np.asarray(self.spread[:, None] * np.linalg.pinv(self.nominal.C * self.spread, 1e-6))

    @cached_property
    def noise(self) -> Array:
        given = {str(name): bound for name, bound in self.problem.specification.noise.items()}
        bounds = np.array([given.get(name, 0.0) for name in self.problem.measurements])
        return np.where(bounds > 0, bounds / self.output_scale, LEAST_NOISE)

    @cached_property
    def weights(self) -> tuple[Array, Array]:
        """The square roots of the cost's weights: the specification's, or else Bryson's."""
        plant, wanted = self.problem.plant, self.problem.specification
        if not (wanted.state_cost or wanted.input_cost):
            return np.ones(self.n), np.ones(self.m)
        costs = [wanted.state_cost.get(x, 0) for x in plant.states]
        costs += [wanted.input_cost.get(u, 0) for u in plant.inputs]
        roots = np.sqrt(np.array(costs, float)) * np.append(self.scale, self.input_scale)
        states, inputs = np.split(np.maximum(roots / (roots.max() or 1), 0.01), [self.n])
        return states, inputs
