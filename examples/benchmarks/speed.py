"""Time sklearn_dbp beside its peers, in turn and in one run.

    pip install ".[bench]"
    python examples/benchmarks/speed.py [section ...]

Our times include validation and label encoding. Where both sides compute the same
thing, their answers are checked to agree. Each time is the median of several
rounds, after one to warm up.
"""

import shutil
import subprocess
import timeit
import warnings
from functools import partial

import numba
import numpy as np
import pandas as pd
import polars as pl
import vlmc
from sklearn.linear_model import LogisticRegression
from sklearn.naive_bayes import CategoricalNB
from timing import race, report, run_sections

from sklearn_dbp import (
    AdjustedDeBruijnClassifier,
    ContextTreeClassifier,
    DeBruijnClassifier,
    DeBruijnProcess,
    DoubtWarning,
    WordLengthSelector,
    make_lags,
    make_next_lags,
)

# The paper's second example, so that there is a memory to find.
PROCESS = DeBruijnProcess([0.1, 0.7, 0.5, 0.8, 0.2, 0.5, 0.3, 0.9])


def binary(n: int) -> np.ndarray:
    process = DeBruijnProcess(PROCESS.probabilities, alphabet=np.uint8([0, 1]))
    return process.sample(n, random_state=0)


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
    for n_letters, letters in (2, binary(10**6)), (4, four):
        tree, peer = race(
            f"exact context tree, 10^6 of {n_letters} letters, depth 10",
            partial(ContextTreeClassifier(shrinkage=None).fit_sequence, letters),
            "vlmc",
            partial(fit_vlmc, letters.tolist(), n_letters),
        )
        # vlmc conditions on the first ten letters, which we score too.
        tree.fit(*make_lags(letters, 10, drop_incomplete=True))
        assert set(tree.contexts_) == set(map(tuple, peer.get_contexts()))
        race(
            f"default context tree, 10^6 of {n_letters} letters, depth 10",
            partial(ContextTreeClassifier().fit_sequence, letters),
            "vlmc",
            partial(fit_vlmc, letters.tolist(), n_letters),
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
        )
        for letters in answers:
            model = DeBruijnClassifier(process.word_length).fit_sequence(
                np.array(letters)
            )
            np.testing.assert_allclose(
                model.transition_probabilities_, process.probabilities, atol=0.005
            )


def graded_panel(n_groups: int, length: int) -> np.ndarray:
    """Three ordered letters, in groups that differ in level."""
    rng = np.random.default_rng(0)
    levels = rng.normal(0, 1.5, (n_groups, 1))
    return np.digitize(levels + rng.logistic(size=(n_groups, length)), [-1, 1])


def forecast_with_a_loop(model, histories: np.ndarray, steps: int) -> np.ndarray:
    return np.array([model.forecast(history, steps) for history in histories])


def forecasts() -> None:
    grades = graded_panel(3000, 10)
    for name, model in (
        ("classifier, m = 2", DeBruijnClassifier(2)),
        ("tree, depth 3", ContextTreeClassifier(3)),
        ("adjusted, m = 1", AdjustedDeBruijnClassifier(1, drift=False)),
    ):
        model.fit_sequence(grades)
        ours, theirs = race(
            f"`forecast_each`, 3,000 histories and 12 steps: {name}",
            partial(model.forecast_each, grades, 12),
            "a loop over our `forecast`",
            partial(forecast_with_a_loop, model, grades, 12),
            rounds=1,
        )
        np.testing.assert_allclose(ours, theirs, atol=1e-9)


def deep_forecasts() -> None:
    """`forecast` follows tens of thousands of paths, so it is timed on 20 rows."""
    rng = np.random.default_rng(0)
    noise = rng.gumbel(size=(2000, 20, 5))
    liking = (rng.normal(size=(2000, 1, 5)) + noise).argmax(axis=2)
    wandering = (rng.normal(0, 0.5, noise.shape).cumsum(axis=1) + noise).argmax(axis=2)

    for name, model, letters in (
        ("default tree", ContextTreeClassifier(), liking),
        ("adjusted, with running shares", AdjustedDeBruijnClassifier(1), wandering),
    ):
        model.fit_sequence(letters)
        start = timeit.default_timer()
        ours = model.forecast_each(letters, 12)
        middle = timeit.default_timer()
        theirs = forecast_with_a_loop(model, letters[:20], 12)
        end = timeit.default_timer()

        error = abs(ours[:20] - theirs).max()
        assert error < 0.02
        report(
            f"`forecast_each`, 2,000 histories of 5 letters, 12 steps: {name}",
            middle - start,
            f"a loop over our `forecast`, from which it is {error:.3f} at most",
            (end - middle) * len(letters) / 20,
        )


def gaps() -> None:
    rng = np.random.default_rng(0)
    for n_letters, n_rows, n_predicted in (4, 10**6, 10**6), (1000, 10**5, 20_000):
        moves = (rng.random(n_rows) < 0.3) * rng.integers(n_letters, size=n_rows)
        letters = (moves.cumsum() % n_letters).astype(float)
        whole = make_lags(letters, 10)
        gappy = make_lags(np.where(rng.random(n_rows) < 0.1, np.nan, letters), 10)

        def fit_and_predict(X, y, n_predicted=n_predicted):
            return DeBruijnClassifier(2).fit(X, y).predict_proba(X[:n_predicted])

        race(
            f"`fit` and `predict_proba`, {n_letters:,} letters, a tenth missing",
            partial(fit_and_predict, *gappy),
            "ours, with none missing",
            partial(fit_and_predict, *whole),
        )


def new_groups() -> None:
    for n_groups, length in (10_000, 10), (500, 200):
        X, y = make_lags(graded_panel(n_groups, length), 10)
        ids = np.arange(n_groups).repeat(length)
        model = AdjustedDeBruijnClassifier(1, group=-1)
        fit = partial(model.fit, np.column_stack([X, ids]), y)
        race(
            f"adjusted `predict_proba`, 10^5 rows of {n_groups:,} new groups",
            partial(fit().predict_proba, np.column_stack([X, ids + n_groups])),
            "our `fit` on as many",
            fit,
            rounds=5,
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
        )
        np.testing.assert_array_equal(
            model.transition_counts_.ravel(), counts.sort_index()
        )


def long_table() -> None:
    rng, n_ids, n_days = np.random.default_rng(0), 20_000, 100
    process = DeBruijnProcess(
        rng.dirichlet([2] * 3, 9), alphabet=["active", "idle", "away"]
    )
    table = pd.DataFrame(
        {
            "id": np.repeat([f"user-{n:06}" for n in range(n_ids)], n_days),
            "date": np.tile(pd.date_range("2024", periods=n_days), n_ids),
            "state": process.sample(n_days, n_sequences=n_ids, random_state=0).ravel(),
        }
    ).sample(frac=1, random_state=0, ignore_index=True)

    def shifted(n_lags: int) -> pd.DataFrame:
        states = table.sort_values(["id", "date"]).groupby("id")["state"]
        return pd.DataFrame(
            {f"lag_{n}": states.shift(n) for n in range(n_lags, 0, -1)}
        ).assign(y=states.obj)

    def with_polars(frame: pl.DataFrame) -> pl.DataFrame:
        lags = {f"lag_{n}": pl.col("state").shift(n).over("id") for n in (2, 1)}
        rows = frame.lazy().sort("id", "date").with_columns(**lags).drop_nulls()
        return rows.group_by(*lags, "state").len().sort(*lags, "state").collect()["len"]

    def panel_of(frame) -> dict:
        return {
            "sequence": frame["state"],
            "time": frame["date"],
            "groups": frame["id"],
        }

    in_polars = pl.from_pandas(table)
    for name, frame, peer in (
        ("pandas", table, lambda: shifted(2).value_counts().sort_index()),
        ("Polars", in_polars, partial(with_polars, in_polars)),
    ):
        selector, counts = race(
            f"selector, 2 million shuffled rows, {name}",
            partial(select, **panel_of(frame)),
            f"{name}: sort, shift and count m = 2 alone",
            peer,
        )
        np.testing.assert_array_equal(
            selector.best_estimator_.transition_counts_.ravel(), counts
        )
    (X, y), theirs = race(
        "`make_lags`, 10 lags of that pandas table",
        partial(make_lags, **panel_of(table)),
        "sort and ten `groupby.shift`",
        partial(shifted, 10),
        rounds=5,
    )
    pd.testing.assert_frame_equal(X.assign(y=y).sort_index(), theirs.sort_index())

    coming, _ = race(
        "`make_next_lags`, the same",
        partial(make_next_lags, **panel_of(table)),
        "our `make_lags`",
        partial(make_lags, **panel_of(table)),
        rounds=5,
    )
    latest = table[table["date"] == table["date"].max()].set_index("id")["state"]
    assert coming["lag_1"].to_dict() == latest.to_dict()


@numba.njit
def count_dna_with_numba(letters, word_length):
    codes = np.zeros(256, dtype=np.int64)
    counts = np.zeros(4 ** (word_length + 1), dtype=np.int64)
    codes[np.array([65, 67, 71, 84])] = np.arange(4)
    window = 0
    for position, letter in enumerate(letters):
        window = (window << 2 | codes[letter]) & (len(counts) - 1)
        if position >= word_length:
            counts[window] += 1
    return counts.reshape(-1, 4)


def genome() -> None:
    letters = np.random.default_rng(0).choice(np.frombuffer(b"ACGT", "S1"), 10**8)
    text = letters.tobytes()
    for name, form in (
        ("an array", letters),
        ("`bytes`", text),
        ("a `str`", text.decode()),
    ):
        _, counts = race(
            f"selector, 10^8 DNA letters in {name}",
            partial(select, form),
            "Numba loop, m = 10 alone",
            partial(count_dna_with_numba, letters.view(np.uint8), 10),
            rounds=3,
        )
        ours = DeBruijnClassifier(10).fit_sequence(form).transition_counts_
        np.testing.assert_array_equal(ours, counts)


GLMER = """
suppressMessages(library(lme4))
rows <- read.csv(file("stdin"))
times <- system.time(fit <- glmer(y ~ word + (1 | group), rows, binomial))
cat(times[["elapsed"]], sqrt(VarCorr(fit)$group[1]))
"""


def adjusted() -> None:
    """R times its own fit, so that neither starting it nor reading the rows counts."""
    if not shutil.which("Rscript"):
        print("| adjusted classifier | | lme4 is not installed | | |")
        return
    rng = np.random.default_rng(0)
    hits = (rng.logistic(size=(1000, 100)) < rng.normal(size=(1000, 1))).astype(int)
    X, y = make_lags(hits, 2)
    words = ["w" + "".join(map(str, word)) for word in X]
    rows = pd.DataFrame({"y": y, "word": words, "group": np.arange(1000).repeat(100)})
    output = subprocess.check_output(
        ["Rscript", "-e", GLMER], input=rows.to_csv(), text=True
    )
    their_time, their_scale = map(float, output.split())
    for name, drift in ("groups", False), ("groups and drift", True):
        fit = partial(AdjustedDeBruijnClassifier(2, drift=drift).fit_sequence, hits)
        np.testing.assert_allclose(fit().group_scale_, their_scale, rtol=0.02)
        work = f"adjusted for {name}, 10^5 letters in 1,000 groups"
        report(
            work,
            np.median(timeit.repeat(fit, number=1, repeat=5)),
            "lme4's `glmer`, groups alone",
            their_time,
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", DoubtWarning)
    run_sections(
        __doc__,
        long_table,
        genome,
        long_sequence,
        context_tree,
        adjusted,
        table,
        short_sequence,
        panel,
        sampling,
        forecasts,
        deep_forecasts,
        gaps,
        new_groups,
        labels,
    )
