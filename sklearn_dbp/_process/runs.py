"""Distributions of runs and counts of one letter, by recursion over the graph."""

import numpy as np

from .._typing import Array
from .graph import advance, split_by_letter

_MAX_STATES = 2**27


def _check_states(n_states: int, n: int) -> None:
    if n_states > _MAX_STATES:
        raise ValueError(
            f"n={n} needs {n_states:,} states with this process, over the limit of "
            f"{_MAX_STATES:,}. Use a smaller n, or estimate it with sample()."
        )


def _constant_word(table: Array, word_length: int, letter: int) -> int:
    return sum(letter * table.shape[1] ** place for place in range(word_length))


def run_starts(table: Array, stationary: Array, letter: int) -> Array:
    """Return the long-run chance of being in each word on a run's first letter."""
    same, other = split_by_letter(table, letter)
    starts = advance(advance(stationary, other), same)
    if not starts.any():
        raise ValueError(
            "In the long run this letter never occurs or never stops, so it has no "
            "runs between other letters. Use probabilities above 0, as "
            "estimate='mean' gives."
        )
    return starts


def run_length_pmf(
    table: Array, word_length: int, starts: Array, letter: int, lengths: Array
) -> Array:
    same, other = split_by_letter(table, letter)
    mass, head = starts / starts.sum(), [0.0]
    for _ in range(max(word_length, 1)):
        head.append(mass @ other.sum(axis=1))
        mass = advance(mass, same)
    # Once the run fills the word, each further letter has the same chance.
    stay = table[_constant_word(table, word_length, letter), letter]
    last = len(head) - 1
    return np.array(head)[np.clip(lengths, 0, last)] * stay ** np.maximum(
        lengths - last, 0
    )


def count_pmf(table: Array, start: Array, letter: int, n: int) -> Array:
    _check_states((n + 1) * table.size, n)
    same, other = split_by_letter(table, letter)
    mass = np.zeros((n + 1, len(table)))  # by count so far, and by word
    mass[0] = start
    for position in range(1, n + 1):
        one_more = advance(mass[:position], same)
        mass[:position] = advance(mass[:position], other)
        mass[1 : position + 1] += one_more
    return mass.sum(axis=1)


def longest_run_pmf(
    table: Array, word_length: int, start: Array, letter: int, n: int
) -> Array:
    """Follow, for every limit at once, the paths with no run longer than the limit.

    A run shorter than a word is tracked word by word. A longer one sits in the
    constant word, where its length only decides when it breaks the limit.
    """
    same, other = split_by_letter(table, letter)
    span, constant = max(word_length, 1), _constant_word(table, word_length, letter)
    stay = table[constant, letter]
    # Longer runs than this are too rare for a float to hold.
    n_limits = min(n + 1, span + 2 + int(np.sum(stay ** np.arange(n) > 0)))
    _check_states(n_limits * (n_limits + span * table.size), n)
    limits = np.arange(n_limits)
    # Letters until a long run breaks the limit.
    grace = np.maximum(limits + 1 - span, 0)
    survival = stay**grace

    short = np.zeros((span, n_limits, len(table)))  # by current run, limit and word
    short[0] = start
    long, broken = np.zeros(n_limits), np.zeros(n_limits)
    arrivals = np.zeros((n_limits + 1, n_limits))  # a ring of what became long, by time
    for position in range(n):
        alive = short.sum(axis=0)
        alive[:, constant] += long
        grown = advance(short, same)
        for run in range(1, span + 1):
            broken[:run] += grown[run - 1, :run].sum(axis=1)
            grown[run - 1, :run] = 0
        short[0], short[1:] = advance(alive, other), grown[:-1]
        arrivals[position % len(arrivals)] = arrived = grown[-1, :, constant]
        expired = arrivals[(position - grace) % len(arrivals), limits] * survival
        long = np.maximum(long * stay - expired, 0) + arrived
        broken += expired

    # Take differences in whichever tail is the smaller, to keep rare lengths accurate.
    within = short.sum(axis=(0, 2)) + long
    pmf = np.where(
        within < 0.5, np.diff(within, prepend=0), -np.diff(broken, prepend=1)
    )
    return np.pad(np.maximum(pmf, 0), (0, n + 1 - n_limits))
