"""What a method says before a costly stage, so that it can be stopped if that cannot pay."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Promise:
    """The method should go on only if no earlier method has proved more than this volume.

    A method never learns what the others found. So it does the same work in any process, and can
    be started before they end.
    """

    volume: float
