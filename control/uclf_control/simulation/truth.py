"""What `truth` and `plant` say of the true plant: its equations, constants and parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import sympy as sp

from uclf_checker.errors import InputError
from uclf_control import values
from uclf_control.parameters import layered
from uclf_control.simulation.other_plant import other_problem
from uclf_control.values import Each
from uclf_model.problem import Problem
from uclf_model.reading.printing import unparse
from uclf_model.reading.problem_file import problem_from_table
from uclf_model.symbols import TIME


@dataclass(frozen=True)
class Truth:
    """`parameters` has values at t = 0 for any of the certified problem's parameters.

    `constants` are those that differ from the file's, at t = 0. `drifts` has each parameter or
    constant that changes with t. If the plant is an `other` one, `own` has the parameters that only
    it has, and `start` the first values that were given for its own states.
    """

    parameters: Mapping[str, float] = field(default_factory=dict)
    constants: Mapping[str, float] = field(default_factory=dict)
    drifts: Mapping[str, sp.Expr] = field(default_factory=dict)
    other: Problem | None = None
    own: Mapping[str, float] = field(default_factory=dict)
    start: Mapping[str, float] = field(default_factory=dict)

    def problem(self, certified: Problem) -> Problem:
        """The true equations. A constant that drifts becomes a definition."""
        problem = self.other or certified
        if not self.constants:
            return problem
        table = dict(problem.table)
        moving = {k: unparse(self.drifts[k]) for k in self.constants if k in self.drifts}
        numbers = table["constants"] | {k: repr(value) for k, value in self.constants.items()}
        table["constants"] = {k: value for k, value in numbers.items() if k not in moving}
        table["definitions"] = moving | table.get("definitions", {})
        try:
            return problem_from_table(table)
        except InputError as error:
            raise InputError(f"truth: with these constants, {error}") from None


def read_truth(
    problem: Problem, truth: Each | None, plant: object, start: Each | None = None
) -> tuple[Truth, Each | None]:
    """The truth, and what is left of `start` without the states that only `plant` has."""
    other, declared = other_problem(plant), [p.name for p in problem.plant.parameters]
    true = other or problem
    constants, theirs = true.table.get("constants", {}), [p.name for p in true.plant.parameters]
    if not isinstance(truth, Mapping):
        entries = np.atleast_1d(np.array([] if truth is None else truth, dtype=object)).tolist()
        entries *= len(declared) if np.ndim(np.array(truth, dtype=object)) == 0 else 1
        if truth is not None and len(entries) != len(declared):
            raise InputError(
                f"truth has {len(entries)} values. Give one for each of: {', '.join(declared)}."
            )
        truth = dict(zip(declared, entries, strict=False))
    known = list(dict.fromkeys([*declared, *theirs, *constants]))
    given, drifts = dict[str, float](), dict[str, sp.Expr]()
    for key, value in truth.items():
        name, label = values.choice("truth", str(key), known), f"truth of {key}"
        if isinstance(value, str | sp.Expr):
            value = values.expression(label, value, {"t": TIME, **problem.constants})
            if value.has(TIME):
                drifts[name], value = value, value.subs(TIME, 0)
                if not value.is_real:
                    raise InputError(f"{label} has no value at t = 0. Define it for the whole run.")
        given[name] = values.number(label, value, problem)
    usual = {k: float(true.constants[k]) for k in constants if k in given or k in declared}
    own, first = dict[str, float](), dict[str, float]()
    if other is not None:
        stated = layered(other, "truth", None, np.full(len(theirs), np.nan))
        rows = zip(theirs, stated.tolist(), other.plant.Theta.centre.tolist(), strict=True)
        for name, value, middle in rows:
            if not np.isnan(value) or name not in declared:
                usual[name] = middle if np.isnan(value) else value
        own = {k: (usual | given)[k] for k in theirs if k not in declared}
        if isinstance(start, Mapping):
            added = {x.name for x in set(other.plant.states) - set(problem.plant.states)}
            first = {k: values.number(f"start of {k}", start[k], other) for k in added & set(start)}
            start = {k: value for k, value in start.items() if k not in added}
    parameters = {k: value for k, value in (usual | given).items() if k in declared}
    wrong = {k: a for k, a in given.items() if k in constants and (a != usual[k] or k in drifts)}
    return Truth(parameters, wrong, drifts, other, own, first), start
