"""What to tell a user whose search found nothing."""

from uclf_model.symbols import TIME
from uclf_synth.advice.inconclusive import Inconclusive
from uclf_synth.methods.strategy import Strategy


def inconclusive(strategy: Strategy, stopped: str | None) -> Inconclusive:
    problem, settings = strategy.framer.problem, strategy.settings
    if strategy.given and (
        failure := strategy.given.failure(strategy.framer, settings.global_only)
    ):
        point, reason = failure
        advice = ("Change V, or leave it out and let the search find one.",)
        return Inconclusive(problem, reason, advice, point)
    reason = (
        f"{stopped} before a certificate was found"
        if stopped
        else ("no certificate was found within the degrees tried")
    )
    rough = not all(F.is_polynomial(*problem.plant.states) for F in problem.plant.dynamics)
    options = {
        "Allow more time with --time-limit.": stopped is not None,
        "Leave out --global, to get a certificate on a region.": settings.global_only,
        "A global certificate cannot use a limited input. Give a [region] instead.": (
            settings.global_only and bool(problem.limits)
        ),
        "Leave out --method, so that every method is tried.": settings.method != "auto",
        "Ask for a lower --decay, or for none.": bool(settings.decay),
        "Raise or leave out --degree and --parameter-degree.": (
            (settings.degree, settings.parameter_degree) != (None, None)
        ),
        "Leave out --closed-loop, to see whether the plant itself certifies.": settings.closed_loop,
        "Leave out your V, and let the search find one.": settings.V is not None,
        "Give a smaller [region], to tighten the bounds on terms that are not polynomial.": rough,
        "Make sure that every function of t is bounded.": any(
            F.has(TIME) for F in problem.plant.dynamics
        ),
        "Narrow the intervals in [parameters].": bool(problem.plant.parameters),
        "Try a higher degree, such as --degree 10.": settings.degree is None and not settings.V,
    }
    return Inconclusive(problem, reason, tuple(text for text, apt in options.items() if apt))
