"""Word of a run that takes long."""

import contextlib
import sys
import time

# Seconds between two lines. A run that ends sooner prints nothing.
INTERVAL = 3.0


class Progress:
    """Call it with the time that the run has reached."""

    def __init__(self, duration: float) -> None:
        self._duration, self._last = duration, time.monotonic()

    def __call__(self, t: float) -> None:
        if (now := time.monotonic()) >= self._last + INTERVAL:
            self._last, share = now, 100 * t / self._duration
            # A run is worth more than word of it.
            with contextlib.suppress(OSError):
                line = f"Simulating: t = {t:.4g} of {self._duration:g} ({share:.0f} %)"
                print(line, file=sys.stderr, flush=True)
