"""
Count on a stream, or on a cluster
==================================

Counts add up, so a sequence can be fitted in pieces with exactly the same result. The
cluster here is two local Dask workers. For a real one, give ``Client`` its address.
"""

import joblib
import numpy as np
from distributed import Client, LocalCluster

from sklearn_dbp import DeBruijnProcess, WordLengthSelector

if __name__ == "__main__":  # Dask's workers import this file
    process = DeBruijnProcess([0.9, 0.25, 0.75, 0.1], alphabet=[False, True])
    letters = process.sample(5_000_000, random_state=0)
    at_once = WordLengthSelector().fit_sequence(letters)

    streamed = WordLengthSelector()
    for chunk in np.array_split(letters, 7):
        streamed.partial_fit_sequence(chunk)

    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
        ) as cluster,
        Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        on_cluster = WordLengthSelector(n_jobs=-1).fit_sequence(letters)

    for name, selector in ("stream", streamed), ("cluster", on_cluster):
        same = np.array_equal(selector.log_evidence_, at_once.log_evidence_)
        print(f"{name}: m={selector.best_word_length_}, identical evidence: {same}")
