"""The tidy table as CSV or as a DataFrame."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from bayesfet.errors import InputError, unknown_name
from bayesfet.measurements.options import ReadOptions
from bayesfet.measurements.table import COLUMNS, LABELS, NUMBERS, REQUIRED, NotASweep


def from_csv(text: str, path: Path, options: ReadOptions) -> pd.DataFrame:
    reader = csv.reader(io.StringIO(text, newline=""))
    try:
        rows = [(reader.line_num, row) for row in reader if any(cell.strip() for cell in row)]
    except csv.Error as error:
        raise NotASweep(f"not a table: {error}", path) from None
    if not rows:
        raise InputError("the file is empty", path)
    (_, header), *body = rows
    _column_names(header, path, options)
    for line, row in body:
        if len(row) != len(header):
            cause = f"{len(row)} values under {len(header)} column names; is the file truncated?"
            raise InputError(cause, path, line)
    frame = pd.DataFrame(
        [[cell.strip() or None for cell in row] for _, row in body], columns=header
    )
    return from_frame(frame, path, options, [line for line, _ in body])


def _column_names(header: Sequence[object], path: str | Path, options: ReadOptions) -> list[str]:
    for quantity in options.columns:
        if quantity not in COLUMNS:
            raise unknown_name("quantity in --columns", quantity, COLUMNS)
    mapping = {name: name for name in (*COLUMNS, "compliance", "source")}
    mapping |= {theirs.lower(): ours for ours, theirs in options.columns.items()}
    names = [mapping.get(str(name).strip().lower(), str(name)) for name in header]
    if missing := [name for name in REQUIRED if name not in names]:
        raise NotASweep(
            f"not a transistor sweep: no column {' or '.join(missing)} among "
            f"{', '.join(names)[:200]}. Name them as in --columns vg=V1,vd=V2,id=I2",
            path,
        )
    if repeated := {name for name in names if names.count(name) > 1}:
        raise InputError(f"more than one column is {', '.join(sorted(repeated))}", path)
    return names


def from_frame(
    frame: pd.DataFrame, path: str | Path, options: ReadOptions, lines: Sequence[int] | None = None
) -> pd.DataFrame:
    """Check a table's names and values. `lines` are its rows' line numbers in a file."""
    table = frame.set_axis(_column_names(list(frame), path, options), axis=1).reset_index(drop=True)
    if table.empty:
        raise InputError("the table is empty: it has column names but no rows", path)

    def refuse(bad: pd.Series, name: str, fault: str) -> None:
        if bad.any():
            row = int(np.argmax(bad))
            value = table[name].iloc[row]
            cause = f"{name} is missing" if pd.isna(value) else f"{name} = '{value}' {fault}"
            if lines is None:
                raise InputError(f"row {frame.index[row]}: {cause}", path)
            raise InputError(cause, path, lines[row])

    for name in (name for name in NUMBERS if name in table):
        values = pd.to_numeric(table[name], errors="coerce").astype(float)
        expected = table[name].notna() | (name in REQUIRED)
        refuse(expected & ~np.isfinite(values), name, "is not a finite number")
        if name in ("w", "l", "m"):
            refuse(values <= 0, name, "must be positive")
        if name == "temp":
            refuse(values <= -273.15, name, "is below absolute zero")
        table[name] = table[name].astype(float)
    for name in (name for name in LABELS if name in table):
        table[name] = table[name].astype("str").astype(object)
    if "type" in table:
        polarity = table["type"].astype("str").str.lower().str.extract(r"^([np])(?:mos|fet)?$")[0]
        refuse(table["type"].notna() & polarity.isna(), "type", "is neither n nor p")
        table["type"] = polarity
    if "compliance" in table:
        flags = table["compliance"].astype("str").fillna("false").str.lower()
        refuse(~flags.isin(["true", "false", "1", "0"]), "compliance", "is neither true nor false")
        table["compliance"] = flags.isin(["true", "1"])
    return table
