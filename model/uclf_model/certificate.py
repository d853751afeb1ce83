"""A design that the exact checker has accepted, seen in the user's names and units."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Literal

import sympy as sp

from uclf_checker.algebra.polynomial import Poly, moved, ring_of, substitute, variable
from uclf_checker.check import check
from uclf_checker.design import Design, Lyapunov, Metric
from uclf_checker.errors import InputError
from uclf_model.conversion import rational, to_sympy
from uclf_model.problem import Problem
from uclf_model.reading.certificate_file import design_from_json, design_to_json
from uclf_model.reading.files import PathLike, write_atomically
from uclf_model.symbols import Range, internal, numbered


@dataclass(frozen=True)
class ContractionMetric:
    """The metric M = W(x, θ)⁻¹. The uclf is V = ∫₀¹ cₛᵀ M cₛ ds along a shortest geodesic c.

    The input is u = `inputs`(x, θ, v), an expression affine in the symbols `v`, with
    v = v_target + ∫₀¹ Y·M·cₛ ds and v_target = 0 at the equilibrium. Then dV/dt ≤ −2·decay·V.
    """

    W: sp.Matrix
    Y: sp.Matrix
    inputs: tuple[sp.Expr, ...]
    v: tuple[sp.Symbol, ...]


@dataclass(frozen=True)
class LoopGuarantee:
    """The proof of the adaptive loop. Each tuple has an entry for every estimate.

    It covers each start in the region with V(x, first estimate) ≤ `start_level`; None is all.
    The law `constant` is covered at `gains`. If `eta` is not None, so are `tight`, `piecewise`
    and `log` with `gains` as their floors, for the settings that `Certificate.covers` accepts;
    `nominal` and `eta` are such settings. `starts` is a box of such starts for the first
    `estimate`. `cost` bounds the integral of the specification's cost from any of them.
    """

    gains: tuple[sp.Rational, ...]
    start_level: sp.Rational | None
    nominal: tuple[sp.Rational, ...] | None = None
    eta: tuple[sp.Rational, ...] | None = None
    estimate: tuple[sp.Rational, ...] | None = None
    starts: tuple[Range, ...] | None = None
    cost: sp.Rational | None = None


@dataclass(frozen=True)
class UltimateSet:
    """The state ends in {V ≤ level}, which lies in `box`, as offsets from the rest point.

    The estimates' rates carry the factor clip(V/level − 1, 0, 1): the dead zone.
    """

    level: sp.Rational
    box: tuple[Range, ...]


class Certificate:
    """A proof that V is a uclf for the problem's plant. Making one runs the exact checker.

    For every θ in Θ, on the set {V ≤ level} within `region` or everywhere if that is None:
    V and Q are positive definite about `equilibrium`, and under `controller` the input is
    within its limits and dV/dt ≤ −Q. In each expression a parameter stands for its estimate.
    """

    verdict: ClassVar[str] = "certified"

    def __init__(self, design: Design) -> None:
        check(design)
        self._design = design
        self.problem = design.problem
        self.method = design.method
        self.notes = design.notes

    @property
    def design(self) -> Design:
        """The stored form, in the proof's own variables."""
        return self._design

    @property
    def scope(self) -> Literal["global", "regional"]:
        return "global" if self._design.level is None else "regional"

    @property
    def level(self) -> sp.Rational | None:
        return None if self._design.level is None else rational(self._design.level)

    @property
    def region(self) -> tuple[Range, ...] | None:
        region = self._design.frame.region
        return None if region is None else tuple((rational(a), rational(b)) for a, b in region)

    @cached_property
    def equilibrium(self) -> tuple[sp.Expr, ...]:
        return tuple(entry.xreplace(self._roots) for entry in self._design.frame.equilibrium)

    @property
    def scale(self) -> tuple[float, ...]:
        """A typical distance from the equilibrium, for each state."""
        return tuple(map(float, self._design.frame.scale))

    @property
    def rate(self) -> float:
        """A typical speed of the closed loop, per unit of time."""
        return float(self._design.frame.rate)

    @property
    def decay(self) -> sp.Rational:
        """The proven λ in dV/dt ≤ −2λV. It is 0 when no exponential rate is claimed."""
        return rational(self._design.function.decay * self._design.frame.rate)

    @cached_property
    def V(self) -> sp.Expr:
        return self._expression(self._lyapunov.V)

    @cached_property
    def Q(self) -> sp.Expr:
        f = self._lyapunov
        names = numbered("e", len(f.coordinates))
        z = dict(zip(names, map(self._expression, f.coordinates), strict=True))
        return 2 * self.decay * self.V + to_sympy(f.dissipation * self._design.frame.rate, z)

    @cached_property
    def controller(self) -> tuple[sp.Expr, ...]:
        """The whole input, cancellation of matched terms included."""
        v = dict(zip(self._v, map(self._expression, self._lyapunov.feedback), strict=True))
        return tuple(u.xreplace(v | self._roots) for u in self._design.frame.inputs)

    @cached_property
    def metric(self) -> ContractionMetric | None:
        """The contraction metric, if V is its energy. Then V, Q and controller have no formula."""
        f, frame = self._design.function, self._design.frame
        if not isinstance(f, Metric):
            return None
        S = sp.diag(*map(rational, frame.scale))
        W, Y = (
            sp.Matrix(len(rows), S.rows, [self._expression(a) for row in rows for a in row])
            for rows in (f.W, f.Y)
        )
        inputs = tuple(u.xreplace(self._roots) for u in frame.inputs)
        return ContractionMetric(S * W * S, Y * S, inputs, self._v)

    @property
    def loop(self) -> LoopGuarantee | None:
        """The guarantee for the adaptive loop itself. None if only the plant is certified."""
        loop = self._design.loop
        if loop is None:
            return None
        start_level = None if loop.start_level is None else rational(loop.start_level)
        return LoopGuarantee(tuple(map(rational, loop.gains)), start_level)

    @property
    def model(self) -> Problem:
        """The problem as the controller sees it, with the estimated quantities as parameters."""
        return self.problem

    @property
    def lumps(self) -> dict[sp.Symbol, sp.Expr]:
        """Each parameter of `model`, in the declared parameters."""
        return {p: p for p in self.problem.plant.parameters}

    @property
    def ultimate(self) -> UltimateSet | None:
        """Where the state is proved to end up. None if it is proved to converge."""
        return None

    @property
    def tracking(self) -> bool:
        """Whether `equilibrium` is the path of `[reference]`, and `region` offsets from it."""
        return False

    @property
    def meets_starts(self) -> bool:
        """Whether the loop's proof covers the specification's `starts`."""
        return not self.problem.specification.starts

    def covers(
        self, nominal: Sequence[float], floors: Sequence[float], eta: Sequence[float]
    ) -> bool:
        """Whether the loop is proved with gains that move between `floors` and `nominal`."""
        gains = self.loop and tuple(map(float, self.loop.gains))
        return tuple(nominal) == tuple(floors) == gains

    @cached_property
    def matched(self) -> tuple[sp.Symbol, ...]:
        """The plant's matched parameters that V is free of. Their gains are constant."""
        function = self.metric.W if self.metric else self.V
        used = function.free_symbols | sp.Tuple(*self.equilibrium).free_symbols
        return tuple(p for p in self.problem.plant.matched if p not in used)

    @property
    def unmatched(self) -> tuple[sp.Symbol, ...]:
        return tuple(p for p in self.problem.plant.parameters if p not in self.matched)

    @property
    def degree(self) -> int:
        """The degree in the states of V, or of the metric W."""
        f = self._design.function
        polys = [f.V] if isinstance(f, Lyapunov) else [a for row in f.W for a in row]
        n = len(self.equilibrium)
        return max(
            int(sum(powers[:n])) for poly in polys for powers in self._unscaled(poly).monoms()
        )

    @cached_property
    def variables(self) -> tuple[sp.Expr, ...]:
        """What V is a polynomial in: x − equilibrium, the parameters, and functions of time."""
        plant = self.problem.plant
        errors = (x - rest for x, rest in zip(plant.states, self.equilibrium, strict=True))
        return (*errors, *plant.parameters, *(s.function for s in self._design.frame.signals))

    @cached_property
    def coefficients(self) -> dict[tuple[int, ...], sp.Rational]:
        """V's coefficient for each tuple of exponents of `variables`."""
        terms = self._unscaled(self._lyapunov.V).terms()
        return {tuple(map(int, powers)): rational(c) for powers, c in terms}

    @cached_property
    def digest(self) -> str:
        """The SHA-256 of the certificate's file, by which exports name it."""
        return hashlib.sha256(self.to_json().encode()).hexdigest()

    def to_json(self) -> str:
        return design_to_json(self._design)

    def save(self, path: PathLike) -> None:
        write_atomically(path, self.to_json())

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_json, (self.to_json(),)

    def __repr__(self) -> str:
        return f"<Certificate: {self.problem.name or 'plant'}, {self.scope}, degree {self.degree}>"

    @property
    def _lyapunov(self) -> Lyapunov:
        if not isinstance(self._design.function, Lyapunov):
            raise InputError(
                "this certificate's V is the energy of a geodesic, which has no formula. "
                "Use its metric, or certify with --method sos for a polynomial V."
            )
        return self._design.function

    @property
    def _v(self) -> tuple[sp.Symbol, ...]:
        return tuple(map(internal, numbered("v", len(self._design.frame.inputs))))

    @cached_property
    def _roots(self) -> dict[sp.Symbol, sp.Expr]:
        """A root has no formula, so the middle of its interval stands for it, within 1e-18."""
        roots = self._design.frame.roots
        names = numbered("c", len(roots))
        return {internal(c): rational((a + b) / 2) for c, (a, b) in zip(names, roots, strict=True)}

    def _unscaled(self, poly: Poly) -> Poly:
        """The polynomial with e, p and w now standing for `variables`."""
        frame = self._design.frame
        boxes = {
            "e": [(-s, s) for s in frame.scale],
            "p": list(frame.parameters),
            "w": [signal.bounds for signal in frame.signals],
        }
        named = {
            name: bounds
            for letter, box in boxes.items()
            for name, bounds in zip(numbered(letter, len(box)), box, strict=True)
        }
        ring = ring_of(named)
        scaled = {k: (2 * variable(ring, k) - a - b) / (b - a) for k, (a, b) in named.items()}
        return substitute(moved(poly, ring), scaled)

    def _expression(self, poly: Poly) -> sp.Expr:
        poly = self._unscaled(poly)
        return to_sympy(poly, dict(zip(poly.context().names(), self.variables, strict=True)))


def _from_json(text: str) -> Certificate:
    return Certificate(design_from_json(text))
