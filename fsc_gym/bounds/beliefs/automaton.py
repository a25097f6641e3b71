"""The sender's automaton: a finite memory of inputs and outputs that predicts the next output."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import entr

from fsc_gym.aliases import Array
from fsc_gym.bounds.beliefs.distortion import MAX_STEPS, Distortion, worst_cells
from fsc_gym.bounds.beliefs.sequential import sequential_tests
from fsc_gym.bounds.beliefs.supports import Supports
from fsc_gym.bounds.model import Model, explorer
from fsc_gym.bounds.numbers import records
from fsc_gym.chains.markov import MarkovChain
from fsc_gym.chains.probability import LN2, entropy, normalised
from fsc_gym.clock import check_time

_LLOYD_ROUNDS, _LEAP = 3, 8
_MOST_ENTRIES = 20_000_000  # of the posteriors of all edges, which are held as one array
_UNVISITED = 1e-5  # a state with this share of the mean mass is dropped
_LEAST_MASS = 1e-30  # a state that is never visited keeps its belief
# An automaton that starts with a wrong belief must not keep it for ever. So each belief is smoothed
# by a share of the loss, and some runs start wrong: if they stay wrong, the loss shows it.
_SMOOTHING, _LEAST_SMOOTHING, _WRONG_STARTS = 0.02, 1e-13, 0.2


@dataclass(frozen=True, eq=False)
class Automaton:
    """G states. Each is a belief about the channel's state, and moves to `next[g, x, y]`."""

    channel: Model
    distortion: Distortion
    supports: Supports
    support: Array
    """The number of the set that surely holds the state, `(G,)`."""
    beliefs: Array
    """P(s|g), shape `(G, S)`."""
    next: Array
    usage: Array
    """How often each state and input occurs, `(G, X)`."""

    @classmethod
    def start(cls, channel: Model) -> "Automaton":
        """The least automaton that obeys the input constraints; g = s for a unifilar channel."""
        supports, distortion = Supports.of(channel), Distortion(channel)
        count, beliefs = len(supports.sets), normalised(supports.sets.astype(float))
        usage = explorer(None, supports.safe) / count
        first = cls(channel, distortion, supports, np.arange(count), beliefs, supports.next, usage)
        return first if channel.unifilar else first._centred(_LEAST_SMOOTHING, np.inf)

    @property
    def size(self) -> int:
        return len(self.beliefs)

    @property
    def most_states(self) -> int:
        """As far as memory goes."""
        return max(_MOST_ENTRIES // math.prod(self.channel.sizes), self.size)

    @property
    def allowed(self) -> Array:
        return self.supports.safe[self.support]

    @cached_property
    def predictor(self) -> Array:
        """T'(y|g,x), shape `(G, X, Y)`; zero for an input that is not safe."""
        return np.tensordot(self.beliefs, self.channel.law, 1) * self.allowed[:, :, None]

    @cached_property
    def model(self) -> Model:
        """The unifilar channel that the automaton pretends to be."""
        taken = self.predictor > 0
        moves, costs = (*np.nonzero(taken), self.next[taken]), self.beliefs @ self.channel.costs
        return Model.from_moves(
            moves, self.predictor[taken], taken.shape[2], self.allowed, costs * self.allowed
        )

    @cached_property
    def loss(self) -> float:
        """About how many bits per use an exact belief would gain."""
        if self.channel.modes is None or self.channel.unifilar:
            return self._rounding
        # Rounding a slow belief loses little in each use, but may keep it wrong for good. An exact
        # one has an excess of at most H(S'|S,X,Y).
        channel, usage = self.channel, self.beliefs.T @ self.usage
        joint = usage[channel.moves[:2]] @ entr(channel.kernel.data) / LN2
        return max(self._rounding, self.excess - joint + np.vdot(usage, entropy(channel.law)))

    @property
    def excess(self) -> float:
        """The bits per use by which the predictor is worse than one that sees the state."""
        known = self.beliefs @ entropy(self.channel.law)
        return float(np.vdot(self.usage, entropy(self.predictor) - known))

    def record(self, predictor: Array | None = None) -> list[dict[str, Any]]:
        """The automaton as a certificate stores it, with its own predictor or a refitted one."""
        return automaton_record(self.next, self.predictor if predictor is None else predictor)

    def grown(
        self, count: int, usage: Array | None = None, deadline: float = np.inf
    ) -> "Automaton":
        """Grow to about `count` states, where the belief goes under `usage[g, x]`.

        The usage is by default that of uniform inputs. Growth stops if there is nothing to gain.
        """
        if self.channel.unifilar:
            return self
        count = min(count, self.most_states)
        mass = (self.usage if usage is None else usage).sum(1, keepdims=True)
        driven = replace(self, usage=(mass + _LEAST_MASS) * explorer(usage, self.allowed))
        automaton = driven._settled(self.smoothing, deadline)
        for _ in range(MAX_STEPS):
            wanted = min(count - automaton.size, automaton.size // 2 + 1)
            worst = worst_cells(automaton.next.ravel(), automaton._losses, wanted)
            if not len(worst):
                break
            last = automaton.size + len(worst) == count
            automaton = automaton._extended(worst)._settled(automaton.smoothing, deadline)
            if last:
                break
        if self.channel.modes is None:
            return automaton
        tests = driven._sequential(count, deadline)
        best = tests if tests is not None and tests.excess < automaton.excess else automaton
        # A few more states may all stand still, where many more would move.
        stuck = best.size <= self.size < count < min(_LEAP * self.size, self.most_states)
        return self.grown(2 * count, usage, deadline) if stuck else best

    def with_moves(self, following: Array, beliefs: Array, usage: Array) -> "Automaton | None":
        """A stored automaton for the same channel. None if it tracks other sets of states."""
        matches = ((beliefs > 0)[:, None] == self.supports.sets).all(-1)
        support = matches.argmax(1)
        moves = (support[following] == self.supports.next[support]).all()
        if not (moves and matches.any(0).all() and matches.any(1).all()):
            return None
        usage = usage + _LEAST_MASS * self.supports.safe[support]
        stored = replace(self, support=support, beliefs=beliefs, next=following, usage=usage)
        return stored._centred(stored.smoothing, np.inf)

    def nearest(self, beliefs: Array, support: Array) -> Array:
        """The best state for each belief `(N, S)`, among those with its `support (N,)`."""
        found = np.empty_like(support)
        for number in np.unique(support):
            states, asking = np.flatnonzero(self.support == number), support == number
            found[asking] = states[self.distortion.nearest(self.beliefs[states], beliefs[asking])]
        return found

    @cached_property
    def _rounding(self) -> float:
        return 0.0 if self.channel.unifilar else float(self._losses.sum())

    @property
    def smoothing(self) -> float:
        return max(_SMOOTHING * self._rounding, _LEAST_SMOOTHING)

    @cached_property
    def _edges(self) -> tuple[Array, Array]:
        """The mass `(G·X·Y,)` and the posterior `(G·X·Y, S)` of each edge."""
        flows = self.channel.posteriors(self.beliefs)
        mass = self.usage[:, :, None] * flows.sum(-1)
        return mass.ravel(), normalised(flows).reshape(mass.size, -1)

    @cached_property
    def _losses(self) -> Array:
        mass, posteriors = self._edges
        planes = self.distortion.planes(self.beliefs)[self.next.ravel()]
        return mass * (self.distortion.potential(posteriors) - (posteriors * planes).sum(1)).clip(0)

    def _sequential(self, count: int, deadline: float) -> "Automaton | None":
        inputs = explorer(self.beliefs.T @ self.usage, self.channel.allowed)
        if (found := sequential_tests(self.channel, self.supports, inputs, count)) is None:
            return None
        support, beliefs, following = found
        usage = explorer(beliefs @ inputs, self.supports.safe[support]) / len(support)
        tests = replace(self, support=support, beliefs=beliefs, next=following, usage=usage)
        return tests._centred(_LEAST_SMOOTHING, deadline)

    def _settled(self, smoothing: float, deadline: float) -> "Automaton":
        """Lloyd's algorithm, while it helps: a slow belief can be rounded into standing still."""
        best = self._centred(smoothing, deadline)
        for _ in range(_LLOYD_ROUNDS):
            check_time(deadline)
            moved = best._reassigned()._centred(smoothing, deadline)
            if moved._rounding >= best._rounding:
                break
            best = moved
        return best

    def _centred(self, smoothing: float, deadline: float) -> "Automaton":
        """Give each state the belief that is really true there."""
        inputs, (state, symbol, output, following) = normalised(self.usage), self.channel.moves
        first = self.beliefs.shape[1] * np.arange(self.size)
        places = first[:, None] + state, first[self.next[:, symbol, output]] + following
        chances = inputs[:, symbol] * self.channel.kernel.data
        chain = sparse.csr_array(
            (chances.ravel(), tuple(place.ravel() for place in places)), (self.beliefs.size,) * 2
        )
        anywhere = normalised(self.supports.sets[self.support].astype(float))
        guess = self.usage.sum(1, keepdims=True) * (self.beliefs + _WRONG_STARTS * anywhere)
        tol = min(max(smoothing, 1e-10), 1e-5)
        modes = self.channel.modes_of(np.indices(guess.shape)[1].ravel())
        solver = MarkovChain(chain, deadline, modes, factorised=None if modes is None else 10**4)
        occupancy = solver.stationary(guess.ravel(), tol).reshape(guess.shape)
        mass = occupancy.sum(1, keepdims=True) + _LEAST_MASS
        beliefs = (occupancy + _LEAST_MASS * self.beliefs) / mass + smoothing * anywhere
        return replace(self, beliefs=normalised(beliefs), usage=mass * inputs)

    def _reassigned(self) -> "Automaton":
        """Drop the states that are hardly visited, and send each edge to its best state."""
        mass = self.usage.sum(1)
        kept, order = mass > _UNVISITED / self.size, np.argsort(-mass, kind="stable")
        kept[order[np.unique(self.support[order], return_index=True)[1]]] = True
        support, beliefs = self.support[kept], self.beliefs[kept]
        smaller = replace(self, support=support, beliefs=beliefs, usage=self.usage[kept])
        following = self.supports.next[support]
        targets = smaller.nearest(smaller._edges[1], following.ravel())
        return replace(smaller, next=targets.reshape(following.shape))

    def _extended(self, edges: Array) -> "Automaton":
        """Give these edges copies of their targets, so that nothing is forgotten that was not."""
        (mass, posteriors), targets = self._edges, self.next.ravel().copy()
        parents = targets[edges]
        # Any edge into a parent that is nearer to the copy goes there too.
        copy_of = np.arange(self.size)
        copy_of[parents] = self.size + np.arange(len(edges))
        beliefs = np.concatenate([self.beliefs, posteriors[edges]])
        planes = self.distortion.planes(beliefs)
        nearer = (posteriors * (planes[copy_of[targets]] - planes[targets])).sum(1) > 0
        targets[nearer] = copy_of[targets[nearer]]
        sources = np.concatenate([np.arange(self.size), parents])
        arriving = np.bincount(targets, mass, len(sources))[:, None] + _LEAST_MASS
        return replace(
            self,
            support=self.support[sources],
            beliefs=beliefs,
            next=targets.reshape(self.next.shape)[sources],
            usage=arriving * normalised(self.usage[sources]),
        )


def automaton_record(following: Array, predictor: Array) -> list[dict[str, Any]]:
    # An input that is never sent still needs some law.
    weights = np.where(predictor.any(-1, keepdims=True), predictor, 1.0)
    return records(next=following, predictor=weights)
