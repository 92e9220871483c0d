"""What must not change a result, for every estimator and every adjusted term."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import softmax

from sklearn_dbp import (
    AdjustedDeBruijnClassifier,
    ContextTreeClassifier,
    DeBruijnClassifier,
    WordEncoder,
    WordLengthSelector,
    make_lags,
)

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_dbp.DoubtWarning")
N_LAGS = 16
# Each case is named after the term that its data call for.
TERMS = [
    "groups",
    "dose",
    "arm",
    "drift",
    "season of 12 steps",
    "season of 12 steps by group",
    "dose by group",
    "running shares",
]
COLUMNS = {"covariates": ["dose", "arm"], "group": "site", "time": "when"}
adjusted = partial(AdjustedDeBruijnClassifier, 1, season=[12], **COLUMNS)
COUNTING = {
    "classifier": DeBruijnClassifier,
    "learnt prior": partial(DeBruijnClassifier, alpha="auto"),
    "selector": partial(WordLengthSelector, word_lengths=range(4), average=True),
    "tree": partial(ContextTreeClassifier, 4),
}
ADJUSTED = {
    "searched season": partial(adjusted, season="auto"),
    "adjusted selector": lambda: WordLengthSelector(
        adjusted(), word_lengths=range(2), average=True
    ),
    **dict.fromkeys(TERMS, adjusted),
}
MODELS = COUNTING | ADJUSTED
START = pd.Timestamp("2021-03-27 11:00")
CLOCKS = {
    "large integers": lambda n: 10**18 + 7 * n,
    "negative integers": lambda n: 3 * n - 1000,
    "microseconds": lambda n: START + pd.to_timedelta(n, "us"),
    "100 ms": lambda n: START + pd.to_timedelta(100 * n, "ms"),
    "1500 ms": lambda n: START + pd.to_timedelta(1500 * n, "ms"),
    "hours over a clock change": lambda n: (
        START.tz_localize("Europe/Berlin") + pd.to_timedelta(n, "h")
    ),
    "days over a clock change": lambda n: (START + pd.to_timedelta(n, "D")).tz_localize(
        "Europe/Berlin"
    ),
    "month ends": lambda n: pd.date_range("1990", periods=n.max() + 1, freq="ME")[n],
    "durations": lambda n: pd.to_timedelta(250 * n + 5, "ms"),
}
every_model = pytest.mark.parametrize("name", MODELS)
few_cases = settings(max_examples=settings().max_examples // 12)
seeds, letter_counts = st.integers(0, 10**6), st.integers(2, 3)


def simulate(name, seed, n_letters):
    """Return four sites' letters. They start and end at different times."""
    rng, lengths = np.random.default_rng(seed), [150, 131, 160, 140]
    table = pd.DataFrame({"site": np.repeat(list("abcd"), lengths)})
    site = table.groupby("site").ngroup().to_numpy()
    table["when"] = when = table.groupby("site").cumcount().to_numpy() + 5 * site
    table["dose"] = dose = rng.normal(size=len(table))
    table["arm"] = rng.choice(list("uvw"), len(table))
    wave, sign = 2 * np.sin(when * np.pi / 6), (-1) ** site
    effects = [
        site - 1.5,
        dose,
        2.0 * (table.arm == "u") - 0.7,
        when / 40 - 2,
        wave,
        wave * sign,
        1.5 * dose * sign,
        2.5 * (-1) ** (np.arange(len(table)) // 29),
    ]
    logits = np.zeros((len(table), n_letters))
    logits[:, 0] = dict(zip(TERMS, effects, strict=True)).get(name, wave)
    below = softmax(logits, axis=1).cumsum(axis=1)
    table["letter"] = (rng.random((len(table), 1)) > below).sum(axis=1)
    return table


def as_sequences(name, table):
    data = {"sequence": table.letter, "time": table.when, "groups": table.site}
    return data | ({"covariates": table[["dose", "arm"]]} if name in ADJUSTED else {})


def as_rows(name, table, n_lags=N_LAGS):
    X, y = make_lags(table.letter, n_lags, time=table.when, groups=table.site)
    return X.join(table.drop(columns="letter")) if name in ADJUSTED else X, y


def fit_sequence(name, table):
    return MODELS[name]().fit_sequence(**as_sequences(name, table))


def assert_alike(first, second, X, other_X, columns=slice(None), tolerance=1e-5):
    assert_allclose(first.log_evidence_, second.log_evidence_, atol=50 * tolerance)
    expected = first.predict_proba(X)
    assert_allclose(second.predict_proba(other_X)[:, columns], expected, atol=tolerance)


@pytest.mark.parametrize("name", TERMS)
def test_each_case_has_its_term(name):
    table = simulate(name, 0, 2)
    for model in fit_sequence(name, table), adjusted().fit(*as_rows(name, table)):
        terms = model.summary().to_frame().set_index("term")
        assert terms.loc[f"size of {name}", "estimate"] > 0.3


@every_model
@few_cases
@given(seeds, letter_counts)
def test_whole_weights_are_repeated_rows(name, seed, n_letters):
    X, y = as_rows(name, simulate(name, seed, n_letters))
    weights = np.random.default_rng(seed).integers(4, size=len(y))
    rows = np.arange(len(y)).repeat(weights)
    repeated = MODELS[name]().fit(X.iloc[rows], y.iloc[rows])
    assert_alike(MODELS[name]().fit(X, y, sample_weight=weights), repeated, X, X)


@pytest.mark.parametrize("name", [x for x in MODELS if x != "searched season"])
@few_cases
@given(seeds, st.sampled_from(list(CLOCKS)), st.booleans())
def test_the_unit_and_origin_of_time_do_not_matter(name, seed, clock, as_table):
    table = simulate(name, seed, 2).drop(index=[7, 200, 201])
    tables = table, table.assign(when=CLOCKS[clock](table.when.to_numpy()))
    fits = [
        MODELS[name]().fit(*as_rows(name, x)) if as_table else fit_sequence(name, x)
        for x in tables
    ]
    assert_alike(*fits, *(as_rows(name, x)[0] for x in tables))
    ahead = {"covariates": {"dose": 1, "arm": "u"}} if name in ADJUSTED else {}
    assert_allclose(*(x.forecast([0, 1], 3, **ahead) for x in fits), atol=1e-5)


@every_model
@few_cases
@given(seeds, letter_counts)
def test_the_names_of_the_labels_do_not_matter(name, seed, n_letters):
    table = simulate(name, seed, n_letters)
    renamed = table.assign(
        letter=table.letter.map({0: "z", 1: "y", 2: "x"}),
        arm=table.arm.map({"u": "r", "v": "p", "w": "q"}),
    )
    fits = [fit_sequence(name, x) for x in (table, renamed)]
    if name == "learnt prior":  # its evidence takes the rows in a label-sorted order
        assert fits[0].log_evidence_ == pytest.approx(fits[1].log_evidence_, abs=5)
        return
    rows = (as_rows(name, x)[0] for x in (table, renamed))
    # Iterative fits stop within a tolerance, and quadrature points follow the labels.
    tolerance = 2e-3 if name in ADJUSTED or name == "tree" else 1e-9
    assert_alike(*fits, *rows, slice(None, None, -1), tolerance)


@every_model
@few_cases
@given(seeds, letter_counts, st.permutations("abcd"))
def test_the_order_of_the_groups_does_not_matter(name, seed, n_letters, order):
    table = simulate(name, seed, n_letters)
    renamed = table.assign(site=table.site.map(dict(zip("abcd", order, strict=True))))
    shuffled = renamed.sample(frac=1, random_state=seed)
    fits = fit_sequence(name, table), fit_sequence(name, shuffled)
    rows = (as_rows(name, x)[0] for x in (table, renamed))
    assert_alike(*fits, *rows, tolerance=2e-3 if name in ADJUSTED else 1e-9)


@every_model
@few_cases
@given(seeds, st.sampled_from(["dated", "undated", "irregular"]), st.integers(0, 3))
def test_scores_and_forecasts_follow_predict_proba(name, seed, timing, site):
    table = simulate(name, seed, 2)
    data = as_sequences(name, table)
    X, y = as_rows(name, table, 200)
    if timing == "undated":
        table["when"], data["time"] = table.groupby("site").cumcount(), None
    elif timing == "irregular":
        # If the commonest wait were 1, the times would lie on a grid.
        waits = pd.Series(np.random.default_rng(seed).integers(2, 99, len(table)))
        table["when"] = data["time"] = waits.groupby(table.site).cumsum().rename("when")
        data["step"] = None
    X = X.assign(when=table.when) if name in ADJUSTED else X
    model = MODELS[name]().fit_sequence(**data)
    logs = pd.Series(model.predict_log_proba(X)[np.arange(len(y)), y])
    assert_allclose(model.score_sequences(**data), logs.groupby(table.site).sum())

    own = table[table.site == "abcd"[site]]
    lags = np.pad(own.letter * 1.0, (200 - len(own), 0), constant_values=np.nan)
    row, ahead = pd.DataFrame([lags], columns=X.columns[:200]), {}
    if name in ADJUSTED:
        ahead = {"group": "abcd"[site], "covariates": {"dose": 1.0, "arm": "u"}}
        waits = np.sort(table.groupby("site").when.diff().dropna().astype(int))
        when = own.when.max() + waits[len(waits) // 2]
        row = row.assign(site=ahead["group"], when=when, **ahead["covariates"])
    assert_allclose(model.forecast(own.letter, **ahead), model.predict_proba(row))


@few_cases
@given(seeds, letter_counts)
def test_the_encoder_minds_neither_repeated_rows_nor_names(seed, n_letters):
    X = as_rows("encoder", simulate("encoder", seed, n_letters))[0].to_numpy()
    marks = WordEncoder().fit_transform(X)
    assert_array_equal(WordEncoder().fit(X.repeat(2, axis=0)[::-1]).transform(X), marks)
    assert_array_equal(WordEncoder().fit_transform(7 - X)[:, ::-1], marks)
