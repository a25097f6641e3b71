"""The lower bound on the entropy of the outputs: H(Y,Q|σ) − H(Q|σ'), for a summary Q of the future.

Layer k has a node for each summary of k coming outputs. If the source has a symmetry, one node
stands for all its images, and only a sum over the images of σ means anything.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from fsc_gym.aliases import Array
from fsc_gym.bounds.no_feedback.sources.chain import Run
from fsc_gym.bounds.no_feedback.summaries.outlook import FEW_OUTPUTS
from fsc_gym.bounds.no_feedback.summaries.steps import Layer, Steps, Table, unsigned
from fsc_gym.bounds.no_feedback.symmetry import Group
from fsc_gym.chains.probability import LN2, log
from fsc_gym.clock import check_time
from fsc_gym.compiling import vectorised


class Futures:
    def __init__(
        self, steps: Steps, images: Array, tables: Sequence[Table], present: Array | None = None
    ) -> None:
        """For any run on the same chain. `present` puts Y itself in bins, which is no bound."""
        self.steps, self.images, self.tables = steps, images, tables
        self.dtype: type = np.float64
        self.layers = [Layer.of(steps, table, images) for table in tables]
        self.present = steps.binned(np.arange(steps.n_outputs) if present is None else present)

    @classmethod
    def of(cls, run: Run, tables: Sequence[Table], present: Array | None = None) -> "Futures":
        return cls(run.steps(), run.chain.images(run.sender), tables, present)

    @property
    def widths(self) -> list[int]:
        return [1, *(layer.width for layer in self.layers)]

    @property
    def products(self) -> int:
        """Of one pass. A logarithm counts as one more."""
        last = 2 * len(self.present.chances) * self.widths[-1]
        return last + sum(layer.products for layer in self.layers)

    @property
    def work(self) -> float:
        """Of one pass, in about nanoseconds. Most goes to the first product of a row and a bin."""
        parts = [*(layer.binned for layer in self.layers), self.present, self.present]
        sizes = ((len(part.chances), part.count * part.n_out) for part in parts)
        each = [entries / 5 + min(entries, rows) for entries, rows in sizes]
        work = float(np.dot(each, [*self.widths, self.widths[-1]]))
        # With many outputs, logarithms and the changes of bins double the cost.
        work *= 1 + (self.steps.n_outputs > FEW_OUTPUTS)
        return work if self.dtype is np.float64 else work / 2

    def gains(self, run: Run, deadline: float) -> Array:
        """H(Y,Q|σ) − H(Q|σ) for each pair. Their mean is the bound, in bits."""
        for law in self.laws(run, deadline):
            last = law
        return self._last(last, None, deadline)[0]

    def slopes(self, run: Run, deadline: float) -> tuple[Array, Array]:
        """The gains, and the derivative of their mean by the chance of each step."""
        laws = list(self.laws(run, deadline))
        mass: Array = (run.mass / LN2).astype(self.dtype)
        gains, worth, of_present = self._last(laws.pop(), mass, deadline)
        slopes = {self.present: of_present}
        for layer in reversed(self.layers):
            check_time(deadline)
            worth, more = layer.backward(worth, laws.pop())
            slopes[layer.binned] = more + slopes.get(layer.binned, 0)
        total = np.sum([part[binned.entry] for binned, part in slopes.items()], 0)
        return gains, total[self.steps.entry]

    def laws(self, run: Run, deadline: float) -> Iterator[Array]:
        """Of each layer's node, given the pair."""
        chances = np.bincount(self.steps.entry, run.chain.chances(run.sender))
        for binned in {self.present, *(layer.binned for layer in self.layers)}:
            binned.weigh(chances)
        law: Array = np.ones((run.chain.size, 1), self.dtype)
        for layer in self.layers:
            yield law
            check_time(deadline)
            law = layer.forward(law)[:, 0]
        yield law

    def _last(self, law: Array, mass: Array | None, deadline: float) -> tuple[Array, Array, Array]:
        """The gains; and given the pairs' masses, the derivatives by `law` and by each entry."""
        sums, slopes = np.zeros((2, 2, len(law))), np.zeros(len(self.present.chances))
        worth = np.empty_like(law)
        for nodes, part, layer in self.present.apart(law):
            check_time(deadline)
            longer = layer.forward(part)[:, 0]
            logs, longer_logs = log(part), log(longer)
            _add_terms(part, logs, sums[0])
            _add_terms(longer, longer_logs, sums[1])
            if mass is not None:
                longer_logs *= -mass[:, None]
                before, more = layer.backward(longer_logs, part)
                worth[:, nodes] = before[:, 0] + mass[:, None] * logs
                slopes += more
        # In single precision the masses are off by 1e-7, and the entropies by many times that.
        totals, terms = sums[..., self.images].mean(2).swapaxes(0, 1)
        of_node, with_output = np.log(totals) - terms / totals
        return (with_output - of_node) / LN2, worth, slopes


@vectorised
def _add_terms(law: Array, logs: Array, sums: Array) -> None:
    """To the sum of each row, and to its sum of p·log p, in double precision."""
    for row in range(len(law)):
        total = terms = 0.0
        for at in range(law.shape[1]):
            total += law[row, at]
            terms += law[row, at] * logs[row, at]
        sums[0, row] += total
        sums[1, row] += terms


def written_out(tables: Sequence[Table], group: Group) -> list[Table]:
    """Tables with no symmetry. A node is now a node and the frame in which it is seen."""
    products, frames, nodes, plain = group.products(), np.zeros(1, int), np.zeros(1, int), []
    for bins, table, width in tables:
        seen = bins[group.outputs[:, np.unique(bins, return_index=True)[1]]]
        turns, targets = np.divmod(table[seen[frames].T, nodes].astype(int), width)
        keys, targets = np.unique(products[turns, frames] * width + targets, return_inverse=True)
        frames, nodes = np.divmod(keys, width)
        plain.append(Table(bins, unsigned(targets.reshape(turns.shape)), len(keys)))
    return plain
