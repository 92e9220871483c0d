"""Find cycles, as spectral lines in the periodogram.

Memory and drift give a smooth spectrum, and a cycle gives sharp lines at the multiples
of its frequency. Each frequency's power, summed over d uncorrelated series, is compared
with the median of its neighbours'. With no cycle, the ratio is near an F distribution
with 2 d degrees of freedom in the numerator.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len, rfft
from scipy.ndimage import median_filter
from scipy.special import fdtrc

from .._arrays import Array
from . import thresholds
from .residuals import letter_events, whiten

USUAL_HARMONICS = 4  # enough for a smooth season, or a week of single days
_MOST_HARMONICS = 12  # enough for a day of single hours
_FEWEST_STEPS, _MOST_STEPS = 48, 2**17  # the first have a median; the last, a quick FFT
_PADDING = 4  # frequencies for each independent one, so that a line loses under 5%


class Cycle(NamedTuple):
    period: float  # in steps
    n_harmonics: int
    log_cost: float  # of the search: the log of the number of periods that were tried


def find_cycles(outcomes: Array, steps: Array, weights: Array | None) -> list[Cycle]:
    """Search for cycles. All three arguments have shape (n_rows,)."""
    steps = np.round(steps).astype(np.int64)
    # Stop where a panel thins out, or its few long sequences would blur every line.
    steps -= steps.min()
    weights = np.ones(len(steps)) if weights is None else weights
    n_rows = np.bincount(steps[steps < _MOST_STEPS], weights[steps < _MOST_STEPS])
    span = int(np.flatnonzero(10 * n_rows >= n_rows.max())[-1]) + 1
    if span < _FEWEST_STEPS:
        return []
    early = np.flatnonzero(steps < span)
    weights = weights[early]
    events = letter_events(outcomes[early], weights).astype(np.float64)
    events -= np.average(events, axis=1, weights=weights)[:, None]
    sums = [np.bincount(steps[early], x * weights) for x in events]
    by_step = np.reshape(sums, (-1, span))
    # Changes from step to step are mixed, as slow drift would swamp the levels.
    if len(series := whiten(np.diff(by_step))) == 0:
        return []
    size = 2 * next_fast_len(_PADDING * span // 2, real=True)
    powers = np.square(np.abs(rfft(series * _taper(span - 1), size)))
    usual = [_background(x[::_PADDING]) for x in powers]
    # An exact cycle leaves only rounding errors between its lines.
    padded = np.repeat(usual, _PADDING, axis=1)[:, : powers.shape[1]]
    usual = np.maximum(padded, 1e-6 * powers.mean())
    ratios = (powers / usual).mean(axis=0) * math.log(2)  # an exponential's median
    ratios[-1] /= 2  # at a period of 2 there is no sine, so the tail is twice as long
    freedom, n_neighbours = 2 * len(series), min(thresholds.MEDIAN_WINDOW, span // 2)
    power = powers.sum(axis=0)
    lowest = thresholds.FEWEST_PERIODS * size // span
    is_free = np.arange(len(power)) >= lowest

    def is_line(place: float, n_tried: float = 1) -> bool:
        pvalue = fdtrc(freedom, freedom * n_neighbours / 2, ratios[round(place)])
        return bool(place >= lowest and pvalue < thresholds.PERIODOGRAM_LEVEL / n_tried)

    cycles: list[Cycle] = []
    while len(cycles) < thresholds.MOST_CYCLES:
        peak = int(np.argmax(ratios * is_free))
        if not is_line(peak, span):
            break
        # The strongest line may be a harmonic, as 24 steps are of 48.
        period = _period_at(power, peak, size)
        multiples = [k for k in (2, 3, 4) if is_line(size / period / k, 30)]
        period *= max(multiples, default=1)
        if abs(1 / round(period) - 1 / period) * span < 0.25:  # a quarter turn in all
            period = round(period)
        lines = size / period * np.arange(1, int(period / 2) + 1)
        found = [k for k, x in enumerate(lines[:_MOST_HARMONICS], 1) if is_line(x)]
        n_harmonics = min(max(USUAL_HARMONICS, *found, 1), len(lines))
        cycles.append(Cycle(period, n_harmonics, math.log(span / 2)))
        # A line leaks into its neighbours, in lobes that can stand out as lines do.
        nearest = np.clip(np.round(np.arange(len(power)) * period / size), 1, None)
        distances = np.abs(np.arange(len(power)) - nearest * size / period)
        is_free &= distances > 8 * _PADDING
    return cycles


def round_period(period: float) -> float:
    """Round a period for a message, with no ".0" after a whole number."""
    rounded = float(f"{period:.6g}")
    return int(rounded) if rounded.is_integer() else rounded


def _background(power: Array) -> Array:
    """Nearly periodic memory makes a narrow hill, which the nearest neighbours see."""
    wide = median_filter(power, thresholds.MEDIAN_WINDOW, mode="mirror")
    near = median_filter(power, thresholds.MEDIAN_WINDOW // 4 + 1, mode="mirror")
    return np.maximum(wide, near / 1.5)


def _taper(size: int) -> Array:
    """Fade both ends, or a strong line would leak into all the other frequencies."""
    edges = np.minimum(np.arange(size), np.arange(size)[::-1]) + 0.5
    return np.sin(np.pi / 2 * np.minimum(edges / (0.05 * size), 1)) ** 2


def _period_at(power: Array, peak: int, size: int) -> float:
    """Place a line between the frequencies, at the top of a parabola through three."""
    if peak == len(power) - 1:
        return 2.0
    left, top, right = power[peak - 1 : peak + 2]
    bend = left - 2 * top + right
    shift = (left - right) / (2 * bend) if bend < 0 else 0
    return float(size / (peak + np.clip(shift, -0.5, 0.5)))
