"""What a classifier counts, and what it keeps so that it can count more."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._counts.table import Counts
from .._input.alphabet import same_labels
from .._input.coding import Coded
from .._input.containers import read_alphabet
from .._input.diagnostics import check_outcomes
from .._input.rows import LagTable, warn_of_continuous_lags
from .._messages import quote, warn
from .._pickling import record
from .._typing import Array


@dataclass(frozen=True, eq=False)
class Plan:
    """What an estimator's settings ask of the counting."""

    depth: int
    alphabet: Array | None
    newest_first: bool
    n_jobs: int | None = 1


@record("training")
@dataclass(frozen=True, eq=False)
class Training:
    """All that is kept of the data: enough to predict, and to carry on counting."""

    counts: Counts
    alphabet: Array | None
    newest_first: bool
    last_letters: Coded


def declared_alphabet(alphabet: Any, alpha: Array) -> Array | None:
    """Read ``alphabet=``, whose order a user may expect `alpha` to follow."""
    if alphabet is None:
        return None
    letters = read_alphabet(alphabet)
    if alpha.min() < alpha.max() and (np.diff(letters.codes) < 0).any():
        warn(
            f"alpha follows the sorted classes, {quote(letters.labels)}, not the order "
            "of alphabet. List both in sorted order."
        )
    return letters.labels


def read_lags(
    table: LagTable, outcomes: Coded, plan: Plan, advise: bool = True
) -> Coded:
    """Check training rows against the plan, and return the lags that it counts."""
    table.require_columns(plan.depth)
    check_outcomes(outcomes.labels, plan.alphabet, "y")
    lags = table.latest(plan.depth, plan.newest_first)
    if advise:
        warn_of_continuous_lags(lags)
        table.check_order(plan.newest_first, outcomes)
    return lags


def resume(plan: Plan, earlier: Training | None, classes: Any = None) -> Plan:
    """Settle the alphabet, and check that new counts can be added to the `earlier`."""
    declared = [
        plan.alphabet,
        None if classes is None else read_alphabet(classes, "classes").labels,
        None if earlier is None else earlier.alphabet,
    ]
    given = [labels for labels in declared if labels is not None]
    alphabet = given[0] if given else None
    for other in given[1:]:
        if not same_labels(given[0], other):
            raise ValueError(
                f"The classes are declared both as {quote(given[0])} and as "
                f"{quote(other)}. Give alphabet and classes the same labels in every "
                "call, or call fit to start afresh."
            )
    if earlier is not None:
        if plan.depth != earlier.counts.depth:
            raise ValueError(
                f"The counts so far are of words of length {earlier.counts.depth}, but "
                f"the settings now need {plan.depth}. Restore the settings, or call "
                "fit or fit_sequence to start afresh."
            )
        check_outcomes(earlier.counts.classes, alphabet, "The earlier data")
    return replace(plan, alphabet=alphabet)
