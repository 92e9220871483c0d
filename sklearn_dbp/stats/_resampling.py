"""Choose between the chi-squared method and an exact one, and budget the resamples."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Array
from .._limits import MAX_OPERATIONS, require_time
from .._parameters import Seed, check_integer, check_option, make_generator
from .._posterior.dirichlet import n_log_n
from ._contingency import GTest

# The level at which sequences are taken to differ.
UNLIKE = 0.01

_QUICK = MAX_OPERATIONS // 32  # about a second
# A test keeps its level with any number of resamples. These can reach 0.01.
_FEWEST = 99


@dataclass(frozen=True)
class Resampling:
    """The checked settings of a test."""

    method: str
    most: int
    rng: np.random.Generator

    @classmethod
    def check(cls, method: str, n_resamples: int, random_state: Seed) -> "Resampling":
        check_option(method, "method", ("auto", "chi2", "exact"))
        seed = 0 if method == "auto" and random_state is None else random_state
        most = check_integer(n_resamples, "n_resamples", 1)
        return cls(method, most, make_generator(seed))

    def choose(self, test: GTest, may_differ: bool = False) -> str:
        """Name the method to use. With no freedom, there is nothing to resample."""
        if self.method != "auto":
            return self.method
        return "exact" if test.df and (test.is_sparse or may_differ) else "chi2"

    def is_quick(self, cost: float) -> bool:
        """Whether resamples of this `cost` can show a p-value of 0.001 in a second."""
        return 999 * cost <= _QUICK

    def count(self, cost: float, what: str) -> int:
        """Say how many resamples to take, if each has this `cost`, or refuse."""
        n = self.most
        remedy = "Lower n_resamples, as to 999, or leave method out."
        if self.method == "auto":
            n = min(n, max(int(_QUICK / cost) // 100 * 100 - 1, _FEWEST))
            remedy = (
                "The chi-squared p-value would be unsound here. Pass fewer sequences "
                "or a part of them, or use a shorter word."
            )
        require_time(n * cost, f"{what} {n:,} times", remedy)
        return n


def resampled_pvalue(statistic: float, resampled: Array, n_rows: int) -> float:
    """Count the data as one of the resamples, so that the test keeps its level."""
    # A resample that ties must count, whatever the rounding.
    least = statistic - 1e-12 * (float(n_log_n(np.array(n_rows))) + 1)
    return (1 + np.count_nonzero(resampled >= least)) / (1 + len(resampled))
