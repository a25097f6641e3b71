"""The lower bound: an input law on a graph, and the beliefs that the graph's nodes stand for.

Its rate is I(X,S;Y|Q) less the mean divergence between each posterior and the belief of the node
that it goes to. `ascend` improves the inputs and `repoint` the edges; more nodes and more registers
cut that divergence.
"""

from dataclasses import replace

import numpy as np

from fsc_gym.aliases import Array
from fsc_gym.bounds.orbits import links as linking
from fsc_gym.bounds.orbits.graph import MAX_REGISTERS, Iterate
from fsc_gym.bounds.orbits.roles import Roles, roles_of
from fsc_gym.chains.classes import moves_matrix, reachable
from fsc_gym.chains.iteration import DAMPING, power_iteration
from fsc_gym.chains.probability import TINY, log, normalised
from fsc_gym.laws.patterns import PatternLaw

LEAST_INPUT, LEAST_MASS = 1e-9, 1e-13
"""Multiplicative steps could never bring back an input, a state or a node whose mass is zero."""
LARGEST_STEP = 3.0
"""In the logarithm of an input, so that momentum cannot overflow it."""
SWEEPS, MOMENTUM = 30, 0.9
"""After a change of the graph. Momentum finds a small optimal graph about 3 times sooner."""
LIKENESS = 0.1
"""How much an edge prefers a target with a like belief. Without it a new node is merged away
before the nodes after it have been unfolded, which is when it starts to pay."""
GROWTH, GROWTHS = 0.25, 6
"""Nodes added at a time, and how often in a round: most only pay once the one before exists."""
MIXING = 1e-3
"""Of every input, mixed in after a growth: little enough for the sweeps to undo it."""
WORTH_A_NODE, WORTH_A_REGISTER = 1 / 3000, 1 / 100
"""The shares of the gap that sharing must lose, and that a register must gain."""


def rewards(roles: Roles, joint: Array, following: Array) -> Array:
    """Each pair's mean of `following` − log M(y, s') less the noise, for P(pair | node) `joint`."""
    each = roles.forward(joint) / np.maximum(roles.slot_sizes, 1)
    return roles.reward + roles.backward(following - log(each))


def rate(graph: Iterate) -> float:
    """About what the graph proves, in nats."""
    roles, score = graph.roles, _score(graph)
    worth = rewards(roles, graph.flow / graph.mass, score.ravel()[graph.links[:, :, 0]])
    return float((graph.flow * (worth - graph.values[:, roles.state])).sum() / graph.flow.sum())


def _score(graph: Iterate, likeness: float = 0) -> Array:
    """U + log z for one symbol of each role, `(N, R)`. An edge wants its mean to be large."""
    return graph.values + (1 + likeness) * np.log(graph.belief / graph.roles.sizes)


def ascend(graph: Iterate, sweeps: int, step: float, momentum: float, deadline: float) -> Iterate:
    """Blahut-Arimoto sweeps, each with one step of the values and of the masses."""
    roles, links, score = graph.roles, graph.links[:, :, 0], _score(graph)
    inputs, held = roles.conditional(graph.flow), graph.belief * graph.mass / graph.flow.sum()
    belief, velocity = graph.belief, np.zeros_like(inputs)

    def inflow(masses: Array) -> Array:
        after = roles.forward(masses[:, roles.state] * inputs)
        return np.bincount(links.ravel(), after.ravel(), masses.size).reshape(masses.shape)

    for _ in range(sweeps):
        worth = rewards(roles, belief[:, roles.state] * inputs, score.ravel()[links])
        mean = (inputs * worth) @ roles.by_state
        gains = mean + np.log(belief / roles.sizes) - score
        score = score + DAMPING * (gains - (held * gains).sum())
        velocity = momentum * velocity + step * (worth - mean[:, roles.state])
        inputs = inputs * np.exp(velocity.clip(-LARGEST_STEP, LARGEST_STEP))
        inputs = roles.conditional(np.maximum(inputs, LEAST_INPUT))
        held = power_iteration(inflow, held, 1, deadline)
        belief = normalised(held + TINY) + LEAST_MASS
    flow = (belief * (held.sum(axis=1, keepdims=True) + LEAST_MASS))[:, roles.state] * inputs
    return replace(graph, flow=flow, values=score - np.log(belief / roles.sizes))


def repoint(graph: Iterate, deadline: float) -> Iterate:
    """Send each edge to the node and register map that suit it best, and drop unreached nodes."""
    score = _score(graph, LIKENESS)
    best = graph.best_links(score, deadline)[:, :, None]
    gain = (score.ravel()[best] - score.ravel()[graph.links]) @ graph.edges[0][..., None]
    # With no margin, rounding would move an edge to and fro between twins.
    links = np.where(gain > 1e-12, best, graph.links)
    moves = moves_matrix(np.arange(graph.nodes)[:, None, None], linking.targets(links), graph.nodes)
    return replace(graph, links=links).restricted(reachable(moves, int(graph.mass.argmax())))


def one_node(roles: Roles, seed: int) -> Iterate:
    """Its input repeats the state about a third of the time. A random part breaks ties."""
    m, noise = roles.registers, np.random.default_rng(seed).uniform(0.9, 1.1, roles.allowed.shape)
    inputs = roles.input_sizes * noise
    inputs[range(m + 1), [*range(m), m + 1]] *= roles.law.size / 2
    flow = (normalised(roles.sizes)[:, None] * normalised(inputs))[None, roles.allowed]
    links = linking.first_links(m)[:, :, None]
    return Iterate(roles, links, np.ones((1, m + 1, 1)), flow, np.zeros((1, m + 1)))


def first_graph(law: PatternLaw, registers: int, seed: int) -> Iterate:
    """Fit a graph to the input before the input to the graph, which would trap it."""
    graph = one_node(roles_of(law, min(registers, MAX_REGISTERS, law.size - 1)), seed)
    for _ in range(5):
        graph = ascend(repoint(ascend(graph, 10, 0, 0, np.inf), np.inf), 10, 0, 0, np.inf)
        graph = graph.unfolded(graph.sharing(), graph.nodes // 2 + 1)
    return ascend(graph, SWEEPS, 1, 0, np.inf)


def optimised(graph: Iterate, momentum: float, deadline: float) -> Iterate:
    for _ in range(2):
        graph = repoint(ascend(graph, SWEEPS, 1, momentum, deadline), deadline)
    return ascend(graph, SWEEPS, 1, momentum, deadline)


def grown(graph: Iterate, nodes: int, gap: float, deadline: float) -> Iterate:
    """One round, towards this many nodes. It is a plain function, so that a worker can run it."""
    for growth in range(GROWTHS):
        before, sharing = rate(graph), graph.sharing()
        if graph.nodes < nodes and sharing.sum() > WORTH_A_NODE * gap:
            graph = graph.unfolded(sharing, min(int(GROWTH * graph.nodes) + 1, nodes - graph.nodes))
        elif growth > 1:
            break
        start = graph.mixed(min(MIXING, 10 * gap))
        graph = optimised(start, MOMENTUM, deadline)
        if rate(graph) < before - gap / 10:  # Momentum oscillates where the state is slow to mix.
            graph = optimised(start, 0, deadline)
    # The input adapts to forgetting, which hides most of the loss. Only a trial shows it.
    if graph.can_widen and (lost := graph.forgetting()) > WORTH_A_REGISTER * gap / 20:
        graph, wide = (optimised(g, MOMENTUM, deadline) for g in (graph, graph.widened()))
        if max(rate(wide) - rate(graph), lost) > WORTH_A_REGISTER * gap:
            return wide
    return graph
