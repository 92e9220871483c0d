import numpy as np
import pytest

from sklearn_dbp.datasets import load_boat_race, load_seattle_rain


def test_the_boat_race_is_the_papers():
    race = load_boat_race()
    assert np.unique(race.sequence, return_counts=True)[1].tolist() == [85, 79]
    assert race.time[[0, -1]].tolist() == [1829, 2021]
    assert race.sequence[race.time == 1849].tolist() == ["Cambridge"]
    assert 1877 not in race.time
    assert "December 1849" in race.DESCR
    assert "1877" in race.DESCR


def test_later_races():
    assert load_boat_race(2025).sequence[-4:].tolist() == ["Oxford", *["Cambridge"] * 3]


@pytest.mark.parametrize("year", [1800, 2100, 2021.5, "2021"])
def test_a_year_without_results_is_refused(year):
    with pytest.raises(ValueError, match="last_year="):
        load_boat_race(year)


def test_seattle_has_every_day():
    rain = load_seattle_rain()
    assert (rain.time == np.arange("2012", "2016", dtype="datetime64[D]")).all()
    assert np.count_nonzero(rain.sequence == "wet") == 623
    assert "NOAA" in rain.DESCR
