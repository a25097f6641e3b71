"""The other cores of a solve. They change when a result is ready, never what it is."""

import math
import pickle
import threading
import time
import uuid
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from functools import partial
from importlib import import_module
from typing import Any, Generic, Self, TypeVar, cast

from fsc_gym.bounds import child
from fsc_gym.bounds.child import Child, ChildLost
from fsc_gym.clock import TimeUp, aside

T = TypeVar("T")

LONGEST_WAIT = 0.2
"""Seconds. On Windows, Ctrl-C does not end a wait for a thread."""


class Job(Generic[T]):
    """A call that a worker makes if one comes free in time, and the caller otherwise."""

    def __init__(
        self, call: Callable[[], T], future: Future[T], idle: Callable[[], None] | None
    ) -> None:
        """`idle` is called during a wait. It is None if there is no worker."""
        self._call, self._future, self._idle = call, future, idle

    @property
    def started(self) -> bool:
        return self._future.running() or self._future.done()

    @property
    def done(self) -> bool:
        return self._future.done()

    def undisturbed(self) -> Self:
        """Do nothing else while waiting for this one. That is for the chores' own jobs."""
        self._idle = None
        return self

    def cancel(self) -> bool:
        """Withdraw the job for good, unless it has started."""
        return self._future.cancel()

    def result(self, deadline: float = math.inf, patience: float = 0.0) -> T:
        """Wait for the worker, until `deadline`.

        If none takes the job within `patience` seconds, the call is made here.
        """
        if patience and self._idle is not None:
            wait([self._future], patience)
        if not self._future.cancel():
            while not self._future.done():
                if (left := deadline - time.monotonic()) <= 0:
                    raise TimeUp
                if not wait([self._future], min(left, LONGEST_WAIT)).done and self._idle:
                    aside(self._idle)
            with suppress(ChildLost):
                return self._future.result()
        answer = self._call()
        self._future = Future()
        self._future.set_result(answer)
        return answer


class Parcel(Generic[T]):
    """An object that goes from one job to the next, and is slow to unpickle.

    It travels as bytes until it is opened. A worker keeps the last one that it sent, and need not
    unpickle that when it comes back. Open a parcel only once, if its content is then changed.
    """

    def __init__(self, content: T | None, packed: bytes = b"", name: str = "") -> None:
        self._content, self._packed, self._name = content, packed, name

    def open(self) -> T:
        if self._content is None:
            name, content = child.kept.pop(Parcel, (None, None))
            self._content = content if name == self._name else pickle.loads(self._packed)
        return cast(T, self._content)

    def __reduce__(self) -> tuple[Any, ...]:
        if self._content is None:
            return Parcel, (None, self._packed, self._name)
        name = uuid.uuid4().hex
        if child.serving.is_set():
            child.kept[Parcel] = name, self._content
        return Parcel, (None, pickle.dumps(self._content, pickle.HIGHEST_PROTOCOL), name)


class Workers:
    """`jobs - 1` processes beside the caller's, started on first use.

    To use two cores, submit one half of the work, do the other, and then ask for the result.
    The function must be importable, and must neither change its arguments nor see them changed.
    Only a parcel that the caller gives up may be changed.
    """

    def __init__(self, jobs: int = 1) -> None:
        self.jobs = jobs
        self.when_idle: Callable[[], None] = lambda: None
        """What the caller does while it waits for a job."""
        self._children: list[Child] = []
        self._own, self._lock, self._closed = threading.local(), threading.Lock(), False
        self._threads = ThreadPoolExecutor(jobs - 1, initializer=self._start) if jobs > 1 else None

    def submit(self, function: Callable[..., T], *arguments: Any) -> Job[T]:
        call = partial(function, *arguments)
        if self._threads is None:
            return Job(call, Future(), None)
        return Job(call, self._threads.submit(lambda: self._own.child.call(call)), self.when_idle)

    def close(self) -> None:
        """End the processes, and whatever they are doing."""
        with self._lock:
            self._closed = True
        for each in self._children:
            each.process.kill()
        if self._threads is not None:
            self._threads.shutdown(cancel_futures=True)
        for each in self._children:
            each.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _start(self) -> None:
        with self._lock:
            if self._closed:
                return
            self._own.child = Child()
            self._children.append(self._own.child)
        # Until the process has loaded its libraries it takes no job, so a short run never waits.
        with suppress(ChildLost):
            self._own.child.call(_load_libraries)


def _load_libraries() -> None:
    for name in "flint", "scipy.sparse.linalg", "scipy.special":
        import_module(name)
