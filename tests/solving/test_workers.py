import os
import time

import numpy as np
import pytest

from fsc_gym.bounds.child import Child, ChildLost
from fsc_gym.bounds.workers import Parcel, Workers
from fsc_gym.clock import TimeUp


def once_started(job):
    while not job.started:
        time.sleep(0.01)
    return job


def test_one_core_makes_the_call_itself_and_only_once():
    calls = []
    job = Workers(1).submit(lambda: calls.append(os.getpid()))
    assert job.result() is job.result() is None and calls == [os.getpid()]


def test_a_worker_answers_raises_and_is_never_waited_for_past_the_deadline():
    with Workers(2) as workers:
        worker = once_started(workers.submit(os.getpid)).result()
        assert worker != os.getpid()
        with pytest.raises(ZeroDivisionError):
            once_started(workers.submit(divmod, 1, 0)).result()
        with pytest.raises(TimeUp):
            once_started(workers.submit(time.sleep, 600)).result(time.monotonic())
        assert workers.submit(os.getpid).result() == os.getpid()
    with pytest.raises(ProcessLookupError):
        os.kill(worker, 0)


def test_the_work_of_a_worker_that_died_is_done_here():
    with Workers(2) as workers:
        os.kill(once_started(workers.submit(os.getpid)).result(), 9)
        assert once_started(workers.submit(os.getpid)).result() == os.getpid()


def test_a_child_says_how_it_ended():
    with pytest.raises(ChildLost, match="status 7"):
        Child().call(os._exit, 7)


def test_a_parcel_is_unpickled_only_where_it_is_opened_and_a_worker_keeps_its_last():
    with Workers(2) as workers:
        parcel = once_started(workers.submit(Parcel, np.arange(3))).result()
        packed, parcel._packed = parcel._packed, b""
        assert once_started(workers.submit(Parcel.open, parcel)).result().tolist() == [0, 1, 2]
        with pytest.raises(EOFError):  # It was kept only for one use.
            once_started(workers.submit(Parcel.open, parcel)).result()
        parcel._packed = packed
        assert parcel.open().tolist() == [0, 1, 2]


def test_the_caller_does_its_chores_while_it_waits():
    with Workers(2) as workers:
        chores = []
        workers.when_idle = lambda: chores.append(1)
        once_started(workers.submit(time.sleep, 0.5)).result()
        assert chores
