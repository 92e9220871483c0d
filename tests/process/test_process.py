"""The process against enumeration of every sequence, and against the paper."""

import math
import pickle
from itertools import groupby, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from oracle import EXAMPLE_1, EXAMPLE_2

from sklearn_dbp import DeBruijnClassifier, DeBruijnProcess

SHAPES = [(2, 0), (2, 1), (2, 2), (2, 3), (3, 0), (3, 1), (3, 2)]


class Enumerated:
    """A random process, with the chance of every sequence of `n` letters."""

    def __init__(self, n_letters, length):
        self.K, self.m, self.n = n_letters, length, 8 if n_letters == 2 else 5
        self.table = np.random.default_rng(length).dirichlet(
            [1] * self.K, self.K**length
        )
        self.process = DeBruijnProcess(self.table)
        self.words = list(product(range(self.K), repeat=length))
        moves = np.zeros((len(self.words),) * 2)
        for (row, word), letter in product(enumerate(self.words), range(self.K)):
            moves[row, self.words.index((*word, letter)[1:])] += self.table[row, letter]
        self.stationary = np.linalg.matrix_power(moves, 4096)[0]
        self.chances = {
            x: sum(
                p * self.after(w, x)
                for w, p in zip(self.words, self.stationary, strict=True)
            )
            for x in product(range(self.K), repeat=self.n)
        }

    def after(self, word, letters):
        chance = 1.0
        for letter in letters:
            chance *= self.table[self.words.index(word), letter]
            word = (*word, letter)[1:]
        return chance

    def chance(self, pattern):
        return sum(
            p
            for x, p in self.chances.items()
            if all(a in (None, b) for a, b in zip(pattern, x, strict=False))
        )


@pytest.fixture(scope="module", params=SHAPES, ids=str)
def truth(request):
    return Enumerated(*request.param)


def patterns(max_size):
    return st.lists(st.sampled_from([0, 1, None]), max_size=max_size)


def test_long_run_shares_and_entropy(truth):
    assert_allclose(truth.process.stationary_distribution(), truth.stationary)
    assert_allclose(
        truth.process.letter_probabilities(),
        [truth.chance([x]) for x in range(truth.K)],
    )
    last_entropy = -sum(
        p * math.log(p / truth.chance(x[:-1])) for x, p in truth.chances.items()
    )
    assert truth.process.entropy_rate() == pytest.approx(last_entropy)


def test_pmf_of_every_sequence(truth):
    assert_allclose(
        truth.process.pmf(list(truth.chances)), list(truth.chances.values())
    )


@given(patterns(5))
def test_missing_letters_are_summed_out(truth, pattern):
    assert truth.process.pmf(pattern) == pytest.approx(truth.chance(pattern))


def test_log_likelihood_takes_each_first_word_as_given(truth):
    x = (1, 0, 0, 1, 1, 0)
    expected = math.log(truth.after(x[: truth.m], x[truth.m :]))
    assert truth.process.log_likelihood(x) == pytest.approx(expected)
    assert truth.process.log_likelihood([*x, None, *x]) == pytest.approx(2 * expected)
    assert truth.process.log_likelihood([x, x]) == pytest.approx(2 * expected)


@given(patterns(3))
def test_forecasts_sum_over_paths(truth, history):
    expected = [
        [truth.chance([*history, *[None] * ahead, x]) for x in range(truth.K)]
        for ahead in (0, 1)
    ]
    assert_allclose(
        truth.process.forecast(history, 2), np.divide(expected, truth.chance(history))
    )


@pytest.mark.parametrize("history", [None, [1], [1, 1, 1], [0, None]])
@pytest.mark.parametrize("letter", [0, 1])
def test_counts_and_longest_runs(truth, history, letter):
    known = history or []
    n = truth.n - len(known)
    counts, longest = np.zeros((2, n + 1))
    for x, chance in truth.chances.items():
        if all(a in (None, b) for a, b in zip(known, x, strict=False)):
            runs = [
                len(list(run)) for a, run in groupby(x[len(known) :]) if a == letter
            ]
            counts[sum(runs)] += chance
            longest[max(runs, default=0)] += chance
    assert_allclose(
        truth.process.count_pmf(n, letter, history=history), counts / counts.sum()
    )
    assert_allclose(
        truth.process.longest_run_pmf(n, letter, history=history),
        longest / longest.sum(),
    )


def test_run_lengths(truth):
    others, lengths = range(1, truth.K), range(1, truth.n - 1)
    starts = sum(truth.chance([a, 0]) for a in others)
    expected = [
        sum(truth.chance([a, *[0] * r, b]) for a in others for b in others) / starts
        for r in lengths
    ]
    assert_allclose(truth.process.run_length_pmf(lengths, 0), expected)
    assert truth.process.run_length_pmf(0, 0) == 0
    many = np.arange(3000)
    assert truth.process.mean_run_length(0) == pytest.approx(
        many @ truth.process.run_length_pmf(many, 0)
    )


def test_autocorrelation(truth):
    by_chance = sum(truth.chance([x]) ** 2 for x in range(truth.K))
    agree = [
        sum(p for x, p in truth.chances.items() if x[0] == x[lag])
        for lag in (0, 1, 4, 2)
    ]
    expected = (np.array(agree) - by_chance) / (1 - by_chance)
    assert_allclose(truth.process.autocorrelation([0, 1, 4, -2]), expected, atol=1e-12)


def test_fisher_information_is_the_variance_of_the_score(truth):
    expected = np.zeros((len(truth.words), truth.K - 1, truth.K - 1))
    for x, chance in truth.chances.items():
        counts = np.zeros(truth.table.shape)
        for end in range(truth.m, truth.n):
            counts[truth.words.index(x[end - truth.m : end]), x[end]] += 1
        slopes = counts / truth.table
        score = slopes[:, 1:] - slopes[:, :1]
        expected += chance * score[:, :, None] * score[:, None, :]
    expected = expected.ravel() if truth.K == 2 else expected
    assert_allclose(truth.process.fisher_information(truth.n), expected)


def theorem_2_1(chances, marginal, m, n, i):
    """The paper's pi^n(i), index for index."""

    def p(source, target):
        return chances[source] if target % 2 else 1 - chances[source]

    def head(digits):
        return (i - i % 2 ** (n - digits)) // 2 ** (n - digits) % 2**m

    start = sum(
        marginal[j]
        * math.prod(
            p(
                2**k * (j % 2 ** (m - k)) + head(k),
                2 ** (k + 1) * (j % 2 ** (m - k - 1)) + head(k + 1),
            )
            for k in range(m)
        )
        for j in range(2**m)
    )
    return start * math.prod(p(head(s), head(s + 1)) for s in range(m, n))


@pytest.mark.parametrize("chances", [[0.2, 0.7], EXAMPLE_1, EXAMPLE_2])
def test_theorems_2_1_and_3_3_written_out(chances):
    process, n = DeBruijnProcess(chances), 7
    m, marginal = process.word_length, process.stationary_distribution()
    pi = [theorem_2_1(chances, marginal, m, n, i) for i in range(2**n)]
    assert_allclose([process.pmf(f"{i:07b}") for i in range(2**n)], pi)
    # The theorem prints 1 / p_k, where its own derivation has the square.
    by_edge = [
        sum(
            pi[2 ** (m + 1) * j + 2**i * k - (2 ** (m + 1) - 1) * (j % 2**i)]
            for i in range(n - m)
            for j in range(2 ** (n - m - 1))
        )
        / p_k**2
        for k, p_k in enumerate(process.probabilities.ravel())
    ]
    assert_allclose(
        process.fisher_information(n), np.reshape(by_edge, (-1, 2)).sum(axis=1)
    )


def test_the_papers_first_example():
    process = DeBruijnProcess(EXAMPLE_1)
    assert_allclose(process.stationary_distribution(), np.array([5, 18, 18, 5]) / 46)
    assert process.pmf("101") == pytest.approx(0.293478, abs=1e-6)
    assert_allclose(process.run_length_pmf([1, 2, 3], 1), [0.75, 0.225, 0.0225])
    assert_allclose(
        process.fisher_information(200), [239.13, 413.22, 413.22, 239.13], atol=0.005
    )


def test_the_2022_forecast(race):
    process = DeBruijnClassifier(estimate="mle").fit_sequence(**race).to_process()
    assert process.forecast([1, 1, None, 1])[0, 1] == pytest.approx(0.66707, abs=1e-5)


def test_a_million_letters():
    process = DeBruijnProcess(EXAMPLE_2)
    letters = process.sample(10**6, random_state=0)
    assert -process.logpmf(letters) / 10**6 == pytest.approx(
        process.entropy_rate(), abs=0.003
    )


def test_long_horizons_keep_their_tails():
    coin = DeBruijnProcess([0.5])
    longest = coin.longest_run_pmf(200, 1)
    assert_allclose(longest[[0, 199, 200]], np.array([1, 2, 1]) * 0.5**200)
    assert coin.longest_run_pmf(1200, 1).sum() == pytest.approx(1)
    assert coin.count_pmf(200, 1)[100] == pytest.approx(math.comb(200, 100) / 2**200)


def test_a_sticky_chain_of_65536_words():
    last = np.arange(2**16) % 2
    shares = DeBruijnProcess(np.where(last, 0.999, 0.002)).stationary_distribution()
    assert shares[-1] == pytest.approx(2 / 3 * 0.999**15, rel=1e-9)
    assert shares[0b0101010101010101] == pytest.approx(
        0.002**8 * 0.001**7 / 3, rel=1e-6, abs=0
    )


@pytest.mark.parametrize("noise", [1e-12, 1e-3, 0.5])
def test_slowly_mixing_chains_balance(noise):
    rng = np.random.default_rng(0)
    chances = np.abs(rng.integers(2, size=2**12) - noise * rng.random(2**12))
    process = DeBruijnProcess(chances)
    shares = process.stationary_distribution()
    inflow = (shares[:, None] * process.probabilities).reshape(2, -1).sum(axis=0)
    assert_allclose(inflow, shares, atol=1e-12)


def test_an_almost_split_chain_warns():
    majority = np.array([word.bit_count() > 4 for word in range(2**9)])
    with pytest.warns(RuntimeWarning, match="almost splits"):
        DeBruijnProcess(np.where(majority, 1 - 1e-4, 2e-4)).stationary_distribution()


def test_periodic_chains():
    assert_allclose(DeBruijnProcess([1, 0]).stationary_distribution(), [0.5, 0.5])
    cycle = DeBruijnProcess([1, 1, 0, 0])
    assert_allclose(cycle.stationary_distribution(), [0.25] * 4)
    assert_allclose(cycle.autocorrelation([1, 2, 4]), [0, -1, 1], atol=1e-12)
    assert_allclose(cycle.longest_run_pmf(6, 1), [0, 0, 1, 0, 0, 0, 0])


def test_transient_words_and_impossible_sequences():
    # As for Old Faithful, where one short eruption never follows another.
    process = DeBruijnProcess([0.5, 0.4, 1, 0.6])
    assert process.stationary_distribution()[0] == 0
    assert_allclose(process.stationary_distribution()[1:], [1 / 3] * 3)
    assert process.logpmf("1001") == process.logpmf([0, 0, None, 1]) == -np.inf
    assert process.pmf("00") == 0
    assert_allclose(process.fisher_information(5)[[0, 2]], [0, np.inf])
    with pytest.raises(ValueError, match="history has probability zero"):
        DeBruijnProcess([1, 1, 1, 1]).forecast([0])


def test_several_closed_classes():
    process = DeBruijnProcess([0, 1])
    with pytest.raises(ValueError, match="not unique"):
        process.stationary_distribution()
    assert_array_equal(process.forecast([1, None], 2), [[0, 1], [0, 1]])
    assert process.sample(3, history=[0]).tolist() == [0, 0, 0]


def test_a_lone_or_absorbing_letter():
    assert DeBruijnProcess([[1.0]], alphabet=["a"]).sample(2).tolist() == ["a", "a"]
    absorbing = DeBruijnProcess([0.5, 1])
    assert_array_equal(absorbing.stationary_distribution(), [0, 1])
    with pytest.raises(ValueError, match="never occurs or never stops"):
        absorbing.mean_run_length(1)
    with pytest.raises(ValueError, match="only one letter"):
        absorbing.autocorrelation(1)


def test_the_alphabet_names_the_columns_in_its_own_order():
    process = DeBruijnProcess([0.4, 0.7], alphabet=["Oxford", "Cambridge"])
    assert_allclose(process.forecast("Oxford", 3)[:, 1], [0.4, 0.52, 0.556])
    assert process.mean_run_length("Cambridge") == pytest.approx(1 / 0.3)


def test_it_is_immutable():
    table = np.full((2, 2), 0.5)
    process = pickle.loads(pickle.dumps(DeBruijnProcess(table)))
    with pytest.raises(AttributeError, match="immutable"):
        process.word_length = 3
    with pytest.raises(ValueError, match="read-only"):
        process.probabilities[0] = 1
    process.stationary_distribution()[:] = 0
    assert process.letter_probabilities().tolist() == [0.5, 0.5]
    assert table.flags.writeable


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: DeBruijnProcess([0.5] * 3), "not a power of 2"),
        (lambda: DeBruijnProcess([[0.5, 0.6]]), "sums to 1.1"),
        (lambda: DeBruijnProcess([0.5, np.nan]), "from 0 to 1"),
        (lambda: DeBruijnProcess([0.5, 1.5]), "from 0 to 1"),
        (lambda: DeBruijnProcess([0.5], alphabet="abc"), "one label for each column"),
        (lambda: DeBruijnProcess(np.broadcast_to(0.5, 2**30)), "2,147,483,648 entries"),
        (
            lambda: DeBruijnClassifier(40).fit_sequence([0, 1] * 30).to_process(),
            "2,199,023,255,552",
        ),
        (lambda: DeBruijnProcess([0.5]).pmf([0, 2]), r"\[2\] is outside alphabet"),
        (lambda: DeBruijnProcess([0.5]).count_pmf(3, "1"), "letter='1' is outside"),
        (lambda: DeBruijnProcess([0.5]).forecast([[0, 1], [1, 0]]), "one at a time"),
        (lambda: DeBruijnProcess([0.5]).run_length_pmf(1.5, 1), "Pass integers"),
        (lambda: DeBruijnProcess([0.5]).sample(-1), "at least 0"),
        (
            lambda: DeBruijnProcess([0, 1]).longest_run_pmf(10**5, 1, history=[1]),
            "smaller n",
        ),
    ],
)
def test_mistakes(call, message):
    with pytest.raises(ValueError, match=message):
        call()
