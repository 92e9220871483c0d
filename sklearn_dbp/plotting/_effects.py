"""The adjusted model's effects: a forest plot, and a panel for each curve."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import ndtri

from .._adjusted.results.effects import Effect
from .._adjusted.results.seasons import MONTHS, WEEKDAYS
from .._arrays import Array
from .._messages import quote
from ._effect_panels import is_named, is_negligible, lay_out
from ._models import fitted_model
from ._style import (
    PALETTE,
    PLAIN,
    Display,
    add_legend,
    add_title,
    draw_intervals,
    letter_colors,
    short_text,
    show_dates,
    tint,
    with_note,
)

_MOST_BANDS = 6  # curves in a panel; more bands would hide each other
_MOST_BARS = 150  # intervals of several colours in a panel; more would merge
_NO_INTERVALS = "The intervals are too many to draw: see effects()."
_LEAST_REACH = 0.25  # in log-odds, so that a term which has vanished looks flat
_MARGIN = ndtri(0.975)


@dataclass(kw_only=True, eq=False, repr=False)
class EffectDisplay(Display):
    """What each term of an adjusted model adds to the log-odds, with 95% intervals.

    Slopes, categories and groups share a forest plot. Slopes are drawn there for one
    standard deviation of their covariate, so that they can be compared, but a term that
    is drawn alone keeps its own units. Each season and the drift has a panel with a
    curve. So does a term of over 24 levels, which are sorted by their effect. A note
    names the terms that came to nothing, which are drawn only on axes of their own, and
    says where the intervals are too many to draw.

    Parameters
    ----------
    effects : list
        The numbers of each term, as :meth:`from_estimator` finds them.
    classes : ndarray of shape (n_classes,)
        The letters. Of two, the effects are those on the second.

    Attributes
    ----------
    axes_ : ndarray of matplotlib Axes
        The panel that holds each term. Terms in one forest plot share theirs, and a
        term that came to nothing has the panel with the note.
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
        effects, classes = model._effects(for_drawing=True)
        found = {effect.term: effect for effect in effects}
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
        return cls(effects=[found[x] for x in names], classes=classes).plot(ax)

    def _draw(self, ax: Any) -> Any:
        if np.ndim(ax) and np.size(ax) != len(self.effects):
            raise ValueError(
                f"ax holds {np.size(ax)} axes, but there are {len(self.effects)} "
                "terms. Pass one for each, or choose among them with term=."
            )

        if np.ndim(ax):
            drawn = self.effects
            contents = [[effect] for effect in drawn]
            panels = list(np.ravel(ax))
            per_deviation = False
        else:
            drawn = [x for x in self.effects if not is_negligible(x)] or self.effects
            contents, panels = lay_out(drawn, len(self._letters()[0]), ax)
            per_deviation = sum(is_named(x) or x.is_slope for x in drawn) > 1

        holders = {}
        for effects, panel in zip(contents, panels, strict=True):
            self._draw_panel(
                panel, effects, per_deviation, has_legend=panel is panels[0]
            )
            holders.update(dict.fromkeys(effects, panel))

        if left_out := [short_text(x.term) for x in self.effects if x not in holders]:
            note = f"These came to nothing: {', '.join(left_out)}."
            panels[0].set_xlabel(with_note(panels[0].get_xlabel(), note), **PLAIN)

        self.axes_ = np.array([holders.get(x, panels[0]) for x in self.effects])
        return self.axes_[0]

    def _draw_panel(
        self, ax: Any, effects: list[Effect], per_deviation: bool, has_legend: bool
    ) -> None:
        """`per_deviation` scales each slope by its covariate's standard deviation."""
        if effects[0].unit is not None:
            handles = self._draw_curves(ax, effects[0])
        elif is_named(effects[0]):
            handles = self._draw_forest(ax, effects, per_deviation)
        else:
            handles = self._draw_sorted(ax, effects[0], per_deviation)

        if len(self.classes) > 2 and has_legend:
            add_legend(ax, handles[: len(self.classes)], self._letters()[1])
        add_title(ax, short_text(effects[0].term) if len(effects) == 1 else "")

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
        n_curves = len(names) * len(colors)
        size = len(effect.levels) // len(names)
        places = np.asarray(effect.places)[:size]

        style = {"marker": "o", "ms": 3} if size <= 12 else {}
        faint = {"alpha": 0.5, "lw": 0.8} if n_curves > 12 else {}
        band = {"alpha": 0.25 if n_curves == 1 else 0.12, "lw": 0}
        has_bands = n_curves <= _MOST_BANDS

        handles = []
        for number in range(len(names)):
            rows = slice(number * size, (number + 1) * size)
            for j, color in enumerate([PALETTE[number]] if is_by_name else colors):
                y = effect.estimates[rows, j]
                margin = _MARGIN * effect.errors[rows, j]
                handles += ax.plot(places, y, color=color, **style, **faint)
                if has_bands:
                    ax.fill_between(places, y - margin, y + margin, color=color, **band)

        ax.axhline(0, color=tint(0.5), lw=0.8, zorder=0)
        ax.set_ylim(_with_least_reach(ax.get_ylim()))
        ax.set_ylabel(measure, **PLAIN)
        ax.set_xlabel(
            with_note(_mark_the_axis(ax, effect), "" if has_bands else _NO_INTERVALS)
        )
        if is_by_name:
            add_legend(ax, handles, [short_text(name, 20) for name in names])
        return handles

    def _draw_forest(
        self, ax: Any, effects: list[Effect], per_deviation: bool
    ) -> list[Any]:
        """Draw a row for each level, in which the letters lie side by side."""
        colors, _, measure = self._letters()
        scaled = [(x, x.scale if per_deviation and x.is_slope else 1) for x in effects]
        estimates = np.vstack([x.estimates * scale for x, scale in scaled])
        margins = np.vstack([_MARGIN * x.errors * scale for x, scale in scaled])
        handles = draw_intervals(
            ax, estimates, estimates - margins, estimates + margins, colors
        )

        names = [name for x in effects for name in _row_names(x, len(effects) > 1)]
        ax.set_yticks(range(len(names)), names, **PLAIN)
        for row in np.cumsum([len(x.levels) for x in effects[:-1]]):
            ax.axhline(row - 0.5, color=tint(0.3), lw=0.6)
        ax.axvline(0, color=tint(0.5), lw=0.8)

        if any(effect.is_slope for effect in effects):
            measure += f"\nslopes: {_slope_unit(per_deviation)}"
        else:  # widen the axis, but leave it free to grow with another forest plot's
            ax.update_datalim([(-_LEAST_REACH, 0), (_LEAST_REACH, 0)])
            ax.autoscale(axis="x")
        ax.locator_params(axis="x", nbins=5)
        ax.set_xlabel(measure, **PLAIN)
        return handles

    def _draw_sorted(self, ax: Any, effect: Effect, per_deviation: bool) -> list[Any]:
        """Draw a caterpillar plot: many levels, each letter's in order of effect."""
        colors, _, measure = self._letters()
        scale = effect.scale if per_deviation and effect.is_slope else 1
        ranks = np.arange(len(effect.levels))

        # Those of one colour merge into a band, which can still be read.
        has_bars = len(colors) == 1 or effect.estimates.size <= _MOST_BARS
        alpha = np.clip(60 / effect.estimates.size, 0.01, 0.4)

        handles = []
        for j, color in enumerate(colors):
            order = np.argsort(effect.estimates[:, j])
            y = scale * effect.estimates[order, j]
            margin = scale * _MARGIN * effect.errors[order, j]
            handles += ax.plot(ranks, y, ".", color=color, ms=3, zorder=3)
            if has_bars:
                ax.vlines(ranks, y - margin, y + margin, color=color, alpha=alpha)

        ax.axhline(0, color=tint(0.5), lw=0.8, zorder=0)
        if effect.is_slope:
            measure += f"\n{_slope_unit(per_deviation)}"
        else:
            ax.set_ylim(_with_least_reach(ax.get_ylim()))

        label = f"all {len(ranks):,}, from the lowest to the highest"
        ax.set(xticks=[], xlabel=with_note(label, "" if has_bars else _NO_INTERVALS))
        ax.set_ylabel(measure, **PLAIN)
        return handles


def _row_names(effect: Effect, with_term: bool) -> list[str]:
    term = short_text(effect.term.removesuffix(" by latest letter"), 30)
    names = [short_text(level, 20) for level in effect.levels]

    if effect.by is not None:
        pairs = zip(names, (short_text(by, 20) for by in effect.by), strict=True)
        names = [by if effect.is_slope else f"{level}, {by}" for level, by in pairs]
    elif with_term and len(names) == 1:
        return [term]
    return [f"{term}: {name}" for name in names] if with_term else names


def _slope_unit(per_deviation: bool) -> str:
    return "for one standard deviation" if per_deviation else "for one unit"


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
