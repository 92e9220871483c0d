import numpy as np
import pytest

from sklearn_dbp import DeBruijnClassifier, WordLengthSelector
from sklearn_dbp.datasets import load_boat_race


def lines(summary):
    return [" ".join(line.split()) for line in str(summary).splitlines()]


def test_transitions_in_the_users_labels():
    race = load_boat_race()
    model = DeBruijnClassifier().fit_sequence(race.sequence, time=race.time)
    assert "Oxford Oxford Cambridge 13 0.292 0.173 0.426" in lines(model.summary())


def test_a_gap_does_not_make_letters_look_like_floats():
    model = DeBruijnClassifier().fit_sequence(np.array([0, 1, 1, np.nan]))
    assert any(line.startswith("01 1 1 0.667") for line in lines(model.summary()))


def test_word_lengths(race):
    table = lines(WordLengthSelector().fit_sequence(**race).summary())
    assert table[4:7] == [
        "0 -115.896 73.7 0.011 strong",
        "1 -113.717 8.34 0.097 positive",
        "2 -111.596 1 0.805 (best)",
    ]
    assert (
        "BIC"
        in lines(WordLengthSelector(criterion="bic").fit_sequence(**race).summary())[2]
    )


def test_a_prior_can_overrule_the_bayes_factor(race):
    selector = WordLengthSelector(word_lengths=[0, 2], word_length_prior=[999, 1])
    assert "2 -111.596 0.0136 0.069 strong, reversed" in lines(
        selector.fit_sequence(**race).summary()
    )


def test_a_bayes_factor_too_large_for_a_float():
    selector = WordLengthSelector(word_lengths=[0, 1]).fit_sequence([0, 1] * 5000)
    assert "e+3004" in str(selector.summary())


@pytest.mark.parametrize(
    "model", [DeBruijnClassifier(8), WordLengthSelector(word_lengths=range(60))]
)
def test_long_tables_are_cut(model):
    summary = model.fit_sequence(
        np.random.default_rng(0).integers(2, size=5000)
    ).summary()
    assert len(lines(summary)) < 50
    assert "more rows" in str(summary)
    assert "more rows" in summary._repr_html_()


def test_labels_stay_text():
    summary = DeBruijnClassifier(1).fit_sequence(["<script>", "a&b\n"] * 3).summary()
    assert "<script>" not in summary._repr_html_()
    assert "<td>&lt;script&gt;</td><td>a&amp;b" in summary._repr_html_()
    assert r"<script> a&b\n 3" in " ".join(lines(summary))
