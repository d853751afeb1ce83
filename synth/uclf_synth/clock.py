"""The safety stop: the one place where a search reads the clock."""

import ctypes
import math
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from types import FrameType
from typing import TypeVar

T = TypeVar("T")
# A library may swallow the exception, as any finaliser does, so it is raised again and again.
REPEAT_SECONDS = 0.25
# How often the watchdog looks whether an import has ended.
IMPORT_SECONDS = 0.01


class TimeLimitReached(BaseException):
    """Like KeyboardInterrupt, it passes through every `except Exception`."""


@dataclass(frozen=True)
class Deadline:
    moment: float = math.inf

    @staticmethod
    def after(seconds: float) -> "Deadline":
        return Deadline(time.monotonic() + seconds)

    @property
    def seconds_left(self) -> float:
        return self.moment - time.monotonic()

    def check(self) -> None:
        if self.seconds_left <= 0:
            raise TimeLimitReached

    def run(self, work: Callable[[], T]) -> T:
        """The work's result, or `TimeLimitReached` from wherever its Python code then is.

        Symbolic algebra never asks for the time, so a watchdog raises the exception in this
        thread. Unlike a signal, that works in any thread and on any system. Compiled code is not
        interrupted, so solvers are told `seconds_left`. Nor is an import, which would leave its
        module half made for the rest of the process.
        """
        self.check()
        worker, done, struck = threading.get_ident(), threading.Lock(), []
        done.acquire()
        caller = sys._getframe()

        def watch() -> None:
            wait = min(max(self.seconds_left, 0), threading.TIMEOUT_MAX)
            while not done.acquire(timeout=wait):
                if _is_importing(worker, caller):
                    wait = IMPORT_SECONDS
                    continue
                struck.append(True)
                _raise_in(worker)
                wait = REPEAT_SECONDS

        watchdog = threading.Thread(target=watch, daemon=True)
        try:
            watchdog.start()
            return work()
        finally:
            # One call into C, before which no exception can be delivered.
            done.release()
            watchdog.join()
            if struck:
                raise TimeLimitReached


def _is_importing(thread: int, caller: FrameType) -> bool:
    """Whether the thread is inside an import that began after the call of `caller`."""
    frame = sys._current_frames().get(thread)
    while frame is not None and frame is not caller:
        if frame.f_code.co_filename.startswith("<frozen importlib"):
            return True
        frame = frame.f_back
    return False


def _raise_in(thread: int) -> None:
    ctypes.pythonapi.PyThreadState_SetAsyncExc(
        ctypes.c_ulong(thread), ctypes.py_object(TimeLimitReached)
    )
