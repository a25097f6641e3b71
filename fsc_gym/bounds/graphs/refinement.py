"""Changing a graph: unfolding edges into nodes, re-pointing edges, and merging nodes.

Each function takes a table `values[q, s]` and returns it for the new nodes, as a warm start.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fsc_gym.aliases import Array
from fsc_gym.bounds.growth import worst_of_each
from fsc_gym.chains.classes import renumbered
from fsc_gym.chains.probability import LN2, log, normalised
from fsc_gym.qgraph.graph import QGraph
from fsc_gym.qgraph.neighbours import best_planes, cover, scores_of
from fsc_gym.qgraph.tables import Tables, row_sums, rows_normalised

_CHUNK_ENTRIES = 200_000  # stay in the processor's cache
_UNTAKEN = 1e-13  # the mass lent to every input, so that every possible edge has a posterior
_IDLE = 1e-4  # a node with this share of the mean mass is dropped
_LIGHT = 1e-3  # the same where edges are random, and leak a little into every node nearby
_HYSTERESIS = 0.1  # of the mean loss. Without it, a large graph drops its new nodes again
_ROUNDING, _TIE = 1e-15, 1e-12  # losses and gains that rounding alone can make
_CROWDED_OUTPUTS, _CROWDED_NODES = 5, 256
# A crowd that moves to a node of high value spoils that value, and moves back. So it counts less.
_CROWDED_VALUES = 0.5
_MAX_PASSES = 32  # further than this, inputs that were only copied say little about the losses


def edge_posteriors(tables: Tables, graph: QGraph) -> tuple[Array, Array]:
    """Each edge's mass `(Q·Y,)` and posterior `(Q·Y, S)`, also for edges that are never taken."""
    joint = graph.joint.transpose(1, 2, 0) + _UNTAKEN * tables.uniform_input[:, :, None]
    flows = tables.forward(joint.astype(tables.dtype, copy=False))
    mass = np.repeat(graph.mass, tables.sizes[2]) * row_sums(flows)
    flows += _UNTAKEN**2
    return mass, rows_normalised(flows)


def crowded(tables: Tables, graph: QGraph) -> bool:
    """Whether many edges into a node carry nearly one belief."""
    return tables.sizes[2] >= _CROWDED_OUTPUTS and graph.nodes >= _CROWDED_NODES


def _divergences(laws: Array, log_assumed: Array) -> Array:
    return np.einsum("ns,ns->n", laws, log(laws) - log_assumed) / LN2


def forgotten(tables: Tables, graph: QGraph) -> Array:
    """What each edge forgets about the state, in bits, `(Q·Y,)`. The sum is I(S';Q,Y|Q')."""
    mass, posteriors = edge_posteriors(tables, graph)
    assumed = np.ascontiguousarray(log(graph.beliefs)).take(graph.next_node.ravel(), 0)
    return mass * _divergences(posteriors, assumed)


def mispredicted(tables: Tables, graph: QGraph) -> Array:
    """What each edge forgets about the next output, in bits, `(Q·Y,)`."""
    mass, posteriors = edge_posteriors(tables, graph)
    targets, inputs = graph.next_node.ravel(), np.ascontiguousarray(graph.inputs)
    assumed = log(graph.joint.reshape(graph.nodes, -1) @ tables.fast_law)
    chunk = max(1, _CHUNK_ENTRIES // max(tables.law.shape))
    for start in range(0, len(targets), chunk):
        edges = slice(start, start + chunk)
        joint = posteriors[edges, :, None] * inputs[targets[edges]]
        exact = joint.reshape(len(joint), -1) @ tables.fast_law
        mass[edges] *= _divergences(exact, assumed[targets[edges]])
    return mass


def repoint(
    tables: Tables, graph: QGraph, values: Array, pause: Callable[[], None]
) -> tuple[QGraph, Array]:
    """Drop the nodes that are hardly visited, and aim each edge where the lower bound gains most.

    `values` are the lower bound's. This is the assignment step of Lloyd's algorithm.
    """
    keep = graph.mass > _IDLE / graph.nodes
    remaining = graph.selected(keep, graph.next_node[keep])
    mass, posteriors = edge_posteriors(tables, remaining)
    share = _CROWDED_VALUES if crowded(tables, graph) else 1
    worth = (share * values[keep] + log(remaining.beliefs) / LN2).astype(tables.dtype)
    best = best_planes(posteriors, worth, remaining.beliefs, 1, pause)[:, 0]
    present = remaining.next_node.ravel()
    present = np.where(keep[present], renumbered(present, keep), best)
    staying, moving = scores_of(posteriors, worth, np.column_stack([present, best]))
    # A fresh copy of a node may pay off only after its own edges unfold; a tie must not undo it.
    margin = _HYSTERESIS * mass @ _divergences(posteriors, log(remaining.beliefs)[best]) + _TIE
    targets = np.where(moving > staying + margin, best, present).reshape(remaining.nodes, -1)
    return replace(remaining, next_node=targets), values[keep]


def unfold(
    tables: Tables, graph: QGraph, values: Array, losses: Array, count: int
) -> tuple[QGraph, Array]:
    """Give up to `count` edges with the largest `losses` a copy of their target, of their own.

    The new graph remembers all that the old one did, so neither bound's optimum gets worse.
    """
    mass, posteriors = edge_posteriors(tables, graph)
    targets = graph.next_node.ravel().copy()
    # The heaviest edge into a node keeps it.
    losses = losses.copy()
    losses[worst_of_each(targets, mass, graph.nodes)] = 0
    losses[losses <= _ROUNDING] = 0
    if crowded(tables, graph):  # Split the nodes that lose most, once each.
        edges = worst_of_each(targets, losses, graph.nodes)
        losses = np.bincount(targets, losses)[targets]
    else:
        edges = np.flatnonzero(losses)
    edges = edges[np.argsort(-losses[edges], kind="stable")[:count]]
    sources = np.concatenate([np.arange(graph.nodes), targets[edges]])
    targets[edges] = graph.nodes + np.arange(len(edges))
    unfolded = graph.selected(sources, targets.reshape(graph.nodes, -1)[sources])
    unfolded.beliefs[graph.nodes :] = posteriors[edges]
    return replace(unfolded, mass=np.bincount(targets, mass, len(sources))), values[sources]


def deepen(
    tables: Tables,
    graph: QGraph,
    values: Array,
    losses: Callable[[Tables, QGraph], Array],
    nodes: int,
) -> tuple[QGraph, Array]:
    """Unfold to `nodes` nodes: in several passes if few edges lose anything, as on a chain."""
    enough = nodes - (nodes - graph.nodes) // 4  # the rest is not worth another pass
    for _ in range(_MAX_PASSES):
        if (before := graph.nodes) < enough:
            graph, values = unfold(tables, graph, values, losses(tables, graph), nodes - before)
        if graph.nodes == before:
            break
    return graph, values


def respread(tables: Tables, graph: QGraph, values: Array, nodes: int) -> tuple[QGraph, Array]:
    """Drop the light nodes, and add the posteriors of the edges that forget most, up to `nodes`.

    The edges of the result are to be chosen anew.
    """
    mass, posteriors = edge_posteriors(tables, graph)
    targets, kept = graph.next_node.ravel(), np.flatnonzero(graph.mass > _LIGHT / graph.nodes)
    worst = worst_of_each(targets, forgotten(tables, graph), nodes - len(kept))
    sources = np.concatenate([kept, targets[worst]])
    spread = graph.selected(sources, 0 * graph.next_node[sources])
    spread.beliefs[len(kept) :] = posteriors[worst]
    mass = normalised(np.append(graph.mass[kept], mass[worst]))
    return replace(spread, mass=mass), values[sources]


def merge(graph: QGraph, values: Array, radius: float) -> tuple[QGraph, Array]:
    """Replace nodes whose beliefs lie within `radius` by the heaviest of them."""
    leaders, groups = np.unique(cover(graph.beliefs, graph.mass, radius), return_inverse=True)
    merged = graph.selected(leaders, groups[graph.next_node[leaders]])
    return replace(merged, mass=normalised(np.bincount(groups, graph.mass))), values[leaders]
