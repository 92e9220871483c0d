"""Simulate how often each test rejects, with and without a difference to find.

    python examples/benchmarks/size_and_power.py [N_REPEATS]

There are 20 sequences from a first-order table. In the "dense" cases they are long
enough for every cell, and in the "sparse" ones they are not. "Unequal" sequences each
have a table of their own around the common one. A cell gives the share of p-values
below 0.05, or of Bayes factors above 1. The first table has no difference to find, and
gives in brackets the false alarms that came with no warning. The second has one.
"""

import sys
import warnings
from functools import partial

import numpy as np
from joblib import Parallel, delayed
from scipy.special import softmax

from sklearn_dbp import DeBruijnProcess, stats

# The letters, the length of a sequence, and the spread of the sequences' own log-odds.
CASES = {
    "2 letters, dense": (2, 200, 0),
    "2 letters, sparse": (2, 3, 0),
    "2 letters, dense, unequal": (2, 200, 0.3),
    "6 letters, dense": (6, 300, 0),
    "6 letters, sparse": (6, 10, 0),
    "6 letters, dense, unequal": (6, 300, 0.3),
    "20 letters, dense": (20, 2000, 0),
    "20 letters, sparse, unequal": (20, 100, 0.5),
    "50 letters, dense": (50, 20_000, 0),
    "50 letters, sparse": (50, 200, 0),
    "50 letters, sparse, unequal": (50, 200, 0.5),
}
TESTS = (
    "homogeneity, chi2",
    "homogeneity, exact",
    "homogeneity, Bayes factor",
    "change points",
    "fit, chi2",
    "fit, exact",
)


def trial(n_letters: int, length: int, spread: float, differs: bool, seed: int) -> dict:
    """Return whether each test rejects, and whether it warns."""
    rng = np.random.default_rng(seed)
    arms = np.arange(20) // 10
    logits, shift = rng.normal(0, 0.4, (2, n_letters, n_letters))

    # A shift that the data can usually, but not always, show.
    shift *= (
        differs * (5 * n_letters / length) ** 0.5 / 0.4 / max(n_letters / 4, 1) ** 0.5
    )
    tables = (
        logits + arms[:, None, None] * shift + rng.normal(0, spread, (20, *shift.shape))
    )
    letters = np.array(
        [
            DeBruijnProcess(softmax(x, axis=1)).sample(length, random_state=rng)
            for x in tables
        ]
    )

    given = DeBruijnProcess(softmax(logits, axis=1))
    in_turn = np.pad(
        letters.astype(float), ((0, 0), (0, 1)), constant_values=np.nan
    ).ravel()

    exact = {"method": "exact", "n_resamples": 99, "random_state": rng}
    chi2 = partial(stats.homogeneity_test, letters, arms, alpha="auto")
    tests = {
        "homogeneity, chi2": lambda: chi2().pvalue < 0.05,
        "homogeneity, exact": lambda: chi2(**exact).pvalue <= 0.05,
        "homogeneity, Bayes factor": lambda: chi2().log_bayes_factor > 0,
    }
    if not spread:  # unequal sequences are a real change, and a real misfit
        tests |= {
            "change points": lambda: (
                len(stats.change_points(in_turn, alpha="auto").times) > 0
            ),
            "fit, chi2": lambda: stats.goodness_of_fit(letters, given).pvalue < 0.05,
            "fit, exact": lambda: (
                stats.goodness_of_fit(letters, given, **exact).pvalue <= 0.05
            ),
        }

    found = {}
    for name, test in tests.items():
        with warnings.catch_warnings(record=True, action="always") as caught:
            found[name] = test(), bool(caught)
    return found


def share_found(trials: list[dict], test: str) -> str:
    return f"{np.mean([each[test][0] for each in trials]):.0%}"


def false_alarms(trials: list[dict], test: str) -> str:
    """Where a test often warns, add the share of its false alarms with no warning."""
    rejects, warns = np.array([each[test] for each in trials]).T
    if warns.mean() <= 0.05:
        return share_found(trials, test)
    return f"{share_found(trials, test)} ({np.mean(rejects & ~warns):.0%})"


def print_table(title: str, differs: bool, n_repeats: int) -> None:
    print(f"\n{title}\n\n| case | {' | '.join(TESTS)} |\n|---|{'--:|' * len(TESTS)}")

    describe = share_found if differs else false_alarms
    for name, case in CASES.items():
        trials = Parallel(n_jobs=-1)(
            delayed(trial)(*case, differs, seed) for seed in range(n_repeats)
        )
        cells = [describe(trials, test) if test in trials[0] else "" for test in TESTS]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def main(n_repeats: int) -> None:
    print_table("False alarms", differs=False, n_repeats=n_repeats)
    print_table("Power", differs=True, n_repeats=n_repeats // 4)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 200)
