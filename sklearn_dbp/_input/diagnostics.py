"""Notice labels that are probably not the letters the user meant."""

import re
import unicodedata
from collections import defaultdict
from typing import Any

import numpy as np

from .._messages import quote, warn
from .._typing import Array
from .alphabet import MISSING, label_text, outside
from .coding import Coded

_STAND_INS = {"", "?", ".", "na", "n/a", "#n/a", "<na>", "nan", "null", "none"}
_STAND_INS |= {"missing", "-99", "-999", "-9999"}
_MANY_LABELS = 20
# Colour codes, NULs, zero-width spaces and byte-order marks.
_INVISIBLE = re.compile(r"\x1b\[[\d;]*m|[\x00\u200b\ufeff]")
# Markup, quotes and a closing stop. Signs stay: A+ and A- are two grades.
_DECORATION = re.compile(r"</?\w+>|&nbsp;|\*\*|^[\"']|[\"'.,;]$")


def _floats(labels: Array) -> Array:
    if labels.dtype == object:
        return np.array([label for label in labels if isinstance(label, float)])
    return labels if labels.dtype.kind == "f" else np.empty(0)


def fractional(labels: Array) -> Array:
    """Return the labels that are numbers but not whole ones."""
    floats = _floats(labels)
    return floats[floats != np.floor(floats)]


def refuse_infinity(labels: Array, name: str) -> None:
    if np.isinf(_floats(labels)).any():
        raise ValueError(
            f"{name} holds infinity, which is not a letter. Mark a missing letter "
            "with NaN or None."
        )


def continuous_message(labels: Array, name: str) -> str:
    return (
        f"{name} looks continuous, with values such as {quote(labels[:3])}, and each "
        "distinct value would be a letter. Cut it into a few classes first, as with "
        "values > 0, Binarizer or KBinsDiscretizer(encode='ordinal')."
    )


def check_outcomes(labels: Array, alphabet: Array | None, name: str) -> None:
    """Refuse labels that cannot be the classes to predict."""
    if alphabet is not None:
        if (strangers := outside(labels, alphabet)).size:
            raise ValueError(
                f"{name} holds {quote(strangers)}, outside alphabet={quote(alphabet)}. "
                "Add these labels to the alphabet, correct them, or mark them as "
                "missing with NaN or None."
            )
        return
    refuse_infinity(labels, name)
    if (values := fractional(labels)).size:
        raise ValueError(
            f"{continuous_message(values, name)} If these values are the letters, "
            "list them in alphabet=."
        )


def warn_of_identifiers(letters: Coded, name: str) -> None:
    """Letters come back. An ID, a year or a row number never does."""
    if len(letters.labels) < _MANY_LABELS:
        return
    codes = letters.codes[letters.codes != MISSING]
    n_labels = len(np.unique(codes))
    n_runs = np.count_nonzero(codes[1:] != codes[:-1]) + 1
    if n_labels >= max(_MANY_LABELS, 0.95 * n_runs):
        warn(
            f"{name} looks like an ID or time column: {len(codes):,} values hold "
            f"{n_labels:,} labels, such as {quote(letters.labels[codes[:1]])}, that "
            "hardly ever come back. Pass the column of outcomes, with IDs in groups= "
            "and times in time=."
        )


def warn_of_doubtful_labels(labels: Array) -> None:
    """Name labels that look like spellings of one letter, or of a missing one."""
    if labels.dtype.kind not in "UO" and (
        len(labels) > _MANY_LABELS or labels.min(initial=0) > -99
    ):
        return
    spellings = defaultdict(list)
    for label in labels.tolist():
        spellings[_gist(label)].append(label)
    alike = [quote(group) for group in spellings.values() if len(group) > 1]
    if alike:
        warn(
            f"The labels {' and '.join(alike[:5])} differ only in case, spaces, "
            "punctuation or type, yet each is a letter of its own. Make the spellings "
            "agree, or list them all in alphabet= if they do differ."
        )
    # A dash is a letter beside a plus, and a blank beside anything else.
    stand_ins = _STAND_INS if "+" in spellings else _STAND_INS | {"-"}
    blanks = [x for gist in spellings if gist in stand_ins for x in spellings[gist]]
    if blanks:
        warn(
            f"The labels {quote(blanks)} look like stand-ins for missing values, yet "
            "count as letters. Replace them with NaN or None, or list them in "
            "alphabet= if they are letters."
        )
    elif labels.dtype == object and not alike and len({*map(type, labels)}) > 1:
        warn(
            f"The labels {quote(labels)} mix numbers and text. Check for a header or "
            "a note among the letters, or list them all in alphabet=."
        )


def _gist(label: Any) -> str:
    """Reduce a label to what a person would read in it."""
    text = unicodedata.normalize("NFKC", label_text(label)).casefold()
    text = " ".join(_INVISIBLE.sub("", text).split())
    text = " ".join(_DECORATION.sub("", text).split()) or text
    return {"true": "1", "false": "0"}.get(text, text.removesuffix(".0"))
