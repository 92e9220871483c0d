"""By every route, a held-out loss is near the truth's, and not above the plain one.

A scene is a table of groups, times and letters, with the true probability of each.
"""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from sklearn_dbp import (
    AdjustedDeBruijnClassifier,
    ContextTreeClassifier,
    DeBruijnClassifier,
    WordLengthSelector,
    make_lags,
)

N_LAGS = 6
NEAR = 0.025  # nats a letter. A wrong rule for gaps costs these scenes 0.05 or more
MODELS = {
    "plain": DeBruijnClassifier(1),
    "learnt prior": DeBruijnClassifier(1, alpha="auto"),
    "tree": ContextTreeClassifier(3),
    "adjusted": AdjustedDeBruijnClassifier(1, season=None),
}


def draw(table, chances, seed):
    """Draw a letter for each row of `chances`, and keep its probability."""
    uniforms = np.random.default_rng(seed).random((len(table), 1))
    letters = (uniforms > chances.cumsum(axis=1)[:, :-1]).sum(axis=1)
    return table.assign(y=letters, truth=chances[np.arange(len(table)), letters])


def grid(n_groups, times):
    groups = np.arange(n_groups).repeat(len(times))
    return pd.DataFrame({"g": groups, "t": np.tile(times, n_groups)})


def shops(n_groups, n_steps, n_open, period):
    """Each is busy just after it has been shut, and has its own first day."""
    times = np.arange(2, n_steps)
    table = grid(n_groups, times[times % period < n_open])
    busy = np.where(table.t % period == 0, 0.85, 0.25)
    table = draw(table, np.column_stack([1 - busy, busy]), seed=0)
    return table, table.g % 3 == 0 if n_groups > 1 else table.t > 0.7 * n_steps


def sessions(trains_on_gaps):
    """Each opens with 0, which never comes again. Some letters are lost."""
    table = grid(450, np.arange(8))
    is_lost = (np.random.default_rng(1).random(len(table)) < 0.2) & (table.t > 0)
    is_held = table.g % 3 == 0
    is_lost &= trains_on_gaps | is_held

    chances = np.where(table[["t"]] == 0, [1, 0, 0], [0, 0.7, 0.3])
    if trains_on_gaps:
        chances[is_lost.shift(fill_value=False) & (table.t > 0)] = 0, 0.1, 0.9
    return draw(table, chances, seed=0)[~is_lost], is_held[~is_lost]


SCENES = {
    "a shop shut on Sundays": lambda: shops(1, 2800, n_open=6, period=7),
    "shops shut at weekends": lambda: shops(45, 84, n_open=5, period=7),
    "shops shut for longer than the lags": lambda: shops(45, 192, n_open=4, period=12),
    "sessions with gaps": lambda: sessions(trains_on_gaps=True),
    "sessions with gaps in new ones alone": lambda: sessions(trains_on_gaps=False),
}


def as_sequences(table):
    return {"sequence": table.y, "time": table.t, "groups": table.g, "step": 1}


def histories(table):
    """Return the whole history of each row, with None at the skipped times."""
    found = []
    for _, own in table.groupby("g"):
        letters = dict(zip(own.t, own.y, strict=True))
        steps = [letters.get(t) for t in range(own.t.min(), own.t.max())]
        found += [steps[: t - own.t.min()][-20:] for t in own.t]
    return found


def fits(model, train):
    X, y = make_lags(**as_sequences(train), n_lags=N_LAGS)
    yield "fit", clone(model).fit(X, y)
    yield "fit_sequence", clone(model).fit_sequence(**as_sequences(train))

    if hasattr(model, "partial_fit"):
        yield (
            "partial_fit",
            clone(model).fit(X[:50], y[:50]).partial_fit(X[50:], y[50:]),
        )
    if hasattr(model, "partial_fit") and train.g.nunique() == 1:
        letters = train.set_index("t").y.reindex(range(train.t.max() + 1)).to_numpy()
        streamed = clone(model)
        for chunk in np.array_split(letters, 3):
            streamed.partial_fit_sequence(chunk)
        yield "partial_fit_sequence", streamed


@cache
def losses(scene, kind):
    """Return the true loss, and the model's by each fit and route."""
    table, is_held = SCENES[scene]()
    held = table[is_held]
    X, _ = make_lags(**as_sequences(table), n_lags=N_LAGS)
    lists = pd.Series(histories(table), table.index)[is_held].tolist()

    found = {}
    for fit, model in fits(MODELS[kind], table[~is_held]):
        for route, rows in ("rows", X[is_held]), ("lists", lists):
            found[fit, route] = -model.predict_log_proba(rows)[range(len(held)), held.y]

        # Rows cannot teach a model of a gap that is longer than they are.
        if "sequence" in fit or "longer" not in scene:
            whole, earlier = (
                model.score_sequences(**as_sequences(part)).sum()
                for part in (table, table[~is_held])
            )
            found[fit, "scores"] = (earlier - whole) / len(held)
    return -np.log(held.truth).mean(), {key: np.mean(x) for key, x in found.items()}


@pytest.mark.parametrize("scene", SCENES)
@pytest.mark.parametrize("kind", ["learnt prior", "tree", "adjusted"])
def test_the_loss_is_near_the_truths_and_not_above_the_plain_one(scene, kind):
    truth, own = losses(scene, kind)
    _, plain = losses(scene, "plain")

    # With no gaps to learn from, a gap takes the pooled rows, which hold the starts.
    near = NEAR + 0.03 * ("new ones" in scene)
    assert {key: x for key, x in own.items() if x > truth + near} == {}
    assert {key: x for key, x in own.items() if x > 1.01 * plain[key]} == {}


def sticky(n_groups, n_steps, n_letters, stay):
    rng = np.random.default_rng(0)
    shape = n_groups, n_steps
    moves = np.where(rng.random(shape) < stay, 0, rng.integers(1, n_letters, shape))
    moves[:, 0] = rng.integers(n_letters, size=n_groups)
    return grid(n_groups, np.arange(n_steps)).assign(
        y=moves.cumsum(1).ravel() % n_letters
    )


def without(table, chance):
    return table[np.random.default_rng(1).random(len(table)) >= chance]


def weeks():
    """One sequence of six days in seven, whose letters forget each other between."""
    table = sticky(800, 6, 2, 0.95)
    return table.assign(g=0, t=7 * table.g + table.t)


# The process goes on through the first three kinds of gap. The last two are their
# opposite errors, where a chain alone would do harm.
GAP_SCENES = {
    "at random": lambda: without(sticky(1, 5000, 3, 0.93), 0.1),
    "in a panel": lambda: without(sticky(200, 25, 4, 0.9), 0.2),
    "in one state": lambda: without(x := sticky(1, 5000, 2, 0.93), 0.02 + 0.28 * x.y),
    "that start afresh": weeks,
    "that pause a cycle": lambda: weeks().assign(y=sticky(1, 4800, 2, 0.1).y),
}


@pytest.mark.parametrize("scene", GAP_SCENES)
@pytest.mark.parametrize("kind", MODELS)
def test_gaps_cost_no_more_than_in_logistic_regression(scene, kind):
    table = GAP_SCENES[scene]()
    is_held = table.t > 0.7 * table.t.max()
    X, y = make_lags(**as_sequences(table), n_lags=N_LAGS)

    def loss(model):
        return log_loss(y[is_held], model.predict_proba(X[is_held]))

    peer = make_pipeline(OneHotEncoder(), LogisticRegression(max_iter=1000))
    allowed = 1.03 * loss(peer.fit(X[~is_held], y[~is_held]))
    for fit, model in fits(MODELS[kind], table[~is_held]):
        assert loss(model) < allowed, fit


def unlike_groups(n_letters, spread, trend):
    """Each has its own level on an ordered scale, and they share a trend."""
    table = grid(300, np.arange(16))
    levels = np.random.default_rng(1).normal(0, spread, 300)[table.g]
    shifts = levels + trend * (table.t.to_numpy() / 7.5 - 1)
    below = expit(np.linspace(-1, 1, n_letters - 1) - shifts[:, None])
    return draw(table, np.diff(below, prepend=0, append=1), seed=0)


@pytest.mark.parametrize("n_letters", [2, 3])
@pytest.mark.parametrize(("spread", "trend"), [(2, 0), (0, 2), (1.5, 1.5)])
def test_new_groups_are_predicted_as_well_as_their_histories_allow(
    n_letters, spread, trend
):
    table = unlike_groups(n_letters, spread, trend)
    is_held = table.g % 3 == 0
    train = table[~is_held]
    is_held &= table.t >= N_LAGS
    held = table[is_held]

    def loss(model, X):
        return -model.predict_log_proba(X)[range(len(held)), held.y].mean()

    X, y = make_lags(**as_sequences(table), n_lags=N_LAGS)
    rows = X.join(table[["g", "t"]])
    adjusted = AdjustedDeBruijnClassifier(1, group="g", time="t")
    plain = loss(DeBruijnClassifier(1).fit_sequence(**as_sequences(train)), X[is_held])

    # Learning a level from n letters costs about 1 / (2 n) nats.
    for model in (
        clone(adjusted).fit(rows.loc[train.index], y[train.index]),
        clone(adjusted).fit_sequence(**as_sequences(train)),
    ):
        near = NEAR + (spread > 0) / (2 * N_LAGS)
        assert loss(model, rows[is_held]) < min(near - np.log(held.truth).mean(), plain)

    untimed = AdjustedDeBruijnClassifier(1).fit_sequence(train.y, groups=train.g)
    lists = pd.Series(histories(table))[is_held]
    for X_held in X[is_held], lists.tolist(), lists.str[-3:].tolist():
        assert loss(untimed, X_held) < plain


@pytest.mark.parametrize("model", [WordLengthSelector(), ContextTreeClassifier()])
def test_a_long_cycle_with_gaps_is_predicted_nearly_as_if_whole(model):
    rng = np.random.default_rng(0)
    week = np.resize([1, 1, 1, 1, 1, 0, 0], 4200) ^ (rng.random(4200) < 0.03)
    X, y = make_lags(np.where(rng.random(4200) < 0.1, np.nan, week), 14)
    model = clone(model).fit(X[:-1200], y[:-1200])
    assert log_loss(y[-1200:], model.predict_proba(X[-1200:])) < 0.16  # at best 0.135


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize("period", [6, 8, 10])
def test_closures_of_unseen_lengths_are_predicted_as_the_seen_ones(kind, period):
    train, _ = shops(45, 84, n_open=5, period=7)
    held, _ = shops(30, 84, n_open=5, period=period)
    model = clone(MODELS[kind]).fit_sequence(**as_sequences(train))
    logs = model.predict_log_proba(histories(held))[range(len(held)), held.y]
    assert -logs.mean() < -np.log(held.truth).mean() + NEAR
