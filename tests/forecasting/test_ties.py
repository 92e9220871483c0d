"""Chances that only rounding parts are tied, and rank alike on every processor."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import rankdata

from sklearn_dbp import (
    AdjustedDeBruijnClassifier,
    ContextTreeClassifier,
    DeBruijnClassifier,
    WordLengthSelector,
)
from sklearn_dbp._forecasting.queries import settle_ties


@pytest.mark.parametrize("favoured", [0, 1, 2])
@pytest.mark.parametrize(
    "model",
    [
        DeBruijnClassifier(1),
        DeBruijnClassifier(1, alpha="auto"),
        ContextTreeClassifier(shrinkage=None),
        AdjustedDeBruijnClassifier(1),
        WordLengthSelector(average=True),
        WordLengthSelector(AdjustedDeBruijnClassifier(), average=True),
    ],
    ids=repr,
)
def test_a_planted_bit_changes_no_ranking(model, favoured):
    weights = np.full(3, 7.0)
    weights[favoured] = np.nextafter(np.nextafter(7, 8), 8)
    model.fit([[0]] * 3, [0, 1, 2], weights)
    assert np.ptp(model.predict_proba([[0]])) == 0
    assert np.ptp(model.predict_log_proba([[0]])) == 0
    assert model.predict([[0]]) == [0]


@given(st.lists(st.tuples(st.integers(0, 4), st.integers(-2, 2)), min_size=1))
def test_ties_are_settled_and_true_gaps_are_kept(pairs):
    levels, bits = np.array(pairs).T
    exact = (1 + 1e-9 * levels) / 9
    settled = settle_ties((exact + bits * np.spacing(exact))[None])[0]
    assert_allclose(settled, exact, rtol=1e-14)
    for values in settled, np.log(settled):
        assert_array_equal(rankdata(values), rankdata(levels))
