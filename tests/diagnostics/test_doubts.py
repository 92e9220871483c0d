"""Confounders of memory are doubted, and sound answers seldom are."""

import warnings
from unittest import mock

import numpy as np
import pytest
from oracle import EXAMPLE_1, tolerate_doubts
from scipy.special import expit

from sklearn_dbp import (
    AdjustedDeBruijnClassifier,
    DeBruijnClassifier,
    DeBruijnProcess,
    DoubtWarning,
    WordLengthSelector,
    make_lags,
)
from sklearn_dbp._adjusted import estimator as adjusted

DAYS = np.arange(7300)
DATES = np.datetime64("2000-01-01") + DAYS.astype("m8[D]")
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
def test_a_confounder_is_doubted_and_adjusted_away(chances, time, settings, cause):
    with pytest.warns(DoubtWarning, match=cause) as caught:
        plain = WordLengthSelector().fit_sequence(toss(chances), time=time)
    assert plain.best_word_length_ > 0
    assert caught[0].filename == __file__
    assert "Doubt: " in str(plain.summary())
    if chances.size < 10**5:
        fair = WordLengthSelector(AdjustedDeBruijnClassifier(**settings))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The sequences are too short|No length")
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
@pytest.mark.slow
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
    flat = DeBruijnClassifier(alpha=1)
    with pytest.warns(DoubtWarning, match=r"not tried.*word_lengths=range\(3\)"):
        WordLengthSelector(flat).fit_sequence(letters)
    assert WordLengthSelector(flat).fit(*make_lags(letters)).doubts_  # with no warning
    settled = WordLengthSelector(flat, word_lengths=range(3)).fit_sequence(letters)
    assert (settled.best_word_length_, settled.doubts_) == (1, [])


def doubted(selector, letters, match, **data):
    with pytest.warns(DoubtWarning, match=match) as caught:
        selector.fit_sequence(letters, **data)
    (warning,) = caught
    return str(warning.message)


def form(width, size):
    levels = np.random.default_rng(0).uniform(-width, width, (30, 480 // size))
    levels -= levels.mean(axis=1, keepdims=True)
    return toss(0.5 + levels.repeat(size, axis=1))


def test_form_within_groups_is_doubted():
    doubted(WordLengthSelector(), form(0.25, 16), "drift within groups")


def test_the_adjusted_model_doubts_form_that_is_too_quick_for_it():
    selector = WordLengthSelector(AdjustedDeBruijnClassifier())
    message = doubted(selector, form(0.45, 16), "left after adjusting.*stretch of time")
    assert "cannot settle" in message
    assert "WordLengthSelector" not in message


def test_the_adjusted_model_checks_itself_after_fit_too():
    X, y = make_lags(toss(np.repeat([0.3, 0.7], 500)), 5)
    selector = WordLengthSelector(AdjustedDeBruijnClassifier(time=-1, drift=False))
    assert "drift" in selector.fit(np.column_stack([X, range(1000)]), y).doubts_[0]


@tolerate_doubts
@pytest.mark.parametrize("shape", [(1, 1500), (20, 100)])
@pytest.mark.slow
def test_sound_adjusted_answers_are_seldom_doubted(shape):
    selector = WordLengthSelector(AdjustedDeBruijnClassifier())
    samples = DeBruijnProcess([0.3, 0.7]).sample(
        shape[1], n_sequences=40 * shape[0], random_state=0
    )
    doubts = [bool(selector.fit_sequence(x).doubts_) for x in np.split(samples, 40)]
    assert np.mean(doubts) <= 0.05


@pytest.mark.parametrize("period", [3, 48])
def test_an_undated_cycle_is_named_and_then_settled(period):
    turns = 2 * np.pi * np.arange(6000) / period
    letters = toss(expit(np.sin(turns) + np.sin(2 * turns) * (period > 4)))
    doubted(WordLengthSelector(), letters, rf"season=\[{period}\]")
    fair = WordLengthSelector(AdjustedDeBruijnClassifier(season=[period]))
    assert fair.fit_sequence(letters).best_word_length_ == 0


def test_a_cycle_that_was_left_out_is_added_to_the_given_ones():
    turns = 2 * np.pi * np.arange(6000)
    letters = toss(expit(np.sin(turns / 7) + 1.5 * np.sin(turns / 10)))
    fair = WordLengthSelector(AdjustedDeBruijnClassifier(season=[7]))
    doubted(fair, letters, r"season=\[7, 10\]")
    fair.set_params(estimator__season=[7, 10]).fit_sequence(letters)
    assert fair.best_word_length_ == 0


def test_an_adjusted_answer_is_a_lower_bound_where_the_flat_prior_hides_memory():
    rng = np.random.default_rng(0)
    links, pages = rng.integers(40, size=(40, 3)), [0, 1]
    for is_off in rng.random(200) < 0.2:
        pages.append(links[pages[-1], (pages[-2] + is_off) % 3])
    selector = WordLengthSelector(AdjustedDeBruijnClassifier(), word_lengths=range(3))
    doubted(selector, pages, "may be longer than m=1.*prefers m=2.*lower bound")


@pytest.mark.parametrize(("odds", "is_doubted"), [(2, True), (4, False)])
def test_an_adjusted_winner_must_lead_by_a_nat(odds, is_doubted):
    X, y = make_lags(toss(np.full(300, 0.5)), 1)
    selector = WordLengthSelector(AdjustedDeBruijnClassifier(), word_lengths=[0, 1])
    prior = np.exp(selector.fit(X, y).log_bayes_factors_[0]) * [odds, 1]
    selector.set_params(word_length_prior=prior).fit(X, y)
    assert ("No length stands out" in str(selector.doubts_)) == is_doubted


def test_a_warning_names_each_cause_and_one_remedy():
    levels = np.linspace(-1, 1, 10)[:, None] + np.linspace(-1, 1, 700)
    selector = WordLengthSelector()
    message = doubted(selector, toss(expit(levels)), "groups differ.*drift")
    assert message.count("WordLengthSelector(") == 1
    assert all("WordLengthSelector(" in doubt for doubt in selector.doubts_)


def test_no_call_is_named_that_would_be_refused():
    rng = np.random.default_rng(0)
    letters = (rng.normal(0, 2, (20, 1, 60)) + rng.gumbel(size=(20, 900, 60))).argmax(2)
    selector = WordLengthSelector(DeBruijnClassifier(alpha="auto"))
    assert "Adjusted" not in doubted(selector, letters, "over 50 letters")


def test_the_solvers_size_is_named_and_its_remedy_works():
    letters = DeBruijnProcess(EXAMPLE_1).sample(2000, random_state=0)
    selector = WordLengthSelector(AdjustedDeBruijnClassifier())
    with mock.patch.object(adjusted, "most_words", return_value=3):
        doubted(selector, letters, r"solver takes.*word_lengths=range\(4\)")
        selector.set_params(word_lengths=range(4)).fit_sequence(letters)
    assert selector.best_word_length_ == 2


@tolerate_doubts
@pytest.mark.slow
def test_a_long_word_from_a_few_tosses_is_doubted():
    groups, long_ones = np.arange(130) * 20 // 130, []
    for seed in range(100):
        tosses = np.random.default_rng(seed).integers(2, size=130)
        selector = WordLengthSelector().fit_sequence(tosses, groups=groups)
        if selector.best_word_length_ >= 3:
            long_ones.append(bool(selector.doubts_))
    assert len(long_ones) > 5
    assert all(long_ones)


def test_a_ban_on_repeats_is_told_from_memory():
    letters = np.random.default_rng(0).choice(4, 3000, p=[0.1, 0.2, 0.3, 0.4])
    selector = WordLengthSelector()
    doubted(selector, letters[np.diff(letters, prepend=-1) != 0], "ban alone")
    assert selector.best_word_length_ == 1
    ring = [np.roll([0, 0.6, 0.2, 0.2], n) for n in range(4)]
    assert not selector.fit_sequence(
        DeBruijnProcess(ring).sample(3000, random_state=0)
    ).doubts_


def test_sticky_letters_under_a_learnt_prior_are_seldom_doubted():
    process = DeBruijnProcess(np.eye(10) * 0.8 + 0.02)
    selector = WordLengthSelector(
        DeBruijnClassifier(alpha="auto"), word_lengths=range(3)
    )
    for seed in range(5):
        assert not selector.fit_sequence(
            process.sample(100, n_sequences=30, random_state=seed)
        ).doubts_


@pytest.mark.parametrize("n_letters", [8, 20])
def test_a_harmless_prior_is_not_doubted(n_letters):
    rng = np.random.default_rng(0)
    table = rng.dirichlet(np.ones(n_letters), n_letters)
    for letters in (
        rng.integers(n_letters, size=2000),
        DeBruijnProcess(table).sample(5000, random_state=0),
        np.arange(400_000) % n_letters,  # it costs many nats, but next to none a row
    ):
        selector = WordLengthSelector().fit(*make_lags(letters, 3))
        assert not any("blurs" in doubt for doubt in selector.doubts_)
