"""Pitman-Yor back-off: each suffix's estimate is shrunk toward the next shorter one's.

    p(y) = (c(y) - d t(y) + (s + d T) shorter(y)) / (C + s)

Here s is the strength and d the discount. t(y) is 1 if y ever followed the suffix, and
T and C are the sums of t and c. The count c blends the raw count of y with its
Kneser-Ney continuation count: the number of longer suffixes that it followed. There is
a stage for each length, and a last one for a history that a start or a gap cuts short.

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
from ..._counts.starts import is_common
from ..._counts.words import is_after_gap, known_lengths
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
        self, suffixes: Array, held: HeldOut | None = None, first_stage: int = 0
    ) -> Iterator[StageCounts]:
        """Go down from the root, leaving out the `held` rows if these are theirs."""
        lengths = known_lengths(suffixes)
        start_stage = self.counts.depth + 1

        # A short history's own counts lie one level below its suffix. After a gap that
        # was seldom seen, the last stage takes all the rows that end as it does.
        last_depths = lengths + 1
        if len(gaps := np.flatnonzero(is_after_gap(suffixes))):
            n_seen = self.counts.totals_of(suffixes[:, gaps])
            last_depths[gaps] -= ~is_common(n_seen)

        path = descend(self.counts.levels, suffixes) if held is None else held.path
        for depth, rows in enumerate(path):
            reaches = {depth: lengths >= depth, start_stage: last_depths == depth}
            for stage, reach in reaches.items():
                if stage >= first_stage and (reach & (rows >= 0)).any():
                    yield self._visit(stage, depth, np.where(reach, rows, -1), held)

    def _visit(
        self, stage: int, depth: int, rows: Array, held: HeldOut | None
    ) -> StageCounts:
        cells = self.counts.levels[depth].cells
        owners, found = cells.cells_of(rows)
        classes = cells.outcomes[found]
        raw = cells.weights[found]
        has_longer = stage < self.counts.depth
        continued = self._continuations[depth][found] if has_longer else raw

        if held is not None:
            own = np.flatnonzero(classes == held.outcomes[owners])
            holders = owners[own]
            raw[own] = np.maximum(raw[own] - held.own_weights[holders], 0)
            if has_longer:
                lost = self._continuations_lost(depth, held, holders)
                continued[own] = np.maximum(continued[own] - lost, 0)

        tallies = Tallies(
            continued=continued, extra=raw - continued, tables=np.minimum(raw, 1)
        )
        return StageCounts(stage=stage, owners=owners, classes=classes, tallies=tallies)

    def _continuations_lost(self, depth: int, held: HeldOut, chosen: Array) -> Array:
        """A held row may be all that its longer suffix has of its letter."""
        below = self.counts.levels[depth + 1].cells
        had = below.weight_of(held.path[depth + 1][chosen], held.outcomes[chosen])
        left = had - held.own_weights[chosen]

        most = np.where(held.suffixes[depth, chosen] <= MISSING, np.inf, 1)
        return np.minimum(had, most) - np.minimum(left, most)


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
        s = self.strengths[stage]
        d = self.discounts[stage]
        r = self.raw_shares[stage]

        totals = every.continued + r * every.extra + s
        kept = (own.continued + r * own.extra - d * own.tables) / totals[owners]
        return kept, (s + d * every.tables) / totals, totals

    def smoothed(
        self, own: Tallies, every: Tallies, owners: Any = ...
    ) -> tuple[Tallies, Tallies]:
        """Smooth the counts of a whole word, which has no `extra` ones."""
        a = self.smoothing
        totals = every.continued
        n_seen = every.tables + _TINY

        # W (c + a t) / (C + a T)
        new_totals = totals + self._growth(every)
        shares = (own.continued + a * own.tables) / (totals + a * n_seen)[owners]
        own = replace(own, continued=shares * new_totals[owners])
        return own, replace(every, continued=new_totals)

    def smoothed_slopes(self, own: Tallies, every: Tallies) -> tuple[Array, Array]:
        """Return the derivatives of the smoothed c and of W in log a."""
        a = self.smoothing
        totals = every.continued
        n_seen = every.tables + _TINY

        # A letter's share is (c + a t) / (C + a T).
        padded = totals + a * n_seen
        shares = (own.continued + a * own.tables) / padded
        share_slopes = a * (own.tables - shares * n_seen) / padded

        # W - C is proportional to q, whose slope in log a is q (1 - q).
        growth = self._growth(every)
        total_slopes = (
            growth * constants.NEARLY_UNIFORM / (a + constants.NEARLY_UNIFORM)
        )

        # The smoothed c is the share times W.
        return share_slopes * (totals + growth) + shares * total_slopes, total_slopes

    def _growth(self, every: Tallies) -> Array:
        """Return W - C."""
        q = self.smoothing / (self.smoothing + constants.NEARLY_UNIFORM)
        repeats = np.minimum(every.continued / (every.tables + _TINY), _MOST_REPEATS)
        return q * every.continued * (repeats - 1)

    def predict_new(
        self, stages: Stages, base: Array, suffixes: Array
    ) -> tuple[Array, Array]:
        """Do as `predict`, but work out the root just once for all the histories."""
        at_root = list(stages.visits(suffixes[:0, :1]))
        (root,), (variance,) = self.predict(at_root, base, n_rows=1)

        visits = list(stages.visits(suffixes, first_stage=1))
        return self.predict(visits, root, suffixes.shape[1], variance)

    def predict(
        self,
        visits: list[StageCounts],
        base: Array,
        n_rows: int,
        base_variance: float = 0,
    ) -> tuple[Array, Array]:
        """Return the probabilities, and each row's variance over ``p * (1 - p)``."""
        # From the longest suffix back, multiply the stages' back-off weights.
        unused = np.ones(n_rows)
        variances = np.zeros(n_rows)
        contributions = []
        for visit in reversed(visits):
            every = visit.tallies.summed(visit.owners, n_rows)
            kept, passed_back, totals = self.shares(
                visit.stage, visit.tallies, every, visit.owners
            )
            if self.smoothing and visit.stage == len(self.strengths) - 2:
                smoothed = self.smoothed(visit.tallies, every, visit.owners)
                kept, passed_back, _ = self.shares(visit.stage, *smoothed, visit.owners)

            # A stage of mass M adds the variance of a Dirichlet, 1 / (M + 1), times the
            # square of the weight that reaches it.
            contributions.append((visit, unused[visit.owners] * kept))
            variances += np.where(every.tables > 0, unused**2 / (totals + 1), 0)
            unused = unused * passed_back

        proba = np.outer(unused, base)
        for visit, values in contributions:
            proba.ravel()[visit.owners * len(base) + visit.classes] += values
        return proba, variances + unused**2 * base_variance
