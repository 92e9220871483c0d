"""Form, own seasons and undated cycles are allowed for, and real memory survives."""

import itertools
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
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
from sklearn_dbp._adjusted.inference import design
from sklearn_dbp._adjusted.terms.running_shares import RunningShares
from sklearn_dbp._diagnostics.periodogram import find_cycles
from sklearn_dbp._posterior.backoff import learnt_prior

Adjusted = AdjustedDeBruijnClassifier


def choose(letters, **data):
    return WordLengthSelector(Adjusted()).fit_sequence(letters, **data)


def evidence_by_term(selector):
    table = selector.best_estimator_.summary().to_frame().set_index("term")
    return table["log Bayes factor"].dropna()


def test_each_station_has_its_own_season():
    wave = np.cos(2 * np.pi * np.arange(1461) / 365.25)
    wet = np.random.default_rng(2).random((2, 1461)) < 0.5 + np.outer([0.3, -0.3], wave)
    days = np.tile(pd.date_range("2000", periods=1461), 2)
    selector = choose(wet.ravel(), time=days, groups=np.repeat(["a", "b"], 1461))
    assert selector.best_word_length_ == 0
    assert evidence_by_term(selector)["size of yearly season by group"] > 100


def test_form_is_no_memory():
    rng = np.random.default_rng(0)
    wins = rng.random((30, 480)) < np.repeat(rng.uniform(0.25, 0.75, (30, 30)), 16, 1)
    selector = choose(wins)
    assert selector.best_word_length_ == 0
    assert evidence_by_term(selector)["size of running shares"] > 20


def test_movers_and_stayers_remember_one_letter():
    rng = np.random.default_rng(0)
    moves = rng.random((100, 60)) > rng.uniform(0.5, 0.97, (100, 1))
    assert choose(np.cumsum(moves, axis=1) % 2).best_word_length_ == 1


@pytest.mark.parametrize("shape", [(1, 3000), (30, 100)])
def test_real_memory_is_kept_and_needs_no_running_shares(shape):
    process = DeBruijnProcess(EXAMPLE_1)
    selector = choose(process.sample(shape[1], n_sequences=shape[0], random_state=0))
    assert selector.best_word_length_ == 2
    assert "size of running shares" not in evidence_by_term(selector)


@pytest.mark.parametrize("period", [3, 10, 48, 29.53])
def test_an_undated_cycle_is_found_though_a_harmonic_is_stronger(period):
    turns = 2 * np.pi * np.arange(6000) / period
    chances = expit(0.6 * np.sin(turns) + 0.9 * np.sin(2 * turns) * (period > 4))
    selector = choose(np.random.default_rng(1).random(6000) < chances)
    assert selector.best_word_length_ == 0
    (name,) = evidence_by_term(selector).filter(like="season").index
    assert float(name.split()[-2]) == pytest.approx(period, rel=0.001)


def test_the_search_for_cycles_is_seldom_fooled():
    process, steps = DeBruijnProcess([0.1, 0.5, 0.3, 0.9]), np.arange(1000)
    samples = process.sample(1000, n_sequences=200, random_state=0)
    assert np.mean([bool(find_cycles(x, steps, None)) for x in samples]) <= 0.02


def test_the_evidence_pays_for_the_search():
    letters = np.random.default_rng(0).random(3000) < np.tile([0.2, 0.5, 0.8], 1000)
    told, searched = (
        Adjusted(0, season=x).fit_sequence(letters) for x in ([3], "auto")
    )
    assert told.log_evidence_ - searched.log_evidence_ == pytest.approx(np.log(1500))


@given(st.lists(st.integers(-1, 2), min_size=12, max_size=12))
def test_running_shares_against_their_definition(lags):
    counts = (
        DeBruijnClassifier(1).fit_sequence([0, 1, 1, 2, 0, 2, 2] * 3)._training.counts
    )
    model = RunningShares.learn(counts, 12)
    found = model.log_ratios(np.array(lags, dtype=np.int8)[:, None])[:, :, 0]
    followers = [x if lags[0] == y != -1 else -1 for x, y in itertools.pairwise(lags)]
    cases = [(8, lags, 0), (32, lags, 0), (64, followers, lags[0] + 1)]
    for feature, (half_life, letters, row) in zip(found, cases, strict=True):
        weights = np.zeros(4)
        np.add.at(weights, letters, 0.5 ** (np.arange(len(letters)) / half_life))
        share = (weights[:3] + 4 * model.usual[row]) / (weights[:3].sum() + 4)
        assert_allclose(feature, np.log(share / model.usual[row]), atol=1e-12)


def test_a_table_of_enough_lags_gives_the_sequences_own_fit():
    rng = np.random.default_rng(0)
    wins = rng.random(2000) < rng.uniform(0.1, 0.9, 100).repeat(20)
    X, y = make_lags(wins, 200)
    X = np.column_stack([X, np.arange(2000)])
    from_table, direct = Adjusted(1, time=-1).fit(X, y), Adjusted(1).fit_sequence(wins)
    assert from_table._posterior.running_shares is not None
    assert from_table.log_evidence_ == pytest.approx(direct.log_evidence_)


@tolerate_doubts
def test_warm_starts_reach_the_evidence_of_cold_ones():
    rng = np.random.default_rng(0)
    wins = rng.random((20, 200)) < np.repeat(rng.uniform(0.2, 0.8, (20, 5)), 40, 1)
    selector = choose(wins)
    cold = [
        Adjusted(m).fit_sequence(wins).log_evidence_ for m in selector.word_lengths_
    ]
    assert_allclose(selector.log_evidence_, cold, atol=0.3)


def test_the_block_hessian_finds_the_joint_ones_answer():
    rng = np.random.default_rng(0)
    logits = rng.normal(0, 0.5, (10, 1, 4)) + rng.gumbel(size=(10, 400, 4))
    joint = Adjusted(1, drift=False).fit_sequence(logits.argmax(axis=2))
    with mock.patch.object(design, "choose_joint", return_value=False):
        block = Adjusted(1, drift=False).fit_sequence(logits.argmax(axis=2))
    assert_allclose(block.group_effects_, joint.group_effects_, atol=0.03)
    assert 0 < joint.log_evidence_ - block.log_evidence_ < 10


def test_many_letters_in_unequal_groups_have_no_memory():
    rng = np.random.default_rng(0)
    logits = rng.normal(0, 0.5, (20, 1, 27)) + rng.gumbel(size=(20, 150, 27))
    assert choose(logits.argmax(axis=2)).best_word_length_ == 0


def test_verbose_reports_each_candidate(capsys):
    letters = DeBruijnProcess([0.2, 0.8]).sample(500, random_state=0)
    selector = WordLengthSelector(Adjusted()).fit_sequence(letters)
    assert capsys.readouterr().out == ""
    selector.set_params(verbose=1).fit_sequence(letters)
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) == len(selector.word_lengths_) == 4
    assert f"m=1: log evidence {selector.log_evidence_[1]:.3f}" in lines[1]


@pytest.mark.parametrize("length", [3, 4, 5, 6])
def test_a_long_memory_is_found_past_lengths_that_lose(length):
    table = np.random.default_rng(6).uniform(0.1, 0.9, 2**length)
    letters = DeBruijnProcess(table).sample(2000, random_state=6)
    assert choose(letters).best_word_length_ == length


def parity(lag, n):
    """Each letter mostly repeats the one `lag` before, so short words gain nothing."""
    table = np.repeat([0.2, 0.8], 2 ** (lag - 1))
    return DeBruijnProcess(table).sample(n, random_state=0)


def test_a_long_memory_that_is_too_costly_to_try_is_doubted():
    with (
        mock.patch.object(adjusted, "most_words", return_value=20),
        pytest.warns(DoubtWarning, match=r"m=5 might win.*range\(6\)"),
    ):
        choose(parity(5, 2000))


def test_a_learnt_prior_on_many_rows_finds_a_long_memory():
    selector = WordLengthSelector(DeBruijnClassifier(alpha="auto"))
    with mock.patch.object(learnt_prior, "_MANY_ROWS", 1):
        assert selector.fit_sequence(parity(5, 2000)).best_word_length_ == 5
    assert selector.word_lengths_[-1] == 7


def test_a_table_of_counts_gets_each_groups_slope():
    grid = itertools.product(range(6), np.linspace(-1, 1, 6), [0, 1])
    group, x, y = np.array(list(grid)).T
    weights = np.round(200 * expit(1.5 * x * (-1) ** group * (2 * y - 1))).astype(int)
    X, model = np.column_stack([x, group]), Adjusted(0, covariates=[0], group=1)
    chances = model.fit(X, y, weights).predict_proba(X)
    assert_allclose(chances[:, 1], expit(1.5 * x * (-1) ** group), atol=0.02)
    model.fit(X.repeat(weights, axis=0), y.repeat(weights))
    assert_allclose(model.predict_proba(X), chances)


def test_a_season_that_few_groups_share_is_tested_as_it_is_drawn():
    wave = np.cos(2 * np.pi * np.arange(1200) / 12)
    chances = expit(np.outer([2, 1.6, -0.3, 0.2, 0.4], wave))
    hits = np.random.default_rng(0).random((5, 1200)) < chances
    model = Adjusted(0, season=[12]).fit_sequence(hits)
    name = "season of 12 steps"
    factors = model.summary().to_frame().set_index("term")["log Bayes factor"]
    assert factors[f"size of {name}"] > 50
    peak = model.effects().to_frame().query("term == @name").iloc[0]
    assert 0.5 < peak["2.5%"] < 0.78 < peak["97.5%"] < 1


def test_the_summary_says_what_its_figures_rest_on():
    def notes(model):
        return " ".join(" ".join(model.summary().notes).split())

    rng = np.random.default_rng(0)
    moves = rng.choice([-1, 0, 1], (900, 4), p=[0.1, 0.8, 0.1]).cumsum(axis=1)
    grades = np.clip(rng.integers(8, size=(900, 1)) + moves, 0, 7)
    firms = [x[:n] for x, n in zip(grades, rng.integers(1, 5, 900), strict=True)]
    assert "the prior alone may have made" in notes(Adjusted(1).fit_sequence(firms))
    letters = rng.integers(9, size=(3, 300))
    assert "diagonal Hessian" in notes(choose(letters))
    joint = notes(Adjusted(0).fit_sequence(letters % 6))
    assert "Laplace's approximation." in joint
    assert "prior alone" not in joint
    assert "Laplace" not in notes(Adjusted(0, drift=False).fit_sequence(letters[0]))
