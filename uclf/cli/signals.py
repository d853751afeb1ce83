"""Ctrl-C and SIGTERM, which both stop a command by `KeyboardInterrupt`, so that it can save."""

import contextlib
import signal
import threading
from collections.abc import Iterator

# A search takes an interrupt as its cue to conclude, so what follows it looks here.
received: set[int] = set()


def was_terminated() -> bool:
    return signal.SIGTERM in received


@contextlib.contextmanager
def interruptible() -> Iterator[None]:
    """Handle both signals within the block, but for one that the parent process has disabled."""

    def interrupt(number: int, frame: object) -> None:
        received.add(number)
        raise KeyboardInterrupt

    received.clear()
    with contextlib.ExitStack() as undo:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                if signal.getsignal(number) not in (signal.SIG_IGN, None):
                    undo.callback(signal.signal, number, signal.signal(number, interrupt))
        yield
