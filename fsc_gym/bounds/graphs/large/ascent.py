"""The steps of `ascent` on a large graph, by compiled sweeps in single precision."""

from typing import Any

import numpy as np

from fsc_gym.aliases import Array
from fsc_gym.bounds.graphs import ascent
from fsc_gym.bounds.graphs.ascent import Schedule
from fsc_gym.bounds.graphs.large import sweeps
from fsc_gym.bounds.graphs.large.layout import Layout
from fsc_gym.bounds.graphs.large.sweeps import EdgeBlocks
from fsc_gym.bounds.graphs.random_edges import BRANCHES, FAR_BEHIND, Edges, EdgeTiming
from fsc_gym.bounds.witness import Side
from fsc_gym.chains.iteration import followed_values, power_iteration
from fsc_gym.chains.probability import LN2, log, normalised
from fsc_gym.clock import check_time
from fsc_gym.qgraph.graph import QGraph, RandomEdges
from fsc_gym.qgraph.neighbours import best_planes
from fsc_gym.qgraph.tables import Tables, row_sums, rows_normalised


def ascend(
    tables: Tables, graph: QGraph, values: Array, side: Side, schedule: Schedule, deadline: float
) -> tuple[QGraph, Array]:
    """As `ascent.ascend`, for `tables.single` and for any edges but those of a grid."""
    layout, lower, allowed = Layout(tables, graph.nodes), side == "lower", tables.allowed
    (forward, backward), work = layout.kernel, layout.work
    start = ascent.start(graph.beliefs.astype(np.float32), graph.mass[:, None], graph.nodes)
    restart, masses = map(layout.rows, start)
    masses[graph.nodes :] = restart[graph.nodes :]
    values = layout.rows(values * LN2 + (log(rows_normalised(start[1])) if lower else 0))
    logits, costs = log(layout.blocks(graph.inputs)), ascent.costs(tables)
    inputs, rewards, advantages, velocities, joints = np.zeros((5, *logits.shape), np.float32)
    chooser = schedule.edges and _PlaneChooser(layout, tables, schedule, deadline)
    edges, outcomes = layout.edges(graph), layout.kernel if lower else layout.law
    means, count = np.empty_like(values), 4
    steps = schedule.size, schedule.momentum, schedule.carry, ascent.LONGEST_STEP, ascent.RARE
    rates: Any = tuple(map(float, (*steps, schedule.least_joint)))

    def inflow(mass: Array) -> Array:
        sweeps.spread(forward, edges, inputs, mass, arrived := restart.copy(), work)
        return arrived

    def backup(values: Array) -> Array:
        check_time(deadline)
        sweeps.back_up(backward, edges, inputs, rewards, values, advantages, means, work)
        return means

    for step in range(schedule.steps):
        sweeps.soften(logits, allowed, float(np.log(schedule.rarest)), inputs)
        check_time(deadline)
        if chooser:
            edges = chooser.edges(step, inputs, masses, values)
        masses = power_iteration(inflow, masses, count, deadline)
        if step >= schedule.averaged_from:
            sweeps.add_joints(inputs, masses, joints, work)
        sweeps.reward(outcomes, inputs, masses, costs, lower, rewards, work)
        law = masses / masses.sum()
        count = followed_values(backup, values, law, schedule.fade, schedule.sweeps)
        sweeps.climb(masses, advantages, rates, velocities, logits, inputs, work)

    random = chooser.averaged() if chooser else graph.random_edges
    beliefs, mass = rows_normalised(layout.from_rows(masses)), row_sums(layout.from_rows(law))
    test_law = rows_normalised(
        layout.from_blocks(joints).reshape(graph.nodes, -1) @ tables.fast_law
    )
    laws = test_law, beliefs, layout.from_blocks(inputs), mass
    values = layout.from_rows(values) - (np.log(beliefs) if lower else 0)
    return QGraph(random.likeliest if random else graph.next_node, *laws, random), values / LN2


class _PlaneChooser:
    """`random_edges.EdgeChooser` for edges that choose by planes."""

    def __init__(self, layout: Layout, tables: Tables, schedule: Schedule, deadline: float) -> None:
        self._layout, self._sizes, self._deadline = layout, tables.sizes, deadline
        self._timing = EdgeTiming(Edges.PLANES, schedule.steps, ascent.AVERAGED)
        self._likeness = schedule.likeness

    def edges(self, step: int, inputs: Array, masses: Array, values: Array) -> EdgeBlocks:
        layout, timing = self._layout, self._timing
        self._planes: Array = self._planes if step else np.zeros_like(values)
        rate, forward = timing.rate if step else 1.0, layout.kernel[0]
        sweeps.move_planes(inputs, masses, values, self._likeness, rate, self._planes, layout.work)
        if searching := timing.searches_at(step):
            targets = layout.blocks(self._best_targets(inputs, masses), np.int32)
            self._edges = targets, np.empty(targets.shape, np.float32)
        weights = self._edges[1]
        sweeps.score(forward, self._edges, inputs, masses, self._planes, layout.work)
        if searching:
            self._scales = Edges.PLANES.value / (weights.max(2) + np.finfo(np.float32).resolution)
        sweeps.weigh(weights, self._scales, FAR_BEHIND)
        if step > timing.averaged_from:
            self._total += weights
        elif step == timing.averaged_from:
            self._total: Array = weights.copy()
        return self._edges

    def _best_targets(self, inputs: Array, masses: Array) -> Array:
        layout, (n_states, _, n_outputs) = self._layout, self._sizes
        flows = np.empty((len(masses), n_outputs * layout.width), np.float32)
        sweeps.posteriors(layout.kernel[0], inputs, masses, flows, layout.work)
        queries = flows[: layout.nodes].reshape(-1, layout.width)[:, :n_states]
        planes, beliefs = layout.from_rows(self._planes), rows_normalised(layout.from_rows(masses))
        count = min(BRANCHES, layout.nodes)
        found = best_planes(queries, planes, beliefs, count, lambda: check_time(self._deadline))
        return found.reshape(layout.nodes, n_outputs, count)

    def averaged(self) -> RandomEdges:
        weights = self._layout.from_blocks(normalised(self._total, 2))
        return RandomEdges(self._layout.from_blocks(self._edges[0]).astype(np.int64), weights)
