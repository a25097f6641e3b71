"""One use of a channel, as a map on the joint laws of a row, a batch and a node.

Below, a row is a pair of states, and time runs backward. Above, the rows that go in are (state,
input), those that come out are states, and the batch is the string of later inputs.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fsc_gym.aliases import Array
from fsc_gym.compiling import vectorised

_CHUNK, _FEWEST = 1 << 17, 64  # entries that stay in the cache; nodes that fill a loop


@dataclass(frozen=True, eq=False)
class Steps:
    """Branches from a row in `origin` to one in `target`, sorted by that."""

    origin: Array
    target: Array
    chances: sparse.csr_array
    """Of each branch and output."""
    n_in: int
    n_out: int
    entry: Array
    """The place in `chances.data` of each step that it was made from."""
    _binned: dict[bytes, "Binned"] = field(default_factory=dict)

    @classmethod
    def of(cls, moves: tuple[Array, Array, Array], chances: Array, *sizes: int) -> "Steps":
        """`moves` has the origin, output and target of each step, and `sizes` their counts."""
        (origin, output, target), (n_in, n_outputs, n_out) = moves, sizes
        keys, entry = np.unique((target * n_in + origin) * n_outputs + output, return_inverse=True)
        ends, starts = np.unique(keys // n_outputs, return_index=True)
        arrays = np.bincount(entry, chances), keys % n_outputs, np.r_[starts, len(keys)]
        table = sparse.csr_array(arrays, (len(ends), n_outputs))
        return cls(ends % n_in, ends // n_in, table, n_in, n_out, entry)

    @property
    def n_outputs(self) -> int:
        return int(self.chances.shape[1])

    @cached_property
    def _by_output(self) -> sparse.csc_array:
        return self.chances.tocsc()

    @cached_property
    def blind(self) -> sparse.csr_array:
        """The map `(n_out, n_in)` that ignores the output."""
        places = self.target, self.origin
        return sparse.csr_array((self.chances.sum(1), places), (self.n_out, self.n_in))

    def binned(self, bins: Array) -> "Binned":
        if bins.tobytes() not in self._binned:
            self._binned[bins.tobytes()] = Binned(self, bins)
        return self._binned[bins.tobytes()]

    def pulled(self, vectors: Array, parents: Array, outputs: Array, push: bool = False) -> Array:
        """For each parent and output, its vector on the other side of a use."""
        table, ends = self._by_output, (self.origin, self.target)
        near, far = (unsigned(rows[table.indices]) for rows in (ends if push else ends[::-1]))
        moved = np.zeros((len(parents), self.n_out if push else self.n_in))
        vectors, starts = np.ascontiguousarray(vectors), unsigned(table.indptr)
        _pull(vectors, unsigned(parents), unsigned(outputs), starts, near, far, table.data, moved)
        return moved

    def by_output(self, left: Array, right: Array) -> Array:
        """left[k]·E_y·right[k], shape `(K, Y)`, where E_y is the map of output y."""
        return (self._by_output.T @ (left.T[self.target] * right.T[self.origin])).T


class Binned:
    """The steps with their outputs in bins: a matrix with a row for each (bin, target)."""

    def __init__(self, steps: Steps, bins: Array) -> None:
        self.bins, self.count, self.n_out = bins, int(bins.max()) + 1, steps.n_out
        table = steps.chances
        branch = np.repeat(np.arange(table.shape[0]), np.diff(table.indptr))
        rows = bins[table.indices] * steps.n_out + steps.target[branch]
        keys, entry = np.unique(rows * steps.n_in + steps.origin[branch], return_inverse=True)
        self.entry = entry.astype(np.int32)
        """The entry of the matrix to which each of the steps' chances adds."""
        self._origin, self.n_in = unsigned(keys % steps.n_in), steps.n_in
        self._starts = np.searchsorted(keys // steps.n_in, np.arange(steps.n_out * self.count + 1))
        self.weigh(table.data)

    def weigh(self, chances: Array) -> None:
        self.chances = np.bincount(self.entry, chances)

    def arrays(self, like: Array) -> tuple[Array, Array, Array]:
        return self._starts, self._origin, self.chances.astype(like.dtype, copy=False)

    def apart(self, law: Array) -> Iterator[tuple[slice, Array, "Layer"]]:
        """A few of the nodes at a time, their law, and a layer that merges none of them."""
        chunk = max(_FEWEST, _CHUNK // (self.n_out * self.count))
        for first in range(0, law.shape[1], chunk):
            part = np.ascontiguousarray(law[:, first : first + chunk])
            table = np.arange(self.count * part.shape[1], dtype=np.uint32).reshape(self.count, -1)
            layer = Layer(self, table, table.size, np.arange(self.n_out)[None])
            yield slice(first, first + chunk), part, layer


class Table(NamedTuple):
    """What a `Layer` keeps when the chances change."""

    bins: Array
    table: Array
    width: int


@dataclass(frozen=True, eq=False)
class Layer:
    binned: Binned
    table: Array
    """For each (bin, node): frame·width + next node. A frame is a relabelling of the rows."""
    width: int
    images: Array
    """Of each row that comes out, in each frame."""

    @classmethod
    def of(cls, steps: Steps, table: Table, images: Array) -> "Layer":
        return cls(steps.binned(table.bins), table.table, table.width, images)

    @property
    def products(self) -> int:
        """For each member of the batch."""
        return len(self.binned.chances) * self.table.shape[1]

    def forward(self, law: Array) -> Array:
        """From `(n_in, batch, nodes)`, in any shape of that order, to `(n_out, batch, width)`."""
        law = law.reshape(self.binned.n_in, -1, self.table.shape[1])
        after = np.zeros((self.binned.n_out, law.shape[1], self.width), law.dtype)
        _forward(*self.binned.arrays(law), self.table, self.images, law, after)
        return after

    def backward(self, worth: Array, law: Array | None = None) -> tuple[Array, Array]:
        """The transpose of `forward`. Given its `law`, also the derivative by each entry."""
        worth = worth.reshape(self.binned.n_out, -1, self.width)
        before = np.zeros((self.binned.n_in, worth.shape[1], self.table.shape[1]), worth.dtype)
        slopes = np.zeros(0 if law is None else len(self.binned.chances))
        law = before if law is None else law.reshape(before.shape)
        _backward(*self.binned.arrays(law), self.table, self.images, worth, law, before, slopes)
        return before, slopes


def unsigned(table: Array) -> Array:
    """A compiled loop need not check such indices for a sign."""
    return np.ascontiguousarray(table, np.uint32)


@vectorised
def _pull(
    vectors: Array,
    parents: Array,
    outputs: Array,
    starts: Array,
    near: Array,
    far: Array,
    chances: Array,
    moved: Array,
) -> None:
    for child in range(len(parents)):
        vector, result = vectors[parents[child]], moved[child]
        for step in range(starts[outputs[child]], starts[outputs[child] + 1]):
            result[far[step]] += chances[step] * vector[near[step]]


@vectorised
def _forward(
    starts: Array,
    origin: Array,
    chances: Array,
    table: Array,
    images: Array,
    law: Array,
    after: Array,
) -> None:
    (bins, nodes), (rows, batch, width) = table.shape, after.shape
    mixed, framed = np.zeros(nodes, law.dtype), np.zeros(len(images) * width, law.dtype)
    for row in range(rows):
        for b in range(batch):
            for y in range(bins):
                first, end = starts[y * rows + row], starts[y * rows + row + 1]
                while end - first > 2:  # Three at a time share the loads and stores of `mixed`.
                    c0, c1, c2 = chances[first], chances[first + 1], chances[first + 2]
                    s0, s1, s2 = origin[first], origin[first + 1], origin[first + 2]
                    for q in range(nodes):
                        mixed[q] += c0 * law[s0, b, q] + c1 * law[s1, b, q] + c2 * law[s2, b, q]
                    first += 3
                if end - first == 2:
                    c0, c1 = chances[first], chances[first + 1]
                    s0, s1 = origin[first], origin[first + 1]
                    for q in range(nodes):
                        mixed[q] += c0 * law[s0, b, q] + c1 * law[s1, b, q]
                elif end > first:
                    c0, s0 = chances[first], origin[first]
                    for q in range(nodes):
                        mixed[q] += c0 * law[s0, b, q]
                if end > starts[y * rows + row]:
                    for q in range(nodes):
                        framed[table[y, q]] += mixed[q]
                    for q in range(nodes):
                        mixed[q] = 0
            for frame in range(len(images)):
                image, part = images[frame, row], np.uint64(frame * width)
                for q in range(np.uint64(width)):
                    after[image, b, q] += framed[part + q]
                    framed[part + q] = 0.0


@vectorised
def _backward(
    starts: Array,
    origin: Array,
    chances: Array,
    table: Array,
    images: Array,
    worth: Array,
    law: Array,
    before: Array,
    slopes: Array,
) -> None:
    (bins, nodes), (rows, batch, width) = table.shape, worth.shape
    taken, framed = np.zeros(nodes, law.dtype), np.zeros(len(images) * width, law.dtype)
    for row in range(rows):
        for b in range(batch):
            for frame in range(len(images)):
                image, part = images[frame, row], np.uint64(frame * width)
                for q in range(np.uint64(width)):
                    framed[part + q] = worth[image, b, q]
            for y in range(bins):
                first, end = starts[y * rows + row], starts[y * rows + row + 1]
                for q in range(nodes if first < end else 0):
                    taken[q] = framed[table[y, q]]
                for entry in range(first, end):
                    chance, source, total = chances[entry], origin[entry], law.dtype.type(0)
                    for q in range(nodes):
                        before[source, b, q] += chance * taken[q]
                    if len(slopes):
                        for q in range(nodes):
                            total += law[source, b, q] * taken[q]
                        slopes[entry] += total
