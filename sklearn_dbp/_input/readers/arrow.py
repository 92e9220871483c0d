"""Read Arrow arrays and tables. Through NumPy they would lose nulls and zones."""

import re
from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np

from ..labels.alphabet import MISSING
from .column import Column, Frame, object_array, refuse_compound


def read(pa: Any, data: Any, name: str) -> Column | Frame | None:
    if isinstance(data, pa.Array | pa.ChunkedArray):
        return read_array(pa, data, name)
    if isinstance(data, pa.RecordBatch):  # whose names scikit-learn would not see
        data = pa.Table.from_batches([data])
    if not isinstance(data, pa.Table):
        return None
    names = data.schema.names

    def column(position: int) -> Column:
        values = read_array(pa, data.column(position), name)
        return replace(values, name=names[position])

    def take_rows(rows: Any) -> Any:
        if isinstance(rows, slice):
            return data[rows]
        return pa.table([_unpacked(pa, x).take(rows) for x in data.columns], names)

    return Frame(
        shape=data.shape,
        column=column,
        native=data,
        take_rows=take_rows,
        names=names,
    )


def read_array(pa: Any, array: Any, name: str) -> Column:
    types = pa.types
    compute = import_module("pyarrow.compute")
    array = _unpacked(pa, array)
    kind = array.type
    if types.is_struct(kind) or types.is_map(kind):
        fields = [kind.field(i).name for i in range(kind.num_fields)]
        raise refuse_compound(name, fields)

    if types.is_string(kind) or types.is_large_string(kind):
        array = array.dictionary_encode()
    if isinstance(array, pa.ChunkedArray):
        try:
            array = array.chunk(0) if array.num_chunks == 1 else array.combine_chunks()
        except pa.ArrowInvalid:  # it cannot join dictionaries that hold nulls
            return read_array(pa, pa.array(array.to_pylist()), name)

    if types.is_dictionary(array.type):
        return _read_dictionary(pa, array)
    if types.is_nested(kind) and hasattr(kind, "value_type"):
        lengths = compute.list_value_length(array).fill_null(0).to_numpy()
        letters = read_array(pa, array.flatten(), name)
        if letters.lengths is None:
            return replace(letters, lengths=lengths.astype(np.intp))
    return _read_scalars(pa, array)


def _unpacked(pa: Any, array: Any) -> Any:
    """Leave the layouts from which Arrow cannot take rows: runs, and views."""
    if pa.types.is_run_end_encoded(array.type):
        return import_module("pyarrow.compute").run_end_decode(array)

    plain = {pa.string_view(): pa.large_string(), pa.binary_view(): pa.large_binary()}
    if array.type not in plain:
        return array

    # The cast needs pyarrow 18.
    return pa.array(array.to_pylist(), plain[array.type])


def _read_dictionary(pa: Any, array: Any) -> Column:
    codes = array.indices
    if codes.null_count or pa.types.is_unsigned_integer(codes.type):
        codes = codes.cast(pa.int64()).fill_null(MISSING)

    return Column(
        codes.to_numpy(),
        levels=array.dictionary.to_pylist(),
        categorical=True,
        ordered=array.type.ordered,
    )


def _read_scalars(pa: Any, array: Any) -> Column:
    types = pa.types
    kind = array.type

    # NumPy would turn integers with a null into floats.
    if types.is_integer(kind) or types.is_boolean(kind):
        if array.null_count == 0:
            return Column(_to_numpy(array))
        filled = array.fill_null(pa.scalar(0).cast(kind))
        return Column(_to_numpy(filled), missing=_to_numpy(array.is_null()))

    if types.is_timestamp(kind) and kind.tz is not None:
        return Column(_to_numpy(array), wall_clock=_wall_clock(array), zone=kind.tz)
    if types.is_floating(kind) or types.is_temporal(kind):
        return Column(_to_numpy(array))
    return Column(object_array(array.to_pylist()))


def _wall_clock(array: Any) -> Any:
    # Older versions look a fixed offset up among the zones' names, and fail.
    if offset := re.fullmatch(r"([+-])(\d\d):?(\d\d)", array.type.tz):
        sign = 1 if offset[1] == "+" else -1
        minutes = sign * (60 * int(offset[2]) + int(offset[3]))
        return _to_numpy(array) + np.timedelta64(minutes, "m")
    return _to_numpy(import_module("pyarrow.compute").local_timestamp(array))


def _to_numpy(array: Any) -> Any:
    return array.to_numpy(zero_copy_only=False)
