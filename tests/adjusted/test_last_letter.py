"""Neither stickiness nor gaps pass for unequal groups, and real groups are kept."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.special import expit

from sklearn_dbp import (
    AdjustedDeBruijnClassifier,
    DeBruijnClassifier,
    DeBruijnProcess,
    WordLengthSelector,
    make_lags,
)
from sklearn_dbp._adjusted.terms import repeats
from sklearn_dbp._counts.rows import Exogenous
from sklearn_dbp._input.lags.gaps import Gaps

Adjusted = AdjustedDeBruijnClassifier


def panel(seed, n_groups, n_steps, n_letters, stay=None, spread=0.0, lost=0.0):
    """Each group has its own logits, and the last letter adds the odds of staying."""
    rng = np.random.default_rng(seed)
    logits = rng.normal(0, spread, (n_groups, 1, n_letters))
    logits = logits + rng.gumbel(size=(n_groups, n_steps, n_letters))
    odds = 1 if stay is None else stay * (n_letters - 1) / (1 - stay)
    for step in range(1, n_steps):
        logits[range(n_groups), step, logits[:, step - 1].argmax(1)] += np.log(odds)

    groups, steps = np.indices(logits.shape[:2]).reshape(2, -1)
    table = pd.DataFrame({"g": groups, "t": steps, "y": logits.argmax(2).ravel()})
    return table[rng.random(len(table)) >= lost]


def fitted(table, is_held, word_length=1):
    """Return the adjusted model, and its held-out loss over the plain one's."""
    X, y = make_lags(table.y, 6, time=table.t, groups=table.g, step=1)
    rows = X.join(table[["g", "t"]])

    def loss(model, X):
        logs = model.fit(X[~is_held], y[~is_held]).predict_log_proba(X[is_held])
        return -logs[range(len(logs)), y[is_held]].mean()

    model = Adjusted(word_length, group="g", time="t")
    return model, loss(model, rows) / loss(DeBruijnClassifier(word_length), X)


@pytest.mark.parametrize("word_length", [1, 2])
def test_sticky_panels_are_predicted_as_well_as_by_the_plain_model(word_length):
    ratios = []
    for seed, (n_letters, stay) in enumerate(product([3, 4, 6, 8], [0.9, 0.93, 0.96])):
        table = panel(seed, 100, 12, n_letters, stay)
        ratios.append(fitted(table, table.t >= 9, word_length)[1])
    assert np.log(ratios).mean() < np.log(1.03)


def test_identical_sticky_groups_have_no_evidence_of_differing():
    letters = panel(0, 100, 9, 5, stay=0.95).y.to_numpy().reshape(100, 9)
    model = Adjusted(1).fit_sequence(letters)
    terms = model.summary().to_frame().set_index("term")
    assert terms["log Bayes factor"]["size of groups"] < 3

    # The repeat effect is a part of every word's probabilities.
    assert_allclose(np.diag(model.transition_probabilities_), 0.95, atol=0.04)
    assert_allclose(np.diag(model.to_process().probabilities), 0.95, atol=0.04)


def test_gaps_do_not_pass_for_groups():
    table = panel(0, 200, 20, 3, stay=0.9, lost=0.2)
    model, ratio = fitted(table, table.t >= 16)
    assert model.group_scale_ < 0.6
    assert ratio < 1.03


@pytest.mark.parametrize("lost", [0, 0.2])
def test_real_groups_are_kept_and_give_no_memory(lost):
    table = panel(0, 200, 15, 3, spread=1.2, lost=lost)
    model, ratio = fitted(table, table.t >= 12)
    assert model.group_scale_ == pytest.approx(1.2 * 2**0.5, rel=0.2)
    assert ratio < 0.97

    selector = WordLengthSelector(Adjusted(), word_lengths=[0, 1])
    selector.fit_sequence(table.y, time=table.t, groups=table.g)
    assert selector.best_word_length_ == 0

    # A letter before a gap must not count both for its group and as a memory.
    first, second = (model.forecast([x, None], group=0) for x in (0, 1))
    assert_allclose(first, second, atol=0.07)


@pytest.mark.parametrize(("stay", "spread", "weight"), [(0.9, 0, 1), (None, 2, 0)])
def test_with_no_gaps_the_letter_keeps_what_the_words_keep(stay, spread, weight):
    letters = panel(0, 100, 20, 2, stay, spread).y.to_numpy().reshape(100, 20)
    model = Adjusted(1, drift=False).fit_sequence(letters)
    assert model._posterior.gap_term.weight == pytest.approx(weight, abs=0.15)


def test_a_gap_is_the_chains_though_one_letter_is_rare():
    process = DeBruijnProcess([0.02, 0.8])
    letters = process.sample(2000, n_sequences=5, random_state=0)
    model = Adjusted(1, drift=False).fit_sequence(letters)
    for history in [0, None], [1, None]:
        found = model.forecast(history, group=0)
        assert_allclose(found, process.forecast(history), atol=0.04)


def test_no_training_row_is_in_its_own_gap_term():
    table = panel(0, 60, 12, 12, lost=0.3)
    model = Adjusted(1).fit_sequence(table.y, time=table.t, groups=table.g)
    after_gaps = model._posterior.gap_term.posterior
    gaps = after_gaps.training.gaps
    found = Gaps.after(gaps.words, gaps.lengths)
    outcomes = gaps.outcomes.codes_in(model.classes_)

    # These letters are independent, so a row that sees itself is all that can gain.
    def gain(proba):
        own = proba[range(len(proba)), outcomes]
        return np.average(np.log(12 * own), weights=gaps.weights)

    held_out = after_gaps.held_out(found, outcomes, gaps.weights)
    assert gain(held_out) < min(0, gain(after_gaps.given_a_letter(found)))


def test_a_history_is_scored_across_its_own_gaps():
    table = panel(0, 100, 20, 3, stay=0.85, spread=0.7, lost=0.2)
    model = Adjusted(1, drift=False).fit_sequence(table.y, time=table.t, groups=table.g)
    term = model._posterior.gap_term
    lags = np.array(
        [[2, -1, -1, 0, 1, -1, 1, -1], [-1, 0, 0, 0, 0, 0, 0, 1]], np.int8
    ).T

    expected = np.zeros((2, 8, 3))
    expected[0, [0, 4]] = term.logits(np.array([0, 1]), np.array([2, 1])).T
    histories = model._row_predictor()._model
    assert_allclose(histories._gap_logits(lags), expected)

    # A letter that comes back after a gap is no surprise, and says less of its group.
    exog = Exogenous(history_lengths=np.array([7, 8]), n_blanks=np.array([1, 0]))
    assert histories.read(lags, exog, lacks_position=False).proba[0, 4, 1] > 0.55


@pytest.mark.parametrize("seed", range(4))
def test_stickiness_does_not_make_longer_words_free(seed):
    letters = panel(seed, 100, 12, 4, stay=0.95).y.to_numpy().reshape(100, 12)
    selector = WordLengthSelector(Adjusted(), word_lengths=[1, 2, 3])
    selector.fit_sequence(letters)
    assert selector.posterior_[0] > 0.99


def test_the_repeat_effects_gain_against_integration():
    counts = DeBruijnClassifier(1).fit_sequence("aaaaabbbcaaacc")._training.counts

    def log_evidence(effect):
        def density(x, n_same, n_other):
            own = expit(x - effect)
            return expit(x) ** n_same * expit(-x) ** n_other * own * (1 - own) ** 2

        words = (6, 2), (2, 1), (1, 1)
        return sum(np.log(quad(density, -30, 30, word)[0]) for word in words)

    expected = log_evidence(1.5) - log_evidence(0)
    assert repeats._gain(counts, 1.5) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("late_rate", [0.4, 0.9])
def test_late_joiners_make_no_drift(late_rate):
    rng = np.random.default_rng(0)
    joins = np.where(np.arange(3000) < 150, rng.integers(1, 4, 3000), 0)
    letters = np.zeros((3000, 5))
    for year in range(5):
        first = np.where(joins > 0, late_rate, 0.4)
        later = np.where(letters[:, year - 1] == 1, 0.7, 0.2)
        drawn = rng.random(3000) < np.where(joins == year, first, later)
        letters[:, year] = np.where(year < joins, np.nan, drawn)

    model = Adjusted(1).fit_sequence(letters, time=range(5))
    assert_allclose(model.transition_probabilities_[:, 1], [0.2, 0.7], atol=0.025)
    terms = model.summary().to_frame().set_index("term")
    assert terms["log Bayes factor"]["size of drift"] < 1

    starts = [model.forecast([], time=year)[0, 1] for year in (0, 2)]
    assert_allclose(starts, [0.4, late_rate], atol=0.1)
