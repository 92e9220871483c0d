"""
How far back does the Boat Race remember?
=========================================

Choose the word length for the men's Boat Race, read the transition table, forecast
the next race, and check that the memory helps to predict. The figure is drawn if
matplotlib is installed.
"""

from importlib.util import find_spec

import numpy as np
from sklearn.dummy import DummyClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import TimeSeriesSplit, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from sklearn_dbp import (
    ContextTreeClassifier,
    DeBruijnClassifier,
    WordLengthSelector,
    make_lags,
    plotting,
)
from sklearn_dbp.datasets import load_boat_race
from sklearn_dbp.model_selection import neg_log_loss_scorer

# %%
# Passing the years makes each year without a result a gap that no word crosses.
race = load_boat_race()
selector = WordLengthSelector().fit_sequence(race.sequence, time=race.time)
print(selector.summary())

# %%
# The paper prints maximum-likelihood estimates. Ours are by default posterior means.
PAPER = {
    "Oxford Oxford": 0.283,
    "Oxford Cambridge": 0.462,
    "Cambridge Oxford": 0.519,
    "Cambridge Cambridge": 0.723,
}
mle = DeBruijnClassifier(selector.best_word_length_, estimate="mle")
mle.fit_sequence(race.sequence, time=race.time)
words = [word.split() for word in PAPER]
cambridge = list(selector.classes_).index("Cambridge")
ours = [
    mle.predict_proba(words),
    selector.predict_proba(words),
    *selector.predict_interval(words),
]

print(f"\nChance that Cambridge wins next, with m={selector.best_word_length_}")
print(f"{'last two winners':<22}paper    MLE   mean  95% interval")
for row, (word, printed) in enumerate(PAPER.items()):
    estimate, mean, low, high = (table[row, cambridge] for table in ours)
    print(
        f"{word:<22}{printed:.3f}  {estimate:.3f}  {mean:.3f}  [{low:.3f}, {high:.3f}]"
    )

# %%
# There was no race in 2020, so the forecast sums over who might have won it.
winners = dict(zip(race.time, race.sequence, strict=True))
history = [winners.get(year) for year in range(2018, 2022)]
chance = selector.to_process().forecast(history)[0, cambridge]
print(f"\nChance that Cambridge wins in 2022: {chance:.3f} (Oxford won)")

# %%
# Each fold is predicted from earlier races alone.
X, y = make_lags(race.sequence, n_lags=10, time=race.time)
models = {
    "WordLengthSelector": WordLengthSelector(),
    "ContextTreeClassifier": ContextTreeClassifier(),
    "LogisticRegression": make_pipeline(
        OneHotEncoder(handle_unknown="ignore"), LogisticRegression()
    ),
    "DummyClassifier": DummyClassifier(),
}
scoring = {"loss": neg_log_loss_scorer, "accuracy": "accuracy"}
print(f"\n{'next-race prediction':<22}log loss  accuracy")
for name, model in models.items():
    scores = cross_validate(model, X, y, cv=TimeSeriesSplit(5), scoring=scoring)
    loss, accuracy = -np.mean(scores["test_loss"]), np.mean(scores["test_accuracy"])
    print(f"{name:<22}{loss:8.3f}  {accuracy:8.3f}")

# %%
if find_spec("matplotlib"):
    import matplotlib.pyplot as plt

    figure = plt.figure(figsize=(11, 5), layout="constrained")
    top, bottom = figure.subfigures(2, height_ratios=[1, 2.5])
    left, right = bottom.subplots(1, 2)
    plotting.SequenceDisplay.from_sequence(
        race.sequence, time=race.time, ax=top.subplots()
    )
    plotting.EvidenceDisplay.from_estimator(selector, ax=left)
    plotting.TransitionDisplay.from_estimator(selector, ax=right)
    plt.show()
