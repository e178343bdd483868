"""Tables that are read a column at a time: DataFrames, Parquet and long plain CSV files."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from bayesfet.errors import InputError
from bayesfet.measurements import files
from bayesfet.measurements.cells import Cells, Words, decimal_marks, plain_floats
from bayesfet.measurements.formats import text_tables
from bayesfet.measurements.formats.grid import Grid, as_text
from bayesfet.measurements.headings import headings
from bayesfet.measurements.options import ReadOptions
from bayesfet.measurements.quantities import KINDS
from bayesfet.measurements.record import Record


def from_frame(frame: pd.DataFrame, name: str) -> Record:
    files.check_points(len(frame), name)
    if any(level is not None and level not in frame.columns for level in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    names = [" ".join(map(str, n)) if isinstance(n, tuple) else str(n) for n in frame.columns]
    columns = [_cells(frame.iloc[:, place]) for place in range(len(names))]
    return Record(name, [text.strip() for text in names], columns, guarded=False)


def _cells(column: pd.Series) -> Cells:
    if column.dtype.kind in "iub" and not column.hasnans:
        return column.to_numpy(bool if column.dtype.kind == "b" else np.int64, copy=True)
    if column.dtype.kind in "iuf":
        return column.to_numpy(float, na_value=np.nan, copy=True)
    try:
        codes, values = pd.factorize(column)
    except (TypeError, NotImplementedError):
        codes, values = pd.factorize(column.map(str))
    blank = [""] * bool((codes < 0).any())
    return Words([*map(as_text, values.tolist()), *blank], codes % max(len(values) + len(blank), 1))


def from_parquet(source: Path | bytes, path: Path) -> Record:
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pa.BufferReader(source) if isinstance(source, bytes) else source)
        files.check_points(file.metadata.num_rows, path)
        names = [name for name in file.schema_arrow.names if not name.startswith("__index_level")]
        columns = []
        for name in names:
            columns.append(_cells(file.read([name], use_threads=False).column(0).to_pandas()))
            pa.default_memory_pool().release_unused()
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError) as error:
        raise InputError(f"the Parquet file is damaged or truncated ({error})", path) from None
    if len({len(column) for column in columns}) > 1:
        raise InputError("the Parquet file is damaged: its columns differ in length", path)
    return Record(path, [name.strip() for name in names], columns, guarded=False)


def from_long_text(head: Grid, encoding: str, path: Path, options: ReadOptions) -> Record | None:
    """Stream a file whose `head` shows one table with a separator; None if it is not so plain."""
    try:
        record, *others = text_tables.records(head, path, options)
    except InputError:
        return None
    if others or not record.lines or len(head.separator.strip(" ")) != 1:
        return None
    first = int(record.lines[0])
    quantities = [h.quantity for h in headings(record.names, options.columns)]
    samples = [c for c, q in zip(record.columns, quantities, strict=True) if q in KINDS]
    mark = options.decimal or decimal_marks(samples)
    width = max(len(cells) for line, cells in head.rows if line == first)
    if width < len(record.names):
        return None
    numeric = {
        place
        for place, (column, quantity) in enumerate(zip(record.columns, quantities, strict=True))
        if isinstance(column, Words) and mark in (".", ",")
        if plain_floats(column.distinct, mark) is not None
        if quantity in KINDS or (quantity is None and _is_fractional(column.distinct))
    }
    most, last_line = _count_lines(path)
    small = path.stat().st_size <= files.MAX_PARSED_BYTES // 5
    while True:
        try:
            columns = _stream(path, encoding, head.separator, mark, first, width, numeric, most)
            break
        except (pa.ArrowException, UnicodeError) as error:
            failed = re.search(r"column #(\d+).*conversion error to double", str(error))
            if failed and not small and int(failed[1]) in numeric:
                numeric.remove(int(failed[1]))
            elif small:
                return None
            else:
                raise _stream_error(error, path) from None
    filled = np.zeros(len(columns[0]), bool)
    for place, column in enumerate(columns):
        if isinstance(column, Words):
            used = np.array([bool(cell.strip()) for cell in column.distinct])[column.codes]
        else:
            used = ~np.isnan(column)
        if place >= len(record.names) and used.any():
            return None
        filled |= used
    record.columns = columns[: len(record.names)]
    record.lines = range(first, first + len(filled))
    if not filled.all():
        record.lines = first + np.flatnonzero(filled)
        record.columns = [_rows(column, filled) for column in record.columns]
    if last_line and encoding in ("utf-8", "cp1252") and width == len(record.names):
        ends = [line.rsplit(head.separator, 1)[-1] for line in last_line.splitlines()[-4:]]
        text_tables.check_last_cell(ends, quantities[-1], record)
    return record


def _rows(column: Cells, keep: np.ndarray) -> Cells:
    if not isinstance(column, Words):
        return column[keep]
    codes, used = pd.factorize(column.codes[keep])
    return Words([column.distinct[code] for code in used], codes)


def _is_fractional(cells: list[str]) -> bool:
    return any(re.search("[.,]|[eE]-", cell) for cell in cells)


def _stream_error(error: Exception, path: Path) -> InputError:
    if match := re.search(r"Row #(\d+): Expected (\d+) columns, got (\d+)", str(error)):
        cause = f"{match[3]} values under {match[2]} column names; is the file truncated?"
        return InputError(f"{cause} A file this long must be one plain table", path, int(match[1]))
    return InputError(f"not a plain table in one encoding: {str(error)[:200]}", path)


def _count_lines(path: Path) -> tuple[int, str]:
    """No fewer than the file has lines, and its end if that is not a line end."""
    feeds, returns, end = 0, 0, b""
    with path.open("rb") as file:
        while piece := file.read(1 << 22):
            feeds, returns = feeds + piece.count(b"\n"), returns + piece.count(b"\r")
            files.check_points(max(feeds, returns) - 1, path)
            end = (end + piece[-8000:])[-8000:]
    return feeds + returns + 1, "" if end.endswith((b"\n", b"\r")) else files.decode(end)


def _stream(
    path: Path, encoding: str, separator: str, mark: str, first: int, width: int,
    numeric: set[int], most: int,
) -> list[Cells]:  # fmt: skip
    from pyarrow import csv

    text = pa.dictionary(pa.int32(), pa.string())
    types = {str(place): pa.float64() if place in numeric else text for place in range(width)}
    arrays = [np.empty(most, float if place in numeric else np.int32) for place in range(width)]
    indexes: list[dict[str, int]] = [{} for _ in range(width)]
    size = 0
    with path.open("rb") as file:
        reader = csv.open_csv(
            file,
            csv.ReadOptions(
                use_threads=False, skip_rows=first - 1, column_names=list(types), encoding=encoding
            ),
            csv.ParseOptions(
                delimiter=separator, ignore_empty_lines=False, newlines_in_values=True
            ),
            csv.ConvertOptions(column_types=types, null_values=[""], decimal_point=mark[:1] or "."),
        )
        for batch in reader:
            for column, array, index in zip(batch.columns, arrays, indexes, strict=True):
                part = array[size : size + len(batch)]
                if array.dtype == float:
                    part[:] = column.to_numpy(zero_copy_only=False)
                    if (unread := np.isnan(part)).any():
                        # A written NaN is a lost reading, like an overflow; only a null is blank.
                        part[unread & column.is_valid().to_numpy(zero_copy_only=False)] = np.inf
                else:
                    codes = [index.setdefault(w, len(index)) for w in column.dictionary.to_pylist()]
                    part[:] = np.array(codes, np.int32)[column.indices.to_numpy()]
            size += len(batch)
    return [
        array[:size] if array.dtype == float else Words(list(index), array[:size])
        for array, index in zip(arrays, indexes, strict=True)
    ]
