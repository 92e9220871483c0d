"""Read which sequence each letter of a long-format column belongs to."""

from dataclasses import dataclass
from operator import itemgetter
from typing import Any

import numpy as np

from .._arrays import Array, factorize_keys, factorize_rows, factorize_values
from .labels.checks import match_labels, warn_of_near_duplicates
from .readers import as_frame, read
from .readers.column import Column, Frame, object_array


@dataclass(frozen=True, eq=False)
class Groups:
    """An integer for each letter's group, and the columns that name the groups."""

    ids: Array
    columns: list[Column]

    def labels_at(self, positions: Array) -> Array:
        """Name the groups of these letters. Several columns give tuples."""
        names = [x.map_arrays(itemgetter(positions)).to_objects() for x in self.columns]
        tuples = zip(*names, strict=True)
        return names[0] if len(names) == 1 else object_array(list(tuples))

    def starts_if_together(self) -> Array | None:
        """Return where each later group starts, or None if they are interleaved."""
        ids = self.ids
        changes = ids[1:] != ids[:-1]
        n_changes = np.count_nonzero(changes)
        if len(ids) < 4 * n_changes and n_changes > int(ids.max()) - int(ids.min()):
            return None  # more runs than there could be groups

        # They are together if no id begins two runs.
        starts = np.flatnonzero(changes) + 1
        names = np.append(ids[:1], ids[starts])
        names.sort(kind="stable")  # linear if they are sorted already
        return starts if (names[1:] != names[:-1]).all() else None


def read_groups(groups: Any, n_letters: int, name: str = "groups") -> Groups:
    """Read one column or several. Unlike letters, groups may be any hashable values."""
    data = as_frame(read(groups, name))
    if isinstance(data, Frame):
        columns = data.columns()
    elif data.lengths is not None:  # tuples of different lengths
        parts = np.split(data.to_objects(), np.cumsum(data.lengths)[:-1])
        columns = [Column(object_array([tuple(part) for part in parts]))]
    else:
        columns = [data]

    if not columns or len(columns[0]) != n_letters:
        raise ValueError(
            f"{name} has {len(columns[0]) if columns else 0} rows, but the sequence "
            f"has {n_letters} letters. Pass one group for each letter."
        )

    ids = [_ids(column, name) for column in columns]
    joint = ids[0] if len(ids) == 1 else factorize_rows(ids, n_letters)[1]
    return Groups(ids=joint, columns=columns)


def _ids(column: Column, name: str) -> Array:
    if column.values.dtype.kind in "OT":
        column = column.with_levels()
    if (missing := column.where_missing()).any():
        raise ValueError(
            f"{name} is missing at position {np.argmax(missing)}. Fill it in or drop "
            "that row."
        )

    ids = column.values
    levels = column.levels
    if levels is not None and len(set(levels)) < len(levels):
        merged = Column(object_array(levels)).with_levels()
        ids = merged.values[ids]
        levels = merged.levels

    if ids.dtype.kind not in "iu" and len(ids):
        # Only the first letter of each run need be looked up.
        firsts = np.flatnonzero(np.append(True, ids[1:] != ids[:-1]))
        distinct, numbers = factorize_values(ids[firsts])
        ids = numbers.repeat(np.diff(firsts, append=len(ids)))
        levels = distinct.tolist() if distinct.dtype.kind == "U" else None

    if levels is not None and str in set(map(type, levels)):
        if column.categorical:  # a category that no row has splits nothing
            levels = [levels[i] for i in factorize_keys(ids, len(levels))[0].tolist()]
        warn_of_near_duplicates([x for x in levels if x is not None], name)
    return ids


def factorize_groups(groups: Groups) -> tuple[Array, Array]:
    """Return the groups' labels, sorted if they can be, and each letter's number."""
    examples, numbers = factorize_rows([groups.ids], len(groups.ids))
    labels = groups.labels_at(examples)
    try:
        order = np.argsort(labels, kind="stable")
    except TypeError:
        return labels, numbers
    return labels[order], np.argsort(order)[numbers]


def find_groups(groups: Groups, known: Array) -> Array:
    """Return the position of each letter's group in `known`, or -1."""
    examples, numbers = factorize_rows([groups.ids], len(groups.ids))
    return match_labels(groups.labels_at(examples), known, "The group")[numbers]
