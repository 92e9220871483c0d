import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracle import EXAMPLE_1
from scipy import stats
from sklearn.exceptions import ConvergenceWarning, NotFittedError

from sklearn_dbp import DeBruijnClassifier, DeBruijnProcess, WordLengthSelector


@pytest.fixture
def model(race):
    return DeBruijnClassifier().fit_sequence(**race)


def test_credible_intervals(model):
    low, high = DeBruijnClassifier(1).fit_sequence("0101").transition_intervals()
    assert_allclose([low[0, 1], high[0, 1]], [0.025 ** (1 / 3), 0.975 ** (1 / 3)])
    low, high = model.transition_intervals()
    assert_allclose([low[0, 1], high[0, 1]], [0.173, 0.426], atol=5e-4)


def test_fisher_intervals(model):
    low, high = model.transition_intervals(0.9, method="fisher")
    error = np.sqrt(13 * 33 / 46**3)
    assert_allclose([low[0, 1], high[0, 1]], stats.norm(13 / 46, error).interval(0.9))


def test_a_lone_class_is_certain():
    model = DeBruijnClassifier(1).fit_sequence("aaa")
    assert_array_equal(model.transition_intervals(), [[[1]], [[1]]])
    assert_array_equal(model.sample_posterior(2, method="metropolis"), [[[1]], [[1]]])


@pytest.mark.parametrize("method", ["credible", "fisher"])
def test_95_percent_intervals_cover_about_95_percent(method):
    covered = []
    for letters in DeBruijnProcess(EXAMPLE_1).sample(
        2000, n_sequences=500, random_state=0
    ):
        low, high = (
            DeBruijnClassifier()
            .fit_sequence(letters)
            .transition_intervals(method=method)
        )
        covered.append((low[:, 1] < EXAMPLE_1) & (high[:, 1] > EXAMPLE_1))
    assert np.mean(covered) == pytest.approx(0.95, abs=0.015)


def test_prediction_intervals_follow_the_rules_of_prediction(model):
    low, high = model.predict_interval([[0, 0], [None, 1]], 0.8)
    expected = [stats.beta(14, 34).interval(0.8), stats.beta(50, 29).interval(0.8)]
    assert_allclose(np.column_stack([low[:, 1], high[:, 1]]), expected)


def test_averaged_intervals_are_quantiles_of_the_mixture(race):
    selector = WordLengthSelector(word_lengths=[0, 2], average=True).fit_sequence(
        **race
    )
    ends = np.array(selector.predict_interval([[0, 0]]))[:, 0, 1]
    below = selector.posterior_ @ [
        stats.beta(86, 80).cdf(ends),
        stats.beta(14, 34).cdf(ends),
    ]
    assert_allclose(below, [0.025, 0.975])


@pytest.mark.parametrize(
    "options",
    [
        {"method": "exact"},
        {"method": "metropolis"},
        {"method": "metropolis", "log_prior": lambda p: (np.log(p) @ [1, 4]).sum()},
    ],
)
def test_draws_follow_the_exact_posterior(race, options):
    # log_prior replaces alpha, and stands for the same Beta prior.
    model = DeBruijnClassifier(
        alpha=9 if "log_prior" in options else [2, 5]
    ).fit_sequence(**race)
    draws = model.sample_posterior(2001, random_state=0, **options)
    assert draws.shape == (2001, 4, 2)
    assert_allclose(draws.sum(axis=2), 1)
    for word, (zeros, ones) in enumerate(model.transition_counts_):
        assert (
            stats.kstest(
                draws[:, word, 1], stats.beta(ones + 5, zeros + 2).cdf
            ).statistic
            < 0.05
        )


def test_metropolis_with_three_letters_and_few_counts():
    model = DeBruijnClassifier(0, alpha=0.5, alphabet="abc").fit_sequence("aab")
    draws = model.sample_posterior(4000, method="metropolis", random_state=0)
    assert_allclose(draws.mean(axis=0), model.transition_probabilities_, atol=0.02)


def test_metropolis_tunes_its_step_to_a_tight_prior(model):
    def log_prior(p):
        return -0.5 * np.sum(((p[:, 1] - 0.5) / 0.001) ** 2)

    draws = model.sample_posterior(
        1000, method="metropolis", log_prior=log_prior, random_state=0
    )
    assert_allclose(draws[:, :, 1].std(axis=0), 0.001, rtol=0.15)


def test_metropolis_respects_a_prior_that_rules_out_the_estimate():
    model = DeBruijnClassifier(0).fit_sequence([0] * 9 + [1])
    draws = model.sample_posterior(
        2000,
        method="metropolis",
        log_prior=lambda p: 0 if p[0, 1] > 0.6 else -np.inf,
        random_state=0,
    )
    expected = stats.beta(2, 10).expect(lb=0.6, conditional=True)
    assert draws[:, 0, 1].min() > 0.6
    assert draws[:, 0, 1].mean() == pytest.approx(expected, abs=0.005)


def test_metropolis_warns_when_it_mixes_badly(model):
    def ridge(p):
        return -1e9 * (p[0, 1] - p[1, 1]) ** 2

    with pytest.warns(ConvergenceWarning, match="mixed badly"):
        model.sample_posterior(
            100, method="metropolis", log_prior=ridge, random_state=0
        )


def test_a_tiny_alpha_gives_valid_draws():
    model = DeBruijnClassifier(1, alpha=1e-5).fit(
        [[0], [1]], [0, 1], sample_weight=1e-5
    )
    assert_allclose(model.sample_posterior(100, random_state=0).sum(axis=2), 1)


def test_to_process_fills_unseen_words_with_the_prior_mean():
    model = DeBruijnClassifier(alpha=[1, 3], estimate="mle").fit_sequence("ababa")
    assert_allclose(model.to_process().probabilities[:, 1], [0.75, 0, 1, 0.75])
    draw = model.sample_posterior(1, random_state=0)[0]
    assert_allclose(model.to_process(draw).probabilities[1:3], draw)
    assert model.to_process().alphabet.tolist() == ["a", "b"]


def test_the_selector_passes_inference_on(race, model):
    selector = WordLengthSelector().fit_sequence(**race)
    for call in (
        lambda m: m.transition_intervals(0.5, "fisher"),
        lambda m: m.predict_interval([[1, 0, 1]], 0.5),
        lambda m: m.sample_posterior(3, random_state=0),
        lambda m: m.to_process().probabilities,
    ):
        assert_allclose(call(selector), call(model))
        for unfitted in WordLengthSelector(), DeBruijnClassifier():
            with pytest.raises(NotFittedError):
                call(unfitted)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.transition_intervals(95), "between 0 and 1"),
        (lambda m: m.transition_intervals(method="wald"), "'fisher'"),
        (lambda m: m.sample_posterior(0), "at least 1"),
        (lambda m: m.sample_posterior(1, log_prior=np.sum), "method='metropolis'"),
        (
            lambda m: m.sample_posterior(
                1, method="metropolis", log_prior=lambda p: np.nan
            ),
            "NaN",
        ),
        (
            lambda m: m.sample_posterior(
                1, method="metropolis", log_prior=lambda p: -np.inf
            ),
            "starting",
        ),
        (lambda m: m.to_process(m.sample_posterior(2)), r"one table of shape \(4, 2\)"),
    ],
)
def test_mistakes(model, call, message):
    with pytest.raises(ValueError, match=message):
        call(model)
