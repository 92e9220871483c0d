"""The public class of the process, which translates between labels and codes."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NoReturn, Self

import numpy as np
from scipy.special import entr

from .._arrays import Array
from .._input.labels.alphabet import outside, positions_by_text
from .._input.reading import read_alphabet, read_in_alphabet, read_labels
from .._input.sequences import Sequences
from .._limits import CALL_OVERHEAD, require_memory, require_time
from .._messages import quote
from .._parameters import (
    Seed,
    check_integer,
    check_integers,
    check_n_sequences,
    make_generator,
)
from .._pickling import PickledByPublicName, dump_state, load_state
from . import forward, frames, runs
from .correlation import autocovariances
from .graph import advance
from .hitting import FirstPassage
from .sampling import Walker
from .starts import Starts
from .stationary import is_transient, stationary_distribution
from .transitions import read_transitions


class DeBruijnProcess(PickledByPublicName):
    """A Markov chain of order m: the next letter depends on the last m letters.

    K is the number of letters, and a word is the last m of them. The process is
    immutable and needs no data. Words are in lexicographic order, oldest letter
    first: 00, 01, 10, 11 for two letters and m=2.

    Parameters
    ----------
    probabilities : array-like of shape (K**m, K) or (2**m,)
        The probability of each letter after each word. For two letters, the
        probabilities of the second letter are enough. At most 2**24 entries. A data
        frame is read by its labels: the columns are the letters, and the index holds
        the words.
    alphabet : array-like of shape (K,), default=None
        The label of each column, in that order. By default a data frame's own, or
        0, 1, ..., K - 1.

    Attributes
    ----------
    word_length : int
        The length m of a word.

    Notes
    -----
    The words form a Markov chain on the de Bruijn graph, in which a letter leads from
    each word to the next [1]_. Every method but `sample` is an exact sum on that graph.

    References
    ----------
    .. [1] L. Kimpton, P. Challenor and H. Wynn, "Modelling Correlated Bernoulli Data
       Part II: Inference".

    Examples
    --------
    >>> from sklearn_dbp import DeBruijnProcess
    >>> process = DeBruijnProcess([[0.6, 0.4], [0.3, 0.7]], alphabet=["dry", "wet"])
    >>> process.forecast(["dry"], steps=3)[:, 1]
    array([0.4  , 0.52 , 0.556])
    >>> round(process.mean_run_length("wet"), 3)
    3.333
    """

    probabilities: Array
    alphabet: Array
    word_length: int
    _start: Array | None = None  # of the words, where the long run cannot stand in
    _starts: Starts | None = None  # of the sequences that it was fitted to

    def __init__(self, probabilities: Any, *, alphabet: Any = None) -> None:
        labels = None if alphabet is None else read_alphabet(alphabet).decode()
        probabilities, labels = frames.arrange_by_labels(probabilities, labels)
        transitions, word_length = read_transitions(probabilities)

        labels = np.arange(transitions.shape[1]) if labels is None else labels
        if len(labels) != transitions.shape[1]:
            raise ValueError(
                f"alphabet={quote(labels)} has {len(labels)} labels, but probabilities "
                f"is for {transitions.shape[1]} letters. Pass one label for each "
                "column."
            )

        self._freeze(
            probabilities=transitions, alphabet=labels, word_length=word_length
        )

    def _freeze(self, **attributes: Any) -> None:
        vars(self).update(attributes)
        self.probabilities.flags.writeable = False
        self.alphabet.flags.writeable = False

    def __setattr__(self, name: str, value: Any = None) -> NoReturn:
        raise AttributeError("A DeBruijnProcess is immutable. Make a new one instead.")

    __delattr__ = __setattr__

    def __getstate__(self) -> dict[str, Any]:
        cached = "_stationary", "_walker"
        return dump_state({k: v for k, v in vars(self).items() if k not in cached})

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._freeze(**load_state(state, type(self)))

    def __repr__(self) -> str:
        settings = f"word_length={self.word_length}, alphabet={quote(self.alphabet)}"
        return f"<DeBruijnProcess {settings}>"

    def _with_starts(self, shares: Array | None, starts: Starts | None) -> Self:
        """Return a copy that takes an unknown word to follow these `shares`."""
        other = self.__blank__()
        vars(other).update(vars(self))
        if shares is not None:
            vars(other)["_start"] = shares
        if starts is not None:
            vars(other)["_starts"] = starts
        return other

    def to_frame(self) -> Any:
        """Return the probabilities as a pandas DataFrame, which the constructor reads.

        Returns
        -------
        pandas.DataFrame of shape (K**m, K)
            The index has a level for each lag, oldest first. The columns are the
            next letter.
        """
        return frames.to_frame(self.probabilities, self.alphabet, self.word_length)

    def stationary_distribution(self) -> Array:
        """Return the long-run share of each word.

        Returns
        -------
        ndarray of shape (K**m,)
            The shares. Words that are left for good have zero.

        Raises
        ------
        ValueError
            If the answer is not unique, because it depends on the first word.
        """
        return self._stationary.copy()

    def letter_probabilities(self) -> Array:
        """Return the long-run share of each letter.

        Returns
        -------
        ndarray of shape (K,)
            The shares, in the order of `alphabet`.
        """
        return self._stationary @ self.probabilities

    def pmf(self, sequence: Any, *, missing: Any = None) -> Any:
        """Return the probability of a sequence that starts at a typical moment.

        Parameters
        ----------
        sequence : array-like or str
            One sequence of any length, or many. Missing letters are summed out.
        missing : label or list of labels, default=None
            Labels that stand for a missing letter.

        Returns
        -------
        float or ndarray of shape (n_sequences,)
            The probability of each sequence.
        """
        return np.exp(self.logpmf(sequence, missing=missing))

    def logpmf(self, sequence: Any, *, missing: Any = None) -> Any:
        """Return the log of :meth:`pmf`, which stays finite for long sequences.

        Parameters
        ----------
        sequence : array-like or str
            One sequence of any length, or many. Missing letters are summed out.
        missing : label or list of labels, default=None
            Labels that stand for a missing letter.

        Returns
        -------
        float or ndarray of shape (n_sequences,)
            The log probability of each sequence: -inf for an impossible one.
        """
        sequences, many = self._read(sequence, missing)
        logs = [
            forward.log_probability(
                self.probabilities, self.word_length, codes, self._unknown_word()
            )
            for codes in sequences
        ]
        return np.array(logs) if many else logs[0]

    def log_likelihood(self, sequence: Any, *, missing: Any = None) -> float:
        """Return the log probability of the transitions from complete words.

        Unlike :meth:`logpmf`, it takes the first word as given.

        Parameters
        ----------
        sequence : array-like or str
            One sequence, or many.
        missing : label or list of labels, default=None
            Labels that stand for a missing letter.

        Returns
        -------
        float
            The log-likelihood, summed over the sequences.
        """
        sequences, _ = self._read(sequence, missing)
        return sum(
            forward.complete_log_likelihood(self.probabilities, self.word_length, codes)
            for codes in sequences
        )

    def fisher_information(self, n: int) -> Array:
        """Return the expected information in `n` letters from a typical start.

        The free parameters of a word are the probabilities of all letters but the
        first.

        Parameters
        ----------
        n : int
            The length of the sequence.

        Returns
        -------
        ndarray of shape (2**m,) or (K**m, K - 1, K - 1)
            A number for each word if there are two letters, and else a matrix. It
            is infinite for a probability of 0 or 1, and zero for a transient word.
        """
        n_free = len(self.alphabet) - 1
        require_memory(
            8 * len(self.probabilities) * n_free**2,
            f"A result of shape {(len(self.probabilities), n_free, n_free)}",
            "Group the letters into fewer classes, or use a shorter word.",
        )

        # A word with v expected visits has v (diag(1 / p[1:]) + 1 / p[0]).
        visits = max(check_integer(n, "n") - self.word_length, 0) * self._stationary
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = visits[:, None] / self.probabilities
            per_edge = np.where(visits[:, None] > 0, ratios, 0)

        information = np.tile(per_edge[:, :1, None], (1, n_free, n_free))
        information[:, range(n_free), range(n_free)] += per_edge[:, 1:]
        return information[:, 0, 0] if n_free == 1 else information

    def sample(
        self,
        n: int,
        *,
        n_sequences: int | None = None,
        history: Any = None,
        missing: Any = None,
        random_state: Seed = None,
    ) -> Array:
        """Simulate the process.

        Parameters
        ----------
        n : int
            The number of letters.
        n_sequences : int, default=None
            The number of independent sequences, or None for a single one.
        history : array-like or str, default=None
            The letters to continue from, oldest first. None starts stationary.
        missing : label or list of labels, default=None
            Labels that stand for a missing letter.
        random_state : int, Generator or RandomState, default=None
            The source of randomness.

        Returns
        -------
        ndarray of shape (n,) or (n_sequences, n)
            The labels, without the history.
        """
        n = check_integer(n, "n")
        size = check_n_sequences(n_sequences)

        what = f"Sampling {n * size:,} letters"
        remedy = "Sample fewer at a time, and continue each part through history=."
        require_memory(size * (n * (self.alphabet.itemsize + 2) + 64), what, remedy)
        require_time(n * size * 8, what, remedy)

        rng = make_generator(random_state)
        start = self._after(history, missing)
        words = rng.choice(len(self.probabilities), size, p=start)
        labels = self.alphabet[self._walker.sample(words, n, rng)]
        return labels[0] if n_sequences is None else labels

    def forecast(self, history: Any, steps: int = 1, *, missing: Any = None) -> Array:
        """Return the probability of each letter at each coming step.

        Parameters
        ----------
        history : array-like or str
            The letters so far, oldest first. Missing ones are summed out, given
            the known letters on both sides of them.
        steps : int, default=1
            How far ahead to look.
        missing : label or list of labels, default=None
            Labels that stand for a missing letter.

        Returns
        -------
        ndarray of shape (steps, K)
            A row of probabilities for each step.
        """
        steps = check_integer(steps, "steps", 1)

        what = f"steps={steps:,} with {self.probabilities.size:,} transitions"
        remedy = "Pass fewer steps. letter_probabilities() gives the long run."
        require_time(
            steps * (4 * self.probabilities.size + CALL_OVERHEAD), what, remedy
        )
        require_memory(8 * steps * len(self.alphabet), what, remedy)

        proba = np.empty((steps, len(self.alphabet)))
        mass = self._after(history, missing)
        for row in proba:
            row[:] = mass @ self.probabilities
            mass = advance(mass, self.probabilities)
        return proba

    def hitting_probability(
        self, letter: Any, history: Any, *, missing: Any = None
    ) -> float:
        """Return the probability that a letter comes at some step after a history.

        Parameters
        ----------
        letter : label or list of labels
            The letter to wait for. A list means any of them.
        history : array-like or str
            The letters so far, oldest first. They do not count as an arrival, and
            missing ones are summed out.
        missing : label or list of labels, default=None
            Labels that stand for a missing letter.

        Returns
        -------
        float
            The probability.

        Examples
        --------
        >>> from sklearn_dbp import DeBruijnProcess
        >>> chances = [[0.5, 0.1, 0.4], [0, 1, 0], [0, 0, 1]]
        >>> process = DeBruijnProcess(chances, alphabet=["browse", "buy", "quit"])
        >>> round(process.hitting_probability("buy", ["browse"]), 3)
        0.2
        """
        return self._first_passage(letter, history, missing).probability()

    def mean_hitting_time(
        self, letter: Any, history: Any, *, missing: Any = None
    ) -> float:
        """Return the mean number of steps after a history until a letter comes.

        Parameters
        ----------
        letter : label or list of labels
            The letter to wait for. A list means any of them.
        history : array-like or str
            The letters so far, oldest first. They do not count as an arrival, and
            missing ones are summed out.
        missing : label or list of labels, default=None
            Labels that stand for a missing letter.

        Returns
        -------
        float
            The mean, where the very next letter is 1 step. It is infinite if the
            letter may never come.
        """
        return self._first_passage(letter, history, missing).mean_time()

    def run_length_pmf(self, lengths: Any, letter: Any) -> Any:
        """Return the long-run share of a letter's runs that have each length.

        Parameters
        ----------
        lengths : int or array-like of int
            Lengths of runs that are bounded by another letter at both ends.
        letter : label
            The letter that repeats.

        Returns
        -------
        float or ndarray
            The probabilities, in the shape of `lengths`.
        """
        lengths = check_integers(lengths, "lengths")
        code = self._code(letter)
        starts = self._run_starts(code)
        return runs.run_length_pmf(
            self.probabilities, self.word_length, starts, code, lengths
        )

    def mean_run_length(self, letter: Any) -> float:
        """Return the mean of :meth:`run_length_pmf`.

        Parameters
        ----------
        letter : label
            The letter that repeats.

        Returns
        -------
        float
            The mean number of letters in a run.
        """
        code = self._code(letter)
        starts = self._run_starts(code)
        return runs.mean_run_length(self.probabilities, starts, code)

    def count_pmf(
        self, n: int, letter: Any, *, history: Any = None, missing: Any = None
    ) -> Array:
        """Return the distribution of how often a letter occurs in the next `n`.

        Parameters
        ----------
        n : int
            The number of letters.
        letter : label
            The letter to count.
        history : array-like or str, default=None
            The letters so far, which are not counted. None starts stationary.
        missing : label or list of labels, default=None
            Labels that stand for a missing letter.

        Returns
        -------
        ndarray of shape (n + 1,)
            The probability of each count from 0 to `n`.
        """
        n = check_integer(n, "n")
        code = self._code(letter)
        start = self._after(history, missing)
        return runs.count_pmf(self.probabilities, start, code, n)

    def longest_run_pmf(
        self, n: int, letter: Any, *, history: Any = None, missing: Any = None
    ) -> Array:
        """Return the distribution of a letter's longest run within the next `n`.

        Parameters
        ----------
        n : int
            The number of letters.
        letter : label
            The letter that repeats.
        history : array-like or str, default=None
            The letters so far, which add to no run. None starts stationary.
        missing : label or list of labels, default=None
            Labels that stand for a missing letter.

        Returns
        -------
        ndarray of shape (n + 1,)
            The probability of each length from 0 to `n`.
        """
        n = check_integer(n, "n")
        code = self._code(letter)
        start = self._after(history, missing)
        return runs.longest_run_pmf(
            self.probabilities, self.word_length, start, code, n
        )

    def autocorrelation(self, lags: Any) -> Any:
        """Return the correlation between letters that lie `lags` apart.

        With more than two letters this is Cohen's kappa: how much more often they
        agree than independent ones would. With two, that is Pearson's correlation.

        Parameters
        ----------
        lags : int or array-like of int
            The distances.

        Returns
        -------
        float or ndarray
            The correlations, in the shape of `lags`.
        """
        lags = np.abs(check_integers(lags, "lags"))
        shares = self.letter_probabilities()
        if np.count_nonzero(shares) < 2:
            raise ValueError(
                "In the long run only one letter occurs, so there is no correlation. "
                "Use probabilities above 0, as estimate='mean' gives."
            )

        longest = int(lags.max(initial=0))
        covariances = autocovariances(self.probabilities, self._stationary, longest)
        return covariances[lags] / covariances[0]

    def entropy_rate(self) -> float:
        """Return the long-run entropy of a letter, given the word before it.

        Returns
        -------
        float
            The entropy in nats: the lowest log loss that any predictor can expect.
        """
        return float(self._stationary @ entr(self.probabilities).sum(axis=1))

    @cached_property
    def _stationary(self) -> Array:
        return stationary_distribution(self.probabilities, self.word_length)

    @cached_property
    def _walker(self) -> Walker:
        return Walker(self.probabilities)

    def _run_starts(self, code: int) -> Array:
        """A letter that is left for good has no long run to go by."""
        if is_transient(self.probabilities, code):
            return runs.passing_run_starts(self.probabilities, self._start, code)
        return runs.run_starts(self.probabilities, self._stationary, code)

    def _first_passage(self, letter: Any, history: Any, missing: Any) -> FirstPassage:
        targets = self._codes(letter)
        return FirstPassage(self.probabilities, targets, self._after(history, missing))

    def _unknown_word(self) -> Array:
        return self._stationary if self._start is None else self._start

    def _after(self, history: Any, missing: Any) -> Array:
        """Return the distribution of the current word."""
        if history is None:
            return self._unknown_word()

        sequences, _ = self._read(history, missing)
        if len(sequences) != 1:
            raise ValueError(
                f"history holds {len(sequences)} sequences. Pass one at a time."
            )

        mass = forward.word_distribution(
            self.probabilities, self.word_length, sequences[0], self._unknown_word
        )
        if self._starts is not None and len(sequences[0]) < self.word_length:
            self._starts.check(sequences[0], mass @ self.probabilities)
        return mass

    def _read(self, sequence: Any, missing: Any) -> tuple[list[Array], bool]:
        """Return the codes of each sequence, and whether they were given as many."""
        sequences = self._read_sequences(sequence, missing)
        letters = sequences.letters.coded()
        codes = letters.codes_in(self._spelling_of(letters.labels))
        return np.split(codes, sequences.firsts[1:]), sequences.many

    def _read_sequences(self, sequence: Any, missing: Any, **layout: Any) -> Sequences:
        return read_in_alphabet(sequence, self.alphabet, missing, **layout)

    def _spelling_of(self, labels: Array) -> Array:
        """Return the `_spelling` of some letters, all of which it must hold."""
        alphabet = self._spelling(labels)
        if (outsiders := outside(labels, alphabet)).size:
            raise ValueError(
                f"{quote(outsiders)} is outside alphabet={quote(self.alphabet)}. Use "
                "the process's own labels, with any that stand for a gap in missing=. "
                "Split text that has spaces or commas, as with text.split()."
            )
        return alphabet

    def _code(self, letter: Any) -> int:
        if np.ndim(letter) != 0:
            raise ValueError(
                f"letter={letter!r} is outside alphabet={quote(self.alphabet)}. Pass "
                "one of those labels."
            )
        return int(self._codes(letter)[0])

    def _codes(self, letters: Any) -> Array:
        alphabet = self._spelling(read_labels(letters, "letter").labels)
        return letter_codes(letters, alphabet, "letter")

    def _spelling(self, labels: Array) -> Array:
        """Return the alphabet, spelt as the `labels` are: a CSV file has "1" for 1."""
        found = positions_by_text(labels, self.alphabet)
        is_text = isinstance(self.alphabet[0], str)
        if not is_text or (found < 0).any() or not outside(labels, self.alphabet).size:
            return self.alphabet

        alphabet = self.alphabet.astype(object)
        alphabet[found] = labels
        return alphabet


def letter_codes(letters: Any, alphabet: Array, name: str) -> Array:
    """Find a label, or each of a list of them, in the `alphabet`."""
    given = read_labels(letters, name)
    codes = given.codes_in(alphabet)
    if len(codes) == 0 or codes.min() < 0:
        raise ValueError(
            f"{name}={letters!r} is outside alphabet={quote(alphabet)}. Pass one of "
            "those labels."
        )
    return codes
