"""The upper side of the search: a window that grows. It can be pickled between slices of work."""

import math
from typing import Any

import numpy as np

from fsc_gym.aliases import Array
from fsc_gym.bounds.growth import Choice
from fsc_gym.bounds.no_feedback import limits
from fsc_gym.bounds.no_feedback.sources.proof import KIND
from fsc_gym.bounds.no_feedback.summaries.stored import stored_sizes
from fsc_gym.bounds.no_feedback.windows.ascent import Ascent, Tested
from fsc_gym.bounds.no_feedback.windows.controlled import ControlledChain
from fsc_gym.bounds.no_feedback.windows.layers import Size
from fsc_gym.bounds.no_feedback.windows.window import Window
from fsc_gym.bounds.witness import Witness
from fsc_gym.chains.probability import LN2

_MAX_VALUES, _MAX_MOVES = 5_000_000, 9_000_000  # these keep a file within 60 MB, and 1.5 GB in all
_MAX_ENTRIES = 60_000_000  # of the law at one layer
_MAX_GENIE = 600_000  # exact steps, which the checker takes apart from its products
_POINT_WORK = 2e6  # of enlarging a genie, for each point that it has
_ENLARGEMENT = 3  # of the genie's points in one move, and at most about that of the layers
_NODES_PER_STRING = 32  # with many fewer, the test law cannot answer every string of inputs
_FIRST_PRICE, _LEAST_PRICE, _CHEAPER = 1e-6, 1e-19, 3.0  # in nats; and its fall in one move
_GAINED = 0.15  # of the layers' loss, by one fall of the price
# A longer window starts from this many coarser layers, which show what its sender will exploit.
_RUNGS = 3
_FIXED_WORK, _ENTRY_WORK = 1e5, 30  # of a step: layers that cost less are widened at every move
_STEPS, _STALL = 30, 3  # steps between the first tests; tests that show a stall
_LARGE = 20_000  # entries of a window, beyond which the next may be in single precision
# A window with many values stores only a few binary places beyond those of the gap.
_MANY_VALUES, _SPARE_PLACES, _MOST_PLACES = 5000, 8, 48


class Upper:
    def __init__(self, chain: ControlledChain, budget: float | None) -> None:
        self.chain, self.budget = chain, budget
        self.bound, self.lower, self.multiplier = np.inf, 0.0, 0.0
        """The best bounds so far. The caller updates the lower one, and the multiplier."""
        self.price, self.work, self.finished = _FIRST_PRICE, 0.0, False
        self.nodes = 2 * _NODES_PER_STRING
        self._choice, self._gain = Choice(deepen=0.5, widen=0.3, genie=1.0), 1.0
        self._move: tuple[str, float] | None = None
        """The last move, with the window's rate before it."""
        self._genie_grows, self._resumed, self._rungs = True, (0, 0.0), 0
        self._begin(1, None, np.inf, np.inf)

    def first(self) -> Witness:
        """At once, whatever the deadline."""
        tested = self.ascent.tested(self._charges, _MOST_PLACES, 1e-2, np.inf)
        self.bound = tested.bound
        return self._witness(self.ascent, tested)

    def resume(self, stored: Witness, deadline: float) -> None:
        """Hurry to the sizes of a stored witness. It holds no sender, so that starts afresh."""
        self.bound = min(self.bound, stored.bound)
        self._resumed = len(stored.body["layers"]) + 1, stored.work or 0.0
        if "genie" in stored.body and self.chain.genie is not None:
            self.chain = self.chain.with_points(len(stored.body["genie"]["splits"]), None, deadline)
            self._begin(1, None, np.inf, deadline)

    def advance(self, end: float, tol: float, deadline: float) -> tuple["Upper", Witness | None]:
        """Work until the total reaches `end`. Returns this object, and any better witness."""
        best = None
        while self.work < end and not self.finished and self.bound - self.lower > tol:
            if self.ascent.window.dtype is np.float32 and self._gap <= limits.SINGLE_GAP:
                self._begin(self.ascent.window.depth, self.ascent, self.price, deadline)
            if self._settled() and not self._grow(deadline):
                # The largest window gets one more round, at the finest accuracy.
                self.finished, self._gain = self._gain == 0, 0.0
            ascent, charges, accuracy = self.ascent, self._charges, self._accuracy
            tests, places = len(self._bounds), _MOST_PLACES
            # The tests grow rarer, since one costs as much as many steps.
            n_inputs = ascent.window.n_inputs
            due = (self._quiet + _STEPS * (tests + 1 + tests**2 // 6)) * (n_inputs > 1)
            while ascent.steps < due and self.work + ascent.work < end:
                ascent.step(charges, accuracy / (2 * n_inputs - 1), deadline)
            if ascent.steps < due:
                self.work, ascent.work = self.work + ascent.work, 0.0
                break
            n_outputs = self.chain.model.sizes[2]
            if max(ascent.window.size, ascent.graph.widths[-1] * n_outputs) > _MANY_VALUES:
                places = min(places, _SPARE_PLACES + int(math.log2(n_outputs / self._gap)))
            tested = ascent.tested(charges, places, accuracy / 10, deadline)
            self.work, ascent.work = self.work + ascent.work, 0.0
            self._bounds.append(tested.bound)
            if tested.bound < self.bound:
                self.bound, best = tested.bound, (ascent, tested)
        return self, None if best is None else self._witness(*best)

    @property
    def excess(self) -> float:
        """How far the bound is above the least that the present window could give."""
        return self.bound - max(self.ascent.rate, self.lower)

    @property
    def _gap(self) -> float:
        return max(self.bound - self.lower, 1e-15)

    @property
    def _accuracy(self) -> float:
        """How near a window comes to its best bound before it grows: the last move's gain."""
        return float(np.clip(self._gain, self._gap / 100, self._gap / 10))

    @property
    def _charges(self) -> Array:
        chain = self.chain
        costs = self.multiplier * (chain.model.costs - (self.budget or 0.0))
        return self.ascent.window.of_first((chain.noise + costs) * LN2)

    @property
    def _check(self) -> float:
        """The products of a check of the present window."""
        model, graph = self.chain.model, self.ascent.graph
        fan = model.kernel.nnz / model.sizes[0]
        return model.sizes[0] * limits.upper_products(fan, graph.widths, graph.bins, model.sizes[1])

    @property
    def _hurrying(self) -> str | None:
        """The move that leads back to the sizes of a stored witness."""
        depth, check = self._resumed
        if self.ascent.window.n_inputs > 1 and self.ascent.window.depth < depth:
            return "deepen"
        return "widen" if self.chain.merges and _ENLARGEMENT * self._check < check else None

    def _begin(self, depth: int, earlier: Ascent | None, price: float, deadline: float) -> None:
        large = earlier is not None and earlier.window.size >= _LARGE
        # The values of dead ends lie so far below the others that those would lose their digits.
        plain = earlier is not None and np.array_equal(earlier.window.legal, earlier.window.viable)
        single = large and plain and self.chain.dense and self._gap > limits.SINGLE_GAP
        dtype = np.float32 if single else np.float64
        same = earlier and (earlier.window.depth, earlier.window.dtype) == (depth, dtype)
        window = earlier.window if earlier and same else Window(self.chain, depth, dtype)
        # A large window needs most of the steps that the last one did, so testing sooner is wasted.
        self._quiet = earlier.steps // 3 if earlier and large and self.chain.dense else 0
        self.ascent, self._bounds = (
            Ascent(window, Size(price, self.nodes), earlier, deadline),
            list[float](),
        )

    def _settled(self) -> bool:
        window = self.ascent.window
        # A small window gets few tests, since the next is as cheap.
        most = (
            1 if window.n_inputs == 1 or self._hurrying else max(2, window.size.bit_length() // 2)
        )
        if len(self._bounds) >= (min(most, 2) if self._rungs else most):
            return True
        best, earlier = (min(some, default=1e9) for some in (self._bounds, self._bounds[:-_STALL]))
        stalled = len(self._bounds) > _STALL and earlier - best < self._accuracy / 8
        return stalled or best - self.ascent.rate < self._accuracy

    def _grow(self, deadline: float) -> bool:
        """Make the move with the largest expected gain, if any is affordable."""
        ascent, window, genie = self.ascent, self.ascent.window, self.chain.genie
        if self._rungs:
            self._rungs -= 1
            self._begin(window.depth, ascent, self.price * _CHEAPER**self._rungs, deadline)
            return True
        if self._move is not None:
            gain = self._move[1] - ascent.rate
            self._gain = max(gain, self._accuracy / 4)
            self._choice.record(self._move[0], gain, self._gap + abs(gain))
        if self.chain.few:
            # A test law stays far from its best when merges keep it from answering a rare string.
            self._choice.expected["widen"] += self.excess > 0.4 * self._gap
        else:
            self._choice.expected["widen"] = _GAINED * ascent.graph.loss / self._gap
        self._choice.expected["genie"] = genie.loss / self._gap if genie else 0.0
        depth, n_inputs = window.depth, window.n_inputs
        exact_steps = genie.weights.size * (1 + genie.points.shape[1]) if genie else 0
        finer = ascent.graph.design_work > 0 if self.chain.few else self.price > _LEAST_PRICE
        possible = {
            "deepen": n_inputs > 1 and self._fits(n_inputs, n_inputs),
            "widen": window.merges and finer and self._fits(1, _ENLARGEMENT),
            "genie": 0 < self._genie_grows * _ENLARGEMENT * exact_steps <= _MAX_GENIE
            and self._fits(_ENLARGEMENT, _ENLARGEMENT),
        }
        move = self._choice.best(name for name, can in possible.items() if can)
        if (hurry := self._hurrying) and possible[hurry]:
            move, self._move = hurry, None
        else:
            self._move, self._resumed = None if move is None else (move, ascent.rate), (0, 0.0)
        if move == "genie" and genie:
            flows = np.bincount(window.first.ravel(), ascent.flows.ravel()).reshape(-1, n_inputs)
            self.chain = self.chain.with_points(_ENLARGEMENT * genie.size, flows, deadline)
            self.work += _POINT_WORK * genie.size
            self._genie_grows = self.chain.genie is not None and self.chain.genie.size > genie.size
            self._begin(depth, None, self.price, deadline)
        elif move:
            small = ascent.graph.work < _FIXED_WORK + _ENTRY_WORK * window.size
            self.price /= _CHEAPER ** (small + (move == "widen"))
            if move == "widen":
                self.nodes *= _ENLARGEMENT
            else:
                self.nodes = max(
                    self.nodes, min(_NODES_PER_STRING * n_inputs**depth, limits.MAX_NODES)
                )
            self._rungs = _RUNGS * (
                move == "deepen" and window.merges and not (small or self.chain.few)
            )
            price = self.price * _CHEAPER**self._rungs
            self._begin(depth + (move == "deepen"), ascent, price, deadline)
        return move is not None

    def _fits(self, more_values: int, more_products: int) -> bool:
        """Whether the window is within the limits, so many times over."""
        window, (n_states, n_inputs, n_outputs) = self.ascent.window, self.chain.model.sizes
        widths = self.ascent.graph.widths
        spans = max(width * n_inputs**later for later, width in enumerate(reversed(widths), 1))
        return (
            more_values * len(window.orbit) <= _MAX_VALUES
            and more_values * max(len(window.moves[1]), window.size) <= _MAX_MOVES
            and more_products * widths[-1] * n_outputs <= 2 * _MAX_VALUES
            and more_products * n_states * spans <= _MAX_ENTRIES
            and more_products * self._check <= limits.MAX_UPPER_CHECK
        )

    def _witness(self, ascent: Ascent, tested: Tested) -> Witness:
        chain = ascent.window.chain
        body = chain.record() | ascent.stored(tested)
        if self.budget is not None:
            body["multiplier"] = float(self.multiplier)
        fan = chain.channel.kernel.nnz / chain.channel.sizes[0]
        return upper_witness(body, tested.bound, fan, chain.model.sizes[1])


def upper_witness(body: dict[str, Any], bound: float, fan: float, n_inputs: int) -> Witness:
    """`fan` is the channel's transitions for each state."""
    widths, bins = stored_sizes(body["layers"], *np.shape(body["roots"]))
    words = [f"a window of {len(widths):,} use{'s' * (len(widths) > 1)}"]
    words += [f"after a graph of {widths[0]:,} nodes"] * (widths[0] > 1)
    if "genie" in body:
        words.append(f"with {len(body['genie']['splits']):,} beliefs about the hidden state")
    work = len(body["positions"]) * limits.upper_products(fan, widths, bins, n_inputs)
    return Witness("upper", bound, body, widths[-1], None, KIND, " ".join(words), work)
