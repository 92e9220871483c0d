"""Look-alikes of memory are doubted, and sound answers seldom are."""

import warnings

import numpy as np
import pytest
from oracle import EXAMPLE_1, tolerate_doubts
from scipy.special import expit

from sklearn_dbp import (
    AdjustedDeBruijnClassifier,
    DeBruijnProcess,
    DoubtWarning,
    WordLengthSelector,
    make_lags,
)

DAYS = np.arange(7300)
DATES = np.datetime64("2000-01-01") + DAYS
WEEKLY = np.where(DAYS % 7 < 2, 0.85, 0.3)
SHORT_PANEL = expit(np.random.default_rng(0).normal(0, 1.5, (1000, 1))) * np.ones(4)


def toss(chances):
    return np.random.default_rng(1).random(np.shape(chances)) < chances


@pytest.mark.parametrize(
    ("chances", "time", "settings", "cause"),
    [
        (np.linspace(0.3, 0.7, 40)[:, None] * np.ones(500), None, {}, "groups differ"),
        (SHORT_PANEL, None, {}, "groups differ"),
        (np.repeat([0.3, 0.7], 500), None, {}, "drift"),
        (np.repeat([0.45, 0.55], 200_000), None, {}, "drift"),
        (0.5 + 0.25 * np.sin(2 * np.pi * DAYS / 365), DATES, {}, "month of the year"),
        (
            0.5 + 0.25 * np.sin(2 * np.pi * DAYS / 365),
            None,
            {"season": [365]},
            "season",
        ),
        (WEEKLY, DATES, {}, "day of the week"),
        (
            np.where(DAYS % 24 < 8, 0.8, 0.3),
            DATES[0] + DAYS.astype("m8[h]"),
            {},
            "hour of",
        ),
        (WEEKLY, None, {"season": [7]}, r"season=\[7\]"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_look_alike_is_doubted_and_adjusted_away(chances, time, settings, cause):
    with pytest.warns(DoubtWarning, match=cause) as caught:
        plain = WordLengthSelector().fit_sequence(toss(chances), time=time)
    assert plain.best_word_length_ > 0
    assert caught[0].filename == __file__
    assert "Doubt: " in str(plain.summary())
    if chances.size < 10**5:
        fair = WordLengthSelector(AdjustedDeBruijnClassifier(**settings))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The sequences are too short")
            assert fair.fit_sequence(toss(chances), time=time).best_word_length_ == 0


def test_an_adjusted_model_is_doubted_for_what_it_leaves_out():
    fair = WordLengthSelector(AdjustedDeBruijnClassifier(drift=False))
    with pytest.warns(DoubtWarning, match="drift"):
        fair.fit_sequence(toss(np.repeat([0.3, 0.7], 500)))


def test_an_adjusted_model_is_doubted_where_sequences_are_too_short():
    letters = DeBruijnProcess([0.3, 0.49, 0.51, 0.7]).sample(
        4, n_sequences=1000, random_state=0
    )
    with pytest.warns(DoubtWarning, match="too short"):
        WordLengthSelector(AdjustedDeBruijnClassifier()).fit_sequence(letters)


def test_groups_that_differ_only_in_persistence():
    stays = toss(np.linspace(0.6, 0.95, 30)[:, None] * np.ones(400))
    with pytest.warns(DoubtWarning, match="how often they repeat"):
        WordLengthSelector().fit_sequence(np.cumsum(~stays, axis=1) % 2)


@tolerate_doubts
@pytest.mark.parametrize(
    ("chances", "shape"),
    [
        (EXAMPLE_1, (1, 1000)),
        ([0.03, 0.95], (1, 3000)),
        ([0.3, 0.7], (40, 50)),
        ([0.3, 0.7], (300, 5)),
        (np.eye(6) * 0.7 + 0.05, (50, 60)),
    ],
)
def test_sound_answers_are_seldom_doubted(chances, shape):
    process = DeBruijnProcess(chances)
    fits = [
        WordLengthSelector().fit_sequence(
            process.sample(shape[1], n_sequences=shape[0], random_state=seed)
        )
        for seed in range(100)
    ]
    assert np.mean([bool(fit.doubts_) for fit in fits]) <= 0.05


def test_the_first_letters_decide():
    panel = DeBruijnProcess([0.05, 0.95]).sample(30, n_sequences=300, random_state=0)
    panel[:, :2] = 1 - panel[:, 2:3]
    selector = WordLengthSelector().fit(*make_lags(panel, 6))
    assert selector.best_word_length_ > 1
    assert "The first letters decide" in selector.doubts_[0]
    assert "m=1 wins" in selector.doubts_[0]


def test_longer_words_were_not_tried():
    letters = list("abcdefghijkl") * 4
    with pytest.warns(DoubtWarning, match=r"not tried.*word_lengths=range\(3\)"):
        WordLengthSelector().fit_sequence(letters)
    assert WordLengthSelector().fit(*make_lags(letters)).doubts_  # with no warning
    settled = WordLengthSelector(word_lengths=range(3)).fit_sequence(letters)
    assert (settled.best_word_length_, settled.doubts_) == (1, [])
