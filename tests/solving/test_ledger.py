import json
import pickle
import time
from dataclasses import replace
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fsc_gym import make_channel
from fsc_gym.bounds import child
from fsc_gym.bounds.checking import ledger as ledger_module
from fsc_gym.bounds.checking.claims import outward_float, rounded_outward
from fsc_gym.bounds.checking.ledger import Ledger
from fsc_gym.bounds.problem import Problem
from fsc_gym.bounds.witness import Witness
from fsc_gym.bounds.workers import Workers
from fsc_gym.certificate import plain
from fsc_gym.certificate.checker import check

PROBLEM = Problem(make_channel("bsc", flip=0))


def upper(ones, bound, **changes):
    """On the noiseless bit, the test law (1, ones) proves log2(1 + ones)."""
    body = {"nodes": [{"next": [0, 0], "test_law": [1, ones], "values": [0]}]}
    return replace(Witness("upper", bound, body, 1), **changes)


def started(**options):
    ledger = Ledger(PROBLEM, **options)
    ledger.take(
        Witness("lower", 1, {"nodes": [{"next": [0, 0], "joint": [1, 1], "values": [0]}]}, 1)
    )
    ledger.take(upper(15, 4))
    return ledger


def proved_upper(ledger):
    return float(check(json.loads(ledger.certificate)).upper)


def test_a_searchs_own_number_is_never_reported():
    ledger = started()
    ledger.take(upper(7, 0.5))
    assert proved_upper(ledger) == pytest.approx(3)
    ledger.take(upper(31, 0.4))
    ledger.take(upper(1, 0.3, body={"nodes": []}))
    ledger.settle()
    assert proved_upper(ledger) == pytest.approx(3) and "discarded" in ledger.rejections[0]


def test_a_small_gain_waits_for_the_end():
    ledger = started()
    ledger.take(upper(14.9, 3.991))
    assert proved_upper(ledger) == pytest.approx(4)
    ledger.settle()
    assert proved_upper(ledger) == pytest.approx(3.991, abs=1e-3)


def test_a_small_gain_does_not_wait_for_ever(monkeypatch):
    ledger = started()
    ledger.take(upper(14.9, 3.991))
    later = time.monotonic() + 60
    monkeypatch.setattr(time, "monotonic", lambda: later)
    ledger.attend()
    assert proved_upper(ledger) == pytest.approx(3.991, abs=1e-3)


def test_a_check_that_cannot_end_in_time_does_not_displace_one_that_can(monkeypatch):
    real = ledger_module.checked
    monkeypatch.setattr(ledger_module, "checked", lambda *a: real(*a)._replace(seconds=1.0))
    ledger = started(deadline=time.monotonic() + 100)
    ledger.take(upper(3, 2))
    ledger.take(upper(1, 1, work=1000))
    ledger.settle()
    assert proved_upper(ledger) == pytest.approx(2)


def test_checks_that_are_sent_away_all_come_back(monkeypatch):
    monkeypatch.setattr(ledger_module, "_QUICK_SECONDS", 0)
    with Workers(2) as workers:
        ledger = started(workers=workers)
        for ones, bound in (7, 3), (3, 2), (1, 1):
            ledger.take(upper(ones, bound))
        ledger.settle()
    assert proved_upper(ledger) == pytest.approx(1)


@given(st.fractions(0, 40) | st.integers(0, 10**13).map(lambda n: Fraction(n, 10**12)))
def test_claims_round_outward_as_decimals_and_as_floats(bound):
    for places in 12, 52:
        lower, upper = (rounded_outward(bound, side, places) for side in ("lower", "upper"))
        assert max(Fraction(lower), Fraction(outward_float(lower, "lower"))) <= bound
        assert min(Fraction(upper), Fraction(outward_float(upper, "upper"))) >= bound
        assert Fraction(repr(outward_float(lower, "lower"))) <= bound
        assert Fraction(upper) - Fraction(lower) <= Fraction(3, 10**places)


def test_a_run_parses_its_problem_once_in_each_process_and_keeps_it_no_longer(monkeypatch):
    parsed, read = [], plain.read_problem
    monkeypatch.setattr(plain, "read_problem", lambda text: parsed.append(1) or read(text))
    ledger = started()
    ledger.take(upper(7, 3))
    assert ledger.question and len(parsed) == 1
    started()
    assert len(parsed) == 2 and not child.kept

    monkeypatch.setattr(child, "kept", {})  # as in a worker
    sent = pickle.dumps(ledger._header("plain"))
    assert pickle.loads(sent).parsed is pickle.loads(sent).parsed and len(parsed) == 3


def test_a_check_that_is_queued_behind_a_long_job_is_made_before_the_end(monkeypatch):
    monkeypatch.setattr(ledger_module, "_QUICK_SECONDS", 0)
    monkeypatch.setattr(ledger_module, "_TRIFLING_SHARE", 0)
    with Workers(2) as workers:
        ledger = started(deadline=time.monotonic() + 100, workers=workers)
        workers.submit(time.sleep, 600)
        ledger._spent = 0
        ledger.take(upper(7, 3))
        assert proved_upper(ledger) == pytest.approx(4)
        ledger.deadline = time.monotonic() + 0.5
        ledger.attend()
        assert proved_upper(ledger) == pytest.approx(3)
