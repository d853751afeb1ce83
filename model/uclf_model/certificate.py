"""A design that the exact checker has accepted, seen in the user's names and units."""

import copy
import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Literal

import sympy as sp
from flint import fmpq

from uclf_checker.algebra.expansion import as_polynomial, expand
from uclf_checker.algebra.expression import Expr
from uclf_checker.algebra.polynomial import Poly
from uclf_checker.check import Verified, check, verify
from uclf_checker.design import Design, Lyapunov, Metric, Passivity
from uclf_checker.errors import InputError
from uclf_checker.files.certificate import VERSION
from uclf_checker.files.values import read_object
from uclf_checker.frames.chart import Chart
from uclf_checker.theorems.damping import input_matrix
from uclf_checker.theorems.loop import cost_bound, uncovered
from uclf_checker.theorems.observer import covers_starts
from uclf_checker.theorems.passivity import energies, whole_law
from uclf_checker.theorems.specification import first_rest, meets_starts
from uclf_model.conversion import as_sympy, exact, rational, to_sympy
from uclf_model.guarantees import ContractionMetric as ContractionMetric
from uclf_model.guarantees import LoopGuarantee as LoopGuarantee
from uclf_model.guarantees import UltimateSet as UltimateSet
from uclf_model.opaque import as_opaque
from uclf_model.problem import Problem
from uclf_model.reading.certificate_file import design_to_json
from uclf_model.reading.files import PathLike, write_atomically
from uclf_model.reading.problem_file import problem_from_table
from uclf_model.reading.version1 import check_version1
from uclf_model.symbols import Range, declared, internal
from uclf_model.units import Units, ranges


class Certificate:
    """A proof that V is a uclf for the problem's plant. Making one runs the exact checker.

    For every θ in Θ, on the set {V ≤ level} within `region` or everywhere if that is None:
    V and Q are positive definite about `equilibrium`, and under `controller` the input is
    within its limits and dV/dt ≤ −Q. In each expression a parameter of `model` stands for its
    estimate.
    """

    verdict: ClassVar[str] = "certified"

    def __init__(self, design: Design | str, problem: Problem | None = None) -> None:
        """Takes a design, or the text of a file. `problem` spares reading its problem again."""
        self._text = design if isinstance(design, str) else None
        data = read_object(design) if isinstance(design, str) else {}
        self.version: int = found if type(found := data.get("version")) is int else VERSION
        self.verified: Verified
        if self.version == 1:
            problem, self.verified = check_version1(data)
        else:
            self.verified = verify(design) if isinstance(design, str) else check(design)
        self._design = self.verified.design
        table = self._design.problem.table
        fits = problem is not None and problem.statement.table == table
        self.problem = problem if problem and fits else problem_from_table(table)
        self.method, self.notes = self._design.method, self._design.notes
        self._chart = self.verified.rows.chart
        self._units = Units(self._chart)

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
        return None if self._design.frame.region is None else ranges(self._design.frame.region)

    @property
    def equilibrium(self) -> tuple[sp.Expr, ...]:
        return self._units.equilibrium

    @property
    def tracking(self) -> bool:
        """Whether `equilibrium` is the path of `[reference]`, and `region` offsets from it."""
        return self._design.frame.tracking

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
    def model(self) -> Problem:
        """The problem as the controller sees it, with the estimated quantities as parameters."""
        return self._units.model(self.problem) if self._design.frame.model else self.problem

    @cached_property
    def lumps(self) -> dict[sp.Symbol, sp.Expr]:
        """Each parameter of `model`, in the declared parameters."""
        if (model := self._design.frame.model) is None:
            return {p: p for p in self.problem.plant.parameters}
        return {declared(name): as_sympy(h) for name, h in model.lumps.items()}

    @cached_property
    def V(self) -> sp.Expr:
        if isinstance(law := self._design.function, Passivity):
            return self._of_law(energies(self._design.problem, law)[0])
        return self._units.expression(self._lyapunov.V)

    @cached_property
    def Q(self) -> sp.Expr:
        if isinstance(law := self._design.function, Passivity):
            return as_sympy(energies(self._design.problem, law)[1])
        f = self._lyapunov
        # A quadratic V has no dissipation, and so no coordinates for it.
        z = dict(zip(self._chart.e, map(self._units.expression, f.coordinates), strict=False))
        return 2 * self.decay * self.V + to_sympy(f.dissipation * self._design.frame.rate, z)

    @cached_property
    def controller(self) -> tuple[sp.Expr, ...]:
        """The whole input, with any cancellation, damping and saturation."""
        if isinstance(law := self._design.function, Passivity):
            return tuple(map(self._of_law, whole_law(self._design.problem, law).feedback))
        f, chart, units = self._lyapunov, self._chart, self._units
        feedback = list(map(units.expression, f.feedback))
        if any(f.damping):
            V = self.verified.rows.lifted(f.V)
            gradient = [units.expression(V.derivative(e)) for e in chart.e]
            for j, column in enumerate(input_matrix(chart)):
                pairs = zip(gradient, map(units.expression, map(expand, column)), strict=True)
                feedback[j] -= rational(f.damping[j]) * sp.Add(*(a * b for a, b in pairs))
        v = {f"@{name}": k for name, k in zip(chart.v, feedback, strict=True)}
        inputs = [as_sympy(u, v | units.roots) for u in chart.frame.inputs]
        for j, u in enumerate(self.problem.plant.inputs):
            if any(f.damping) and u in self.problem.limits:
                low, high = self.problem.limits[u]
                inputs[j] = sp.Min(sp.Max(inputs[j], low, evaluate=False), high, evaluate=False)
        return tuple(inputs)

    @cached_property
    def gradient(self) -> tuple[sp.Expr, ...] | None:
        """What the estimates descend, if that is not Δ·∂V/∂x. V then takes the true parameters."""
        if not isinstance(law := self._design.function, Passivity):
            return None
        return tuple(map(self._of_law, whole_law(self._design.problem, law).gradient))

    def _of_law(self, part: Expr) -> sp.Expr:
        return as_opaque(part, as_sympy) if self._design.problem.is_vast else as_sympy(part)

    @cached_property
    def metric(self) -> ContractionMetric | None:
        """The contraction metric, if V is its energy. Then V, Q and controller have no formula."""
        f, frame, units = self._design.function, self._design.frame, self._units
        if not isinstance(f, Metric):
            return None
        S = sp.diag(*map(rational, frame.scale))
        W, Y = (
            sp.Matrix(len(rows), S.rows, [units.expression(a) for row in rows for a in row])
            for rows in (f.W, f.Y)
        )
        inputs = tuple(as_sympy(u, units.roots) for u in frame.inputs)
        return ContractionMetric(S * W * S, Y * S, inputs, tuple(map(internal, self._chart.v)))

    @cached_property
    def loop(self) -> LoopGuarantee | None:
        """The guarantee for the adaptive loop itself. None if only the plant is certified."""
        if (loop := self._design.loop) is None:
            return None
        starts = None
        if loop.starts is not None:
            at = dict(zip(self.lumps, map(rational, loop.estimate or ()), strict=True))
            at |= {s: (a + b) / 2 for s, (a, b) in self.problem.plant.setpoints.items()}
            rests = (as_sympy(x, self._units.roots) for x in first_rest(self._chart, loop))
            pairs = zip((x.xreplace(at) for x in rests), ranges(loop.starts), strict=True)
            starts = tuple((x + low, x + high) for x, (low, high) in pairs)
        level, cost = loop.start_level, cost_bound(self.verified.rows, self._design)
        return LoopGuarantee(
            tuple(map(rational, loop.gains)),
            None if level is None else rational(level),
            _rationals(loop.nominal),
            _rationals(loop.eta),
            _rationals(loop.estimate),
            starts,
            None if cost is None else rational(cost),
        )

    def covers(self, nominal: Sequence[Any], floors: Sequence[Any], eta: Sequence[Any]) -> bool:
        """Whether the loop is proved with gains that move between `floors` and `nominal`."""
        if (loop := self._design.loop) is None or self._design.learner:
            return False
        own = (loop.gains, loop.nominal or (), loop.eta or ())
        exactly = {float(x): x for part in own for x in part}

        def meant(values: Sequence[Any]) -> list[fmpq]:
            """A float stands for the proof's own number if it is the nearest to it."""
            return [exactly.get(float(x)) or exact(sp.Rational(x)) for x in values]

        if self.gradient is not None:
            return all(0 < floor <= gain for floor, gain in zip(floors, nominal, strict=True))
        if loop.eta is None:
            return meant(nominal) == meant(floors) == list(loop.gains)
        settings = map(meant, (floors, nominal, eta))
        return uncovered(self.verified.rows, self._design, *settings) is None

    @property
    def ultimate(self) -> UltimateSet | None:
        """Where the state is proved to end up. None if it is proved to converge."""
        if (ultimate := self._design.ultimate) is None:
            return None
        return UltimateSet(rational(ultimate.level), ranges(ultimate.box))

    @cached_property
    def meets_starts(self) -> bool:
        """Whether the loop's proof covers the specification's `starts`."""
        if (observer := self._design.observer) and (loop := observer.loop):
            return covers_starts(Chart(self._design.problem, loop.frame), loop)
        return meets_starts(self._chart, self._design.loop)

    @cached_property
    def matched(self) -> tuple[sp.Symbol, ...]:
        """The model's matched parameters that V is free of. Their gains are constant."""
        if self.gradient is not None:
            return self.model.plant.parameters
        function = self.metric.W if self.metric else self.V
        used = function.free_symbols | sp.Tuple(*self.equilibrium).free_symbols
        return tuple(p for p in self.model.plant.matched if p not in used)

    @property
    def unmatched(self) -> tuple[sp.Symbol, ...]:
        return tuple(p for p in self.model.plant.parameters if p not in self.matched)

    @property
    def degree(self) -> int | None:
        """The degree in the states of V, or of the metric W. None if V is no polynomial."""
        f, n = self._design.function, len(self._chart.e)
        polys = [a for row in f.W for a in row] if isinstance(f, Metric) else [self._polynomial]
        if polys[0] is None:
            return None
        terms = (powers for poly in polys for powers in self._units.unscaled(poly).monoms())
        return max(int(sum(powers[:n])) for powers in terms)

    @cached_property
    def variables(self) -> tuple[sp.Expr, ...]:
        """What V is a polynomial in: x − equilibrium, parameters, set points, functions of t."""
        return tuple(self._units.variables.values())

    @cached_property
    def coefficients(self) -> dict[tuple[int, ...], sp.Rational]:
        """V's coefficient for each tuple of exponents of `variables`."""
        if self._polynomial is None:
            raise InputError("this certificate's V is no polynomial. Use its formula instead.")
        terms = self._units.unscaled(self._polynomial).terms()
        return {tuple(map(int, powers)): rational(c) for powers, c in terms}

    @cached_property
    def digest(self) -> str:
        """The SHA-256 of the certificate's file, by which exports name it."""
        return hashlib.sha256(self.to_json().encode()).hexdigest()

    def with_notes(self, *notes: str) -> "Certificate":
        """The same certificate with more remarks, which are no part of the proof."""
        twin = copy.copy(self)
        twin.notes, twin._text = (*self.notes, *notes), None
        twin._design = replace(self._design, notes=twin.notes)
        twin.verified = replace(self.verified, design=twin._design)
        vars(twin).pop("digest", None)
        return twin

    def __copy__(self) -> "Certificate":
        twin = object.__new__(Certificate)
        vars(twin).update(vars(self))
        return twin

    def to_json(self) -> str:
        return self._text or design_to_json(self._design)

    def save(self, path: PathLike) -> None:
        write_atomically(path, self.to_json())

    def __reduce__(self) -> tuple[Any, ...]:
        return Certificate, (self.to_json(),)

    def __repr__(self) -> str:
        degree = "" if self.degree is None else f", degree {self.degree}"
        return f"<Certificate: {self.problem.name or 'plant'}, {self.scope}{degree}>"

    @property
    def _lyapunov(self) -> Lyapunov:
        if not isinstance(self._design.function, Lyapunov):
            raise InputError(
                "this certificate's V is the energy of a geodesic, which has no formula. "
                "Use its metric, or certify with --method sos for a polynomial V."
            )
        return self._design.function

    @cached_property
    def _polynomial(self) -> Poly | None:
        if isinstance(self._design.function, Passivity):
            return None
        V = self._lyapunov.V
        return as_polynomial(V, self._chart.ring, prefix="") if isinstance(V, Expr) else V


def _rationals(values: Iterable[fmpq] | None) -> tuple[sp.Rational, ...] | None:
    return None if values is None else tuple(map(rational, values))
