"""A Metropolis-Hastings sampler, for priors that are not conjugate.

It updates one word at a time by a random walk on the log probabilities, so that no
proposal leaves the simplex. Several chains run, to tell whether they have mixed.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._arrays import Array
from .._limits import require_time
from .._messages import warn
from .dirichlet import draw_log_dirichlet

LogPrior = Callable[[Array], Any]

_N_CHAINS = 4  # the usual number, for R-hat to compare
_BURN_IN = 400  # sweeps, by whose end a step changes by under 7% at a time
_MIN_DRAWS_PER_CHAIN = 200  # fewer would not show how the chains mix
# Between the best for one dimension, 0.44, and for many, 0.23.
_TARGET_ACCEPTANCE = 0.35
_MOVE_COST = 2**10  # of one move in Python, in array operations
_MAX_R_HAT = 1.1  # as Gelman et al. (2013) advise
_MIN_EFFECTIVE_DRAWS = 50  # which give a mean to a seventh of a standard deviation


def sample_metropolis(
    concentration: Array,
    log_prior: LogPrior | None,
    n_draws: int,
    rng: np.random.Generator,
) -> Array:
    """Draw from a Dirichlet density for each word, times ``exp(log_prior(p))``."""
    if concentration.shape[0] == 0 or concentration.shape[1] == 1:
        return np.ones((n_draws, *concentration.shape))

    n_each = max(math.ceil(n_draws / _N_CHAINS), _MIN_DRAWS_PER_CHAIN)
    # A random walk needs longer to cross more dimensions.
    thinning = 2 * concentration.shape[1]
    n_moves = _N_CHAINS * (_BURN_IN + n_each * thinning) * (len(concentration) + 10)
    require_time(
        n_moves * (_MOVE_COST + (0 if log_prior is None else concentration.size)),
        f"Sampling {n_draws:,} tables of shape {concentration.shape} by Metropolis",
        "Ask for fewer draws, use a shorter word, or use method='exact'.",
    )

    draws = np.empty((n_each, _N_CHAINS, *concentration.shape))
    for index in range(_N_CHAINS):
        chain = _Chain(concentration, log_prior, rng)
        chain.burn_in()
        for draw in draws[:, index]:
            for _ in range(thinning):
                chain.sweep()
            draw[...] = chain.probabilities

    _warn_of_poor_mixing(draws)
    return draws.reshape(-1, *concentration.shape)[:n_draws]


class _Chain:
    def __init__(
        self, concentration: Array, log_prior: LogPrior | None, rng: np.random.Generator
    ) -> None:
        self.concentration = concentration
        self.log_prior = log_prior
        self.rng = rng
        self.steps = 1.5 / np.sqrt(self.concentration)
        self._start()

    def _start(self) -> None:
        """Find a point that the prior allows: by the data, anywhere, or central."""
        flat = np.ones_like(self.concentration)
        for attempt in range(3000):
            central = flat * 10 ** self.rng.uniform(0, 4)
            around = (self.concentration, flat, central)[attempt % 3]
            self.logs = draw_log_dirichlet(around, 1, self.rng)[0]
            self.probabilities = np.exp(self.logs)
            self.prior_density = self._prior_density()
            if self.prior_density > -math.inf:
                return

        raise ValueError(
            "log_prior was -inf at each of 3,000 starting points. Check it, or replace "
            "a narrow hard limit with a steep penalty."
        )

    def _prior_density(self) -> float:
        if self.log_prior is None:
            return 0.0

        density = float(np.sum(self.log_prior(self.probabilities.copy())))
        if math.isnan(density):
            raise ValueError(
                "log_prior returned NaN. Return a log density, or -inf where the "
                "probabilities are ruled out."
            )

        # An unbounded density reaches +inf only where a probability rounds to 0 or 1.
        return -math.inf if density == math.inf else density

    def burn_in(self) -> None:
        """Tune each word's step, by ever smaller changes."""
        for sweep in range(_BURN_IN):
            surplus = self.sweep() - _TARGET_ACCEPTANCE
            self.steps *= np.exp(2 * surplus / math.sqrt(sweep + 1))[:, None]

    def sweep(self) -> Array:
        """Offer each word one move. Return which were accepted."""
        logs = self.logs + self.steps * self.rng.standard_normal(self.logs.shape)
        logs -= np.logaddexp.reduce(logs, axis=1, keepdims=True)

        # The Jacobian of the log scale, prod(p), cancels the -1 in the exponents.
        gains = (self.concentration * (logs - self.logs)).sum(axis=1)
        gains += self.rng.exponential(size=len(gains))  # minus the log of a uniform

        # The prior may tie the words together, so they move one at a time.
        accepted = np.zeros(len(gains), dtype=bool)
        for word, proposal in enumerate(np.exp(logs)):
            current = self.probabilities[word].copy()
            self.probabilities[word] = proposal
            density = self._prior_density()
            if gains[word] + density - self.prior_density > 0:
                accepted[word] = True
                self.prior_density = density
            else:
                self.probabilities[word] = current

        self.logs[accepted] = logs[accepted]
        return accepted


def _warn_of_poor_mixing(draws: Array) -> None:
    r_hat, n_effective = _mixing(draws)
    if r_hat > _MAX_R_HAT or n_effective < _MIN_EFFECTIVE_DRAWS:
        warn(
            f"The Metropolis chains mixed badly (R-hat {r_hat:.3g}, about "
            f"{n_effective:.0f} effective draws), so the draws may not follow the "
            "posterior. Ask for more draws, or use a smoother log_prior.",
            ConvergenceWarning,
        )


def _mixing(draws: Array) -> tuple[float, float]:
    """Return the worst split R-hat and effective sample size (Gelman et al., 2013)."""
    n = len(draws) // 2
    halves = np.hstack([draws[:n], draws[n : 2 * n]]).reshape(n, 2 * _N_CHAINS, -1)

    # R-hat compares the variance over all the half chains with that within each.
    within = halves.var(axis=0).mean(axis=0) + np.finfo(float).tiny
    overall = within + halves.mean(axis=0).var(axis=0, ddof=1)
    r_hat = np.sqrt(overall / within).max()

    # The autocovariances are the inverse transform of the power spectrum.
    power = np.abs(np.fft.rfft(halves - halves.mean(axis=0), 2 * n, axis=0)) ** 2
    covariances = np.fft.irfft(power.mean(axis=1), axis=0)[:n] / n
    correlations = 1 - (within - covariances) / overall

    # The autocorrelation time is 1 + 2 sum(rho), summed until noise takes over.
    until_first_negative = np.logical_and.accumulate(correlations > 0, axis=0)
    time = 2 * (correlations * until_first_negative).sum(axis=0).max() - 1
    return r_hat, 2 * _N_CHAINS * n / time
