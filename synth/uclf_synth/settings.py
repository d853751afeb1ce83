"""What a user may ask of a search. Every setting is optional."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

from uclf_checker.errors import InputError

Method = Literal["auto", "sos", "backstepping", "contraction"]
METHODS = ("auto", "sos", "backstepping", "contraction")
Objective = Literal["performance", "volume"]
OBJECTIVES = ("performance", "volume")


@dataclass(frozen=True)
class Settings:
    """The flags of `uclf certify`.

    `degree` and `parameter_degree` are V's, in the states and in each parameter. `decay` is the
    λ in dV/dt ≤ −2λV. `V` is a candidate of the user's own, in the problem file's syntax.
    `effort` multiplies the work that the search may do; `time_limit` is only a safety stop.
    `objective` ranks the designs: by the cost of the loop that runs, or by the certified volume.
    `workers` counts processes, by default one a core. It never changes the certificate.
    """

    method: Method = "auto"
    global_only: bool = False
    degree: int | None = None
    parameter_degree: int | None = None
    decay: Fraction | None = None
    solver: str = "auto"
    time_limit: float | None = None
    closed_loop: bool = False
    V: str | None = None
    effort: float = 1.0
    objective: Objective = "performance"
    workers: int | None = None

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(
                f"there is no method `{self.method}`. Choose from {', '.join(METHODS)}."
            )
        if self.objective not in OBJECTIVES:
            raise InputError(
                f"there is no objective `{self.objective}`. Choose from {', '.join(OBJECTIVES)}."
            )
        if self.workers is not None and self.workers < 1:
            raise InputError(f"workers is {self.workers}. Give 1 or more.")
        least = 0 if self.method == "contraction" else 2
        if self.degree is not None and (self.degree % 2 or not least <= self.degree <= 20):
            raise InputError(f"degree is {self.degree}. Give an even number from {least} to 20.")
        if self.parameter_degree is not None and not 0 <= self.parameter_degree <= 10:
            raise InputError(f"parameter_degree is {self.parameter_degree}. Give 0 to 10.")
        if self.decay is not None and self.decay < 0:
            raise InputError(f"decay is {float(self.decay):g}. Give a rate of 0 or more.")
        if self.time_limit is not None and not 0 < self.time_limit < float("inf"):
            raise InputError(f"time_limit is {self.time_limit:g}. Give a positive time in seconds.")
        if not 0 < self.effort < float("inf"):
            raise InputError(f"effort is {self.effort:g}. Give a positive factor, such as 4.")
