import math
from itertools import chain, product
from unittest import mock

import numpy as np
import oracle
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracle import EXAMPLE_2, sequences, tolerate_sparse_data
from sklearn.base import clone
from sklearn.metrics import log_loss

from sklearn_dbp import (
    ContextTreeClassifier,
    DeBruijnClassifier,
    DeBruijnProcess,
    make_lags,
)
from sklearn_dbp._posterior.backoff import held_out
from sklearn_dbp._posterior.tree import shrinkage
from sklearn_dbp.datasets import load_seattle_rain


def all_trees(node, depth, n_letters, beta):
    """Yield the leaves and the prior of every tree below `node`."""
    if len(node) == depth:
        yield [node], 1.0
        return
    yield [node], beta
    below = [
        list(all_trees((x, *node), depth, n_letters, beta)) for x in range(n_letters)
    ]
    for choice in product(*below):
        leaves, priors = zip(*choice, strict=True)
        yield list(chain(*leaves)), (1 - beta) * math.prod(priors)


def context_in(leaves, suffix):
    """The leaf that a suffix ends in, or the suffix itself if it falls short."""
    ends = (suffix[start:] for start in range(len(suffix) + 1))
    return next((end for end in ends if end in leaves), suffix)


@tolerate_sparse_data
@pytest.mark.parametrize(("n_letters", "depth"), [(2, 3), (3, 2), (2, 0)])
@given(data=st.data(), leaf_prior=st.sampled_from([None, 0.2, 0.7]))
def test_it_equals_enumeration_of_all_trees(n_letters, depth, data, leaf_prior):
    sequence = data.draw(sequences(n_letters))
    history = data.draw(sequences(n_letters, max_size=4))
    rows, suffix = oracle.rows_of(sequence, depth), oracle.known_suffix(history, depth)
    joint, forecast = {}, np.zeros(n_letters)
    for leaves, prior in all_trees(
        (), depth, n_letters, leaf_prior or 1 - 2 ** (1 - n_letters)
    ):
        pooled = [(context_in(leaves, context), letter) for context, letter in rows]
        weight = prior * math.exp(oracle.log_evidence(pooled, n_letters, 0.5))
        joint[frozenset(leaves)] = weight
        forecast += weight * oracle.predict(
            rows, context_in(leaves, suffix), range(n_letters), 0.5
        )
    evidence = sum(joint.values())

    tree = ContextTreeClassifier(
        depth, leaf_prior=leaf_prior, shrinkage=None, alphabet=range(n_letters)
    )
    tree.fit_sequence(sequence)
    assert tree.log_evidence_ == pytest.approx(math.log(evidence))
    assert tree.tree_posterior_ == pytest.approx(max(joint.values()) / evidence)
    assert joint[frozenset(tree.contexts_)] / evidence == pytest.approx(
        tree.tree_posterior_
    )
    if None not in history:
        assert_allclose(tree.predict_proba([history])[0], forecast / evidence)


def test_seattle_meets_the_r_package():
    # From BCT 1.2 at depth 10, which conditions on the first ten letters.
    X, y = make_lags(load_seattle_rain().sequence == "wet", 10, drop_incomplete=True)
    tree = ContextTreeClassifier().fit(X, y)
    assert tree.log_evidence_ == pytest.approx(-844.453805451, abs=1e-8)
    assert tree.tree_posterior_ == pytest.approx(0.79717463575, abs=1e-8)
    assert tree.contexts_ == [(1,), (0, 0), (1, 0)]


def exact_tree():
    return ContextTreeClassifier(shrinkage=None, alphabet=[0, 1])


def test_evidence_is_the_product_of_one_step_predictions():
    X, y = make_lags(
        DeBruijnProcess(EXAMPLE_2).sample(50, random_state=0), 4, drop_incomplete=True
    )
    steps = [
        exact_tree().fit(X[:t], y[:t]).predict_log_proba(X[[t]])[0, y[t]]
        for t in range(1, len(y))
    ]
    assert exact_tree().fit(X, y).log_evidence_ == pytest.approx(
        math.log(0.5) + sum(steps)
    )


def test_leaving_a_row_out_equals_refitting_without_it():
    X, y = make_lags(
        DeBruijnProcess(EXAMPLE_2).sample(60, random_state=1), 3, drop_incomplete=True
    )
    tree = exact_tree().fit(X, y)._predictor
    held = held_out.HeldOut.choose(tree.counts)
    mixtures = shrinkage.held_out_mixture(tree, held)
    for word, letter, mixture in zip(
        held.suffixes[::-1].T, held.outcomes, mixtures, strict=True
    ):
        row = np.flatnonzero((word == X).all(axis=1) & (y == letter))[0]
        refit = exact_tree().fit(np.delete(X, row, axis=0), np.delete(y, row))
        assert_allclose(mixture, refit.predict_proba([word])[0])


def losses(letters, n_train):
    X, y = make_lags(letters, 10, drop_incomplete=True)
    return [
        log_loss(
            y[n_train:], model.fit(X[:n_train], y[:n_train]).predict_proba(X[n_train:])
        )
        for model in (ContextTreeClassifier(), ContextTreeClassifier(shrinkage=None))
    ]


@pytest.mark.parametrize("budget", [2**13, 450], ids=["all rows", "a sample"])
def test_shrinkage_wins_where_many_lags_matter_a_little(budget):
    rng = np.random.default_rng(0)
    letters = rng.integers(4, size=6000)
    for position in np.flatnonzero(rng.random(5990) < 0.7) + 10:
        letters[position] = letters[position - rng.integers(1, 11)]
    with mock.patch.object(held_out, "_MOST_ROWS", budget):
        shrunk, exact = losses(letters, 2000)
    assert shrunk < 0.97 * exact


def test_shrinkage_costs_little_where_the_tree_is_true():
    shrunk, exact = losses(
        DeBruijnProcess(EXAMPLE_2).sample(8000, random_state=0), 2000
    )
    assert shrunk < 1.01 * exact


@tolerate_sparse_data
@given(sequences(), st.sampled_from([1e-3, 0.5, 1e9]))
@example([0, 1, 0, 0, 0], 1e9)
def test_shrunk_probabilities_are_proper_at_any_weight(sequence, weight):
    X, y = make_lags(sequence, 4)
    chances = ContextTreeClassifier().fit(X, y, sample_weight=weight).predict_proba(X)
    assert (chances > 0).all()
    assert_allclose(chances.sum(axis=1), 1)


def test_many_labels_and_deep_trees():
    rng = np.random.default_rng(0)
    wide = ContextTreeClassifier(3).fit_sequence(np.tile(rng.permutation(1200), 15))
    assert len(wide.contexts_) == 1200
    pattern = rng.integers(2, size=100)
    deep = ContextTreeClassifier(64).fit_sequence(np.tile(pattern, 20))
    assert (
        deep.predict([pattern[:70], pattern[1:71]]).tolist() == pattern[70:72].tolist()
    )


def test_shrinkage_learns_how_little_to_trust_long_words_among_many_letters():
    rng = np.random.default_rng(0)
    process = DeBruijnProcess(rng.dirichlet([0.05] * 40, 40))
    X, y = make_lags(process.sample(9000, random_state=0), 5)
    tree = ContextTreeClassifier(alphabet=range(40)).fit(X[:3000], y[:3000])
    loss = log_loss(y[3000:], tree.predict_proba(X[3000:]), labels=range(40))
    exact = clone(tree).set_params(shrinkage=None).fit(X[:3000], y[:3000])
    assert loss < 0.95 * log_loss(
        y[3000:], exact.predict_proba(X[3000:]), labels=range(40)
    )
    strengths = tree._predictor.backoff.strengths
    assert strengths[1] < 10 < 100 < strengths[3]


def test_a_start_is_a_context_of_its_own():
    sessions = [
        ["login", "read", "read", "logout"],
        ["login", "post", "read", "logout"],
    ]
    tree = ContextTreeClassifier().fit_sequence(sessions * 50)
    assert tree.predict_proba([[None]])[0, 0] > 0.95


@tolerate_sparse_data
def test_a_letter_that_is_new_as_a_lag_is_as_sticky_as_the_others():
    letters = DeBruijnProcess([0.05, 0.95]).sample(2000, random_state=0)
    tree = ContextTreeClassifier(alphabet=range(3)).fit_sequence(letters)
    assert tree.predict_proba([[0, 2, 2]])[0, 2] > 0.85


def test_recoding_y_changes_nothing():
    X, y = make_lags(DeBruijnProcess(EXAMPLE_2).sample(500, random_state=0) + 1, 4)
    assert_allclose(
        ContextTreeClassifier().fit(X, y - 1).predict_proba(X),
        ContextTreeClassifier().fit(X, y).predict_proba(X),
    )


def test_repeats_of_a_far_lag_are_learnt_for_all_letters_at_once():
    rng = np.random.default_rng(0)
    letters = rng.integers(200, size=3000)
    for position in np.flatnonzero(rng.random(2990) < 0.5) + 10:
        letters[position] = letters[position - 7]
    tree = ContextTreeClassifier().fit_sequence(letters)
    assert np.argmax(tree._predictor.exponents[11:]) == 6
    histories = rng.choice(tree.classes_, (50, 10))
    assert (tree.predict(histories) == histories[:, -7]).mean() > 0.6


def test_the_blend_favours_whichever_side_predicts_better():
    good, bad = np.full(1000, 0.5), np.full(1000, 0.1)
    assert shrinkage._learn_share(good, bad, np.ones(1000)) > 0.9
    assert shrinkage._learn_share(bad, good, np.ones(1000)) < 0.1


@tolerate_sparse_data
def test_a_panel_is_predicted_at_a_later_time_than_any_seen():
    rng, panel = np.random.default_rng(0), np.zeros((600, 5), dtype=int)
    panel[:, 0] = rng.integers(6, size=600)
    for year, moving in enumerate([0.02, 0.4, 0.05, 0.15], start=1):
        steps = (rng.random(600) < moving) * rng.integers(1, 3, 600)
        panel[:, year] = (panel[:, year - 1] + steps) % 6
    tree = ContextTreeClassifier().fit_sequence(panel[:, :4])
    chances = tree.predict_proba(panel[:, :4])
    pooled = (
        DeBruijnClassifier(1).fit_sequence(panel[:, :4]).predict_proba(panel[:, :4])
    )
    assert log_loss(panel[:, 4], chances) < 1.15 * log_loss(panel[:, 4], pooled)
    # Each year's own rate explains the rows, but the pooled one must be learnt too.
    assert tree._predictor.backoff.strengths[1] < 4
