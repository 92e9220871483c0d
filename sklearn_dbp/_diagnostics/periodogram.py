"""Find cycles, as spectral lines in the periodogram.

Memory and drift give a smooth spectrum, and a cycle gives sharp lines at the multiples
of its frequency. Each frequency's power, summed over d uncorrelated series, is compared
with the median of its neighbours'. With no cycle, the ratio is near an F distribution
with 2 d degrees of freedom in the numerator.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len, rfft
from scipy.ndimage import median_filter
from scipy.signal.windows import tukey
from scipy.special import fdtrc

from .._arrays import Array
from . import thresholds
from .residuals import letter_events, whiten

_MOST_STEPS = 2**17  # which keep the FFT quick
_PADDING = 4  # frequencies for each independent one, so that a line loses under 5%


class Cycle(NamedTuple):
    period: float  # in steps
    n_harmonics: int
    log_cost: float  # of the search: the log of the number of periods that were tried


@dataclass(frozen=True, eq=False)
class _Spectrum:
    """A periodogram. The entry j is for the frequency j / `size`, in cycles a step."""

    power: Array
    ratios: Array  # of the power to its background
    size: int  # of the padded transform
    span: int  # the steps that it was made from
    n_series: int

    @property
    def lowest(self) -> int:
        """The entry below which a cycle cannot be told from drift."""
        return thresholds.FEWEST_PERIODS * self.size // self.span

    def has_line(self, place: float, n_tried: float = 1) -> bool:
        """Whether an entry stands out, with Bonferroni's correction for a search."""
        freedom = 2 * self.n_series
        n_neighbours = min(thresholds.MEDIAN_WINDOW, self.span // 2)
        pvalue = fdtrc(freedom, freedom * n_neighbours / 2, self.ratios[round(place)])
        level = thresholds.PERIODOGRAM_LEVEL / n_tried
        return bool(place >= self.lowest and pvalue < level)


def can_search(steps: Array, weights: Array | None) -> bool:
    return _span(_from_zero(steps), weights) >= thresholds.FEWEST_SEARCHED


def find_cycles(outcomes: Array, steps: Array, weights: Array | None) -> list[Cycle]:
    """Search for cycles. All three arguments have shape (n_rows,)."""
    series = _changes(outcomes, _from_zero(steps), weights)
    if len(series) == 0:
        return []

    spectrum = _spectrum(series)
    places = np.arange(len(spectrum.power))
    is_free = places >= spectrum.lowest

    cycles: list[Cycle] = []
    while len(cycles) < thresholds.MOST_CYCLES:
        peak = int(np.argmax(spectrum.ratios * is_free))
        if not spectrum.has_line(peak, n_tried=spectrum.span):
            break
        cycle = _cycle_at(spectrum, peak)
        cycles.append(cycle)

        # A line leaks into its neighbours, in lobes that can stand out as lines do.
        harmonics = np.clip(np.round(places * cycle.period / spectrum.size), 1, None)
        distances = np.abs(places - harmonics * spectrum.size / cycle.period)
        is_free &= distances > 8 * _PADDING
    return cycles


def _from_zero(steps: Array) -> Array:
    whole = np.round(steps).astype(np.int64)
    return whole - whole.min()


def _span(steps: Array, weights: Array | None) -> int:
    """Stop where a panel thins out, or its few long sequences would blur every line."""
    is_early = steps < _MOST_STEPS
    n_rows = np.bincount(
        steps[is_early], None if weights is None else weights[is_early]
    )
    return int(np.flatnonzero(10 * n_rows >= n_rows.max())[-1]) + 1


def _changes(outcomes: Array, steps: Array, weights: Array | None) -> Array:
    """Return uncorrelated series of the letters' changes, or none if too short."""
    span = _span(steps, weights)
    if span < thresholds.FEWEST_SEARCHED:
        return np.empty((0, 0))

    early = np.flatnonzero(steps < span)
    weights = np.ones(len(early)) if weights is None else weights[early]
    events = letter_events(outcomes[early], weights).astype(np.float64)
    events -= np.average(events, axis=1, weights=weights)[:, None]

    # Changes from step to step are mixed, as slow drift would swamp the levels.
    sums = [np.bincount(steps[early], each * weights) for each in events]
    return whiten(np.diff(np.reshape(sums, (-1, span))))


def _spectrum(series: Array) -> _Spectrum:
    n_series, n_changes = series.shape
    span = n_changes + 1
    size = 2 * next_fast_len(_PADDING * span // 2, real=True)
    # Fade both ends, or a strong line would leak into all the other frequencies.
    powers = np.square(np.abs(rfft(series * tukey(n_changes, 0.1), size)))

    # An exact cycle leaves only rounding errors between its lines, hence the floor.
    medians = [_background(power[::_PADDING]) for power in powers]
    background = np.repeat(medians, _PADDING, axis=1)[:, : powers.shape[1]]
    background = np.maximum(background, 1e-6 * powers.mean())

    # The power is exponential, so its median is log 2 times its mean.
    ratios = (powers / background).mean(axis=0) * math.log(2)
    ratios[-1] /= 2  # at a period of 2 there is no sine, so the tail is twice as long

    return _Spectrum(
        power=powers.sum(axis=0), ratios=ratios, size=size, span=span, n_series=n_series
    )


def _cycle_at(spectrum: _Spectrum, peak: int) -> Cycle:
    # The strongest line may be a harmonic, as 24 steps are of 48.
    period = _period_at(spectrum.power, peak, spectrum.size)
    multiples = [
        k
        for k in (2, 3, 4)
        if spectrum.has_line(spectrum.size / period / k, thresholds.N_NEAR_A_HARMONIC)
    ]
    period *= max(multiples, default=1)

    # Take a whole number, if that is within a quarter turn over all the data.
    if abs(1 / round(period) - 1 / period) * spectrum.span < 0.25:
        period = round(period)

    lines = spectrum.size / period * np.arange(1, int(period / 2) + 1)
    shown = [
        harmonic
        for harmonic, place in enumerate(lines[: thresholds.MOST_HARMONICS], start=1)
        if spectrum.has_line(place)
    ]
    return Cycle(
        period=period,
        n_harmonics=min(max([thresholds.USUAL_HARMONICS, *shown]), len(lines)),
        log_cost=math.log(spectrum.span / 2),
    )


def round_period(period: float) -> float:
    """Round a period for a message, with no ".0" after a whole number."""
    rounded = float(f"{period:.6g}")
    return int(rounded) if rounded.is_integer() else rounded


def _background(power: Array) -> Array:
    """Nearly periodic memory makes a narrow hill, which the nearest neighbours see."""
    wide = median_filter(power, thresholds.MEDIAN_WINDOW, mode="mirror")
    near = median_filter(power, thresholds.MEDIAN_WINDOW // 4 + 1, mode="mirror")
    return np.maximum(wide, near / 1.5)


def _period_at(power: Array, peak: int, size: int) -> float:
    """Place a line between the frequencies, at the top of a parabola through three."""
    if peak == len(power) - 1:
        return 2.0

    left, top, right = power[peak - 1 : peak + 2]
    bend = left - 2 * top + right
    shift = (left - right) / (2 * bend) if bend < 0 else 0
    return float(size / (peak + np.clip(shift, -0.5, 0.5)))
