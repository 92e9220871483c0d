"""Split a long-format column into its sequences."""

from typing import Any

import numpy as np

from .._typing import Array
from .alphabet import MISSING, is_missing
from .coding import factorize
from .containers import as_array, is_pandas_column, only_column


def split_groups(groups: Any, n_letters: int) -> tuple[Array | None, Array]:
    """Return the order that brings each group together, and where new ones start.

    The order is None if the groups are together already.
    """
    ids = _read_ids(only_column(groups), n_letters)
    starts = np.flatnonzero(ids[1:] != ids[:-1]) + 1
    names = np.append(ids[:1], ids[starts])
    names.sort(kind="stable")  # linear if they are sorted already
    if (names[1:] != names[:-1]).all():
        return None, starts
    order = np.argsort(ids, kind="stable")
    ids = ids[order]
    return order, np.flatnonzero(ids[1:] != ids[:-1]) + 1


def _read_ids(groups: Any, n_letters: int) -> Array:
    """Return sortable ids. Unlike letters, groups may be any hashable values."""
    if is_pandas_column(groups) and groups.dtype.kind not in "iuf":
        ids = groups.factorize()[0]
        missing = ids == MISSING
    else:
        ids = as_array(groups, "groups")
        missing = np.asarray(np.ma.getmask(ids))
        ids = np.asarray(ids)
        if ids.dtype.kind in "fMm":
            missing = missing | np.isnan(ids)
        elif ids.dtype.kind in "OT":
            ids, names = factorize(ids.astype(object))
            missing = missing | np.array(list(map(is_missing, names)), dtype=bool)[ids]
    if ids.shape not in ((n_letters,), (n_letters, 1)):
        raise ValueError(
            f"groups has shape {ids.shape}, but the sequence has {n_letters} letters. "
            "Pass one group for each letter."
        )
    if missing.any():
        raise ValueError(
            f"groups is missing at position {np.argmax(missing)}. Fill it in or drop "
            "that row."
        )
    return ids.ravel()
