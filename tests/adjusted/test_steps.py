"""Fits, doubts, scores and forecasts all count steps in the same way."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_dbp import (
    AdjustedDeBruijnClassifier,
    DoubtWarning,
    WordLengthSelector,
    make_lags,
)

Adjusted = AdjustedDeBruijnClassifier


def cycles(*lengths):
    rng = np.random.default_rng(0)
    return [
        rng.random(n) < 0.5 + 0.4 * np.sin(np.arange(n) * np.pi / 6) for n in lengths
    ]


(CYCLE,) = cycles(600)
UNDATED = Adjusted(0, season=[12]).fit_sequence(CYCLE)
WEEKDAYS = pd.bdate_range("2021", periods=620)


@pytest.mark.parametrize("frequency", ["100ms", "1500ms", "1s", "3us", "W", "QS"])
def test_a_period_counts_steps_at_any_rate(frequency):
    time = pd.date_range("1900", periods=600, freq=frequency)
    model = Adjusted(0, season=[12]).fit_sequence(CYCLE, time=time)
    assert model.log_evidence_ == pytest.approx(-315.8, abs=0.05)
    assert_allclose(model.forecast([], 12), UNDATED.forecast([], 12), atol=1e-6)
    assert len(model.effects().to_frame().query("term != 'drift'")) == 12


@pytest.mark.filterwarnings("ignore:No length stands out")
def test_a_cycle_in_dated_letters_is_doubted_and_its_remedy_works():
    time = pd.date_range("2021", periods=600, freq="100ms")
    for estimator in None, Adjusted():
        with pytest.warns(DoubtWarning, match=r"season=\[12\]"):
            WordLengthSelector(estimator).fit_sequence(CYCLE, time=time)
    fair = WordLengthSelector(Adjusted(season=[12])).fit_sequence(CYCLE, time=time)
    assert fair.best_word_length_ == 0


@pytest.mark.parametrize("lie_end_to_end", [False, True])
def test_other_groups_events_are_no_steps(lie_end_to_end):
    letters, groups = np.concatenate(cycles(*[365] * 8)), np.arange(8).repeat(365)
    waits = np.random.default_rng(1).exponential(size=(8, 365))
    time = waits.cumsum(axis=None if lie_end_to_end else 1).ravel()
    selector = WordLengthSelector(Adjusted(season=[12], drift=False))
    undated = selector.fit_sequence(letters, groups=groups).log_evidence_
    selector.fit_sequence(letters, groups=groups, time=time, step=None)
    assert selector.best_word_length_ == 0
    assert_allclose(selector.log_evidence_, undated)


def test_groups_that_share_trading_days_share_a_phase():
    days = WEEKDAYS.delete([50, 300])[:600]
    letters, time = np.append(CYCLE, CYCLE[30:]), days.append(days[30:])
    groups = np.repeat([0, 1], [600, 570])
    model = Adjusted(0, season=[12], drift=False)
    dated = model.fit_sequence(
        letters, groups=groups, time=time, step=None
    ).log_evidence_
    model.fit_sequence(letters, groups=groups, time=np.r_[:600, 30:600])
    assert dated == pytest.approx(model.log_evidence_)


@pytest.mark.parametrize(
    ("time", "step"),
    [
        (WEEKDAYS[:600], None),
        (WEEKDAYS[:600], "day"),
        (WEEKDAYS.delete(range(9, 600, 31))[:600], None),
        (np.random.default_rng(0).integers(1, 4, 600).cumsum(), None),
        (np.random.default_rng(0).integers(1, 4, 600).cumsum(), 1),
        (np.random.default_rng(0).random(600).cumsum(), None),
    ],
)
@pytest.mark.parametrize("drift", [False, True])
def test_fit_reads_the_step_from_its_lags(time, step, drift):
    X, y = make_lags(pd.Series(CYCLE), 200, time=time, step=step)
    model = Adjusted(0, season=[12], drift=drift, time="when")
    expected = model.fit_sequence(CYCLE, time=time, step=step).log_evidence_
    assert model.fit(X.assign(when=time), y).log_evidence_ == pytest.approx(expected)


@pytest.mark.parametrize("time", [np.arange(600), WEEKDAYS[:600]])
@pytest.mark.parametrize("left_out", [range(200, 305), range(0, 600, 7)])
def test_rows_that_a_split_leaves_out_still_take_their_steps(time, left_out):
    X, y = make_lags(pd.Series(CYCLE), 3, time=time, step=None)
    X, y = X.assign(when=time).drop(index=left_out), y.drop(index=left_out)
    model = Adjusted(0, season=[12], time="when").fit(X, y)
    assert_allclose(model.forecast([], 12), UNDATED.forecast([], 12), atol=0.07)


def test_undated_sequences_are_scored_and_continued_by_position():
    sequences = cycles(603, 609, 600)
    model = Adjusted(0).fit_sequence(sequences)
    shuffled = [np.random.default_rng(0).permutation(x) for x in sequences]
    assert_allclose(model.score_sequences(sequences), -305, atol=20)
    assert (model.score_sequences(shuffled) < -415).all()
    assert model.forecast([], group=0)[0, 1] == pytest.approx(0.9, abs=0.04)
    assert model.forecast([], group=1)[0, 1] == pytest.approx(0.1, abs=0.04)


def test_naive_times_are_local_for_a_model_of_zoned_hours():
    time = pd.date_range("2021-03-20", periods=600, freq="h", tz="America/New_York")
    model = Adjusted(0, season=[12]).fit_sequence(CYCLE, time=time)
    expected = model.forecast([], 4, time=time[300:304])
    for given in time[300].tz_localize(None), time[300].tz_convert("Asia/Tokyo"):
        assert_allclose(model.forecast([], 4, time=given), expected)


@pytest.mark.parametrize("time", [np.arange(600) // 3, np.arange(600).astype("m8[M]")])
def test_a_forecast_goes_on_from_tied_times_or_a_count_of_months(time):
    model = Adjusted(0, season=[12]).fit_sequence(CYCLE, time=time, step=None)
    assert_allclose(model.forecast([], 12), UNDATED.forecast([], 12), atol=0.01)


def test_a_new_sequence_at_uneven_times_is_scored_by_position():
    time = np.random.default_rng(0).exponential(size=(3, 600)).cumsum(axis=1)
    model = Adjusted(0, season=[12], drift=False).fit_sequence(
        np.tile(CYCLE, 2),
        groups=np.repeat([0, 1], 600),
        time=time[:2].ravel(),
        step=None,
    )
    score = model.score_sequences(CYCLE, time=time[2], step=None)
    assert score == pytest.approx(UNDATED.score_sequences(CYCLE), abs=3)


def test_one_gap_whose_lags_overlap_by_chance_is_still_a_gap():
    letters = CYCLE.copy()
    letters[196:200] = letters[301:305] = True
    X, y = make_lags(pd.Series(letters), 2)
    X, kept = X.assign(when=range(600)), np.r_[:200, 305:600]
    model = Adjusted(0, season=[12], time="when").fit(X.iloc[kept], y.iloc[kept])
    assert_allclose(model.forecast([], 12), UNDATED.forecast([], 12), atol=0.1)
