"""Distributions of runs and counts of one letter, by recursion over the graph."""

import math

import numpy as np

from .._arrays import Array
from .._limits import CALL_OVERHEAD, require_memory, require_time
from .graph import advance, split_by_letter, step_matrix

_TINY = np.finfo(float).tiny


def _check_size(n: int, n_states: int, n_operations: float) -> None:
    what = f"n={n:,} with this process"
    remedy = "Use a smaller n, or estimate the distribution with sample()."
    require_time(n_operations, what, remedy)
    require_memory(32 * n_states, what, remedy)


def _constant_word(transitions: Array, word_length: int, letter: int) -> int:
    return sum(letter * transitions.shape[1] ** place for place in range(word_length))


def run_starts(transitions: Array, stationary: Array, letter: int) -> Array:
    """Return the long-run probability of being in each word on a run's first letter."""
    same, other = split_by_letter(transitions, letter)
    return _checked(advance(advance(stationary, other), same))


def passing_run_starts(transitions: Array, visits: Array | None, letter: int) -> Array:
    """The runs that begin in a word are its `visits`, less those that continue one."""
    n_words, n_letters = transitions.shape
    if n_words == n_letters:  # all the runs begin alike
        return 1.0 * (np.arange(n_words) == letter)
    if visits is None:
        return _checked(np.zeros(n_words))

    same, _ = split_by_letter(transitions, letter)
    in_run = visits * (np.arange(n_words) % n_letters == letter)
    return _checked(np.maximum(in_run - advance(in_run, same), 0))


def _checked(starts: Array) -> Array:
    if not starts.any():
        raise ValueError(
            "In the long run this letter never occurs or never stops, so its runs have "
            "no typical length. For those after a history, call longest_run_pmf or "
            "mean_hitting_time."
        )
    return starts


def mean_run_length(transitions: Array, starts: Array, letter: int) -> float:
    """Sum the chance of a run's going on, which is geometric once it fills the word."""
    same, _ = split_by_letter(transitions, letter)
    mass = starts / starts.sum()
    mean = 0.0
    n_words = 1
    while n_words < len(transitions):
        mean += mass.sum()
        mass = advance(mass, same)
        n_words *= transitions.shape[1]

    leaves = np.delete(transitions[mass.argmax()], letter).sum()
    return float(mean + (mass.sum() / leaves if mass.any() else 0))


def run_length_pmf(
    transitions: Array, word_length: int, starts: Array, letter: int, lengths: Array
) -> Array:
    same, other = split_by_letter(transitions, letter)

    # Follow a run letter by letter, until it fills the word.
    mass = starts / starts.sum()
    head = [0.0]
    for _ in range(max(word_length, 1)):
        head.append(mass @ other.sum(axis=1))
        mass = advance(mass, same)

    # Once the run fills the word, each further letter has the same probability.
    stay = transitions[_constant_word(transitions, word_length, letter), letter]
    last = len(head) - 1
    beyond = np.maximum(lengths - last, 0)
    return np.array(head)[np.clip(lengths, 0, last)] * stay**beyond


def count_pmf(transitions: Array, start: Array, letter: int, n: int) -> Array:
    # With little memory, counts beyond 38 standard deviations underflow.
    width = min(n + 1, 200 * math.isqrt(n))
    n_operations = n * (width * transitions.size + 4 * CALL_OVERHEAD)
    _check_size(n, (n + 1) * len(transitions), n_operations)

    same, other = map(step_matrix, split_by_letter(transitions, letter))

    mass = start[:, None]  # by word, and by count from `fewest` on
    fewest = 0
    for _ in range(n):
        grown = np.zeros((len(mass), mass.shape[1] + 1))
        grown[:, :-1] = other @ mass
        grown[:, 1:] += same @ mass

        # Drop a count once it is too unlikely for a float to hold.
        first, last = (int(grown[:, end].max() < _TINY) for end in (0, -1))
        mass = grown[:, first : grown.shape[1] - last]
        fewest += first
    return np.pad(mass.sum(axis=0), (fewest, n + 1 - fewest - mass.shape[1]))


def longest_run_pmf(
    transitions: Array, word_length: int, start: Array, letter: int, n: int
) -> Array:
    """Return the distribution of the longest run, from its two tails."""
    span = max(word_length, 1)
    constant = _constant_word(transitions, word_length, letter)
    stay = transitions[constant, letter]
    _check_size(n, n, n * 8 * CALL_OVERHEAD)

    # Longer runs than this are too rare for a float to hold.
    n_limits = min(n + 1, span + 2 + int(np.sum(stay ** np.arange(n) > 0)))
    n_states = n_limits * span * transitions.size
    _check_size(n, n_limits**2 // 4 + n_states, n * 16 * n_states)
    within, broken = _keep_to_limits(
        transitions, word_length, start, letter, n, n_limits
    )

    # Take differences in whichever tail is the smaller, to keep rare lengths accurate.
    from_below = np.diff(within, prepend=0)
    from_above = -np.diff(broken, prepend=1)
    pmf = np.where(within < 0.5, from_below, from_above)
    return np.pad(np.maximum(pmf, 0), (0, n + 1 - n_limits))


def _keep_to_limits(
    transitions: Array,
    word_length: int,
    start: Array,
    letter: int,
    n: int,
    n_limits: int,
) -> tuple[Array, Array]:
    """Return the probability that no run exceeds each limit, and that one does.

    A run shorter than a word is tracked word by word. A longer one sits in the
    constant word, where its length only decides when it breaks the limit.
    """
    same, other = split_by_letter(transitions, letter)
    span = max(word_length, 1)
    constant = _constant_word(transitions, word_length, letter)
    stay = transitions[constant, letter]

    # A run that has just filled the word breaks a limit after so many more letters.
    limits = np.arange(n_limits)
    delays = np.maximum(limits + 1 - span, 0)
    survival = stay**delays

    short = np.zeros((span, n_limits, len(transitions)))  # by run, limit and word
    short[0] = start
    long = np.zeros(n_limits)
    broken = np.zeros(n_limits)
    arrivals = np.zeros((n_limits + 1, n_limits))  # a ring of what became long, by time

    for position in range(n):
        alive = short.sum(axis=0)
        alive[:, constant] += long

        # The letter lengthens a short run, and any other letter ends every run.
        grown = advance(short, same)
        for run in range(1, span + 1):
            broken[:run] += grown[run - 1, :run].sum(axis=1)
            grown[run - 1, :run] = 0
        short[0] = advance(alive, other)
        short[1:] = grown[:-1]

        # What became long a limit's delay ago, and has lasted, now breaks that limit.
        arrived = grown[-1, :, constant]
        arrivals[position % len(arrivals)] = arrived
        expired = arrivals[(position - delays) % len(arrivals), limits] * survival
        long = np.maximum(long * stay - expired, 0) + arrived
        broken += expired

    return short.sum(axis=(0, 2)) + long, broken
