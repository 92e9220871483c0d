"""Read the arguments that describe sequences, wherever they are passed."""

from collections.abc import Set
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._arrays import Array
from .._limits import require_memory
from .._messages import quote
from .._parameters import is_auto
from .groups import Groups, read_groups
from .index_labels import read_index, with_gaps_in_dates
from .labels.alphabet import MISSING, label_text
from .labels.coding import Coded, encode
from .layouts import Layout, flatten
from .order_checks import (
    warn_of_doubtful_gaps,
    warn_of_reversed_ties,
)
from .ordering import NEW_SEQUENCE, find_gaps, sort_letters
from .readers import as_collection, read_column
from .readers.column import Column, aligned
from .sequences import Letters, Sequences
from .time.times import RankedTimes, read_times
from .weights import read_letter_weights


def read_sequences(
    sequence: Any,
    time: Any = None,
    step: Any = "auto",
    groups: Any = None,
    missing: Any = None,
    sample_weight: Any = None,
) -> Sequences:
    """Read the arguments as :func:`make_lags` describes them."""
    if time is None and not (step is None or is_auto(step)):
        raise ValueError(f"step={step!r} has no effect with time=None. Pass time too.")

    absent = _read_missing(missing)
    layout = flatten(sequence, absent)
    members = None if groups is None else _read_groups(groups, layout)
    times = None if time is None else _read_times(time, layout)
    weights, copies = read_letter_weights(sample_weight, layout)

    # An index of dates orders the letters, but gives no model a time.
    dates = read_index(layout, members, has_times=time is not None)
    order, lengths = sort_letters(
        layout.lengths, members, dates if times is None else times
    )
    values = layout.values
    if order is not None:
        values = values[order]
        times = None if times is None else times[order]
        dates = None if dates is None else dates[order]
        weights = None if weights is None else weights[order]

    starts = np.cumsum(lengths[lengths > 0])[:-1]
    letters = Letters(
        values=values,
        breaks=starts,
        skipped=np.full(len(starts), NEW_SEQUENCE),
        absent=absent,
        weights=weights,
    )

    time_pairs = None
    if times is not None and step is not None:
        name_at = partial(_name_sequence, layout, members, order)
        breaks, skipped, time_pairs = find_gaps(times, starts, step, name_at)
        letters = replace(letters, breaks=breaks, skipped=skipped)
        warn_of_doubtful_gaps(letters, times, time_pairs, step)
    elif times is not None and order is not None:
        warn_of_reversed_ties(times, order, starts)

    elif dates is not None and step is not None:
        letters = with_gaps_in_dates(letters, dates)

    return Sequences(
        letters=letters,
        lengths=lengths,
        many=layout.many or groups is not None,
        order=order,
        times=times,
        groups=members,
        source=layout.source,
        row_labels=layout.row_labels,
        copies=copies,
        time_pairs=time_pairs,
        dates=dates,
    )


def _name_sequence(
    layout: Layout, groups: Groups | None, order: Array | None, place: int
) -> str:
    """Say which sequence the letter at a `place` in the reading order is in."""
    if groups is not None:
        label = groups.labels_at(np.array([place if order is None else order[place]]))
        return f", the group {quote(label)[1:-1]}"
    number = np.searchsorted(np.cumsum(layout.lengths), place, side="right")
    return f", at position {number}" if layout.many else ""


def read_in_alphabet(
    sequence: Any, alphabet: Array, missing: Any, **layout: Any
) -> Sequences:
    """Read letters that a model knows already. In text, "101" serves for 1, 0, 1."""
    if isinstance(sequence, str):
        absent = _read_missing(missing)
        labels = [*alphabet.tolist(), *([] if absent is None else absent.tolist())]
        known = {label_text(label): label for label in labels}

        texts = encode(np.array([sequence] if sequence in known else list(sequence)))
        levels = [known.get(text, text) for text in texts.labels.tolist()]
        sequence = Column(texts.codes, levels)
    sequences = read_sequences(sequence, missing=missing, **layout)
    if layout or sequences.dates is None or len(sequences.letters.breaks) == 0:
        return sequences

    # Such callers take the letters as they stand, so write out the skipped dates.
    letters = sequences.letters
    require_memory(
        16.0 * letters.skipped.sum(), "Filling the skipped dates", "Correct them."
    )
    filled = letters.coded_with_gaps(longest_gap=NEW_SEQUENCE)
    whole = Letters(filled, letters.breaks[:0], letters.skipped[:0])
    return replace(sequences, letters=whole, lengths=np.array([len(filled)]))


def _read_groups(groups: Any, layout: Layout) -> Groups:
    if layout.many:
        raise ValueError(
            "groups splits a single column, but sequence already holds "
            f"{len(layout.lengths)} sequences. Leave groups out, or pass one column."
        )
    return read_groups(aligned(groups, layout.row_labels, "groups"), len(layout.values))


def _read_times(time: Any, layout: Layout) -> RankedTimes:
    given = time if layout.many else aligned(time, layout.row_labels, "time")
    times = read_times(read_column(given, "time"))
    n_letters = len(layout.values)
    if len(times) == n_letters:
        return times
    if layout.many and (layout.lengths == len(times)).all():  # one for each column
        return times[np.tile(np.arange(len(times)), len(layout.lengths))]
    raise ValueError(
        f"time has {len(times)} entries, but the sequence has {n_letters} letters. "
        "Pass one time for each letter, or for each column of a table."
    )


def _read_missing(missing: Any) -> Array | None:
    return None if missing is None else read_labels(missing, "missing").labels


def read_labels(labels: Any, name: str) -> Coded:
    """Read a label, or a list of them."""
    listed = list(labels) if isinstance(labels, Set) else labels
    column = read_column(as_collection(listed), name)
    return encode(column.letters())


def read_alphabet(alphabet: Any, name: str = "alphabet") -> Coded:
    """Read declared letters, keeping both their given and their sorted order."""
    if isinstance(alphabet, str | Set):
        alphabet = list(alphabet)
    coded = encode(read_column(alphabet, name).letters())

    if len(coded) == 0 or MISSING in coded.codes:
        raise ValueError(
            f"{name}={alphabet!r} is not valid. Pass a flat list of at least one "
            "label, with no missing value."
        )
    if len(coded.labels) < len(coded):
        repeated = coded.labels[np.bincount(coded.codes) > 1]
        raise ValueError(f"{name} repeats {quote(repeated)}. List each label once.")
    return coded
