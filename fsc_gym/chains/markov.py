"""The long run of a Markov chain, which may be slow to mix, periodic or reducible."""

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import LinearOperator, gmres, splu

from fsc_gym.aliases import Array
from fsc_gym.chains.iteration import power_iteration, value_iteration
from fsc_gym.chains.modes import balanced, levelled
from fsc_gym.chains.probability import normalised
from fsc_gym.clock import check_time

FACTORISED_STATES = 1500
"""Up to here a chain is factorised, within milliseconds. A larger one gets sweeps and GMRES."""
_DENSE_STATES = 200  # up to here, dense factors are the quicker ones
# A discount keeps the equations regular on a reducible chain. It must be far below the rarest
# change of the chain, but a smaller one lets rounding move more mass between closed classes.
_LEAK, _LEAST_LEAK, _SETTLED = 1e-9, 1e-14, 1e-3
_ROUNDS, _SWEEPS, _KRYLOV = 12, 20, 40  # corrections; and the sweeps and GMRES steps of each
_LEAST_KEPT = 1e-3  # of an entry, in one correction: what can occur never loses all its mass


def resolvent(matrix: sparse.csr_array, leak: float) -> Callable[[Array, bool], Array]:
    """Solves (I − (1 − leak) P) v = b for b; with the transposed matrix if also given True."""
    size = matrix.shape[0]
    # The transpose needs no pivoting, so a law's tiny entries keep their relative accuracy.
    if size <= _DENSE_STATES:
        dense, pivots, _ = lapack.dgetrf(np.eye(size) - (1 - leak) * matrix.toarray().T)
        return lambda side, left: lapack.dgetrs(dense, pivots, side, trans=int(not left))[0]
    factors = splu(sparse.csc_matrix(sparse.eye_array(size) - (1 - leak) * matrix.T, dtype=float))
    return lambda side, left: factors.solve(side, "TN"[left])


class MarkovChain:
    """A row-stochastic matrix P. Its methods may raise TimeUp after `deadline`."""

    def __init__(
        self,
        matrix: sparse.csr_array,
        deadline: float = math.inf,
        modes: Array | None = None,
        factorised: int | None = None,
    ) -> None:
        """Give its slow `modes (K, N)` if known. Up to `factorised` states, it is factorised."""
        self.matrix, self._deadline, self._modes = matrix, deadline, modes
        self._leak, self._solve = _LEAK, None
        if (size := matrix.shape[0]) <= (FACTORISED_STATES if factorised is None else factorised):
            self._solve = resolvent(matrix, _LEAK)
            # If a second discounted average differs from the first, the chain outlasts the leak.
            once = _LEAK * self._solve(np.sin(np.arange(size)), False)
            if np.ptp(_LEAK * self._solve(once, False) - once) > _SETTLED / size:
                self._leak, self._solve = _LEAST_LEAK, resolvent(matrix, _LEAST_LEAK)

    def stationary(self, start: Array, tol: float = 1e-11) -> Array:
        """The long-run law from the masses `start`, until a step moves less than `tol` of it."""
        law = first = normalised(start.astype(float))
        if self._solve is not None:
            for _ in range(3):  # Each solve removes most of the bias that the leak left.
                law = normalised(self._solve(law, True).clip(0))
            return law
        inflow = self.matrix.T.dot
        for attempt in range(_ROUNDS):
            if attempt:
                step = _gmres(lambda v: v - inflow(v) + v.sum() * first, inflow(law) - law)
                law = (law + step).clip(law * _LEAST_KEPT)
            # Sweeps also restore the relative accuracy of small entries.
            law = normalised(power_iteration(inflow, law, _SWEEPS, self._deadline))
            if self._modes is not None:
                law = balanced(self.matrix, law, self._modes)
            if np.abs(inflow(law) - law).sum() <= tol:
                break
        return law

    def values(self, reward: Array, guess: Array | None = None, tol: float = 1e-11) -> Array:
        """Relative values: the `gains` are then level in each closed class, at its mean reward."""
        values = np.zeros(len(reward)) if guess is None else guess.astype(float)
        if self._solve is not None:
            for _ in range(3):
                gains = self.gains(reward, values)
                gains -= gains.mean()
                # Taking off each start's own long-run reward keeps the values of all classes small.
                values += self._solve(gains - self._leak * self._solve(gains, False), False)
                values -= values.mean()
            return values
        step_back, gains = self.matrix.dot, self.gains(reward, values)

        def backup(values: Array) -> Array:
            return reward + step_back(values)

        for attempt in range(_ROUNDS):
            if attempt:
                step = _gmres(lambda v: v - step_back(v) + v.mean(), gains - gains.mean())
                # With classes of unequal reward there is nothing to solve for, and it may harm.
                values += step * (np.ptp(self.gains(reward, values + step)) < np.ptp(gains) / 2)
            check_time(self._deadline)
            values, _ = value_iteration(backup, values, 0, _SWEEPS)
            if self._modes is not None:
                values = levelled(backup, values, self._modes)
            spread, gains = np.ptp(gains), self.gains(reward, values)
            if np.ptp(gains) <= tol or (attempt and spread - np.ptp(gains) <= tol / _ROUNDS):
                break
        return values

    def gains(self, reward: Array, values: Array) -> Array:
        """reward + P·values − values. From any start, the mean reward lies between its ends."""
        return reward + self.matrix @ values - values


def _gmres(operator: Callable[[Array], Array], residual: Array) -> Array:
    """One cycle, which removes the few slow modes that sweeps leave."""
    system = LinearOperator((len(residual),) * 2, operator, dtype=float)
    return np.nan_to_num(gmres(system, residual, rtol=1e-8, restart=_KRYLOV, maxiter=1)[0])
