"""What a search proposes and a certificate file stores. Nothing here is trusted yet.

Proofs are written in scaled variables, whose letter says what they are:

    e   the state:           x = equilibrium(θ) + scale·e
    v   the new input:       u = inputs(x, θ, t, v)
    p   the parameters:      θ = middle + half·p,  with |p| ≤ 1
    s   set points, likewise scaled to |s| ≤ 1
    w   functions of time, or of the parameters, likewise
    d   disturbances and hidden parameters, likewise; V and the controller may not use them
    q   the declared parameters, unscaled, where lumps have taken their place
    c   rest values that have no formula, each a root inside a known interval
    r   remainders of the terms that are not polynomial
    g   adaptation gains as fractions of their nominal value
    y   a tangent vector, for a contraction metric
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

from flint import fmpq, fmpq_mat

from uclf_checker.algebra.expression import Expr, number
from uclf_checker.algebra.interval import Bounds as Bounds
from uclf_checker.algebra.polynomial import Poly
from uclf_checker.statement import Statement

ONE, UNCLEARED = fmpq(1), number(1)
Matrix = tuple[tuple[fmpq, ...], ...]


@dataclass(frozen=True)
class Square:
    """Π hypothesis^power · zᵀGz: nonnegative where the hypotheses are, if G is semidefinite."""

    weights: Mapping[str, int]
    basis: tuple[Poly, ...]
    gram: fmpq_mat


Proof = tuple[Square, ...]


@dataclass(frozen=True)
class Cells:
    """A proof by subdivision, as plain JSON data."""

    data: Any


@dataclass(frozen=True)
class Signal:
    """A function of time or of the parameters, within `bounds`. `slope` is dw/dt, in the w."""

    function: Expr
    bounds: Bounds
    slope: Poly | None


@dataclass(frozen=True)
class Approximation:
    """The term monomial·function, with |function − polynomial| ≤ error on the region.

    When `anchored`, the bound is error·Σ|eₖ| over its states and inputs, and so vanishes at rest.
    """

    monomial: Poly
    function: Expr
    polynomial: Poly
    error: fmpq
    anchored: bool


@dataclass(frozen=True)
class Row:
    """An expression of the plant, split exactly into `polynomial` and the other `terms`."""

    polynomial: Poly
    terms: tuple[Approximation, ...] = ()


@dataclass(frozen=True)
class Model:
    """The plant in `lumps` φ = h(θ), which lie in a box where each of `cuts` is nonnegative.

    A parameter that is left in `dynamics` is hidden: covered for every value, and not estimated.
    Each of `branches` is positive on the certified set, which settles a kink of the equations.
    """

    lumps: Mapping[str, Expr]
    cuts: tuple[Expr, ...]
    dynamics: tuple[Expr, ...]
    branches: tuple[Expr, ...] = ()


@dataclass(frozen=True)
class Frame:
    """The change of variables that makes the plant polynomial, at rest at 0 and of unit size.

    Scaled time is rate·t. `region` is in the user's units, and None for a global result. `rests`
    bound the equilibrium. With `tracking` that is the reference's path, and both are offsets from
    it. `limits` lie within the inputs' own. The inputs v in `confined` must keep |v| ≤ 1.
    With `narrow` the certified set keeps to the part of the region that suits every rest point.
    `witness` is a point of the declared Θ. Remainders are tightest where each e is about `typical`.
    The rows of the flow and of the regressors are multiplied by the `denominator`. It lies in
    [0, 1], so it only slows the motion, and V falls at least as fast as those rows show.
    """

    equilibrium: tuple[Expr, ...]
    inputs: tuple[Expr, ...]
    scale: tuple[fmpq, ...]
    rate: fmpq
    parameters: tuple[Bounds, ...]
    region: tuple[Bounds, ...] | None
    roots: tuple[Bounds, ...] = ()
    signals: tuple[Signal, ...] = ()
    rows: Mapping[str, Row] = field(default_factory=dict)
    rests: tuple[Bounds, ...] = ()
    limits: Mapping[str, Bounds] = field(default_factory=dict)
    confined: tuple[str, ...] = ()
    setpoints: tuple[Bounds, ...] = ()
    disturbances: tuple[Bounds, ...] = ()
    witness: tuple[fmpq, ...] = ()
    model: Model | None = None
    tracking: bool = False
    narrow: bool = False
    typical: fmpq = ONE
    denominator: Expr = UNCLEARED


@dataclass(frozen=True)
class Lyapunov:
    """A polynomial uclf with its feedback v(e, p, s, w), and Q = 2·decay·V + `dissipation`.

    `floor` is below V. It and `dissipation` are sums of even powers of single variables, to be
    read at the triangular `coordinates` z(e, p, s, w), which makes their definiteness plain.
    With `damping` κ, the feedback is less κⱼ·∂(dV/dτ)/∂vⱼ, and the input saturates.
    """

    V: Poly
    feedback: tuple[Poly, ...]
    coordinates: tuple[Poly, ...]
    floor: Poly
    dissipation: Poly
    decay: fmpq
    damping: tuple[fmpq, ...] = ()


@dataclass(frozen=True)
class Formula(Lyapunov):
    """A uclf whose `V` and `feedback` are expressions, in variables named with no `@`."""


@dataclass(frozen=True)
class Quadratic(Lyapunov):
    """V = eᵀPe with a linear feedback. It needs no coordinates, floor, dissipation or damping.

    With a `multiplier`, its claim keeps the plant's mass matrix instead of inverting it. If it is
    `paired`, the claim is on secants, and on the mean of the Jacobian at two points.
    """

    multiplier: tuple[tuple[fmpq, ...], ...] = ()
    paired: bool = False


@dataclass(frozen=True)
class Passivity:
    """Slotine and Li's law, in the user's names: M, λ, k, the input, and the estimates' gradient.

    A lump's name stands in M for its true value, and elsewhere for its estimate.
    """

    mass: tuple[tuple[Expr, ...], ...]
    slope: fmpq
    stiffness: tuple[fmpq, ...]
    feedback: tuple[Expr, ...]
    gradient: tuple[Expr, ...]
    decay: ClassVar[fmpq] = fmpq(0)


@dataclass(frozen=True)
class Metric:
    """A dual contraction metric W(e, p) with differential feedback δv = Y·W⁻¹·δe.

    On a region, low·I ≤ W ≤ high·I. Globally, low·I/s ≤ W ≤ high·s·I, where s is 1 plus the
    squares of the states that W depends on.
    """

    W: tuple[tuple[Poly, ...], ...]
    Y: tuple[tuple[Poly, ...], ...]
    decay: fmpq
    low: fmpq
    high: fmpq


@dataclass(frozen=True)
class Loop:
    """Adaptation gains in the user's units, safe from any start with V ≤ `start_level`.

    `gains` are constant or, with `nominal` and `eta`, the floors of dynamic gains. The loop stays
    in {V ≤ `level`}, by default the whole certified set. `starts` is a box of safe starts, as
    offsets from the rest point of the first `estimate`. V falls by `cost_weight` times the cost.
    A `Learner` has gains of its own, and leaves these empty. Its `level` bounds V as taken at the
    first estimate.
    """

    gains: tuple[fmpq, ...]
    start_level: fmpq | None
    nominal: tuple[fmpq, ...] | None = None
    eta: tuple[fmpq, ...] | None = None
    estimate: tuple[fmpq, ...] | None = None
    level: fmpq | None = None
    starts: tuple[Bounds, ...] | None = None
    cost_weight: fmpq | None = None


@dataclass(frozen=True)
class Group:
    """Parameters that are learnt together, from the equations of these states.

    In the terms of `theorems.learning`: S is `weights`, σ `deviations`, ρ `floor`, L `slopes`, D
    `divisor` and δ `spread`. With no divisor, D is I and nothing is claimed of this estimator.
    """

    parameters: tuple[str, ...]
    states: tuple[str, ...]
    weights: tuple[tuple[fmpq, ...], ...]
    deviations: tuple[fmpq, ...]
    floor: fmpq
    slopes: tuple[Expr, ...]
    divisor: tuple[tuple[Expr, ...], ...] | None
    spread: fmpq


@dataclass(frozen=True)
class Learner:
    """A least-squares estimator from the first `estimate`, and the feedback of its estimates.

    That feedback is v = −`gain`·e − z, saturated, where z is an integrator:
    dz/dτ = `integral_rate`·(`on_error`·e + `on_rate`·de/dτ − the input's shortfall). Each matrix
    is polynomial in p and s. No proof depends on them, since V's own feedback takes over in time.
    An anchored loop may add an `offset` to that feedback: w in `theorems.anchor`.
    """

    estimate: tuple[fmpq, ...]
    groups: tuple[Group, ...]
    gain: tuple[tuple[Poly, ...], ...]
    on_error: tuple[tuple[Poly, ...], ...]
    on_rate: tuple[tuple[Poly, ...], ...]
    integral_rate: fmpq
    offset: tuple[Expr, ...] = ()


@dataclass(frozen=True)
class Piece:
    """The ellipsoid of an observer's loop on one piece of Θ: W = RRᵀ for the `root` R.

    H is `auxiliary`, with no row for an input that never saturates. The shares put the starts and
    the steps inside.
    """

    root: Matrix
    auxiliary: tuple[tuple[fmpq, ...] | None, ...]
    start_shares: tuple[fmpq, ...]
    step_shares: tuple[fmpq, ...]

    @property
    def shape(self) -> fmpq_mat:
        root = fmpq_mat(self.root)
        return root * root.transpose()


@dataclass(frozen=True)
class ObserverLoop:
    """The loop converges from the box `starts` of the plant's states, and from rest when each set
    point moves by at most its entry of `steps`. The tree `halvings` cuts Θ into the `pieces`."""

    frame: Frame
    decay: fmpq
    starts: tuple[Bounds, ...]
    steps: tuple[fmpq, ...]
    halvings: tuple[int, ...]
    pieces: tuple[Piece, ...]


@dataclass(frozen=True)
class Observer:
    """A controller that is given only the measurements y, in the user's units:

        dz/dt = Az + By + Eu + `drive`,    u = sat(Cz + `command`),    z(0) = `first` + My(0).

    `drive` and `command` are in the set points. z is an estimate of the state, then integrators.
    """

    A: Matrix
    B: Matrix
    E: Matrix
    C: Matrix
    M: Matrix
    drive: tuple[Expr, ...]
    command: tuple[Expr, ...]
    first: tuple[fmpq, ...]
    loop: ObserverLoop | None = None


@dataclass(frozen=True)
class Ultimate:
    """V need fall only where it is above `level`. That set lies in `box`, about the rest point."""

    level: fmpq
    box: tuple[Bounds, ...]


@dataclass(frozen=True)
class Design:
    """A candidate certificate, with a proof for each claim that the checker will derive.

    `notes` tell the user of choices that the search made. They are no part of the proof.
    """

    problem: Statement
    method: str
    frame: Frame
    function: Lyapunov | Metric | Passivity
    level: fmpq | None
    proofs: Mapping[str, Proof | Cells]
    loop: Loop | None = None
    notes: tuple[str, ...] = ()
    ultimate: Ultimate | None = None
    learner: Learner | None = None
    observer: Observer | None = None
