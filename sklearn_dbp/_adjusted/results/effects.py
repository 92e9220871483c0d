"""What each term of a fitted model adds to the log-odds, at each of its levels."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix, identity, kron
from scipy.special import chdtrc

from ..._arrays import Array
from ..._input.labels.alphabet import MISSING, display_order, label_text
from ..._input.time.index import as_dates
from .. import constants
from ..inference.objective import contrasts
from ..inference.posterior import AdjustedPosterior
from ..terms.adjustments import varying_columns
from ..terms.covariates import Covariate
from ..terms.term import DRIFT, GROUPS, Key, Source, Term
from ..terms.time_basis import TimeBasis
from .reports import label_terms
from .seasons import Points, as_numbers, points_along

_MOST_CURVES = 40  # groups whose seasons are drawn: the largest ones


@dataclass(frozen=True, eq=False)
class Effect:
    """A row for each level, and a column for each letter or for the second of two."""

    term: str
    levels: list[Any]
    estimates: Array
    errors: Array
    is_slope: bool = False
    scale: float = 1.0  # of a slope's covariate: its standard deviation
    # Of a curve: "month", "weekday", "hour", "step", "time" or "days".
    unit: str | None = None
    places: Array | None = None  # of its points, in that unit
    by: list[Any] | None = None  # each row's group or latest letter, if it varies so
    source: Source | None = None  # which all the terms of one covariate share


def find_effects(
    posterior: AdjustedPosterior,
    groups: Array,
    letter_order: Array | None,
    level_orders: Sequence[Array | None],
    for_drawing: bool,
) -> list[Effect]:
    """Take the labels of the `groups`. A curve has more points `for_drawing`."""
    labels = label_terms([GROUPS, *posterior.slices])
    reader = _Reader(posterior, groups, labels, letter_order)

    effects: list[Effect] = []
    for covariate, order in zip_longest(posterior.adjustments.covariates, level_orders):
        if covariate.levels is None:
            scale = covariate.scale if np.isfinite(covariate.scale) else 1.0
            effects += [replace(x, scale=scale) for x in reader.slopes(covariate)]
        elif Key(covariate.source) in posterior.slices:  # a lone category has no term
            effects += reader.categories(covariate, order)

    if posterior.n_groups:
        contrast = posterior.contrast(GROUPS, identity(len(groups)))
        effects.append(reader.read(GROUPS, groups.tolist(), contrast))
    if (time_basis := posterior.adjustments.time_basis) is not None:
        effects += reader.seasons(time_basis, for_drawing)
        effects += [reader.drift(time_basis)] if len(time_basis.knots) else []
    return effects


@dataclass(frozen=True, eq=False)
class _Reader:
    """Builds contrasts, which have a row for each effect, and evaluates them."""

    posterior: AdjustedPosterior
    groups: Array
    labels: dict[Key, str]
    letter_order: Array | None

    def read(
        self, key: Key, levels: list[Any], contrast: Any, **details: Any
    ) -> Effect:
        estimates, errors = estimates_and_errors(self.posterior, csr_matrix(contrast))
        order = class_order(self.posterior.counts.classes, self.letter_order)
        columns = order if len(order) > 2 else [0]
        return Effect(
            term=self.labels[key],
            levels=levels,
            estimates=estimates[:, columns],
            errors=errors[:, columns],
            source=key.source,
            **details,
        )

    def slopes(self, covariate: Covariate) -> Iterator[Effect]:
        key = Key(covariate.source)
        average = csr_matrix(mean_slope(self.posterior, covariate))
        yield self.read(key, ["slope"], average, is_slope=True)

        if covariate.has_gaps:
            gap = self.read(key, ["missing"], self.posterior.contrast(key, [[0, 1.0]]))
            yield replace(gap, term=f"{gap.term} missing")

        per_unit = np.array([[1 / covariate.scale]])
        yield from self._by_latest(key, ["slope"], average, per_unit)

        if (by_group := Key(key.source, "group")) in self.posterior.slices:
            yield self._group_slopes(by_group, average, covariate.scale)

    def _group_slopes(self, key: Key, average: Any, scale: float) -> Effect:
        """Swap the groups' mean departure, in the `average`, for each group's own."""
        shares = self.posterior.adjustments.group_shares
        assert shares is not None
        common = average - self.posterior.contrast(key, shares / scale)
        common.eliminate_zeros()

        own = self.posterior.contrast(key, identity(len(self.groups)) / scale)
        contrast = own + common[np.zeros(len(self.groups), dtype=int)]
        return self._varying(key, ["slope"], self.groups.tolist(), contrast)

    def categories(self, covariate: Covariate, order: Array | None) -> Iterator[Effect]:
        """Measure from the levels' mean, since the words could absorb any shift."""
        assert covariate.levels is not None
        key = Key(covariate.source)
        shown = display_order(covariate.levels, order)
        levels = covariate.levels[shown].tolist() + ["missing"] * covariate.has_gaps

        centred = np.eye(len(levels)) - 1 / len(levels)
        centred[: len(shown)] = centred[shown]
        average = self.posterior.contrast(key, centred)
        if (by_letter := Key(key.source, "latest letter")) in self.posterior.slices:
            shares = latest_shares(self.posterior)
            average += self.posterior.contrast(by_letter, np.kron(centred, shares))

        yield self.read(key, levels, average)
        yield from self._by_latest(key, levels, average, centred)

    def _by_latest(
        self, key: Key, levels: list[Any], average: Any, weights: Array
    ) -> Iterator[Effect]:
        """Yield the effect after each letter, if it clearly leaves the `average`."""
        key = Key(key.source, "latest letter")
        if key not in self.posterior.slices:
            return

        shares = latest_shares(self.posterior)
        seen = display_order(self.posterior.counts.letters, self.letter_order)
        seen = seen[shares[seen] > 0]
        from_mean = (np.eye(len(shares)) - shares)[seen]

        # The rows run through the levels for one letter, and then for the next.
        order = np.arange(len(levels) * len(seen)).reshape(len(levels), -1).T.ravel()
        by_level = kron(csr_matrix(weights), from_mean, "csr")
        departures = self.posterior.contrast(key, by_level[order])

        # Test the largest departure. They are correlated, so the level is divided by
        # the root of their number.
        estimates, errors = estimates_and_errors(self.posterior, departures)
        scores = np.square(estimates) / np.maximum(np.square(errors), 1e-300)
        level = constants.INTERACTION_LEVEL / scores.size**0.5
        if len(seen) > 1 and chdtrc(1, scores.max()) < level:
            letters = self.posterior.counts.letters[seen].tolist()
            contrast = departures + average[np.tile(np.arange(len(levels)), len(seen))]
            after = [f"after {label_text(letter)}" for letter in letters]
            yield self._varying(key, levels, after, contrast)

    def _varying(
        self, key: Key, levels: list[Any], by: list[Any], contrast: Any
    ) -> Effect:
        each = [label for label in by for _ in levels]
        is_slope = levels == ["slope"]
        return self.read(key, levels * len(by), contrast, by=each, is_slope=is_slope)

    def seasons(self, time_basis: TimeBasis, is_fine: bool) -> Iterator[Effect]:
        for number, (name, period, _) in enumerate(time_basis.cycles):
            key = Key(Source("season", name))
            points = points_along(time_basis, name, period, is_fine)
            columns = time_basis.season_columns(number, points.phases)

            average = csr_matrix(columns) @ self.posterior.averaged(key)
            yield self.read(
                key, points.labels, average, unit=points.unit, places=points.places
            )

            if Key(key.source, "group") in self.posterior.slices:
                most = _MOST_CURVES if is_fine else None
                yield self._group_seasons(key, points, columns, most)

    def _group_seasons(
        self, key: Key, points: Points, columns: Array, most: int | None
    ) -> Effect:
        """Return the curves of the `most` largest groups, one after another."""
        adjustments = self.posterior.adjustments
        assert adjustments.group_shares is not None
        shown = np.sort(np.argsort(-adjustments.group_shares, kind="stable")[:most])
        at = np.tile(np.arange(len(columns)), len(shown))

        by_group = Key(key.source, "group")
        varying = varying_columns(Term(key, columns))[at]
        own = adjustments.for_each_group(varying, shown.repeat(len(columns)))
        common = self.posterior.contrast(key, columns)[at]
        contrast = common + self.posterior.contrast(by_group, own)

        effect = self._varying(
            by_group, points.labels, self.groups[shown].tolist(), contrast
        )
        return replace(effect, unit=points.unit, places=points.places[at])

    def drift(self, time_basis: TimeBasis) -> Effect:
        at_knots = time_basis.drift(identity(len(time_basis.knots), format="csr"))
        contrast = self.posterior.contrast(DRIFT, at_knots.columns)

        places = time_basis.knot_values
        levels = as_numbers(places)
        if time_basis.index.kind == "dates":
            places = as_dates(places)
            is_daily = np.diff(time_basis.knot_values).min() >= 1
            levels = places.astype("M8[D]" if is_daily else "M8[s]").tolist()

        unit = "days" if time_basis.index.kind == "durations" else "time"
        return self.read(DRIFT, levels, contrast, unit=unit, places=places)


def class_order(classes: Array, letter_order: Array | None) -> Array:
    """Two stay sorted, since the effects are on the second, as in ``coef_``."""
    return display_order(classes, letter_order if len(classes) > 2 else None)


def letter_basis(n_classes: int) -> Array:
    """Map effects to the second letter's log-odds if there are two, or else to all."""
    return np.ones((1, 1)) if n_classes == 2 else contrasts(n_classes)


def estimates_and_errors(
    posterior: AdjustedPosterior, contrast: Any
) -> tuple[Array, Array]:
    """Return what each row of `contrast` adds up, and its standard error, by letter."""
    basis = letter_basis(len(posterior.counts.classes))
    covariances = posterior.covariances(contrast)
    variances = np.einsum("ki,nij,kj->nk", basis, covariances, basis)
    return contrast @ posterior.params @ basis.T, np.sqrt(variances)


def mean_slopes(posterior: AdjustedPosterior) -> Any:
    """Return a design for each numeric covariate's slope, averaged over the rows."""
    numeric = [each for each in posterior.adjustments.covariates if each.levels is None]
    rows = [mean_slope(posterior, each) for each in numeric]
    return csr_matrix(np.reshape(rows, (len(rows), len(posterior.params))))


def mean_slope(posterior: AdjustedPosterior, covariate: Covariate) -> Array:
    """The common part alone is ill known: the parts that vary can make up for it."""
    weights = posterior.averaged(Key(covariate.source))[0].toarray().ravel()
    if span := posterior.slices.get(Key(covariate.source, "latest letter")):
        weights[span] = latest_shares(posterior)
    return weights / covariate.scale


def latest_shares(posterior: AdjustedPosterior) -> Array:
    """Return the share of the rows that follow each letter."""
    counts = posterior.counts
    known = counts.contexts[0] > MISSING
    latest = counts.contexts[0, known]
    totals = np.bincount(latest, counts.totals[known], len(counts.letters))
    return totals / (totals.sum() or 1)
