"""The best test law for one window: the output law of the sender that it serves worst.

That sender maximises a concave function. Its logits follow the advantages with Nesterov's momentum,
and its stationary law and values follow by a few sweeps. Everything here is in nats.
"""

from typing import Any, NamedTuple

import numpy as np

from fsc_gym.aliases import Array
from fsc_gym.bounds.no_feedback.windows.layers import Layers, Size
from fsc_gym.bounds.no_feedback.windows.sweeps import (
    ascend,
    backed_up,
    best_worth,
    dot,
    flows_of,
    spread,
    weighed,
    worth_of,
)
from fsc_gym.bounds.no_feedback.windows.tree import Tree
from fsc_gym.bounds.no_feedback.windows.window import Window
from fsc_gym.chains.iteration import DAMPING, extreme_gain, value_iteration
from fsc_gym.chains.markov import MarkovChain
from fsc_gym.chains.probability import LN2, normalised
from fsc_gym.clock import check_time

_STEP, _MOMENTUM = 0.7, 0.97  # the first step size, and the most momentum
_STABLE = 0.8  # the most that the step times the curvature along it may be
_SWEEPS, _MOST_SWEEPS, _TEST_SWEEPS = 4, 60, 600
_NUDGE, _FARTHEST = 0.02, 10  # of a loop's flow, to see how the law responds; and the most nudges
_LEAST_MASS: dict[type, float] = {np.float64: 1e-40, np.float32: 1e-20}
"""So that every context that can occur has a test law."""
_SINGLE_ERROR = 5e-7  # about the most that the checker adds to a bound in single precision
_DEAD_END = 1e3  # how far below all others the value of a history with no legal input lies
_MEMORY = 0.65  # of the earlier senders, in the design of new layers; without them designs cycle
_SETBACK = 300  # barriers: a fall of the rate that restarts the momentum
_FADING = 0.1  # of the mean of the recent test laws, which a burst of a rare string spoils less


class Tested(NamedTuple):
    """A bound in bits, and the whole numbers that prove it."""

    bound: float
    weights: Array
    values: Array
    places: int


class Ascent:
    def __init__(
        self, window: Window, size: Size, earlier: "Ascent | None", deadline: float
    ) -> None:
        """Start from `earlier`, which has the same chain and the same depth or one less."""
        self.window, (count, n_inputs), chain = window, window.shape, window.chain
        self._alive: Array = np.array(window.viable.any(1))
        self._usable, self._rows = (
            window.viable | ~self._alive[:, None],
            window.moves[0][::n_inputs].copy(),
        )
        self.policy: Array = np.ones(window.shape)
        self.mass: Array = np.ones(count)
        self.values: Array = np.zeros(count)
        self._aim: Array | None = None
        """The mean of the senders' flows for which layers have been designed."""
        self.step_size, self.sweeps, self._fewest = _STEP, _MOST_SWEEPS, _SWEEPS
        if earlier is not None:
            self._inherit(earlier)
        elif n_inputs == 1:  # There will be no steps, in which the masses could settle.
            self.mass = MarkovChain(chain.shift, deadline).stationary(self.mass)
        self.policy = normalised((self.policy + 1e-12) * self._usable).astype(window.dtype)
        self._least: Array = (_LEAST_MASS[window.dtype] * self._alive).astype(window.dtype)
        self.mass = (self.mass * self._alive).astype(window.dtype)
        self.values = self.values.astype(window.dtype)
        self.velocity, self._boost = np.zeros_like(self.policy), np.ones_like(self.policy)
        self.steps, self._best, self.rate = 0, -np.inf, -np.inf
        """The sender's objective in bits: about the least bound that this window can give."""
        self._last: tuple[float, Array, Array] | None = None
        self._settle(self.sweeps, deadline)
        self.graph = Tree(window) if chain.dense else self._layers(size, deadline)
        self.work = 30 * window.size + self.graph.design_work
        free = (self.graph.work + 1e5) / 2 / len(window.moves[1])  # beside a pass through the graph
        self._fewest = int(np.clip(free, _SWEEPS, _MOST_SWEEPS))
        self._law = self.graph.test_law(self.flows, deadline)

    def _inherit(self, earlier: "Ascent") -> None:
        window, old = self.window, earlier.window
        self.policy, self.mass, self.values = earlier.policy, earlier.mass, earlier.values
        self.step_size, self.sweeps = max(_STEP, earlier.step_size), earlier.sweeps
        self._aim = earlier._aim
        if old.depth < window.depth:  # Each history was an entry.
            head, symbol = np.divmod(window.histories, window.n_inputs)
            was = old.orbit[head], symbol
            self.policy, self.values = window.after(self.policy[was]), old.after(self.values)[was]
            self.mass = np.bincount(window.orbit[old.entries], earlier.flows.ravel(), len(head))
            if self._aim is not None:
                self._aim = self._aim.reshape(-1, 1) * window.after(normalised(self._aim)[was])

    def _layers(self, size: Size, deadline: float) -> Layers:
        window, flows = self.window, self.flows
        if self._aim is not None and not window.chain.few:
            flows += _MEMORY * (self._aim - flows)
        self._aim = flows
        return Layers(window, self._aim, size if window.merges else None, deadline)

    @property
    def flows(self) -> Array:
        return flows_of(self.mass, self.policy)

    def step(self, charges: Array, barrier: float, deadline: float) -> None:
        """`charges` is taken from each entry's reward. The barrier keeps every input in play.

        Without it, inputs that have died out come back in bursts, which spoil the bound.
        """
        moves, flows = self._settle(self.sweeps, deadline), self.flows
        law = self.graph.test_law(flows, deadline)
        rewards = self._rewards(law, charges, deadline)
        self._law += max(_FADING, 4 / (self.steps + 4)) * (law - self._law)
        means = (rewards * self.policy) @ np.ones(self.window.n_inputs, rewards.dtype)
        check_time(deadline)
        values = backed_up(*moves, means, self.values, self.sweeps)
        self.values = (values - dot(values, self.mass)) * self._alive
        worth = worth_of(*self.window.moves, rewards, self.values)
        # The values have mean 0, and make up for masses that lag.
        self.rate = dot(flows, worth) / LN2
        self._adapt(flows, rewards)
        if self.rate < self._best - _SETBACK * barrier:  # It has overshot.
            self.velocity[:], self._boost[:], self._best = 0, 1, self.rate
            self.step_size *= 0.7
        self._best = max(self._best, self.rate)
        self.steps += 1
        momentum = min(_MOMENTUM, self.steps / (self.steps + 3))
        settings = barrier * LN2, self.step_size, momentum
        length = ascend(
            worth, self._usable, self.mass, *settings, self.policy, self.velocity, self._boost
        )
        self._last = length, flows, rewards
        self.work += 2 * self.graph.work + 20 * self.window.size + 1e5
        self.work += 2 * self.sweeps * len(moves[1])

    def tested(self, charges: Array, places: int, tol: float, deadline: float) -> Tested:
        """Of the recent test laws."""
        window, unit = self.window, 2.0**-places
        weights = np.ceil(self._guarded(charges, deadline) / unit)
        rewards = self._rewards(self.graph.normalised(weights), charges, deadline)
        if not self.steps:
            self.rate = dot(self.flows, rewards) / LN2
        self._last = None  # It is not worth sending to another process.
        rewards, held = np.where(window.legal, rewards, -np.inf), window.legal.any(1)
        dead_ends = not np.array_equal(window.legal, window.viable)
        self.work += self.graph.work + 15 * window.size

        def filled(values: Array) -> Array:
            """With the values of histories with no legal input, which only dead ends feel."""
            if not dead_ends:
                return values
            return np.where(held, values, values.max(where=held, initial=-np.inf) - _DEAD_END)

        def backup(values: Array) -> Array:
            self.work += 2 * len(window.moves[1]) + 3 * len(values) + 2e4
            return best_worth(*window.moves, rewards, filled(values))

        mask = bool(held.all()) or np.array(held)
        values, _ = value_iteration(backup, self.values, tol, _TEST_SWEEPS, deadline, held=mask)
        values = filled(np.where(held, values, values.min()))
        units = np.rint((values - values.min()) / LN2 / unit)
        bound = extreme_gain(backup, units * LN2 * unit, held=mask) / LN2
        bound += _SINGLE_ERROR * (window.dtype is np.float32)
        return Tested(bound, _whole(weights), _whole(units), places)

    def _guarded(self, charges: Array, deadline: float) -> Array:
        """The recent test law, moved so that sending one input for ever earns only the rate.

        A longer cycle averages the law's errors out. This one does not, and often set the bound.
        """
        loops = self.window.loops
        if not self.steps or not len(loops):
            return self._law
        rewards = self._rewards(self._law, charges, deadline).ravel()
        worst = loops[rewards[loops].argmax()]
        if (excess := rewards[worst] - self.rate * LN2) <= 0:
            return self._law
        flows = self.flows
        before = self.graph.test_law(flows, deadline)
        flows.ravel()[worst] *= 1 + _NUDGE
        change = np.log(self.graph.test_law(flows, deadline) / before)
        fall = self.graph.means(change, deadline).ravel()[worst]
        self.work += 4 * self.graph.work
        if fall <= excess / _FARTHEST:
            return self._law
        return self.graph.normalised(self._law * np.exp(change * (excess / fall)))

    def stored(self, tested: Tested) -> dict[str, Any]:
        window = self.window
        values = tested.values[window.orbit].reshape(window.n_positions, -1)
        return self.graph.stored(tested.weights) | {"places": tested.places, "values": values}

    def _rewards(self, test_law: Array, charges: Array, deadline: float) -> Array:
        surprise = self.graph.means(np.log(test_law), deadline)
        surprise += charges
        return np.negative(surprise, out=surprise)

    def _settle(self, sweeps: int, deadline: float) -> tuple[Array, Array, Array]:
        """Bring the masses up to date. Returns the moves between histories under the policy."""
        starts, following, chances = self.window.moves
        moves = self._rows, following, weighed(starts, chances, self.policy)
        check_time(deadline)
        before = spread(*moves, self.mass, sweeps)
        mass = spread(*moves, before, 1)
        # A slow chain gets more sweeps. With a fixed few, its lagging masses left 10x the gap.
        left, moved = np.abs(mass - before).sum() / DAMPING, np.abs(before - self.mass).sum()
        slow = sweeps * left > moved + 1e-12
        self.sweeps = max(min(self.sweeps + (2 if slow else -1), _MOST_SWEEPS), self._fewest)
        self.mass = mass / mass.sum() + self._least
        return moves

    def _adapt(self, flows: Array, rewards: Array) -> None:
        """Fit the step to the curvature that the last one met. A fixed one left 3-5x the gap."""
        if self._last is None:
            return
        length, earlier_flows, earlier_rewards = self._last
        earlier_flows -= flows
        earlier_rewards -= rewards
        bend = -self.step_size * dot(earlier_flows, earlier_rewards)
        if bend > (stable := 2 * _STABLE * length) > 1e-24:
            self.step_size *= max(0.5, 0.8 * stable / bend)
        else:
            # The noisier the channel, the less its output law bends, and the longer the step.
            noisiness = np.log2(self.window.n_inputs) / 2 / max(self.rate, 1e-2)
            growth = 1.1 if 8 * bend < stable else 1.005
            self.step_size = min(_STEP * max(1, noisiness) ** 1.5, self.step_size * growth)


def _whole(numbers: Array) -> Array:
    return numbers.astype(np.uint32 if numbers.max() < 2**32 else np.int64)
