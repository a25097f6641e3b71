"""A source that grows stays the same process, and a window's test law is mended where it leaks."""

import math

import numpy as np
import pytest

from fsc_gym.bounds.method import Setting
from fsc_gym.bounds.model import Model
from fsc_gym.bounds.no_feedback import limits, lower, upper
from fsc_gym.bounds.no_feedback.sources.chain import Chain, Run
from fsc_gym.bounds.no_feedback.sources.futures import Futures
from fsc_gym.bounds.no_feedback.sources.mixing import mixed
from fsc_gym.bounds.no_feedback.sources.noise import Noise
from fsc_gym.bounds.no_feedback.sources.objective import Objective
from fsc_gym.bounds.no_feedback.sources.starts import first_sender
from fsc_gym.bounds.no_feedback.summaries.steps import Table, unsigned
from fsc_gym.bounds.no_feedback.symmetry import Group
from fsc_gym.bounds.no_feedback.windows.ascent import Ascent
from fsc_gym.bounds.no_feedback.windows.controlled import ControlledChain
from fsc_gym.bounds.no_feedback.windows.layers import Size
from fsc_gym.bounds.no_feedback.windows.window import Window
from fsc_gym.bounds.problem import Problem
from fsc_gym.bounds.proving import prove
from fsc_gym.chains.probability import LN2
from fsc_gym.channels import make_channel

NEVER = math.inf


def grown_below(channel, upper, states):
    """The lower side, once it has proved the rate of a source with so many states."""
    model = Model.of(channel)
    sender = first_sender(model, channel.labels)
    side = lower.Lower(model, Group.of(model), sender, None, None, NEVER)
    side.first()
    side.upper = upper
    for witness in side.steps(0):
        if witness is not None and witness.nodes >= states:
            return side
    raise AssertionError("the source stopped growing")


@pytest.fixture(scope="module")
def ising():
    return grown_below(make_channel("ising"), 0.5445, 100)


def law_of_strings(sender, length):
    """Of the stationary inputs, by multiplying the source's matrices."""
    steps = np.zeros((sender.input.max() + 1, sender.size, sender.size))
    np.add.at(steps, (sender.input, sender.state, sender.after), sender.chance)
    laws = np.linalg.matrix_power((steps.sum(0) + np.eye(sender.size)) / 2, 4096)[:1]
    for _ in range(length):
        laws = np.einsum("am,xmn->axn", laws, steps).reshape(-1, sender.size)
    return laws.sum(1)


def test_mixed_next_states_gain_more_than_as_many_plain_ones(ising, monkeypatch):
    monkeypatch.setattr(lower, "_MIXED_STATES", range(0))
    plain = grown_below(make_channel("ising"), 0.5445, ising.sender.size * 0.9)
    assert ising.sender.is_mixed and not plain.sender.is_mixed
    assert ising.bound + ising.loss > plain.bound + plain.loss + 3e-5


@pytest.mark.parametrize("seed", range(3))
def test_unfolding_a_mixed_source_keeps_its_law_and_its_symmetry(ising, seed):
    sender = ising.sender
    larger = sender.unfolded(np.random.default_rng(seed).choice(len(sender.chance), 40))
    assert larger.size > sender.size + 20
    assert law_of_strings(larger, 9) == pytest.approx(law_of_strings(sender, 9), abs=1e-10)
    assert larger.chance[larger.images[1]] == pytest.approx(larger.chance)


@pytest.mark.parametrize("seed", range(3))
def test_mixing_never_lets_a_forbidden_input_in(seed):
    channel = make_channel("rll-bsc", flip=0.2, min_zeros=1, max_zeros=3)
    model = Model.of(channel)
    sender = first_sender(model, channel.labels)
    for _ in range(4):
        sender = sender.unfolded(np.arange(len(sender.chance)))
    sender = sender.with_weights(np.random.default_rng(seed).uniform(0.2, 1, len(sender.chance)))
    run = Run(Chain.of(sender, model), sender, NEVER)
    whole = [
        Table(np.arange(2), unsigned(np.arange(2 * n).reshape(2, n)), 2 * n) for n in (1, 2, 4)
    ]
    larger = mixed(Objective(run, Futures.of(run, whole), Noise.start(model), None, NEVER), model)
    assert larger.is_mixed
    assert Chain.of(larger, model).of_choices(model.allowed).all()


def test_single_precision_gives_the_same_bound_and_slopes(ising):
    run = Run(ising._chain, ising.sender, NEVER)
    futures = Futures.of(run, ising._fine.tables)
    gains, slopes = futures.slopes(run, NEVER)
    futures.dtype = np.float32
    rough_gains, rough_slopes = futures.slopes(run, NEVER)
    assert 0 < abs((rough_gains - gains) @ run.mass) < 3e-8
    assert rough_slopes == pytest.approx(slopes, abs=1e-6)


def ascended(depth, dtype):
    model = Model.of(make_channel("ising", k=3))
    chain = ControlledChain(model, None, None, Group.of(model))
    ascent = Ascent(Window(chain, depth, dtype), Size(0, 0), None, NEVER)
    charges = ascent.window.of_first(chain.noise * LN2)
    for _ in range(200):
        ascent.step(charges, 1e-6, NEVER)
    return ascent, charges


def test_a_window_in_single_precision_reaches_the_same_bound():
    bounds = []
    for dtype in np.float32, np.float64:
        ascent, charges = ascended(5, dtype)
        assert ascent.policy.dtype == ascent.mass.dtype == ascent.values.dtype == dtype
        bounds.append(ascent.tested(charges, 22, 1e-7, NEVER).bound)
    assert bounds[0] == pytest.approx(bounds[1], abs=1e-5)


def test_an_input_that_is_sent_for_ever_does_not_set_the_bound():
    ascent, charges = ascended(6, np.float64)
    settled = ascent.tested(charges, 40, 1e-8, NEVER).bound
    # After equal outputs the next is now 1e-3 less likely, which a constant input earns in full.
    ascent._law[0] *= 1 - 1e-3
    ascent._law = ascent.graph.normalised(ascent._law)
    leak = ascent._rewards(ascent._law, charges, NEVER)[0, 0] / LN2 - settled
    assert leak > 1e-4
    assert ascent.tested(charges, 40, 1e-8, NEVER).bound - settled < leak / 5


def test_at_its_limits_the_lower_side_mixes_on_and_then_ends(monkeypatch):
    monkeypatch.setattr(limits, "MAX_LOWER_CHECK", 1e6)
    monkeypatch.setattr(lower, "_MIXED_STATES", range(8, 100))
    moves, choose = [], lower.Lower._next_move
    monkeypatch.setattr(lower.Lower, "_next_move", lambda me: moves.append(choose(me)) or moves[-1])
    with pytest.raises(AssertionError, match="stopped growing"):
        grown_below(make_channel("ising"), 0.5445, 10**6)
    assert moves[-3:] == ["mix", "mix", None]


def test_a_search_that_passes_through_single_precision_proves_its_tolerance(monkeypatch):
    monkeypatch.setattr(upper, "_LARGE", 4)
    problem = Problem(make_channel("rll-bsc", flip=0.1), False, None)
    document = prove(problem, Setting(tol=1e-9))
    assert float(document["upper"]["claim"]) - float(document["lower"]["claim"]) <= 1e-9
