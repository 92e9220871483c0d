"""The doubts that need the sequences themselves: groups, drift and seasons."""

import numpy as np

from .._input.sequences import Sequences
from .part import Part
from .residuals import clumps
from .short_panels import NOTABLE_SCALE, groups_explain_it

_FEWEST_ROWS = 20


def _call(settings: str = "") -> str:
    return f"WordLengthSelector(AdjustedDeBruijnClassifier({settings})).fit_sequence"


def short_panel_doubt(
    sequences: Sequences, length: int, group_scale: float, margin: float
) -> list[str]:
    """Doubt an adjusted model that beats longer words only by a small `margin`."""
    typical = np.median(sequences.lengths)
    if group_scale < NOTABLE_SCALE or typical > length + 4 or margin > 10:
        return []
    return [
        f"The sequences are too short to be sure of m={length}: with about "
        f"{typical:.0f} letters each, unequal groups and a longer word look alike. "
        f"Call stats.order_test with word_length={length} and method='exact', or "
        "collect longer sequences."
    ]


def look_alike_doubts(
    sequences: Sequences, length: int, adjusted: set[str]
) -> list[str]:
    """Doubt a memory of `length`, for the causes that are not `adjusted` for."""
    kinds = {"groups", "persistence", "drift", "season"} - adjusted
    if "groups" in adjusted:  # the plain residuals cannot tell the two apart
        kinds.remove("persistence")
    if length == 0 or not kinds:
        return []
    part = Part.of(sequences, length)
    if len(part.outcomes) < _FEWEST_ROWS:
        return []
    found, doubts = clumps(part, kinds), []
    settles = f"To allow for that, call {_call()} on the same data"
    if "groups" in found or (
        "groups" in kinds and sequences.many and groups_explain_it(part)
    ):
        doubts.append(
            f"The groups differ, and that can look like a memory of m={length}. "
            f"{settles}, or stats.order_test with method='exact'."
        )
    elif "persistence" in found:
        doubts.append(
            "The groups differ in how often they repeat a letter, and that can look "
            f"like a memory of m={length}. To allow for that, call stats.order_test "
            f"with word_length={max(length - 1, 1)} and method='exact'."
        )
    if "drift" in found:
        doubts.append(
            f"The rates drift or have a season: they differ between {found['drift']} "
            f"of time, and that can look like a memory of m={length}. {settles}, with "
            "any dates in time=."
        )
    if "season" in found:
        words = found["season"].split()
        settings = f"season=[{words[2]}]" if words[0] == "cycle" else ""
        doubts.append(
            f"The rates have a season: they follow the {found['season']}, and that can "
            f"look like a memory of m={length}. To allow for that, call "
            f"{_call(settings)} on the same data."
        )
    return doubts
