"""Ordered categories keep their own order in every display."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_dbp import AdjustedDeBruijnClassifier, DeBruijnClassifier, plotting

ORDER = ["low", "mid", "high"]
DRAWS = np.random.default_rng(0).integers(3, size=(2, 900))
DOSE = pd.Series(pd.Categorical.from_codes(DRAWS[0], ORDER, ordered=True), name="dose")
LETTERS = pd.Series(pd.Categorical.from_codes(DRAWS.max(axis=0), ORDER, ordered=True))


def legend_of(display):
    texts = [text.get_text() for text in display.ax_.get_legend().get_texts()]
    plt.close("all")
    return [text.split()[1] for text in texts]


@pytest.mark.parametrize("max_words", [None, 3])
def test_the_graph(max_words):
    model = DeBruijnClassifier(1).fit_sequence(LETTERS)
    display = plotting.DeBruijnGraphDisplay.from_estimator(model, max_words=max_words)
    assert legend_of(display) == ORDER
    assert_allclose(
        display.probabilities[0], model.predict_proba([["low"]])[0, [1, 2, 0]]
    )


def test_an_ending_leads_nowhere_else_in_the_graph():
    model = DeBruijnClassifier(1).fit_sequence([["ok", "ok", "gone"]] * 50)
    display = plotting.DeBruijnGraphDisplay.from_estimator(model)
    plt.close("all")
    assert display.probabilities[0].tolist() == [1, 0]


def test_the_effects():
    model = AdjustedDeBruijnClassifier(0, drift=False)
    plain = model.fit_sequence(
        LETTERS.astype(str), covariates=DOSE.astype(str)
    ).effects()
    display = plotting.EffectDisplay.from_estimator(
        model.fit_sequence(LETTERS, covariates=DOSE)
    )
    assert [x.get_text() for x in display.ax_.get_yticklabels()] == ORDER
    assert legend_of(display) == ORDER

    own, plain = (
        x.to_frame().set_index(["level", "next"]) for x in (model.effects(), plain)
    )
    assert own.index[:3].tolist() == [("low", letter) for letter in ORDER]
    assert_allclose(own.estimate, plain.estimate[own.index])
