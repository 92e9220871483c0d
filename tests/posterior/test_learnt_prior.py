"""``alpha="auto"``, and the back-off that it shares with the context tree."""

import math
import pickle
from collections import Counter, defaultdict
from itertools import product
from unittest import mock

import numpy as np
import oracle
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from oracle import (
    EXAMPLE_1,
    assert_same_model,
    sequences,
    tolerate_doubts,
)
from scipy.special import logsumexp

from sklearn_dbp import (
    DeBruijnClassifier,
    DeBruijnProcess,
    DoubtWarning,
    WordLengthSelector,
    make_lags,
)
from sklearn_dbp._counts.counting import count_letters
from sklearn_dbp._input.reading import read_sequences
from sklearn_dbp._posterior.backoff import evidence as backoff_evidence
from sklearn_dbp._posterior.backoff import hyperparameters, learnt_prior
from sklearn_dbp._posterior.backoff.held_out import HeldOut
from sklearn_dbp._posterior.backoff.pitman_yor import Backoff, Stages
from sklearn_dbp.model_selection import walk_forward_predict


def auto(length=2, **settings):
    return DeBruijnClassifier(length, alpha="auto", **settings)


def clicks(n_pages, order, n, seed=0):
    """Each page has three links, and the one taken depends on `order` pages."""
    rng = np.random.default_rng(seed)
    links = [rng.choice(n_pages, 3, replace=False) for _ in range(n_pages)]
    habits, pages = defaultdict(lambda: np.cumsum(rng.dirichlet([0.5] * 3))[:2]), [0, 1]
    for draw in rng.random(n):
        pages.append(
            links[pages[-1]][np.searchsorted(habits[tuple(pages[-order:])], draw)]
        )
    return np.array(pages)


def counts_of(sequence, depth):
    counts = count_letters(read_sequences(sequence).letters, depth)
    return counts.with_classes(np.arange(3))


BACKOFF = Backoff(
    *np.array([[2, 1, 0.5, 3], [0.1, 0.3, 0.6, 0.4], [0.2, 0.5, 0.7, 0.9]]), 7.0
)


def backed_off(rows, suffix):
    """The formula of the manual, at depth 2."""
    chances = np.full(3, 1 / 3)
    for stage in [*range(len(suffix) + 1), 3][: 3 if len(suffix) == 2 else 4]:
        word = suffix[max(len(suffix) - stage, 0) :]
        here = [
            (c, x)
            for c, x in rows
            if (c == suffix if stage == 3 else oracle.known_suffix(c, stage) == word)
        ]
        raw = np.bincount([x for _, x in here], minlength=3)
        longer = {
            (oracle.known_suffix(c, stage + 1), x) for c, x in here if len(c) > stage
        }
        letters = [x for _, x in longer] + [x for c, x in here if len(c) == stage]
        continued = raw if stage >= 2 else np.bincount(letters, minlength=3)
        s = BACKOFF.strengths[stage]
        d = BACKOFF.discounts[stage]
        r = BACKOFF.raw_shares[stage]
        c, t = r * raw + (1 - r) * continued, raw > 0
        if stage == 2 and t.any():
            total = c.sum() * (1 + 7 / 107 * (c.sum() / t.sum() - 1))
            c = total * (c + 7 * t) / (c + 7 * t).sum()
        chances = (c - d * t + (s + d * t.sum()) * chances) / (c.sum() + s)
    return chances


@given(sequences(max_size=30))
def test_the_back_off_and_its_held_out_rows_against_brute_force(sequence):
    counts, rows = counts_of(sequence, 2), oracle.rows_of(sequence, 2)
    held = HeldOut.choose(counts)
    for leaving in None, held:
        visits = list(Stages(counts).visits(held.suffixes, leaving))
        found = BACKOFF.predict(visits, np.full(3, 1 / 3), len(held))[0]
        for chances, word, letter in zip(
            found, held.suffixes[::-1].T, held.outcomes, strict=True
        ):
            suffix, others = tuple(word[word >= 0]), list(rows)
            if leaving:
                others.remove((suffix, letter))
            assert_allclose(chances, backed_off(others, suffix))
    visits, base = list(Stages(counts).visits(held.suffixes)), np.full(3, 1 / 3)
    at_once = BACKOFF.predict_new(Stages(counts), base, held.suffixes)
    for ours, plain in zip(
        at_once, BACKOFF.predict(visits, base, len(held)), strict=True
    ):
        assert_allclose(ours, plain)


@pytest.mark.parametrize("most_single", [99, 6])
@given(sequences(max_size=30))
def test_each_row_is_predicted_from_the_earlier_ones_alone(most_single, sequence):
    counts = counts_of(sequence, 2)
    arrivals, _ = backoff_evidence.order_rows(counts, most_single)
    words = counts.contexts[::-1].T[counts.rows[arrivals.cells]]
    letters = counts.outcomes[arrivals.cells].tolist()
    rows = [(tuple(x[x >= 0].tolist()), y) for x, y in zip(words, letters, strict=True)]
    copies = arrivals.weights.astype(int)
    every = [row for row, n in zip(rows, copies, strict=True) for _ in range(n)]
    assert Counter(every) == Counter(oracle.rows_of(sequence, 2))
    scored = hyperparameters.ScoredRows(
        *backoff_evidence.tally_earlier(counts, arrivals),
        np.full(len(rows), 1 / 3),
        copies,
    )
    for chance, (word, letter), turn in zip(
        scored.proba(BACKOFF)[0][-1], rows, arrivals.turns, strict=True
    ):
        earlier = every[: copies[arrivals.turns < turn].sum()]
        assert chance == pytest.approx(backed_off(earlier, word)[letter])


def scored_rows(letters):
    counts = auto(1).fit_sequence(letters)._training.counts
    arrivals, n = backoff_evidence.order_rows(counts, 999)
    tallies = backoff_evidence.tally_earlier(counts, arrivals)
    base = 1 / len(counts.classes)
    return hyperparameters.ScoredRows(*tallies, np.full(n, base), np.ones(n))


@pytest.mark.parametrize("smoothing", [-1, 0.3, 1.5])
def test_the_slopes_against_differences(smoothing):
    rows = scored_rows(clicks(8, 1, 150))
    standard = np.append(np.linspace(-1, 1, 9), smoothing)

    def fit(numbers):
        return rows.log_likelihood(rows.proba(hyperparameters._backoff_at(numbers))[0])

    backoff = hyperparameters._backoff_at(standard)
    slopes = rows.slopes(backoff, *rows.proba(backoff)).sum(axis=1)
    changes = [(fit(standard + x) - fit(standard)) / 1e-6 for x in np.eye(10) / 1e6]
    assert_allclose(slopes @ hyperparameters._jacobian(backoff), changes, atol=1e-3)


def test_the_settings_are_summed_out_as_sampling_would():
    rows = scored_rows(clicks(8, 1, 150))
    draws = np.random.default_rng(0).normal(size=(6000, 10))
    fits = [
        np.log(rows.proba(hyperparameters._backoff_at(x))[0][-1]).sum() for x in draws
    ]
    expected = logsumexp(fits) - math.log(len(fits))
    assert hyperparameters.marginalise(rows)[1] == pytest.approx(expected, abs=0.7)


def test_every_length_sees_the_rows_in_one_order():
    counts, orders = auto(3).fit_sequence(clicks(12, 2, 500))._training.counts, []
    for each in counts, counts.shorten(1):
        cells = backoff_evidence.order_rows(each, 999)[0].cells
        orders.append([each.contexts[0, each.rows[cells]], each.outcomes[cells]])
    assert_allclose(*orders)


@pytest.mark.parametrize("weight", [1e4, 1e12, 1e20])
def test_huge_counts_are_scored_in_batches(weight):
    table = np.random.default_rng(0).dirichlet([0.3] * 9, 9)
    words = np.array(list(product(range(9), repeat=3)))
    weights = np.ceil(weight * table[words[:, 1], words[:, 2]])
    model = auto(1).fit(words[:, :2], words[:, 2], weights)
    evidence = backoff_evidence.backoff_log_evidence(model._training.counts)
    assert evidence == pytest.approx(model.log_likelihood_, abs=1500, rel=1e-9)


def test_a_short_first_order_chain_of_many_letters():
    selector = WordLengthSelector(auto())
    found = [
        selector.fit(*make_lags(clicks(300, 1, 1400, seed), 4)).best_word_length_
        for seed in range(5)
    ]
    assert found == [1] * 5


@pytest.mark.parametrize("n_pages", [20, 100, 300])
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.slow
def test_it_finds_the_order_of_sparse_chains(n_pages, order):
    for seed in range(3):
        selector = WordLengthSelector(auto()).fit(
            *make_lags(clicks(n_pages, order, 8000, seed), 4)
        )
        assert selector.best_word_length_ == order


def even_walk(n_pages, n_links, order, n):
    """Each word has a few links, all equally likely."""
    rng = np.random.default_rng(0)
    links, pages = rng.random((n_pages**order, n_pages)).argsort(axis=1), [0, 0]
    for draw in rng.integers(n_links, size=n):
        pages.append(links[(pages[-2] * n_pages + pages[-1]) % len(links), draw])
    return pages[2:]


@pytest.mark.parametrize(
    ("n_pages", "n_links", "order", "n"),
    [(30, 2, 1, 3000), (60, 2, 1, 30_000), (100, 10, 1, 5000), (15, 2, 2, 20_000)],
)
def test_equally_likely_links_earn_no_longer_word(n_pages, n_links, order, n):
    X, y = make_lags(even_walk(n_pages, n_links, order, n), order + 3)
    assert WordLengthSelector(auto()).fit(X, y).best_word_length_ == order


def test_a_start_that_breaks_the_rules_is_doubted_where_it_decides():
    pages = even_walk(12, 2, 1, 5000)
    pages, selector = [pages[0], *pages], WordLengthSelector(auto())
    with pytest.warns(DoubtWarning, match="first letters decide.*m=1 wins"):
        selector.fit_sequence(pages)
    selector.fit(*make_lags(pages, 2, drop_incomplete=True))
    assert (selector.best_word_length_, selector.doubts_) == (1, [])


@pytest.mark.parametrize("power", [0, 1])
@pytest.mark.parametrize("n_letters", [20, 300])
def test_independent_zipf_letters_have_no_memory(n_letters, power):
    shares = np.arange(1.0, n_letters + 1) ** -power
    for letters in np.random.default_rng(0).choice(
        n_letters, (3, 2000), p=shares / shares.sum()
    ):
        assert WordLengthSelector(auto()).fit_sequence(letters).best_word_length_ == 0


@tolerate_doubts
@pytest.mark.slow
def test_on_two_letters_it_does_as_well_as_the_flat_prior():
    many = DeBruijnProcess(EXAMPLE_1).sample(400, n_sequences=40, random_state=0)
    flat, learnt = (
        sum(
            WordLengthSelector(model).fit_sequence(x).best_word_length_ == 2
            for x in many
        )
        for model in (None, auto())
    )
    assert learnt >= flat - 1


def test_phrases_that_recur_earn_a_long_word():
    rng = np.random.default_rng(0)
    phrases = DeBruijnProcess(rng.dirichlet([0.5] * 12, 12)).sample(
        30, n_sequences=60, random_state=0
    )
    letters = phrases[rng.integers(60, size=150)].ravel()
    assert WordLengthSelector(auto()).fit_sequence(letters).best_word_length_ > 3


@pytest.mark.parametrize("estimate", ["mean", "mode", "mle"])
def test_intervals_draws_and_the_process_agree(estimate):
    model = auto(estimate=estimate).fit_sequence(clicks(12, 2, 1000))
    chances, process = model.predict_proba(model.words_), model.to_process()
    assert_allclose(model.transition_probabilities_, chances)
    for word in product(model.classes_[:4], repeat=2):
        assert_allclose(process.forecast(word), model.predict_proba([word]))
    draws = model.sample_posterior(2000, random_state=0)
    (low, high) = model.transition_intervals(0.8)
    common = model.transition_counts_ > 0
    assert np.mean(((low < draws) & (draws < high))[:, common]) == pytest.approx(
        0.8, abs=0.01
    )
    if estimate == "mean":
        assert_allclose(draws.mean(axis=0), chances, atol=0.04)
        assert chances[~common].mean() < 0.01  # the flat prior would give them far more


def test_intervals_cover_a_sparse_chain():
    rng = np.random.default_rng(0)
    process = DeBruijnProcess(rng.dirichlet([0.1] * 30, 30))
    model = auto(1).fit_sequence(process.sample(5000, random_state=0))
    truth = process.probabilities[model.words_[:, 0]][:, model.classes_]
    low, high = model.transition_intervals(0.9)
    assert np.mean(((low < truth) & (truth < high))[truth > 0.02]) == pytest.approx(
        0.9, abs=0.07
    )


def test_streams_and_the_walk_forward():
    pages = clicks(12, 2, 600)
    stream = WordLengthSelector(auto(), average=True)
    for chunk in np.array_split(pages, 3):
        stream = pickle.loads(pickle.dumps(stream.partial_fit_sequence(chunk)))
    X, y = make_lags(pages)
    assert_same_model(stream, WordLengthSelector(auto(), average=True).fit(X, y), X)
    walked = walk_forward_predict(auto(), X, y, min_train_size=590, step=20)
    assert_allclose(walked, auto().fit(X[:590], y[:590]).predict_proba(X[590:]))


def test_an_unseen_word_is_less_sure_than_its_suffix():
    pages = clicks(12, 2, 3000)
    model, latest = auto().fit_sequence(pages), np.bincount(pages).argmax()
    older = next(x for x in model.classes_ if [x, latest] not in model.words_.tolist())
    low, high = model.predict_interval([[older, latest]])
    assert (high - low).max() > 0.85


def test_a_pickle_holds_what_was_learnt():
    model = auto().fit_sequence(clicks(12, 2, 600))
    saved = pickle.dumps(model)
    with mock.patch.object(learnt_prior, "learn_backoff", side_effect=AssertionError):
        chances = pickle.loads(saved).predict_proba(model.words_)
    assert_allclose(chances, model.transition_probabilities_)
