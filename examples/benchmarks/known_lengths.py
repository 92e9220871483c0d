"""Give real sequences a known word length, and see whether it is found.

    python examples/benchmarks/known_lengths.py FILE.csv ...

Each set of up to five letters keeps its own groups and changing rates, and loses its
own memory. Shuffling the letters within each group, or each stretch of 50 or 200,
leaves m=0. Redrawing each group, or each stretch of 200, from its own table leaves m=1.
See real_sets.py for the files.
"""

import warnings

import numpy as np
import pandas as pd
from answers import print_answers
from joblib import Parallel, delayed
from real_sets import as_sequences, read_arguments

from sklearn_dbp import AdjustedDeBruijnClassifier, DoubtWarning, WordLengthSelector

WHOLE = 10**9
N_SEEDS = 3
# The true word length, and the length of a stretch.
CASES = {
    "groups shuffled": (0, WHOLE),
    "stretches of 200 shuffled": (0, 200),
    "stretches of 50 shuffled": (0, 50),
    "groups redrawn": (1, WHOLE),
    "stretches of 200 redrawn": (1, 200),
}


def redraw(letters: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Follow each letter with one of those that followed it, going round at the end."""
    following = {x: np.roll(letters, -1)[letters == x] for x in set(letters)}
    drawn = [letters[0]]
    for draw in rng.random(len(letters) - 1):
        choices = following[drawn[-1]]
        drawn.append(choices[int(draw * len(choices))])
    return np.array(drawn)


def trial(
    table: pd.DataFrame, length: int, stretch: int, seed: int
) -> tuple[int, bool]:
    """Return the word length that is chosen, and whether it is doubted."""
    rng = np.random.default_rng(seed)
    table = table.dropna(subset="letter")
    groups = table.get("group", pd.Series(0, table.index))
    stretches = [groups, table.groupby(groups).cumcount() // stretch]
    remake = redraw if length else lambda letters, rng: rng.permutation(letters)
    letters = table.letter.groupby(stretches).transform(
        lambda x: remake(x.to_numpy(), rng)
    )

    selector = WordLengthSelector(AdjustedDeBruijnClassifier())
    with warnings.catch_warnings(action="ignore", category=DoubtWarning):
        selector.fit_sequence(**as_sequences(table.assign(letter=letters)))
    return selector.best_word_length_, bool(selector.doubts_)


def main() -> None:
    tables = [
        table for _, table in read_arguments(__doc__) if table.letter.nunique() <= 5
    ]

    rows = {}
    for name, (length, stretch) in CASES.items():
        found = Parallel(n_jobs=-1)(
            delayed(trial)(table, length, stretch, seed)
            for table in tables
            if stretch == WHOLE or longest_group(table) > stretch
            for seed in range(N_SEEDS)
        )
        if found:
            rows[name] = [(chosen == length, doubted) for chosen, doubted in found]

    if rows:
        rows["**all**"] = [answer for answers in rows.values() for answer in answers]
    print_answers("real letters", rows)


def longest_group(table: pd.DataFrame) -> int:
    return table.group.value_counts().max() if "group" in table else len(table)


if __name__ == "__main__":
    main()
