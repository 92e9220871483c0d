"""Moves along the de Bruijn graph.

A table has a row for each word and a column for each next letter. Words are
numbered as in the paper, with the oldest letter the most significant digit, so
edge ``word * K + letter`` leads to word ``edge % n_words``.
"""

import numpy as np

from .._typing import Array


def successors(table: Array) -> Array:
    """Return the word that each edge leads to, in the shape of `table`."""
    return np.arange(table.size).reshape(table.shape) % len(table)


def advance(mass: Array, table: Array) -> Array:
    """Move the mass on each word, along the last axis, on by one letter."""
    n_words, n_letters = table.shape
    on_edges = mass[..., None] * table
    return on_edges.reshape(*mass.shape[:-1], n_letters, n_words).sum(axis=-2)


def split_by_letter(table: Array, letter: int) -> tuple[Array, Array]:
    """Return the table with only the edges of `letter`, and with only the others."""
    is_letter = np.arange(table.shape[1]) == letter
    return table * is_letter, table * ~is_letter
