"""Exactly certified control Lyapunov functions, and the adaptive controllers that use them.

certificate = uclf.certify("lopez_slotine")
run = uclf.simulate(certificate, law="leakage")
run.plot()
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from uclf.api import (
        Certificate,
        Controller,
        Inconclusive,
        InputError,
        Problem,
        Refutation,
        Rejected,
        analyse,
        certify,
        compare,
        export,
        load,
        measure,
        own_uclf,
        problem,
        report,
        simulate,
        sweep,
    )
else:

    def __getattr__(name: str) -> object:
        """Load the API on first use, so that the command line starts without sympy."""
        if name not in __all__:
            raise AttributeError(f"module 'uclf' has no attribute '{name}'")
        return getattr(import_module("uclf.api"), name)

    def __dir__() -> list[str]:
        return __all__


__version__ = "0.1.0"
__all__ = [
    "Certificate",
    "Controller",
    "Inconclusive",
    "InputError",
    "Problem",
    "Refutation",
    "Rejected",
    "analyse",
    "certify",
    "compare",
    "export",
    "load",
    "measure",
    "own_uclf",
    "problem",
    "report",
    "simulate",
    "sweep",
]
