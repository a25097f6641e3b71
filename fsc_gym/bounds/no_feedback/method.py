"""The search without feedback, for a capacity or for the rate of one source."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from fsc_gym.bounds.beliefs.genie import Genie
from fsc_gym.bounds.method import Method, Setting
from fsc_gym.bounds.model import Model
from fsc_gym.bounds.no_feedback.lower import Lower
from fsc_gym.bounds.no_feedback.sources.budget import affordable_sender
from fsc_gym.bounds.no_feedback.sources.proof import lower_witness
from fsc_gym.bounds.no_feedback.sources.sender import Sender
from fsc_gym.bounds.no_feedback.sources.starts import first_sender, given_sender
from fsc_gym.bounds.no_feedback.symmetry import Group
from fsc_gym.bounds.no_feedback.turns import in_turns
from fsc_gym.bounds.no_feedback.upper import Upper, upper_witness
from fsc_gym.bounds.no_feedback.windows.controlled import ControlledChain
from fsc_gym.bounds.problem import Problem
from fsc_gym.bounds.witness import Side, Witness
from fsc_gym.errors import InputError
from fsc_gym.laws.limits import OR_ESTIMATE
from fsc_gym.laws.source import Source
from fsc_gym.trellis import brief
from fsc_gym.trellis.graph import Moves
from fsc_gym.trellis.listing import Listing
from fsc_gym.trellis.statistics import Simulated

MAX_TRANSITIONS, MAX_TABLE = 200_000, 40_000_000
# Asked for all that floating point can give, the search goes this far, and claims more places.
_FINEST_ASKED, _FINEST_GAP, _FINE_PLACES = 1e-11, 2e-13, 14


def _admit(problem: Problem) -> Sequence[str]:
    channel = problem.channel
    if channel.parameters.get("delay", 1) != 1:
        raise InputError(
            "delay= says how late the sender sees the outputs, so it has no meaning without "
            "feedback; leave it out."
        )
    table = channel.n_states * channel.n_inputs * channel.n_outputs
    if channel.n_transitions > MAX_TRANSITIONS or table > MAX_TABLE:
        raise InputError(
            f"{channel.title} is too large to solve without feedback, which lists the channel: it "
            f"has {channel.n_transitions:,} transitions (the limit is {MAX_TRANSITIONS:,}), and "
            f"states × inputs × outputs is {table:,} (the limit is {MAX_TABLE:,}). {OR_ESTIMATE}"
        )
    model = Model.of(channel)
    sender, budget = _sender(problem, model), _budget(problem)
    if budget is not None:
        affordable_sender(sender, model, budget)
    elif channel.budget is not None:
        return ["The budget is ignored: the rate of a given source does not depend on it."]
    return []


def _sender(problem: Problem, model: Model, found: Witness | None = None) -> Sender:
    """The source that is asked about; or else that of a lower witness, or a first one."""
    if problem.source is not None:
        return given_sender(problem.source, model, problem.channel.labels)
    if found is None:
        return first_sender(model, problem.channel.labels)
    starts = np.column_stack([found.body["starts"], np.arange(model.sizes[0])])
    return Sender.of(found.graph, starts).pruned()


def _budget(problem: Problem) -> float | None:
    budget = problem.channel.budget
    return None if budget is None or problem.source is not None else float(budget)


def _search(problem: Problem, setting: Setting) -> Iterator[Witness]:
    finest = setting.tol <= _FINEST_ASKED
    for witness in _witnesses(problem, replace(setting, tol=_FINEST_GAP) if finest else setting):
        yield replace(witness, places=_FINE_PLACES) if finest else witness


def _witnesses(problem: Problem, setting: Setting) -> Iterator[Witness]:
    model, budget, given = Model.of(problem.channel), _budget(problem), problem.source
    sender, group = _sender(problem, model), Group.of(model)
    lower = Lower(model, group, sender, given, budget, setting.deadline)
    genie = None if model.unifilar else Genie.start(model)
    upper = Upper(ControlledChain(model, sender if given else None, genie, group), budget)
    yield lower.first()
    yield upper.first()
    if stored := setting.start.get("lower"):
        lower.resume(_sender(problem, model, stored), stored)
    if stored := setting.start.get("upper"):
        upper.resume(stored, setting.deadline)
        lower.multiplier = float(Fraction(stored.body.get("multiplier", 0)))
    yield from in_turns(lower, setting.upper_side(upper), setting)


def _restore(problem: Problem, kind: str, side: Side, body: dict[str, Any]) -> Witness:
    """With a trivial bound, since the claim is not in the body."""
    channel, source = problem.channel, problem.source
    fan = channel.n_transitions / channel.n_states
    if side == "upper":
        return upper_witness(body, math.inf, fan, 1 if source else channel.n_inputs)
    if source is None:
        moves = ((m, x, Fraction(chance), after) for m, x, chance, after in body["source"]["moves"])
        source = Source(body["source"]["memories"], tuple(sorted(moves)))
    return lower_witness(source, body, 0.0, Model.of(channel))


def _moves(problem: Problem, witness: Witness) -> Moves:
    return _sender(problem, Model.of(problem.channel), witness)


def _estimate(problem: Problem, witness: Witness, seed: int, deadline: float) -> Simulated:
    channel = Listing.of_law(problem.channel.law)
    return brief.of_source(_moves(problem, witness), channel, seed, deadline)


METHOD = Method(search=_search, restore=_restore, admit=_admit, estimate=_estimate, moves=_moves)
