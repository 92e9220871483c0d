"""Notice whole sequences packed into strings, which would each count as one letter."""

import re
from itertools import pairwise
from typing import Any

from ..._messages import quote, warn

_LABELS_TO_INSPECT = 200
# These seldom occur inside a label.
_SEPARATORS = ("->", "=>", ">>", ">", "→", "»", "|", ";", ",", "\t")
# These often do, as in "New York" or "1-15", so they need more evidence.
_JOINERS = (" ", "-", "/", "_", ":", "+")
_TOKEN = re.compile(r"\w[\w .-]*")
_DATE = re.compile(r"\d+([-/])\d+\1\d+.*")


def warn_of_packed_string(text: str, declared: list[Any]) -> None:
    """Warn of ``"ad>shop>buy"``, whose every character would be a letter."""
    found = re.fullmatch(r"\w+(\W+)\w+(\1\w*)*\W*", text)
    if found is None or found[1] in declared or set(found[1]) <= {"-", "?", "."}:
        return  # those marks are gaps, and are named as such elsewhere
    if found[2] is not None or found[1] in _SEPARATORS:
        warn(
            f"Each character of the string is a letter, {found[1]!r} included. If that "
            f"separates the letters, pass text.split({found[1]!r}). To keep this "
            "reading, pass list(text)."
        )


def describe_packing(labels: list[Any]) -> str | None:
    """Say how to unpack the labels, if they look like sequences."""
    texts = [label for label in labels[:_LABELS_TO_INSPECT] if type(label) is str]
    for separator in (*_SEPARATORS, *_JOINERS):
        holders = [text for text in texts if separator in text]
        if holders and _splits_into_paths(texts, holders, separator):
            padded = f" {separator} "
            by = padded if all(padded in text for text in holders) else separator
            return _message(holders, f"[text.split({by!r}) for text in sequence]")

    # With no separator, long strings of a few characters are sequences such as DNA.
    lengths = set(map(len, texts))
    characters = set("".join(texts).upper())
    has_few_characters = len(characters - {"N"}) <= 4 and all(
        map(str.isalnum, characters)
    )
    are_long = len(texts) > 1 and max(lengths) >= (6 if len(lengths) > 1 else 12)
    if has_few_characters and are_long and sum(map(len, texts)) >= 2 * len(characters):
        return _message(texts, "[list(text) for text in sequence]")
    return None


def _splits_into_paths(texts: list[str], holders: list[str], separator: str) -> bool:
    if 3 * len(holders) < len(texts) or any(map(_DATE.fullmatch, holders)):
        return False

    paths = [[part.strip(" '\"[]") for part in text.split(separator)] for text in texts]
    tokens = [token for path in paths for token in path]
    if max(map(len, paths)) < 3 or not all(map(_TOKEN.fullmatch, tokens)):
        return False
    if separator in _SEPARATORS:
        return len(set(tokens)) < len(tokens) or len(texts) == 1

    # The words of a name keep their order. The letters of a sequence do not.
    steps = {pair for path in paths for pair in pairwise(path)}
    turns_back = any(pair[::-1] in steps for pair in steps)
    return turns_back and len(tokens) >= 2.5 * len(set(tokens))


def _message(examples: list[str], recipe: str) -> str:
    shown = [text if len(text) < 40 else text[:37] + "..." for text in examples[:2]]
    return (
        f"The labels look like whole sequences, as in {quote(shown)}, yet each counts "
        f"as one letter. Split them first, as with {recipe}."
    )
