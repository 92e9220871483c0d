"""Where the nodes and edges of a de Bruijn graph go, in the complex plane."""

from typing import NamedTuple

import numpy as np

from .._arrays import Array

NODE_RADIUS = 0.25  # where the closest two nodes are one unit apart
_BENDS = (0.0, 0.15, -0.15, 0.3, -0.3, 0.45, -0.45)

_ALONG = np.linspace(0, 1, 200)  # the points of a curve


class Edge(NamedTuple):
    curve: Array  # from rim to rim
    letter: int
    probability: float


def lay_out(words: Array, n_letters: int) -> Array:
    """Place the words, as complex numbers."""
    n_words, length = words.shape
    if n_words == 1:
        return np.zeros(1, dtype=complex)

    if n_letters == 2 and n_words == 2**length:
        # Each lag pulls in its own direction, so a step on is a small turn, and the
        # constant words lie at the two ends.
        centred = np.arange(length) - (length - 1) / 2
        angles = np.pi * centred / (length + length % 2 * 1.5)
        nodes = (words - 0.5) @ np.exp(1j * angles)
    else:
        nodes = -np.exp(-2j * np.pi * np.arange(n_words) / n_words)

    distances = np.abs(np.subtract.outer(nodes, nodes))
    return nodes / distances[distances > 0].min() * (1.4 if n_words <= 9 else 1)


def targets_of(words: Array, proba: Array) -> Array:
    """Return which of the `words` each possible letter leads to, or -1."""
    numbers = {tuple(word): number for number, word in enumerate(words.tolist())}
    targets = np.full(proba.shape, -1)
    for source, letter in zip(*np.nonzero(proba), strict=True):
        targets[source, letter] = numbers.get((*words[source], letter)[1:], -1)
    return targets


def route(nodes: Array, words: Array, proba: Array) -> list[Edge]:
    """Return the edges that have some probability and lead to one of the `words`."""
    targets = targets_of(words, proba)

    edges = []
    for source, letter in zip(*np.nonzero(targets >= 0), strict=True):
        target = targets[source, letter]
        start, end = nodes[source], nodes[target]
        if source == target:
            curve = _loop(start, turn=letter / proba.shape[1])
        else:
            others = np.delete(nodes, [source, target])
            curve = _arc(start, end, others, is_two_way=source in targets[target])

        outside = np.minimum(abs(curve - start), abs(curve - end)) > NODE_RADIUS
        edges.append(Edge(curve[outside], int(letter), float(proba[source, letter])))
    return edges


def _loop(node: complex, turn: float) -> Array:
    """Point a loop outward or, from a node at the centre, by its share of a `turn`."""
    outward = node / abs(node) if node else -np.exp(2j * np.pi * turn)
    return node + outward * 0.19 * (1.7 - np.exp(2j * np.pi * _ALONG))


def _arc(start: complex, end: complex, others: Array, is_two_way: bool) -> Array:
    """Bend no more than it takes to pass clear of the `others`, and of any way back."""
    bends = [bend for bend in _BENDS if bend > 0 or not is_two_way]
    arcs = [_ALONG + 2j * bend * _ALONG * (1 - _ALONG) for bend in bends]
    curves = [start + (end - start) * arc for arc in arcs]
    return max(curves, key=lambda curve: clearance(curve, others, 1.6 * NODE_RADIUS))


def clearance(points: Array, obstacles: Array, enough: float) -> float:
    return np.abs(np.subtract.outer(points, obstacles)).min(initial=enough)
