"""Growing the upper bound's graph, with one of three kinds of edges.

Unfolding certain edges leaves a concave problem, and suits a long memory. Random edges that choose
by planes suit many states. Random edges on a grid suit few, and a state that is slow to mix.
Without them, the gap of trapdoor p=0.03 was 100 times wider.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from fsc_gym.aliases import Array
from fsc_gym.bounds.graphs.ascent import Schedule
from fsc_gym.bounds.graphs.descent import descend
from fsc_gym.bounds.graphs.lower_growth import GROWTH, MAX_DAMPING, Candidate, Context
from fsc_gym.bounds.graphs.program import solve_program, suits_program
from fsc_gym.bounds.graphs.random_edges import Edges
from fsc_gym.bounds.graphs.refinement import crowded, deepen, forgotten, mispredicted, respread
from fsc_gym.bounds.graphs.upper import UpperBound
from fsc_gym.qgraph.graph import QGraph
from fsc_gym.qgraph.tables import Tables

# For each kind: the run that settles a graph, and the steps between two changes of it. Each is the
# boldest that stayed stable on delayed, intersymbol and random channels.
_SCHEDULES = {
    None: (Schedule(120, 0.8, 0.93, carry=0.3, boost=2, fade=0.3), 15),
    Edges.PLANES: (
        Schedule(120, 1.3, 0.85, carry=0.25, boost=20, fade=0.7, edges=Edges.PLANES),
        10,
    ),
    Edges.GRID: (Schedule(200, 0.5, 0.5, sweeps=4, fade=0, edges=Edges.GRID), 35),
}
# Times the gap, up to a limit: a wrong input kept this likely costs little, and returns soon.
_RAREST, _LIKELIEST_WRONG = 0.12, 1e-3
_CROWDED_LIKENESS = 0.2  # with less, the edges rush to a few nodes and the graph collapses
_TURNS = 8  # a long run on certain edges raises its momentum, to forget this often: for long delays
_STATE_WEIGHT = 0.3  # what an edge forgets of the state shows this much in outputs after the next
_MAX_PREDICTION_WORK = 200_000_000  # judging that costs a sweep for each output
_MAX_CHANGES = 8  # in one advance


@dataclass(frozen=True, eq=False)
class UpperSequence:
    """The upper bound's graph as it grows."""

    edges: Edges | None
    """None for certain edges."""
    candidate: Candidate
    size: int
    """The nodes it is allowed, which it may not need."""
    bound: float = math.inf
    excess: float = 0.0
    """How far the bound lies above the rate of its own input: about what more steps could gain."""
    damping: int = 1
    length: float = 1.0
    """Multiplies the steps."""
    stalls: int = 0
    stride: float = 1.0
    """Multiplies the size of each step."""
    descends: bool = False
    """Whether certain edges are fitted by descent, where the ascent would be unstable."""

    @classmethod
    def grid(cls, tables: Tables, size: int, seed: int) -> "UpperSequence":
        """A grid that starts from half as many random beliefs."""
        (n_states, _, n_outputs), points = tables.sizes, size // 2
        beliefs = np.random.default_rng(seed).dirichlet(np.full(n_states, 0.5), points)
        next_node = np.zeros((points, n_outputs), int)
        graph = tables.graph(next_node, beliefs[:, :, None] * tables.uniform_input)
        return cls(Edges.GRID, (graph, 0 * beliefs), size)

    def advanced(self, context: Context) -> tuple["UpperSequence", UpperBound]:
        """Grow to `size` nodes, and fit the test law."""
        candidate, certain, exact = self.candidate, self.edges is None, None
        schedule, between = _SCHEDULES[self.edges]
        between = int(between * self.length**0.5)
        if not certain and self.bound == math.inf:
            candidate = self._fitted(context, candidate, 2 * between)
        changes = round(math.log(self.size / candidate[0].nodes, GROWTH))
        for left in reversed(range(min(max(changes, 1), _MAX_CHANGES))):
            tables = context.tables_for(candidate[0])
            nodes = min(round(self.size / GROWTH**left), 2 * candidate[0].nodes)
            if certain:
                candidate = deepen(tables, *candidate, _unfolding_losses, nodes)
            else:
                candidate = respread(tables, *candidate, nodes)
            steps = between if left else int(schedule.steps * self.length)
            solved = self._solved(context, candidate)
            candidate, exact = solved or self._fitted(context, candidate, steps), solved or exact

        found = context.upper_of(candidate)
        # Near the end, a smaller graph that is solved exactly beats a larger one's ascent.
        if (
            exact
            and exact is not candidate
            and (other := context.upper_of(exact)).bound < found.bound
        ):
            candidate, found = exact, other
        graph = candidate[0]
        damping = self.damping if found.bound < self.bound else min(2 * self.damping, MAX_DAMPING)
        excess = found.bound - float(graph.mass @ context.tables.reward(graph.joint))
        fitted = replace(self, candidate=candidate, bound=found.bound, excess=excess)
        kept = fitted if found.bound < self.bound + context.gap else self
        if self.edges is Edges.GRID:
            # Its beliefs are not stationary, so it has no rate. A worse bound shows too few steps.
            kept = replace(kept, excess=max(found.bound - self.bound, 0.0))
        return replace(kept, damping=damping), found

    def _solved(self, context: Context, candidate: Candidate) -> Candidate | None:
        convex = self.edges is None and suits_program(context.tables, candidate[0])
        return solve_program(context.tables, candidate[0], context.deadline) if convex else None

    def _fitted(self, context: Context, candidate: Candidate, steps: int) -> Candidate:
        if self.descends:
            return descend(context.tables, *candidate, context.gap, 2 * steps, context.deadline)
        schedule = _SCHEDULES[self.edges][0]
        if crowded(context.tables, candidate[0]):
            schedule = replace(schedule, likeness=_CROWDED_LIKENESS)
        schedule = schedule.damped(self.damping)
        if self.edges is None:
            schedule = replace(schedule, momentum=max(schedule.momentum, 1 - _TURNS / steps))
        schedule = replace(schedule, size=self.stride * schedule.size)
        rarest = min(_RAREST * context.gap, _LIKELIEST_WRONG)
        return context.ascend(candidate, "upper", replace(schedule, steps=steps, rarest=rarest))


def _unfolding_losses(tables: Tables, graph: QGraph) -> Array:
    if graph.next_node.size * tables.work > _MAX_PREDICTION_WORK:
        return forgotten(tables, graph)
    return mispredicted(tables, graph) + _STATE_WEIGHT * forgotten(tables, graph)
