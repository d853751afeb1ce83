"""From what a user names, a path or a bundled problem, to the object."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

from uclf.bundled import bundled
from uclf.sources.state_space import from_state_space
from uclf.sources.tables import with_plain_names
from uclf_checker.errors import InputError, Rejected
from uclf_model import loading
from uclf_model.certificate import Certificate
from uclf_model.comparison import REFERENCE
from uclf_model.problem import Problem
from uclf_model.reading.files import PathLike
from uclf_model.reading.problem_file import problem_from_table, read_problem
from uclf_model.reading.spelling import nearest
from uclf_model.reading.tables.toml_text import load_toml
from uclf_model.refutation import Refutation

ProblemLike: TypeAlias = Problem | PathLike | Mapping[str, Any]

ROBOT_SUFFIXES = (".xml", ".urdf", ".mjcf", ".xacro")


def problem(source: ProblemLike | object = None, /, **tables: Any) -> Problem:
    """A problem from a file, a bundled name, or keyword arguments named after the file's keys.

    Names may be sympy symbols and formulas sympy expressions. Keywords given with a `source`
    replace its tables, as in `problem("lorenz", input_limits={"u": (-50, 50)})`.

    The source may also be a `LagrangesMethod`, `KanesMethod` or `System` of sympy's mechanics,
    or a `StateSpace`, to whose equations `uncertain={state: term}` adds terms. Or it is a
    robot's MJCF or URDF file, with `unknown={"hand.mass": (0.2, 2.2)}` and `rest={"elbow": 0.6}`.
    """
    tables = with_plain_names(tables)
    if source is None or isinstance(source, Mapping):
        return problem_from_table({**with_plain_names(source or {}), **tables})
    if _comes_from(source, "sympy.physics.mechanics."):
        # Importing sympy's mechanics is slow, and whoever has such a source has done it.
        from uclf.sources.mechanics import from_mechanics

        return problem_from_table(from_mechanics(source, tables))
    if _comes_from(source, "control.", "scipy.signal."):
        return problem_from_table(from_state_space(source, tables))
    if isinstance(source, str | os.PathLike) and Path(source).suffix.lower() in ROBOT_SUFFIXES:
        from uclf.sources.robots.importing import import_model

        choices = (tables.pop(key, None) for key in ("unknown", "rest"))
        return imported_problem(source, import_model(Path(source), *choices).text, tables)
    found = (
        source if isinstance(source, Problem) else read_problem(problem_path(_path_text(source)))
    )
    return problem_from_table({**found.table, **tables}) if tables else found


def imported_problem(model: PathLike, text: str, tables: Mapping[str, Any] = {}) -> Problem:
    """The problem in the `text` that was written from `model`, under the user's `tables`."""
    try:
        return problem_from_table({**load_toml(text), **tables})
    except InputError as error:
        cause = str(error)
        if "is above the limit" in cause and not tables:
            mend = "Fix some of the joints: about ten can be imported in one chain."
            cause = cause.replace("Check it for a slip.", mend)
        raise InputError(f"the problem made from {model} cannot be used: {cause}") from None


def _comes_from(source: object, *packages: str) -> bool:
    return any(kind.__module__.startswith(packages) for kind in type(source).__mro__)


def problem_path(name: PathLike) -> Path:
    """The file that `name` means. A user's own file goes before a bundled problem."""
    text = _path_text(name)
    for candidate in (text, f"{text}.toml"):
        if os.path.exists(candidate) and not os.path.isdir(candidate):
            return Path(candidate)
    if text in (known := bundled()):
        return known[text]
    near = nearest(Path(text).stem, known)
    hint = f"Did you mean `{near}`?" if near else "Check the path, or see `uclf list`."
    raise InputError(f"{text} is neither a file nor a bundled problem. {hint}")


def load(path: PathLike, about: ProblemLike | None = None) -> Certificate | Refutation:
    """Open a saved result and check its proof, with no solver.

    Raises `Rejected` if the proof fails, or if it is not `about` the problem given.
    """
    expected = None if about is None else problem(about)
    result = loading.load(_path_text(path))
    part = None if expected is None else result.problem.difference(expected)
    # A contraction metric on all of space covers every reference.
    universal = isinstance(result, Certificate) and result.metric and result.scope == "global"
    if part and not (part == REFERENCE and universal):
        raise Rejected(f"it is about another problem, which differs in {part}")
    return result


def certificate_of(result: object) -> Certificate:
    """The certificate that `result` is or names, for the jobs that need a controller."""
    found = load(result) if isinstance(result, str | os.PathLike) else result
    if isinstance(found, Certificate):
        return found
    subject = result if found is not result else "this"
    raise InputError(
        f"{subject} is not a certificate but a {type(found).__name__.lower()} result, which has "
        "no V and no controller. Certify a problem first."
    )


def _path_text(path: object) -> str:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected a path, not {type(path).__name__}. Give the name of a file.")
    return str(os.fspath(path))
