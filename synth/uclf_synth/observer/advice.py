"""What to say when a design misses its settling time or its peak: what binds, and what would do."""

from collections.abc import Iterator
from dataclasses import replace

from uclf_synth.observer.costs import RIPPLE
from uclf_synth.observer.tuning import SETTLED_SHARE, Tuned, Tuner

# How much better a period, a delay or a sensor is tried.
BETTER = 4
# A figure that is advised has this much to spare.
SPARE = 1.03


def shortfalls(tuner: Tuner) -> Iterator[str]:
    """Notes on the best design. Every figure is of the linearised loops, and none is proved."""
    best, sensed = tuner.best, tuner.structure.sensed
    wanted = sensed.problem.specification
    if best is None or tuner.fast is None or tuner.meets(best):
        return

    def time(tuned: Tuned) -> str:
        return f"{tuned.settling / sensed.rate / SETTLED_SHARE * SPARE:.3g}"

    fast, peak = tuner.fast, f"a peak sensitivity of {tuner.limit:g}"
    if fast.settling > tuner.time:
        found = f"The settling time binds: no design was found for {wanted.settling_time:g}."
        sharp = wanted.peak_sensitivity and fast.peak > tuner.limit
        higher = f" with peak_sensitivity = {SPARE * fast.peak:.3g}" if sharp else ""
        mends = [f"settling_time = {time(fast)}{higher}"]
    elif not (wanted.settling_time or wanted.peak_sensitivity):
        yield (
            f"No design of the loop's own speed was found with {peak}, so this one has "
            f"{best.peak:.3g}. Give peak_sensitivity under [specification] to give up speed for it."
        )
        return
    else:
        found = f"The peak sensitivity binds: no design with {peak} was found"
        found += f" that settles in {wanted.settling_time:g}." if tuner.calm else "."
        mends = [f"peak_sensitivity = {SPARE * min(fast.peak, tuner.least_peak):.3g}"]
        mends += [f"settling_time = {time(tuner.calm)}"] if tuner.calm else []
    mends += _hardware(tuner)
    yield f"{found} What would do, on the linearised loops: {', or '.join(mends)}."


def _hardware(tuner: Tuner) -> list[str]:
    """The changes to the period, the delay and the noise with which a design is found."""
    wanted, timing, changes = tuner.structure.sensed.problem.specification, tuner.timing, {}
    lags = {"sample_period": wanted.sample_period, "delay": wanted.delay}
    if text := " with ".join(f"{key} = {lag / BETTER:g}" for key, lag in lags.items() if lag):
        changes[text] = timing._replace(period=timing.period / BETTER, delay=timing.delay / BETTER)
    if wanted.noise and tuner.best and tuner.best.ripple.max() > RIPPLE / 2:
        changes[f"1/{BETTER} of the noise"] = timing._replace(noise=1 / BETTER)
    others = {text: replace(tuner, timing=better) for text, better in changes.items()}
    return [text for text, other in others.items() if other.meets(other.best)]
