import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.compose import make_column_transformer
from sklearn.utils import estimator_checks

from sklearn_dbp import DeBruijnClassifier, WordEncoder, make_lags


def test_columns_are_the_classifiers_words(race):
    X, y = make_lags(n_lags=4, **race)
    encoder, model = WordEncoder(3).fit(X), DeBruijnClassifier(3).fit(X, y)
    assert_array_equal(encoder.words_, model.words_)
    assert_array_equal(encoder.transform(X).T @ np.eye(2)[y], model.transition_counts_)
    assert encoder.get_feature_names_out()[:2].tolist() == ["word_000", "word_001"]


def test_unseen_and_incomplete_words_are_all_zeros():
    encoder = WordEncoder(lag_order="newest_first").fit([["a", "b"], ["a", None]])
    assert encoder.get_feature_names_out().tolist() == ["word_ba"]
    assert_array_equal(
        encoder.transform([["a", "b"], ["b", "a"], ["a", None]]), [[1], [0], [0]]
    )
    with pytest.warns(UserWarning, match=r"\['c'\]"):
        assert_array_equal(encoder.transform([["a", "c"]]), [[0]])


def test_names_never_collide():
    names = WordEncoder().fit([["a_b", "c"], ["a", "b_c"]]).get_feature_names_out()
    assert len(set(names)) == 2


def test_no_complete_word_warns():
    with pytest.warns(UserWarning, match="no complete word"):
        assert WordEncoder().fit_transform([[None, 1]]).shape == (1, 0)


def test_beside_a_covariate():
    X, _ = make_lags(pd.Series(["dry", "wet", "wet", "dry"], index=list("abcd")), 2)
    both = make_column_transformer(
        (WordEncoder(), ["lag_2", "lag_1"]),
        remainder="passthrough",
        verbose_feature_names_out=False,
    )
    table = both.set_output(transform="pandas").fit_transform(X.assign(month=3))
    assert table.loc["c"].to_dict() == {
        "word_dry_wet": 1,
        "word_wet_wet": 0,
        "month": 3,
    }


@pytest.mark.filterwarnings("ignore:X looks continuous", "ignore:X .* feature names")
@pytest.mark.parametrize(
    "check",
    [
        estimator_checks.check_get_feature_names_out_error,
        estimator_checks.check_transformer_get_feature_names_out,
        estimator_checks.check_transformer_get_feature_names_out_pandas,
        estimator_checks.check_set_output_transform,
        estimator_checks.check_set_output_transform_pandas,
        estimator_checks.check_set_output_transform_polars,
    ],
)
def test_scikit_learns_checks_of_names_and_output(check):
    check("WordEncoder", WordEncoder())


def test_sparse_output_holds_the_same_marks():
    X = [["W", "W"], ["L", "W"], [None, "W"]]
    sparse = WordEncoder(sparse_output=True).fit_transform(X)
    assert sparse.format == "csr"
    assert sparse.toarray().tolist() == WordEncoder().fit_transform(X).tolist()
