"""Small real sequences that ship with the package."""

from importlib.resources import files

import numpy as np
from sklearn.utils import Bunch

from .._parameters import check_integer

__all__ = ["load_boat_race", "load_seattle_rain"]


def _read(name: str) -> str:
    return files(__name__).joinpath(name).read_text(encoding="utf-8")


def _read_columns(name: str) -> list[list[str]]:
    rows = (line.split(",") for line in _read(name).splitlines()[1:])
    return [list(column) for column in zip(*rows, strict=True)]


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
    text = _read("boat_race.txt").format(last_year=last_year, n_races=kept.sum())
    return Bunch(sequence=np.array(winners)[kept], time=years[kept], DESCR=text)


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
    time = np.array(dates, dtype="datetime64[D]")
    return Bunch(sequence=np.array(days), time=time, DESCR=_read("seattle_rain.txt"))
