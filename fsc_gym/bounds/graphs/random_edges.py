"""Random edges for the upper bound, whose weights follow their posteriors.

Each node's values are a plane above the concave value function. One plane has the wrong slope a
little way from its belief, which the maximising input exploits to first order. An edge that mixes
a few planes, by weights that answer the input's moves, loses only to second order.
"""

from collections.abc import Callable
from enum import Enum

import numpy as np
from scipy import sparse

from fsc_gym.aliases import Array
from fsc_gym.chains.probability import normalised
from fsc_gym.qgraph.graph import RandomEdges
from fsc_gym.qgraph.neighbours import best_planes, scores_of

BRANCHES = 4
"""Of a random edge. More were no better for up to 64 states, and each costs the checker."""

FAR_BEHIND = 16.0  # in nats: a lighter branch would only slow the arithmetic
_PLANE_RATE, _PLANE_TURNS = 0.1, 2  # planes move this far a step, and are renewed this often a run
_PERIOD, _GRID_PERIOD = 8, 5  # steps between searches for new targets. With 16, runs diverged


class Edges(Enum):
    """How edges choose. The value is how many nats an edge's worst branch starts behind."""

    PLANES = 4.0
    """By the lowest plane, while beliefs follow the flow. It ignores what no output will show."""
    GRID = 2.5
    """By the nearest of fixed beliefs, so the input cannot settle on a few of them."""


class EdgeTiming:
    """When the edges of one run look for targets. They keep them in its `averaged` last share."""

    def __init__(self, kind: Edges, steps: int, averaged: float) -> None:
        self.averaged_from = int(steps * (1 - averaged))
        self._period = _GRID_PERIOD if kind is Edges.GRID else _PERIOD
        # Planes that move as fast as the inputs make both oscillate.
        self.rate, self._last_search = min(_PLANE_RATE, _PLANE_TURNS / steps), steps // 2

    def searches_at(self, step: int) -> bool:
        return step % self._period == 0 and step < self._last_search


class EdgeChooser:
    """The edges of one run of the ascent."""

    def __init__(self, kind: Edges, steps: int, averaged: float, likeness: float) -> None:
        self._kind, self._timing = kind, EdgeTiming(kind, steps, averaged)
        self._likeness = likeness

    def matrix(
        self, step: int, posteriors: Array, beliefs: Array, values: Array, pause: Callable[[], None]
    ) -> sparse.csr_array:
        """P(q'|q,y) from the edges' posteriors `(Q·Y, S)`. The others are `(S, Q)`, in nats."""
        planes = np.log(beliefs)
        if self._kind is Edges.PLANES:
            planes = self._likeness * planes - values
        self._planes: Array = (
            self._planes + self._timing.rate * (planes - self._planes) if step else planes
        )
        if searching := self._timing.searches_at(step):
            count = min(BRANCHES, beliefs.shape[1])
            self._targets = best_planes(posteriors, self._planes.T, beliefs.T, count, pause)
        scores = scores_of(posteriors, self._planes.T, self._targets)
        behind = scores.max(0) - scores
        if searching:
            self._scale = self._kind.value / (behind.max(0) + np.finfo(behind.dtype).resolution)
        weights = normalised(np.exp(-np.minimum(behind * self._scale, FAR_BEHIND)), 0).T
        averaging = step > self._timing.averaged_from
        self._total: Array = self._total + weights if averaging else weights
        return RandomEdges(self._targets, weights).matrix(beliefs.shape[1])

    def averaged(self) -> RandomEdges:
        shape = self._planes.shape[1], -1, self._targets.shape[1]
        return RandomEdges(self._targets.reshape(shape), normalised(self._total).reshape(shape))
