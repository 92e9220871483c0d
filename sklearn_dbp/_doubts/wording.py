"""A doubt as a record, and the one place where it becomes a sentence."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Doubt:
    kind: str  # a key of `_CAUSES`
    remedy: str  # a key of `_REMEDIES`
    figures: dict[str, Any]  # what the two sentences quote; "m" is the chosen length


_LOOKS = "and that can look like a memory of m={m}."
_CAUSES = {
    "groups": f"The groups differ, {_LOOKS}",
    "persistence": f"The groups differ in how often they repeat a letter, {_LOOKS}",
    "drift": "The rates drift or have a season: they differ between {n_blocks} blocks "
    f"of time, {_LOOKS}",
    "calendar": f"The rates have a season: they follow the {{unit}}, {_LOOKS}",
    "cycle": f"The rates have a season: they follow the cycle of {{period}} steps, "
    f"{_LOOKS}",
    "short": "The sequences are too short to be sure of m={m}: with about {size:.0f} "
    "letters each, unequal groups and a longer word look alike.",
    "few lags": "Longer words were not tried: m={m} is the longest candidate, as only "
    "{m} lags were read.",
    "few rows": "Longer words were not tried: m={m} is the longest candidate, as the "
    "data are too few for longer ones by default.",
    "starts": "The first letters decide: on the letters that follow a complete word of "
    "length {m}, m={rival} wins by {margin:,.0f} nats.",
    "prior": "The prior decides: with {n_letters:,} letters, a learnt prior prefers "
    "m={rival} to m={m} by {margin:,.0f} nats.",
}
_ADJUST = "To allow for that, call WordLengthSelector(AdjustedDeBruijnClassifier("
_REMEDIES = {
    "adjust or test": f"{_ADJUST})).fit_sequence on the same data, or stats.order_test "
    "with method='exact'.",
    "adjust with dates": f"{_ADJUST})).fit_sequence on the same data, with any dates "
    "in time=.",
    "adjust": f"{_ADJUST})).fit_sequence on the same data.",
    "adjust for period": f"{_ADJUST}season=[{{period}}])).fit_sequence on the same "
    "data.",
    "test": "To allow for that, call stats.order_test with word_length={shorter} and "
    "method='exact'.",
    "test or collect": "Call stats.order_test with word_length={m} and method='exact', "
    "or collect longer sequences.",
    "more lags": "Pass word_lengths=range({stop}), with as many lags in any X.",
    "more lengths": "Pass word_lengths=range({stop}) to try some.",
    "drop starts": "To leave out the starts, call fit(*make_lags(sequence, {m}, "
    "drop_incomplete=True)).",
    "learn prior": "Use WordLengthSelector(DeBruijnClassifier(alpha='auto')).",
}


def sentence(doubt: Doubt) -> str:
    return f"{_CAUSES[doubt.kind]} {_REMEDIES[doubt.remedy]}".format(**doubt.figures)
