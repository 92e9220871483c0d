"""A fitted model gives one answer, by whichever route it is asked."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracle import tolerate_doubts
from sklearn.base import clone
from sklearn.model_selection import GroupKFold, cross_val_predict
from sklearn.preprocessing import LabelEncoder

from sklearn_dbp import (
    AdjustedDeBruijnClassifier,
    ContextTreeClassifier,
    DeBruijnClassifier,
    WordLengthSelector,
    make_lags,
    make_next_lags,
)

pytestmark = tolerate_doubts

SESSIONS = [
    x.split() for x in ("login read read logout", "login post read logout")
] * 50
MODELS = [
    DeBruijnClassifier(2),
    DeBruijnClassifier(2, alpha="auto"),
    ContextTreeClassifier(3),
    AdjustedDeBruijnClassifier(1),
    WordLengthSelector(average=True, word_lengths=[1, 2]),
    WordLengthSelector(AdjustedDeBruijnClassifier(), word_lengths=[0, 1], average=True),
]
every_model = pytest.mark.parametrize("model", MODELS, ids=repr)


def journeys(n, seed):
    """Most are short. All open with 0, and a 2 grows likelier as they go on."""
    rng = np.random.default_rng(seed)
    found = []
    for length in 2 + rng.geometric(0.25, n):
        is_late = rng.random(length) < np.minimum(0.05 + np.arange(length) / 12, 0.97)
        found.append([0, *np.where(is_late, 2, 1)[1:].tolist()])
    return found


@cache
def on_journeys(kind):
    return kind(1).fit_sequence(journeys(600, seed=0))


@every_model
@pytest.mark.parametrize("method", ["fit", "fit_sequence"])
@pytest.mark.parametrize("history", [[0], [0, 1, 1, 2], [0, 1, None, 2], [0, None, 0]])
def test_routes_with_the_same_information_agree(model, method, history):
    training = journeys(80, seed=0)
    data = make_lags(training, 6) if method == "fit" else [training]
    model = getattr(clone(model), method)(*data)

    expected = model.forecast(history)[0]
    for X in (
        [history],
        [history, [0] * 9],
        make_next_lags(history, 6),
        make_lags([*history, 1], 6)[0][-1:],
    ):
        assert_allclose(model.predict_proba(X)[0], expected)

    scores = model.score_sequences([history, [*history, 1]])
    assert_allclose(np.exp(scores[1] - scores[0]), expected[1])


@every_model
@pytest.mark.parametrize("method", ["fit", "fit_sequence"])
def test_routes_agree_on_a_start_that_training_never_had(model, method):
    training = journeys(80, seed=0)
    data = make_lags(training, 6) if method == "fit" else [training]
    model = getattr(clone(model), method)(*data)

    # With no blank before it, this would pass for the end of a longer history.
    history = [2, None, 0]
    expected = model.forecast([None, *history])[0]
    for X in [[None, *history]], make_next_lags(history, 6):
        assert_allclose(model.predict_proba(X)[0], expected)

    scores = model.score_sequences([history, [*history, 1]])
    assert_allclose(np.exp(scores[1] - scores[0]), expected[1])


@pytest.mark.parametrize("lag_order", ["oldest_first", "newest_first"])
@pytest.mark.parametrize("wrap", [list, pd.Series])
def test_a_list_is_read_alike_in_any_batch(lag_order, wrap):
    letters = list("abc") * 30
    way = 1 if lag_order == "oldest_first" else -1
    X, y = make_lags(letters, 5)
    model = DeBruijnClassifier(lag_order=lag_order).fit(X[:, ::way], y)
    for history in ["a", "b"], letters[:-1]:
        for batch in [history[::way]], [history[::way], ["a"]]:
            assert model.predict(wrap(batch))[0] == "c"


@pytest.mark.parametrize("wrap", [np.array, pd.DataFrame])
def test_a_table_keeps_the_check_of_its_width(wrap):
    model = DeBruijnClassifier().fit(*make_lags(list("abc") * 30, 5))
    with pytest.raises(ValueError, match=r"X has 2 features.*make_next_lags"):
        model.predict(wrap([["a", "b"]]))


def test_a_list_that_may_lack_its_covariate_is_refused():
    X = np.random.default_rng(0).integers(2, size=(200, 4))
    model = AdjustedDeBruijnClassifier(1, covariates=[-1]).fit(X[:, :3], X[:, 3])
    with pytest.raises(ValueError, match="Give each row all its columns"):
        model.predict([[0, 1]])


@pytest.mark.parametrize("model", MODELS[:4], ids=repr)
@pytest.mark.filterwarnings("ignore:(X|history) holds the letters")
@pytest.mark.parametrize("unknown", [None, "share"])
def test_a_gap_is_no_start(model, unknown):
    model = clone(model).fit_sequence(SESSIONS)
    for proba in (
        model.predict_proba([["login", unknown]])[0],
        model.predict_proba(np.array([[None, "login", unknown]]))[0],
        model.forecast(["login", unknown], absorbing="logout")[0],
    ):
        assert proba[0] < 0.4
        assert proba.argmax() == 3  # "read", the commonest

    low, high = model.predict_interval([["login", unknown]])
    assert low[0, 0] < high[0, 0] < 0.5


@pytest.mark.parametrize("model", MODELS[1:4], ids=repr)
def test_a_start_is_still_a_start(model):
    model = clone(model).fit_sequence(SESSIONS)
    assert model.predict_proba([[], [None, None]])[:, 0].min() > 0.95


def test_a_table_padded_at_its_end_warns_and_the_remedy_works():
    model = DeBruijnClassifier(1).fit_sequence(SESSIONS)
    table = pd.DataFrame([["login", "post", None], ["login", None, None]])
    with pytest.warns(UserWarning, match=r"make_next_lags\(X, n_lags=3\)"):
        model.predict(table)
    assert_allclose(
        model.predict_proba(make_next_lags(table, n_lags=3)),
        model.predict_proba([["post"], ["login"]]),
    )


def test_true_lags_that_mostly_follow_a_gap_are_quiet():
    X, y = make_lags([0, 1, None, 1, None, 0, None] * 9, 4)
    assert len(DeBruijnClassifier(1).fit(X, y).predict(X)) == len(y)


def test_the_adjusted_model_predicts_a_new_journey_at_its_own_position():
    model = on_journeys(AdjustedDeBruijnClassifier)
    assert model.forecast([0])[0, 2] == pytest.approx(0.05 + 1 / 12, abs=0.04)
    assert model.forecast([0, *[1] * 6])[0, 2] == pytest.approx(0.63, abs=0.12)

    samples = model.sample(2, n_sequences=2000, random_state=0)
    assert np.mean(samples[:, 0] == 0) > 0.98
    assert np.mean(samples[:, 1] == 2) == pytest.approx(0.05 + 1 / 12, abs=0.04)


@pytest.mark.parametrize("n_lags", [1, 3, 30])
def test_the_adjusted_model_loses_little_however_few_the_lags(n_lags):
    X, y = make_lags(journeys(600, seed=1), n_lags)
    adjusted, plain = (
        -on_journeys(kind).predict_log_proba(X)[range(len(y)), y].mean()
        for kind in (AdjustedDeBruijnClassifier, DeBruijnClassifier)
    )
    assert adjusted < 1.01 * plain


def test_a_process_averages_over_the_positions_of_each_word():
    tables = [
        on_journeys(kind).to_process().to_frame()
        for kind in (AdjustedDeBruijnClassifier, DeBruijnClassifier)
    ]
    assert_allclose(*tables, atol=0.02)


def test_an_interval_holds_the_average_over_positions():
    model = on_journeys(AdjustedDeBruijnClassifier)
    X = np.array([[1], [2]])
    low, high = model.predict_interval(X, 0.5)
    assert ((low < model.predict_proba(X)) & (model.predict_proba(X) < high)).all()


def test_a_single_series_goes_on_from_its_latest_level():
    letters = np.random.default_rng(0).random(3000) < np.linspace(0.1, 0.9, 3000)
    model = AdjustedDeBruijnClassifier(0).fit_sequence(letters)
    assert model.forecast([True])[0, 1] > 0.8
    assert model.predict_proba([[True]])[0, 1] > 0.8
    assert model.to_process().letter_probabilities()[1] > 0.8


def test_a_history_that_runs_past_the_training_series_keeps_its_phase():
    chances = 0.5 + 0.4 * np.sin(np.arange(604) * np.pi / 6)
    letters = np.random.default_rng(0).random(604) < chances
    model = AdjustedDeBruijnClassifier(0, season=[12]).fit_sequence(letters[:600])
    for history, step in (letters[590:600], 600), (letters[:603], 603):
        assert model.forecast(history)[0, 1] == pytest.approx(chances[step], abs=0.1)


def test_a_typical_season_is_that_of_the_observed_dates():
    """Games are played in autumn alone, and a win gets likelier as it goes on."""
    days = pd.date_range("2000", "2020", freq="3D")
    days = days[days.month >= 9]
    chances = 0.5 + (days.day_of_year.to_numpy() - 305) / 200
    wins = np.random.default_rng(0).random(len(days)) < chances
    model = AdjustedDeBruijnClassifier(0).fit_sequence(wins, time=days, step=None)
    assert model.transition_probabilities_[0, 1] == pytest.approx(wins.mean(), abs=0.01)


def test_a_typical_category_is_that_of_the_observed_rows():
    rng = np.random.default_rng(0)
    kinds = rng.choice(["usual", "rare"], 4000, p=[0.95, 0.05])
    wins = rng.random(4000) < np.where(kinds == "usual", 0.4, 0.9)
    model = AdjustedDeBruijnClassifier(0, drift=False)
    model.fit_sequence(wins, covariates=kinds)
    assert model.transition_probabilities_[0, 1] == pytest.approx(wins.mean(), abs=0.02)


def test_one_piece_of_advice_serves_a_tool_that_recodes_y():
    letters = np.array([*"abab" * 15, *"abcb"])
    groups = np.arange(16).repeat(4)

    def predict(model, letters):
        X, y = make_lags(letters, 1, groups=groups)
        options = {"groups": groups, "cv": GroupKFold(4), "method": "predict_proba"}
        return cross_val_predict(model, X, y, **options)

    advice = r"LabelEncoder, and pass alphabet=range\(n_letters\)"
    with pytest.warns((UserWarning, RuntimeWarning)) as caught:
        predict(DeBruijnClassifier(1), letters)
    assert any("alphabet=range(n_letters)" in str(each.message) for each in caught)
    with pytest.raises(ValueError, match=advice):
        predict(DeBruijnClassifier(1, alphabet=list("abc")), letters)

    numbers = LabelEncoder().fit_transform(letters)
    assert predict(DeBruijnClassifier(1, alphabet=range(3)), numbers).min() > 0


def test_a_summarys_frame_keeps_its_notes():
    drifting = np.random.default_rng(0).random(900) < np.linspace(0.1, 0.9, 900)
    selector = WordLengthSelector().fit_sequence(drifting)
    attrs = selector.summary().to_frame().attrs
    assert attrs["title"].startswith("Word length")
    assert any(note.startswith("Doubt:") for note in attrs["notes"])


@pytest.mark.parametrize("lag_order", ["oldest_first", "newest_first"])
def test_the_cut_part_of_a_long_list_still_tells_a_gap_from_a_start(lag_order):
    model = ContextTreeClassifier(2, lag_order=lag_order).fit_sequence(SESSIONS)
    way = 1 if lag_order == "oldest_first" else -1
    histories = [[None] * 30, ["read", *[None] * 30], ["login"], []]
    expected = [model.forecast(x)[0] for x in histories]
    assert_allclose(model.predict_proba([x[::way] for x in histories]), expected)
