"""The test law that remembers every output of a window.

Both directions are a few dense products, each for a block of uses. Between them an array is indexed
by the outputs so far, the state, and the inputs still to come. Of the last block's strings of
inputs, one stands for each orbit; and the test law has one number for each orbit of outputs.
"""

import numpy as np

from fsc_gym.aliases import Array
from fsc_gym.bounds.no_feedback.summaries.steps import unsigned
from fsc_gym.bounds.no_feedback.symmetry import orbits, string_images
from fsc_gym.bounds.no_feedback.windows.sweeps import summed, taken
from fsc_gym.bounds.no_feedback.windows.window import Window
from fsc_gym.chains.probability import tiny
from fsc_gym.clock import check_time

_BLOCK, _LAST_BLOCK = 32, 100  # rows of a block's kernel


class Tree:
    def __init__(self, window: Window) -> None:
        chain, depth, group = window.chain, window.depth, window.chain.group
        (n_states, n_inputs, n_outputs), n_roots = chain.model.sizes, len(chain.roots)
        self.widths = [n_roots * n_outputs**layer for layer in range(depth)]
        self.bins, self._window = [n_outputs] * depth, window
        # A block's kernel is indexed by the state, its inputs, its outputs and the next state.
        kernels = [chain.model.kernel.toarray().reshape(n_states, n_inputs, n_outputs, n_states)]
        while len(kernels) < depth and n_states * n_inputs ** (len(kernels) + 1) <= _LAST_BLOCK:
            longer = np.einsum("sayt,txzu->saxyzu", kernels[-1], kernels[0])
            kernels.append(longer.reshape(n_states, n_inputs ** (len(kernels) + 1), -1, n_states))
        last, front = len(kernels), depth - len(kernels)
        step = max(1, sum(n_states * kernel.shape[1] <= _BLOCK for kernel in kernels))
        blocks = [kernels[min(step, left) - 1] for left in range(front, 0, -step)]
        self._blocks = [
            block.reshape(n_states * block.shape[1], -1).astype(window.dtype) for block in blocks
        ]
        tails, tail_orbit = orbits(np.zeros((len(group), 1), int), group.inputs, last)
        self._last = kernels[-1][:, tails].sum(3).reshape(n_states * len(tails), -1)
        self._last = self._last.astype(window.dtype)

        # Each entry is turned by an element that takes its last inputs to the string that is kept.
        turned = [string_images(np.zeros(1, int), inputs, last) for inputs in group.inputs]
        state, root = chain.positions
        heads = [
            string_images(root * n_states + states[state], inputs, front)
            for states, inputs in zip(group.states, group.inputs, strict=True)
        ]
        head, tail = np.divmod(window.entries, n_inputs**last)
        cells = np.array(heads)[np.argmin(turned, 0)[tail], head] * len(tails) + tail_orbit[tail]
        self._cells, self._n_roots, self._n_states = unsigned(cells), n_roots, n_states
        self._size = n_roots * n_states * n_inputs**front * len(tails)

        roots = np.tile(np.arange(n_roots), (len(group), 1))
        leads, self._orbit = orbits(roots, group.outputs, depth)
        nodes = orbits(roots, group.outputs, depth - 1)[1]
        self._node, self._orbit = unsigned(nodes[leads // n_outputs]), unsigned(self._orbit)
        self._members: Array = np.bincount(self._orbit).astype(window.dtype)
        self._nodes = int(nodes.max()) + 1
        self._repeats = self._members / np.bincount(nodes).astype(window.dtype)[self._node]
        """How many outputs of its node each number of the test law stands for."""
        self.loss = self.design_work = 0.0
        self.work = 2.5 * window.size + self._size * (len(blocks) + 2) / 2

    def __reduce__(self) -> tuple[object, ...]:
        return Tree, (self._window,)

    def test_law(self, flows: Array, deadline: float) -> Array:
        """The law of the last output, given the others, under these flows of the entries."""
        law = summed(self._cells, flows.ravel(), self._size)
        law = law.reshape(self._n_roots, -1)
        for block in self._blocks:
            check_time(deadline)
            law = block.T @ law.reshape(len(law), len(block), -1)
            law = law.reshape(-1, law.shape[2] * self._n_states)
        law = law.reshape(-1, len(self._last)) @ self._last
        law = summed(self._orbit, law.ravel(), len(self._members))
        return self.normalised(law / self._members + tiny(law))

    def normalised(self, weights: Array) -> Array:
        return weights / taken(summed(self._node, weights * self._repeats, self._nodes), self._node)

    def means(self, payoff: Array, deadline: float) -> Array:
        """For each entry, the mean of a payoff that is shaped like the test law."""
        means = taken(payoff, self._orbit).reshape(-1, self._last.shape[1]) @ self._last.T
        for block in reversed(self._blocks):
            check_time(deadline)
            means = block @ means.reshape(-1, block.shape[1], means.shape[1] // self._n_states)
            means = means.reshape(len(means), -1)
        return taken(means.ravel(), self._cells).reshape(self._window.shape)

    def stored(self, weights: Array) -> dict[str, object]:
        return {"layers": [None] * (len(self.widths) - 1), "test_laws": weights[self._orbit]}
