"""What a prediction is not told is integrated out, given its history."""

from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracle import tolerate_doubts
from scipy.special import expit, logit, softmax
from scipy.stats import norm
from sklearn.model_selection import GroupKFold, cross_val_predict

from sklearn_dbp import (
    AdjustedDeBruijnClassifier,
    DeBruijnClassifier,
    WordLengthSelector,
    make_lags,
    make_next_lags,
)

Adjusted = AdjustedDeBruijnClassifier
STANDARD = np.linspace(-6, 6, 121)


def panel(n_letters=2, trend=0.0, spread=1.5, shape=(200, 12), seed=0):
    rng = np.random.default_rng(seed)
    levels = rng.normal(0, spread, shape[0])
    letters = np.zeros(shape, dtype=int)
    for t, shift in enumerate(np.linspace(-trend, trend, shape[1])):
        latent = levels + shift + 0.6 * letters[:, t - 1] + rng.logistic(size=shape[0])
        letters[:, t] = np.digitize(latent, np.arange(n_letters - 1))
    return letters


@cache
def fitted(length, n_letters=2, trend=0.0):
    return Adjusted(length, drift=bool(trend)).fit_sequence(panel(n_letters, trend))


@pytest.mark.parametrize(
    "history", [[], [2], [0, 0, 1], [2] * 9 + [None, 1], [0] * 150]
)
def test_a_new_groups_intercept_against_a_grid(history):
    model = fitted(0, n_letters=3)
    variances, axes = np.linalg.eigh(model.group_covariance_)
    grid = np.array(list(product(STANDARD, STANDARD)))
    effects = grid * np.sqrt(variances[1:]) @ axes[:, 1:].T
    chances = softmax(np.log(model.transition_probabilities_) + effects, axis=1)

    letters = [x for x in history if x is not None]
    weights = norm.pdf(grid).prod(axis=1) * chances[:, letters].prod(axis=1)
    expected = weights @ chances / weights.sum()
    assert_allclose(model.predict_proba([history])[0], expected, atol=1e-3)


@pytest.mark.parametrize("history", [[1], [0, 0, 1, 0], [1] * 10])
def test_the_oldest_letter_against_the_groups_own_chain(history):
    model = fitted(1)
    effects = model.group_scale_ * STANDARD
    after = expit(logit(model.transition_probabilities_[:, 1:]) + effects)
    first = expit(model._posterior.params[model._posterior.n_groups] + effects)
    later = first
    for _ in range(4):
        later = (1 - later) * after[0] + later * after[1]

    # One row in twelve is a start, unless the row shows that it is one.
    for oldest, X in (
        (first / 12 + later * 11 / 12, [history]),
        (first, [[None, *history]]),
    ):
        ones = np.array([oldest, *after[history[:-1]]])
        own = np.where(np.array(history)[:, None], ones, 1 - ones)
        weights = norm.pdf(STANDARD) * own.prod(axis=0)
        expected = np.average(after[history[-1]], weights=weights)
        assert model.predict_proba(X)[0, 1] == pytest.approx(expected, abs=1e-4)


def test_an_unknown_position_against_a_sum_over_them_all():
    letters = panel(trend=2.5, spread=0, shape=(400, 12))
    model = Adjusted(1).fit_sequence(letters)
    history = [0, 1, 1]

    weights = np.empty(9)
    chances = np.empty((9, 3))
    for e in range(9):
        steps = [model.forecast(history[:n], time=e + n)[0] for n in (1, 2)]
        weights[e] = np.mean(letters[:, e] == 0) * steps[0][1] * steps[1][1]
        chances[e] = model.forecast(history, 3, time=e + 3)[:, 1]

    expected = np.average(chances, axis=0, weights=weights)
    assert model.predict_proba([history])[0, 1] == pytest.approx(expected[0], abs=3e-3)
    assert_allclose(model.forecast(history, 3)[:, 1], expected, atol=3e-3)


@settings(max_examples=15)
@given(st.lists(st.sampled_from([0, 1, 2, None]), max_size=9), st.sampled_from([0, 2]))
def test_a_row_is_predicted_alone_and_by_every_route_alike(history, trend):
    model = fitted(2, n_letters=3, trend=trend)
    expected = model.predict_proba([history])[0]
    batch = [[2] * 300, history, [0], [1, None, 0, 0]]
    assert_allclose(model.predict_proba(batch)[1], expected, rtol=1e-9)
    assert_allclose(model.forecast(history, 2)[0], expected, rtol=1e-9)

    low, high = model.predict_interval([history], 0.5)
    assert ((low <= expected) & (expected <= high)).all()


@pytest.mark.parametrize("trend", [0, 2])
def test_later_steps_samples_and_scores_follow_predict_proba(trend):
    model = fitted(1, n_letters=3, trend=trend)
    history = [None, 2, 2, 1]  # it shows its start, as a sequence to score does
    first = model.predict_proba([history])[0]
    second = first @ model.predict_proba([[*history, x] for x in range(3)])
    assert_allclose(model.forecast(history, 2), [first, second], atol=5e-4)

    scores = model.score_sequences([history[1:], [*history[1:], 0]])
    assert np.exp(scores[1] - scores[0]) == pytest.approx(first[0])

    for known in history, history[1:]:
        drawn = model.sample(5, n_sequences=6000, history=known, random_state=0)
        shares = (drawn[:, :, None] == np.arange(3)).mean(axis=0)
        assert_allclose(shares, model.forecast(known, 5), atol=0.025)


def test_new_sequences_differ_as_the_groups_did():
    drawn = fitted(1).sample(12, n_sequences=2000, random_state=0)
    assert drawn.mean(axis=1).std() == pytest.approx(
        panel().mean(axis=1).std(), abs=0.03
    )


@tolerate_doubts
def test_an_averaged_selector_learns_a_new_group_by_every_route():
    selector = WordLengthSelector(Adjusted(), word_lengths=[1, 2], average=True)
    selector.set_params(word_length_prior=[1, 500]).fit_sequence(panel())
    assert selector.posterior_.min() > 0.05

    histories = [[1] * 10, [0] * 10]
    proba = selector.predict_proba(histories)
    assert proba[0, 1] > 0.85 > 0.15 > proba[1, 1]
    assert_allclose(selector.forecast_each(histories)[:, 0], proba)
    drawn = selector.sample(1, n_sequences=4000, history=histories[1], random_state=0)
    assert drawn.mean() == pytest.approx(proba[1, 1], abs=0.02)


def test_intervals_cover_a_new_groups_truth():
    rng = np.random.default_rng(0)
    truth = expit(rng.normal(0, 1.5, (900, 1)))
    hits = rng.random((900, 8)) < truth
    low, high = Adjusted(0).fit_sequence(hits[:300]).predict_interval(hits[300:], 0.9)
    covered = (low[:, 1:] < truth[300:]) & (truth[300:] < high[:, 1:])
    assert covered.mean() == pytest.approx(0.9, abs=0.04)


def test_a_tool_that_recodes_y_still_learns_new_groups():
    letters = np.array(["dry", "wet"])[panel()]
    groups = np.arange(200).repeat(12)
    X, y = make_lags(pd.Series(letters.ravel()), 8, groups=groups)

    losses = []
    for model, rows in (
        (Adjusted(1, group="g"), X.assign(g=groups)),
        (DeBruijnClassifier(1), X),
    ):
        options = {"groups": groups, "cv": GroupKFold(3), "method": "predict_proba"}
        proba = cross_val_predict(model, rows, y, **options)
        losses.append(-np.log(np.where(y == "wet", proba[:, 1], proba[:, 0])).mean())
    assert losses[0] < 0.96 * losses[1]


@pytest.mark.parametrize("n_values", [1, 30], ids=["lasting", "changing"])
@pytest.mark.parametrize("kind", [float, str])
def test_a_covariate_is_not_counted_twice_or_lost(n_values, kind):
    rng = np.random.default_rng(0)
    x = np.broadcast_to(rng.choice([-1, 1], (300, n_values)), (300, 30))
    truth = expit(1.5 * x + rng.normal(size=(300, 1)))
    hits = rng.random(x.shape) < truth
    model = Adjusted(0, covariates=[-1], drift=False)
    model.fit_sequence(hits[:150], covariates=x[:150].astype(kind))

    X = np.column_stack(
        [hits[150:, :-1].astype(object), x[150:, -1].astype(kind).astype(object)]
    )
    errors = logit(model.predict_proba(X)[:, 1]) - logit(truth[150:, -1])
    assert abs(np.mean(errors * x[150:, -1])) < 0.3


def test_running_shares_and_an_intercept_do_not_both_take_a_history():
    rng = np.random.default_rng(0)
    form = rng.normal(0, 1.2, (400, 6)).repeat(20, axis=1)
    hits = rng.random(form.shape) < expit(form + rng.normal(0, 1.5, (400, 1)))
    model = Adjusted(0).fit_sequence(hits[:200])
    assert "running shares" in str(model.summary())

    X, y = make_lags(hits[200:], 30)
    proba = model.predict_proba(X)[:, 1]
    for is_sure in proba > 0.8, proba < 0.2:
        assert y[is_sure].mean() == pytest.approx(proba[is_sure].mean(), abs=0.02)


@pytest.mark.parametrize("is_timed", [False, True])
def test_a_known_group_goes_on_from_its_own_end(is_timed):
    lengths = np.repeat([40, 20], 100)
    table = pd.DataFrame({"id": np.arange(200).repeat(lengths)})
    table["t"] = table.groupby("id").cumcount()
    table["y"] = np.random.default_rng(0).random(len(table)) < 0.1 + table.t / 50
    time = {"time": table.t} if is_timed else {}
    model = Adjusted(1).fit_sequence(table.y, groups=table.id, **time)

    X = make_next_lags(table.y, 5, groups=table.id).assign(id=range(200))
    proba = model.predict_proba(X)
    assert_allclose(proba[:, 1].reshape(2, -1).mean(axis=1), [0.88, 0.5], atol=0.04)

    for group in 0, 199:
        lags = X.drop(columns="id").loc[group].tolist()
        assert_allclose(model.forecast(lags, group=group)[0], proba[group])
        (score,) = model.score_sequences([True], groups=[group])
        assert np.exp(score) == pytest.approx(model.forecast([], group=group)[0, 1])


def test_a_whole_sequence_of_a_known_group_is_scored_at_its_own_positions():
    letters = panel(trend=2)
    groups = np.arange(200).repeat(12)
    model = fitted(1, trend=2)
    expected = model.score_sequences(
        letters.ravel(), groups=groups, time=np.tile(range(12), 200)
    )
    assert_allclose(model.score_sequences(letters.ravel(), groups=groups), expected)


def test_a_process_averages_the_season_over_the_times_of_each_word():
    """A room fills by day, and then stays full."""
    times = pd.date_range("2024", periods=28 * 288, freq="5min")
    is_day = (times.hour >= 9) & (times.hour < 18)
    chances = np.where(is_day[:, None], [0.1, 0.96], [0.0005, 0.5])
    full = np.zeros(len(times), dtype=int)
    for t, draw in enumerate(np.random.default_rng(0).random(len(times))):
        full[t] = draw < chances[t, full[t - 1]]

    model = Adjusted(1, drift=False).fit_sequence(full, time=times)
    observed = DeBruijnClassifier(1).fit_sequence(full).transition_probabilities_
    assert_allclose(model.to_process().probabilities, observed, atol=0.005)
    assert_allclose(model.predict_proba([[0], [1]]), observed, atol=0.005)

    assert model.transition_probabilities_[1, 1] < observed[1, 1] - 0.2
    assert "differ widely from the counts" in str(model.summary())
    coin = np.random.default_rng(0).integers(2, size=len(times))
    assert "differ widely" not in str(model.fit_sequence(coin, time=times).summary())


def test_a_history_goes_on_from_its_own_dates():
    days = pd.date_range("2012", periods=1300)
    rates = 0.5 + 0.4 * np.cos(2 * np.pi * days.day_of_year / 365)
    wet = pd.Series(np.random.default_rng(0).random(1300) < rates, days)
    model = Adjusted(1).fit_sequence(wet[:"2014"], time=wet[:"2014"].index)
    assert model.forecast(wet[:"2014"])[0, 1] > 0.8

    summer = model.forecast(wet[:"2015-07-15"], 3)
    assert_allclose(summer, model.forecast(wet[:"2015-07-15"], 3, time="2015-07-16"))
    assert model.forecast(wet[:"2015-07-15"].to_numpy())[0, 1] > 0.8
    assert model.forecast(wet[:"2015-07-15"], time="2015-07-16")[0, 1] < 0.2


def rising_panel():
    rng = np.random.default_rng(0)
    letters = rng.random((200, 10)) < np.linspace(0.1, 0.9, 10)
    ids, positions = np.indices(letters.shape).reshape(2, -1)
    return pd.DataFrame({"id": ids, "position": positions, "y": letters.ravel()})


def test_training_rows_after_a_fit_with_no_times_get_a_remedy_that_works():
    table = rising_panel()
    X, _ = make_lags(table.y, groups=table.id)
    model = Adjusted(1).fit_sequence(table.y, groups=table.id)
    with pytest.warns(UserWarning, match="2,000 rows .* a named column of times"):
        model.predict_proba(X.join(table.id))

    # The rows that do come next have blanks too, if the lags are many.
    coming = make_next_lags(table.y, 15, groups=table.id).reset_index()
    assert model.predict_proba(coming)[:, 1].mean() > 0.8

    model.fit_sequence(table.y, groups=table.id, time=table.position)
    rate = model.predict_proba(X.join(table[["id", "position"]]))[:, 1].mean()
    assert rate == pytest.approx(table.y.mean(), abs=0.01)


def test_blanks_tell_rows_apart_within_a_batch():
    model = Adjusted(1).fit_sequence(rising_panel().y.to_numpy().reshape(200, 10))
    histories = [[True, True], [None, True, True]]
    alone = np.vstack([model.predict_proba([history]) for history in histories])
    assert abs(alone[0, 1] - alone[1, 1]) > 0.1
    assert_allclose(model.predict_proba(histories), alone)


def test_no_letter_of_a_history_is_in_its_own_running_shares():
    rng = np.random.default_rng(0)
    rates = rng.choice([0.15, 0.85], (30, 6)).repeat(30, axis=1)
    model = Adjusted(0).fit_sequence(rng.random(rates.shape) < rates)
    posterior = model._posterior
    lags = rng.integers(2, size=(12, 3), dtype=np.int8)

    found = model._row_predictor()._model._share_logits(lags)
    for lag in range(11):
        assert_allclose(found[:, lag], posterior.share_logits(lags[lag + 1 :]).T)
    assert abs(found).max() > 0.1


@pytest.mark.parametrize("drift", [False, True])
def test_an_outlying_covariate_decides_a_new_groups_row(drift):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"id": np.arange(100).repeat(15)})
    table["x"] = rng.normal(size=100)[table.id]
    levels = rng.normal(size=100)[table.id]
    letters = table.x + levels > rng.logistic(size=1500)
    model = Adjusted(1, drift=drift).fit_sequence(
        letters, groups=table.id, covariates=table[["x"]]
    )

    rows = pd.DataFrame({"lag_2": [0, 1], "lag_1": [0, 1], "x": [999, -999]})
    assert_allclose(model.predict_proba(rows), [[0, 1], [1, 0]], atol=0.01)
    assert_allclose(model.forecast_each(rows, 3)[:, 2], [[0, 1], [1, 0]], atol=0.01)
    assert np.isfinite(model.predict_interval(rows)).all()
