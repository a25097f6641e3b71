"""Giving a source more states, where its chances would most like to depend on the last move."""

import numpy as np

from fsc_gym.bounds.model import Model
from fsc_gym.bounds.no_feedback.sources.objective import Objective
from fsc_gym.bounds.no_feedback.sources.sender import Sender

_TRIED = 3  # moves for each state, the busiest first
_FEW_STATES = 24  # up to here every move gets a state, since memory may pay only beyond some length
_SHARE = 0.8  # new states for each old one
_REVIVAL = 0.02  # the chance at which a move that should be made more often is judged
_BUSY = 0.1  # the weight of a move's mass alone: its state may pay only after a further split


def most_added(sender: Sender, n_inputs: int) -> int:
    few = sender.size < _FEW_STATES
    return min(len(sender.main), max(n_inputs, int((_TRIED if few else _SHARE) * sender.size)))


def grown(objective: Objective, channel: Model, rare: float) -> Sender:
    """The objective's source, unfolded at branches with at least `rare` times a state's mass."""
    run, sender = objective.run, objective.run.sender
    flows = sender.evened(run.source_mass[sender.state] * sender.chance / sender.share)[sender.main]
    n_inputs = channel.sizes[1]
    count = most_added(sender, n_inputs)
    busy = np.argsort(-flows, kind="stable")[: max(count, _TRIED * sender.size)]
    busy = busy[flows[busy] > rare / sender.size]
    busy = np.unique(sender.branch[sender.images[:, sender.main[busy]]])
    moves, flows = sender.main[busy], flows[busy]
    larger = sender.unfolded(moves)
    if len(moves) <= count or sender.size < _FEW_STATES:
        return larger
    of_moves = objective.tried(larger, channel).advantages()
    new = larger.main[larger.state[larger.main] >= larger.size - len(moves)]
    advantages = np.bincount(larger.branch, of_moves * larger.share)[larger.branch[new]]
    # What all copies of a state share, its old chances could do too.
    move = larger.state[new] - (larger.size - len(moves))
    weights, copied = flows[move], sender.after[moves][move] * n_inputs + larger.input[new]
    advantages -= (
        np.bincount(copied, weights * advantages)[copied] / np.bincount(copied, weights)[copied]
    )
    chances = (larger.chance / larger.share)[new] + _REVIVAL * (advantages > 0)
    gains = np.bincount(move, weights * advantages**2 * chances)
    gains += _BUSY * flows * gains.sum()
    return sender.unfolded(moves[np.argsort(-gains, kind="stable")[:count]])
