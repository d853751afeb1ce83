"""The checker's entry point."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from flint import fmpq_mat

from uclf_checker.algebra.identity import Algebra
from uclf_checker.algebra.interval import UNIT, Undefined
from uclf_checker.design import Cells, Design, Formula, Metric, Observer, Passivity, Quadratic
from uclf_checker.errors import Rejected, require
from uclf_checker.files.certificate import read_design
from uclf_checker.files.values import read_object
from uclf_checker.frames.chart import Chart
from uclf_checker.frames.rows import ExactRows, Rows
from uclf_checker.frames.validity import checked_chart, checked_sets, unheld_states
from uclf_checker.proofs.cells import check_cells
from uclf_checker.proofs.matrices import MatrixClaim, check_matrix
from uclf_checker.proofs.squares import Claim, check_proof
from uclf_checker.theorems.damping import may_damp
from uclf_checker.theorems.learning import check_learner, error_matrix, learning_claims
from uclf_checker.theorems.loop import check_loop
from uclf_checker.theorems.lyapunov import lyapunov_claims
from uclf_checker.theorems.metric import metric_claims
from uclf_checker.theorems.observer import check_observer, observer_claims
from uclf_checker.theorems.passivity import check_passivity
from uclf_checker.theorems.quadratic import quadratic_claim

# Version 2 let a reference override `[equilibrium]`. Such a proof is true of the path it states.
UNHELD = "WARNING: the proved path does not keep {} at its value in [equilibrium]. Certify again."
UNTRACKED = "WARNING: the proof is about the equilibrium, not about [reference]. Certify again."


@dataclass(frozen=True)
class Verified:
    """A design that the checker has accepted, with the plant as its proof sees it."""

    design: Design
    rows: Rows


def verify(text: str) -> Verified:
    """Check the content of a certificate file."""
    return check(read_design(read_object(text)))


def check(design: Design, algebra: Algebra | None = None, plant_only: bool = False) -> Verified:
    """Derive every claim from the problem's own equations, and raise `Rejected` unless the
    design proves each of them.

    With `plant_only` the loop's hypotheses are not checked, and the result has no loop. Its claims
    still imply the plant's, as the transient is 0 at some g.
    """
    level, frame = design.level, design.frame
    require((level is None) == (frame.region is None), "a region and a level must come together")
    require(level is None or level > 0, "the level is not positive")
    try:
        if design.observer is not None:
            _check_observer(design, design.observer)
        if isinstance(design.function, Quadratic):
            return _check_quadratic(design, design.function)
        require(design.learner is None, "a learner needs a quadratic V")
        if isinstance(design.function, Passivity):
            chart = checked_sets(design.problem, frame, algebra)
            check_passivity(chart, design, design.function)
            return Verified(design, ExactRows(chart))
        require(not design.problem.is_vast, "the equations are too large for this kind of proof")
        chart = checked_chart(design.problem, frame, algebra)
        rows = ExactRows(chart) if isinstance(design.function, Formula) else Rows(chart)
        for name, claim in claims_of(rows, design, plant_only).items():
            require(name in design.proofs, f"the proof of `{name}` is missing")
            proof = design.proofs[name]
            if isinstance(proof, Cells) and isinstance(rows, ExactRows):
                box = {**rows.sides, **dict.fromkeys(claim.domain.box, UNIT)}
                check_cells(name, claim, box, proof.data)
            elif isinstance(proof, Cells) or isinstance(rows, ExactRows):
                raise Rejected(f"the proof of `{name}` is of the wrong kind")
            else:
                check_proof(name, claim, proof)
    except Undefined:
        raise Rejected("a bound in the frame is too large or too small to check") from None
    design = _with_warnings(design, chart)
    return Verified(replace(design, loop=None) if plant_only else design, rows)


def _with_warnings(design: Design, chart: Chart) -> Design:
    """The design, with a note for each wish of the problem that its proof leaves out."""
    warnings = [UNHELD.format(x) for x in unheld_states(chart)]
    # A metric's theorem covers any path that the plant can follow.
    follows = design.frame.tracking or isinstance(design.function, Metric)
    warnings += [UNTRACKED] if design.problem.reference and not follows else []
    return replace(design, notes=tuple(dict.fromkeys((*warnings, *design.notes))))


def _check_quadratic(design: Design, f: Quadratic) -> Verified:
    chart, learner = checked_chart(design.problem, design.frame), design.learner
    require(not design.ultimate, "a quadratic V has no ultimate set")
    require(learner or not design.loop, "a quadratic V's loop needs a learner")
    if learner:
        check_learner(chart, learner)
    n = len(chart.e)
    G = error_matrix(chart, learner) if learner and design.loop else fmpq_mat(n, n)
    claims = {"decrease": quadratic_claim(chart, f, design.level, G)}
    claims |= learning_claims(chart, design) if design.loop else {}
    _check_matrices(design, claims)
    return Verified(_with_warnings(design, chart), ExactRows(chart))


def _check_observer(design: Design, observer: Observer) -> None:
    """The observer stands beside the plant's certificate, and its loop has a frame of its own."""
    require(not (design.loop or design.learner), "an observer allows no other controller's loop")
    check_observer(design.problem, observer)
    if observer.loop is not None:
        chart = checked_chart(design.problem, observer.loop.frame)
        _check_matrices(design, dict(observer_claims(chart, observer)))


def _check_matrices(design: Design, claims: Mapping[str, MatrixClaim]) -> None:
    for name, claim in claims.items():
        proof = design.proofs.get(name)
        require(isinstance(proof, Cells), f"the proof of `{name}` is missing")
        assert isinstance(proof, Cells)
        check_matrix(name, claim, proof.data)


def claims_of(rows: Rows, design: Design, plant_only: bool = False) -> dict[str, Claim]:
    """What is left to prove, once the hypotheses that need no stored proof have been checked."""
    f, level, loop, ultimate = design.function, design.level, design.loop, design.ultimate
    assert not isinstance(f, Passivity)
    if isinstance(f, Metric):
        require(not (loop or ultimate), "the adaptive loop is not proved for a contraction metric")
        return metric_claims(rows, f, level)
    if ultimate is not None:
        fits = len(ultimate.box) == len(rows.chart.e) and ultimate.level > 0
        require(fits and (level is None or ultimate.level < level), "the ultimate set does not fit")
    if loop is not None and not plant_only:
        check_loop(rows, design)
    if f.damping:
        fits = len(f.damping) == len(rows.chart.v) and min(f.damping) >= 0
        require(fits and may_damp(rows, design), "the proof does not cover this damping")
    return lyapunov_claims(rows, f, level, loop, ultimate)
