"""A source in floating point, and the changes of structure that let it grow."""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fsc_gym.aliases import Array
from fsc_gym.bounds.model import Model
from fsc_gym.bounds.no_feedback.symmetry import Group, Matcher
from fsc_gym.chains.classes import moves_matrix, reachable, renumbered
from fsc_gym.chains.probability import TINY
from fsc_gym.laws.source import Source
from fsc_gym.trellis.graph import Moves

_UNITS = 10**14  # a move that should never be made keeps one of these parts, at almost no loss
_EQUAL_DECIMALS = 9  # rounding to those parts treats mirror images a little differently


class Mirrors(NamedTuple):
    group: Group
    states: Array
    """Each element's image of each state of the source."""


@dataclass(frozen=True, eq=False)
class Sender(Moves):
    mirrors: "Mirrors | None" = None
    """If the source has the channel's symmetry, which every change then keeps."""

    @classmethod
    def of(cls, source: Source, starts: Array) -> "Sender":
        state, symbol, chance, after = map(np.array, zip(*source.moves, strict=True))
        return cls(state, symbol, after, chance.astype(float), starts)

    def mirrored(self, group: Group) -> "Sender":
        """With the group, if it leaves this source unchanged too."""
        n_inputs = group.inputs.shape[1]
        moves, free = (
            (self.state, self.input, 0 * self.input, self.after),
            np.ones((self.size, n_inputs), bool),
        )
        matcher = Matcher(
            Model.from_moves(moves, self.chance, 1, free, 0.0 * free), _EQUAL_DECIMALS
        )
        found = [matcher.matching(inputs.tolist()) for inputs in group.inputs]
        if len(group) == 1 or None in found or len(np.unique(self._keys())) < len(self.state):
            return self
        states = np.array([images[0] for images in found if images])
        if not np.array_equal(states[:, states], states[group.products()]):
            return self
        return replace(self, mirrors=Mirrors(group, states))

    @cached_property
    def images(self) -> Array:
        """Of each move under each element of its group."""
        if self.mirrors is None:
            return np.arange(len(self.state))[None]
        group, states = self.mirrors
        moved = states[:, self.state], group.inputs[:, self.input], states[:, self.after]
        return places_of(self._keys(*moved), self._keys())

    @cached_property
    def branch(self) -> Array:
        """A number for each move, which is the same for those of one state and one input."""
        return np.unique(self.state * (self.input.max() + 1) + self.input, return_inverse=True)[1]

    @property
    def is_mixed(self) -> bool:
        return bool(self.branch.max() + 1 < len(self.branch))

    @cached_property
    def share(self) -> Array:
        """The chance of each move, given its state and its input."""
        return (self.chance + TINY) / np.bincount(self.branch, self.chance + TINY)[self.branch]

    @cached_property
    def main(self) -> Array:
        """The likeliest move of each branch."""
        return _largest_of_each(self.branch, self.chance)

    @property
    def mirrored_starts(self) -> Array:
        if self.mirrors is None:
            return self.starts
        (group, states), (own, other) = self.mirrors, self.starts.T
        return np.column_stack([states[:, own].ravel(), group.states[:, other].ravel()])

    def evened(self, of_moves: Array) -> Array:
        """The mean over each move's images, which is exactly the same for all of them."""
        return of_moves[self.images].mean(0)[self.images.min(0)]

    def with_weights(self, weights: Array) -> "Sender":
        other = replace(self, chance=weights / np.bincount(self.state, weights)[self.state])
        # These do not depend on the chances, and are slow to find.
        vars(other).update(images=self.images, branch=self.branch)
        return other

    def exact(self) -> Source:
        """Rounded to decimals, none of which is zero."""
        units = np.rint(self.chance * _UNITS).clip(1).astype(np.int64)
        largest = _largest_of_each(self.state, units)
        units[largest] += _UNITS - np.bincount(self.state, units).astype(np.int64)
        chances = (Fraction(count, _UNITS) for count in units.tolist())
        columns = self.state.tolist(), self.input.tolist(), chances, self.after.tolist()
        return Source(self.size, tuple(sorted(zip(*columns, strict=True))))

    def unfolded(self, moves: Array) -> "Sender":
        """The same process, in which the branch of each of these moves has a next state of its own.

        The new states come last, in the order of their branches.
        """
        chosen, firsts = np.unique(self.branch[self.images[:, moves]], return_index=True)
        own = np.full(self.branch.max() + 1, -1)
        own[chosen] = self.size + np.arange(len(chosen))
        taken = np.flatnonzero(own[self.branch] >= 0)
        after = np.where(own[self.branch] >= 0, own[self.branch], self.after)
        # A new state is the mixture of those that its branch led to.
        part, copied = self.leaving(np.append(np.arange(self.size), self.after[taken]))
        state = np.append(np.arange(self.size), after[taken])[part]
        chance = np.append(np.ones(self.size), self.share[taken])[part] * self.chance[copied]
        columns, move = _distinct(state, self.input[copied], after[copied])
        # A state that every move has left behind is gone, so a run starts at a copy of it.
        copies, alone = np.arange(self.size), np.bincount(self.branch)[self.branch] == 1
        copies[self.after[alone]] = after[alone]
        starts = np.column_stack([copies[self.starts[:, 0]], self.starts[:, 1]])
        mirrors = self.mirrors
        if mirrors is not None:
            moved = after[self.images[:, self.images[:, moves].ravel()[firsts]]]
            mirrors = mirrors._replace(states=np.hstack([mirrors.states, moved]))
        return Sender(*columns, np.bincount(move, chance), starts, mirrors).pruned()

    def branched(self, moves: Array, afters: Array) -> tuple["Sender", Array, Array]:
        """With copies of these moves that lead to `afters`, and have no chance yet.

        Also returns, for each of its moves, the one that it came from and whether it is new.
        """
        count = len(self.chance)
        states = self.mirrors.states if self.mirrors else np.arange(self.size)[None]
        origin = np.append(np.arange(count), self.images[:, moves])
        after = np.append(self.after, states[:, afters])
        columns, move = _distinct(self.state[origin], self.input[origin], after)
        kept = np.unique(move, return_index=True)[1]
        origin, new = origin[kept], kept >= count
        chance = np.where(new, 0.0, self.chance[origin])
        return Sender(*columns, chance, self.starts, self.mirrors), origin, new

    def pruned(self, least: float = 0.0) -> "Sender":
        """Without the moves of less chance than `least`, and the states that no run reaches."""
        kept = self.evened(self.chance) >= least
        graph = moves_matrix(self.state[kept], self.after[kept], self.size)
        reached = reachable(graph, np.unique(self.mirrored_starts[:, 0]))
        kept &= reached[self.state]
        state, after = renumbered(self.state[kept], reached), renumbered(self.after[kept], reached)
        starts = np.column_stack([renumbered(self.starts[:, 0], reached), self.starts[:, 1]])
        chance, mirrors = self.chance[kept], self.mirrors
        if mirrors is not None:
            mirrors = mirrors._replace(states=renumbered(mirrors.states[:, reached], reached))
        return Sender(state, self.input[kept], after, chance, starts, mirrors).with_weights(chance)

    def _keys(self, *moves: Array) -> Array:
        state, symbol, after = moves or (self.state, self.input, self.after)
        return (symbol * self.size + state) * self.size + after


def places_of(wanted: Array, keys: Array) -> Array:
    """Where each of `wanted` stands among the `keys`, which hold them all."""
    order = np.argsort(keys)
    return order[np.searchsorted(keys[order], wanted)]


def _largest_of_each(groups: Array, sizes: Array) -> Array:
    """The place of each group's largest size, in the order of the groups."""
    order = np.lexsort((-sizes, groups))
    return order[np.unique(groups[order], return_index=True)[1]]


def _distinct(*columns: Array) -> tuple[tuple[Array, Array, Array], Array]:
    """The distinct moves among these, in order; and the place of each of them there."""
    sizes = [int(column.max()) + 1 for column in columns]
    keys, places = np.unique(np.ravel_multi_index(columns, sizes), return_inverse=True)
    state, symbol, after = np.unravel_index(keys, sizes)
    return (state, symbol, after), places
