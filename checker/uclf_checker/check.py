"""The checker's entry point."""

from uclf_checker.design import Design, Lyapunov
from uclf_checker.errors import Rejected, require
from uclf_checker.frames.chart import Chart
from uclf_checker.frames.rows import Rows
from uclf_checker.frames.validity import check_frame
from uclf_checker.proofs.squares import Claim, check_proof
from uclf_checker.theorems.loop import check_loop
from uclf_checker.theorems.lyapunov import lyapunov_claims
from uclf_checker.theorems.metric import metric_claims
from uclf_model.checker.interval import Undefined


def check(design: Design) -> None:
    """Derive every claim from the problem's own equations, and raise `Rejected` unless the
    design proves each of them."""
    level, frame = design.level, design.frame
    require((level is None) == (frame.region is None), "a region and a level must come together")
    require(level is None or level > 0, "the level is not positive")
    try:
        claims = _claims(design)
    except Undefined:
        raise Rejected("a bound in the frame is too large or too small to check") from None
    for name, claim in claims.items():
        require(name in design.proofs, f"the proof of `{name}` is missing")
        check_proof(name, claim, design.proofs[name])


def _claims(design: Design) -> dict[str, Claim]:
    chart, level, loop = Chart(design.problem, design.frame), design.level, design.loop
    check_frame(chart)
    if not isinstance(design.function, Lyapunov):
        require(loop is None, "the adaptive loop is not proved for a contraction metric")
        return metric_claims(Rows(chart), design.function, level)
    if loop is not None:
        check_loop(design.frame, loop, level)
    return lyapunov_claims(Rows(chart), design.function, level, loop)
