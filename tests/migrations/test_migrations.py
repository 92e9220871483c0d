"""An older model is converted on loading, and today's code then serves it."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_dbp import AdjustedDeBruijnClassifier, DeBruijnProcess, make_lags

FOLDER = Path(__file__).parents[1] / "pickles"
CLASSIFIERS = [
    path
    for path in sorted(FOLDER.glob("version_?/*.pkl"))
    if path.stem not in ("encoder", "journey", "process", "starts", "swapped")
]


def load(name):
    return pickle.loads((FOLDER / name).read_bytes())


def saved(name):
    return json.loads((FOLDER / name).read_text())


@pytest.mark.parametrize("path", CLASSIFIERS, ids=lambda x: f"{x.parent.name}/{x.stem}")
def test_every_method_works(path):
    model = load(path)
    history = ["Oxford", "Cambridge", None]
    has_covariate = path.stem == "adjusted"
    given = {"covariates": ["Oxford"]} if has_covariate else {}
    X = [["Oxford"] * has_covariate + history]

    proba = model.predict_proba(X)
    low, high = model.predict_interval(X)
    assert ((low <= proba) & (proba <= high)).all()
    assert model.predict(X)[0] == model.classes_[proba.argmax()]
    assert_allclose(model.forecast(history, 3, **given).sum(axis=1), 1)
    assert_allclose(model.forecast_each(X, 3).sum(axis=2), 1)
    assert isinstance(model.to_process(**given), DeBruijnProcess)
    assert "vidence" in str(model.summary())

    every = {"covariates": ["Oxford"] * 3} if has_covariate else {}
    assert -20 < model.score_sequences(history, **every)[0] < 0
    if hasattr(model, "effects"):
        assert "drift" in set(model.effects().to_frame().term)
        assert set(model.sample(9, **given)) <= set(model.classes_)


@pytest.mark.parametrize("name", ["tree", "learnt_prior", "selector"])
def test_a_further_fit_keeps_a_closure(name):
    model = load("version_6_closure/models.pickle")[name]
    history = [["quiet"] * 5 + [None]]
    assert model.predict_proba(history)[0, 0] > 0.99
    model.partial_fit_sequence(["busy"])
    assert model.predict_proba(history)[0, 0] > 0.99

    # The stream stood in a gap, so that letter was one more after a closure.
    assert model._training.gaps.weights.sum() == pytest.approx(201, abs=1)


def test_other_labels_in_y_stay_paired():
    model = load("version_6_closure/models.pickle")["relabelled"]
    model.partial_fit([[0, 0, 0]], [10])
    assert model._training.paired_counts.is_paired
    assert model.predict_proba([[1, 1, None]])[0, 1] > 0.7


def test_a_drifting_panel_is_predicted_as_well_as_by_a_refit():
    rates = np.linspace(0.1, 0.9, 12)
    letters = np.random.RandomState(0).random_sample((900, 12)) < rates
    X, y = make_lags(letters[300:], 4)

    def loss(model):
        return -np.log(model.predict_proba(X)[np.arange(len(y)), y * 1]).mean()

    refit = AdjustedDeBruijnClassifier(1).fit_sequence(letters[:300])
    assert loss(load("version_5_panel/model.pickle")) < 1.02 * loss(refit)


@pytest.mark.parametrize("name", ["days", "months", "weekdays", "uneven"])
def test_a_version_3_season_keeps_its_phase(name):
    model = load(f"version_3_seasons/{name}.pickle")
    expected = saved("version_3_seasons/forecasts.json")[name]
    assert np.ptp(expected) > 0.3
    assert_allclose(model.forecast([1], 9)[:, 1], expected, atol=0.05)


def test_each_version_3_group_goes_on_from_the_last_end():
    model = load("version_3_seasons/groups.pickle")
    for group in model.groups_:
        (score,) = model.score_sequences([1], groups=[group])
        assert score == pytest.approx(np.log(model.forecast([], group=group)[0, 1]))


def test_a_version_2_model_goes_on_from_its_last_knot():
    model = load("version_2/adjusted.pkl")
    given = {"history": ["Oxford"], "steps": 2, "covariates": ["Oxford"]}
    last = model.effects().to_frame().query("term == 'drift'").level.max()
    assert_allclose(model.forecast(**given), model.forecast(**given, time=last + 1))


@pytest.mark.parametrize("version", [4, 5, 6])
@pytest.mark.parametrize("name", ["tree", "learnt_prior", "adjusted"])
def test_a_shop_keeps_its_words_and_knows_its_closure(version, name):
    model = load(f"version_{version}_short_histories/models.pickle")[name]
    then = saved(f"version_{version}_short_histories/results.json")[name]["lists"]
    if name != "learnt_prior":  # whose words have five letters
        assert_allclose(model.predict_proba([[1, 1, 1]])[0], then[2], atol=1e-9)

    # Version 5, and the learnt prior, pooled this day with all the others.
    folder = f"version_{4 if version == 5 else version}_short_histories"
    closed = saved(f"{folder}/results.json")["tree"]["lists"][0]
    assert_allclose(model.predict_proba([[0, 1, None]])[0], closed, atol=0.05)


def test_an_old_selector_does_not_pass_for_a_checked_one():
    text = " ".join(str(load("version_3/doubted.pkl").summary()).split())
    assert "Doubt: Longer words were not tried" in text
    assert "Not checked: whether groups, drift or seasons" in text


@pytest.mark.parametrize("name", load("version_7_resaved/models.pickle"))
def test_a_model_that_a_later_release_saved_again_is_converted_alike(name):
    pairs = load(name), load("version_7_resaved/models.pickle")[name]
    firsts, seconds = (x.values() if isinstance(x, dict) else [x] for x in pairs)
    for first, second in zip(firsts, seconds, strict=True):
        a, b = first._training.counts.letters[:2].tolist()
        X = [[a, b, a], [a, b, None], [b, None, a], [a, None, None]]
        assert_allclose(second.predict_proba(X), first.predict_proba(X), rtol=1e-9)
