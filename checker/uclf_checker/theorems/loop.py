"""The extra conditions under which a certificate covers the adaptive loop itself."""

from collections.abc import Collection, Sequence

from flint import fmpq

from uclf_checker.algebra.polynomial import Poly, product, total, variable, variables_of
from uclf_checker.design import Frame, Loop
from uclf_checker.errors import require
from uclf_checker.frames.rows import Rows


def reserve(frame: Frame, gains: Sequence[fmpq]) -> fmpq:
    """Σ ϑᵢ²/2γᵢ: the most that the estimates' errors can add to V."""
    widths = (high - low for low, high in frame.parameters)
    return sum((w**2 / (2 * gain) for w, gain in zip(widths, gains, strict=True)), fmpq(0))


def check_loop(frame: Frame, loop: Loop, level: fmpq | None) -> None:
    fits = len(loop.gains) == len(frame.parameters) and all(gain > 0 for gain in loop.gains)
    require(fits, "the loop needs one positive gain for each parameter")
    require(loop.start_level is None or loop.start_level > 0, "the set of starts is empty")
    if level is not None:
        safe = loop.start_level is not None and (
            loop.start_level + reserve(frame, loop.gains) <= level
        )
        require(safe, "at these gains, a start from the stated set could leave the certified set")


def moving_parameters(rows: Rows, V: Poly) -> list[str]:
    """The parameters whose estimates change V(x, θ̂), through V or through the equilibrium."""
    chart = rows.chart
    return [
        p
        for p, theta in zip(chart.p, chart.plant.parameters, strict=True)
        if p in variables_of(V) or any(rest.has(theta) for rest in chart.frame.equilibrium)
    ]


def transient(rows: Rows, V: Poly, feedback: Sequence[Poly], loop: Loop) -> Poly:
    """Σ τᵢ in scaled time, with estimate i moving at the fraction (1 + gᵢ)/2 of its rate.

    Projection onto a box gives each estimate its whole rate or none, so −1 ≤ g ≤ 1 covers it.
    """
    factors = transient_factors(rows, V, loop, moving_parameters(rows, V))
    is_box = not rows.chart.plant.Theta.inequalities
    require(is_box or not factors, "the loop of a V that depends on θ is proved only for a box Θ")
    return total(rows.ring, (product(a, rows.system.under(b, feedback)) for a, b in factors))


def transient_factors(
    rows: Rows, V: Poly, loop: Loop, moving: Collection[str]
) -> list[tuple[Poly, Poly]]:
    """For each moving estimate, ∂V/∂θ̂ᵢ at a fixed state x, and dθ̂ᵢ/dτ = −fraction·γᵢ·Δᵢ·∂V/∂x."""
    chart, ring, factors = rows.chart, rows.ring, []
    for p, g, gain, (low, high) in zip(
        chart.p, rows.g, loop.gains, chart.frame.parameters, strict=True
    ):
        if p in moving:
            push, drift = (
                total(ring, (product(V.derivative(e), rows[f"{kind} {p} {e}"]) for e in chart.e))
                for kind in ("regressor", "drift")
            )
            slope = 2 * V.derivative(p) / (high - low) - drift
            factors.append((slope, -(1 + variable(ring, g)) / 2 * gain * push))
    return factors
