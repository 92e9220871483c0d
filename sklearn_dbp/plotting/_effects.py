"""The adjusted model's effects: a forest plot, and a panel for each curve."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import ndtri

from .._adjusted.results.effects import Effect
from .._adjusted.results.seasons import MONTHS, WEEKDAYS
from .._arrays import Array
from .._messages import quote
from ._models import fitted_model
from ._style import (
    PALETTE,
    PLAIN,
    Display,
    add_legend,
    add_title,
    draw_intervals,
    get_axes,
    letter_colors,
    short_text,
    show_dates,
    tint,
)

_MOST_NAMED = 24  # levels of a term; more are sorted by their effect, and not named
_TALLEST = 7.5  # inches of a forest plot's rows, so that the figure fits a screen
_MOST_BANDS = 6  # curves in a panel; more bands would hide each other
_LEAST_REACH = 0.25  # in log-odds, so that a term which has vanished looks flat
_MARGIN = ndtri(0.975)


@dataclass(kw_only=True, eq=False, repr=False)
class EffectDisplay(Display):
    """What each term of an adjusted model adds to the log-odds, with 95% intervals.

    Slopes, categories and groups share a forest plot. Slopes are drawn there for one
    standard deviation of their covariate, so that they can be compared, but a term that
    is drawn alone keeps its own units. Each season and the drift has a panel with a
    curve. So does a term of over 24 levels, which are sorted by their effect.

    Parameters
    ----------
    effects : list
        The numbers of each term, as :meth:`from_estimator` finds them.
    classes : ndarray of shape (n_classes,)
        The letters. Of two, the effects are those on the second.

    Attributes
    ----------
    axes_ : ndarray of matplotlib Axes
        The panel that holds each term. Terms in one forest plot share theirs.
    ax_ : matplotlib Axes
        The first of them.
    figure_ : matplotlib Figure
        Their figure.

    Examples
    --------
    >>> from sklearn_dbp import AdjustedDeBruijnClassifier, datasets, plotting
    >>> rain = datasets.load_seattle_rain()
    >>> model = AdjustedDeBruijnClassifier().fit_sequence(rain.sequence, time=rain.time)
    >>> display = plotting.EffectDisplay.from_estimator(model, term="yearly season")
    """

    effects: list[Effect]
    classes: Array

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, term: Any = None, ax: Any = None
    ) -> Self:
        """Draw the rows of a model's ``effects()``.

        Parameters
        ----------
        estimator : AdjustedDeBruijnClassifier
            A fitted model, or a selector or pipeline that holds one.
        term : str or list of str, default=None
            The terms to draw, as ``effects()`` names them. By default, all.
        ax : matplotlib Axes or array of them, default=None
            Where to draw: one for each term, or one to divide. By default, a new
            figure.

        Returns
        -------
        self
            The display, with its drawing.
        """
        model = fitted_model(estimator, ("_effects",), "an AdjustedDeBruijnClassifier")
        found = {effect.term: effect for effect in model._effects(for_drawing=True)}
        if not found:
            raise ValueError(
                "The model has no effects to draw. Fit it with covariates, groups or "
                "times."
            )
        names = list(found) if term is None else np.ravel(term).tolist()
        if not names or not set(names) <= found.keys():
            raise ValueError(
                f"term={term!r} is not among the model's terms. Pass one of "
                f"{quote(list(found), 20)}."
            )
        return cls(effects=[found[x] for x in names], classes=model.classes_).plot(ax)

    def _draw(self, ax: Any) -> Any:
        if np.ndim(ax) and np.size(ax) != len(self.effects):
            raise ValueError(
                f"ax holds {np.size(ax)} axes, but there are {len(self.effects)} "
                "terms. Pass one for each, or choose among them with term=."
            )
        if np.ndim(ax):
            contents, panels = [[x] for x in self.effects], list(np.ravel(ax))
        else:
            contents, panels = self._lay_out(ax)
        for effects, panel in zip(contents, panels, strict=True):
            if effects[0].unit is not None:
                handles = self._draw_curves(panel, effects[0])
            elif _is_named(effects[0]):
                handles = self._draw_forest(panel, effects)
            else:
                handles = self._draw_sorted(panel, effects[0])
            if len(self.classes) > 2 and panel is panels[0]:
                add_legend(panel, handles[: len(self.classes)], self._letters()[1])
            title = short_text(effects[0].term) if len(effects) == 1 else ""
            add_title(panel, title)
        holders = {
            x: each for xs, each in zip(contents, panels, strict=True) for x in xs
        }
        self.axes_ = np.array([holders[effect] for effect in self.effects])
        return self.axes_[0]

    def _lay_out(self, ax: Any) -> tuple[list[list[Effect]], list[Any]]:
        """Return the terms of each panel, and its axes: forest plots, then a grid."""
        row_height = 0.12 + 0.07 * len(self._letters()[0])
        forests: list[list[Effect]] = []
        heights = [np.inf]
        for effect in filter(_is_named, self.effects):
            if heights[-1] + row_height * len(effect.levels) > _TALLEST:
                forests.append([])
                heights.append(0)
            forests[-1].append(effect)
            heights[-1] += row_height * len(effect.levels)
        others = [[effect] for effect in self.effects if not _is_named(effect)]
        n_columns = math.ceil(len(others) / 3)
        n_rows = math.ceil(len(others) / n_columns) if others else 1
        height = max([2.8 * n_rows + 0.6, *(x + 1.5 for x in heights[1:])])
        ax = get_axes(ax, (5.6 * len(forests) + 4.4 * n_columns + 0.6, height))
        n_rows = max(n_rows, int(height / 3.6))  # so that no curve is stretched
        if len(forests) + len(others) == 1:
            return forests + others, [ax]
        grid = ax.get_subplotspec().subgridspec(n_rows, len(forests) + n_columns)
        cells = [grid[:, j] for j in range(len(forests))]
        cells += [
            grid[i % n_rows, len(forests) + i // n_rows] for i in range(len(others))
        ]
        panels = [ax.figure.add_subplot(cell) for cell in cells]
        ax.remove()
        return forests + others, panels

    def _letters(self) -> tuple[list[Any], list[str], str]:
        """Return each column's colour and key, and what the estimates measure."""
        if len(self.classes) == 2:
            letter = short_text(self.classes[1], 20)
            return [PALETTE[4]], [], f"log-odds that “{letter}” comes next"
        keys = [f"then {short_text(label, 20)}" for label in self.classes]
        return letter_colors(self.classes), keys, "log-odds of the next letter"

    def _draw_curves(self, ax: Any, effect: Effect) -> list[Any]:
        colors, keys, measure = self._letters()
        names = list(dict.fromkeys(effect.by or [None]))
        is_by_name = not keys and 1 < len(names) <= len(PALETTE)
        n_curves, size = len(names) * len(colors), len(effect.levels) // len(names)
        places, handles = np.asarray(effect.places)[:size], []
        style = {"marker": "o", "ms": 3} if size <= 12 else {}
        faint = {"alpha": 0.5, "lw": 0.8} if n_curves > 12 else {}
        band = {"alpha": 0.25 if n_curves == 1 else 0.12, "lw": 0}
        for number in range(len(names)):
            rows = slice(number * size, (number + 1) * size)
            for j, color in enumerate([PALETTE[number]] if is_by_name else colors):
                y, margin = effect.estimates[rows, j], _MARGIN * effect.errors[rows, j]
                handles += ax.plot(places, y, color=color, **style, **faint)
                if n_curves <= _MOST_BANDS:
                    ax.fill_between(places, y - margin, y + margin, color=color, **band)
        ax.axhline(0, color=tint(0.5), lw=0.8, zorder=0)
        ax.set_ylim(_with_least_reach(ax.get_ylim()))
        ax.set_ylabel(measure, **PLAIN)
        ax.set_xlabel(_mark_the_axis(ax, effect))
        if is_by_name:
            add_legend(ax, handles, [short_text(name, 20) for name in names])
        return handles

    def _draw_forest(self, ax: Any, effects: list[Effect]) -> list[Any]:
        """Draw a row for each level, in which the letters lie side by side."""
        is_shared, (colors, _, measure) = len(effects) > 1, self._letters()
        scaled = [(x, x.scale if is_shared and x.is_slope else 1) for x in effects]
        estimates = np.vstack([x.estimates * scale for x, scale in scaled])
        margins = np.vstack([_MARGIN * x.errors * scale for x, scale in scaled])
        names = [name for x in effects for name in _row_names(x, is_shared)]
        handles = draw_intervals(
            ax, estimates, estimates - margins, estimates + margins, colors
        )
        ax.set_yticks(range(len(names)), names, **PLAIN)
        for row in np.cumsum([len(x.levels) for x in effects[:-1]]):
            ax.axhline(row - 0.5, color=tint(0.3), lw=0.6)
        ax.axvline(0, color=tint(0.5), lw=0.8)
        if any(effect.is_slope for effect in effects):
            measure += (
                f"\nslopes: for one {'standard deviation' if is_shared else 'unit'}"
            )
        else:
            ax.set_xlim(_with_least_reach(ax.get_xlim()))
        ax.locator_params(axis="x", nbins=5)
        ax.set_xlabel(measure, **PLAIN)
        return handles

    def _draw_sorted(self, ax: Any, effect: Effect) -> list[Any]:
        """Draw a caterpillar plot: many levels, each letter's in order of effect."""
        (colors, _, measure), handles = self._letters(), []
        ranks = np.arange(len(effect.levels))
        for j, color in enumerate(colors):
            order = np.argsort(effect.estimates[:, j])
            y, margin = effect.estimates[order, j], _MARGIN * effect.errors[order, j]
            handles += ax.plot(ranks, y, ".", color=color, ms=3, zorder=3)
            if len(colors) <= _MOST_BANDS:
                alpha = np.clip(60 / effect.estimates.size, 0.01, 0.4)
                ax.vlines(ranks, y - margin, y + margin, color=color, alpha=alpha)
        ax.axhline(0, color=tint(0.5), lw=0.8, zorder=0)
        if not effect.is_slope:
            ax.set_ylim(_with_least_reach(ax.get_ylim()))
        ax.set(xticks=[], xlabel=f"all {len(ranks):,}, from the lowest to the highest")
        ax.set_ylabel(measure + "\nfor one unit" * effect.is_slope, **PLAIN)
        return handles


def _is_named(effect: Effect) -> bool:
    return effect.unit is None and len(effect.levels) <= _MOST_NAMED


def _row_names(effect: Effect, with_term: bool) -> list[str]:
    term = short_text(effect.term.removesuffix(" by latest letter"), 30)
    names = [short_text(level, 20) for level in effect.levels]
    if effect.by is not None:
        pairs = zip(names, (short_text(by, 20) for by in effect.by), strict=True)
        names = [by if effect.is_slope else f"{level}, {by}" for level, by in pairs]
    elif with_term and len(names) == 1:
        return [term]
    return [f"{term}: {name}" for name in names] if with_term else names


def _with_least_reach(limits: tuple[float, float]) -> tuple[float, float]:
    return min(limits[0], -_LEAST_REACH), max(limits[1], _LEAST_REACH)


def _mark_the_axis(ax: Any, effect: Effect) -> str:
    """Put the user's units on a curve's axis, and return their name."""
    if effect.unit == "month":
        ax.set_xticks(np.arange(12) + 0.5, MONTHS, size="small")
        ax.set_xlim(0, 12)
    elif effect.unit == "weekday":
        ax.set_xticks(range(7), WEEKDAYS)
    elif effect.unit == "hour":
        ax.set_xticks(range(0, 25, 6), [f"{hour:02}:00" for hour in range(0, 25, 6)])
    elif np.asarray(effect.places).dtype.kind == "M":
        show_dates(ax)
        return "date"
    else:
        ax.locator_params(axis="x", integer=True, nbins=8)
    return "place in the cycle" if effect.unit == "step" else str(effect.unit)
