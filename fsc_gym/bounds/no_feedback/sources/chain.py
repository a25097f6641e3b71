"""The Markov chain of a source's state and a channel's."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from fsc_gym.aliases import Array
from fsc_gym.bounds.model import Model
from fsc_gym.bounds.no_feedback.sources.sender import Sender, places_of
from fsc_gym.bounds.no_feedback.summaries.steps import Steps
from fsc_gym.chains.markov import MarkovChain
from fsc_gym.chains.subsets import ranges

_UNVISITED = 1e-30  # the mass of a state that is never visited, by which a slope is divided


@dataclass(frozen=True, eq=False)
class Chain:
    """The P pairs of states that a run can reach. The first `n_starts` are where it may start.

    A choice is a move of the source at a pair, and a step is a choice with its outcome.
    """

    source_state: Array
    state: Array
    n_starts: int
    n_outputs: int
    pair: Array
    """Of each choice, as are `move` and `input`."""
    move: Array
    input: Array
    choice: Array
    """Of each step, as are `output`, `target` and the channel's probability `weight`."""
    output: Array
    target: Array
    weight: Array
    modes: Array | None = None
    """The slow modes of the channel's state, at each pair."""

    @classmethod
    def of(cls, sender: Sender, model: Model) -> "Chain":
        n_states, n_inputs, n_outputs = model.sizes

        def steps(keys: Array) -> tuple[Array, ...]:
            pair, move = sender.leaving(keys // n_states)
            rows = keys[pair] % n_states * n_inputs + sender.input[move]
            choice, entry = ranges(model.kernel.indptr, rows)
            output, state = np.divmod(model.kernel.indices[entry], n_states)
            return pair, move, choice, entry, output, sender.after[move[choice]] * n_states + state

        # Of all pairs there may be too many to list, so the moves are found as they are reached.
        levels = [np.unique(sender.mirrored_starts @ [n_states, 1])]
        seen = set(levels[0].tolist())
        while fresh := set(np.unique(steps(levels[-1])[-1]).tolist()) - seen:
            seen |= fresh
            levels.append(np.array(sorted(fresh)))
        keys = np.concatenate(levels)
        pair, move, choice, entry, output, following = steps(keys)
        target = places_of(following, keys)
        choices = pair, move, sender.input[move]
        outcomes = choice, output.astype(np.int64), target, model.kernel.data[entry]
        chain = cls(*np.divmod(keys, n_states), len(levels[0]), n_outputs, *choices, *outcomes)
        return replace(chain, modes=model.modes_of(chain.state))

    @property
    def size(self) -> int:
        return len(self.state)

    @property
    def origin(self) -> Array:
        return self.pair[self.choice]

    def images(self, sender: Sender) -> Array:
        """Of each pair under each element of the sender's group."""
        if sender.mirrors is None:
            return np.arange(self.size)[None]
        group, states = sender.mirrors
        keys = states[:, self.source_state] * group.states.shape[1] + group.states[:, self.state]
        return places_of(keys, keys[0])

    def chances(self, sender: Sender) -> Array:
        """Of each step."""
        return sender.chance[self.move[self.choice]] * self.weight

    def mean(self, sender: Sender, table: Array) -> Array:
        """The mean at each pair of `table[state, input]`."""
        return np.bincount(self.pair, sender.chance[self.move] * self.of_choices(table), self.size)

    def of_choices(self, table: Array) -> Array:
        return table[self.state[self.pair], self.input]

    def usage(self, sender: Sender, mass: Array, shape: tuple[int, ...]) -> Array:
        """How often each of the channel's states and inputs occurs, if the pairs have `mass`."""
        flows = mass[self.pair] * sender.chance[self.move]
        places = self.state[self.pair] * shape[1] + self.input
        return np.bincount(places, flows, shape[0] * shape[1]).reshape(shape)


class Run(MarkovChain):
    """The long run of a chain with the chances of a sender."""

    def __init__(
        self, chain: Chain, sender: Sender, deadline: float, factorised: int | None = None
    ) -> None:
        places, shape = (chain.origin, chain.target), (chain.size, chain.size)
        matrix = sparse.csr_array((chain.chances(sender), places), shape=shape)
        super().__init__(matrix, deadline, chain.modes, factorised)
        self.chain, self.sender = chain, sender
        self.mass = self.stationary(np.arange(chain.size) < chain.n_starts)

    def slope(
        self, of_choices: Array | float, values: Array, of_steps: Array | float = 0.0
    ) -> Array:
        """The derivative of a mean reward by the chance of each move.

        `of_steps` is the reward's own derivative by the chance of each step.
        """
        chain = self.chain
        steps = chain.weight * (of_steps + self.mass[chain.origin] * values[chain.target])
        choices = np.bincount(chain.choice, steps) + self.mass[chain.pair] * of_choices
        return np.bincount(chain.move, choices, len(self.sender.chance))

    @property
    def source_mass(self) -> Array:
        return np.bincount(self.chain.source_state, self.mass, self.sender.size) + _UNVISITED

    def centred(self, slope: Array) -> Array:
        """A slope, less its mean at each state of the source."""
        sender = self.sender
        return slope - np.bincount(sender.state, slope * sender.chance)[sender.state]

    def steps(self) -> Steps:
        """Backward in time, from the pair that is reached to the pair that is left."""
        chain = self.chain
        moves = chain.target, chain.output, chain.origin
        return Steps.of(moves, chain.chances(self.sender), chain.size, chain.n_outputs, chain.size)
