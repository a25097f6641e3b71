"""Raising the lower bound over the chances of a source's moves, by L-BFGS."""

from typing import Any

import numpy as np
from scipy.optimize import minimize

from fsc_gym.aliases import Array
from fsc_gym.bounds.model import Model
from fsc_gym.bounds.no_feedback.sources.budget import spread
from fsc_gym.bounds.no_feedback.sources.chain import Chain, Run
from fsc_gym.bounds.no_feedback.sources.futures import Futures
from fsc_gym.bounds.no_feedback.sources.noise import Noise
from fsc_gym.bounds.no_feedback.sources.sender import Sender
from fsc_gym.clock import check_time

_REVIVED = 1e-4  # the most chance that is given back to a move that has none
_LEAST_MASS = 1e-3  # of the mean mass of a state; it keeps the steps at rare ones short
_STEPS, _WINDOW, _WORTHWHILE = 30, 4, 2e-3  # it ends when a window closes less of the gap than this
_STRETCH = 10.0  # of a step that changes only the next state; it halves the steps that mixing needs
_FACTORISED = 500  # pairs, if the source is mixed: its factors fill in
_STIFFNESS = 20.0  # of the penalty on cost, against the curvature of a typical capacity-cost curve
_MULTIPLIER_ROUNDS, _STIFFENING = 4, 3.0


class Objective:
    """The mean bound as a function of roots θ, where a move's chance is in proportion to θ².

    With θ² the share of time that a move takes, the Fisher metric is the Euclidean one, and a move
    can fade to nothing in a finite step. A budget enters through an augmented Lagrangian.
    """

    def __init__(
        self, run: Run, futures: Futures, noise: Noise, budget: float | None, deadline: float
    ) -> None:
        self.run, self.futures, self.budget, self.deadline = run, futures, budget, deadline
        self._noise, sender = noise, run.sender
        self._bonus = np.zeros(len(sender.chance))
        self.noise_chain = None if noise.automaton is None else noise.chain(sender)
        self.noise, self.costs = noise.table, noise.channel.costs
        self.multiplier = self.price = self.stiffness = 0.0
        self.evaluations = 0
        if budget is not None:
            unit = spread(noise.channel)
            room = budget - self.costs[noise.channel.allowed].min()
            self.stiffness = _STIFFNESS / (unit * max(room, 1e-4 * unit))

    def tried(self, sender: Sender, channel: Model) -> "Objective":
        """For another source, on the same tables and at the present price of cost."""
        run = Run(Chain.of(sender, channel), sender, self.deadline)
        futures = Futures.of(run, self.futures.tables, self.futures.present.bins)
        other = Objective(run, futures, self._noise, self.budget, self.deadline)
        other.multiplier, other.stiffness = self.price, other.stiffness * 1e-6
        return other

    def follow(self, finer: Futures) -> None:
        """Add a reward to each move, so that the value and the slope here are those of `finer`.

        The best source for a coarse summary is one that is easy to summarise. This removes that
        bias, for the cost of one pass through the fine one.
        """
        run, sender = self.run, self.run.sender
        fine, rough = (futures.slopes(run, self.deadline) for futures in (finer, self.futures))
        gains, of_steps = fine[0] - rough[0], fine[1] - rough[1]
        slope = sender.evened(run.centred(run.slope(0.0, run.values(gains), of_steps)))
        self._bonus = (slope / run.source_mass[sender.state]).clip(-1, 1) + gains @ run.mass

    def advantages(self) -> Array:
        """What each move gains over the others of its state, each time that it is made."""
        return self._rate_and_slope(self.run)[1] / self.run.source_mass[self.run.sender.state]

    def __call__(self, roots: Array) -> tuple[float, Array]:
        squares = roots**2 + 1e-200
        sender = self.run.sender.with_weights(squares)
        self.run = Run(
            self.run.chain, sender, self.deadline, _FACTORISED if sender.is_mixed else None
        )
        rate, slope = self._rate_and_slope(self.run)
        return -rate, sender.evened(
            -2 * roots * slope / np.bincount(sender.state, squares)[sender.state]
        )

    def _rate_and_slope(self, run: Run) -> tuple[float, Array]:
        check_time(self.deadline)
        self.evaluations += 1
        chain, sender = run.chain, run.sender
        gains, of_steps = self.futures.slopes(run, self.deadline)
        bonus = self._bonus[chain.move]
        gains += np.bincount(chain.pair, sender.chance[chain.move] * bonus)
        rate: Any = gains @ run.mass
        slope, charges = np.zeros(len(sender.chance)), np.zeros(self.costs.shape)
        if self.noise_chain is None:
            rate, charges = rate - chain.mean(sender, self.noise) @ run.mass, self.noise
        else:
            joint = Run(self.noise_chain, sender, self.deadline)
            surprise = joint.chain.mean(sender, self.noise)
            rate -= surprise @ joint.mass
            slope -= joint.slope(joint.chain.of_choices(self.noise), joint.values(surprise))
        if self.budget is not None:
            excess = chain.mean(sender, self.costs) @ run.mass - self.budget
            self.price = max(0.0, self.multiplier + self.stiffness * excess)
            rate -= (self.price**2 - self.multiplier**2) / (2 * self.stiffness)
            charges = charges + self.price * self.costs
        values = run.values(gains - chain.mean(sender, charges))
        return rate, run.centred(
            slope + run.slope(bonus - chain.of_choices(charges), values, of_steps)
        )


def revived(sender: Sender) -> Sender:
    """With some chance for every move, so that a summary is made for its outputs too."""
    return sender.with_weights(sender.chance + _REVIVED**2)


def maximise(objective: Objective, multiplier: float, upper: float) -> tuple[Sender, float]:
    """A better source and multiplier. `upper` is a bound on what can be reached."""
    sender, objective.multiplier = objective.run.sender, multiplier
    mass = objective.run.source_mass + _LEAST_MASS / sender.size
    rates = [-objective(np.sqrt(sender.chance))[0]]
    least = np.clip(upper - rates[0], 0, _REVIVED)
    roots = sender.evened(np.sqrt(mass[sender.state] * (sender.chance + least)))
    objective.price = multiplier

    along = roots / np.sqrt(np.bincount(sender.branch, roots**2))[sender.branch]

    def stretched(vector: Array) -> Array:
        """Longer where only the next state changes, which the outputs feel little."""
        kept = along * np.bincount(sender.branch, along * vector)[sender.branch]
        return sender.evened(kept + _STRETCH * (vector - kept))

    def conditioned(vector: Array) -> tuple[float, Array]:
        loss, slope = objective(stretched(vector))
        return loss, stretched(slope)

    def watch(intermediate_result: Any) -> None:
        rates.append(-intermediate_result.fun)
        gap = upper - rates[-1]
        if len(rates) > _WINDOW and rates[-1] - rates[-_WINDOW] < _WORTHWHILE * gap:
            raise StopIteration

    options = {"maxiter": _STEPS, "maxfun": 2 * _STEPS, "ftol": 0, "gtol": 0, "maxcor": 30}
    for _ in range(_MULTIPLIER_ROUNDS):
        objective.multiplier, rates = objective.price, []
        # The first step has length 1, so the roots are scaled to make that a small one.
        scale = 1 / np.sqrt(np.clip(upper + conditioned(roots)[0], 1e-14, 1e-2))
        found = minimize(
            conditioned, roots * scale, jac=True, method="L-BFGS-B", callback=watch, options=options
        )
        roots = found.x / scale
        rate = -conditioned(roots)[0]
        if abs(objective.price - objective.multiplier) ** 2 <= _WORTHWHILE * (upper - rate):
            break
        objective.stiffness *= _STIFFENING
    sender = objective.run.sender
    return sender.with_weights(sender.evened(sender.chance)), objective.price
