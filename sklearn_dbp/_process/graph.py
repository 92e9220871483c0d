"""Moves along the de Bruijn graph.

The transitions have a row for each word and a column for each next letter. Words are
numbered with the oldest letter the most significant digit, so
edge ``word * K + letter`` leads to word ``edge % n_words``.
"""

import numpy as np
from scipy.sparse import csc_matrix

from .._arrays import Array


def successors(transitions: Array) -> Array:
    """Return the word that each edge leads to, in the shape of `transitions`."""
    return np.arange(transitions.size).reshape(transitions.shape) % len(transitions)


def advance(mass: Array, transitions: Array) -> Array:
    """Move the mass on each word, along the last axis, on by one letter."""
    n_words, n_letters = transitions.shape
    if mass.ndim == 1 and n_words >= n_letters:
        # Words that differ only in their oldest letter lead to the same ones.
        by_oldest = transitions.reshape(n_letters, -1, n_letters)
        return np.einsum("ow,owk->wk", mass.reshape(n_letters, -1), by_oldest).ravel()

    on_edges = mass[..., None] * transitions
    return on_edges.reshape(*mass.shape[:-1], n_letters, n_words).sum(axis=-2)


def split_by_letter(transitions: Array, letter: int) -> tuple[Array, Array]:
    """Return the transitions to `letter` alone, and to the others alone."""
    is_letter = np.arange(transitions.shape[1]) == letter
    return transitions * is_letter, transitions * ~is_letter


def step_matrix(transitions: Array) -> csc_matrix:
    """Return `advance` as a sparse matrix, for mass that has a row for each word."""
    n_words, n_letters = transitions.shape
    starts = np.arange(0, transitions.size + 1, n_letters)
    entries = transitions.flatten(), successors(transitions).ravel(), starts
    matrix = csc_matrix(entries, (n_words, n_words))
    matrix.eliminate_zeros()
    return matrix
