"""Sharing the work between the two sides. It is counted in about nanoseconds, never timed."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fsc_gym.bounds.method import Setting, UpperSide
from fsc_gym.bounds.no_feedback.lower import Lower
from fsc_gym.bounds.witness import Witness
from fsc_gym.bounds.workers import Parcel

_WORTH_A_WORKER, _LONGEST_TURN, _TURN = 8e7, 6e9, 0.15  # the last is of all the work so far
# The sides work alike, which keeps two cores busy, until one gains this many times as much.
# Then work goes with the root of the gains, up to the second ratio.
_ALIKE, _MOST_SHARE = 4.0, 100.0
_PATIENCE = 0.02  # seconds for the worker to take a turn: it has the side, and checks are made here


class _Above(NamedTuple):
    """The upper side between its turns, with what the schedule needs to know of it."""

    side: Parcel[UpperSide]
    bound: float
    work: float
    finished: bool
    excess: float
    better: Witness | None

    @classmethod
    def of(cls, side: UpperSide, better: Witness | None = None) -> "_Above":
        return cls(Parcel(side), side.bound, side.work, side.finished, side.excess, better)


def in_turns(lower: Lower, side: UpperSide, setting: Setting) -> Iterator[Witness]:
    """Both sides take turns, or work side by side, and trade their bounds after each turn."""
    steps, upper, rising, share, due = lower.steps(setting.seed), _Above.of(side), True, 1.0, 0.0
    below, above = [(0.0, lower.bound)], [(0.0, upper.bound)]

    def is_open() -> bool:
        return upper.bound - max(lower.bound, 0) > setting.tol

    while is_open() and (rising or not upper.finished):
        longest = min((lower.work + upper.work) * _TURN + 1, _LONGEST_TURN)
        longest = max(longest, lower.coming * (share >= 1))
        began, end = lower.work, lower.work + longest / max(share, 1)
        # A side that gains little must wait until it has paid for a turn that ran over.
        due = longest * min(share, 1) + (due if 2 * share < 1 else upper.work)
        news = max(lower.bound, 0), lower.multiplier
        turn = upper.side, *news, due, setting.tol, setting.deadline
        away = not upper.finished and due - upper.work >= _WORTH_A_WORKER
        job = setting.workers.submit(_advance, *turn) if away else None
        if upper.better is not None:  # Only now, so that its check does not take the worker.
            yield upper.better
        lower.upper = upper.bound
        # A long piece of work waits for a turn of its own, in which the other side gets as much.
        while rising and (lower.work == began or lower.work + lower.coming / 2 < end):
            found = next(steps, False)
            rising = found is not False
            if isinstance(found, Witness):
                yield found
            if not is_open():
                return
        if job or (due > upper.work and not upper.finished):
            upper = job.result(setting.deadline, _PATIENCE) if job else _advance(*turn)
        else:
            upper = upper._replace(better=None)
        below.append((lower.work, lower.bound))
        above.append((upper.work, upper.bound))
        gains = max(_recent_gain(above), upper.excess), max(_recent_gain(below), lower.loss)
        gap = max(upper.bound - lower.bound, 1e-16)
        ratio = np.divide(*np.clip(gains, gap / _MOST_SHARE, gap))
        share = math.sqrt(ratio / np.clip(ratio, 1 / _ALIKE, _ALIKE)) if rising else 1.0
    if upper.better is not None:
        yield upper.better


def _advance(parcel: Parcel[UpperSide], lower: float, multiplier: float, *limits: float) -> _Above:
    side = parcel.open()
    side.lower, side.multiplier = lower, multiplier
    return _Above.of(*side.advance(*limits))


def _recent_gain(history: list[tuple[float, float]]) -> float:
    """What a side's bound gained in the last half of its work: about what is left."""
    work, bound = history[-1]
    earlier = [then for spent, then in history if 2 * spent <= work]
    return abs(bound - earlier[-1]) + 1e-16 if work else 1.0
