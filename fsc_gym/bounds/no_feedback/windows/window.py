"""The decision process of the upper bound: a position, the inputs sent since, and the next input.

A history is a position with its inputs, and an entry is a history with the next input. Strings are
numbered in dictionary order. Of the histories that the group maps to each other, the first stands
for all, and has their total mass.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from fsc_gym.aliases import Array
from fsc_gym.bounds.no_feedback.summaries.steps import unsigned
from fsc_gym.bounds.no_feedback.symmetry import orbits
from fsc_gym.bounds.no_feedback.windows.controlled import ControlledChain
from fsc_gym.chains.subsets import ranges


class Window:
    def __init__(self, chain: ControlledChain, depth: int, dtype: type = np.float64) -> None:
        self.chain, self.depth, shift, group = chain, depth, chain.shift, chain.group
        self.dtype = dtype
        self.n_positions, self.n_inputs = len(chain.positions[0]), chain.model.sizes[1]
        firsts = group.states if len(group) > 1 else np.arange(self.n_positions)[None]
        self.histories, self.orbit = orbits(firsts, group.inputs, depth - 1)
        """The number of each history that is kept, and the place among those of every history."""
        self.shape = len(self.histories), self.n_inputs
        self.size, strings = self.shape[0] * self.n_inputs, self.n_inputs ** (depth - 1)
        self.merges = chain.merges and (depth > 1 or self.n_inputs == 1)
        """Whether its test law has layers that merge nodes."""
        first, rest = np.divmod(self.entries, strings)
        self.first = first.astype(np.int32).reshape(self.shape)
        """Of each entry: its position·|X| + its oldest input."""
        entry, move = ranges(shift.indptr, first)
        following = self.orbit[shift.indices[move].astype(int) * strings + rest[entry]]
        starts = np.append(0, np.cumsum(np.diff(shift.indptr)[first]))
        self.moves = unsigned(starts), unsigned(following), shift.data.astype(dtype)[move]
        """P(next history | entry), as the arrays of a sparse matrix."""
        self.legal = self.viable = np.ones(self.shape, bool)
        """Entries that meet no forbidden input; and those of them that can go on for ever."""
        if not chain.model.allowed.all():
            self._constrain()

    def __reduce__(self) -> tuple[object, ...]:
        """Building it again is quicker than sending it to another process."""
        return Window, (self.chain, self.depth, self.dtype)

    @property
    def entries(self) -> Array:
        return (self.histories[:, None] * self.n_inputs + np.arange(self.n_inputs)).ravel()

    @cached_property
    def loops(self) -> Array:
        """The viable entries that surely lead back to their own history."""
        starts, following, _ = self.moves
        single = np.flatnonzero((np.diff(starts) == 1) & self.viable.ravel())
        return single[following[starts[single]] == single // self.n_inputs]

    def after(self, values: Array) -> Array:
        """For each entry, the mean of the histories' values at the next use."""
        starts, following, chances = self.moves
        arrays = chances, following.view(np.int32), starts.view(np.int32)
        return (sparse.csr_array(arrays, (self.size, self.shape[0])) @ values).reshape(
            *self.shape, *values.shape[1:]
        )

    def of_first(self, table: Array) -> Array:
        """`table[state, oldest input]` for each entry."""
        return table[self.chain.positions[0]].astype(self.dtype).ravel()[self.first]

    def _constrain(self) -> None:
        forbidden = ~self.chain.model.allowed[self.chain.positions[0]].reshape(-1, 1)
        illegal: Array = np.zeros((self.n_positions, 1))
        for _ in range(self.depth):
            illegal = ((self.chain.shift @ illegal > 0) | forbidden).reshape(self.n_positions, -1)
        self.legal = ~illegal.ravel()[self.entries].reshape(self.shape)
        # This is `safe_inputs`, for a process with too many moves to list.
        self.viable = self.legal.copy()
        while (doomed := self.viable & (self.after(np.array(~self.viable.any(1))) > 0)).any():
            self.viable &= ~doomed
