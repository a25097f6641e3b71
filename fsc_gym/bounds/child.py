"""A single-threaded Python process that calls functions for its parent.

It is a plain interpreter, because `multiprocessing` would run the caller's script again, and
refuses to start from a Dask worker.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

T = TypeVar("T")

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "RAYON_NUM_THREADS",
)
# Both pipes are set aside before any import, so that nothing printed can spoil an answer. And on
# Windows, a native library that looks at standard input as it loads would wait for our read to end.
_PROGRAM = (
    "import os; pipes = os.dup(0), os.dup(1); "
    "os.dup2(os.open(os.devnull, os.O_RDONLY), 0); os.dup2(2, 1); "
    "from fsc_gym.bounds.child import serve; serve(*pipes)"
)

cleanups: list[Callable[[], object]] = []
"""In a child: what to do when its parent is gone, such as removing a scratch folder."""
kept: dict[object, Any] = {}
"""In a child: what its calls keep for later ones, until the run ends the process."""
serving = threading.Event()
"""Set in a child."""


class ChildLost(OSError):
    """The process ended before it answered."""


class Child:
    def __init__(self) -> None:
        environment = os.environ | dict.fromkeys(_THREAD_VARIABLES, "1")
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=environment | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
            # Ctrl-C is for the parent, which then ends its children. Windows ignores the first.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )

    def call(self, function: Callable[..., T], *arguments: Any) -> T:
        """Return or raise what `function(*arguments)` does there. All of it must pickle."""
        assert self.process.stdin and self.process.stdout
        # Pickled twice: the thread that reads it there must not be the one that imports.
        request = pickle.dumps((function, arguments), pickle.HIGHEST_PROTOCOL)
        try:
            pickle.dump(request, self.process.stdin, pickle.HIGHEST_PROTOCOL)
            self.process.stdin.flush()
            returned, answer = pickle.load(self.process.stdout)
        except (OSError, ValueError, EOFError, pickle.UnpicklingError):
            self.close()
            code = self.process.returncode
            how = f"was killed by signal {-code}" if code < 0 else f"exited with status {code}"
            raise ChildLost(f"its process {how}") from None
        if not returned:
            raise answer
        return answer

    def close(self) -> None:
        self.process.kill()
        with suppress(OSError), self.process:  # This closes the pipes and waits.
            pass


def serve(calls: int, answers: int) -> None:
    """The child's side: read calls from one descriptor, and answer on the other."""
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        # The pipe closes when the parent ends, even by kill -9. Then nobody wants the answer.
        try:
            with open(calls, "rb") as pipe:
                while True:
                    requests.put(pickle.load(pipe))
        finally:
            try:
                for cleanup in cleanups:
                    cleanup()
            finally:
                os._exit(1)

    serving.set()
    threading.Thread(target=listen, daemon=True).start()
    with open(answers, "wb") as pipe:
        while True:
            request = requests.get()
            try:
                function, arguments = pickle.loads(request)
                answer = True, function(*arguments)
            except Exception as error:
                error.add_note(f"In a worker process:\n{traceback.format_exc()}")
                answer = False, error
            pickle.dump(answer, pipe, pickle.HIGHEST_PROTOCOL)
            pipe.flush()
