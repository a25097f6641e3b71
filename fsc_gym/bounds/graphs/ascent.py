"""Optimising the inputs on a graph by a first-order method, for either bound.

Each step multiplies the input law by exp(advantage), as Blahut-Arimoto does, with momentum. The
stationary law and the values follow by a few sweeps per step. Arrays here are in nats, have the
precision of the tables, and keep the node axis last, so that sums over states run over long rows.
"""

from dataclasses import dataclass, replace

import numpy as np

from fsc_gym.aliases import Array
from fsc_gym.bounds.graphs.random_edges import EdgeChooser, Edges
from fsc_gym.bounds.witness import Side
from fsc_gym.chains.iteration import followed_values, power_iteration
from fsc_gym.chains.probability import LN2, log, normalised
from fsc_gym.clock import check_time
from fsc_gym.qgraph.graph import QGraph
from fsc_gym.qgraph.tables import Tables, rows_normalised

_RESTART, _RESTART_FLOOR = 1e-11, 1e-3  # every pair keeps this mass, times its belief plus this
_INTERIOR = 1e-9  # keeps the logarithm of a fixed belief, and one over a joint, moderate
_FORBIDDEN = 1e9  # the cost of a forbidden input: never the best, yet finite
RARE = 0.003  # inputs rarer than this bend the objective little, and take longer steps
LONGEST_STEP = 0.5  # in a logit; the gradient says little about points further away
AVERAGED = 0.4  # the end of a run over which the test law is averaged, to cancel its ripple


@dataclass(frozen=True)
class Schedule:
    """The steps of one run. Lagging values make long steps with much momentum oscillate."""

    steps: int
    size: float = 1.0
    momentum: float = 0.0
    carry: float = 1.0
    """The share of a step that feeds the momentum. Below 1 it damps what the lag excites."""
    boost: float = np.inf
    """The most, in steps, that is added for a rare input. A long memory makes more unstable."""
    rarest: float = 2e-9
    """The least probability of an input, so that an abandoned one can come back."""
    sweeps: int = 32
    fade: float = 0.2
    """A step's `sweeps` end early once the values' error has shrunk by this factor."""
    likeness: float = 0.08
    """This much of the beliefs' divergence steadies a choice by planes."""
    edges: Edges | None = None
    """How the upper bound's edges choose anew, at random. None keeps the graph's edges."""

    @property
    def averaged_from(self) -> int:
        return int(self.steps * (1 - AVERAGED))

    @property
    def least_joint(self) -> float:
        """A rarer input takes no longer steps."""
        return max(RARE / self.boost, _INTERIOR)

    def damped(self, damping: int) -> "Schedule":
        """Shorter steps, and more sweeps for each."""
        sweeps = self.sweeps * (1 if self.fade else damping)
        shorter = replace(self, size=self.size / damping**0.5, boost=max(1, self.boost / damping))
        return replace(
            shorter, fade=self.fade / damping, sweeps=sweeps, likeness=self.likeness * damping**0.5
        )


def costs(tables: Tables) -> Array:
    """What each state and input loses, in nats."""
    return np.where(tables.allowed, tables.noise * LN2, _FORBIDDEN).astype(tables.dtype)


def start(beliefs: Array, mass: Array, nodes: int) -> tuple[Array, Array]:
    """The mass that each pair is given at each sweep, and the mass that it has at first."""
    restart = (beliefs + _RESTART_FLOOR) * (_RESTART / nodes)
    return restart, beliefs * mass.astype(beliefs.dtype) + restart


def ascend(
    tables: Tables, graph: QGraph, values: Array, side: Side, schedule: Schedule, deadline: float
) -> tuple[QGraph, Array]:
    """Improve the laws on `graph`, starting from its own and from `values[q, s]`.

    The upper side maximises H(Y|Q) less the noise. The lower side has H(Y,S'|Q) − H(S|Q) in place
    of H(Y|Q), which is smaller by I(S';Q,Y|Q').
    """
    dtype, allowed, grid = tables.dtype, tables.allowed[:, :, None], schedule.edges is Edges.GRID
    cost = costs(tables)[:, :, None]
    beliefs = graph.beliefs.T.astype(dtype, order="C")
    restart, occupancy = start(beliefs, graph.mass, graph.nodes)
    beliefs = normalised(beliefs + _INTERIOR if grid else occupancy, 0)
    values = values.T.astype(dtype, order="C") * LN2 + (side == "lower") * np.log(beliefs)
    logits = log(graph.inputs.transpose(1, 2, 0).astype(dtype, order="C"))
    velocity, advantage, test_laws = *np.zeros((2, *logits.shape), dtype), np.zeros(1)
    chooser = schedule.edges and EdgeChooser(
        schedule.edges, schedule.steps, AVERAGED, schedule.likeness
    )
    edges = graph.edge_matrix().astype(dtype)
    arrivals, sweeps = edges.T, 4

    def inflow(mass: Array) -> Array:
        arrived = restart + (arrivals @ tables.forward(mass[:, None] * inputs)).T
        return beliefs * arrived.sum(0) if grid else arrived

    def backup(values: Array) -> Array:
        """Also leaves each input's advantage."""
        check_time(deadline)
        np.add(tables.backward(edges @ values.T), reward, out=advantage)
        mean = np.einsum("sxq,sxq->sq", inputs, advantage)
        np.subtract(advantage, mean[:, None], out=advantage)
        return mean

    for step in range(schedule.steps):
        logits -= logits.max(1, keepdims=True)
        np.maximum(logits, float(np.log(schedule.rarest)), out=logits)
        inputs = normalised(np.exp(logits) * allowed, 1)
        if chooser:
            posteriors = rows_normalised(tables.forward(beliefs[:, None] * inputs))
            edges = chooser.matrix(step, posteriors, beliefs, values, lambda: check_time(deadline))
            arrivals = edges.T
        # On a grid the beliefs are fixed, and the masses only guide the graph's growth.
        occupancy = power_iteration(inflow, occupancy, 1 if grid else sweeps, deadline)
        beliefs = beliefs if grid else normalised(occupancy, 0)
        joint = beliefs[:, None] * inputs
        test_law = tables.fast_law.T @ joint.reshape(-1, graph.nodes)
        test_laws = test_laws + test_law * (step >= schedule.averaged_from)
        if side == "upper":
            reward = (tables.fast_law @ -log(test_law)).reshape(joint.shape) - cost
        else:
            reward = np.log(beliefs)[:, None] - tables.backward(log(tables.forward(joint))) - cost
        law = occupancy / occupancy.sum()
        sweeps = followed_values(backup, values, law, schedule.fade, schedule.sweeps)
        # Nesterov's step.
        advantage *= 1 + RARE / np.maximum(joint, schedule.least_joint)
        push = schedule.size * advantage.clip(-LONGEST_STEP, LONGEST_STEP)
        velocity = schedule.momentum * (velocity + schedule.carry * push).clip(
            -LONGEST_STEP, LONGEST_STEP
        )
        logits += push + velocity

    random = chooser.averaged() if chooser else graph.random_edges
    laws = normalised(test_laws, 0).T, beliefs.T, inputs.transpose(2, 0, 1), law.sum(0)
    values -= (side == "lower") * np.log(beliefs)
    return QGraph(random.likeliest if random else graph.next_node, *laws, random), values.T / LN2
