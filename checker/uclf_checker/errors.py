"""The two errors that users see."""


class InputError(ValueError):
    """Bad input. The message names the cause and the mend."""


class Rejected(Exception):
    """A well-formed certificate or refutation that does not prove its claim."""


def require(condition: object, failure: str) -> None:
    """Reject with the reason `failure` unless `condition` holds."""
    if not condition:
        raise Rejected(failure)
