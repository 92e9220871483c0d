"""A skipped check is named, a clean chain is trusted, and doubts do not contradict."""

from itertools import combinations

import numpy as np
import pytest
from oracle import tolerate_doubts
from sklearn.model_selection import cross_validate

from sklearn_dbp import (
    AdjustedDeBruijnClassifier,
    DeBruijnClassifier,
    DeBruijnProcess,
    WordLengthSelector,
    make_lags,
)
from sklearn_dbp._adjusted.inference import cost
from sklearn_dbp._diagnostics import diagnosis, doubts, thresholds

pytestmark = tolerate_doubts
STICKY = DeBruijnProcess([0.2, 0.8])


def notes(selector):
    return " ".join(" ".join(selector.summary().notes).split())


def sticky(n_letters, shape, seed=0):
    process = DeBruijnProcess(0.7 * np.eye(n_letters) + 0.3 / n_letters)
    return process.sample(shape[1], n_sequences=shape[0], random_state=seed)


@pytest.mark.parametrize("n", [120, 250])
def test_a_cycle_in_a_short_series_is_doubted(n):
    chances = 0.5 + 0.4 * np.sin(2 * np.pi * np.arange(n) / 10)
    tosses = np.random.default_rng(0).random((40, n)) < chances
    fits = [WordLengthSelector().fit_sequence(each) for each in tosses]
    silent = [x for x in fits if x.best_word_length_ and not x.doubts_]
    assert len(silent) <= {120: 10, 250: 2}[n]


def test_short_clean_chains_are_seldom_given_a_cycle():
    chains = STICKY.sample(100, n_sequences=300, random_state=0)
    fits = [WordLengthSelector().fit_sequence(each) for each in chains]
    assert np.mean(["season" in str(each.doubts_) for each in fits]) <= 0.02


@pytest.mark.parametrize(
    ("letters", "sentence"),
    [
        (sticky(7, (200, 5)), "such short sequences"),
        (sticky(2, (15, 10)), "such short sequences"),
        (sticky(2, (1, 40))[0], "too short to search"),
        (np.arange(6000) % 600, "no letter follows itself"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*(ID|identif)")
def test_a_check_that_gives_up_is_named(letters, sentence):
    selector = WordLengthSelector(word_lengths=[0, 1]).fit_sequence(letters)
    assert sentence in notes(selector).partition("Not checked")[2]


@pytest.mark.parametrize("estimator", [None, AdjustedDeBruijnClassifier()])
@pytest.mark.parametrize(
    "letters",
    [
        sticky(2, (200, 5)),
        sticky(7, (20, 100)),
        sticky(9, (1, 2000))[0],
        np.random.default_rng(0).integers(7, size=(200, 5)),
    ],
)
def test_a_check_that_ran_or_cannot_matter_is_not_named(estimator, letters):
    selector = WordLengthSelector(estimator, word_lengths=[0, 1])
    assert "Not checked" not in notes(selector.fit_sequence(letters))


def test_a_prior_that_is_too_costly_to_check_is_named(monkeypatch):
    monkeypatch.setattr(thresholds, "MOST_CELLS", 50)
    selector = WordLengthSelector(AdjustedDeBruijnClassifier(), word_lengths=[0, 1])
    assert "whether the prior decides" in notes(
        selector.fit_sequence(sticky(9, (1, 999)))
    )


def test_the_checks_that_a_subclass_cannot_have_are_named():
    class Own(DeBruijnClassifier):
        def fit_sequence(self, sequence, **options):
            return super().fit_sequence(sequence, **options)

    letters = np.random.default_rng(0).integers(9, size=(3000, 4))
    letters[:, 0] = 0
    selector = WordLengthSelector(Own(), word_lengths=[0, 1]).fit_sequence(letters)
    assert "Not checked: whether the first letters" in notes(selector)


def test_a_check_is_named_unless_it_says_that_it_ran(monkeypatch):
    monkeypatch.setattr(diagnosis, "find_confounders", lambda *_: ([], set()))
    selector = WordLengthSelector().fit_sequence(sticky(2, (5, 100)))
    assert selector._unchecked == ("groups", "drift", "cycles")
    assert {*doubts.CHECKS, *doubts.OBSTACLES} == set(doubts.UNCHECKED)


@pytest.mark.parametrize(
    ("n_letters", "shape", "drop_incomplete"),
    [(2, (1, 1000), False), (6, (1, 2000), False), (2, (40, 50), True)],
)
def test_stratified_folds_of_a_clean_chain_are_seldom_doubted(
    n_letters, shape, drop_incomplete
):
    fits = []
    for seed in range(20):
        letters = sticky(n_letters, shape, seed)
        X, y = make_lags(letters, 5, drop_incomplete=drop_incomplete)
        results = cross_validate(WordLengthSelector(), X, y, return_estimator=True)
        fits += results["estimator"]
    assert np.mean([bool(each.doubts_) for each in fits]) <= 0.05


def test_stratified_folds_still_show_a_real_drift():
    letters = np.random.default_rng(0).random(2000) < np.repeat([0.25, 0.75], 1000)
    X, y = make_lags(letters, 5)
    results = cross_validate(WordLengthSelector(), X, y, return_estimator=True)
    assert all(each.doubts_ for each in results["estimator"])


def test_rows_sorted_by_y_are_not_checked():
    X, y = make_lags(STICKY.sample(1000, random_state=0), 5)
    rows = np.argsort(y, kind="stable")
    selector = WordLengthSelector().fit(X[rows], y[rows])
    assert selector.doubts_ == []
    assert "do not follow one another" in notes(selector)


def test_letters_that_come_in_stages_are_not_taken_as_sorted():
    selector = WordLengthSelector().fit(*make_lags(np.repeat([0, 1, 2], 100), 3))
    assert "do not follow one another" not in notes(selector)


FIGURES = {"m": 2, "most": 50, "where": "group", "n_letters": 60, "margin": 9.0}
SHORTER = [
    doubts.Doubt("groups", "too many letters", FIGURES),
    doubts.Doubt("residuals", "upper bound", FIGURES),
    doubts.Doubt("starts", "drop starts", FIGURES | {"rival": 1}),
]
LONGER = [
    doubts.Doubt("too costly", "lower bound", FIGURES | {"rival": 3}),
    doubts.Doubt("flat prior", "lower bound", FIGURES | {"rival": 3}),
    doubts.Doubt("few lags", "more lags", FIGURES | {"stop": 6}),
]


@pytest.mark.parametrize("pair", list(combinations(SHORTER + LONGER, 2)))
def test_a_bound_stands_only_if_no_doubt_points_beyond_it(pair):
    kept = doubts.reconciled(pair)
    if pair[0] in SHORTER and pair[1] in LONGER:
        assert " bound" not in doubts.paragraph(kept)
    else:
        assert kept == list(pair)


def test_the_selector_says_when_recent_letters_still_matter():
    rng = np.random.default_rng(0)
    rates = rng.uniform(0.2, 0.8, (20, 8)).repeat(50, axis=1)
    selector = WordLengthSelector(AdjustedDeBruijnClassifier())
    selector.fit_sequence(rng.random(rates.shape) < rates)
    assert "Recent letters still matter" in notes(selector)
    assert "Recent" not in notes(selector.fit_sequence(rng.random(rates.shape) < 0.5))


def test_the_winner_has_the_joint_hessian_that_a_direct_fit_has(monkeypatch):
    monkeypatch.setattr(cost, "_MOST_JOINT", 100)
    panel = sticky(3, (40, 30))
    selector = WordLengthSelector(AdjustedDeBruijnClassifier(), word_lengths=range(5))
    best = selector.fit_sequence(panel).best_estimator_
    direct = AdjustedDeBruijnClassifier(1).fit_sequence(panel)
    assert best.log_evidence_ == pytest.approx(direct.log_evidence_)
    assert best.group_scale_ == pytest.approx(direct.group_scale_)
    assert "fitted again" in notes(selector)
    selector.set_params(word_lengths=range(2))
    assert "fitted again" not in notes(selector.fit_sequence(panel))
