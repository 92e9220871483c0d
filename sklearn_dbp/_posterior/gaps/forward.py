"""Sum over the unseen steps of some histories, by the forward algorithm.

A history is read from its oldest letter on, as a distribution over the current word. At
a blank each word branches by the model's probabilities. At a known letter each is
weighed by its probability of that letter. Words that become alike merge.

Two words are special. One that ends in an ending stays as it is. And the blank word,
which is all GAP, stands for "nothing before this counts". It takes the share of each
gap that is a closure, and the branches that are too unlikely to follow.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..._arrays import Array, indicators, rows_of_each, tally
from ..._counts.words import GAP, distinct_histories

_FEW_BRANCHES = 64  # of one history, which are all followed
_MOST_AT_ONCE = 2**20  # branches of all the histories in a block
_SETTLED = 1e-11  # a change in the next letter's probabilities that ends a long gap
_IMPOSSIBLE = 1e-100  # stands for 0, lest a letter that did come rule out every word

_Part: TypeAlias = tuple[Array, Array, Array]  # origins, their words, and their mass


@dataclass(frozen=True, eq=False)
class Readings:
    """History ``origins[i]`` ends in ``words[:, numbers[i]]`` with this `mass`.

    They are sorted by the history, and then by the word, with its newest letter first.
    """

    origins: Array
    numbers: Array
    mass: Array
    words: Array

    @classmethod
    def merged(cls, origins: Array, words: Array, mass: Array) -> "Readings":
        """Take a word for each entry, and scale each history's mass to 1."""
        words, numbers = distinct_histories(words, int(words.max(initial=0)) + 1)
        n_words = max(words.shape[1], 1)
        n_possible = (int(origins.max(initial=0)) + 1) * n_words
        keys, mass = tally(origins * n_words + numbers, n_possible, mass)
        origins, numbers = np.divmod(keys, n_words)
        return cls(origins, numbers, mass / np.bincount(origins, mass)[origins], words)

    def only(self, chosen: Array) -> "Readings":
        return Readings(
            self.origins[chosen], self.numbers[chosen], self.mass[chosen], self.words
        )

    @property
    def lags(self) -> Array:
        return self.words.take(self.numbers, axis=1)

    @property
    def latest(self) -> Array:
        return self.words[0].take(self.numbers)


@dataclass(frozen=True, eq=False)
class Forward:
    """What the sum needs of a model."""

    n_letters: int
    endings: Array
    step: Callable[[Array], Array]  # from words, to the next letter's probabilities
    unseen_share: Callable[[Array], Array]  # of the gaps of some lengths: no closures
    # From last known letters, lengths and next letters, to the latter's probability.
    after_closure: Callable[[Array, Array, Array], Array]

    def run(
        self, start: Readings, letters: Array, blanks: Array, floors: Array
    ) -> Iterator[tuple[Array, Readings]]:
        """Go on from the `start` of each history, and yield some rows' last words.

        `letters` and `blanks` are as in `Gaps`, but the oldest letter is the start's
        newest. A branch under its history's floor is dropped, unless there are few.
        """
        # Bound the words of each history, and so the memory of a block.
        depth = len(start.words)
        n_blanks = np.minimum(blanks.sum(axis=0, dtype=np.intp), depth)
        with np.errstate(over="ignore", divide="ignore"):
            most = np.maximum(1 / floors, _FEW_BRANCHES)
            n_words = np.minimum(float(self.n_letters) ** n_blanks, most)
        blocks = np.cumsum(n_words * (self.n_letters + depth)) // _MOST_AT_ONCE

        for rows in rows_of_each(blocks):
            own = slice(*np.searchsorted(start.origins, [rows[0], rows[-1] + 1]))
            words = start.words[:, start.numbers[own]]
            first = Readings.merged(
                start.origins[own] - rows[0], words, start.mass[own]
            )
            yield (
                rows,
                self._run(first, letters[:, rows], blanks[:, rows], floors[rows]),
            )

    def _run(
        self, now: Readings, letters: Array, blanks: Array, floors: Array
    ) -> Readings:
        # Each history has read one of its letters, and has some blanks left after it.
        rows = np.arange(len(floors))
        places = np.count_nonzero(letters >= 0, axis=0) - 1
        n_left = blanks[places, rows].astype(np.intp)
        earlier = np.zeros((len(rows), self.n_letters))
        n_steady = np.zeros(len(rows), dtype=np.intp)

        finished = []
        while len(now.mass):
            in_gap = n_left > 0
            last, lengths = letters[places, rows], blanks[places, rows]
            proba = self._step(now.words)
            unseen = now.only(in_gap[now.origins])
            onward = unseen.mass[:, None] * proba[unseen.numbers]

            # Once a long gap changes nothing for a whole word, the rest of it cannot.
            if (n_left > len(now.words)).any():
                sums = indicators(unseen.origins, len(rows)).T @ onward
                is_steady = np.abs(sums - earlier).max(axis=1) < _SETTLED
                n_steady = (n_steady + 1) * (is_steady & (n_left > len(now.words)))
                n_left[n_steady > len(now.words)] = 1
                earlier = sums

            seen = now.only(~in_gap[now.origins])
            coming = letters[places - 1, rows]
            parts = [
                *self._branched(unseen, onward, floors),
                self._weighed(seen, proba, coming, last, lengths),
            ]

            places -= ~in_gap & (places > 0)
            n_left = np.where(in_gap, n_left - 1, blanks[places, rows])
            shares = np.where(in_gap & (n_left == 0), self.unseen_share(lengths), 1)
            now = self._with_closures(*_joined(parts), shares)

            is_done = ((places == 0) & (n_left == 0))[now.origins]
            done = now.only(is_done)
            finished.append((done.origins, done.lags, done.mass))
            now = now.only(~is_done)
        return Readings.merged(*_joined(finished))

    def _step(self, words: Array) -> Array:
        proba = self.step(words)
        ended = np.flatnonzero(np.isin(words[0], self.endings))
        proba[ended] = words[0, ended, None] == np.arange(self.n_letters)
        return proba

    def _branched(self, now: Readings, onward: Array, floors: Array) -> list[_Part]:
        """Return the branches that are followed, and the blank words of the others."""
        are_many = np.bincount(now.origins) * self.n_letters > _FEW_BRANCHES
        is_kept = onward > (floors[now.origins] * are_many[now.origins])[:, None]
        is_kept[:, self.endings] = True

        parents, letters = np.nonzero(is_kept)
        older = now.words[:-1].take(now.numbers[parents], axis=1)
        words = np.vstack([letters.astype(older.dtype), older])
        np.copyto(words, words[0], where=np.isin(words[0], self.endings))

        dropped = np.einsum("nk,nk->n", onward, ~is_kept)
        blank = np.full((len(words), len(dropped)), GAP, dtype=words.dtype)
        kept = now.origins[parents], words, onward[parents, letters]
        return [kept, (now.origins, blank, dropped)]

    def _weighed(
        self, now: Readings, proba: Array, coming: Array, last: Array, lengths: Array
    ) -> _Part:
        letters = coming[now.origins]
        chances = proba[now.numbers, letters]
        if len(blank := np.flatnonzero(now.latest == GAP)):
            own = now.origins[blank]
            chances[blank] = self.after_closure(last[own], lengths[own], coming[own])

        words = np.vstack([letters, now.lags[:-1]])
        return now.origins, words, now.mass * np.maximum(chances, _IMPOSSIBLE)

    def _with_closures(
        self, origins: Array, words: Array, mass: Array, shares: Array
    ) -> Readings:
        """Leave each history these `shares` of the mass that has not ended."""
        closed = mass * (1 - shares[origins]) * ~np.isin(words[0], self.endings)
        totals = np.bincount(origins, closed)
        rows = np.flatnonzero(totals)
        blank = np.full((len(words), len(rows)), GAP, dtype=words.dtype)
        parts = [(origins, words, mass - closed), (rows, blank, totals[rows])]
        return Readings.merged(*_joined(parts))


def _joined(parts: list[_Part]) -> _Part:
    origins, words, mass = (np.hstack(each) for each in zip(*parts, strict=True))
    return origins, words, mass
