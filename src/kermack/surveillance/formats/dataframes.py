"""Formats whose columns come with names and types: DataFrames, Parquet and JSON."""

from __future__ import annotations

import io
import json
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.support.errors import InputError, listing
from kermack.support.threads import IMPORTING, with_pandas
from kermack.surveillance import limits
from kermack.surveillance.table.cells import as_cell, quoted, text_of
from kermack.surveillance.table.raw_table import RawTable, column_names

if TYPE_CHECKING:
    import pandas as pd


UNEVEN = "a dict must hold a list for each column, all of one length"


@with_pandas
def read_frame(frame: pd.DataFrame, format: str) -> RawTable:
    with IMPORTING:
        import pandas as pd

    limits.check_shape(*frame.shape)
    if isinstance(frame.columns, pd.RangeIndex):
        labels = [""] * frame.shape[1]
    else:
        parts = (name if isinstance(name, tuple) else (name,) for name in frame.columns)
        labels = [" ".join(text_of(as_cell(part)) for part in name).strip() for name in parts]
    columns = [_cells(frame.iloc[:, position]) for position in range(frame.shape[1])]
    for level in reversed(range(frame.index.nlevels)):
        index = frame.index.get_level_values(level)
        timely = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
        if (index.name is not None or index.dtype.kind not in "iu") and str(index.name) not in labels:
            unnamed = "date" if timely and "date" not in labels else "index"
            labels.insert(0, unnamed if index.name is None else str(index.name))
            columns.insert(0, _cells(index.to_series()))
    if not len(frame) or not columns:
        raise InputError("the table has no rows of data")
    return RawTable(column_names(labels, len(columns)), columns, np.arange(len(frame)) + 1, format)


def read_lists(lists: Mapping[Any, Any], format: str) -> RawTable:
    """Columns of plain numbers and text, which need no pandas."""
    if len(lengths := set(map(len, lists.values()))) > 1:
        raise InputError(UNEVEN)
    if not (size := max(lengths, default=0)):
        raise InputError("the table has no rows of data")
    limits.check_shape(size, len(lists))
    columns = [
        column.astype(float)
        if isinstance(column, np.ndarray)
        else np.array(list(map(as_cell, column)), object)
        for column in lists.values()
    ]
    labels = [text_of(as_cell(name)).strip() for name in lists]
    return RawTable(column_names(labels, len(columns)), columns, np.arange(size) + 1, format)


def _cells(column: pd.Series) -> np.ndarray:
    with IMPORTING:
        import pandas as pd

    if column.dtype.kind in "fiu":
        return column.to_numpy(float, na_value=np.nan)
    try:
        codes, values = pd.factorize(column)
    except TypeError:  # lists or dicts
        codes, values = pd.factorize(column.map(str))
    return np.array([*map(as_cell, values), ""], dtype=object)[codes]


def read_parquet(content: bytes) -> RawTable:
    try:
        with IMPORTING:
            import pyarrow
            from pyarrow import parquet
    except ImportError:
        raise InputError("Parquet needs an extra: pip install 'kermack[parquet]'") from None
    try:
        about = parquet.read_metadata(io.BytesIO(content))
        limits.check_shape(about.num_rows, about.num_columns)
        size = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
        limits.check_bytes(size, "once decompressed, the file")
        fields = about.schema.to_arrow_schema()
        lists = [field.name for field in fields if _holds_lists(field.type)]
        # Text stays in its dictionary, where one long value used by every row takes its room once.
        leaves = [about.schema.column(position).path for position in range(about.num_columns)]
        file = parquet.ParquetFile(io.BytesIO(content), read_dictionary=leaves)
        wanted = [name for name in fields.names if name not in lists] if lists else None
        table = file.read(wanted, use_threads=False)
        while any(pyarrow.types.is_struct(field.type) for field in table.schema):
            table = table.flatten()
        frame = table.to_pandas(date_as_object=False, use_threads=False)
    except InputError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError, KeyError):
        raise InputError("the Parquet file is damaged or cut short; download it again") from None
    notes = [f"passed over, as lists: {listing(map(quoted, lists), 5)}"] if lists else []
    return replace(read_frame(frame, "Parquet"), notes=notes)


def _holds_lists(kind: Any) -> bool:
    with IMPORTING:
        from pyarrow import types

    if types.is_struct(kind):
        return any(_holds_lists(field.type) for field in kind)
    return bool(types.is_nested(getattr(kind, "storage_type", kind)))


def read_json(text: str) -> RawTable:
    """Records: a list of them, one to a line, or the one list in an object. Or a list for each column."""
    with IMPORTING:
        import pandas as pd

    try:
        try:
            value = json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            value = [json.loads(line) for line in text.split("\n") if line.strip()]
        if isinstance(value, dict):
            lists = [item for item in value.values() if _is_records(item)]
            if "time" in value and isinstance(value.get("values"), dict):  # what `kermack data --json` prints
                value = {"time": value["time"], **value["values"]}
            value = lists[0] if len(lists) == 1 else value
        if _is_records(value):
            value = list(map(_flattened, value))
            limits.check_shape(len(value), len({key for record in value for key in record}))
            return read_frame(pd.DataFrame(value, dtype=object), "JSON")
        if isinstance(value, dict) and all(isinstance(item, list) for item in value.values()):
            return read_frame(pd.DataFrame(value, dtype=object), "JSON")
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"cannot read it as a table in JSON ({str(error)[:80]}); download it again"
        ) from None
    raise InputError(
        'this JSON is not a table; give a list of records, as in [{"date": "2020-03-01", "cases": 5}]'
    )


def _flattened(record: dict[str, Any]) -> dict[str, Any]:
    """An inner object's members become columns such as `cases.new`, as a Parquet struct's do."""
    if dict not in map(type, record.values()):
        return record
    flat = {}
    for key, item in record.items():
        if isinstance(item, dict):
            flat.update({f"{key}.{inner}": value for inner, value in _flattened(item).items()})
        else:
            flat[key] = item
    return flat


def _is_records(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(item, dict) for item in value)
