"""
A weather generator for Seattle
===============================

Seattle's winters are wet, so part of what looks like memory is the season. This goes
from the doubt, through the adjusted model, to simulated years.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sklearn_dbp import AdjustedDeBruijnClassifier, DoubtWarning, WordLengthSelector
from sklearn_dbp.datasets import load_seattle_rain
from sklearn_dbp.plotting import EffectDisplay

rain = load_seattle_rain()
with warnings.catch_warnings(action="ignore", category=DoubtWarning):
    plain = WordLengthSelector().fit_sequence(rain.sequence, time=rain.time)
print(*plain.doubts_, sep="\n")

# %%
# Follow the advice. The memory of two days survives, and no doubt is left.
adjusted = WordLengthSelector(AdjustedDeBruijnClassifier())
adjusted.fit_sequence(rain.sequence, time=rain.time)
print(adjusted.best_word_length_, adjusted.doubts_)
EffectDisplay.from_estimator(adjusted)

# %%
# After two dry days, the chance of rain depends on the date.
for day in "2016-01-15", "2016-07-15":
    chances = adjusted.forecast(["dry", "dry"], steps=3, time=day)
    print(day, chances[:, 1].round(2))

# %%
# Simulate the four years 250 times over. Only the adjusted model has the dry summers,
# and with them the long dry spells.
n_days = len(rain.time)
wet = {
    "observed": rain.sequence[None] == "wet",
    "plain": plain.to_process().sample(n_days, n_sequences=250, random_state=0)
    == "wet",
    "adjusted": adjusted.sample(
        n_days, n_sequences=250, time=rain.time[0], random_state=0
    )
    == "wet",
}
months, lengths = pd.DatetimeIndex(rain.time).month, np.arange(1, 36)
_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
for (name, days), style in zip(wet.items(), ["ko", "--", "-"], strict=True):
    left.plot(pd.Series(days.mean(axis=0)).groupby(months).mean(), style, label=name)
    gaps = np.concatenate([np.diff(np.flatnonzero(record)) - 1 for record in days])
    right.semilogy(lengths, (gaps[gaps > 0, None] >= lengths).mean(axis=0), style, ms=4)
left.set(xlabel="month", ylabel="share of wet days", ylim=(0, 1), xticks=range(1, 13))
right.set(xlabel="days", ylabel="share of dry spells that last so long")
left.legend()
plt.show()
