"""The search reaches known values, covers every start, and refuses what it cannot answer."""

import itertools
import math
import time
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from no_feedback_helpers import (
    EXAMPLES,
    PATIENCE,
    bits,
    certified,
    example,
    interval,
)

from fsc_gym.bounds.checking.ledger import Ledger
from fsc_gym.bounds.method import Setting
from fsc_gym.bounds.no_feedback import turns
from fsc_gym.bounds.no_feedback.method import METHOD
from fsc_gym.bounds.problem import Problem
from fsc_gym.bounds.workers import Workers
from fsc_gym.certificate.checker import check
from fsc_gym.channels import Channel, make_channel
from fsc_gym.errors import InputError
from fsc_gym.laws.source import Source, uniform_source


def h(p):
    return bits([p, 1 - p])


def run_length_capacity(least, most):
    lengths = [-(least < length <= most + 1) for length in range(1, most + 2)]
    return math.log2(max(np.roots([1, *lengths]).real))


def even_shift():
    """Noiseless, with an even number of zeros between ones. No window shows its state."""
    return Channel.from_functions(
        lambda s, x, y: int(x == y),
        lambda s, x, y: 0 if x else 1 - s,
        lambda s, x: not (s and x),
        states=2,
        inputs=2,
        outputs=2,
    )


@pytest.mark.parametrize(
    ("channel", "capacity", "tol"),
    [
        (make_channel("bsc", flip=0.1), 1 - h(0.1), 1e-9),
        (make_channel("z", flip=0.5), math.log2(5 / 4), 1e-8),
        (make_channel("post", b=0.5), math.log2(5 / 4), 1e-5),
        (
            make_channel("rll-bec", erasure=0, min_zeros=2, max_zeros=7),
            run_length_capacity(2, 7),
            1e-9,
        ),
        (even_shift(), math.log2((1 + 5**0.5) / 2), 1e-9),
        (make_channel("rll-bsc", flip=0.05), 0.519684268668, 1e-7),
        (make_channel("dicode-erasure", erasure=0.5), 0.674966, 1e-3),
        (
            make_channel("gilbert-elliott", to_bad=0.1, to_good=0.1, good=0, bad=0.5),
            0.28022459,
            1e-5,
        ),
        (make_channel("bsc", flip=0.1, cost="x", budget=0.25), h(0.3) - h(0.1), 1e-7),
        (make_channel("bsc", flip=0.1, cost="x", budget=0.75), 1 - h(0.1), 1e-7),
        (make_channel("bsc", flip=0.1, cost="x", budget=0), 0, 1e-6),
        (make_channel(Channel.from_arrays([np.eye(3)], 0), cost=[1, 1, 2], budget=1), 1, 1e-5),
    ],
    ids=lambda value: getattr(value, "title", ""),
)
def test_known_capacities(channel, capacity, tol):
    lower, upper = interval(certified(channel, tol))
    assert lower - tol / 100 <= capacity <= upper + tol / 100
    assert upper - lower <= tol


def test_an_input_that_is_useless_costs_no_digits():
    channel = Channel.from_arrays([[[0.9, 0.1], [0.1, 0.9], [0.5, 0.5]]], 0)
    assert interval(certified(channel, 1e-11)) == pytest.approx([1 - h(0.1)] * 2, abs=1e-12)


def test_a_legal_input_that_leads_to_a_dead_end_earns_nothing():
    # Input 0 in state 1 tosses a coin between two states that allow no common input.
    kernel = np.zeros((4, 2, 2, 4))
    kernel[0, 0, 0, 0] = kernel[0, 1, 1, 1] = kernel[1, 1, 1, 0] = 1
    kernel[1, 0, 0, 2] = kernel[1, 0, 1, 3] = 0.5
    kernel[2, 0, 0, 0] = kernel[3, 1, 1, 0] = 1
    lower, upper = interval(certified(Channel.from_kernel(kernel, kernel.any((2, 3))), 0.02))
    assert lower <= math.log2((1 + 5**0.5) / 2) <= upper <= lower + 0.02  # of the words 0 and 11


def witnesses(problem, count, **setting):
    patient = {"deadline": time.monotonic() + PATIENCE}
    return list(itertools.islice(METHOD.search(problem, Setting(**patient | setting)), count))


def test_a_capacity_that_depends_on_the_start_keeps_a_wide_interval():
    def law(s, x, y):
        if s == "toss":
            return (y < 2) / 2
        return int(y == (x if s == "good" else reset))

    def following(s, x, y):
        return ("good", "dead")[y] if s == "toss" else "toss" if x == reset else s

    reset, states = 8, ["good", "toss", "dead"]
    channel = Channel.from_functions(law, following, states=states, inputs=9, outputs=9)
    lower, upper = interval(certified(channel, 1.7))
    # From "good", 3 bits arrive at each use. From "toss" half of the uses are dead, and carry at
    # most the one bit of whether they reset.
    assert 1 <= lower <= (math.log2(9) + 1) / 2
    assert upper >= 3


def swapping(hidden):
    """A Z channel or its mirror image, which change places whenever a one is sent."""
    kernel = np.zeros((2, 2, 2, 2))
    for s, x in itertools.product(range(2), repeat=2):
        kernel[s, x, :, s ^ x] = np.eye(2)[x] if x == s else 0.5
    if hidden:  # Split each state into two copies.
        kernel = np.tile(kernel, (2, 1, 1, 2)) / 2
    return Channel.from_kernel(kernel)


def test_the_sender_may_know_a_start_that_is_never_forgotten_unless_it_is_hidden():
    known = certified(swapping(hidden=False), 1e-4)
    assert "only the sender needs to know" in check(known).question
    assert len(set(known["lower"]["starts"])) == 2
    hidden = certified(swapping(hidden=True), 0.25)
    assert "neither end needs to know" in check(hidden).question
    assert interval(hidden)[1] >= interval(known)[0]


def test_the_interval_of_a_source_covers_all_its_closed_classes():
    half = Fraction(1, 2)
    two = Source(
        2, ((0, 0, half, 0), (0, 1, half, 0), (1, 0, half / 2, 1), (1, 1, 3 * half / 2, 1))
    )
    lower, upper = interval(certified(make_channel("bec", erasure=0), 0.25, two))
    assert 0.8 < lower <= h(0.25)
    assert 1 <= upper < 1.06


def test_a_budget_does_not_change_the_rate_of_a_source():
    channel = make_channel("bsc", flip=0.1, cost="x", budget=0.1)
    assert "budget is ignored" in METHOD.admit(Problem(channel, False, uniform_source(2)))[0]
    assert interval(certified(channel, 1e-9, uniform_source(2)))[0] == pytest.approx(1 - h(0.1))


def guessing_game():
    """The state is a coin, and each state allows one input."""
    return Channel.from_arrays(np.full((2, 2, 2), 0.5), [[[0, 1]]], np.eye(2, dtype=bool))


@pytest.mark.parametrize(
    ("channel", "source", "reason"),
    [
        (make_channel("trapdoor", delay=2), None, "no meaning without feedback"),
        (make_channel("ising", k=10**6), None, "too large"),
        (guessing_game(), None, "cannot obey this channel's input constraints"),
        (make_channel("rll-bsc", flip=0.1), uniform_source(2), "state 0, input 1"),
        (make_channel("post", a=0.5, b=0.5, cost="x==s", budget=0.1), None, "mean cost of 0.5"),
    ],
)
def test_refusals_give_their_reason(channel, source, reason):
    with pytest.raises(InputError, match=reason):
        METHOD.admit(Problem(channel, False, source))


def test_a_constraint_on_a_random_state_is_obeyed_by_the_inputs_that_are_always_safe():
    # The state is a coin that shows in the output. Input 2 is allowed in state 0 alone.
    channel = Channel.from_functions(
        lambda s, x, y: (y[0] == x) / 2,
        lambda s, x, y: y[1],
        lambda s, x: x < 2 or s == 0,
        states=2,
        inputs=3,
        outputs=list(itertools.product(range(3), range(2))),
    )
    lower, upper = interval(certified(channel, 1e-6))
    assert lower <= 1 <= upper <= lower + 1e-6


@pytest.mark.parametrize("name", EXAMPLES)
def test_both_sides_come_at_once_whatever_the_deadline(name):
    channel, _, *source = EXAMPLES[name]()
    first = witnesses(Problem(channel, False, *source), 2, deadline=-math.inf)
    assert [witness.side for witness in first] == ["lower", "upper"]


@pytest.mark.parametrize("name", EXAMPLES)
def test_a_search_goes_on_from_a_certificate(name):
    channel, _, *source = EXAMPLES[name]()
    problem, document = Problem(channel, False, *source), example(name)
    start, (lower, upper) = {}, interval(document)
    for side in "lower", "upper":
        claim = float(document[side].pop("claim"))
        start[side] = replace(
            METHOD.restore(problem, "no-feedback", side, document[side]), bound=claim
        )
    later = witnesses(problem, None, tol=0.9 * (upper - lower), start=start)[2:]
    assert later
    for witness in later:
        assert lower < witness.bound < upper
        # The ledger predicts the time of a check from the ratio of the two.
        assert 1 / 30 < witness.work / start[witness.side].work < 30


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_estimate_lies_in_the_interval(name):
    channel, _, *source = EXAMPLES[name]()
    problem, document = Problem(channel, False, *source), example(name)
    witness = METHOD.restore(problem, "no-feedback", "lower", document["lower"])
    estimate, (lower, upper) = METHOD.estimate(problem, witness, 0, math.inf), interval(document)
    assert estimate.settled
    assert 0 < estimate.stderr < 2e-3
    assert lower - 4 * estimate.stderr <= estimate.rate <= upper + 4 * estimate.stderr
    assert not METHOD.estimate(problem, witness, 0, time.monotonic()).settled


def test_a_second_core_changes_nothing(monkeypatch):
    monkeypatch.setattr(turns, "_WORTH_A_WORKER", 1)
    problem = Problem(make_channel("trapdoor"), False)
    with Workers(2) as workers:
        workers.submit(abs, 0)._future.result()  # Until then the worker takes no job.
        beside = witnesses(problem, None, tol=1e-2, workers=workers)
    alone = witnesses(problem, None, tol=1e-2)
    assert [w.bound for w in beside] == pytest.approx([w.bound for w in alone], abs=1e-12)


@pytest.mark.parametrize(
    ("channel", "source", "tol"),
    [
        (make_channel("ising", k=3), None, 2e-2),
        (make_channel("isi", taps="dicode", levels=24, snr=0), None, 2e-2),
        (make_channel("isi", taps="epr4", levels=24, snr=0), uniform_source(2), 2e-2),
    ],
)
def test_witnesses_found_with_symmetry_and_bins_prove_what_the_search_computed(
    channel, source, tol
):
    problem = Problem(channel, False, source)
    last = {witness.side: witness for witness in witnesses(problem, None, tol=tol)}
    assert last["upper"].bound - last["lower"].bound <= tol
    ledger = Ledger(problem)
    for witness in last.values():
        ledger.take(witness)
    for side, witness in last.items():
        assert float(ledger.best[side].claim) == pytest.approx(witness.bound, abs=1e-9)
    binned = any(isinstance(layer, dict) for layer in last["lower"].body["layers"])
    assert binned == (channel.n_outputs > 4)
