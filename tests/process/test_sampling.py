from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracle import EXAMPLE_1, EXAMPLE_2

from sklearn_dbp import DeBruijnClassifier, DeBruijnProcess
from sklearn_dbp._process import sampling

rng = np.random.default_rng(0)


@pytest.mark.parametrize(
    "probabilities",
    [
        [0.3],
        EXAMPLE_2,
        [0.002, 0.998],
        [1, 1, 0, 0],
        rng.random(2**9),
        rng.dirichlet([1] * 3, 9),
        rng.dirichlet([0.1] * 200, 200),
        [[0, 1, 0], [0, 0, 1], [0.5, 0, 0.5]],
    ],
)
@pytest.mark.parametrize(("n_sequences", "n_lanes"), [(1, 1), (1, 9), (3, 90), (50, 1)])
def test_lanes_give_exactly_what_a_loop_gives(probabilities, n_sequences, n_lanes):
    table = DeBruijnProcess(probabilities).probabilities
    walker, generator = sampling.Walker(table), np.random.default_rng(1)
    words = generator.integers(len(table), size=n_sequences)
    uniforms = generator.random((41, n_sequences * n_lanes))
    edges = walker.walk(words * walker.width, uniforms)
    expected, cumulative = [], table.cumsum(axis=1)
    for word, draws in zip(words, uniforms.T.reshape(n_sequences, -1), strict=True):
        for draw in draws:
            expected.append(np.searchsorted(cumulative[word], draw, side="right"))
            word = (word * table.shape[1] + expected[-1]) % len(table)
    assert_array_equal(edges.T.ravel().astype(int) % walker.width, expected)


@pytest.mark.parametrize("n_letters", [2, 3, 100, 200])
def test_a_cycle_is_unbroken_across_lanes_and_batches(n_letters):
    cycle = DeBruijnProcess(np.roll(np.eye(n_letters), 1, axis=1))
    with mock.patch.object(sampling, "_BATCH_SIZE", 3001):
        letters = cycle.sample(7000, n_sequences=2, history=[0], random_state=0)
    assert_array_equal(letters, [np.arange(1, 7001) % n_letters] * 2)


def test_a_long_sample_has_the_right_transitions():
    letters = DeBruijnProcess(EXAMPLE_2).sample(400_000, random_state=0)
    fitted = DeBruijnClassifier(3).fit_sequence(letters)
    assert_allclose(fitted.transition_probabilities_[:, 1], EXAMPLE_2, atol=0.012)


def test_samples_start_stationary_or_after_the_history():
    process = DeBruijnProcess(EXAMPLE_1)
    pairs = process.sample(2, n_sequences=40_000, random_state=0)
    assert_allclose(
        np.bincount(pairs @ [2, 1]) / 40_000,
        process.stationary_distribution(),
        atol=0.01,
    )
    ahead = process.sample(3, n_sequences=40_000, history=[0, 0, None], random_state=0)
    assert_allclose(
        ahead.mean(axis=0), process.forecast([0, 0, None], 3)[:, 1], atol=0.01
    )


@pytest.mark.parametrize("n", [0, 1, 2])
def test_samples_shorter_than_a_word(n):
    assert DeBruijnProcess(EXAMPLE_2).sample(n).shape == (n,)
    assert DeBruijnProcess(EXAMPLE_2).sample(n, n_sequences=1).shape == (1, n)


@pytest.mark.parametrize("seed", [int, np.random.default_rng, np.random.RandomState])
def test_seeds_repeat(seed):
    first, again, other = (
        DeBruijnProcess([0.5]).sample(99, random_state=seed(s)) for s in (1, 1, 2)
    )
    assert_array_equal(first, again)
    assert (first != other).any()
