"""Opening a saved result, which checks it again."""

from uclf_checker.errors import InputError
from uclf_checker.files.values import read_object
from uclf_model.certificate import Certificate
from uclf_model.reading import refutation_file
from uclf_model.reading.files import PathLike, read_text
from uclf_model.refutation import Refutation


def load(path: PathLike) -> Certificate | Refutation:
    """Raises `InputError` for a malformed file, and `Rejected` for a proof that fails."""
    text = read_text(path)
    try:
        data = read_object(text)
        if data["format"] == refutation_file.FORMAT:
            return Refutation(*refutation_file.refutation_from_object(data))
        return Certificate(text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
