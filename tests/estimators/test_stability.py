"""Dropping a few rows changes the predictions little, whatever the times are like."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sklearn_dbp import (
    AdjustedDeBruijnClassifier,
    ContextTreeClassifier,
    DeBruijnClassifier,
    WordLengthSelector,
    make_lags,
    make_next_lags,
)

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_dbp.DoubtWarning")
N_LAGS, N_STEPS, PERIOD = 3, 1300, 5
adjusted = partial(AdjustedDeBruijnClassifier, 1, season=[PERIOD], group="g", time="t")
MODELS = {
    "classifier": DeBruijnClassifier,
    "learnt prior": partial(DeBruijnClassifier, alpha="auto"),
    "selector": partial(WordLengthSelector, word_lengths=range(3), average=True),
    "tree": partial(ContextTreeClassifier, N_LAGS),
    "adjusted": adjusted,
    "adjusted selector": lambda: WordLengthSelector(
        adjusted(), word_lengths=range(3), average=True
    ),
}
WEEKDAYS = pd.bdate_range("2001", periods=2 * N_STEPS)
UNEVEN = np.random.default_rng(0).exponential(size=(7, N_STEPS)).cumsum(axis=1)
# Each layout has its times, its step, and its number of groups.
LAYOUTS = {
    "integers": (np.arange(N_STEPS), "auto", 1),
    "days": (pd.date_range("2001", periods=N_STEPS), "auto", 1),
    "months": (pd.date_range("1901", periods=N_STEPS, freq="ME"), "auto", 1),
    "zoned hours": (
        pd.date_range("2021-03", periods=N_STEPS, freq="h", tz="Europe/Berlin"),
        "auto",
        1,
    ),
    "weekdays": (WEEKDAYS, None, 1),
    "own events": (UNEVEN[6], None, 1),
    "daily panel": (pd.date_range("2001", periods=N_STEPS), "auto", 6),
    "weekday panel": (WEEKDAYS, None, 6),
    "panel with holidays": (WEEKDAYS.delete(range(40, 180, 31)), None, 6),
    "shared events": (UNEVEN[0], None, 6),
    "panel of own events": (UNEVEN, None, 6),
}
FITS = "fit_sequence", "make_lags", "shift"


def simulate(layout, fit, seed):
    """Return sticky letters with a cycle, which has its phase in the times."""
    times, step, n_groups = LAYOUTS[layout]
    length = 1200 // n_groups
    groups = np.arange(n_groups).repeat(length)
    steps = np.tile(np.arange(length), n_groups) + 2 * (groups % 3)

    # Where steps can only count letters, a missing one does move a cycle's phase.
    counts_letters = step is None and n_groups == 1
    has_cycle = "own" not in layout and not (counts_letters and fit == FITS[0])
    has_cycle &= "holidays" not in layout or fit == FITS[0]
    wave = 1.5 * has_cycle * np.sin(2 * np.pi * steps / PERIOD)

    letters = [0]
    for noise in np.random.default_rng(seed).logistic(wave):
        letters.append(int(noise + letters[-1] > 0.5))
    time = times[groups, steps] if np.ndim(times) == 2 else times[steps]
    return pd.DataFrame({"g": groups, "t": time, "letter": letters[1:]})


class Routes:
    def __init__(self, name, layout, fit, table):
        self.step = LAYOUTS[layout][1]
        self.columns = ["g", "t"] if "adjusted" in name else []
        self.n_lags = 200 if fit == "fit_sequence" and self.columns else N_LAGS
        self.model = MODELS[name]()
        if fit == "fit_sequence":
            self.model.fit_sequence(**self.arguments(table))
        else:
            self.model.fit(*self.rows(table, by_hand=fit == "shift"))

    def arguments(self, table):
        return {
            "sequence": table.letter,
            "time": table.t,
            "groups": table.g,
            "step": self.step,
        }

    def rows(self, table, by_hand=False):
        X, y = make_lags(**self.arguments(table), n_lags=self.n_lags)
        if by_hand:
            shift = table.groupby("g").letter.shift
            X = pd.DataFrame({name: shift(int(name[4:])) for name in X})
        return X.join(table[self.columns]), y

    def predictions(self, table):
        is_last = ~table.g.duplicated(keep="last")
        lasts = table[is_last].set_index("g", drop=False)
        coming = make_next_lags(**self.arguments(table[~is_last]), n_lags=self.n_lags)
        when = {"time": lasts.t[0], "group": 0} if self.columns else {}
        scores = self.model.score_sequences(**self.arguments(table))
        return {
            "rows": self.model.predict_proba(self.rows(table)[0]),
            "next": self.model.predict_proba(coming.join(lasts[self.columns])),
            "forecast": self.model.forecast([1, 0, 1], PERIOD, **when),
            "score": scores.sum() / len(table),
        }


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("fit", FITS)
@settings(max_examples=max(settings().max_examples // 50, 1))
@given(st.integers(0, 10**6))
def test_a_few_missing_rows_change_little(name, layout, fit, seed):
    table = simulate(layout, fit, seed)
    expected = Routes(name, layout, fit, table).predictions(table)
    for n_dropped in 1, len(table) // 100:
        fewer = table.sample(len(table) - n_dropped, random_state=seed).sort_index()
        found = Routes(name, layout, fit, fewer).predictions(table)
        # A lost season would move them by about 0.2.
        for route, values in expected.items():
            assert np.abs(found[route] - values).mean() < 0.05, route
