"""
Words beside a seasonal covariate
=================================

Seattle's winters are wet, so part of what looks like memory is the season.
``WordEncoder`` gives a logistic regression the last two days, beside the time of year.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.compose import ColumnTransformer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import TimeSeriesSplit, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer

from sklearn_dbp import WordEncoder, make_lags
from sklearn_dbp.datasets import load_seattle_rain
from sklearn_dbp.model_selection import neg_log_loss_scorer

rain = load_seattle_rain()
days = pd.Series(rain.sequence, index=pd.DatetimeIndex(rain.time))
X, y = make_lags(days, n_lags=2, time=days.index)
X["day"] = X.index.day_of_year

words = ("words", WordEncoder(2), ["lag_2", "lag_1"])
year = SplineTransformer(
    knots=np.linspace(1, 366, 7)[:, None], extrapolation="periodic"
)
season = ("season", year, ["day"])

for parts in [words], [season], [words, season]:
    model = make_pipeline(ColumnTransformer(parts), LogisticRegression())
    scores = cross_val_score(
        model, X, y, cv=TimeSeriesSplit(3), scoring=neg_log_loss_scorer
    )
    print(
        f"{' and '.join(part[0] for part in parts):<17} log loss {-scores.mean():.4f}"
    )

# %%
model.fit(X, y)
_, ax = plt.subplots(layout="constrained")
for word, style in zip(model[0]["words"].words_, ["-", "--", "-.", ":"], strict=True):
    grid = pd.DataFrame({"lag_2": word[0], "lag_1": word[1], "day": range(1, 366)})
    ax.plot(grid["day"], model.predict_proba(grid)[:, 1], style, label=", ".join(word))
ax.set(xlabel="day of the year", ylabel="chance of a wet day", ylim=(0, 1))
ax.legend(title="last two days")
plt.show()
