"""
Compare classifiers, walking forward
====================================

Predict each of Seattle's days from the days before it, after a first year of
training, with every model refitted each 30 days.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LogisticRegression

from sklearn_dbp import ContextTreeClassifier, WordLengthSelector, make_lags
from sklearn_dbp.datasets import load_seattle_rain
from sklearn_dbp.model_selection import walk_forward_predict
from sklearn_dbp.plotting import RunLengthDisplay

rain = load_seattle_rain()
wet = (rain.sequence == "wet").astype(int)
X, y, rows = make_lags(
    wet, 10, time=rain.time, drop_incomplete=True, return_indices=True
)

models = {
    "no memory": DummyClassifier(),
    "selector": WordLengthSelector(average=True),
    "context tree": ContextTreeClassifier(),
    "logistic regression": LogisticRegression(),
    "boosting": HistGradientBoostingClassifier(),
}
losses = {}
for name, model in models.items():
    chances = walk_forward_predict(model, X, y, min_train_size=365, step=30)
    losses[name] = -np.log(chances[np.arange(len(chances)), y[365:]])
    print(f"{name:<20} log loss {losses[name].mean():.4f}")

# %%
# A line rises while its model beats the one with no memory.
_, ax = plt.subplots(figsize=(8, 4), layout="constrained")
for name, style in zip(list(models)[1:], ["-", "--", "-.", ":"], strict=True):
    saved = np.cumsum(losses["no memory"] - losses[name])
    ax.plot(rain.time[rows[365:]], saved, style, label=name)
ax.set_ylabel("log loss saved so far, nats")
ax.legend()

# %%
# Dry spells last far longer than independent days would allow. The selector warns
# that Seattle's rain also has a season, which lengthens them too.
selector = WordLengthSelector().fit_sequence(rain.sequence, time=rain.time)
RunLengthDisplay.from_estimator(selector, rain.sequence, "dry", time=rain.time)
plt.show()
