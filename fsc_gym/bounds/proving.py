"""Running a problem's search into a ledger."""

import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

from threadpoolctl import threadpool_limits

from fsc_gym.bounds.borrowing import Borrower
from fsc_gym.bounds.checking.claims import SIGNS
from fsc_gym.bounds.checking.ledger import Ledger
from fsc_gym.bounds.method import FLOAT_TOL, Setting
from fsc_gym.bounds.methods import is_listed, method_for
from fsc_gym.bounds.precise.polishing import precise_witnesses
from fsc_gym.bounds.problem import Problem
from fsc_gym.bounds.trivial import trivial_witnesses
from fsc_gym.bounds.witness import PLACES
from fsc_gym.clock import TimeUp, attending_to

_ROUNDING = 3 * 10**-PLACES  # what rounding both claims outward can add to a gap
_STUCK = "each of its parts has reached its limit of size, or gains nothing from growing"


def begin(ledger: Ledger) -> None:
    """Prove the trivial interval. A search on orbits has a better one at once."""
    first = trivial_witnesses if is_listed(ledger.problem) else method_for(ledger.problem).first
    for witness in first(ledger.problem) if first else ():
        ledger.take(witness)


def narrow(ledger: Ledger, setting: Setting, chores: Callable[[], None] = lambda: None) -> None:
    """Search until the proved gap is within `setting.tol`, time is up, or no more can be done.

    `chores` is called often while the search runs.
    """

    def attend() -> None:
        ledger.attend()
        if ledger.best:
            chores()
        if borrower is not None:
            borrower.attend()

    method = method_for(ledger.problem)
    tol = max(setting.tol, method.finest)
    start = {side: entry.witness for side, entry in ledger.searched.items()}
    # A search that is confined to a policy's graphs must borrow none.
    borrows = ledger.best and is_listed(ledger.problem) and setting.policies is None
    borrower = Borrower(ledger, setting) if borrows else None
    reasons, ledger.ended = [_STUCK], None
    # The solvers' matrices are too small to gain from threads, which would also make the last
    # digits depend on the machine.
    with threadpool_limits(1, user_api="blas"):
        if ledger.gap > tol or not start:
            asked = replace(
                setting, tol=tol - min(_ROUNDING, tol / 2), start=start, ended=reasons.append
            )
            with suppress(TimeUp), attending_to(attend), ledger.using_idle_time():
                for witness in method.search(ledger.problem, asked):
                    ledger.take(witness)
                    # The search knows nothing of a side that came from elsewhere.
                    found = ledger.searched
                    if ledger.gap <= tol and len(found) == len(SIGNS) and found != ledger.best:
                        break
                else:
                    ledger.ended = reasons[-1] if setting.policies is None else None
            ledger.settle()
        if borrower is not None:
            with suppress(TimeUp), attending_to(ledger.attend):
                borrower.finish()
            ledger.settle()
        if not ledger.best:
            raise FloatingPointError(" ".join(["No interval was proved.", *ledger.rejections]))
        own = [entry.witness for entry in ledger.searched.values() if entry.witness.via is None]
        if setting.tol < ledger.gap <= FLOAT_TOL and len(own) == len(SIGNS):
            lower, upper = sorted(own, key=lambda witness: witness.side)
            with suppress(TimeUp):
                for witness in precise_witnesses(ledger.problem, lower, upper, setting):
                    ledger.take(witness)
            ledger.settle()


def prove(problem: Problem, setting: Setting) -> dict[str, Any]:
    """A checked certificate, parsed, with no folder and no agent."""
    method_for(problem).admit(problem)
    ledger = Ledger(problem, setting.deadline, setting.workers)
    narrow(ledger, setting)
    document: dict[str, Any] = json.loads(ledger.certificate)
    return document
