"""What a certificate claims, as plain names and numbers, for `wording` to put into words."""

from dataclasses import dataclass, field
from fractions import Fraction
from typing import Literal

Box = dict[str, tuple[Fraction, Fraction]]


@dataclass(frozen=True)
class LoopClaims:
    """Each table is by estimate. With no `eta`, only constant gains at the `floors` are proved.

    `estimate` is the default first estimate. A learner's proof is for that one alone. If it has
    a `top`, that bounds V as taken at the first estimate, and the certified set may be left.
    """

    floors: dict[str, float]
    nominal: dict[str, float]
    eta: dict[str, float] | None
    start_level: Fraction | None
    starts: Box | None
    cost: Fraction | None
    estimate: dict[str, float] = field(default_factory=dict)
    top: Fraction | None = None


@dataclass(frozen=True)
class ObserverClaims:
    """The measurements that are `integrated`, and the parameters whose `loads` that takes up.

    With no proof of the loop, `starts` and `region` are None. `steps` is by set point.
    """

    integrated: tuple[str, ...]
    loads: tuple[str, ...]
    starts: Box | None
    meets_starts: bool
    steps: dict[str, Fraction]
    region: Box | None
    decay: Fraction
    pieces: int


@dataclass(frozen=True)
class Claims:
    """`estimates` gives each estimated quantity's formula in the declared `parameters`.

    The proof holds for every value of those in `robust`, and the controller does not use them.
    `controller` describes one with settings of the user's own. If the certificate's proof of the
    loop does not cover those, `loop` is None, and `other_proof` says what the proof is for.
    """

    name: str
    source: str
    inputs: tuple[str, ...]
    parameters: Box
    cuts: tuple[str, ...]
    disturbances: Box
    setpoints: Box
    friction: bool
    limited: bool
    method: str
    kind: Literal["polynomial", "formula", "metric"]
    degree: int | None
    depends_on: tuple[str, ...]
    estimates: dict[str, str]
    matched: tuple[str, ...]
    robust: tuple[str, ...]
    equilibrium: dict[str, str]
    moving_rest: bool
    tracking: bool
    level: Fraction | None
    region: Box | None
    decay: Fraction
    loop: LoopClaims | None
    ultimate_level: Fraction | None
    ultimate_box: Box | None
    wanted_starts: Box
    meets_starts: bool
    constraints: tuple[str, ...]
    has_cost: bool
    notes: tuple[str, ...]
    digest: str
    learns: bool = False
    needs_default_setpoints: bool = False
    controller: str = ""
    other_proof: str = ""
    outside_proof: tuple[str, ...] = ()
    can_trade_for_loop: bool = False
    sensors: tuple[str, ...] = ()
    observer: ObserverClaims | None = None

    @property
    def proved_starts(self) -> Box | None:
        """A box of starts, if the loop is proved from some and not from all."""
        if self.observer:
            return self.observer.starts
        return self.loop.starts if self.loop and self.loop.start_level is not None else None

    @property
    def lacks_observer(self) -> bool:
        """Whether the controller needs more than the problem's measurements."""
        return bool(self.sensors and self.inputs and not self.observer)

    @property
    def lumps(self) -> dict[str, str]:
        """The estimates, unless they are just the declared parameters."""
        return {} if self.estimates == {p: p for p in self.parameters} else self.estimates
