"""Cutting a long computation short. The clock decides where a search stops, never what it does."""

import _thread
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import TypeVar

import numpy as np

T = TypeVar("T")

_chores: ContextVar[Callable[[], None] | None] = ContextVar("chores", default=None)
_cutting: ContextVar[bool] = ContextVar("cutting", default=False)

# The signal is only simulated. Windows has no timers' signals, and never sends the second.
_ALARM = getattr(signal, "SIGVTALRM", signal.SIGTERM)
_ALARM_SECONDS = 0.02
_LEAST_CPU_SECONDS = 1.0  # so that a small channel gets its first graphs, however short the time
# Code that only computes. An import, a compiler or a lock must not be left half way.
_SAFE_TO_CUT = "fsc_gym", "numpy", "scipy", "fractions", "json", "functools"


class TimeUp(Exception):
    """The deadline passed in the middle of a step, whose work is dropped."""


def check_time(deadline: float) -> None:
    """Raise TimeUp after the deadline. It is also the moment for the caller's chores."""
    if (chores := _chores.get()) is not None:
        aside(chores)
    if time.monotonic() > deadline:
        raise TimeUp


def aside(chores: Callable[[], None]) -> None:
    """Do something else in the middle of a search."""
    # A search may be turning NumPy's warnings into errors, which is its own affair.
    with attending_to(None), np.errstate(all="warn", under="ignore"):
        chores()


@contextmanager
def attending_to(chores: Callable[[], None] | None) -> Iterator[None]:
    """Call `chores` at each `check_time`, so that a long step does not hold up finished checks."""
    token = _chores.set(chores)
    try:
        yield
    finally:
        _chores.reset(token)


def cut_at(moment: float, work: Callable[..., T], *arguments: object) -> T:
    """Call `work`, and after `moment` raise TimeUp in it, even where it never looks at the clock.

    This is the last resort, for a step or a check that takes far longer than was foreseen. As
    with Ctrl-C, only the main thread can be cut, and a single call into NumPy runs to its end.
    """
    if moment == float("inf") or threading.current_thread() is not threading.main_thread():
        return work(*arguments)
    if (before := signal.getsignal(_ALARM)) is None:  # It belongs to a program that embeds Python.
        return work(*arguments)
    caller, over, began = sys._getframe(), threading.Event(), time.thread_time()

    def cut(_: int, frame: FrameType | None) -> None:
        due = _cutting.get() and time.thread_time() > began + _LEAST_CPU_SECONDS
        if due and frame is not caller and _only_computes(frame, caller):
            raise TimeUp

    def ring() -> None:
        while not over.wait(min(max(moment - time.monotonic(), _ALARM_SECONDS), 60)):
            if time.monotonic() > moment:
                _thread.interrupt_main(_ALARM)

    signal.signal(_ALARM, cut)
    alarm, token = threading.Thread(target=ring, daemon=True), _cutting.set(True)
    alarm.start()
    try:
        return work(*arguments)
    finally:
        _cutting.reset(token)
        over.set()
        alarm.join()
        signal.signal(_ALARM, before)


@contextmanager
def uncut() -> Iterator[None]:
    """For what must be done whole, such as writing a result down. It may be a decorator."""
    token = _cutting.set(False)
    try:
        yield
    finally:
        _cutting.reset(token)


def _only_computes(frame: FrameType | None, caller: FrameType) -> bool:
    while frame is not None and frame is not caller:
        package = frame.f_globals.get("__name__", "").split(".")[0]
        # A context manager may decorate a function, but is never cut as it enters or leaves.
        if package not in _SAFE_TO_CUT and (package, frame.f_code.co_name) != (
            "contextlib",
            "inner",
        ):
            return False
        frame = frame.f_back
    return frame is caller
