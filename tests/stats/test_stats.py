import dataclasses
import math
from collections import Counter
from itertools import combinations, pairwise, product

import numpy as np
import oracle
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from oracle import sequences
from scipy.stats import chi2_contingency, chisquare

from sklearn_dbp import DeBruijnProcess
from sklearn_dbp.stats import change_points, homogeneity_test, order_test
from sklearn_dbp.stats._circuits import Circuits

tolerate_sparse_tables = pytest.mark.filterwarnings("ignore:The tables are sparse")


def g_squared(triples):
    """Sum SciPy's test over the words, from (word, factor, letter) rows."""
    statistic = df = 0
    for word in {row[0] for row in triples}:
        cells = Counter(row[1:] for row in triples if row[0] == word)
        factors, letters = (sorted(set(x)) for x in zip(*cells, strict=True))
        counts = [[cells[factor, letter] for letter in letters] for factor in factors]
        test = chi2_contingency(counts, correction=False, lambda_="log-likelihood")
        statistic, df = statistic + test.statistic, df + test.dof
    return statistic, df


def order_triples(many, length):
    rows = [row for sequence in many for row in oracle.rows_of(sequence, length + 1)]
    return [(word[1:], word[0], x) for word, x in rows if len(word) == length + 1]


@pytest.mark.parametrize(
    ("length", "statistic", "df", "pvalue"),
    # From SciPy's chi2_contingency, summed over the words.
    [
        (0, 9.582224, 1, 0.001965),
        (1, 8.901699, 2, 0.011669),
        (2, 4.284939, 4, 0.368815),
    ],
)
def test_the_boat_race(race, length, statistic, df, pvalue):
    result = order_test(word_length=length, **race)
    assert_allclose(
        [result.statistic, result.df, result.pvalue], [statistic, df, pvalue], atol=1e-6
    )
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.pvalue = 0


@tolerate_sparse_tables
@given(sequences(), st.integers(0, 2))
def test_the_order_statistic_against_scipy(sequence, length):
    assume(triples := order_triples([sequence], length))
    result = order_test(sequence, length)
    assert_allclose([result.statistic, result.df], g_squared(triples), atol=1e-9)


def test_sparse_tables_warn(race):
    with pytest.warns(UserWarning, match="sparse.*method='exact'"):
        order_test(word_length=4, method="chi2", **race)


def alike(sequence, length):
    """List every sequence with the same first word and the same counts."""

    def counts(letters):
        return Counter(
            letters[i : i + length + 1] for i in range(len(letters) - length)
        )

    wanted, start = counts(sequence), sequence[:length]
    rests = product(set(sequence), repeat=len(sequence) - length)
    return [start + "".join(x) for x in rests if counts(start + "".join(x)) == wanted]


@pytest.mark.parametrize("sequence", ["aabacbbca", "abcbcaacb", "aabbabaabbb"])
def test_reshuffles_are_uniform(sequence):
    codes = np.array([ord(x) for x in sequence])
    following = Circuits(codes, np.array([len(codes)])).draw(
        6000, np.random.default_rng(0)
    )
    edges, drawn = following[-1], []
    for _ in codes:
        drawn.append(codes[edges])
        edges = following[edges, np.arange(6000)]
    seen = Counter("".join(map(chr, row)) for row in np.transpose(drawn))
    assert set(seen) == set(alike(sequence, 1))
    assert chisquare(list(seen.values())).pvalue > 0.001


@pytest.mark.parametrize(
    ("many", "length"),
    [
        (["aaabbab", "bbba"], 0),
        (["aabbaabbab", "abba", "a"], 1),
        (["aaabaabbbabab"], 2),
    ],
)
def test_the_exact_p_value_against_enumeration(many, length):
    observed = g_squared(order_triples(many, length))[0]
    everything = product(*(alike(sequence, length) for sequence in many))
    expected = np.mean(
        [g_squared(order_triples(x, length))[0] > observed - 1e-9 for x in everything]
    )
    gappy = "-".join(many)
    for data, missing in ([list(x) for x in many], None), (list(gappy), "-"):
        result = order_test(
            data, length, method="exact", random_state=0, missing=missing
        )
        assert result.pvalue == pytest.approx(expected, abs=0.02)


@pytest.mark.slow
def test_true_nulls_are_rejected_one_time_in_twenty():
    rng, process, pvalues = np.random.default_rng(0), DeBruijnProcess([0.3, 0.6]), []
    for seed in range(400):
        letters = process.sample(400, random_state=seed)
        unequal = rng.random((8, 25)) < np.linspace(0.15, 0.85, 8)[:, None]
        sticky = np.cumsum(unequal, axis=1) % 2
        exact = {"method": "exact", "n_resamples": 99, "random_state": seed}
        results = [
            order_test(letters, 1),
            homogeneity_test(letters, np.arange(400) // 200),
            order_test(unequal, 0, **exact),
            order_test(sticky, 1, **exact),
            order_test(unequal, 0, method="chi2"),
        ]
        pvalues.append([result.pvalue for result in results])
    *sound, fooled = np.mean(np.array(pvalues) <= 0.05, axis=0)
    assert_allclose(sound, 0.05, atol=0.028)
    assert fooled > 0.5


@tolerate_sparse_tables
@pytest.mark.filterwarnings("ignore:The sequences within")
@given(st.lists(sequences(max_size=20), min_size=2, max_size=4), st.integers(0, 2))
def test_homogeneity_against_brute_force(many, length):
    many, levels = [[*x, None] for x in many], list("yxyz")[: len(many)]
    triples = [
        (word, level, letter)
        for sequence, level in zip(many, levels, strict=True)
        for word, letter in oracle.rows_of(sequence, length)
        if len(word) == length
    ]
    assume(len({row[1] for row in triples}) > 1)
    n_classes = len({x for sequence in many for x in sequence} - {None})
    apart = oracle.log_evidence([((w, g), x) for w, g, x in triples], n_classes, 0.5)
    pooled = oracle.log_evidence([(w, x) for w, _, x in triples], n_classes, 0.5)
    sizes, flat = list(map(len, many)), [x for sequence in many for x in sequence]
    groups = np.repeat(range(len(many)), sizes)[::-1]
    for result in (
        homogeneity_test(many, levels, length, alpha=0.5, method="chi2"),
        homogeneity_test(
            flat[::-1],
            np.repeat(levels, sizes)[::-1],
            length,
            alpha=0.5,
            method="chi2",
            groups=groups,
            time=-np.arange(len(flat)),
        ),
    ):
        assert_allclose([result.statistic, result.df], g_squared(triples), atol=1e-9)
        assert result.log_bayes_factor == pytest.approx(apart - pooled)
        for level, model in result.estimators.items():
            assert model.transition_counts_.sum() == sum(x[1] == level for x in triples)
            assert len(model.classes_) == n_classes


@settings(max_examples=30)
@given(sequences(max_size=9), st.integers(0, 2), st.integers(1, 3))
def test_change_points_against_enumeration(sequence, length, most):
    assume((n := len(sequence)) > most)
    known = [i for i, letter in enumerate(sequence) if letter is not None]
    rows = dict(zip(known, oracle.rows_of(sequence, length), strict=True))
    n_classes, joint = len(set(sequence) - {None}), {}
    for k in range(most + 1):
        for cuts in combinations(range(1, n), k):
            eras = [
                [rows[i] for i in range(*x) if i in rows]
                for x in pairwise([0, *cuts, n])
            ]
            evidence = sum(oracle.log_evidence(era, n_classes, 0.7) for era in eras)
            joint[cuts] = math.exp(evidence) / math.comb(n - 1, k)
    total = sum(joint.values())
    by_number = np.bincount(list(map(len, joint)), list(joint.values()))
    result = change_points(sequence, length, max_changes=most, alpha=0.7)
    assert_allclose(result.n_changes_posterior, by_number / total)
    by_place = [sum(p for cuts, p in joint.items() if i in cuts) for i in range(n)]
    assert_allclose(result.probabilities, np.array(by_place) / total, atol=1e-12)
    assert result.log_bayes_factor == pytest.approx(
        np.log(by_number[1:].mean() / by_number[0])
    )
    rivals = [p for cuts, p in joint.items() if len(cuts) == len(result.positions)]
    assert joint[tuple(result.positions)] == pytest.approx(max(rivals))


def test_change_points_on_a_grid_and_in_a_panel():
    rng = np.random.default_rng(0)
    long = change_points(rng.random(9000) < np.repeat([0.3, 0.6, 0.4], 3000))
    assert_allclose(long.positions, [3000, 6000], atol=60)
    assert "every 5 positions" in repr(long)
    panel = rng.random((80, 10)) < np.repeat([0.2, 0.7], [4, 6])
    assert_array_equal(change_points(panel, 0, time=range(2000, 2010)).times, [2004])
    wide = rng.random((9, 100)) < np.repeat([0.1, 0.9], [80, 20])
    assert_array_equal(change_points(wide, time=range(100)).positions, [80])
    steady = [
        change_points(x, 0).log_bayes_factor for x in rng.integers(2, size=(60, 100))
    ]
    assert np.mean(np.array(steady) > 1) <= 0.1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: order_test("ab", 3), "No letter follows"),
        (lambda: order_test([0.1, 0.2]), "continuous"),
        (lambda: order_test("abab", method="exact", n_resamples=10**10), "limit of"),
        (lambda: homogeneity_test("abab", [1, 2]), "each of the 4 letters"),
        (lambda: homogeneity_test("abab", [1] * 4), "two levels"),
        (lambda: change_points("a"), "nothing can change"),
        (lambda: change_points("abab", max_changes=10**9), "limit of"),
    ],
)
def test_mistakes(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_label_for_each_group_follows_their_first_appearance():
    result = homogeneity_test(
        "ab" * 40, ["first", "second"], 0, groups=np.tile([9, 1], 40)
    )
    assert result.estimators["first"].transition_counts_.tolist() == [[40, 0]]


def test_an_exact_p_value_is_never_zero():
    assert order_test("a" * 30 + "b" * 30, method="exact", n_resamples=9).pvalue == 0.1
