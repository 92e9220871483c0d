"""Small real sequences that ship with the package."""

from importlib.resources import files

import numpy as np
from sklearn.utils import Bunch

from .._parameters import check_integer

__all__ = ["load_boat_race", "load_seattle_rain"]

_BOAT_RACE = """\
The men's Boat Race
===================

The winner of each race between the universities of Oxford and Cambridge, from 1829
to {last_year}: {n_races} races. `sequence` holds "Oxford" and "Cambridge", and `time`
the years. A year with no result is left out, so pass `time` to make it a gap.

Two races are excluded, as in Kimpton, Challenor and Wynn, "Modelling Correlated
Bernoulli Data Part II: Inference", which uses the results up to 2021:

- December 1849, won by Oxford. It was that year's second race, and the model has one
  letter a year. Cambridge's win in March is kept.
- 1877, a dead heat, which is neither letter.

The paper codes Oxford as 0 and Cambridge as 1. Sorted names put Cambridge first.
"""

_SEATTLE_RAIN = """\
Wet and dry days in Seattle
===========================

Each of the 1,461 days from 2012 to 2015. `sequence` is "wet" if any precipitation was
recorded and "dry" if none was, and `time` holds the dates.

Derived from daily observations by the US National Oceanic and Atmospheric
Administration (NOAA), which are in the public domain, as published in the
`seattle-weather` table of the vega-datasets package.
"""


def _read_columns(name: str) -> list[list[str]]:
    lines = files(__name__).joinpath(name).read_text(encoding="utf-8").splitlines()
    return [
        list(column)
        for column in zip(*(line.split(",") for line in lines[1:]), strict=True)
    ]


def load_boat_race(last_year: int = 2021) -> Bunch:
    """Load the winners of the men's Oxford and Cambridge Boat Race.

    Parameters
    ----------
    last_year : int, default=2021
        The last year to include, from 1829 to 2025. The paper stops at 2021.

    Returns
    -------
    Bunch
        With ``sequence`` (the winners), ``time`` (the years) and ``DESCR``.

    Examples
    --------
    >>> from sklearn_dbp.datasets import load_boat_race
    >>> race = load_boat_race()
    >>> race.time[-2:].tolist(), race.sequence[-2:].tolist()
    ([2019, 2021], ['Cambridge', 'Cambridge'])
    """
    year_texts, winners = _read_columns("boat_race.csv")
    years = np.array(year_texts, dtype=np.int64)
    if check_integer(last_year, "last_year", minimum=years[0]) > years[-1]:
        raise ValueError(
            f"last_year={last_year} is past the bundled results. Pass a year up to "
            f"{years[-1]}."
        )
    kept = years <= last_year
    return Bunch(
        sequence=np.array(winners)[kept],
        time=years[kept],
        DESCR=_BOAT_RACE.format(last_year=last_year, n_races=kept.sum()),
    )


def load_seattle_rain() -> Bunch:
    """Load Seattle's wet and dry days from 2012 to 2015, from NOAA's observations.

    Returns
    -------
    Bunch
        With ``sequence`` ("wet" or "dry"), ``time`` (the dates) and ``DESCR``.

    Examples
    --------
    >>> from sklearn_dbp.datasets import load_seattle_rain
    >>> load_seattle_rain().sequence[:3].tolist()
    ['dry', 'wet', 'wet']
    """
    dates, days = _read_columns("seattle_rain.csv")
    return Bunch(
        sequence=np.array(days),
        time=np.array(dates, dtype="datetime64[D]"),
        DESCR=_SEATTLE_RAIN,
    )
