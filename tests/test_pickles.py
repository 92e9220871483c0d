"""Pickles of every released state version load, whole.

Never rewrite a file in ``pickles/``. For a new version, add a folder by running this
file as a script.
"""

import copy
import inspect
import json
import pickle
import pickletools
import re
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_equal
from oracle import assert_same_model
from sklearn.base import clone

import sklearn_dbp
from sklearn_dbp import (
    AdjustedDeBruijnClassifier,
    ContextTreeClassifier,
    DeBruijnClassifier,
    DeBruijnProcess,
    WordEncoder,
    WordLengthSelector,
    make_lags,
)
from sklearn_dbp._estimators.base import LagEstimator
from sklearn_dbp._pickling import STATE_VERSION
from sklearn_dbp.datasets import load_boat_race
from sklearn_dbp.model_selection import neg_log_loss_scorer

FOLDER = Path(__file__).parent / "pickles"
SAVED = sorted(FOLDER.glob("version_*/*.pkl"))
HISTORIES = [["Oxford", "Oxford", "Cambridge"], ["Oxford", None, "Oxford"]]


@cache
def with_form():
    """It has running shares and a time zone."""
    rng = np.random.RandomState(0)
    wins = rng.random_sample(1200) < rng.choice([0.2, 0.8], 40).repeat(30)
    hours = pd.date_range("2020", periods=1200, freq="h", tz="Asia/Tokyo")
    selector = WordLengthSelector(AdjustedDeBruijnClassifier(), word_lengths=[1])
    return selector.fit_sequence(np.where(wins, "Oxford", "Cambridge"), time=hours)


@cache
def ordered_panel():
    """It has a covariance, and counts of the positions, the starts and the gaps."""
    rng = np.random.RandomState(0)
    latent = rng.normal(0, 1.5, (60, 1)) + np.linspace(-1, 1, 8)
    grades = np.digitize(latent + rng.logistic(size=(60, 8)), [-1, 1])
    results = np.array(["Cambridge", "Dead heat", "Oxford"], object)[grades]
    results[::2, 4] = None
    return AdjustedDeBruijnClassifier(1).fit_sequence(results)


def swapped_labels(period):
    """Give the rows of a learnt pairing."""
    X, y = make_lags(period * 20, 3)
    return X, np.where(y == "Oxford", "Cambridge", "Oxford")


def fresh_models():
    race = load_boat_race()
    X, y = make_lags(race.sequence, 3, time=race.time)
    return {
        "classifier": DeBruijnClassifier(alpha=[1, 2]).fit(X, y),
        "selector": WordLengthSelector(average=True).fit_sequence(
            race.sequence, time=race.time
        ),
        "tree": ContextTreeClassifier(3).fit_sequence(race.sequence, time=race.time),
        "exact_tree": ContextTreeClassifier(shrinkage=None).fit(X, y),
        "learnt_prior": DeBruijnClassifier(6, alpha="auto").fit_sequence(race.sequence),
        "adjusted": AdjustedDeBruijnClassifier(covariates=[0]).fit_sequence(
            race.sequence,
            time=race.time,
            step=None,
            groups=race.time % 2,
            covariates=race.sequence[::-1],
        ),
        "journey": DeBruijnClassifier().fit(X, y).to_process(absorbing="Cambridge"),
        "doubted": WordLengthSelector().fit(
            *make_lags((["Oxford"] * 3 + ["Cambridge"]) * 20, 3)
        ),
        "form": copy.deepcopy(with_form()),
        "panel": copy.deepcopy(ordered_panel()),
        "gaps": ContextTreeClassifier(2).fit_sequence(
            [["Cambridge", "Oxford", None, "Oxford"]] * 20
        ),
        "swapped": ContextTreeClassifier(2).fit(
            *swapped_labels(["Oxford"] * 9 + ["Cambridge"] * 9)
        ),
        "starts": DeBruijnClassifier()
        .fit_sequence([race.sequence[:9]] * 20)
        .to_process(),
        "encoder": WordEncoder().fit(X),
        "process": DeBruijnProcess(
            [0.9, 0.25, 0.75, 0.1], alphabet=["Oxford", "Cambridge"]
        ),
    }


def results(model):
    if isinstance(model, DeBruijnProcess):
        return {"forecast": model.forecast(HISTORIES[1], 2)}
    if isinstance(model, WordEncoder):
        return {"words": model.transform(HISTORIES)}
    found = {"chances": model.predict_proba(HISTORIES), "evidence": model.log_evidence_}
    found["after a gap"] = model.predict_proba([["Cambridge", "Oxford", None]])
    if not hasattr(model, "partial_fit_sequence"):
        return {**found, "intervals": np.array(model.predict_interval(HISTORIES))}
    model.partial_fit_sequence(["Oxford", "Cambridge", "Cambridge"])
    return {**found, "evidence after more letters": model.log_evidence_}


@pytest.mark.parametrize(
    "path", SAVED, ids=lambda path: f"{path.parent.name}/{path.stem}"
)
def test_a_saved_model_opens_whole(path):
    model = pickle.loads(path.read_bytes())
    assert {*vars(model)} ^ {*vars(fresh_models()[path.stem])} <= {"log_evidence_"}
    expected = json.loads((path.parent / "results.json").read_text())[path.stem]
    found = results(model)
    if path.parent.name != f"version_{STATE_VERSION}":
        found, expected = (_lasting(path.stem, x) for x in (found, expected))

    for name, value in found.items():
        assert_allclose(value, expected[name], rtol=1e-10)


def _lasting(name, found):
    """Keep what no release may change: the evidence, and a whole word's prediction."""
    kept = {key: found[key] for key in ("evidence", "words") if key in found}
    if name in ("classifier", "selector", "tree", "exact_tree", "doubted", "swapped"):
        kept["chances"] = found["chances"][0]
    return kept | {key: found[key] for key in ("forecast",) if key in found}


@pytest.mark.parametrize(
    "path", SAVED, ids=lambda path: f"{path.parent.name}/{path.stem}"
)
def test_a_saved_model_keeps_what_it_learnt_and_saves_again(path):
    def keep_plain(model, state):
        vars(model).update(state)

    with mock.patch.object(LagEstimator, "__setstate__", keep_plain):
        saved = vars(pickle.loads(path.read_bytes()))
    model = pickle.loads(path.read_bytes())
    for name, value in saved.items():
        if not name.startswith("_") and not name.endswith(("estimator", "estimator_")):
            assert_equal(getattr(model, name), value)

    again = pickle.loads(pickle.dumps(model))
    expected = results(model)
    for name, value in results(again).items():
        assert_allclose(value, expected[name], rtol=1e-10)


@pytest.mark.parametrize("name", ["classifier", "selector", "tree", "exact_tree"])
def test_a_version_1_model_carries_on_as_a_fresh_one(name):
    old = pickle.loads((FOLDER / "version_1" / f"{name}.pkl").read_bytes())
    fresh = fresh_models()[name]
    for model in old, fresh:
        width = getattr(model, "n_features_in_", 10)
        model.partial_fit([["Oxford"] * width] * 2, ["Oxford", "Cambridge"])
    assert_same_model(old, fresh, HISTORIES[:1])
    assert clone(old).get_params() == fresh.get_params()


def test_the_current_version_has_saved_models():
    current = {
        path.stem for path in SAVED if path.parent.name == f"version_{STATE_VERSION}"
    }
    assert current == fresh_models().keys()


def test_pickles_name_nothing_private():
    stream = pickle.dumps([fresh_models(), neg_log_loss_scorer], protocol=2)
    names = {name for op, name, _ in pickletools.genops(stream) if op.name == "GLOBAL"}
    public = {f"sklearn_dbp {name}" for name in sklearn_dbp.__all__}
    ours = {name for name in names if name.startswith("sklearn")}
    assert ours - public == {"sklearn_dbp.model_selection neg_log_loss_scorer"}
    assert set(re.findall(rb"sklearn_dbp[.:]_\w+", stream)) == set()


@pytest.mark.parametrize("name", fresh_models())
def test_source_copies_and_every_protocol(name):
    model = fresh_models()[name]
    assert f"class {type(model).__name__}(" in inspect.getsource(type(model))
    copies = [pickle.loads(pickle.dumps(model, protocol)) for protocol in range(6)]
    expected = results(fresh_models()[name])
    for other in copy.copy(model), copy.deepcopy(model), *copies:
        assert type(other) is type(model)
        for key, value in results(other).items():
            assert_allclose(value, expected[key])


def test_settings_changed_after_the_fit_do_not_leak_through_a_pickle():
    model = fresh_models()["tree"]
    before = model.predict_proba(HISTORIES)
    model.set_params(alpha=9, shrinkage=None, lag_order="newest_first")
    assert_allclose(pickle.loads(pickle.dumps(model)).predict_proba(HISTORIES), before)


def test_a_newer_version_is_refused():
    state = {**DeBruijnClassifier().__getstate__(), "_state_version": STATE_VERSION + 1}
    with pytest.raises(ValueError, match="Upgrade sklearn_dbp"):
        DeBruijnClassifier().__setstate__(state)


if __name__ == "__main__":
    folder = FOLDER / f"version_{STATE_VERSION}"
    folder.mkdir(parents=True)
    for name, model in fresh_models().items():
        (folder / f"{name}.pkl").write_bytes(pickle.dumps(model, protocol=4))
    saved = {name: results(model) for name, model in fresh_models().items()}
    (folder / "results.json").write_text(
        json.dumps(saved, default=np.ndarray.tolist) + "\n"
    )
