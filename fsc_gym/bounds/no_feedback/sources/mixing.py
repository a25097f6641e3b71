"""Letting an input lead to one of several states, at random.

A mixture of states can stand for any state between them. So such a source needs about a tenth of
the states of one whose inputs fix its state, which leaves room for much finer layers.
"""

import numpy as np

from fsc_gym.aliases import Array
from fsc_gym.bounds.model import Model
from fsc_gym.bounds.no_feedback.sources.objective import Objective
from fsc_gym.bounds.no_feedback.sources.sender import Sender
from fsc_gym.chains.probability import TINY, normalised
from fsc_gym.clock import check_time

_NEIGHBOURS = 10  # states that are tried beside a branch's likeliest next state
_RARE_BRANCH = 3e-2  # a branch with less chance gets no new move
_LEAST_SHARE = 3e-2  # of its branch: a new move starts here, and one that falls below is dropped
_FUTURES = 256  # states are compared on about this many summaries of the coming outputs
_CHUNK = 512  # states whose neighbours are found together


def mixed(objective: Objective, channel: Model) -> Sender:
    """The objective's source, with a new move in each branch that gains by one.

    A branch is a state with an input. Moves that have faded go, and so do states that they alone
    reached.
    """
    sender = objective.run.sender
    chances = sender.chance / sender.share
    leads = np.unique(sender.images[:, sender.main].min(0))
    leads = leads[chances[leads] > _RARE_BRANCH]
    if not len(leads):
        return sender
    places, near = _neighbours(objective, sender.after[leads])
    trial, origin, new = sender.branched(leads[places], near)
    advantages = objective.tried(trial, channel).advantages()
    advantages -= np.bincount(trial.branch, advantages * trial.share)[trial.branch]
    gains = trial.evened(np.where(new, advantages, 0))
    added = (gains > 0) & (gains == _most_in_branch(trial, gains))
    kept = trial.share >= _LEAST_SHARE * _most_in_branch(trial, trial.share)
    weights = np.where(added, _LEAST_SHARE * chances[origin], trial.chance * kept)
    return trial.with_weights(trial.evened(weights)).pruned(TINY)


def _most_in_branch(sender: Sender, of_moves: Array) -> Array:
    most = np.zeros(sender.branch.max() + 1)
    np.maximum.at(most, sender.branch, of_moves)
    return most[sender.branch]


def _neighbours(objective: Objective, states: Array) -> tuple[Array, Array]:
    """Pairs of a place in `states` and a state whose outputs are near, in Hellinger's distance."""
    run, futures = objective.run, objective.futures
    chain, size = run.chain, run.sender.size
    for law in futures.laws(run, objective.deadline):
        if law.shape[1] * len(futures.images) >= _FUTURES:
            break
    joint = np.hstack([*law[futures.images]]) * (run.mass[:, None] + TINY)
    laws = np.zeros((size, joint.shape[1]))
    np.add.at(laws, chain.source_state, joint)
    roots = np.sqrt(normalised(laws))
    meets = np.zeros((size, chain.state.max() + 1))
    meets[chain.source_state, chain.state] = 1
    pairs, count = [], min(_NEIGHBOURS + 1, size)
    for first in range(0, len(states), _CHUNK):
        check_time(objective.deadline)
        some = states[first : first + _CHUNK]
        # A neighbour must already meet the same states of the channel: then no pair is new, and no
        # forbidden input can be sent.
        distances = 1 - roots[some] @ roots.T + 3 * (meets[some] @ (1 - meets).T)
        near = np.argpartition(distances, count - 1)[:, :count]
        place, rank = np.nonzero(np.take_along_axis(distances, near, 1) < 2)
        pairs.append((first + place, near[place, rank]))
    places, near = np.hstack(pairs)
    return places, near
