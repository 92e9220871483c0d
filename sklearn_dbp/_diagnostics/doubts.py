"""A doubt as a record, and all the sentences in which it is reported."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple


@dataclass(frozen=True)
class Doubt:
    kind: str  # a key of `KINDS`
    remedy: str  # a key of `REMEDIES`
    figures: dict[str, Any]  # what the two sentences quote; "m" is the chosen length


class Kind(NamedTuple):
    """All that is said of one kind of doubt."""

    cause: str  # It starts with its headline, up to the first colon or full stop
    # Whether the memory may be shorter or longer than m, unless a "rival" says.
    direction: Literal["shorter", "longer"] = "shorter"
    place: str | None = None  # the blocks of rows that its residual test compares


class Remedy(NamedTuple):
    text: str
    is_a_call: bool = True  # or else it says what these data cannot settle
    is_a_bound: bool = False  # whether it takes m for one


_UNTRIED = "Longer words were not tried:"
KINDS = {
    "groups": Kind("The groups differ.", place="group"),
    "persistence": Kind(
        "The groups differ in how often they repeat a letter.", place="group"
    ),
    "local drift": Kind(
        "The rates drift within groups: they differ between stretches of {size} "
        "letters.",
        place="stretch of time",
    ),
    "drift": Kind(
        "The rates drift: they differ between {n_blocks} blocks of time, as they would "
        "with a season too.",
        place="stretch of time",
    ),
    "calendar": Kind(
        "The rates have a season: they follow the {unit}.", place="season"
    ),
    "cycle": Kind(
        "The rates have a season: they repeat every {spans} steps.", place="season"
    ),
    "residuals": Kind(
        "Something is left after adjusting: the residuals still differ from one "
        "{where} to another, which could explain the last lag of m={m}."
    ),
    "not within groups": Kind(
        "The groups may explain the last lag: an exact test within each sequence finds "
        "no need for m={m} over m={rival}."
    ),
    "more within groups": Kind(
        "The memory may be longer than m={m}: an exact test within each sequence finds "
        "that one more letter helps, and unequal groups may have taken its place.",
        "longer",
    ),
    "short": Kind(
        "The sequences are too short: with about {size:.0f} letters each, m={m} with "
        "unequal groups fits about as well as a longer word.",
        "longer",
    ),
    "undecided": Kind(
        "No length stands out: m={m} is only {odds:.2g} times as likely as m={rival}."
    ),
    "rare words": Kind(
        "The words are too rare to tell: those of length {m} occur about {size:.2g} "
        "times each, and m={m} is only {odds:.2g} times as likely as m={rival}."
    ),
    "no repeats": Kind("No letter ever follows itself: that ban alone explains m=1."),
    "few lags": Kind(
        _UNTRIED + " m={m} is as long as the lags that were read.", "longer"
    ),
    "few rows": Kind(
        _UNTRIED + " m={m} is the longest candidate, as the data are too few for "
        "longer ones by default.",
        "longer",
    ),
    "many words": Kind(
        _UNTRIED + " m={m} is the longest candidate, as the {n_words:,} words of the "
        "next length are more than the solver takes by default.",
        "longer",
    ),
    "too costly": Kind(
        _UNTRIED + " the counts suggest that m={rival} might win, but its words are "
        "more than the solver takes by default."
    ),
    "starts": Kind(
        "The first letters decide: on the letters that follow a complete word of "
        "length {m}, m={rival} wins by {margin:,.0f} nats."
    ),
    "flat prior": Kind(
        "The memory may be longer than m={m}: the adjusted model's flat prior "
        "penalises the many words of {n_letters} letters, and a learnt prior with no "
        "adjustment prefers m={rival}."
    ),
}


def _verdict(text: str, is_a_bound: bool = False) -> Remedy:
    return Remedy(f"These data cannot settle {text}", False, is_a_bound)


_ADJUST = "To allow for that, call WordLengthSelector(AdjustedDeBruijnClassifier("
_SAME_DATA = "fit_sequence on {part}the sequence, with any groups= and time="
# The most pressing first: each can change the answer that the later ones doubt.
REMEDIES = {
    "adjust for periods": Remedy(f"{_ADJUST}season={{periods}})).{_SAME_DATA}."),
    "adjust": Remedy(f"{_ADJUST})).{_SAME_DATA}."),
    "drop starts": Remedy(
        "To leave out the starts, call fit(*make_lags(sequence, {m}, "
        "drop_incomplete=True)), giving make_lags any time and groups."
    ),
    "more lags": Remedy("Pass word_lengths=range({stop}), with as many lags in any X."),
    "more lengths": Remedy("Pass word_lengths=range({stop}) to try some."),
    "upper bound": _verdict(
        "that without a covariate that explains it, so take m={m} as an upper bound.",
        is_a_bound=True,
    ),
    "too many letters": _verdict(
        "that, as no model here adjusts over {most} letters. Take m={m} as an upper "
        "bound, unless you can pool the rarer letters.",
        is_a_bound=True,
    ),
    "lower bound": _verdict(
        "that with any model here, so take m={m} as a lower bound.", is_a_bound=True
    ),
    "no bound": _verdict(
        "that with any model here. As the doubts point both ways, the memory may be "
        "shorter or longer than m={m}."
    ),
    "more data": _verdict("it: that takes more or longer sequences."),
    "no more memory": _verdict(
        "whether it is memory or a rule of the record, such as merging repeats."
    ),
}

RESIDUAL_CHECKS = ("groups", "short sequences", "drift", "cycles", "dates")
CHECKS = (*RESIDUAL_CHECKS, "starts", "prior", "repeats")
# What can stop several checks at once, and which.
OBSTACLES = {
    "time order": ("drift", "cycles", "dates"),
    "row order": RESIDUAL_CHECKS,
    "stream": RESIDUAL_CHECKS,
    "few rows": RESIDUAL_CHECKS,
}

_ALL_THREE = "whether groups, drift or seasons explain the memory"
_TO_CHECK = "To check, call fit_sequence on the sequence, with any groups= and time=."
# A sentence for each of the `CHECKS` and the `OBSTACLES`, with any way to run them.
UNCHECKED = {
    "dates": "whether a calendar season explains the memory, as X holds no dates. "
    + _TO_CHECK,
    "groups": "whether unequal groups explain the memory. If X holds several "
    "sequences, name their column in the estimator's group=.",
    "short sequences": "whether unequal groups explain the memory of such short "
    "sequences, as they are too few, or their letters or words too many. Compare with "
    "WordLengthSelector(AdjustedDeBruijnClassifier()), which takes up to 50 letters.",
    "drift": f"whether drift explains the memory. {_TO_CHECK}",
    "cycles": "whether a cycle explains the memory, as the sequences are too short to "
    "search for one. If you know its period, pass it in the season of an "
    "AdjustedDeBruijnClassifier.",
    "starts": "whether the first letters of the sequences decide m. To check, fit on "
    "the rows of make_lags with drop_incomplete=True.",
    "prior": "whether the prior decides m, as it can with so many letters. To check, "
    "use WordLengthSelector().",
    "repeats": "whether m=1 only says that no letter follows itself, as the letters "
    "are too many, or X and y have different ones.",
    "time order": "whether drift or seasons explain the memory, as each group's rows "
    f"are not in time order. {_TO_CHECK}",
    "row order": f"{_ALL_THREE}, as the rows of X do not follow one another: they may "
    f"be shuffled, or mix several groups. {_TO_CHECK}",
    "stream": f"{_ALL_THREE}, as only counts were kept. {_TO_CHECK}",
    "few rows": f"{_ALL_THREE}, as there are too few letters to test.",
}


def reconciled(doubts: Sequence[Doubt]) -> list[Doubt]:
    """Withdraw any claim that m is a bound, if the doubts point both ways."""
    if {_direction(doubt) for doubt in doubts} >= {"shorter", "longer"}:
        return [
            replace(x, remedy="no bound") if REMEDIES[x.remedy].is_a_bound else x
            for x in doubts
        ]
    return list(doubts)


def _direction(doubt: Doubt) -> str:
    """Say whether a doubt is that the memory is shorter or longer than m."""
    if "rival" in doubt.figures:
        return "longer" if doubt.figures["rival"] > doubt.figures["m"] else "shorter"
    return KINDS[doubt.kind].direction


def in_order_of_remedy(doubts: Sequence[Doubt]) -> tuple[Doubt, ...]:
    """Put the most pressing remedy first, and the doubts that have none last."""
    ranks = list(REMEDIES)
    doubts = sorted(doubts, key=lambda doubt: ranks.index(doubt.remedy))

    # The call that names the periods adjusts for groups and drift too.
    return tuple(
        Doubt(x.kind, doubts[0].remedy, {**doubts[0].figures, **x.figures})
        if x.remedy == "adjust"
        else x
        for x in doubts
    )


def sentences(doubts: Sequence[Doubt]) -> list[str]:
    return [f"{_cause(doubt)} {_advice(doubt, doubts)}" for doubt in doubts]


def paragraph(doubts: Sequence[Doubt]) -> str:
    """Name each cause once, and each remedy once after its causes."""
    causes: dict[str, list[str]] = {}
    for doubt in doubts:
        causes.setdefault(_advice(doubt, doubts), []).append(_cause(doubt))
    return " ".join(" ".join([*own, remedy]) for remedy, own in causes.items())


def _advice(doubt: Doubt, doubts: Sequence[Doubt]) -> str:
    """Give the remedy and, if there are several to choose from, its turn."""
    remedies = [x.remedy for x in doubts if REMEDIES[x.remedy].is_a_call]
    if doubt.remedy not in remedies or len(set(remedies)) == 1:
        return _remedy(doubt)
    if doubt.remedy == remedies[0]:
        return f"{_remedy(doubt)} Do this first."
    return f"{_remedy(doubt)} Do this after the first step, which may change m."


def headline(sentences: Sequence[str]) -> str:
    """Say in a few words why, for a display."""
    heads = (re.split("[:.]", sentence)[0].lower() for sentence in sentences)
    causes = "; ".join(dict.fromkeys(heads))
    return f"In doubt{': ' * bool(causes)}{causes}."


def _cause(doubt: Doubt) -> str:
    spans = " and ".join(map(str, doubt.figures.get("periods", ())))
    return KINDS[doubt.kind].cause.format(spans=spans, **doubt.figures)


def _remedy(doubt: Doubt) -> str:
    most = doubt.figures.get("most_letters")
    part = f"about {most:,} letters of " if most else ""

    text = REMEDIES[doubt.remedy].text
    if KINDS[doubt.kind].place:
        text = "That can look like a memory of m={m}. " + text
    return text.format(part=part, **doubt.figures)
