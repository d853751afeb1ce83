"""Tables as text."""

import csv
import io
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

from uclf_model.parameter_set import Array


def csv_text(header: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header)
    writer.writerows(rows)
    return text.getvalue()


def own_name(name: str, taken: Collection[str]) -> str:
    """The name of a column or a signal of ours, which gives way to a user's."""
    return own_name(f"uclf_{name}", taken) if name in taken else name


def named(names: Iterable[object], numbers: Array) -> dict[str, Any]:
    return dict(zip(map(str, names), numbers.tolist(), strict=True))


def listed(numbers: Mapping[str, float]) -> str:
    return ", ".join(f"{name} {number:.2g}" for name, number in numbers.items())


def beside_box(errors: Mapping[str, float], reach: Array) -> str:
    pairs = zip(errors.items(), reach, strict=True)
    parts = (f"{name} {seen:.2g} (proved {bound:.2g})" for (name, seen), bound in pairs)
    return f"Worst error in the last tenth: {', '.join(parts)}."
