"""The best proved interval of a run. Only what passes the checker gets in."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

from fsc_gym.bounds.checking.claims import SIGNS, Checked, Header, checked, members
from fsc_gym.bounds.checking.statement import STATED, certificate_header
from fsc_gym.bounds.problem import Problem
from fsc_gym.bounds.witness import FADING, Side, Witness
from fsc_gym.bounds.workers import Job, Workers
from fsc_gym.certificate.checker import FORMAT, VERSION, rules_of, without_collection
from fsc_gym.certificate.reading import Rejected
from fsc_gym.clock import TimeUp, uncut

# A smaller gain than this share of the gap waits, as a check can take seconds. It waits until the
# run is twice as long, and at least these seconds: the last check may be cut, and lose it.
_WORTH_CHECKING, _LEAST_WAIT = 0.03, 2.0
# Until the end, checks may take this share of the time: of the search's core, or of another.
_SHARE_HERE, _SHARE_BESIDE = 0.1, 0.2
# A check this quick is not worth sending away, and says little about one a hundred times its size.
_QUICK_SECONDS, _FARTHEST_GUESS = 0.05, 8
_TRIFLING_SHARE = 0.01  # of the time so far: a check this short never waits for a long one
_CAUTION = 1.3  # on the predicted time of a check
_LAST_CALL = 0.6  # seconds that may pass before the search next looks at the clock
# Between witnesses this close, rounding decides. Checking both keeps a seeded run reproducible.
_TIE = 1e-11

Slot = tuple[str, Side]
"""A kind of certificate, and a side."""


class Entry(NamedTuple):
    witness: Witness
    checked: Checked

    @property
    def claim(self) -> Fraction:
        return Fraction(self.checked.claim)


class Ledger:
    """Checks witnesses as far as time allows, and calls `on_change` when the interval narrows."""

    def __init__(
        self,
        problem: Problem,
        deadline: float = math.inf,
        workers: Workers | None = None,
        on_change: Callable[["Ledger"], None] = lambda _: None,
    ) -> None:
        self.problem, self.deadline, self.on_change = problem, deadline, on_change
        self.best: dict[Side, Entry] = {}
        """Both sides of the narrowest certificate, or nothing yet."""
        self._pair: dict[Side, Entry] = {}
        self.rejections: list[str] = []
        self.ended: str | None = None
        """Why the search ended with time left, if it did."""
        self._workers = workers or Workers()
        self._headers: dict[str, Header] = {}
        self._proved: dict[Slot, Entry] = {}
        self._waiting: dict[Slot, Witness] = {}
        self._overdue: dict[Slot, float] = {}
        self._away: tuple[Witness, Job[Checked]] | None = None
        self._started, self._spent = time.monotonic(), 0.0

    @property
    def gap(self) -> float:
        return float(_width(self.best)) if self.best else math.inf

    @property
    def lower(self) -> float:
        return float(self.best["lower"].claim) if self.best else 0.0

    @property
    def kind(self) -> str:
        """Of the certificate."""
        lower, upper = (entry.witness for entry in self.best.values())
        alike = lower.kind == upper.kind and lower.via is None and upper.via is None
        return upper.kind if alike else STATED

    @property
    def searched(self) -> dict[Side, Entry]:
        """The best that the problem's own search has proved, though `best` may be better."""
        own = (e for e in self._proved.values() if e.witness.via is None or e.witness.route)
        fading = {side: e for side, e in self.best.items() if e.witness.kind == FADING}
        return (self._pair or _tightest(own)) | fading

    @property
    def certificate(self) -> str:
        """The text of the file."""
        sides = []
        for side in SIGNS:
            witness, text = self.best[side].witness, self.best[side].checked.members
            if self.kind == STATED and witness.via is None:
                text = text.replace("{", f"{{{members({'via': {'kind': witness.kind}})},", 1)
            sides.append(text)
        return f"{{{self._header(self.kind).text},\n{sides[0]},\n{sides[1]}}}\n"

    @property
    def question(self) -> str:
        """What the certificate answers, in the checker's words."""
        kind, problem = self._header(self.kind).parsed
        return str(rules_of(kind).question(problem))

    def go_on_from(self, document: Any, witnesses: Iterable[Witness], seconds: float) -> None:
        """Start from a certificate of this problem that the checker accepted in `seconds`."""
        for witness in witnesses:
            stored = dict(document[witness.side])
            if witness.via is None:
                stored.pop("via", None)
            answer = Checked(stored["claim"], members({witness.side: stored}), seconds)
            self._enter(replace(witness, bound=float(answer.claim)), answer)

    def take(self, witness: Witness) -> None:
        """Take in a witness. It is checked now, later, or never if a better one comes first."""
        slot = witness.kind, witness.side
        if slot not in self._proved:
            self._check_here(witness)
            return
        earlier = self._waiting.get(slot)
        if earlier is not None and abs(witness.bound - earlier.bound) < _TIE:
            self._recall()
            self._check_here(self._waiting.pop(slot))
        elif earlier is not None and self._gain(witness) < self._gain(earlier):
            return
        if self._gain(witness) > -_TIE and self._in_time(witness):
            if slot not in self._waiting:
                now = time.monotonic()
                self._overdue[slot] = now + max(now - self._started, _LEAST_WAIT)
            self._waiting[slot] = witness
        self.attend()

    def attend(self) -> None:
        """Collect a finished check, and start one that is due. Quick when there is none."""
        if self._away is not None and self._away[1].done:
            self._recall()
        # A check that is queued behind a long job may never get its turn.
        queued = [self._away[0]] if self._away and not self._away[1].started else []
        if not (unchecked := [*self._waiting.values(), *queued]):
            return
        now = time.monotonic()
        if now + _LAST_CALL + sum(map(self._seconds, unchecked)) > self.deadline:
            self.settle()
            return
        least = _WORTH_CHECKING * self.gap
        due = [
            slot
            for slot, witness in self._waiting.items()
            if self._gain(witness) >= least or now > self._overdue[slot]
        ]
        if not due:
            return
        slot = min(due, key=lambda slot: self._seconds(self._waiting[slot]))
        seconds, elapsed = self._seconds(self._waiting[slot]), now - self._started
        alone, trifling = self._workers.jobs == 1, max(_QUICK_SECONDS, _TRIFLING_SHARE * elapsed)
        if seconds < trifling or (alone and self._spent < _SHARE_HERE * elapsed):
            self._recall_if(slot)
            self._check_here(self._waiting.pop(slot))
        elif self._away is None and not alone and self._spent < _SHARE_BESIDE * elapsed:
            self._send(self._waiting.pop(slot))
        elif self._away and not self._away[1].started and self._spent < _SHARE_HERE * elapsed:
            self._recall()  # The workers are busy with something long, such as an agent.

    @contextmanager
    def using_idle_time(self) -> Iterator[None]:
        """While the search waits for a worker, make the checks that no worker has taken."""

        def idle() -> None:
            if self._away is not None and not self._away[1].started:
                self._recall()
            self.attend()

        before, self._workers.when_idle = self._workers.when_idle, idle
        try:
            yield
        finally:
            self._workers.when_idle = before

    def settle(self) -> None:
        """Check the witnesses that wait, as far as there is time."""
        self._recall_if_superseded()
        while self._waiting:
            slot = max(self._waiting, key=lambda slot: self._gain(self._waiting[slot]))
            witness = self._waiting.pop(slot)
            if not self._in_time(witness):
                continue
            if self._away is None and self._waiting and self._seconds(witness) > _QUICK_SECONDS:
                self._send(witness)
            else:
                self._recall_if(slot)
                self._check_here(witness)
        self._recall()

    @without_collection()
    def _header(self, kind: str) -> Header:
        if kind not in self._headers:
            header = certificate_header(self.problem, kind)
            self._headers[kind] = Header(members({"format": FORMAT, "version": VERSION, **header}))
        return self._headers[kind]

    def _gain(self, witness: Witness) -> float:
        held = self._proved[witness.kind, witness.side]
        return SIGNS[witness.side] * (float(held.checked.claim) - witness.bound)

    def _seconds(self, witness: Witness) -> float:
        held = self._proved[witness.kind, witness.side]
        growth = (witness.work or witness.nodes) / (held.witness.work or held.witness.nodes)
        if held.checked.seconds < _QUICK_SECONDS:
            growth = min(growth, _FARTHEST_GUESS)
        return _CAUTION * held.checked.seconds * growth

    def _in_time(self, witness: Witness) -> bool:
        seconds = self._seconds(witness)
        return seconds < _QUICK_SECONDS or time.monotonic() + seconds <= self.deadline

    def _arguments(self, witness: Witness) -> tuple[Any, ...]:
        header = self._header(witness.kind if witness.via is None else STATED)
        return header, witness.side, witness.stored, witness.places

    def _check_here(self, witness: Witness) -> None:
        self._receive(witness, lambda: checked(*self._arguments(witness)))

    def _send(self, witness: Witness) -> None:
        job = self._workers.submit(checked, *self._arguments(witness))
        self._away = witness, job.undisturbed()

    def _recall(self) -> None:
        """Finish the check that was sent away, here if no worker took it."""
        if self._away is not None:
            (witness, job), self._away = self._away, None
            if job.started or self._in_time(witness) or not job.cancel():
                with suppress(TimeUp):
                    self._receive(witness, lambda: job.result(self.deadline))

    def _recall_if(self, slot: Slot) -> None:
        """Keep the witnesses of one slot in their order, so that a tie goes to the later."""
        self._recall_if_superseded()
        if self._away is not None and (self._away[0].kind, self._away[0].side) == slot:
            self._recall()

    def _recall_if_superseded(self) -> None:
        if self._away is not None:
            witness, job = self._away
            later = self._waiting.get((witness.kind, witness.side))
            better = later and self._gain(later) > self._gain(witness) + _TIE
            if later and better and self._in_time(later) and job.cancel():
                self._away = None

    def _receive(self, witness: Witness, outcome: Callable[[], Checked]) -> None:
        try:
            answer = outcome()
        except Rejected as reason:
            self.rejections.append(
                f"A witness for the {witness.side} bound was discarded: {reason}."
            )
            return
        self._spent += answer.seconds
        self._enter(witness, answer)

    @uncut()
    def _enter(self, witness: Witness, answer: Checked) -> None:
        kind, side, entry = witness.kind, witness.side, Entry(witness, answer)
        held = self._proved.get((kind, side))
        if held is not None and SIGNS[side] * (entry.claim - held.claim) > 0:
            return
        self._proved[kind, side] = entry
        pair = {side: self._proved[kind, side] for side in SIGNS if (kind, side) in self._proved}
        alike = all(each.witness.via is None for each in pair.values())
        if alike and len(pair) == len(SIGNS) and _width(pair) <= _width(self._pair):
            self._pair = pair
        mixed = _tightest(each for each in self._proved.values() if each.witness.kind != "orbits")
        # A certificate of one kind is simpler, and earlier releases can check it.
        best = self._pair if _width(self._pair) <= _width(mixed) else mixed
        if best and any(best[side] is not self.best.get(side) for side in SIGNS):
            self.best = {side: best[side] for side in SIGNS}
            self.on_change(self)


def _tightest(entries: Iterable[Entry]) -> dict[Side, Entry]:
    """For each side. In a tie, a trivial bound gives way."""

    def looseness(entry: Entry) -> tuple[Fraction, bool]:
        return SIGNS[entry.witness.side] * entry.claim, entry.witness.kind == "trivial"

    return {entry.witness.side: entry for entry in sorted(entries, key=looseness, reverse=True)}


def _width(pair: dict[Side, Entry]) -> Fraction | float:
    return pair["upper"].claim - pair["lower"].claim if len(pair) == len(SIGNS) else math.inf
