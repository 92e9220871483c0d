"""Credible intervals for a weighted average of Dirichlet posteriors."""

import numpy as np
from scipy.special import betainc

from .._typing import Array
from .dirichlet import credible_intervals, marginal_betas


def mixture_intervals(
    concentrations: Array, weights: Array, level: float
) -> tuple[Array, Array]:
    """Return equal-tailed intervals. The first axis runs over the components."""
    lows, highs = credible_intervals(concentrations, level)
    own, others = marginal_betas(concentrations)

    def quantile(tail: float, of_components: Array) -> Array:
        # It lies between the components' own quantiles: bisect.
        below, above = of_components.min(axis=0), of_components.max(axis=0)
        while (above - below).max() > 1e-14:
            middle = (below + above) / 2
            short = np.tensordot(weights, betainc(own, others, middle), axes=1) < tail
            below, above = (
                np.where(short, middle, below),
                np.where(short, above, middle),
            )
        return above

    return quantile((1 - level) / 2, lows), quantile((1 + level) / 2, highs)
