"""From a source in floating point to a lower witness."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fsc_gym.bounds.model import Model
from fsc_gym.bounds.no_feedback.limits import SOURCE_MOVE, TRANSITION, lower_products
from fsc_gym.bounds.no_feedback.sources.budget import cost_values, spread
from fsc_gym.bounds.no_feedback.sources.chain import Chain, Run
from fsc_gym.bounds.no_feedback.sources.futures import Futures, written_out
from fsc_gym.bounds.no_feedback.sources.noise import Noise
from fsc_gym.bounds.no_feedback.sources.sender import Sender, places_of
from fsc_gym.bounds.no_feedback.summaries.steps import Table
from fsc_gym.bounds.no_feedback.summaries.stored import stored_layer, stored_sizes
from fsc_gym.bounds.witness import Witness
from fsc_gym.laws.source import Source

KIND = "no-feedback"


@dataclass(frozen=True, eq=False)
class Proof:
    witness: Witness
    mean: float
    """The bound averaged over the closed classes. The witness's is that of the worst."""
    run: Run
    """The source, the channel and the automaton."""


def prove(
    sender: Sender,
    given: Source | None,
    noise: Noise,
    tables: Sequence[Table],
    budget: float | None,
    deadline: float,
) -> Proof | None:
    """A witness on these layers, or None if the source is over the budget."""
    source, body = given or sender.exact(), {}
    if sender.mirrors is not None:
        tables, sender = written_out(tables, sender.mirrors.group), replace(sender, mirrors=None)
    if given is None:
        sender = Sender.of(source, sender.starts)
        moves = [[m, x, str(chance), after] for m, x, chance, after in source.moves]
        stored = {"memories": source.n_memories, "moves": moves}
        body = {"source": stored, "starts": sender.starts[:, 0].tolist()}
    channel = noise.channel
    run = joint = Run(Chain.of(sender, channel), sender, deadline)
    if noise.automaton is not None:
        joint = Run(noise.chain(sender), sender, deadline)
    if budget is not None:
        body["cost_values"] = cost_values(joint, noise.model.costs, budget, spread(channel))
        if body["cost_values"] is None:
            return None
    gains, noise = Futures.of(run, tables).gains(run, deadline), noise.refitted(joint)
    chain, n_states = run.chain, channel.sizes[0]
    source_state, (g, state) = joint.chain.source_state, np.divmod(joint.chain.state, n_states)
    pairs = places_of(source_state * n_states + state, chain.source_state * n_states + chain.state)
    reward = gains[pairs] - joint.chain.mean(sender, noise.table)
    values = joint.values(reward)
    body |= noise.record() | {
        "layers": [stored_layer(bins, table) for bins, table, _ in tables],
        "positions": np.column_stack([source_state, state, g]),
        "values": values,
    }
    bound = float(joint.gains(reward, values).min())
    return Proof(lower_witness(source, body, bound, channel), float(reward @ joint.mass), joint)


def lower_witness(source: Source, body: dict[str, Any], bound: float, channel: Model) -> Witness:
    count, positions = source.n_memories, np.asarray(body["positions"])
    pairs, (n_states, _, n_outputs) = len(np.unique(positions[:, :2], axis=0)), channel.sizes
    fan, (widths, bins) = channel.kernel.nnz / n_states, stored_sizes(body["layers"], 1, n_outputs)
    branches = len({move[:2] for move in source.moves})
    fan *= len(source.moves) / branches
    work = pairs * lower_products(fan, widths, bins) + fan * len(positions) * TRANSITION
    work += SOURCE_MOVE * len(source.moves)
    summary = "a source with no memory" if count == 1 else f"a source with {count:,} states"
    return Witness("lower", bound, body, count, source, KIND, summary, work)
