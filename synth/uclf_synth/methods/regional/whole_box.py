"""Regional certificates from the searches that make V decrease on all of a domain."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from uclf_checker.design import Design
from uclf_checker.frames.rows import System
from uclf_synth.budget import WHOLE_BOX_SHARE
from uclf_synth.methods.global_.convex import Found
from uclf_synth.methods.global_.direct import Requirements
from uclf_synth.methods.regional.problem import Candidate, RoaProblem
from uclf_synth.methods.regional.proving import LEVELS, highest_level
from uclf_synth.methods.regional.sublevel_set import sampled_level
from uclf_synth.sos.program import scaled
from uclf_synth.sos.solver import Solver
from uclf_synth.sos.terms import significant


def on_whole_box(
    roa: RoaProblem,
    requirements: Requirements,
    solver: Solver,
    adapt: Callable[[RoaProblem, Candidate], RoaProblem],
    methods: Sequence[Callable[[System, Requirements, Solver], Found | None]],
) -> Design | None:
    """Make V decrease on the whole region, then take the highest level that fits inside it.

    This serves plants that are stable but not exponentially so. Their V needs exact zeros among
    its coefficients, which facial reduction delivers and trust-region steps do not.
    """
    system = replace(roa.rows.system, domain=roa.rows.system.domain | roa.rows.region)
    brief = solver.sharing(WHOLE_BOX_SHARE)
    attempts = (method(system, requirements, brief) for method in methods)
    found = brief.attempt(lambda: next(filter(None, attempts), None))
    if found is None:
        return None
    f = found.function
    level = sampled_level(roa, Candidate(f.V, f.feedback))
    if not 0 < level < np.inf:
        return None
    unit = significant(level)
    function = replace(f, V=f.V / unit, floor=f.floor / unit, dissipation=f.dissipation / unit)
    roa = adapt(roa, Candidate(function.V, f.feedback))
    proofs = {
        name: scaled(proof, 1 / unit)
        for name, proof in found.proofs.items()
        if name != "decrease" or roa.gains is None
    }
    return highest_level(roa, function, proofs, LEVELS, solver)
