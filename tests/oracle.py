"""The model's rules in slow, plain Python, and what else the tests share."""

import math
from collections import Counter, defaultdict

import numpy as np
import pytest
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_dbp import ContextTreeClassifier, DeBruijnClassifier, WordLengthSelector

CLASSIFIERS = [DeBruijnClassifier, WordLengthSelector, ContextTreeClassifier]
FIXED_PRIORS = [
    DeBruijnClassifier(alpha=1),
    WordLengthSelector(DeBruijnClassifier(alpha=1)),
    ContextTreeClassifier(),
]
EXAMPLE_1 = [0.9, 0.25, 0.75, 0.1]
EXAMPLE_2 = [0.1, 0.7, 0.5, 0.8, 0.2, 0.5, 0.3, 0.9]

# Generated data are often too short for a word, or lack a letter.
tolerate_sparse_data = pytest.mark.filterwarnings(
    "ignore:The data hold no complete word",
    "ignore:X holds the letters",
    "ignore::sklearn_dbp.DoubtWarning",
)
tolerate_doubts = pytest.mark.filterwarnings("ignore::sklearn_dbp.DoubtWarning")


def sequences(n_letters=3, max_size=60, gaps=True):
    letters = [*range(n_letters)] * 3 + [None] * gaps
    return st.lists(st.sampled_from(letters), min_size=1, max_size=max_size).filter(
        lambda sequence: any(letter is not None for letter in sequence)
    )


def known_suffix(history, length):
    suffix = []
    for letter in reversed(history):
        if letter is None or len(suffix) == length:
            break
        suffix.insert(0, letter)
    return tuple(suffix)


def rows_of(sequence, length):
    return [
        (known_suffix(sequence[:position], length), letter)
        for position, letter in enumerate(sequence)
        if letter is not None
    ]


def count(rows):
    table = defaultdict(Counter)
    for context, letter in rows:
        table[context][letter] += 1
    return table


def log_evidence(rows, n_classes, alpha=1.0):
    """Multiply the one-step predictions, with no gamma function."""
    seen, total = defaultdict(Counter), 0.0
    for context, letter in rows:
        before = seen[context]
        total += math.log(
            (before[letter] + alpha) / (before.total() + n_classes * alpha)
        )
        before[letter] += 1
    return total


def log_likelihood(rows):
    table = count(rows)
    return sum(math.log(table[c][letter] / table[c].total()) for c, letter in rows)


def predict(rows, suffix, classes, alpha=1.0):
    after = [x for c, x in rows if known_suffix(c, len(suffix)) == suffix]
    mass = np.array([after.count(label) + alpha for label in classes])
    return mass / mass.sum()


def assert_same_model(first, second, X=None):
    """Compare all that either has learnt. An attribute that one lacks is an error."""
    assert_array_equal(first.classes_, second.classes_)
    assert_allclose(first.log_evidence_, second.log_evidence_, rtol=1e-12, atol=1e-12)
    if isinstance(first, WordLengthSelector):
        assert_array_equal(first.word_lengths_, second.word_lengths_)
        assert first.best_word_length_ == second.best_word_length_
        assert_allclose(first.posterior_, second.posterior_, atol=1e-9)
        assert_same_model(first.best_estimator_, second.best_estimator_)
    elif isinstance(first, ContextTreeClassifier):
        assert first.contexts_ == second.contexts_
        assert first.tree_posterior_ == pytest.approx(second.tree_posterior_)
        X = _some_rows(first) if X is None else X
    else:
        assert_array_equal(first.words_, second.words_)
        assert_array_equal(first.transition_counts_, second.transition_counts_)
        assert_allclose(
            first.transition_probabilities_, second.transition_probabilities_
        )
    if X is not None:
        assert_allclose(first.predict_proba(X), second.predict_proba(X), atol=1e-12)


def _some_rows(model):
    shape = 8, getattr(model, "n_features_in_", 10)
    return np.random.default_rng(0).choice(model.classes_, shape)


class Contrary(DeBruijnClassifier):
    def predict_proba(self, X):
        return super().predict_proba(X)[:, ::-1]


def ends_in_gap(history):
    """Whether the last known letter is carried across, which has tests of its own."""
    return history[-1:] == [None] and any(letter is not None for letter in history)
