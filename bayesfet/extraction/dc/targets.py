"""The table of biases at which a result is asked to predict."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesfet.errors import InputError
from bayesfet.extraction.dc.selection import require_geometry
from bayesfet.measurements import COLUMNS, Measurements, read

if TYPE_CHECKING:
    from bayesfet.extraction.dc.result import Result


def read_targets(result: "Result", data: Any, options: dict[str, Any]) -> Measurements:
    """What the data leave out is as it was in the fit, where that had only one value."""
    if isinstance(data, Measurements):
        return data
    fitted = result.fit_errors
    usual = {
        name: fitted[name].iloc[0] for name in ("w", "l", "temp") if fitted[name].nunique() == 1
    }
    defaults = {"type": result.polarity, "checks": "warn"}
    biases = _biases_alone(data) if "columns" not in options else None
    points = read(data if biases is None else biases.assign(id=0.0), **{**defaults, **options})
    table, notes = points.table, list(points.notes)
    if biases is not None:
        table["id"], points = float("nan"), replace(points, warnings=())
    for name, value in usual.items():
        assumed = [note for note in notes if note.startswith(f"{name} is not stated")]
        if assumed and "temp" not in options and (table[name] == table[name].iloc[0]).all():
            table[name] = float("nan")
            notes.remove(assumed[0])
        if table[name].isna().any():
            table[name] = table[name].fillna(value)
            notes.append(f"{name} is not stated: assumed {value:g}, as in the fit")
    return Measurements(table, tuple(notes), points.warnings, points.hashes)


def _biases_alone(data: Any) -> pd.DataFrame | None:
    """The table, if `data` is one DataFrame or CSV file with the columns vg and vd but no id."""
    if isinstance(data, list) and len(data) == 1:
        data = data[0]
    if (
        isinstance(data, str | Path)
        and Path(data).suffix.lower() == ".csv"
        and Path(data).is_file()
    ):
        try:
            alone = _biases_alone(pd.read_csv(data, nrows=0)) is not None
            return pd.read_csv(data, dtype=str, keep_default_na=False) if alone else None
        except ValueError:
            return None
    if not isinstance(data, pd.DataFrame):
        return None
    names = {str(name).lower() for name in data.columns}
    return data if {"vg", "vd"} <= names <= {*COLUMNS} - {"id"} else None


def tidy_targets(result: "Result", data: Any, options: dict[str, Any]) -> pd.DataFrame:
    table = read_targets(result, data, options).table
    require_geometry(table)
    if (other := table["type"] != result.polarity).any():
        cause = f"the result is for {result.polarity.upper()}MOS devices, and this is not one"
        raise InputError(cause, table["source"][other].iloc[0])
    return table
