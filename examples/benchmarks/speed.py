"""Time sklearn_dbp beside its peers, in turn and in one run.

    pip install ".[bench]"
    python examples/benchmarks/speed.py [section ...]

Our times include validation and label encoding. Where both sides compute the same
thing, their answers are checked to agree. Each time is the median of several
rounds, after one to warm up.
"""

import argparse
import time
from functools import partial

import numba
import numpy as np
import pandas as pd
import vlmc
from sklearn.linear_model import LogisticRegression
from sklearn.naive_bayes import CategoricalNB

from sklearn_dbp import (
    ContextTreeClassifier,
    DeBruijnClassifier,
    DeBruijnProcess,
    WordLengthSelector,
    make_lags,
)

# The paper's second example, so that there is a memory to find.
PROCESS = DeBruijnProcess([0.1, 0.7, 0.5, 0.8, 0.2, 0.5, 0.3, 0.9])


def binary(n: int) -> np.ndarray:
    process = DeBruijnProcess(PROCESS.probabilities, alphabet=np.uint8([0, 1]))
    return process.sample(n, random_state=0)


def race(work: str, ours, peer: str, theirs, target: float | None, rounds: int = 7):
    """Print a row of the table, and return both sides' answers."""
    answers = ours(), theirs()
    seconds = np.empty((rounds, 2))
    for row in seconds:
        for side, function in enumerate((ours, theirs)):
            start = time.perf_counter()
            function()
            row[side] = time.perf_counter() - start
    our_time, their_time = np.median(seconds, axis=0)
    ratio = their_time / our_time
    verdict = (
        ""
        if target is None
        else f"{target:g}x, {'met' if ratio >= target else 'MISSED'}"
    )
    print(
        f"| {work} | {1000 * our_time:,.1f} | {peer} | {1000 * their_time:,.1f} "
        f"| {ratio:.2f}x | {verdict} |",
        flush=True,
    )
    return answers


def select(sequence, **options):
    return WordLengthSelector().fit_sequence(sequence, **options)


@numba.njit
def count_with_numba(letters, word_length):
    counts = np.zeros(2 ** (word_length + 1), dtype=np.int64)
    mask, window = np.uint64(len(counts) - 1), np.uint64(0)
    for letter in letters[:word_length]:
        window = window << np.uint64(1) | np.uint64(letter)
    for letter in letters[word_length:]:
        window = (window << np.uint64(1) | np.uint64(letter)) & mask
        counts[window] += 1
    return counts.reshape(-1, 2)


def long_sequence() -> None:
    coin = np.random.default_rng(0).integers(2, size=10**8, dtype=np.uint8)
    for name, letters in ("binary letters", binary(10**8)), ("coin tosses", coin):
        selector, counts = race(
            f"selector, 10^8 {name}, m = 0 to 10",
            partial(select, letters),
            "Numba loop, m = 10 alone",
            partial(count_with_numba, letters, 10),
            target=1,
        )
        assert selector.word_lengths_.tolist() == list(range(11))
        ours = DeBruijnClassifier(10).fit_sequence(letters).transition_counts_
        np.testing.assert_array_equal(ours, counts[counts.any(axis=1)])


def fit_vlmc(letters: list[int], n_letters: int):
    model = vlmc.VLMC(n_letters, max_depth=10, method="bct")
    model.fit([letters])
    return model


def context_tree() -> None:
    table = np.random.default_rng(0).dirichlet([2] * 4, size=16)
    four = DeBruijnProcess(table).sample(10**6, random_state=0).astype(np.uint8)
    for n_letters, letters, target in (2, binary(10**6), 20), (4, four, 5):
        tree, peer = race(
            f"exact context tree, 10^6 of {n_letters} letters, depth 10",
            partial(ContextTreeClassifier(shrinkage=None).fit_sequence, letters),
            "vlmc",
            partial(fit_vlmc, letters.tolist(), n_letters),
            target,
        )
        # vlmc conditions on the first ten letters, which we score too.
        tree.fit(*make_lags(letters, 10, drop_incomplete=True))
        assert set(tree.contexts_) == set(map(tuple, peer.get_contexts()))
        race(
            f"default context tree, 10^6 of {n_letters} letters, depth 10",
            partial(ContextTreeClassifier().fit_sequence, letters),
            "vlmc",
            partial(fit_vlmc, letters.tolist(), n_letters),
            target=None,
            rounds=3,
        )


def table() -> None:
    lags, y = make_lags(binary(10**6 + 10), 10, drop_incomplete=True)
    for dtype in "int8", "float64":
        X, peer = np.ascontiguousarray(lags, dtype=dtype), CategoricalNB()
        for name, model in (
            ("classifier", DeBruijnClassifier(10)),
            ("selector", WordLengthSelector()),
        ):
            for method, data in ("fit", (X, y)), ("predict_proba", (X,)):
                race(
                    f"{name} `{method}`, 10^6 x 10 `{dtype}`",
                    partial(getattr(model, method), *data),
                    "`CategoricalNB`",
                    partial(getattr(peer, method), *data),
                    target=8,
                )
        # The models differ, but count the same pairs of a last letter and an outcome.
        pairs = DeBruijnClassifier(1).fit(X, y).transition_counts_
        np.testing.assert_array_equal(pairs, peer.category_count_[-1].T)


def short_sequence() -> None:
    letters = binary(210)
    X, y = make_lags(letters, 10, drop_incomplete=True)
    for method, data in ("fit", (X, y)), ("fit_sequence", (letters[10:],)):
        race(
            f"selector `{method}`, 200 letters",
            partial(getattr(WordLengthSelector(), method), *data),
            "`LogisticRegression`",
            partial(LogisticRegression().fit, X, y),
            target=1,
            rounds=301,
        )


def panel() -> None:
    groups = np.arange(10**5).repeat(20)
    for dtype in "uint8", "int64":
        letters = binary(len(groups)).astype(dtype)
        race(
            f"selector, 10^5 groups of 20 `{dtype}`",
            partial(select, letters, groups=groups),
            "ours, as one sequence",
            partial(select, letters),
            target=0.2,
            rounds=21,
        )


def sample_with_a_loop(chances: list[float], n: int) -> list[int]:
    word, mask, letters = 0, len(chances) - 1, []
    for draw in np.random.default_rng(0).random(n).tolist():
        letter = 1 if draw < chances[word] else 0
        word = (word << 1 | letter) & mask
        letters.append(letter)
    return letters


def sampling() -> None:
    for name, process in (
        ("m = 3", PROCESS),
        ("stay probability 0.999", DeBruijnProcess([0.001, 0.999])),
    ):
        answers = race(
            f"`sample(10**7)`, {name}",
            partial(process.sample, 10**7, random_state=0),
            "Python loop",
            partial(sample_with_a_loop, process.probabilities[:, 1].tolist(), 10**7),
            target=5,
        )
        for letters in answers:
            model = DeBruijnClassifier(process.word_length).fit_sequence(
                np.array(letters)
            )
            np.testing.assert_allclose(
                model.transition_probabilities_, process.probabilities, atol=0.005
            )


def count_with_pandas(letters) -> pd.Series:
    series = pd.Series(letters)
    return pd.DataFrame({lag: series.shift(lag) for lag in (2, 1, 0)}).value_counts()


def labels() -> None:
    letters = binary(10**6)
    words = np.array(["dry", "wet"])[letters]
    gaps = np.random.default_rng(0).random(len(letters)) < 0.01
    forms = {
        "NumPy strings": words,
        "Python strings": words.tolist(),
        "pandas strings, 1% missing": pd.Series(words).mask(gaps),
        "categoricals": pd.Series(words, dtype="category"),
        "floats, 1% missing": np.where(gaps, np.nan, letters),
    }
    for name, sequence in forms.items():
        model, counts = race(
            f"classifier, m = 2, 10^6 {name}",
            partial(DeBruijnClassifier(2).fit_sequence, sequence),
            "pandas `value_counts`",
            partial(count_with_pandas, sequence),
            target=None,
        )
        np.testing.assert_array_equal(
            model.transition_counts_.ravel(), counts.sort_index()
        )


SECTIONS = {
    section.__name__: section
    for section in (
        long_sequence,
        context_tree,
        table,
        short_sequence,
        panel,
        sampling,
        labels,
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}")
    names = parser.parse_args().sections or list(SECTIONS)
    if unknown := set(names) - set(SECTIONS):
        parser.error(
            f"no section {', '.join(unknown)}: choose from {', '.join(SECTIONS)}"
        )
    print("| work | ours, ms | peer | peer, ms | speed-up | target |")
    print("|---|--:|---|--:|--:|---|")
    for name in names:
        SECTIONS[name]()
