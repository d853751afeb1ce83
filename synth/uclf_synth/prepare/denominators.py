"""Clearing denominators, such as the determinant of a mass matrix.

For 0 < D ≤ 1, the flow D·F has the paths of F and follows them no faster, so a V that falls along
it falls along F. A quotient that mixes states and parameters must be fitted and bounded in all its
variables at once. Cleared, it is a polynomial in the parameters, and only sines and the like are
left to fit.
"""

from flint import fmpq

from uclf_checker.algebra.bounds import enclose, within
from uclf_checker.algebra.expansion import as_fraction, from_atoms, terms_of, with_canonical_atoms
from uclf_checker.algebra.expression import Expr, add, nodes, symbol
from uclf_checker.design import UNCLEARED
from uclf_checker.frames.chart import Chart
from uclf_synth.prepare.cancel import driven
from uclf_synth.prepare.splitting import cancelled
from uclf_synth.sos.terms import significant

BOXES = 400


def common_denominator(chart: Chart) -> Expr | None:
    """The flow's denominator, scaled into [0, 1] on the region, if it is worth clearing."""
    tagged = add(*(symbol(f"@a{k}") * F for k, F in enumerate(_flow(chart))))
    _, below, atoms = as_fraction(with_canonical_atoms(tagged))
    factors = [(from_atoms(f, atoms), int(k)) for f, k in below.factor()[1]]
    states, parameters, inputs = (
        [f"@{x}" for x in names] for names in (chart.e, chart.known + chart.d, chart.v)
    )
    if not any(f.has(*states) and f.has(*parameters) for f, _ in factors):
        return None
    denominator = UNCLEARED
    for factor, k in factors:
        bounds = None if factor.has(*inputs) else enclose(factor, chart.box)
        if bounds and factor.variables:
            denominator *= (factor / significant(1.02 * float(max(bounds, key=abs)))) ** k
    fits = within(denominator, chart.box, (fmpq(0), fmpq(1)), BOXES)
    return denominator if fits and denominator is not UNCLEARED else None


def flow_rows(chart: Chart) -> dict[str, Expr]:
    """What `Chart.row_meanings` gives for the flow, with what cancels cancelled."""
    frame, rows = chart.frame, {}
    for e, F, scale in zip(chart.e, _flow(chart), frame.scale, strict=True):
        # A rate is 0 at rest, unless a rest value has no formula and stands for its whole band.
        rate = _times(F - chart.at_rest(F) if chart.c else F, frame.denominator)
        rows[f"flow {e}"] = (rate if chart.c else rate - chart.at_rest(rate)) / (scale * frame.rate)
    return rows


def _flow(chart: Chart) -> list[Expr]:
    return [chart.scaled(_reduced(F)) for F in driven(chart, chart.frame.inputs)]


def _reduced(F: Expr) -> Expr:
    """With x²/x written as x. Once x is shifted, the quotient would have to be fitted."""
    below = {node.args[0] for node in nodes(F) if node.op == "^" and node.value < 0}
    terms = terms_of(F) if any(base.op == "variable" for base in below) else {}
    reducible = any(cancelled(term).size < term.size for term in terms)
    return add(*(c * cancelled(term) for term, c in terms.items())) if reducible else F


def _times(rate: Expr, denominator: Expr) -> Expr:
    if denominator is UNCLEARED:
        return rate
    above, below, atoms = as_fraction(with_canonical_atoms(denominator * rate))
    return from_atoms(above, atoms) / from_atoms(below, atoms)
