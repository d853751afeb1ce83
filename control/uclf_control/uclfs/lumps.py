"""From the declared parameters to the lumps, which are the quantities that are estimated."""

from collections.abc import Sequence

import sympy as sp

from uclf_control.kernel import Kernel
from uclf_control.program import Program
from uclf_model.certificate import Certificate
from uclf_model.parameter_set import Array
from uclf_model.problem import Problem


class Lumps:
    """Call it on the declared parameters. If nothing was lumped, it returns them as they are."""

    def __init__(self, problem: Problem, certificate: Certificate | None) -> None:
        self.declared = declared = problem.plant.parameters
        estimated = certificate.model.plant.parameters if certificate else declared
        self.formulas = tuple(certificate.lumps[p] if certificate else p for p in estimated)
        program = Program()
        theta = program.symbols("theta", len(declared))
        self._kernel = Kernel(program.routine({"theta": theta}, {"lumps": self.of(program, theta)}))

    @property
    def trivial(self) -> bool:
        return self.formulas == self.declared

    def of(self, program: Program, theta: Sequence[sp.Expr]) -> list[sp.Expr]:
        return program.let_all("lump", self.formulas, dict(zip(self.declared, theta, strict=True)))

    def __call__(self, theta: Array) -> Array:
        return self._kernel(theta)
