"""The anytime search: which side grows when. It counts rounds of work and never reads the clock.

At first the lower bound's small graphs give the upper bound too: that finds the number of
registers, and an optimal graph if there is a small one. Then both sides grow, each on its own.
"""

from collections.abc import Iterator

import numpy as np

from fsc_gym.bounds.method import Setting
from fsc_gym.bounds.orbits import lower, upper
from fsc_gym.bounds.orbits.graph import Iterate
from fsc_gym.bounds.orbits.program import solve_program, unless_diverging
from fsc_gym.bounds.orbits.witnesses import lower_witness, restored, upper_witness
from fsc_gym.bounds.witness import Side, Witness
from fsc_gym.laws.patterns import PatternLaw

SMALL_GRAPHS = (12, 20, 30, 40)
"""The nodes in each of the first rounds, which cost little and close the easy cases."""
MAX_LOWER_ENTRIES = 750_000
"""Nodes times the size of a joint. Rounding them for a witness takes under a second."""
WORTH_CHECKING = 0.02
"""The share of the gap that a witness must close before it is handed over."""
DIVERGED = 3.0
"""A round whose own gap is this many times the best is undone, and repeated that much stiffer."""
IDLE_ROUNDS = 6
"""Rounds in a row without a witness, after which the search ends."""


class OrbitSearch:
    def __init__(self, law: PatternLaw, setting: Setting) -> None:
        self.law, self.setting, self.deadline = law, setting, setting.deadline
        # Two registers, because the state and the output can be two symbols that both matter.
        self.lower, self.idle_rounds = lower.first_graph(law, 2, setting.seed), 0
        self.bounds: dict[Side, float] = {"lower": -np.inf, "upper": np.inf}

    @property
    def gap(self) -> float:
        return self.bounds["upper"] - self.bounds["lower"]

    def witnesses(self) -> Iterator[Witness]:
        """Yield a witness for each side at once, then better ones until the gap is within `tol`."""
        tol = max(self.setting.tol, 0)
        for witness in self._attempts():
            best = self.bounds[witness.side]
            gain = witness.bound - best if witness.side == "lower" else best - witness.bound
            if gain >= min(WORTH_CHECKING * self.gap, self.gap - tol):
                self.bounds[witness.side], self.idle_rounds = witness.bound, 0
                yield witness
            if self.gap <= tol:
                return

    def _attempts(self) -> Iterator[Witness]:
        # The first two witnesses take milliseconds, and come even after the deadline.
        yield lower_witness(self.lower)
        yield self._borrow(np.inf)
        start = self.setting.start
        if start and all(witness.kind == "orbits" for witness in start.values()):
            self.bounds["lower"] = max(self.bounds["lower"], start["lower"].bound)
            self.bounds["upper"] = min(self.bounds["upper"], start["upper"].bound)
            if start["lower"].nodes > max(SMALL_GRAPHS):
                self.lower = restored(self.law, "lower", start["lower"].body, self.deadline)[0]
                yield from self._grow(
                    restored(self.law, "upper", start["upper"].body, self.deadline)[0]
                )
                return
        yield from self._small_graphs()
        yield from self._grow(self.lower)

    def _borrow(self, deadline: float) -> Witness:
        """The best test law on the lower bound's own graph."""
        solved = solve_program(self.lower, upper.accuracy_for(self.gap), deadline)
        return upper_witness(solved, deadline)

    def _small_graphs(self) -> Iterator[Witness]:
        for nodes in SMALL_GRAPHS:
            self.lower = lower.grown(self.lower, nodes, self.gap, self.deadline)
            if self.gap > upper.WIDE_GAP and nodes > min(SMALL_GRAPHS):
                # An input that has adapted to few registers is a local optimum with more.
                wide = lower.first_graph(
                    self.law, 2 * self.lower.roles.registers, self.setting.seed
                )
                wide = lower.grown(wide, nodes, self.gap, self.deadline)
                if lower.rate(wide) - lower.rate(self.lower) > lower.WORTH_A_REGISTER * self.gap:
                    self.lower = wide
            yield lower_witness(self.lower, self.gap, self.deadline)
            yield self._borrow(self.deadline)

    def _grow(self, graph: Iterate) -> Iterator[Witness]:
        graph, damping, deadline = graph.mixed(lower.MIXING), 1.0, self.deadline
        while self.idle_rounds < IDLE_ROUNDS:
            self.idle_rounds += 1
            gap, roles, trial = self.gap, self.lower.roles, None
            # The lower bound's nodes cost far less: it gets three for each of the other's values.
            nodes = min(3 * graph.values.size, MAX_LOWER_ENTRIES // roles.allowed.size)
            job = self.setting.workers.submit(lower.grown, self.lower, nodes, gap, deadline)
            with unless_diverging():
                trial = upper.grown(graph, roles.registers, gap, damping, deadline)
            self.lower = job.result(deadline)
            yield lower_witness(self.lower, gap, deadline)
            if self.lower.nodes <= max(SMALL_GRAPHS):
                yield self._borrow(deadline)  # A graph that stays small may be optimal.
            if (
                trial is None
                or not -gap < upper.rate(trial) - self.bounds["lower"] < DIVERGED * gap
            ):
                damping *= DIVERGED
                continue
            graph, damping, found = trial, damping**0.5, []
            with unless_diverging():
                found.append(upper.finished(graph, self.gap, deadline))
            yield from found
