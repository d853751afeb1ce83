"""A user's own uclf. It can be simulated, and is labelled uncertified."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import sympy as sp

from uclf_checker.errors import InputError
from uclf_control import values
from uclf_control.uclfs.base import Target, Uclf, Values
from uclf_control.uclfs.formula import Formula
from uclf_control.uclfs.reference import following
from uclf_model.parameter_set import Array
from uclf_model.problem import Problem
from uclf_model.symbols import TIME

# Called as f(x, θ, t), with arrays in the problem's order.
Numeric: TypeAlias = Callable[[Array, Array, float], Any]
Scalar: TypeAlias = str | sp.Expr | Numeric

STEP = 1e-3


def own_uclf(
    problem: Problem,
    V: Scalar,
    *,
    controller: Scalar | Sequence[str | sp.Expr] | values.Formulas | None = None,
    Q: Scalar | None = None,
    equilibrium: values.Formulas | None = None,
) -> Uclf:
    """A uclf from text, sympy expressions or callables f(x, θ, t).

    `controller` is the whole input. Without one, the input is the smallest that gives
    dV/dt ≤ −Q, and Q is V unless given. `equilibrium` replaces the problem's table.
    """
    plant = problem.plant
    unseen = (*plant.inputs, *plant.disturbances)
    scope = {name: s for name, s in problem.scope.items() if not s.has(*unseen)}
    fixed = problem.fixed
    if equilibrium is not None:
        known = {name: s for name, s in scope.items() if not s.has(*plant.states)}
        given = values.table("equilibrium", equilibrium, plant.states).items()
        fixed = {plant.states[i]: values.expression("equilibrium", e, known) for i, e in given}
    target = _rest(problem, fixed)

    def read(key: str, given: Any) -> Any:
        return given if _is_numeric(given) else values.expression(key, given, scope)

    V, Q = read("V", V), read("Q", V if Q is None else Q)
    inputs: Any = controller
    if isinstance(controller, Mapping):
        inputs = [
            u for _, u in sorted(values.table("controller", controller, plant.inputs).items())
        ]
    if inputs is not None and not _is_numeric(inputs):
        listed = inputs if isinstance(inputs, list | tuple | sp.MatrixBase) else [inputs]
        inputs = [read("controller", u) for u in listed]
        if len(inputs) != len(plant.inputs):
            names = ", ".join(map(str, plant.inputs))
            raise InputError(f"the controller needs one expression for each of: {names}.")
    if any(map(_is_numeric, (V, Q, inputs))):
        if plant.setpoints:
            raise InputError("a Python function is not told the set points. Give expressions.")
        return Callables(problem, target, V, Q, inputs)
    used = sp.Tuple(V, *target.states).free_symbols
    return Formula(problem, None, target, (p for p in plant.matched if p not in used), V, Q, inputs)


def _rest(problem: Problem, fixed: Mapping[sp.Symbol, sp.Expr]) -> Target:
    plant = problem.plant
    try:
        return following(problem, fixed, plant.near, at_rest=True)
    except InputError:
        # Friction or a nonlinear input may hold a plant at rest in a way that has no formula.
        unsolved = sp.Tuple(*plant.dynamics).has(sp.sign) or plant.B.has(*plant.inputs)
        if not unsolved or len(fixed) < len(plant.states):
            raise
        return Target(tuple(fixed[x] for x in plant.states), (sp.S.Zero,) * len(plant.inputs))


def _is_numeric(given: object) -> bool:
    return callable(given) and not isinstance(given, sp.Basic)


class Callables(Uclf):
    """A uclf of which some part is a Python function. V's slopes are finite differences."""

    def __init__(self, problem: Problem, target: Target, V: Any, Q: Any, controller: Any) -> None:
        plant, Theta = problem.plant, problem.plant.Theta

        def checked(key: str, given: Any, size: int) -> _Checked:
            arguments = [plant.states, plant.parameters, TIME]
            function = given if _is_numeric(given) else sp.lambdify(arguments, given, dummify=True)
            return _Checked(key, function, size)

        self.plant = plant
        self.V, self.Q = checked("V", V, 1), checked("Q", Q, 1)
        size = len(plant.inputs)
        self.controller = (
            None if controller is None else checked("the controller", controller, size)
        )
        unmoving = (p for p in plant.matched if not sp.Tuple(*target.states).has(p))
        super().__init__(problem, None, target, filter(self._is_absent, unmoving))
        self.steps = STEP * np.concatenate([self.scale, np.ptp(Theta.box, axis=1) / 2, [1.0]])

    def _is_absent(self, parameter: sp.Symbol) -> bool:
        """Whether V ignores the parameter at a few points. If they mislead, the monitor sees it."""
        rng, Theta = np.random.default_rng(0), self.plant.Theta
        near = np.array([float(self.plant.near[x].subs(self._centre)) for x in self.plant.states])
        for _ in range(8):
            x, theta = near + rng.uniform(-0.1, 0.1, len(near)), Theta.sample(rng)
            moved = np.where([p == parameter for p in Theta.symbols], Theta.centre, theta)
            if self.V(x, theta, [1.0]) != self.V(x, moved, [1.0]):
                return False
        return True

    @property
    def _centre(self) -> dict[sp.Symbol, float]:
        return dict(zip(self.plant.parameters, self.plant.Theta.centre, strict=True))

    def evaluate(self) -> Values:
        n, p, at = len(self.x), len(self.estimate), (self.x, self.estimate, [self.t])
        call = self.program.call
        (V,), (Q,) = call(self.V, 1, *at), call(self.Q, 1, *at)
        *slopes, dt = call(_Slopes(self.V, self.steps), n + p + 1, *at)
        pairs = zip(self.plant.parameters, slopes[n:], strict=True)
        dtheta = [sp.S.Zero if theta in self.matched else slope for theta, slope in pairs]
        u = None if self.controller is None else call(self.controller, self.controller.size, *at)
        return Values(V, slopes[:n], dtheta, dt, Q, u)


@dataclass(frozen=True)
class _Checked:
    key: str
    function: Numeric
    size: int

    def __call__(self, x: Any, theta: Any, t: Any) -> Array:
        try:
            result = np.asarray(self.function(np.array(x), np.array(theta), t[0]), dtype=float)
            return result.reshape(self.size)
        except (TypeError, IndexError, ValueError) as error:
            if "math domain" in str(error):
                return np.full(self.size, np.nan)
            raise InputError(
                f"{self.key} failed: {error}. It must take (x, theta, t), with every state and "
                f"parameter in order, and return {self.size} number(s)."
            ) from error


@dataclass(frozen=True)
class _Slopes:
    V: _Checked
    steps: Array

    def __call__(self, x: list[float], theta: list[float], t: list[float]) -> list[float]:
        point, n = np.array(x + theta + t), len(x)

        def across(step: Array) -> float:
            ahead, behind = (self.V(z[:n], z[n:-1], z[-1:]) for z in (point + step, point - step))
            return float(ahead[0] - behind[0])

        # Central differences of fourth order.
        return [(8 * across(h) - across(2 * h)) / (12 * h.sum()) for h in np.diag(self.steps)]
