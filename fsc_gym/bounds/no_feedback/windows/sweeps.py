"""The inner loops of the ascent. `starts`, `following` and `chances` are a window's moves."""

import numpy as np

from fsc_gym.aliases import Array
from fsc_gym.chains.iteration import DAMPING
from fsc_gym.chains.probability import TINY
from fsc_gym.compiling import vectorised

# A logit's own step grows while it keeps its direction. That halves the excess over the rate.
_RISE, _FALL, _MOST_BOOST = 1.08, 0.7, 50.0
_LONGEST = 0.5  # the most that a logit moves
_BRAKE = 0.8  # on the velocity of a logit that its advantage now opposes
_RARE = 0.01  # inputs rarer than this bend the objective little, and take longer steps


@vectorised
def weighed(starts: Array, chances: Array, policy: Array) -> Array:
    """The chance of each move from its history."""
    flat, weights = policy.ravel(), np.empty(len(chances), policy.dtype)
    for entry in range(len(flat)):
        for move in range(starts[entry], starts[entry + 1]):
            weights[move] = chances[move] * flat[entry]
    return weights


@vectorised
def flows_of(mass: Array, policy: Array) -> Array:
    """NumPy is slow along an axis this short."""
    flows = np.empty_like(policy)
    for x in range(policy.shape[1]):
        for history in range(len(mass)):
            flows[history, x] = mass[history] * policy[history, x]
    return flows


@vectorised
def summed(places: Array, terms: Array, size: int) -> Array:
    """`np.bincount`, without a copy of either array in 64 bits."""
    sums = np.zeros(size, terms.dtype)
    for at in range(len(places)):
        sums[places[at]] += terms[at]
    return sums


@vectorised
def taken(table: Array, places: Array) -> Array:
    """`np.take`, likewise."""
    found = np.empty(len(places), table.dtype)
    for at in range(len(places)):
        found[at] = table[places[at]]
    return found


@vectorised
def dot(left: Array, right: Array) -> float:
    """`np.vdot`, with the sum in double precision."""
    total, left, right = 0.0, left.ravel(), right.ravel()
    for at in range(len(left)):
        total += left[at] * right[at]
    return total


@vectorised
def worth_of(
    starts: Array, following: Array, chances: Array, rewards: Array, values: Array
) -> Array:
    """What each entry earns, with the mean value after it."""
    worth = rewards.copy().ravel()
    for entry in range(len(worth)):
        total = worth[entry]
        for move in range(starts[entry], starts[entry + 1]):
            total += chances[move] * values[following[move]]
        worth[entry] = total
    return worth.reshape(rewards.shape)


@vectorised
def spread(rows: Array, following: Array, weights: Array, mass: Array, sweeps: int) -> Array:
    """The masses after some damped steps. `rows` has each history's first move."""
    for _ in range(sweeps):
        after = np.empty_like(mass)
        for history in range(len(mass)):
            after[history] = (1 - DAMPING) * mass[history]
        for history in range(len(mass)):
            moving = DAMPING * mass[history]
            for move in range(rows[history], rows[history + 1]):
                after[following[move]] += moving * weights[move]
        mass = after
    return mass


@vectorised
def backed_up(
    rows: Array, following: Array, weights: Array, rewards: Array, values: Array, sweeps: int
) -> Array:
    """The values after some damped steps."""
    for _ in range(sweeps):
        after = np.empty_like(values)
        for history in range(len(values)):
            total = rewards[history]
            for move in range(rows[history], rows[history + 1]):
                total += weights[move] * values[following[move]]
            after[history] = DAMPING * total + (1 - DAMPING) * values[history]
        values = after
    return values


@vectorised
def best_worth(
    starts: Array, following: Array, chances: Array, rewards: Array, values: Array
) -> Array:
    """The most that any input earns at each history, with the mean value after it."""
    (count, n_inputs), best = rewards.shape, np.empty_like(values)
    for history in range(count):
        most = -np.inf
        for x in range(n_inputs):
            entry, worth = history * n_inputs + x, rewards[history, x]
            for move in range(starts[entry], starts[entry + 1]):
                worth += chances[move] * values[following[move]]
            most = max(most, worth)
        best[history] = most
    return best


@vectorised
def ascend(
    worth: Array,
    usable: Array,
    mass: Array,
    barrier: float,
    step: float,
    momentum: float,
    policy: Array,
    velocity: Array,
    boost: Array,
) -> float:
    """Change the last three in place, and spoil `worth`. Returns the squared length of the move."""
    (count, n_inputs), length = policy.shape, 0.0
    for history in range(count):
        mean = 0.0
        for x in range(n_inputs):
            mean += worth[history, x] * policy[history, x] + barrier * usable[history, x]
        for x in range(n_inputs):
            worth[history, x] -= mean
    weights, chances, speeds, used = worth.ravel(), policy.ravel(), velocity.ravel(), usable.ravel()
    boosts = boost.ravel()
    for at in range(len(weights)):
        chance = chances[at] + TINY
        repulsion = barrier / chance
        push = (
            (weights[at] + repulsion)
            * used[at]
            * step
            / (chance / (chance + _RARE) / boosts[at] + repulsion)
        )
        push = min(max(push, -_LONGEST), _LONGEST)
        boosts[at] = min(
            max(boosts[at] * (_FALL if speeds[at] * push < 0 else _RISE), 1.0), _MOST_BOOST
        )
        speed = speeds[at] * momentum * (_BRAKE if speeds[at] * push < 0 else 1.0)
        speeds[at] = speed = min(max(speed + push, -_LONGEST), _LONGEST)
        z = momentum * speed + push  # Between −1 and 1, this fraction is close to exp(z).
        weights[at] = chances[at] * (12 + z * (z + 6)) / (12 + z * (z - 6))
    for history in range(count):
        total = 0.0
        for x in range(n_inputs):
            total += worth[history, x]
        for x in range(n_inputs):
            old, new = policy[history, x], worth[history, x] / total
            stiffness = new / (new + _RARE) / boost[history, x] + barrier / (new + TINY)
            length += mass[history] * (new - old) ** 2 * stiffness / (new + old + TINY)
            policy[history, x] = new
    return length
