"""What every controller provides. Runs, sweeps, analyses and exports all work from this."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import sympy as sp

from uclf_control.adaptive.governor import governed_rates
from uclf_control.adaptive.guarantee import Guarantee
from uclf_control.adaptive.memory import Cell
from uclf_control.adaptive.tune import tune
from uclf_control.adaptive.tuning import Defaults, FixedTuning, Tuning
from uclf_control.operations import clip
from uclf_control.program import Program
from uclf_control.true_plant import true_flow
from uclf_control.uclfs.base import Uclf
from uclf_model.parameter_set import Array

Vector = Sequence[sp.Expr]


@dataclass(frozen=True)
class Watch:
    """A condition of the guarantee, which has failed once its `margin` is negative."""

    kind: str
    reason: str
    margin: sp.Expr


class Equations(ABC):
    """The input `u`, and the controller's own states, as symbols of a program.

    `cells` begins with the estimates and their gains. It ends with the applied set points, which
    follow the symbols `command`. The guarantee holds only from the certificate's own first value
    of the estimates at the places `pinned`.

    The controller is given `y`, named `sensors`: the state, or else the measurements, which are
    `outputs` of it. `V` and `margins` are what it can work out from those. A memory that starts
    from `y` is, until then, as it would be at the state `idle`.

    For a linearisation: `resting` has the value that a cell takes after a long rest, if that is
    not its first. The `passive` cells have no effect to first order. The cells `predicted` filter
    the states with the pole `filter_rate`; the sampled controller takes differences in their place.
    The cells that are not passive take a trapezoidal step on the matrix `own`, if there is one.
    """

    tuning: Tuning
    guarantee: Guarantee
    u: list[sp.Expr]

    def __init__(self, uclf: Uclf) -> None:
        self.uclf = uclf = uclf.fork()
        self.program = uclf.program
        self.gains = self.program.symbols("gain", len(uclf.estimate))
        self.command = self.program.symbols("command", len(uclf.setpoints))
        self.dead_zone, self.adapts = sp.S.One, True
        self.pinned: tuple[int, ...] = ()
        self.resting: Mapping[sp.Symbol, sp.Expr] = {}
        self.passive: set[sp.Symbol] = set()
        self.predicted: tuple[sp.Symbol, ...] = ()
        self.filter_rate = 0.0
        self.own: Array | None = None
        self.y, self.sensors = uclf.x, tuple(x.name for x in uclf.plant.states)
        self.outputs: Vector = uclf.x
        self.V, self.margins, self.idle = uclf.values.V, uclf.values.margins, 0 * uclf.scale

    @abstractmethod
    def sampled(self, dt: sp.Expr | float) -> tuple[Program, list[sp.Symbol], list[sp.Expr]]:
        """A program for one sample, with symbols for the memory before it, and its next values.

        In that program `u` is the input to hold.
        """

    def settled(self, memory: Vector) -> list[sp.Expr]:
        """The memory, put back within its bounds."""
        return [clip(value, c.low, c.high) for value, c in zip(memory, self.cells, strict=True)]

    @abstractmethod
    def lyapunov(self, truth: Vector, flow: Vector) -> tuple[sp.Expr, sp.Expr, list[Watch]]:
        """The law's Lyapunov-like function at the true lumps, the rate at which it is allowed to
        rise, and any watches on it along the true `flow`."""

    def observe(self, flow: Vector) -> None:  # noqa: B027
        """Give the controller the plant's true dx/dt, for a law that would otherwise filter x."""

    def at_truth(self, theta: Vector, lumps: Vector) -> tuple[sp.Expr, list[Watch]]:
        """The V that a simulation shows, and any watches on it, for these true parameters."""
        return self.V, []

    def sampled_watches(self, before: Sequence[sp.Symbol], started: sp.Symbol) -> list[Watch]:
        """Conditions on one sample, by the memory before it. `started` is 0 at the first."""
        return []

    def misfits(self) -> list[sp.Expr]:
        """For a controller with no state to predict: each is positive while no θ fits the plant."""
        return []

    def watches(self) -> list[Watch]:
        """The law's own conditions, which it can see with no knowledge of the truth."""
        return []

    def blind_watches(self) -> list[Watch]:
        """What stands in, on hardware, for the watches that need the truth."""
        return []

    def flow(
        self, truth: Vector, u: Vector, disturbance: Mapping[sp.Symbol, sp.Expr]
    ) -> list[sp.Expr]:
        """The true plant's dx/dt, with the declared parameters `truth`, under the input `u`."""
        return true_flow(self.uclf, self.uclf.problem.plant, truth, u, disturbance)

    def _set_fixed_law(self, law: str, gains: Array) -> None:
        """For a law that takes no settings. `gains` are the first values of the estimates' own."""
        uclf = self.uclf
        defaults = Defaults("constant", "certified", gains, 1, uclf.rate)
        usual = tune(uclf.model, uclf.plant.parameters, {}, defaults)
        self.tuning = FixedTuning(**{**vars(usual), "law": law})
        self.guarantee = Guarantee(uclf, self.tuning)

    def _set_cells(self, cells: list[Cell]) -> None:
        self.cells, self.memory = cells, tuple(cell.symbol for cell in cells)

    def _estimate_cells(self, rates: Vector) -> list[Cell]:
        uclf = self.uclf
        rows = zip(
            self.tuning.names, uclf.estimate, rates, uclf.plant.Theta.box.tolist(), strict=True
        )
        return [
            Cell(f"{name}_hat", theta, rate, theta, (high - low) or 1.0, low, high)
            for name, theta, rate, (low, high) in rows
        ]

    def _setpoint_cells(self, load: sp.Expr | None = None) -> list[Cell]:
        uclf = self.uclf
        rates, box = governed_rates(uclf, self.command, load), uclf.setpoint_box.tolist()
        rows = zip(uclf.plant.setpoints, uclf.setpoints, rates, box, strict=True)
        return [
            Cell(f"{name}_applied", s, rate, s, (high - low) or 1.0, low, high)
            for name, s, rate, (low, high) in rows
        ]
