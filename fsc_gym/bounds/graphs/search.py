"""The anytime search for both bounds of a channel whose transitions are listed.

While graphs are small, each kind of edges gets its own sequence of graphs for the upper bound, and
each size is searched for an optimal graph. Then the best sequence goes on, with the lower bound on
another core. Counts of work decide what comes next, never the clock.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from fsc_gym.bounds.graphs.closing import climbed, optimal_graphs
from fsc_gym.bounds.graphs.lower import LowerBound, rounded_lower
from fsc_gym.bounds.graphs.lower_growth import Candidate, Context, LowerSequence
from fsc_gym.bounds.graphs.random_edges import BRANCHES, Edges
from fsc_gym.bounds.graphs.upper import UpperBound, rounded_upper
from fsc_gym.bounds.graphs.upper_growth import UpperSequence
from fsc_gym.bounds.method import Setting
from fsc_gym.bounds.witness import Side
from fsc_gym.certificate import plain
from fsc_gym.qgraph.graph import QGraph
from fsc_gym.qgraph.supports import memoryless_graph, support_graph
from fsc_gym.qgraph.tables import Tables

Bound = LowerBound | UpperBound

# A witness this large takes about 5 s and 1.5 GB to check, and 60 MB on disk. The first two count
# nodes times transitions, and nodes times the pairs of a state with an input or an output.
_MAX_WORK, _MAX_ENTRIES, _MAX_NUMBERS, _MAX_NODES = 100_000_000, 30_000_000, 12_000_000, 400_000
_FIRST_ACCURACY, _FIRST_SWEEPS = 1e-3, 4  # the first interval must cost next to nothing
_RANDOM_FROM = 64  # smaller graphs have no planes near enough to mix
_GRID_STATES = 8  # with more states, scattered points cover too little
_SMALL_NODES, _SMALL_WORK = 1024, 200_000  # up to here the kinds of edges are compared
_BEHIND = 30.0  # a sequence whose gap is this many times the best is dropped
_STEP = 1.8  # of a large graph's work. Less repeats more fits; more loses more when time ends
_LONGEST_BELOW = 5.0  # the most that the lower bound follows the length of the upper bound's runs
_LOWER_SHARE = 4.0  # lower nodes for each upper one, with runs of equal length: both take as long
_LOWER_LEAP, _STALLED_SHARE = 2.4, 0.25  # the most that it grows, and its part of that if stalled
_UNCONVERGED = 0.3  # a fit with this share of its gap in excess gets more steps, not more nodes
_STALL, _MAX_STALLS = 0.002, 3  # gaining less than this share of the gap, this often, is the end
_POLICYS_TURN, _NODE_WORK = 1_500_000, 20  # beside a round of this much work, simulating is cheap
_LEAST_GAP = 1e-13  # rounding


def largest_graph(tables: Tables, side: Side = "upper") -> int:
    """The most nodes that a witness may have."""
    n_states, n_inputs, n_outputs = tables.sizes
    own = n_states * n_inputs if side == "lower" else BRANCHES * n_outputs
    nodes = min(_MAX_WORK // tables.work, _MAX_ENTRIES // max(tables.kernel.shape), _MAX_NODES)
    nodes = min(nodes, _MAX_NUMBERS // (n_states + n_outputs + own))
    # The checker refuses a witness that takes many more steps than it has numbers.
    arrivals = min(tables.kernel.nnz, n_outputs * n_states)
    steps = tables.kernel.nnz + BRANCHES * arrivals / plain.BRANCHES_PER_STEP
    uncovered = steps - plain.STEPS_PER_ENTRY * (n_states + n_outputs)
    return max(1, min(nodes, int(plain.FREE_STEPS / uncovered)) if uncovered > 0 else nodes)


def graph_bounds(
    tables: Tables, setting: Setting, start: Iterable[Bound] = (), graphs: Iterable[QGraph] = ()
) -> Iterator[Bound]:
    """Yield a bound for each side at once, then better ones, until `setting.tol` or the size cap.

    `start` holds bounds to go on from. `graphs` is read once, late, and only if the gap is open.
    """
    search = _GraphSearch(tables, setting)
    yield from (search.lower, search.upper)
    for stage in search.stages(list(start), iter(graphs)):
        yield from stage
        if search.closed:
            return


class _GraphSearch:
    """Each stage yields the bounds that beat the best so far, or raises TimeUp."""

    def __init__(self, tables: Tables, setting: Setting) -> None:
        self._tables, self._setting, self._cap = tables, setting, largest_graph(tables)
        self._lower_cap = largest_graph(tables, "lower")
        first = memoryless_graph(tables), np.zeros((1, tables.sizes[0]))
        self.lower = rounded_lower(tables, *first, _FIRST_SWEEPS, math.inf, _FIRST_ACCURACY)
        self.upper = rounded_upper(tables, *first, _FIRST_SWEEPS, math.inf, _FIRST_ACCURACY)
        self._rising = LowerSequence(first, self.lower.bound, 1)
        certain = UpperSequence(None, first, 1, self.upper.bound)
        self._falling = {certain.edges: certain}

    @property
    def closed(self) -> bool:
        return self.upper.bound - max(self.lower.bound, 0.0) <= self._setting.tol

    @property
    def _context(self) -> Context:
        gap = min(map(self._gap_of, self._falling.values()))
        return Context(self._tables, self._setting.deadline, gap)

    def _gap_of(self, sequence: UpperSequence) -> float:
        return max(sequence.bound - max(self._rising.bound, 0.0), _LEAST_GAP)

    def stages(self, start: list[Bound], late: Iterator[QGraph]) -> Iterator[Iterable[Bound]]:
        yield from map(self._offer, start)
        yield self._adopt(self._rising.candidate[0])
        supports = support_graph(self._tables, min(self._cap, _RANDOM_FROM))
        if supports is not None and supports.nodes > 1:
            yield self._adopt(supports)
        last = min(_SMALL_NODES, max(_RANDOM_FROM, _SMALL_WORK // self._tables.work))
        last = min(last, self._cap, self._lower_cap)
        for power in range(3, last.bit_length()):
            yield from self._compare(2**power)
        for held in start:
            self._go_on_from(held)

        while going := [one for one in self._falling.values() if one.stalls < _MAX_STALLS]:
            best = min(going, key=lambda one: self._gap_of(one) * _STEP**one.stalls)
            yield self._round(best)
            if best.size * best.length * (self._tables.work + _NODE_WORK) >= _POLICYS_TURN:
                yield from map(self._adopt, late)
        yield from map(self._adopt, late)
        while self._rising.stalls < _MAX_STALLS:
            size = min(math.ceil(_STEP * self._rising.size), self._lower_cap)
            yield self._take_lower(*self._rising.advanced(self._context, size))

    def _adopt(self, graph: QGraph) -> Iterator[Bound]:
        """Bound the channel with a small graph, and grow from it if it is the best yet."""
        context = self._context
        candidate = climbed(context, (graph, np.zeros_like(graph.beliefs)))
        yield from self._learn_from(candidate, 0)
        yield from self._close(candidate)
        if not self.closed:
            # Where the input is invariant, its own law of the outputs is the best test law.
            own = replace(context, gap=_LEAST_GAP).upper_of(candidate)
            fitted, found = UpperSequence(None, candidate, graph.nodes).advanced(context)
            if fitted.bound < min(one.bound for one in self._falling.values()):
                self._falling[None] = fitted
            yield from self._offer(min(own, found, key=lambda upper: upper.bound))
        if not self.closed and self._rising.size > graph.nodes > 1:
            yield from self._learn_from(candidate, self._rising.size)

    def _compare(self, size: int) -> Iterator[Iterable[Bound]]:
        """Grow every sequence to `size` nodes."""
        smaller, falling = self._rising.candidate, self._falling
        grown = self._take_lower(*self._rising.advanced(self._context, size))
        yield chain(grown, self._close(self._rising.candidate))
        if size == _RANDOM_FROM:
            falling[Edges.PLANES] = UpperSequence(Edges.PLANES, smaller, size)
            if self._tables.sizes[0] <= _GRID_STATES:
                falling[Edges.GRID] = UpperSequence.grid(self._tables, size, self._setting.seed)
        for kind, sequence in list(falling.items()):
            if size > _RANDOM_FROM and self._gap_of(sequence) > _BEHIND * self._context.gap:
                del falling[kind]
                continue
            # Re-pointed edges open cycles that the maximising input exploits, so certain edges
            # start from the lower bound's smaller graph, and only unfold it.
            candidate = smaller if kind is None else sequence.candidate
            yield self._grow_upper(replace(sequence, size=size, candidate=candidate))
            falling[kind] = replace(falling[kind], stalls=0)
            yield self._learn_from(falling[kind].candidate, falling[kind].candidate[0].nodes)

    def _round(self, sequence: UpperSequence) -> Iterator[Bound]:
        """Advance `sequence` here, and the lower bound on another core if it is due."""
        context, rising = self._context, self._rising
        if sequence.excess > _UNCONVERGED * self._gap_of(sequence) or sequence.size == self._cap:
            sequence = replace(sequence, length=_STEP * sequence.length)
        else:
            sequence = replace(sequence, size=min(self._cap, math.ceil(_STEP * sequence.size)))
        # Where the upper bound's inputs are slow to settle, so are the lower bound's.
        rising = replace(rising, length=min(sequence.length, _LONGEST_BELOW))
        effort = sequence.size * sequence.length / (rising.length * rising.damping) ** 0.5
        matched = math.ceil(_LOWER_SHARE * effort)
        size, job = min(matched, math.ceil(_LOWER_LEAP * rising.size), self._lower_cap), None
        if rising.stalls:
            size = min(math.ceil(_STEP * rising.size), self._lower_cap)
        due = size <= (_STALLED_SHARE * matched if rising.stalls else matched)
        if due and (size > rising.size or (size == rising.size and rising.stalls < _MAX_STALLS)):
            job = self._setting.workers.submit(rising.advanced, context, size)
        try:
            yield from self._grow_upper(sequence)
            if job is not None and not self.closed:
                yield from self._take_lower(*job.result(context.deadline))
        finally:
            if job is not None:
                job.cancel()
        candidate = self._falling[sequence.edges].candidate
        fits = self._rising.candidate[0].nodes <= candidate[0].nodes <= self._lower_cap
        if self._rising.stalls and fits:
            yield from self._learn_from(candidate, candidate[0].nodes)

    def _grow_upper(self, sequence: UpperSequence) -> Iterator[Bound]:
        context = self._context
        advanced, found = sequence.advanced(context)
        # A sequence that can grow no more must beat the others too.
        before = self.upper.bound if sequence.size == self._cap else sequence.bound
        if sequence.edges is None and advanced.candidate[0].nodes > sequence.candidate[0].nodes:
            # New nodes that were kept are only slow to settle, and damping would make them slower.
            advanced = replace(advanced, damping=sequence.damping)
        stalls = 0 if before - advanced.bound > _STALL * context.gap else sequence.stalls + 1
        self._falling[sequence.edges] = replace(advanced, stalls=stalls)
        yield from self._offer(found)

    def _learn_from(self, candidate: Candidate, size: int) -> Iterator[Bound]:
        """Try other inputs, also grown to `size`: they lead the lower bound out of local optima."""
        (graph, values), context = candidate, self._context
        found = None if graph.random_edges else context.lower_of(candidate)
        if found and found.bound > self._rising.bound:
            taken = LowerSequence(candidate, found.bound, max(graph.nodes, self._rising.size))
            yield from self._take_lower(taken, found)
        if size:
            other = replace(self._rising, candidate=(replace(graph, random_edges=None), values))
            other, found = replace(other, bound=-math.inf).advanced(context, size)
            if other.bound > self._rising.bound:
                yield from self._take_lower(replace(other, size=self._rising.size), found)
                yield from self._close(other.candidate)

    def _go_on_from(self, held: Bound) -> None:
        cap = self._cap if isinstance(held, UpperBound) else self._lower_cap
        candidate, size = (held.graph, held.values), min(held.graph.nodes, cap)
        if isinstance(held, UpperBound):
            random = [kind for kind in self._falling if kind is not None]
            best = min(random, key=lambda kind: self._falling[kind].bound, default=Edges.PLANES)
            kind = best if held.graph.random_edges else None
            if kind not in self._falling or held.bound < self._falling[kind].bound:
                self._falling[kind] = UpperSequence(kind, candidate, size, held.bound)
        elif held.bound > self._rising.bound:
            self._rising = LowerSequence(candidate, held.bound, size, self._rising.damping)

    def _close(self, candidate: Candidate) -> Iterator[Bound]:
        if not self._setting.closing:
            return
        for lower, upper in optimal_graphs(self._context, candidate, self._rising.bound):
            if upper is not None:
                # Whatever else ties with it, the invariant graph is the one to report.
                self.lower, self.upper = lower, upper
                yield from (lower, upper)
                return
            yield from self._offer(lower)

    def _take_lower(self, sequence: LowerSequence, found: LowerBound) -> Iterator[Bound]:
        gained = sequence.bound - self._rising.bound > _STALL * self._context.gap
        self._rising = replace(sequence, stalls=0 if gained else self._rising.stalls + 1)
        return self._offer(found)

    def _offer(self, found: Bound) -> Iterator[Bound]:
        if isinstance(found, LowerBound) and found.bound > self.lower.bound:
            self.lower = found
            yield found
        elif isinstance(found, UpperBound) and found.bound < self.upper.bound:
            self.upper = found
            yield found
