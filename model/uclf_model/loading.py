"""Opening a saved result, which checks it again."""

import json

from uclf_model.certificate import Certificate
from uclf_model.reading import refutation_file
from uclf_model.reading.certificate_file import design_from_json
from uclf_model.reading.files import PathLike, read_text
from uclf_model.refutation import Refutation


def load(path: PathLike) -> Certificate | Refutation:
    """Raises `InputError` for a malformed file, and `Rejected` for a proof that fails."""
    text = read_text(path)
    if json.loads(text)["format"] == refutation_file.FORMAT:
        return Refutation(*refutation_file.refutation_from_json(text))
    return Certificate(design_from_json(text))
