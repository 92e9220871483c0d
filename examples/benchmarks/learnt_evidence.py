"""Compare the evidence of ``alpha="auto"`` with its held-out log loss at each m.

    python examples/benchmarks/learnt_evidence.py FILE.csv ...

A dip is how far the evidence falls below both an earlier and a later length's. The loss
is over five shuffled folds. Sets of 8 to 100 letters are used; see real_sets.py.
"""

import numpy as np
import pandas as pd
from real_sets import as_sequences, read_arguments
from sklearn.model_selection import KFold, cross_val_score

from sklearn_dbp import DeBruijnClassifier, WordLengthSelector, make_lags
from sklearn_dbp.model_selection import neg_log_loss_scorer


def compare(name: str, table: pd.DataFrame) -> None:
    X, y = make_lags(**as_sequences(table))
    model = DeBruijnClassifier(alpha="auto", alphabet=np.unique(y))
    selector = WordLengthSelector(model).fit(X, y)
    evidence, best = selector.log_evidence_, selector.best_word_length_
    rims = np.maximum.accumulate(evidence), np.maximum.accumulate(evidence[::-1])[::-1]
    folds = {
        "cv": KFold(5, shuffle=True, random_state=0),
        "scoring": neg_log_loss_scorer,
    }
    losses = [
        -cross_val_score(model.set_params(word_length=m), X, y, **folds).mean()
        for m in selector.word_lengths_
    ]
    dip, excess = (np.minimum(*rims) - evidence).max(), losses[best] / min(losses) - 1
    print(
        f"| {name} | {best} | {np.argmin(losses)} | {excess:.2%} | {dip:.1f} |",
        flush=True,
    )


if __name__ == "__main__":
    print("| set | chosen m | best m | extra loss | dip, nats |\n|---|--:|--:|--:|--:|")
    for name, table in read_arguments(__doc__):
        if 8 <= table["letter"].nunique() <= 100:
            compare(name, table)
