"""The words for a problem with `[measurements]`, which `wording` puts in place of its own."""

from collections.abc import Callable

from uclf.claims import Box, Claims, ObserverClaims

NOT_PROVED = "The observer's loop is not proved:"
EVERY_STATE = "for a controller that is given every state"
NO_OBSERVER = (
    "This controller needs every state, though [measurements] gives only {}. It has no observer, "
    "so it cannot run from those sensors."
)
OWN_FEEDBACK = (
    "The formula that goes with V needs every state and the true θ, and is not what runs. The "
    "controller is the observer with its feedback, which the code formats and json hold."
)


def described(c: Claims, observer: ObserverClaims) -> str:
    added = f", and integrates the error of {', '.join(observer.integrated)}"
    return (
        f"given only {', '.join(c.sensors)}, it estimates the state with a linear observer, feeds "
        f"that back with fixed gains{added if observer.integrated else ''}"
    )


def uncertainty(c: Claims, observer: ObserverClaims) -> dict[str, str]:
    """No parameter is identified. Each is a load that the integrators find, or is only bounded."""
    bounded = [name for name in c.parameters if name not in observer.loads]
    return {
        "Estimated as loads": ", ".join(observer.loads)
        and f"{', '.join(observer.loads)}: the integrators find the input that holds the targets, "
        "and no parameter's own value",
        "Bounded": ", ".join(bounded)
        and f"{', '.join(bounded)}: never estimated; the same gains serve every value",
    }


def guarantee(c: Claims, observer: ObserverClaims, box: Callable[[Box], str]) -> str:
    if observer.starts is None or observer.region is None:
        why = (note.removeprefix(NOT_PROVED) for note in c.notes if note.startswith(NOT_PROVED))
        reason = next(why, " the certificate holds no proof of it").rstrip(".")
        return (
            f"The plant is certified, but not the loop with its observer, because{reason}. So no "
            "start is guaranteed, and each run is only monitored."
        )
    every = "For every θ in Θ, from" if c.parameters else "From"
    limits = ", with the input inside its limits" if c.limited else ""
    steps = " and ".join(f"{float(step):g} in {name}" for name, step in observer.steps.items())
    steps = steps and (
        f" The same holds from rest, for a step of up to {steps}. Larger steps, and commands that "
        "come before the loop has settled, are passed on but not proved."
    )
    return (
        f"The whole loop is certified, with the observer and its first error. {every} each proved "
        f"start, the state converges{limits}, and stays within {box(observer.region)}.{steps} The "
        "proof is for continuous time, with no delay, noise or error in the actuators."
    )
