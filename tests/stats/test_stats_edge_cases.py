"""Unequal subjects and sparse tables do not fool the tests, or else they warn."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.special import betaln, chdtrc
from scipy.stats import binom, chi2_contingency, power_divergence

from sklearn_dbp import DeBruijnClassifier, DeBruijnProcess
from sklearn_dbp.stats import change_points, goodness_of_fit, homogeneity_test
from sklearn_dbp.stats._dispersion import Dispersion, strengths_to_try

EXACT = {"method": "exact", "n_resamples": 199, "random_state": 0}
ARMS = np.arange(30) % 2
quiet = pytest.mark.filterwarnings("ignore::UserWarning")


def subjects(seed, spread=0.2, shift=0.0):
    rng = np.random.default_rng(seed)
    rates = rng.uniform(0.5 - spread, 0.5 + spread, (30, 1)) + shift * ARMS[:, None]
    return rng.random((30, 200)) < rates


def ring(chance, seed):
    return np.cumsum(1 + (np.random.default_rng(seed).random(3000) < chance)) % 30


def test_unequal_subjects_warn_and_equal_ones_seldom_do():
    with pytest.warns(UserWarning, match="within a level differ.*method='exact'"):
        homogeneity_test(subjects(0), ARMS, method="chi2")
    with warnings.catch_warnings(record=True, action="always") as caught:
        for seed in range(100):
            homogeneity_test(
                subjects(seed, spread=0, shift=0.1 * (seed % 2)), ARMS, method="chi2"
            )
    assert sum(x.category is UserWarning for x in caught) <= 3


@quiet
@pytest.mark.slow
def test_the_exact_test_keeps_its_level_and_has_power():
    def rejected(shift, n):
        tests = (
            homogeneity_test(subjects(x, shift=shift), ARMS, **EXACT) for x in range(n)
        )
        return np.mean([test.pvalue <= 0.05 for test in tests])

    assert rejected(0, 200) == pytest.approx(0.05, abs=0.035)
    assert rejected(0.2, 20) > 0.9


@quiet
def test_the_exact_test_against_every_permutation():
    letters = subjects(1)[:8, :30]
    deals = [np.isin(range(8), x) for x in itertools.combinations(range(8), 4)]
    statistics = np.array([homogeneity_test(letters, by).statistic for by in deals])
    found = homogeneity_test(letters, deals[3], method="exact", random_state=0)
    assert found.pvalue == pytest.approx(
        np.mean(statistics > statistics[3] - 1e-9), abs=0.015
    )


@quiet
@pytest.mark.slow
def test_levels_that_change_within_sequences_are_permuted_within_them():
    by = np.arange(200) < np.linspace(20, 180, 30)[:, None]
    rates, pvalues = np.linspace(0.2, 0.8, 30)[:, None], []
    for seed in range(30):
        letters = np.random.default_rng(seed).random(by.shape) < rates
        pvalues.append(homogeneity_test(letters, by, 0, **EXACT).pvalue)
    assert homogeneity_test(letters, by, 0, method="chi2").pvalue < 1e-9
    assert np.mean(np.array(pvalues) <= 0.05) <= 0.15


def test_too_few_sequences_to_permute():
    with pytest.warns(UserWarning, match="only 10 ways"):
        homogeneity_test(subjects(0, spread=0)[:6], ARMS[:6])


def test_the_moments_of_pearsons_statistic_against_every_table():
    units, letters = np.array([0, 0, 0, 1, 1, 2, 2]), np.array([0, 0, 0, 1, 1, 1, 2])
    statistics = [
        chi2_contingency(np.histogram2d(units, x, 3)[0]).statistic
        for x in sorted(set(itertools.permutations(letters)))
    ]
    mean, variance = np.mean(statistics), np.var(statistics)
    expected = chdtrc(2 * mean**2 / variance, statistics[0] * 2 * mean / variance)
    assert Dispersion.from_codes(0 * units, units, letters).pvalue() == pytest.approx(
        expected
    )


def test_two_walks_on_a_ring_differ():
    walks = [ring(0.5, 0), ring(0.75, 1)]
    assert homogeneity_test(walks, "ab").log_bayes_factor > 50
    same = homogeneity_test([ring(0.5, 0), ring(0.5, 1)], "ab")
    assert same.log_bayes_factor < -1


def test_the_hierarchical_bayes_factor_against_integration():
    ones, letters = np.array([30, 55]), np.arange(100) < [[30], [55]]
    strengths = strengths_to_try(np.array([100]), np.array([1]))

    def ratio(p, s):
        apart = betaln(s * p + ones, s * (1 - p) + 100 - ones) - betaln(
            s * p, s * (1 - p)
        )
        return np.exp(apart.sum() - betaln(86, 116))

    expected = np.mean([quad(ratio, 0, 1, (s,))[0] for s in strengths])
    found = homogeneity_test(letters, [0, 1], 0, alpha="auto").log_bayes_factor
    assert found == pytest.approx(np.log(expected), abs=1.5)  # normal, not Dirichlet


def test_a_fair_die_does_not_change():
    rolls = np.random.default_rng(0).integers(6, size=(30, 150))
    assert np.mean([len(change_points(x).positions) > 0 for x in rolls]) <= 0.1


def test_a_change_in_a_sparse_table_is_found():
    walk = np.append(ring(0.5, 0)[:600], ring(0.9, 1)[:300])
    found = change_points(walk, alpha="auto")
    assert found.positions.tolist() == pytest.approx([600], abs=25)
    assert found.probabilities.sum() == pytest.approx(
        found.n_changes_posterior @ range(6)
    )


def test_sparse_tables_name_the_exact_test():
    letters = np.random.default_rng(0).integers(6, size=(30, 5))
    with pytest.warns(UserWarning, match="sparse.*method='exact'"):
        homogeneity_test(letters, ARMS, method="chi2")
    assert homogeneity_test(letters, ARMS).pvalue > 0.01


def test_levels_go_by_their_index_or_lie_as_the_letters_do():
    letters = subjects(0, spread=0, shift=0.15)
    expected = homogeneity_test(letters, ARMS).statistic
    ids = np.random.default_rng(0).permutation(30).repeat(200)
    table = pd.DataFrame({"id": ids, "arm": ARMS.repeat(200), "y": letters.ravel()})
    by_letter = ARMS.repeat(200).reshape(30, 200)
    for found in (
        homogeneity_test(table.y, table.groupby("id").arm.first(), groups=table.id),
        homogeneity_test(letters, by_letter),
        homogeneity_test(letters.tolist(), by_letter.tolist()),
    ):
        assert found.statistic == pytest.approx(expected)
        assert list(found.estimators) == [0, 1]


def test_goodness_of_fit_against_scipy():
    process = DeBruijnProcess(
        [[0.2, 0.3, 0.5], [0.5, 0.5, 0], [0, 0, 1]][::-1], alphabet=list("abc")
    )
    letters = process.sample(600, random_state=0)
    counts = DeBruijnClassifier(1).fit_sequence(letters).transition_counts_
    parts = [
        power_divergence(seen[p > 0], seen.sum() * p[p > 0], lambda_=0).statistic
        for seen, p in zip(counts[1:], process.probabilities[1:], strict=True)
    ]
    found = goodness_of_fit("".join(letters), process)
    assert_allclose(
        [found.statistic, found.df, found.pvalue],
        [sum(parts), 3, chdtrc(3, sum(parts))],
    )
    forbidden = goodness_of_fit("ab", process)
    assert (forbidden.statistic, forbidden.pvalue) == (np.inf, 0)


def test_the_exact_fit_of_a_coin_is_the_binomial_test():
    found = goodness_of_fit(
        "1" * 8 + "00", DeBruijnProcess([0.5]), method="exact", random_state=0
    )
    assert found.pvalue == pytest.approx(2 * binom.cdf(2, 10, 0.5), abs=0.01)


@quiet
@pytest.mark.parametrize("chances", [[0.2, 0.6, 0.5, 0.9], [0.5, 0.4, 0.97, 0.5]])
def test_the_exact_fit_keeps_each_stretchs_start_and_length(chances):
    process = DeBruijnProcess(chances)
    observed, expected = [[0, 0, 1, 1, 0], [1, 1, 0], [0, 1, 0, 1]], 0
    found = goodness_of_fit(observed, process, method="exact", random_state=0)
    for x in itertools.product([0, 1], repeat=6):
        other = [[0, 0, *x[:3]], [1, 1, x[3]], [0, 1, *x[4:]]]
        is_as_far = goodness_of_fit(other, process).statistic > found.statistic - 1e-9
        expected += is_as_far * np.exp(process.log_likelihood(other))
    assert found.pvalue == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(
    ("process", "message"),
    [
        (DeBruijnClassifier(), "to_process"),
        (DeBruijnProcess([0.5]), "outside alphabet"),
    ],
)
def test_a_process_that_cannot_be_tested(process, message):
    with pytest.raises((TypeError, ValueError), match=message):
        goodness_of_fit([0, 1, 2], process)


def test_many_cells_of_a_dozen_letters_are_still_too_sparse():
    letters = np.random.default_rng(0).integers(30, size=(2, 10_000))
    with pytest.warns(UserWarning, match="by chance alone"):
        homogeneity_test(letters, "ab", method="chi2")
    with pytest.warns(UserWarning, match="by chance alone"):
        goodness_of_fit(
            letters[0, :8000], DeBruijnProcess(np.full((30, 30), 1 / 30)), method="chi2"
        )


def test_a_constant_sequence_does_not_change():
    assert len(change_points([0] * 50, 0, alpha="auto", max_changes=9).positions) == 0


def test_one_subject_who_changes_arm_leaves_the_others_to_be_permuted():
    arms = np.repeat([0, 1], 20)[:, None].repeat(30, axis=1)
    letters = np.random.default_rng(0).random((40, 30)) < 0.3 + 0.4 * arms
    arms[0, -3:] = 1
    result = homogeneity_test(
        letters, arms, method="exact", n_resamples=999, random_state=0
    )
    assert result.pvalue == pytest.approx(0.001)
