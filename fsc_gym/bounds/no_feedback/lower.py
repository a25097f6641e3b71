"""The lower side of the search: a source that grows, with ever finer summaries of its outputs."""

import math
from collections.abc import Generator, Iterator

import numpy as np

from fsc_gym.bounds.growth import Choice
from fsc_gym.bounds.model import Model
from fsc_gym.bounds.no_feedback import limits
from fsc_gym.bounds.no_feedback.sources.budget import affordable_sender, cheapened
from fsc_gym.bounds.no_feedback.sources.chain import Chain, Run
from fsc_gym.bounds.no_feedback.sources.futures import Futures
from fsc_gym.bounds.no_feedback.sources.growth import grown, most_added
from fsc_gym.bounds.no_feedback.sources.mixing import mixed
from fsc_gym.bounds.no_feedback.sources.noise import Noise
from fsc_gym.bounds.no_feedback.sources.objective import Objective, maximise, revived
from fsc_gym.bounds.no_feedback.sources.proof import prove
from fsc_gym.bounds.no_feedback.sources.sender import Sender
from fsc_gym.bounds.no_feedback.sources.terms import outlook_of
from fsc_gym.bounds.no_feedback.summaries.outlook import FEW_OUTPUTS, Outlook
from fsc_gym.bounds.no_feedback.summaries.steps import Layer, Table
from fsc_gym.bounds.no_feedback.symmetry import Group
from fsc_gym.bounds.witness import Witness
from fsc_gym.chains.probability import LN2
from fsc_gym.laws.source import Source

_MAX_ENTRIES = 80_000_000  # of pairs times the nodes of a layer, which must fit in memory
_MAX_KEPT = 1.2e9  # bytes, of the laws of all layers, which a derivative keeps
_MAX_TABLE = 4_000_000  # of a layer's bins times nodes; designing it takes 300 bytes for each
_MAX_STEPS = 1_500_000  # of the source, the channel and the automaton together
_FIRST_PRICE, _LEAST_PRICE = 1e-4, 1e-19  # in nats, of a node for each bin that it meets
_CHEAPER, _WIDER = 4.0, 2.6  # the fall of the price in one move, and about what the layers gain
# A source is improved on layers at this multiple of the price: with few outputs, and with many.
_ROUGH = 6.0, 20.0
_PROBE_WORK = 500  # of a layer's design, for each branch of the chain
_SMALL = 3e5  # products, which cost less than the rest of a pass
_FEW_STATES, _EARLY_GAIN = 24, 0.1  # memory often pays only beyond some length
_MIXED_STATES = range(48, 6000)  # a smaller source gains more by unfolding
_OWN_GAIN = 0.5  # of a move's gain, when it comes with a round of mixing
_LEAST_ROOM, _LEAST_GAIN = 1.3, 5e-3  # for finer layers; and of the gap, for mixing to go on
_RARE_MOVE = 1e-3  # of the mean mass of a state; a rarer move gets no state of its own


class Lower:
    def __init__(
        self,
        model: Model,
        group: Group,
        sender: Sender,
        given: Source | None,
        budget: float | None,
        end: float,
    ) -> None:
        self.model, self.sender, self.given, self.budget = model, sender, given, budget
        self.noise, self.price, self.group = Noise.start(model), _FIRST_PRICE, group
        self.multiplier, self.work, self.deadline = 0.0, 0.0, end
        self.bound, self.upper = -np.inf, np.inf
        """The best bounds so far. The caller keeps the upper one up to date."""
        self._choice = Choice(unfold=0.5, refine=0.2, automaton=0.0, mix=0.0)
        self.coming = 0.0
        """The work of its next piece, if that is a long one."""
        self._evaluations = 10
        self._exhausted, self._resumed, self._entries = set[str](), 0.0, 0

    def first(self) -> Witness:
        """At once, whatever the deadline."""
        sender = self.sender
        if self.budget is not None:
            sender, self.sender = affordable_sender(sender, self.model, self.budget)
        proof = prove(sender, self.given, self.noise, [], self.budget, np.inf)
        assert proof is not None
        self._proof, self.bound = proof, proof.witness.bound
        return proof.witness

    def resume(self, sender: Sender, stored: Witness) -> None:
        """Go on from a stored witness, with about the sizes it had."""
        self.sender, self.bound = sender, max(self.bound, stored.bound)
        self._resumed = stored.work or 0.0
        if self.noise.automaton is not None:
            size = len(stored.body["automaton"])
            self.noise = self.noise.grown(size, self._proof.run, self.deadline)

    def steps(self, seed: int) -> Iterator[Witness | None]:
        """Pauses after each piece of work, with a better witness if there is one."""
        sender = self.sender.mirrored(self.group)
        if self.given is None:  # Equal chances can be a saddle.
            jitter = sender.evened(np.random.default_rng(seed).normal(size=len(sender.chance)))
            sender = sender.with_weights(sender.chance * np.exp(1e-3 * jitter))
        self.sender, self._chain = sender, Chain.of(sender, self.model)
        yield from self._improve(1.0, True)
        while move := self._next_move():
            before, gap, small = self._proof.mean, self._gap, self._is_small
            size = self._size_of(move)
            if move == "automaton":
                self.noise = self.noise.grown(3 * self.noise.size, self._proof.run, self.deadline)
            if self.given is None:
                self._restructure(move == "unfold")
            if move in ("unfold", "automaton") and self._size_of(move) <= size:
                self._exhausted.add(move)
            cheaper = _CHEAPER ** (1 + small) if move == "refine" else 1.0
            yield from self._improve(self._affordable(cheaper), small)
            gain = self._proof.mean - before
            if move == "mix" and gain < _LEAST_GAIN * gap:
                self._exhausted.add(move)
            self._choice.record(move, gain * (_OWN_GAIN if self._mixes(self.sender) else 1), gap)

    def _size_of(self, move: str) -> int:
        return self.sender.size if move == "unfold" else self.noise.size

    def _affordable(self, cheaper: float) -> float:
        """As much of this fall of the price as the limits allow."""
        return min(cheaper, float(self._room ** math.log(_CHEAPER, _WIDER)))

    @property
    def _gap(self) -> float:
        return max(self.upper - self.bound, 1e-15)

    @property
    def _dtype(self) -> type:
        """Of the derivatives on large layers."""
        return np.float32 if self._gap > limits.SINGLE_GAP else np.float64

    def _mixes(self, sender: Sender) -> bool:
        """Beside an automaton or many outputs, a mixed source's steps cost more than they gain."""
        simple = self.noise.automaton is None and self.model.sizes[2] <= FEW_OUTPUTS
        return self.given is None and simple and sender.size in _MIXED_STATES

    @property
    def _is_small(self) -> bool:
        return self._fine.products < _SMALL

    @property
    def loss(self) -> float:
        """About what finer layers would gain, in bits."""
        return self.price * (self._entries + 8) / LN2

    def _next_move(self) -> str | None:
        expected, steps = self._choice.expected, len(self._proof.run.chain.target)
        expected["automaton"] = self.noise.loss / self._gap
        expected["refine"] = self.loss / 2 / self._gap
        if self.sender.size < _FEW_STATES:
            expected["unfold"] = max(expected["unfold"], _EARLY_GAIN)
        factor = 1 + most_added(self.sender, self.model.sizes[1]) / self.sender.size
        possible = {
            "unfold": not self.given and factor * steps <= _MAX_STEPS and factor <= self._room,
            "refine": self.price > _LEAST_PRICE and self._room > _LEAST_ROOM,
            "automaton": self.noise.automaton is not None and 3 * steps <= _MAX_STEPS,
        }
        move = self._choice.best(m for m in possible if possible[m] and m not in self._exhausted)
        return move or (
            "mix" if self._mixes(self.sender) and "mix" not in self._exhausted else None
        )

    @property
    def _room(self) -> float:
        """How many times over the present layers and chain are within the limits."""
        size, widths = self._chain.size, self._fine.widths
        kept = size * sum(widths) * np.dtype(self._dtype).itemsize
        return min(
            limits.MAX_LOWER_CHECK / self._check,
            *(_MAX_TABLE / table.table.size for table in self._fine.tables),
            _MAX_ENTRIES / (size * max(widths) * len(self.sender.images)),
            np.inf if self.given else _MAX_KEPT / kept,
        )

    def _restructure(self, unfold: bool) -> None:
        objective, sender = self._objective, self.sender
        if unfold:
            larger = grown(objective, self.model, min(_RARE_MOVE, self._gap))
            sender = larger if larger.size > sender.size else sender
            self._count(6, objective.futures)
        if self._mixes(sender):
            sender = mixed(objective.tried(sender, self.model), self.model)
            self._count(12, objective.futures)
        if sender is not self.sender:
            self.sender, self._chain = sender, Chain.of(sender, self.model)

    def _improve(self, cheaper: float, small: bool) -> Iterator[Witness | None]:
        """New chances, and layers at a lower price.

        Large layers are designed last, so that they suit the new chances.
        """
        if small:
            yield from self._summarise(cheaper)
        if self.given is None:
            yield from self._optimise()
        if not small:
            yield from self._summarise(cheaper)
        yield from self._announce(len(self.sender.images), self._fine)
        sender, tables = self.sender, self._fine.tables
        if self.budget is not None:
            sender = cheapened(sender, self.model, self.budget, self.deadline)
        proof = prove(sender, self.given, self.noise, tables, self.budget, self.deadline)
        self._proof, before = proof or self._proof, self.bound
        self.bound = max(before, self._proof.witness.bound)
        yield self._proof.witness if self.bound > before else None

    def _run(self) -> Run:
        return Run(self._chain, self.sender if self.given else revived(self.sender), self.deadline)

    def _summarise(self, cheaper: float) -> Iterator[None]:
        run, self.price = self._run(), self.price / cheaper
        outlook = outlook_of(run, self.deadline)
        while True:
            self._fine = yield from self._designed(run, outlook, False)
            reached = _WIDER * self._check >= self._resumed or self._room <= _LEAST_ROOM
            if reached or self.price < _LEAST_PRICE:
                break
            self.price /= self._affordable(_CHEAPER**2)
        self._resumed, self._entries = 0.0, sum(table.table.size for table in self._fine.tables)

    def _optimise(self) -> Iterator[None]:
        run = self._run()
        rough = fine = Futures.of(run, self._fine.tables)
        if not self._is_small:
            rough = yield from self._designed(run, outlook_of(run, self.deadline), True)
            rough.dtype = fine.dtype = self._dtype
        objective = self._objective = Objective(run, rough, self.noise, self.budget, self.deadline)
        if rough is not fine:
            yield from self._announce(3, fine)
            objective.follow(fine)
        yield from self._announce(3 * self._evaluations, rough)
        self.sender, self.multiplier = maximise(objective, self.multiplier, self.upper)
        self._count(3 * (objective.evaluations - self._evaluations), rough)
        self._evaluations = objective.evaluations

    def _announce(self, passes: int, futures: Futures) -> Iterator[None]:
        """Pause before a long piece of work, so that the other side can be given as much."""
        done = self.work
        self._count(passes, futures)
        self.work, self.coming = done, self.work - done
        yield
        self.work, self.coming = self.work + self.coming, 0.0

    def _designed(self, run: Run, outlook: Outlook, rough: bool) -> Generator[None, None, Futures]:
        """It pauses after each layer. A `rough` summary also puts the present output in bins."""
        steps, images, mirrors = outlook.steps, run.chain.images(run.sender), run.sender.mirrors
        both = mirrors and (images, mirrors.group.outputs)
        price = self.price * _ROUGH[steps.n_outputs > FEW_OUTPUTS] ** rough
        most = min(limits.MAX_NODES, _MAX_ENTRIES // images.size)
        law, tables = np.ones((run.chain.size, 1)), list[Table]()
        for later in reversed(range(outlook.depth(price))):
            # The last node meets each present output, and a logarithm.
            meets = 0 if later or rough else 2 * steps.n_outputs
            tables.append(outlook.table(later, law, price, most, both, meets))
            layer = Layer.of(steps, tables[-1], images)
            law = layer.forward(law)[:, 0]
            self.work, outlook.work = self.work + outlook.work + layer.products, 0.0
            self.work += _PROBE_WORK * len(steps.origin)
            yield
        return Futures(steps, images, tables, tables[-1].bins if rough and tables else None)

    @property
    def _check(self) -> float:
        """The products of a check of the present layers."""
        fine, chain = self._fine, self._chain
        bins = [*(layer.binned.count for layer in fine.layers), chain.n_outputs]
        widths = [width * len(fine.images) for width in fine.widths]
        return chain.size * limits.lower_products(len(chain.target) / chain.size, widths, bins)

    def _count(self, passes: int, futures: Futures) -> None:
        fixed = 100 * len(self._proof.run.chain.target) + 1e4 * len(futures.layers) + 4e5
        self.work += passes * (futures.work + fixed)
