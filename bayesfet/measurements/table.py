"""The tidy table: one row per bias point, SI units, °C, signed as measured."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from bayesfet.errors import InputError
from bayesfet.measurements.curves import number_curves
from bayesfet.measurements.options import ReadOptions

COLUMNS = (
    "lot", "wafer", "die", "x", "y", "device", "type", "w", "l", "m", "temp", "curve",
    "vg", "vd", "vs", "vb", "id", "ig", "ib", "gm", "gds", "gmb",
)  # fmt: skip
REQUIRED = ("vg", "vd", "id")
LABELS = ("lot", "wafer", "die", "device", "type", "curve")
NUMBERS = tuple(name for name in COLUMNS if name not in LABELS)
ROOM_TEMPERATURE = 27.0


class NotASweep(InputError):
    """A sound file that holds no transistor sweep. In a folder it is named and skipped."""


@dataclass(frozen=True)
class Measurements:
    """Bias points, and the record of how they were read.

    `table` has every name in `COLUMNS` (missing values where unknown), then `compliance` (True
    where a source was at its limit), `source` (the file's name) and the input's other columns.
    """

    table: pd.DataFrame
    notes: tuple[str, ...] = ()
    """Assumed values and skipped files, a sentence each."""
    warnings: tuple[str, ...] = ()
    """Signs that the data are not what they seem."""
    hashes: dict[str, str] = field(default_factory=dict)
    """SHA-256 of each file read."""

    def __len__(self) -> int:
        return len(self.table)

    def __repr__(self) -> str:
        table = self.table
        devices = len(table[["lot", "wafer", "die", "device", "w", "l"]].drop_duplicates())
        lines = [
            f"{len(table)} points from {max(len(self.hashes), 1)} source(s), {devices} device(s); "
            f"{int(table['compliance'].sum())} at compliance"
        ]
        lines += [f"Note: {note}" for note in self.notes]
        lines += [f"Warning: {warning}" for warning in self.warnings]
        return "\n".join(lines)

    def to_csv(self, path: str | Path) -> None:
        write_csv(self.table, path)


def write_csv(table: pd.DataFrame, path: str | Path) -> None:
    """Write any table that a user may open. All CSV output goes through here."""
    table.to_csv(path, index=False)


def complete(points: pd.DataFrame, options: ReadOptions) -> tuple[pd.DataFrame, list[str]]:
    """Fill what one source left out, from the options or by assumption, and say which."""
    extras = [name for name in points if name not in (*COLUMNS, "compliance", "source")]
    table = points.reindex(columns=[*COLUMNS, "compliance", "source", *extras])
    table = table.astype(dict.fromkeys(LABELS, object)).reset_index(drop=True)
    notes = []

    def fill(name: str, value: object, note: str | None) -> None:
        if table[name].isna().any():
            table[name] = table[name].fillna(value)
            if note:
                notes.append(note)

    for name in ("w", "l", "m", "temp", "type"):
        given = getattr(options, name)
        if given is None:
            continue
        stated = table[name].dropna()
        same = stated == given if name == "type" else np.isclose(stated, given, atol=0)
        if not same.all():
            notes.append(f"{name} = {given} was given but not used where the data state another")
        fill(name, given, None)

    fill("vs", 0.0, "vs is not stated: assumed 0 V")
    fill("vb", table["vs"], "vb is not stated: assumed equal to vs")
    fill("m", 1.0, "the multiplier m is not stated: assumed 1")
    fill("temp", ROOM_TEMPERATURE, f"temp is not stated: assumed {ROOM_TEMPERATURE:g} °C")
    if table["type"].isna().any():
        by_device = [table[name].fillna("") for name in ("lot", "wafer", "die", "device")]
        power = ((table["vd"] - table["vs"]) * table["id"].abs()).groupby(by_device)
        guess = pd.Series(np.where(power.transform("sum") >= 0, "n", "p"))
        found = " and ".join(sorted(set(guess[table["type"].isna()])))
        fill("type", guess, f"type is not stated: assumed {found} from the sign of vd - vs")
    if table["curve"].isna().all():
        table["curve"] = number_curves(table)
    table["compliance"] = table["compliance"].fillna(False).astype(bool)
    return table, notes
