"""
A panel of many short sequences
===============================

300 simulated machines report their state for 24 weeks, and some reports are lost.
``GroupKFold`` asks how well we predict for machines that the model has never seen.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.dummy import DummyClassifier
from sklearn.model_selection import GroupKFold, cross_val_score

from sklearn_dbp import (
    ContextTreeClassifier,
    DeBruijnProcess,
    WordLengthSelector,
    make_lags,
)
from sklearn_dbp.model_selection import neg_log_loss_scorer
from sklearn_dbp.plotting import DeBruijnGraphDisplay, SequenceDisplay

# A fault is likely after a fault, and stays likelier for one more week.
process = DeBruijnProcess([0.05, 0.5, 0.3, 0.8], alphabet=["fine", "fault"])
states = process.sample(24, n_sequences=300, random_state=0)
machine, week = np.indices(states.shape).reshape(2, -1)
reports = pd.DataFrame({"machine": machine, "week": week, "state": states.ravel()})
reports = reports.sample(frac=0.95, random_state=0)  # in no order, and with gaps

# %%
panel = {"time": reports["week"], "groups": reports["machine"]}
selector = WordLengthSelector().fit_sequence(reports["state"], **panel)
print(selector.best_estimator_.summary())

# %%
# ``return_indices`` lines the groups up with the rows of ``X``.
X, y, rows = make_lags(reports["state"], 5, **panel, return_indices=True)
groups = reports["machine"].iloc[rows]
for model in DummyClassifier(), WordLengthSelector(), ContextTreeClassifier():
    scores = cross_val_score(
        model, X, y, groups=groups, cv=GroupKFold(5), scoring=neg_log_loss_scorer
    )
    print(f"{type(model).__name__:<22} log loss {-scores.mean():.4f}")

# %%
first = reports[reports["machine"] < 15]
SequenceDisplay.from_sequence(
    first["state"], time=first["week"], groups=first["machine"]
)
DeBruijnGraphDisplay.from_estimator(selector)
plt.show()
