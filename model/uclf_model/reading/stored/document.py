"""A versioned JSON object, from text to validated fields."""

import json
from collections import Counter
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from uclf_checker.errors import InputError
from uclf_model.problem import Problem
from uclf_model.reading.problem_file import problem_from_table
from uclf_model.reading.spelling import printable, quoted

MEND = "The file is damaged; make it again with `uclf certify`."


class Fields(BaseModel):
    """Nothing is coerced and nothing is ignored, so a file has only one reading."""

    model_config = ConfigDict(strict=True, extra="forbid", defer_build=True)

    def frozen(self) -> dict[str, Any]:
        """The fields by name, with tuples for lists."""

        def freeze(value: Any) -> Any:
            return tuple(map(freeze, value)) if isinstance(value, list) else value

        return {name: freeze(value) for name, value in vars(self).items()}


F = TypeVar("F", bound=Fields)


def read_object(text: str) -> dict[str, Any]:
    """The JSON object in `text`, which names its format."""
    try:
        data = json.loads(text, object_pairs_hook=_without_repeats)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        if text.lstrip().startswith("{"):
            raise InputError(f"this is not complete JSON ({error}). {MEND}") from None
        data = None
    if not isinstance(data, dict) or not isinstance(data.get("format"), str):
        raise InputError("this is not a certificate. Give the file that `uclf certify` saved.")
    return data


def read_fields(data: dict[str, Any], kind: str, version: int, model: type[F]) -> tuple[Problem, F]:
    """The stored problem, and the other fields with their expressions read in its names."""
    fields = dict(data)
    if (found := fields.pop("format")) != kind:
        raise InputError(f"its format is {quoted(found)}. Give a file of the format `{kind}`.")
    if type(found := fields.pop("version", None)) is not int or found != version:
        raise InputError(
            f"its format has version {quoted(found)}, and this uclf reads version {version}. "
            "Upgrade uclf, or certify the problem again."
        )
    try:
        problem = problem_from_table(fields.pop("problem", {}))
    except InputError as error:
        raise InputError(f"its problem: {error}") from None
    try:
        return problem, model.model_validate(fields, context=problem)
    except ValidationError as error:
        first = error.errors(include_input=False)[0]
        place = printable(".".join(str(key)[:40] for key in first["loc"]))
        cause = first["msg"].removeprefix("Value error, ").rstrip(".")
        raise InputError(f"at `{place}`: {cause[0].lower()}{cause[1:]}. {MEND}") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(data := dict(pairs)) < len(pairs):
        key = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise InputError(f"the key {quoted(key)} is given twice. {MEND}")
    return data
