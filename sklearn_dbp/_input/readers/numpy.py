"""Read NumPy arrays, and whatever else converts to one."""

from typing import Any

import numpy as np

from .column import Column, Frame, refuse_compound


def read(data: Any, name: str) -> Column | Frame:
    values = np.asarray(data)
    if values.dtype.names:
        raise refuse_compound(name, values.dtype.names)
    if values.ndim not in (1, 2):
        raise ValueError(
            f"{name} has shape {values.shape}. Pass one column, or a table with one "
            "sequence in each row."
        )

    masked = isinstance(data, np.ma.MaskedArray)
    column = Column(values, missing=np.ma.getmaskarray(data) if masked else None)
    return column if values.ndim == 1 else frame_of(column)


def frame_of(block: Column) -> Frame:
    """Make a table of a 2-D block of values."""
    native = block.plain_values()

    def column(position: int) -> Column:
        return block.map_arrays(lambda array: array[:, position])

    n_rows, n_columns = native.shape
    return Frame(
        shape=(n_rows, n_columns),
        column=column,
        native=native,
        take_rows=native.__getitem__,
        block=block,
    )
