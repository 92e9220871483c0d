"""The adjusted model's effects, against other software and by simulation."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from sklearn_dbp import AdjustedDeBruijnClassifier, WordLengthSelector
from sklearn_dbp.datasets import load_seattle_rain

Adjusted = AdjustedDeBruijnClassifier


def rows_of(model, term):
    return model.effects().to_frame().query("term == @term")


def widths(rows):
    return (rows["97.5%"] - rows["2.5%"]).to_numpy() / 3.92


def trial(seed=0):
    rng = np.random.RandomState(seed)
    table = pd.DataFrame(
        {"age": rng.normal(50, 10, 3000), "arm": rng.choice(list("abc"), 3000)}
    )
    logits = 0.05 * (table.age - 50) + table.arm.map({"a": -0.8, "b": 0.1, "c": 0.7})
    return rng.random_sample(3000) < expit(logits), table


def test_slopes_and_categories_meet_statsmodels():
    # From statsmodels 0.15: logit("y ~ age + C(arm, Sum)").
    letters, table = trial()
    model = Adjusted(0, drift=False).fit_sequence(letters, covariates=table)
    age, arm = rows_of(model, "age"), rows_of(model, "arm")
    assert arm.level.tolist() == list("abc")
    assert_allclose(
        [*age.estimate, *arm.estimate[:2]], [0.055, -0.814, 0.1297], rtol=0.02
    )
    assert_allclose(
        [*widths(age), *widths(arm)[:2]], [0.00427, 0.05709, 0.05383], rtol=0.02
    )


def test_seattles_season_meets_mgcv():
    # From mgcv 1.8: gam(wet ~ word + s(day, bs = "cc"), binomial, method = "REML").
    rain = load_seattle_rain()
    selector = WordLengthSelector(Adjusted()).fit_sequence(
        rain.sequence, time=rain.time
    )
    season = rows_of(selector, "yearly season")
    assert season.level.tolist()[:3] == ["Jan", "Feb", "Mar"]
    to_june = [0.53, 0.52, 0.42, 0.11, -0.27, -0.62]
    from_july = [-0.89, -0.79, -0.34, 0.2, 0.55, 0.59]
    assert_allclose(season.estimate, to_june + from_july, atol=0.2)


@pytest.mark.parametrize("size", [0.1, 0.6])
@pytest.mark.slow
def test_intervals_cover_the_truth_even_of_a_faint_term(size):
    rng, covered = np.random.default_rng(0), {"season of 12 steps": [], "x0": []}
    wave = size * np.sin(2 * np.pi * np.arange(12) / 12)
    effects = size * np.array([-1, 0, 1])
    for _ in range(40):
        arms = rng.integers(3, size=1200)
        letters = rng.random(1200) < expit(np.tile(wave, 100) + effects[arms])
        model = Adjusted(0, season=[12], drift=False)
        model.fit_sequence(letters, covariates=np.array(list("abc"))[arms])
        for term, truth in zip(covered, (wave, effects), strict=True):
            rows = rows_of(model, term)
            covered[term].append((rows["2.5%"] < truth) & (truth < rows["97.5%"]))
    assert all(0.85 < np.mean(each) < 0.995 for each in covered.values())


@pytest.mark.parametrize("slopes", [(2, 0.5), (1, 1)])
def test_a_slope_is_given_after_each_letter_where_it_varies(slopes):
    rng, letters = np.random.default_rng(0), np.zeros((600, 12), dtype=int)
    x = rng.normal(size=letters.shape)
    for t in range(12):
        letters[:, t] = rng.random(600) < expit(
            np.take(slopes, letters[:, t - 1]) * x[:, t]
        )
    rows = rows_of(
        Adjusted(1).fit_sequence(letters, covariates=x), "x0 by latest letter"
    )
    assert rows.by.tolist() == ["after 0", "after 1"] * (slopes[0] != slopes[1])
    assert_allclose(rows.estimate, slopes[: len(rows)], atol=0.15)


def test_a_category_is_given_after_each_letter_where_it_varies():
    rng, letters = np.random.default_rng(0), np.zeros((600, 24), dtype=int)
    arms = rng.integers(3, size=letters.shape)
    effects = np.array([[1.5, -0.5, -1], [-1, 1, 0]])  # after a 0, and after a 1
    for t in range(24):
        letters[:, t] = rng.random(600) < expit(effects[letters[:, t - 1], arms[:, t]])
    model = Adjusted(1).fit_sequence(letters, covariates=np.array(list("abc"))[arms])
    rows = rows_of(model, "x0 by latest letter")
    found = rows.pivot(index="by", columns="level", values="estimate")
    assert_allclose(found, effects, atol=0.15)


def test_each_groups_slope_is_its_whole_slope():
    rng, slopes = np.random.default_rng(0), np.array([[0.5], [1], [2], [2.5]])
    x = rng.normal(size=(4, 3000))
    letters = rng.random(x.shape) < expit(slopes * x)
    rows = rows_of(Adjusted(0).fit_sequence(letters, covariates=x), "x0 by group")
    assert_allclose(rows.estimate, slopes[:, 0], atol=0.2)


def test_each_groups_season_is_its_whole_season():
    sizes, wave = np.array([[0.5], [2]]), np.sin(2 * np.pi * np.arange(12) / 12)
    chances = expit(sizes * np.tile(wave, 500))
    letters = np.random.default_rng(0).random(chances.shape) < chances
    model = Adjusted(0, season=[12], drift=False).fit_sequence(letters)
    rows = rows_of(model, "season of 12 steps by group")
    assert_allclose(rows.estimate, (sizes * wave).ravel(), atol=0.3)
    # A typical group has the average of the two, in the table and in forecasts.
    common = rows_of(model, "season of 12 steps").estimate
    assert_allclose(common, sizes.mean() * wave, atol=0.2)
    assert_allclose(model.forecast([], 12)[:, 1], expit(common), atol=0.02)


def test_each_groups_season_and_effect():
    rng, hours = np.random.default_rng(0), pd.date_range("2020", periods=960, freq="h")
    peaks = np.array([[6], [18]])
    logits = 1.5 * np.cos(2 * np.pi * (hours.hour.to_numpy() - peaks) / 24) + [
        [-0.5],
        [0.5],
    ]
    model = Adjusted(0).fit_sequence(
        (rng.random((2, 960)) < expit(logits)).ravel(),
        time=np.tile(hours, 2),
        groups=np.repeat(["lark", "owl"], 960),
    )
    own = (
        rows_of(model, "daily season by group")
        .set_index("level")
        .groupby("by")
        .estimate
    )
    assert own.idxmax().str[:2].astype(int).tolist() == pytest.approx([6, 18], abs=1)
    assert_allclose(rows_of(model, "groups").estimate, model.group_effects_)


@pytest.mark.parametrize("frequency", ["MS", "ME"])
def test_a_month_is_named_as_the_data_name_it(frequency):
    months = pd.date_range("1980", periods=480, freq=frequency)
    letters = np.random.default_rng(0).random(480) < np.where(
        months.month == 3, 0.9, 0.2
    )
    season = rows_of(Adjusted(0).fit_sequence(letters, time=months), "yearly season")
    assert len(season) == 12
    assert season.set_index("level").estimate.idxmax() == "Mar"


def test_a_weekday_is_named_as_the_calendar_names_it():
    days = pd.date_range("2020", periods=700)
    chances = np.where(days.day_name() == "Tuesday", 0.9, 0.2)
    letters = np.random.default_rng(0).random(700) < chances
    week = rows_of(Adjusted(0).fit_sequence(letters, time=days), "weekly season")
    assert week.level.tolist()[:2] == ["Mon", "Tue"]
    assert week.estimate.argmax() == 1


def test_a_long_table_is_cut_but_its_frame_is_whole():
    letters = np.random.default_rng(0).integers(3, size=(100, 12))
    effects = Adjusted(0, drift=False).fit_sequence(letters).effects()
    assert "more rows" in str(effects)
    assert len(effects.to_frame()) == 300
