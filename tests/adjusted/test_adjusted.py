"""The adjusted model against integration, lme4 and simulation."""

import pickle
from unittest import mock

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from numpy.polynomial.hermite_e import hermegauss
from numpy.testing import assert_allclose
from oracle import sequences, tolerate_doubts, tolerate_sparse_data
from scipy.special import expit, logit, logsumexp, softmax
from scipy.stats import expon, logistic, norm
from scipy.stats import t as student
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline

from sklearn_dbp import (
    AdjustedDeBruijnClassifier,
    WordLengthSelector,
    make_lags,
)
from sklearn_dbp._adjusted.inference import hessian, newton
from sklearn_dbp._counts import data
from sklearn_dbp.datasets import load_seattle_rain
from sklearn_dbp.model_selection import neg_log_loss_scorer, walk_forward_predict

Adjusted = AdjustedDeBruijnClassifier
GRID = np.linspace(-7, 7, 141)
NODES, NODE_WEIGHTS = hermegauss(60)


def log_bernoulli(letters, logits):
    return -np.logaddexp(0, np.where(letters, -logits, logits)).sum(axis=-1)


@tolerate_sparse_data
@settings(max_examples=25)
@given(sequences())
def test_a_constant_covariate_changes_nothing(sequence):
    X, y = make_lags([*sequence, 0, 1], 2)
    wider = np.column_stack([X, np.ones(len(y))])
    plain, ours = Adjusted().fit(X, y), Adjusted(covariates=[2]).fit(wider, y)
    assert ours.log_evidence_ == pytest.approx(plain.log_evidence_, abs=1e-8)
    assert_allclose(ours.predict_proba(wider), plain.predict_proba(X))


@pytest.mark.parametrize(("n_groups", "length"), [(40, 4), (8, 30)])
def test_the_evidence_with_groups_against_integration(n_groups, length):
    rng = np.random.default_rng(0)
    hits = rng.random((n_groups, length)) < expit(rng.normal(0.5, 1.5, (n_groups, 1)))
    model = Adjusted(0, drift=False).fit_sequence(hits)

    def integral(scale):
        logits = (GRID[:, None] + scale * NODES)[:, :, None, None]
        each = logsumexp(
            log_bernoulli(hits, logits), 1, b=NODE_WEIGHTS[:, None] / NODE_WEIGHTS.sum()
        )
        return logsumexp(each.sum(axis=1) + logistic.logpdf(GRID)) + np.log(0.1)

    at_best = integral(model.group_scale_)
    assert model.log_evidence_ == pytest.approx(at_best, abs=0.1)
    assert at_best > max(integral(model.group_scale_ * x) for x in (0.85, 1.18))


def test_the_evidence_with_a_covariate_against_integration():
    rng = np.random.default_rng(1)
    x = rng.normal(size=40)
    x = (x - x.mean()) / x.std()
    hits = rng.random(40) < expit(x)
    model = Adjusted(0, drift=False).fit_sequence(hits, covariates=3 + 100 * x)
    logs = log_bernoulli(hits, GRID[:, None, None] + GRID[:, None] * x)
    scales = 1.5 * np.sqrt(expon.ppf(np.linspace(0.005, 0.995, 100)))
    prior = student.pdf(GRID[:, None], 2, scale=scales).mean(axis=1)
    logs += logistic.logpdf(GRID)[:, None] + np.log(prior)

    # The fit maximises over the scales, where this sums over them.
    assert model.log_evidence_ == pytest.approx(logsumexp(logs) + np.log(0.01), abs=0.6)
    mode = GRID[np.unravel_index(logs.argmax(), logs.shape)[1]]
    assert 100 * model.coef_[0] == pytest.approx(mode, abs=0.1)


def test_the_evidence_for_a_term_is_near_that_from_refitting_without_it():
    rng = np.random.default_rng(0)
    x, skill = rng.normal(size=(20, 50)), rng.normal(0, 0.5, (20, 1))
    hits = rng.random(x.shape) < expit(0.25 * x + skill)
    model = Adjusted(0, drift=False).fit_sequence(hits, covariates=x)
    without = [
        Adjusted(0, drift=False).fit_sequence(hits.ravel(), covariates=x.ravel()),
        Adjusted(0, drift=False).fit_sequence(hits),
    ]
    factors = model.summary().to_frame()["log Bayes factor"].iloc[-2:]
    gains = [model.log_evidence_ - other.log_evidence_ for other in without]
    assert_allclose(factors, gains, atol=0.3)


def test_the_evidence_of_three_letters_in_groups_against_sampling():
    rng = np.random.default_rng(2)
    seen = rng.multinomial(6, softmax(rng.normal(0, 1, (25, 3)), axis=1))
    model = Adjusted(0, drift=False).fit_sequence(
        [np.repeat(range(3), n) for n in seen]
    )
    words = np.log(rng.dirichlet([1] * 3, 3000))
    effects = rng.normal(0, model.group_scale_ / np.sqrt(2), (200, 3))
    effects = np.vstack(
        [np.roll(sign * effects, k, 1) for k in range(3) for sign in (1, -1)]
    )
    each = [
        np.exp(np.log(softmax(w + effects, axis=1)) @ seen.T).mean(0) for w in words
    ]
    expected = logsumexp(np.log(each).sum(axis=1)) - np.log(len(words))
    assert model.log_evidence_ == pytest.approx(expected, abs=0.5)


def short_panel(seed, n_groups=400):
    rng = np.random.RandomState(seed)
    x = rng.normal(50, 10, (n_groups, 4))
    treated = rng.randint(2, size=(n_groups, 1)) + 0 * x
    skill = rng.normal(0, 2, (n_groups, 1))
    hits = rng.random_sample(x.shape) < expit(
        -1 + 0.05 * (x - 50) + 0.7 * treated + skill
    )
    return (
        hits,
        pd.DataFrame({"x": x.ravel(), "treated": treated.ravel()}),
        skill.ravel(),
    )


def test_the_effects_meet_lme4():
    # From lme4 1.1.31: glmer(y ~ x + treated + (1 | group), binomial, nAGQ = 25).
    hits, covariates, skill = short_panel(0)
    model = Adjusted(0, drift=False).fit_sequence(hits, covariates=covariates)
    assert_allclose(model.coef_, [0.04675, 0.8214], rtol=0.03)
    assert model.group_scale_ == pytest.approx(1.909, rel=0.02)
    slopes = model.summary().to_frame().iloc[2:4]
    assert_allclose(
        (slopes["97.5%"] - slopes["2.5%"]) / 3.92, [0.007597, 0.2412], rtol=0.07
    )
    assert np.corrcoef(model.group_effects_, skill)[0, 1] > 0.75


def test_intervals_cover_the_truth():
    rng, covered = np.random.default_rng(0), []
    for _ in range(40):
        skill, x = rng.normal(0, 0.8, 30), rng.normal(size=(30, 25))
        hits = np.zeros((30, 26), dtype=int)
        for t in range(25):
            hits[:, t + 1] = rng.random(30) < expit(
                skill + 0.6 * hits[:, t] + 0.5 * x[:, t]
            )
        X = np.column_stack([hits[:, :-1].ravel(), x.ravel(), np.arange(30).repeat(25)])
        model = Adjusted(1, covariates=[1], group=2).fit(X, hits[:, 1:].ravel())
        low, high = model.predict_interval(X[::25], 0.9)
        truth = expit(skill + 0.5 * x[:, 0])
        covered.append((low[:, 1] < truth) & (truth < high[:, 1]))
    assert np.mean(covered) == pytest.approx(0.9, abs=0.035)


def test_sparse_and_dense_products_agree():
    letters = (
        np.random.default_rng(0).integers(3, size=(30, 40))
        % (np.arange(30) % 2 + 2)[:, None]
    )
    evidences = []
    for advantage in 0, 1e9:
        with mock.patch.multiple(
            hessian, _BLAS_ADVANTAGE=advantage, _DENSE_ENTRIES=999
        ):
            evidences.append(Adjusted().fit_sequence(letters).log_evidence_)
    assert evidences[0] == pytest.approx(evidences[1], abs=1e-8)


def test_copies_of_a_sequence_are_separate_groups():
    hits = short_panel(1)[0]
    patterns, copies = np.unique(hits, axis=0, return_counts=True)
    whole = Adjusted(1, drift=False).fit_sequence(hits)
    pooled = Adjusted(1, drift=False).fit_sequence(patterns, sample_weight=copies)
    assert pooled.log_evidence_ == pytest.approx(whole.log_evidence_, abs=1e-6)
    assert pooled.group_scale_ == pytest.approx(whole.group_scale_)


@pytest.fixture
def games():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {
            "team": np.tile(list("fedcba"), 300),
            "day": pd.date_range("2020", periods=300).repeat(6),
            "home": rng.random(1800) < 0.5,
            "pitch": rng.choice(["wet", "dry", "icy", None], 1800),
        }
    )
    strength = table.team.map(dict(zip("abcdef", np.linspace(-1, 1, 6), strict=True)))
    logits = (
        strength + table.home + 1.5 * (table.day > "2020-08") + (table.pitch == "icy")
    )
    table["result"] = np.where(rng.random(1800) < expit(logits - 1), "W", "L")
    X, y = make_lags(table.result, 3, time=table.day, groups=table.team)
    return table, X.join(table.drop(columns="result")), y


COLUMNS = {"covariates": ["home", "pitch"], "group": "team", "time": "day"}


def test_columns_by_name_by_position_and_as_a_sequence_agree(games):
    table, X, y = games
    model = Adjusted(1, **COLUMNS).fit(X, y)
    assert model.groups_.tolist() == list("abcdef")
    assert_allclose(model.group_effects_, np.linspace(-1, 1, 6), atol=0.3)
    assert model.coef_ == pytest.approx([1], abs=0.25)
    objects = X.astype(object).to_numpy()
    others = [
        (Adjusted(1, covariates=[-2, -1], group=3, time=4).fit(objects, y), objects),
        (Adjusted(1, **COLUMNS).fit(pl.from_pandas(X), y), pl.from_pandas(X)),
        (pickle.loads(pickle.dumps(model)), X),
        (
            Adjusted(1).fit_sequence(
                table.result,
                time=table.day,
                groups=table.team,
                covariates=table[["home", "pitch"]],
            ),
            X,
        ),
    ]
    for other, rows in others:
        assert other.log_evidence_ == pytest.approx(model.log_evidence_)
        assert_allclose(other.predict_proba(rows), model.predict_proba(X), atol=1e-8)


def test_unseen_groups_and_future_times(games):
    table, X, y = games
    model = Adjusted(1, group="team", time="day", season=None)
    X = X.drop(columns=["home", "pitch"])
    last = model.fit(X, y).predict_proba(X[-2:].assign(team="new"))
    later = X[-2:].assign(team="other", day=pd.Timestamp("2030"))
    assert_allclose(model.predict_proba(later), last, atol=1e-3)
    assert last[0, 1] > model.transition_probabilities_[:, 1].max() + 0.1
    bare = Adjusted(1, season=None).fit_sequence(
        table.result, time=table.day, groups=table.team
    )
    lags = X[-2:].filter(like="lag").to_numpy()
    assert_allclose(bare.predict_proba(lags), last, atol=1e-3)
    timeless = Adjusted(1, group="team").fit(X.drop(columns="day"), y)
    assert_allclose(
        timeless.to_process().probabilities, timeless.transition_probabilities_
    )


def test_a_short_or_unseen_history_pools_the_words_that_end_in_it():
    model = Adjusted(2, drift=False).fit_sequence("aabaaabaac" * 30)
    short, unseen, seen = model.predict_proba([[None, "b"], ["c", "b"], ["a", "b"]])
    assert_allclose([short, unseen], [seen, seen])
    low, high = model.predict_interval([["c", "b"], ["a", "b"]])
    assert ((high - low)[0] > (high - low)[1]).all()


def test_a_covariate_may_act_through_the_latest_letter():
    rng, letters = np.random.default_rng(0), [0]
    x = rng.normal(size=2000)
    for value in x[1:]:
        letters.append(int(rng.random() < expit(value * (2 * letters[-1] - 1))))
    model = Adjusted(1, covariates=[-1]).fit_sequence(letters, covariates=x)
    assert_allclose(
        model.predict_proba([[0, 1], [1, 1]])[:, 1], expit([-1, 1]), atol=0.04
    )


@tolerate_doubts
def test_under_the_selector_in_a_search_and_walking_forward(games):
    _, X, y = games
    selector = WordLengthSelector(Adjusted(**COLUMNS), average=True)
    search = GridSearchCV(
        make_pipeline(selector),
        {"wordlengthselector__estimator__drift": [False, True]},
        cv=TimeSeriesSplit(2, test_size=200),
        scoring=neg_log_loss_scorer,
    )
    best = search.fit(X, y).best_estimator_[-1]
    assert best.estimator.drift
    assert (best.best_word_length_, best.word_lengths_.tolist()) == (0, [0, 1, 2, 3])
    low, high = best.predict_interval(X[:20])
    assert (
        (low < best.predict_proba(X[:20])) & (best.predict_proba(X[:20]) < high)
    ).all()
    walked = walk_forward_predict(selector, X, y, min_train_size=1794, step=6)
    assert_allclose(walked, selector.fit(X[:1794], y[:1794]).predict_proba(X[1794:]))


def test_seattle_has_a_yearly_season_and_no_weekly_one():
    rain = load_seattle_rain()
    model = Adjusted().fit_sequence(rain.sequence, time=rain.time)
    factors = model.summary().to_frame().set_index("term")["log Bayes factor"]
    assert factors["size of yearly season"] > 20
    assert factors["size of weekly season"] < 1
    by_steps = Adjusted(season=[365.2425, 7]).fit_sequence(rain.sequence)
    assert by_steps.log_evidence_ == pytest.approx(model.log_evidence_, abs=0.02)


def test_scales_vanish_where_there_is_nothing():
    rng = np.random.default_rng(0)
    fits = [Adjusted(1).fit_sequence(rng.integers(2, size=(30, 100))) for _ in range(9)]
    assert np.median([fit.group_scale_ for fit in fits]) < 0.05


@pytest.mark.parametrize(
    "covariates",
    [
        np.ones(60),
        np.full(60, np.nan),
        np.arange(60.0)[:, None] * [1, 2, 1e200],
        np.arange(60) % 2,
        ["same"] * 60,
    ],
)
@pytest.mark.parametrize("groups", [None, range(60), [0] * 59 + [1]])
@tolerate_sparse_data
@pytest.mark.filterwarnings("ignore:The covariate .* gives away")
def test_degenerate_data_fit(covariates, groups):
    model = Adjusted(1).fit_sequence([0, 1] * 30, groups=groups, covariates=covariates)
    assert np.isfinite([model.log_evidence_, *model.coef_, *model.group_effects_]).all()
    assert "Adjusted" in str(model.summary())


def test_a_fit_that_does_not_converge_warns():
    with mock.patch.object(newton, "MAX_ROUNDS", 2), pytest.warns(ConvergenceWarning):
        Adjusted().fit_sequence(short_panel(0)[0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda X, y: Adjusted(group="club").fit(X, y), "'club' is not in X"),
        (lambda X, y: Adjusted(group="team", time=3).fit(X, y), "one role"),
        (lambda X, y: Adjusted(group=X.team).fit(X, y), "names or positions"),
        (lambda X, y: Adjusted(season=[7]).fit(X.iloc[:, :3], y), "needs times"),
        (lambda X, y: Adjusted(season="year").fit_sequence(y), "periods"),
        (lambda X, y: Adjusted().fit_sequence(y, covariates=[1]), "one row for each"),
        (
            lambda X, y: Adjusted().fit_sequence(y, covariates=X.day),
            "dates as the time",
        ),
        (
            lambda X, y: Adjusted().fit_sequence(
                y, covariates=np.where(X.home, np.inf, 0)
            ),
            "infinity",
        ),
        (
            lambda X, y: (
                Adjusted()
                .fit_sequence(y, covariates=X.home.to_numpy())
                .predict([["L", "W"]])
            ),
            "no names",
        ),
        (
            lambda X, y: Adjusted(**COLUMNS).fit(X, y).predict(X.assign(day=1)),
            "fitted on dates",
        ),
        (lambda X, y: Adjusted().fit_sequence([*range(60)] * 3), "limit of 50"),
        (
            lambda X, y: Adjusted().fit_sequence(
                y, covariates=[f"p{n}" for n in range(len(y))]
            ),
            "group=",
        ),
        (
            lambda X, y: WordLengthSelector().fit_sequence(y, covariates=X.home),
            "Adjusted",
        ),
    ],
)
def test_mistakes(games, call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(*games[1:])


def test_the_evidence_and_scale_of_a_drift_against_integration():
    # With two times, the drift is one normal step between two log-odds.
    hits = np.array([[1] * 8 + [0] * 22, [1] * 21 + [0] * 9])
    X = np.column_stack([np.zeros(60), np.repeat([0, 1], 30)])
    model = Adjusted(0, time=1).fit(X, hits.ravel())
    mean, step = GRID[:, None, None], GRID[:, None]
    logs = log_bernoulli(hits[0], mean - step / 2) + log_bernoulli(
        hits[1], mean + step / 2
    )
    logs += logistic.logpdf(GRID)[:, None]
    by_scale = [
        logsumexp(logs + norm.logpdf(GRID, 0, x)) for x in np.linspace(0.5, 3, 26)
    ]
    assert model.log_evidence_ == pytest.approx(max(by_scale) + np.log(0.01), abs=0.05)


def test_the_scale_of_a_few_groups_allows_for_their_unknown_mean():
    hits = np.arange(2000) < 2000 * expit([[-0.5], [0], [0.5]])
    scale = Adjusted(0, drift=False).fit_sequence(hits).group_scale_
    assert scale == pytest.approx(0.5, abs=0.03)  # their standard deviation, with n - 1


def test_a_known_group_is_predicted_with_its_uncertainty():
    hits = short_panel(0)[0]
    model = Adjusted(0, drift=False, group=-1).fit_sequence(hits)
    never = np.flatnonzero(~hits.any(axis=1))[0]
    chances = expit(
        logit(model.transition_probabilities_[0, 1]) + model.group_scale_ * NODES
    )
    expected = np.average(chances, weights=NODE_WEIGHTS * (1 - chances) ** 4)
    assert model.predict_proba([[0, never]])[0, 1] == pytest.approx(expected, abs=0.008)


def test_a_cycle_must_be_spanned_twice():
    rain = load_seattle_rain()
    summary = (
        Adjusted().fit_sequence(rain.sequence[:700], time=rain.time[:700]).summary()
    )
    assert "weekly" in str(summary)
    assert "yearly" not in str(summary)


@pytest.mark.parametrize("known", [[1.0, 2.0], ["a", "b"]])
def test_being_missing_has_an_effect_of_its_own(known):
    rng = np.random.default_rng(0)
    kinds = rng.integers(3, size=1500)
    values = np.array([*known, None], dtype=object)
    hits = rng.random(1500) < np.array([0.2, 0.4, 0.9])[kinds]
    model = Adjusted(0, covariates=[1]).fit(
        np.column_stack([hits, values[kinds]]), hits
    )
    chances = model.predict_proba(np.column_stack([[True] * 3, values]))
    assert_allclose(chances[:, 1], [0.2, 0.4, 0.9], atol=0.06)
    new = 1.5 if known[0] == 1 else "c"
    assert model.predict_proba([[True, new]])[0, 1] < 0.7


def test_slopes_and_group_effects_for_three_letters():
    rng, slopes = np.random.default_rng(0), np.array([0.6, -0.1, -0.5])
    x, effects = rng.normal(size=(4, 2000)), np.array([[1, 0, -1], [-1, 0, 1]] * 2) / 2
    logits = x[:, :, None] * slopes + effects[:, None]
    letters = (logits + rng.gumbel(size=logits.shape)).argmax(axis=2)
    model = Adjusted(0, drift=False).fit_sequence(letters, covariates=x)
    assert_allclose(model.coef_[:, 0], slopes, atol=0.06)
    assert_allclose(model.group_effects_, effects, atol=0.1)
    assert_allclose(model.summary().to_frame().estimate[3:6], model.coef_[:, 0])


def test_a_prior_on_long_words_gets_them_tried(race):
    selector = WordLengthSelector(Adjusted(), word_length_prior=[0, 0, 0, 0, 1, 1])
    assert selector.fit(*make_lags(**race)).word_lengths_.tolist() == [*range(6)]


@pytest.mark.parametrize("name", ["yearly season", "drift"])
def test_a_covariate_may_share_a_terms_label(name):
    rain = load_seattle_rain()
    noise = pd.DataFrame({name: np.random.default_rng(0).normal(size=len(rain.time))})
    model = Adjusted().fit_sequence(rain.sequence, time=rain.time, covariates=noise)
    factors = model.summary().to_frame().set_index("term")["log Bayes factor"]
    assert factors[f"size of {name} (covariate)"] < 0
    assert factors["size of yearly season"] > 20
    assert "size of drift" in factors


@tolerate_doubts
def test_the_selector_reads_the_data_once(games):
    table = games[0]
    with mock.patch.object(
        data, "read_sequences", wraps=data.read_sequences
    ) as reading:
        WordLengthSelector(Adjusted()).fit_sequence(
            table.result, groups=iter(table.team)
        )
    assert reading.call_count == 1
