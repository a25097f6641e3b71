"""Growing the lower bound's graph, and what growing either graph needs to know.

The edges that forget most about the state get nodes of their own. Between such changes, the inputs
climb and the edges move to the nodes that suit them best, as in Lloyd's algorithm.
"""

from dataclasses import dataclass, replace

from fsc_gym.aliases import Array
from fsc_gym.bounds.graphs.ascent import Schedule, ascend
from fsc_gym.bounds.graphs.lower import LowerBound, lower_bound, rounded_lower
from fsc_gym.bounds.graphs.random_edges import Edges
from fsc_gym.bounds.graphs.refinement import deepen, forgotten, repoint
from fsc_gym.bounds.graphs.upper import UpperBound, rounded_upper, upper_bound
from fsc_gym.bounds.witness import Side
from fsc_gym.chains.markov import FACTORISED_STATES
from fsc_gym.clock import check_time
from fsc_gym.qgraph.graph import QGraph
from fsc_gym.qgraph.tables import Tables

GROWTH = 1.26
"""Three changes of a graph double it. With fewer, new nodes crowd into the same places."""
MAX_DAMPING = 8
"""A sequence that gets worse doubles its damping, up to here."""

_SINGLE_GAP = 2e-5  # above it, single precision is enough
_ACCURACY = 3e-3  # the share of the gap that rounding a witness's numbers may cost
_SWEEPS, _SETTLED = 600, 3e-5  # of value iteration, and the share of the gap that it may leave
_EXACT_WORK = 100_000  # nodes times transitions: up to here, a graph's laws are not rounded
# Edges pay more than inputs: three short runs between Lloyd steps beat one long one.
_FOLLOW, _LLOYD_STEPS = Schedule(3, 0.7, 0.7, boost=1, fade=0.4), 3
_MANY_NODES = 4096  # from here one Lloyd step does nearly as well, and more nodes pay better
_FINISH = replace(_FOLLOW, steps=12, momentum=0.85)
_NEARLY = 0.9  # what is left beyond this share of the nodes is not worth a change of its own
_MAX_CHANGES = 12  # in one advance, for a graph that drops nodes as fast as it gains them
_SLIP, _SETBACK = 0.01, 0.5  # losing these shares of the gap calls for damping, and the old graph

Candidate = tuple[QGraph, Array]
"""A graph and a table `values[q, s]`."""


@dataclass(frozen=True)
class Context:
    """A channel, and how wide its interval still is. Any step may raise TimeUp."""

    tables: Tables
    deadline: float
    gap: float

    def tables_for(self, graph: QGraph) -> Tables:
        coarse = self.gap > _SINGLE_GAP and graph.beliefs.size > FACTORISED_STATES
        return self.tables.single if coarse else self.tables

    def ascend(self, candidate: Candidate, side: Side, schedule: Schedule) -> Candidate:
        tables, run = self.tables_for(candidate[0]), ascend
        large = tables.worth_compiling(candidate[0].nodes) and tables is not self.tables
        if large and schedule.edges is not Edges.GRID:
            from fsc_gym.bounds.graphs.large import ascent  # Late, for start-up time.

            run = ascent.ascend
        return run(tables, *candidate, side, schedule, self.deadline)

    def repoint(self, candidate: Candidate) -> Candidate:
        return repoint(self.tables_for(candidate[0]), *candidate, lambda: check_time(self.deadline))

    def lower_of(self, candidate: Candidate) -> LowerBound:
        if candidate[0].nodes * self.tables.work <= _EXACT_WORK:
            return lower_bound(self.tables, *candidate)
        return rounded_lower(self.tables, *candidate, _SWEEPS, self.deadline, _ACCURACY * self.gap)

    def upper_of(self, candidate: Candidate) -> UpperBound:
        if candidate[0].nodes * self.tables.work <= _EXACT_WORK and not candidate[0].random_edges:
            return upper_bound(self.tables, *candidate, _SWEEPS, self.deadline, _SETTLED * self.gap)
        return rounded_upper(self.tables, *candidate, _SWEEPS, self.deadline, _ACCURACY * self.gap)


@dataclass(frozen=True, eq=False)
class LowerSequence:
    """The lower bound's graph as it grows."""

    candidate: Candidate
    bound: float
    size: int
    """The nodes it was allowed, which it may not need."""
    damping: int = 1
    stalls: int = 0
    length: float = 1.0
    """Multiplies the steps that settle the inputs."""

    def advanced(self, context: Context, size: int) -> tuple["LowerSequence", LowerBound]:
        """Grow to `size` nodes, or to as many as are of use."""
        candidate, follow = self.candidate, _FOLLOW.damped(self.damping)
        for _ in range(_MAX_CHANGES):
            nodes = min(size, int(GROWTH * candidate[0].nodes) + 2)
            nodes = size if nodes > _NEARLY * size else nodes
            candidate = deepen(context.tables_for(candidate[0]), *candidate, forgotten, nodes)
            for _ in range(_LLOYD_STEPS if nodes < _MANY_NODES else 1):
                candidate = context.repoint(context.ascend(candidate, "lower", follow))
            candidate = context.ascend(candidate, "lower", follow)
            if nodes == size:
                break
        finish = replace(_FINISH, steps=int(_FINISH.steps * self.length))
        candidate = context.ascend(candidate, "lower", finish.damped(self.damping))

        found = context.lower_of(candidate)
        lost = (self.bound - found.bound) / context.gap
        damping = self.damping if lost < _SLIP else min(2 * self.damping, MAX_DAMPING)
        if lost < _SETBACK:
            return LowerSequence(candidate, found.bound, size, damping), found
        return replace(self, size=size, damping=damping), found
