"""The adjusted model's effects: a panel for each term."""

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
    get_axes,
    ink,
    letter_colors,
    short_text,
    show_dates,
    tint,
)

_MOST_NAMED = 24  # dots in a panel; more are sorted by size, and only the ends named
_MOST_BANDS = 6  # curves in a panel; more bands would hide each other
_LEAST_REACH = 0.25  # in log-odds, so that a term which has vanished looks flat
_MARGIN = ndtri(0.975)


@dataclass(kw_only=True, eq=False, repr=False)
class EffectDisplay(Display):
    """What each term of an adjusted model adds to the log-odds, with 95% intervals.

    Seasons and the drift are curves with bands. Slopes, categories and groups are dots.

    Parameters
    ----------
    effects : list
        The numbers of each panel, as :meth:`from_estimator` finds them.
    classes : ndarray of shape (n_classes,)
        The letters. Of two, the effects are those on the second.

    Attributes
    ----------
    axes_ : ndarray of matplotlib Axes
        A panel for each term.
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
        self.axes_ = _panels(ax, len(self.effects))
        for effect, panel in zip(self.effects, self.axes_, strict=True):
            draw = self._draw_dots if effect.unit is None else self._draw_curves
            handles, keys = draw(panel, effect)
            if keys:
                add_legend(panel, handles, keys)
        return self.axes_[0]

    def _letters(self) -> tuple[list[Any], list[str], str]:
        """Return each column's colour and key, and what the estimates measure."""
        if len(self.classes) == 2:
            return [PALETTE[4]], [], f"log-odds of {short_text(self.classes[1], 20)}"
        keys = [f"then {short_text(label, 20)}" for label in self.classes]
        return letter_colors(self.classes), keys, "log-odds"

    def _draw_curves(self, ax: Any, effect: Effect) -> tuple[list[Any], list[str]]:
        colors, keys, measure = self._letters()
        owners = effect.by or [None] * len(effect.levels)
        names, handles = list(dict.fromkeys(owners)), []
        is_by_name = not keys and 1 < len(names) <= len(PALETTE)
        n_curves, size = len(names) * len(colors), len(owners) // len(names)
        places = np.asarray(effect.places)[:size]
        for number in range(len(names)):
            rows = slice(number * size, (number + 1) * size)
            for column, color in enumerate([PALETTE[number]] if is_by_name else colors):
                curve = effect.estimates[rows, column]
                margin = _MARGIN * effect.errors[rows, column]
                style = {"marker": "o", "ms": 3} if size <= 12 else {}
                faint = {"alpha": 0.5, "lw": 0.8} if n_curves > 12 else {}
                handles += ax.plot(places, curve, color=color, **style, **faint)
                if n_curves <= _MOST_BANDS or len(names) == 1:
                    shade = 0.25 if n_curves == 1 else 0.12
                    ax.fill_between(
                        places,
                        curve - margin,
                        curve + margin,
                        color=color,
                        alpha=shade,
                        lw=0,
                    )
        ax.axhline(0, color=tint(0.5), lw=0.8, zorder=0)
        low, high = ax.get_ylim()
        ax.set_ylim(min(low, -_LEAST_REACH), max(high, _LEAST_REACH))
        ax.set_ylabel(measure, **PLAIN)
        ax.set_xlabel(f"{effect.term}: {_mark_the_axis(ax, effect)}", **PLAIN)
        keys = [short_text(name, 20) for name in names] if is_by_name else keys
        return handles[: len(keys)], keys

    def _draw_dots(self, ax: Any, effect: Effect) -> tuple[list[Any], list[str]]:
        colors, keys, measure = self._letters()
        n_rows, n_letters, handles = len(effect.levels), len(colors), []
        is_named = n_rows <= _MOST_NAMED
        for column, color in enumerate(colors):
            dots = effect.estimates[:, column]
            margins = _MARGIN * effect.errors[:, column]
            if is_named:  # the letters lie side by side in each level's row
                rows = np.arange(n_rows) + 0.7 * ((column + 0.5) / n_letters - 0.5)
            else:  # each letter has a row, in which the levels are sorted
                rows = column + 0.9 * (
                    np.argsort(np.argsort(-dots)) / (n_rows - 1) - 0.5
                )
            shade = 1 if is_named else min(0.5, 60 / n_rows / n_letters)
            ax.hlines(
                rows,
                dots - margins,
                dots + margins,
                color=color,
                lw=1.2,
                alpha=max(shade, 0.01),
            )
            handles += ax.plot(
                dots, rows, "o", color=color, ms=4 if is_named else 1.5, zorder=3
            )
        ax.axvline(0, color=ink(), lw=0.8, alpha=0.5, zorder=0)
        ax.set_ylim((n_rows if is_named else n_letters) - 0.5, -0.5)
        if is_named:
            ax.set_yticks(
                range(n_rows), [_name(effect, i) for i in range(n_rows)], **PLAIN
            )
        elif keys:
            ax.set_yticks(range(n_letters), keys, **PLAIN)
        else:
            ends = effect.estimates.argmax(), effect.estimates.argmin()
            ax.set_yticks([-0.45, 0.45], [_name(effect, int(i)) for i in ends], **PLAIN)
        if not is_named:
            ax.set_ylabel(f"all {n_rows:,}, sorted")
            keys = []
        if not effect.is_slope:
            low, high = ax.get_xlim()
            ax.set_xlim(min(low, -_LEAST_REACH), max(high, _LEAST_REACH))
        ax.locator_params(axis="x", nbins=5)
        unit = " for one unit" * effect.is_slope
        ax.set_xlabel(f"{short_text(effect.term)}:\n{measure}{unit}", **PLAIN)
        return handles[: len(keys)], keys


def _name(effect: Effect, row: int) -> str:
    level = short_text(effect.levels[row], 24)
    if effect.by is None:
        return level
    by = short_text(effect.by[row], 24)
    return by if effect.is_slope else f"{level}, {by}"


def _panels(ax: Any, n_panels: int) -> Array:
    """Take the axes that are given, or divide one into a grid."""
    if np.ndim(ax) and np.size(ax) != n_panels:
        raise ValueError(
            f"ax holds {np.size(ax)} axes, but there are {n_panels} terms. Pass one "
            f"for each, or choose among them with term=."
        )
    if np.ndim(ax):
        return np.ravel(ax)
    n_rows = math.ceil(n_panels / 3)
    n_columns = math.ceil(n_panels / n_rows)
    ax = get_axes(ax, (1 + 4.3 * n_columns, 3.7 * n_rows))
    if n_panels == 1:
        return np.array([ax])
    grid, figure = ax.get_subplotspec().subgridspec(n_rows, n_columns), ax.figure
    ax.remove()
    return np.array([figure.add_subplot(grid[number]) for number in range(n_panels)])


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
