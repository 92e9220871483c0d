"""
Is it really memory?
====================

Unequal shooters look as if they had hot hands, and Seattle's wet winters look like
long wet spells. In each case we go from a doubt to an answer.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np

from sklearn_dbp import AdjustedDeBruijnClassifier, DoubtWarning, WordLengthSelector
from sklearn_dbp.datasets import load_seattle_rain
from sklearn_dbp.plotting import EvidenceDisplay
from sklearn_dbp.stats import order_test

warnings.simplefilter("ignore", DoubtWarning)  # the summaries print the doubts

# %%
# Forty shooters take 200 shots each. They differ in skill, and no shot depends on
# another. Yet a hit suggests a good shooter, and so another hit.
hits = np.random.default_rng(0).random((40, 200)) < np.linspace(0.3, 0.7, 40)[:, None]
shooters = WordLengthSelector().fit_sequence(hits)
print(shooters.summary())

# %%
# Give each shooter an effect of their own, and the memory goes. A test that reshuffles
# each shooter's own shots agrees.
fair_shooters = WordLengthSelector(AdjustedDeBruijnClassifier()).fit_sequence(hits)
print(fair_shooters.summary())
print(order_test(hits, 0))

# %%
# Seattle's rain has a season too, but here a memory is left once we allow for it.
rain = load_seattle_rain()
days = WordLengthSelector().fit_sequence(rain.sequence, time=rain.time)
print(*days.doubts_, sep="\n")
fair_days = WordLengthSelector(AdjustedDeBruijnClassifier())
print(fair_days.fit_sequence(rain.sequence, time=rain.time).best_estimator_.summary())

# %%
figure, axes = plt.subplots(2, 2, figsize=(10, 7), layout="constrained")
selectors = {
    "Shooters, taken as alike": shooters,
    "Shooters, adjusted for skill": fair_shooters,
    "Seattle, taken as unchanging": days,
    "Seattle, adjusted for the season": fair_days,
}
for ax, (title, selector) in zip(axes.flat, selectors.items(), strict=True):
    EvidenceDisplay.from_estimator(selector, ax=ax)
    ax.set_title(title, loc="left", pad=26)
plt.show()
