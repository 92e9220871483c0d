"""Choose which effects are drawn, and arrange them in panels."""

import math
from itertools import groupby
from typing import Any

import numpy as np

from .._adjusted.results.effects import Effect
from ._style import get_axes

_MOST_NAMED = 24  # levels of a term; more are sorted by their effect, and not named
_TALLEST = 7.5  # inches of a forest plot's rows, so that the figure fits a screen
_NEGLIGIBLE = 0.004  # in log-odds, which moves no probability by over 0.001


def is_named(effect: Effect) -> bool:
    """Whether it has a row for each level, in a forest plot."""
    return effect.unit is None and len(effect.levels) <= _MOST_NAMED


def is_negligible(effect: Effect) -> bool:
    """Whether its levels are all alike, as they are if its variance came to zero."""
    if len(effect.levels) == 1:
        return False

    # A term that varies by group or by letter is about their differences alone.
    n_compared = len(effect.levels) if effect.by is None else len(set(effect.by))
    spread = np.ptp(effect.estimates.reshape(n_compared, -1), axis=0).max()
    return bool(spread * (effect.scale if effect.is_slope else 1) < _NEGLIGIBLE)


def lay_out(
    effects: list[Effect], n_columns: int, ax: Any
) -> tuple[list[list[Effect]], list[Any]]:
    """Return the terms of each panel, and its axes: forest plots, then a grid.

    `n_columns` is the number of letters that lie side by side in a row.
    """
    row_height = 0.12 + 0.07 * n_columns
    forests = _forests(list(filter(is_named, effects)), _TALLEST / row_height)
    others = [[effect] for effect in effects if not is_named(effect)]

    n_across = math.ceil(len(others) / 3)
    n_down = math.ceil(len(others) / n_across) if others else 1
    height = max(
        [2.8 * n_down + 0.6, *(row_height * _n_rows(x) + 1.5 for x in forests)]
    )
    ax = get_axes(ax, (5.6 * len(forests) + 4.4 * n_across + 0.6, height))
    if len(forests) + len(others) == 1:
        return forests + others, [ax]

    n_down = max(n_down, int(height / 3.6))  # so that no curve is stretched
    grid = ax.get_subplotspec().subgridspec(n_down, len(forests) + n_across)
    cells = [grid[:, j] for j in range(len(forests))]
    cells += [grid[i % n_down, len(forests) + i // n_down] for i in range(len(others))]
    panels = [ax.figure.add_subplot(cell) for cell in cells]
    ax.remove()

    for panel in panels[1 : len(forests)]:
        panel.sharex(panels[0])
    return forests + others, panels


def _forests(effects: list[Effect], most_rows: float) -> list[list[Effect]]:
    """Fill forest plots about equally, and keep each covariate's terms in one."""
    n_rows = _n_rows(effects)
    fair_share = n_rows / max(math.ceil(n_rows / most_rows), 1)

    forests: list[list[Effect]] = []
    for _, together in groupby(effects, key=lambda effect: effect.source):
        terms = list(together)
        filled = _n_rows(forests[-1]) if forests else math.inf
        if filled >= fair_share or filled + _n_rows(terms) > most_rows:
            forests.append([])
        forests[-1] += terms
    return forests


def _n_rows(effects: list[Effect]) -> int:
    return sum(len(effect.levels) for effect in effects)
