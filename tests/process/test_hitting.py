"""Hitting chances and times, absorbing letters, and processes as frames."""

import io
import pickle
from unittest import mock

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_dbp import (
    ContextTreeClassifier,
    DeBruijnClassifier,
    DeBruijnProcess,
    WordLengthSelector,
    make_lags,
)
from sklearn_dbp._process import hitting, jump_chain, stationary

JOURNEYS = [
    x.split() for x in ("ad shop buy", "ad quit", "shop ad quit", "ad shop quit")
] * 25


def by_dense_algebra(chances, targets, word):
    """Add up the powers of the matrix of moves that avoid the targets, by doubling."""
    n_words, n_letters = chances.shape
    avoiding = np.zeros((n_words, n_words))
    for source, letter in np.ndindex(chances.shape):
        if letter not in targets:
            avoiding[source, (source * n_letters + letter) % n_words] += chances[
                source, letter
            ]
    visits = np.eye(n_words)
    for _ in range(22):
        visits, avoiding = visits + avoiding @ visits, avoiding @ avoiding
    chance = visits[word] @ chances[:, targets].sum(axis=1)
    return chance, visits[word].sum() if chance > 1 - 1e-9 else np.inf


@pytest.mark.parametrize("few_words", [0, 999], ids=["iterative", "direct"])
@given(st.integers(0, 10**6), st.integers(0, 3), st.sampled_from([[0], [2], [0, 1]]))
def test_against_dense_algebra(few_words, seed, length, targets):
    # Many zeros make periodic chains, closed classes and unreachable letters.
    rng = np.random.default_rng(seed)
    mass = rng.integers(1, 4, (3**length, 3)) * (rng.random((3**length, 3)) < 0.4)
    mass[mass.sum(axis=1) == 0, rng.integers(3)] = 1
    process = DeBruijnProcess(mass / mass.sum(1)[:, None])
    history = rng.integers(3, size=length)
    expected = by_dense_algebra(
        process.probabilities, targets, history @ 3 ** np.arange(length)[::-1]
    )
    with mock.patch.object(hitting, "_FEW_WORDS", few_words):
        found = (
            process.hitting_probability(targets, history),
            process.mean_hitting_time(targets, history),
        )
    assert_allclose(found, expected, rtol=1e-8, atol=1e-12)


def test_a_textbook_chain_and_a_sticky_one():
    process = DeBruijnProcess([[0.8, 0.15, 0.05], [0.3, 0.5, 0.2], [0.1, 0.3, 0.6]])
    assert process.mean_hitting_time(2, [0]) == pytest.approx(130 / 11)
    assert process.mean_hitting_time(2, [2]) == pytest.approx(
        1 / process.letter_probabilities()[2]
    )
    sticky = DeBruijnProcess([[1, 1e-20, 3e-20], [0, 1, 0], [0, 0, 1]])
    assert sticky.hitting_probability(1, [0]) == pytest.approx(0.25)
    assert sticky.mean_hitting_time([1, 2], [0]) == pytest.approx(2.5e19)


def test_a_long_word_after_a_gap_against_simulation():
    chances = np.random.default_rng(0).dirichlet([10, 10, 1], 3**8)
    process, history = DeBruijnProcess(chances), [0, 1] * 4 + [None, 1, None]
    paths = process.sample(400, n_sequences=5000, history=history, random_state=0)
    waits = (paths == 2).argmax(axis=1) + 1
    assert process.mean_hitting_time(2, history) == pytest.approx(
        waits.mean(), rel=0.04
    )


def test_the_solver_for_very_many_words_agrees_with_the_usual_one():
    chances = np.random.default_rng(0).beta(0.5, 0.5, 2**9)
    expected = DeBruijnProcess(chances).stationary_distribution()
    with (
        mock.patch.object(jump_chain, "MOST_FACTORISED", 40),
        mock.patch.object(stationary, "MOST_FACTORISED", 40),
    ):
        assert_allclose(
            DeBruijnProcess(chances).stationary_distribution(), expected, rtol=1e-7
        )


def test_letters_that_end_journeys():
    model = DeBruijnClassifier(1, estimate="mle").fit_sequence(JOURNEYS)
    assert model.to_process(absorbing="buy").hitting_probability("buy", "ad") == 1
    assert model.to_process(absorbing=[]).hitting_probability("buy", "ad") == 1
    process = model.to_process()
    assert process.hitting_probability("buy", ["ad"]) == pytest.approx(0.2)
    assert process.hitting_probability("buy", ["ad", None]) == pytest.approx(0.2)
    assert process.mean_hitting_time("buy", ["ad"]) == np.inf
    assert process.mean_hitting_time(["buy", "quit"], ["ad"]) == pytest.approx(1.8)


@pytest.mark.parametrize("length", [0, 2])
def test_absorbing_letters_at_other_lengths_and_after_a_short_history(length):
    selector = WordLengthSelector(word_lengths=[length]).fit_sequence(JOURNEYS)
    process = pickle.loads(pickle.dumps(selector.to_process(absorbing=["buy", "quit"])))
    assert process.forecast(["shop", "buy"], 3)[:, 1].tolist() == [1, 1, 1]
    paths = process.sample(40, n_sequences=9000, history=[None, "shop"], random_state=0)
    assert process.hitting_probability("buy", [None, "shop"]) == pytest.approx(
        np.mean(paths[:, -1] == "buy"), abs=0.015
    )


def test_a_frame_is_read_by_its_labels():
    frame = pd.DataFrame([[0.1, 0.9], [0.6, 0.4]], ["dry", "wet"], ["wet", "dry"])
    process = DeBruijnProcess(frame)
    assert process.alphabet.tolist() == ["wet", "dry"]
    assert_allclose(process.letter_probabilities(), [0.2, 0.8])
    assert_allclose(
        DeBruijnProcess(frame, alphabet=["dry", "wet"]).probabilities,
        [[0.9, 0.1], [0.4, 0.6]],
    )
    assert DeBruijnProcess(pl.from_pandas(frame)).alphabet.tolist() == ["wet", "dry"]
    with pytest.raises(ValueError, match=r"no row for \['wet'\]"):
        DeBruijnProcess(frame.rename(index={"wet": "damp"}))
    with pytest.warns(UserWarning, match="taken in order"):
        DeBruijnProcess(frame.rename(index="from {}".format))


@pytest.mark.parametrize("alphabet", [[2, 0, 1], ["b", "a c", "d"]])
@pytest.mark.parametrize("length", [0, 1, 2])
def test_a_frame_goes_out_and_comes_back_shuffled(length, alphabet):
    chances = np.random.default_rng(0).dirichlet([1] * 3, 3**length)
    process = DeBruijnProcess(chances, alphabet=alphabet)
    frame = process.to_frame()
    if length == 2:
        assert (
            frame.loc[(alphabet[0], alphabet[1]), alphabet[2]]
            == process.probabilities[1, 2]
        )
    back = DeBruijnProcess(frame.iloc[::-1, ::-1], alphabet=alphabet)
    assert_array_equal(back.alphabet, alphabet)
    assert_allclose(back.probabilities, chances)
    saved = pd.read_csv(
        io.StringIO(frame[::-1].to_csv()), index_col=[*range(max(length, 1))]
    )
    assert_allclose(DeBruijnProcess(saved).probabilities, chances)


def test_a_rounded_matrix_is_rescaled_with_a_warning():
    with pytest.warns(UserWarning, match=r"sums to 0\.9998"):
        process = DeBruijnProcess([[0.8998, 0.1], [0.5, 0.5]])
    assert_allclose(process.probabilities.sum(axis=1), 1)
    with pytest.raises(ValueError, match="Transpose"):
        DeBruijnProcess([[0.9, 0.5], [0.1, 0.5]])


def test_a_history_that_may_already_be_lost_waits_for_ever():
    process = DeBruijnProcess([[0, 0.5, 0.5], [0, 1, 0], [0, 0, 1]])
    assert process.hitting_probability(1, [0, None]) == 0.5
    assert process.mean_hitting_time(1, [0, None]) == np.inf


def test_a_letter_that_happens_to_come_last_is_no_ending():
    process = DeBruijnClassifier(1).fit_sequence("ababc").to_process()
    assert process.hitting_probability("a", "c") == 1


@pytest.mark.parametrize(
    "model",
    [
        DeBruijnClassifier(1),
        ContextTreeClassifier(),
        WordLengthSelector(word_lengths=[1]),
    ],
)
def test_a_forecast_does_not_revive_the_dead(model):
    model.fit(*make_lags([["ok", "ok", "dead"]] * 50, 2))
    assert model.forecast(["dead"])[0, 0] == 1
    assert model.forecast(["ok"], 10, absorbing=[])[-1, 0] < 0.9
    assert model.forecast(["ok"], 10)[-1, 0] > 0.998
    assert_allclose(model.forecast(["ok"], 2, absorbing=[])[:1], model.forecast(["ok"]))


@pytest.mark.parametrize("length", [0, 1, 2])
def test_a_forecast_and_a_process_absorb_alike(length):
    model, ends = DeBruijnClassifier(length).fit_sequence(JOURNEYS), ["buy", "quit"]
    assert_allclose(
        model.forecast(["ad", "shop"], 6, absorbing=ends),
        model.to_process(absorbing=ends).forecast(["ad", "shop"], 6),
    )


@pytest.mark.parametrize("alpha", [0.01, "auto"])
def test_a_start_that_goes_on_differently_warns_and_can_be_padded(alpha):
    paths = [x.split() for x in ["f g buy", "g f no", "f no"] * 30 + ["g buy"] * 10]
    model, ends = DeBruijnClassifier(2, alpha=alpha), ["buy", "no"]
    process = pickle.loads(
        pickle.dumps(model.fit_sequence(paths).to_process(absorbing=ends))
    )
    with pytest.warns(UserWarning, match=r"put \['start'\] \* 2 before"):
        process.hitting_probability("buy", ["g"])
    assert process.hitting_probability("buy", [None, "g"]) > 0.6
    pad = ["start"] * 2
    padded = model.fit_sequence([pad + x for x in paths]).to_process(absorbing=ends)
    assert padded.hitting_probability("buy", [*pad, "g"]) == pytest.approx(
        0.25, abs=0.03
    )


@pytest.mark.parametrize("chance", [1e-9, 1e-16, 1e-18, 1e-100])
def test_a_tiny_chance_keeps_its_digits(chance):
    row = [0.5, 0.5, chance, 3 * chance]
    process = DeBruijnProcess([row, row, [0, 0, 1, 0], [0, 0, 0, 1]])
    assert process.hitting_probability(2, [0]) == pytest.approx(0.25)
    assert process.mean_hitting_time([2, 3], [0]) == pytest.approx(0.25 / chance)


def test_a_tiny_chance_among_many_words_is_not_passed_off():
    process = DeBruijnProcess(np.tile([0.3, 0.3, 0.4, 1e-18], (4**7, 1)))
    with pytest.raises((UserWarning, ValueError), match="Use a shorter word"):
        process.mean_hitting_time(3, [0] * 7)
