"""By default, each test takes a method and a prior that are sound for its data."""

from unittest import mock

import numpy as np
import pytest

from sklearn_dbp import DeBruijnProcess
from sklearn_dbp.stats import (
    _resampling,
    change_points,
    goodness_of_fit,
    homogeneity_test,
    order_test,
)

ARMS = np.arange(20) // 10


def shooters(seed, shape, spread):
    rng = np.random.default_rng(seed)
    return rng.random(shape) < 0.5 + rng.uniform(-spread, spread, (shape[0], 1))


def test_unequal_shooters_have_no_memory_and_the_answer_repeats():
    skill = np.linspace(0.3, 0.7, 40)[:, None]
    hits = np.random.default_rng(0).random((40, 200)) < skill
    assert order_test(hits, method="chi2").pvalue < 0.001
    result = order_test(hits, n_resamples=999)
    assert (result.method, result.pvalue > 0.05) == ("exact", True)
    assert result == order_test(hits, n_resamples=999)


def test_pure_noise_in_many_letters_shows_no_difference():
    noise = np.random.default_rng(0).integers(50, size=3000)
    halves = homogeneity_test(noise, np.arange(3000) < 1500, n_resamples=199)
    fair = DeBruijnProcess(np.full((50, 50), 0.02))
    fit = goodness_of_fit(noise, fair, n_resamples=199)
    for result in order_test(noise, n_resamples=199), halves, fit:
        assert (result.method, result.pvalue > 0.05) == ("exact", True)
        assert "(exact)" in repr(result)
    assert halves.log_bayes_factor < 0
    assert len(change_points(noise).positions) == 0


def test_large_dense_data_of_like_sequences_need_no_resampling():
    hits = shooters(0, (20, 20_000), 0)
    assert order_test(hits).method == "chi2"
    assert homogeneity_test(hits.ravel(), ARMS.repeat(20_000)).method == "chi2"
    assert goodness_of_fit(hits, DeBruijnProcess([0.5])).method == "chi2"


def test_large_data_of_unlike_sequences_are_resampled_less_or_refused():
    hits = shooters(0, (200, 200), 0.2)
    with mock.patch.object(_resampling, "_QUICK", 1):
        result = order_test(hits)
    assert result.method == "exact"
    assert result.pvalue * 100 == pytest.approx(round(result.pvalue * 100))

    limit = mock.patch("sklearn_dbp._limits.MAX_OPERATIONS", 10**6)
    with limit, pytest.raises(ValueError, match=r"unsound here.*fewer sequences"):
        order_test(hits)


@pytest.mark.slow
def test_unequal_sequences_give_few_false_alarms_and_a_real_difference_shows():
    alarms = []
    for seed in range(150):
        hits = shooters(seed, (20, 200), 0.15)
        arms = homogeneity_test(hits, ARMS, n_resamples=99)
        order = order_test(hits, n_resamples=99)
        alarms.append(
            [arms.pvalue <= 0.05, arms.log_bayes_factor > 0, order.pvalue <= 0.05]
        )
    assert np.mean(alarms, axis=0).max() < 0.09

    hits[10:] |= shooters(0, (10, 200), 0)
    arms = homogeneity_test(hits, ARMS)
    assert (arms.pvalue < 0.01, arms.log_bayes_factor > 3) == (True, True)
