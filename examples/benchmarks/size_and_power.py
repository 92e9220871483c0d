"""Simulate how often each test rejects, with and without a difference to find.

    python examples/benchmarks/size_and_power.py [N_REPEATS]

There are 20 sequences from a first-order table. In the "dense" cases they are long
enough for every cell, and in the "sparse" ones they are not. "Unequal" sequences each
have a table of their own around the common one. A cell gives the share of p-values
up to 0.05, or of Bayes factors above 1, with the default method and prior. The first
table has no difference to find, and the second has one.
"""

import sys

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
TESTS = ("order", "homogeneity", "its Bayes factor", "change points", "fit")


def trial(n_letters: int, length: int, spread: float, differs: bool, seed: int) -> dict:
    """Return whether each test rejects."""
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

    # Where there is a difference to find, the order is tested at one too few.
    quick = {"n_resamples": 99}
    both = stats.homogeneity_test(letters, arms, **quick)
    found = {
        "order": stats.order_test(letters, int(not differs), **quick).pvalue <= 0.05,
        "homogeneity": both.pvalue <= 0.05,
        "its Bayes factor": both.log_bayes_factor > 0,
    }
    if not spread:  # unequal sequences are a real change, and a real misfit
        found["change points"] = len(stats.change_points(in_turn).times) > 0
        found["fit"] = stats.goodness_of_fit(letters, given, **quick).pvalue <= 0.05
    return found


def share_found(trials: list[dict], test: str) -> str:
    return (
        f"{np.mean([each[test] for each in trials]):.0%}" if test in trials[0] else ""
    )


def print_table(title: str, differs: bool, n_repeats: int) -> None:
    print(f"\n{title}\n\n| case | {' | '.join(TESTS)} |\n|---|{'--:|' * len(TESTS)}")

    for name, case in CASES.items():
        trials = Parallel(n_jobs=-1)(
            delayed(trial)(*case, differs, seed) for seed in range(n_repeats)
        )
        cells = [share_found(trials, test) for test in TESTS]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def main(n_repeats: int) -> None:
    print_table("False alarms", differs=False, n_repeats=n_repeats)
    print_table("Power", differs=True, n_repeats=n_repeats // 4)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 200)
