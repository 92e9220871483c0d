"""Pitman-Yor back-off: each suffix's estimate is shrunk toward the next shorter one's.

    p(y) = (c(y) - d t(y) + (s + d T) shorter(y)) / (C + s)

Here s is the strength and d the discount. t(y) is 1 if y ever followed the suffix, and
T and C are the sums of t and c. The count c blends the raw count of y with its
Kneser-Ney continuation count: the number of longer suffixes that it followed. There is
a stage for each length, and a last one for a history that is a sequence's start.

That prior expects the letters that follow a word to have very unequal probabilities.
Where they are about equal, a longer word would win merely by making up for it. So the
whole word's counts are first smoothed, by adding `a` to each letter that was seen:

    smoothed c(y) = W (c(y) + a t(y)) / (C + a T)        W = C (1 + q (C / T - 1))

The new total W is about C. But equal probabilities leave no rare letters to come, so as
q nears 1, W grows with the square of C, and the back-off weight falls.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from ..._arrays import Array
from ..._counts.cells import descend
from ..._counts.counts import Counts
from ..._counts.words import known_lengths
from ..._input.labels.alphabet import MISSING
from ..._pickling import record
from . import constants
from .held_out import HeldOut

_MOST_REPEATS = 1e6  # of C / T, lest huge weights overflow
_TINY = 1e-200  # stands for the T of an unseen word, whose counts are all 0


@dataclass(frozen=True, eq=False)
class Tallies:
    """The formula's counts: those of one letter, or their sums over the letters."""

    continued: Array
    extra: Array  # the raw count less the continued one
    tables: Array  # t, or T

    def __getitem__(self, index: Any) -> "Tallies":
        return Tallies(self.continued[index], self.extra[index], self.tables[index])

    def summed(self, owners: Array, n_rows: int) -> "Tallies":
        parts = self.continued, self.extra, self.tables
        return Tallies(*(np.bincount(owners, each, n_rows) for each in parts))


@dataclass(frozen=True, eq=False)
class StageCounts:
    """The cells that some histories meet at one stage."""

    stage: int
    owners: Array  # the history that each cell belongs to
    classes: Array
    tallies: Tallies


@dataclass(frozen=True, eq=False)
class Stages:
    """The counts in the forms that the stages need."""

    counts: Counts

    @cached_property
    def _continuations(self) -> list[Array]:
        """For each level's cells, how many longer suffixes their letter followed."""
        found = []
        for level, below in pairwise(self.counts.levels):
            # Nothing comes before a start, so its letters are counted in full.
            most = np.where(below.is_complete, 1, np.inf).take(below.cells.rows)
            passed = np.minimum(below.cells.weights, most)
            if below.cells is not level.cells:
                passed = below.cells.pooled(below.parents, passed).weights
            found.append(passed)
        return found

    def visits(
        self,
        suffixes: Array,
        held: HeldOut | None = None,
        first_stage: int = 0,
        after_gap: Any = False,
    ) -> Iterator[StageCounts]:
        """Go down from the root, leaving out the `held` rows if these are theirs."""
        lengths = known_lengths(suffixes)
        start_stage = self.counts.depth + 1
        # A start's own counts lie one level below its suffix. A history `after_gap` is
        # no start, so its last stage takes all the rows that end as it does.
        last_depths = np.where(after_gap, lengths, lengths + 1)

        path = descend(self.counts.levels, suffixes) if held is None else held.path
        for depth, rows in enumerate(path):
            reaches = {depth: lengths >= depth, start_stage: last_depths == depth}
            for stage, reach in reaches.items():
                if stage >= first_stage and (reach & (rows >= 0)).any():
                    yield self._visit(stage, depth, np.where(reach, rows, -1), held)

    def _visit(
        self, stage: int, depth: int, rows: Array, held: HeldOut | None
    ) -> StageCounts:
        cells, is_last = self.counts.levels[depth].cells, stage >= self.counts.depth
        owners, found = cells.cells_of(rows)
        classes, raw = cells.outcomes[found], cells.weights[found]
        continued = raw if is_last else self._continuations[depth][found]
        if held is not None:
            own = np.flatnonzero(classes == held.outcomes[owners])
            holders, lost = owners[own], held.own_weights[owners[own]]
            raw[own] = np.maximum(raw[own] - lost, 0)
            if not is_last:  # the row may be all that a longer suffix has of its letter
                below = self.counts.levels[depth + 1].cells
                had = below.weight_of(held.path[depth + 1][holders], classes[own])
                most = np.where(held.suffixes[depth, holders] == MISSING, np.inf, 1)
                lost = np.minimum(had, most) - np.minimum(had - lost, most)
                continued[own] = np.maximum(continued[own] - lost, 0)
        tallies = Tallies(continued, raw - continued, np.minimum(raw, 1))
        return StageCounts(stage, owners, classes, tallies)


@record("backoff")
@dataclass(frozen=True, eq=False)
class Backoff:
    """The settings of each stage: s, d, and the share of the raw count in c."""

    strengths: Array
    discounts: Array
    raw_shares: Array
    smoothing: float = 0.0  # a, of the whole word's stage, which is the last but one

    def shares(
        self, stage: Any, own: Tallies, every: Tallies, owners: Any = ...
    ) -> tuple[Array, Array, Array]:
        """Split the formula as ``p = kept + passed_back * shorter``. Return C + s too.

        `owners` gives the row of `every` that each of `own` belongs to.
        """
        s, d, r = self.strengths[stage], self.discounts[stage], self.raw_shares[stage]
        totals = every.continued + r * every.extra + s
        kept = (own.continued + r * own.extra - d * own.tables) / totals[owners]
        return kept, (s + d * every.tables) / totals, totals

    def smoothed(
        self, own: Tallies, every: Tallies, owners: Any = ...
    ) -> tuple[Tallies, Tallies]:
        """Smooth the counts of a whole word, which has no `extra` ones."""
        a, totals, n_seen = self.smoothing, every.continued, every.tables + _TINY
        new_totals = totals + self._growth(every)
        parts = (own.continued + a * own.tables) / (totals + a * n_seen)[owners]
        own = replace(own, continued=parts * new_totals[owners])
        return own, replace(every, continued=new_totals)

    def smoothed_slopes(self, own: Tallies, every: Tallies) -> tuple[Array, Array]:
        """Return the derivatives of the smoothed c and of W in log a."""
        a, totals, n_seen = self.smoothing, every.continued, every.tables + _TINY
        growth, padded = self._growth(every), totals + a * n_seen
        parts = (own.continued + a * own.tables) / padded
        of_parts = a * (own.tables - parts * n_seen) / padded
        # This is (W - C) (1 - q).
        of_total = growth * constants.NEARLY_UNIFORM / (a + constants.NEARLY_UNIFORM)
        return of_parts * (totals + growth) + parts * of_total, of_total

    def _growth(self, every: Tallies) -> Array:
        """Return W - C."""
        q = self.smoothing / (self.smoothing + constants.NEARLY_UNIFORM)
        repeats = np.minimum(every.continued / (every.tables + _TINY), _MOST_REPEATS)
        return q * every.continued * (repeats - 1)

    def predict_new(
        self, stages: Stages, base: Array, suffixes: Array, after_gap: Any
    ) -> tuple[Array, Array]:
        """Do as `predict`, but work out the root just once for all the histories."""
        at_root = list(stages.visits(suffixes[:0, :1]))
        (root,), (variance,) = self.predict(at_root, base, n_rows=1)

        visits = list(stages.visits(suffixes, first_stage=1, after_gap=after_gap))
        return self.predict(visits, root, suffixes.shape[1], variance)

    def predict(
        self,
        visits: list[StageCounts],
        base: Array,
        n_rows: int,
        base_variance: float = 0,
    ) -> tuple[Array, Array]:
        """Return the probabilities, and each row's variance over ``p * (1 - p)``."""
        unused, variances, scattered = np.ones(n_rows), np.zeros(n_rows), []
        # From the longest suffix back, multiply the stages' back-off weights.
        for visit in reversed(visits):
            every = visit.tallies.summed(visit.owners, n_rows)
            tallies = visit.tallies, every
            kept, passed_back, totals = self.shares(visit.stage, *tallies, visit.owners)
            if self.smoothing and visit.stage == len(self.strengths) - 2:
                smoothed = self.smoothed(visit.tallies, every, visit.owners)
                kept, passed_back, _ = self.shares(visit.stage, *smoothed, visit.owners)
            scattered.append((visit, unused[visit.owners] * kept))
            variances += np.where(every.tables > 0, unused**2 / (totals + 1), 0)
            unused = unused * passed_back
        proba = np.outer(unused, base)
        for visit, values in scattered:
            proba.ravel()[visit.owners * len(base) + visit.classes] += values
        return proba, variances + unused**2 * base_variance
