"""A card beside the measured capacitances and gate, bulk and junction currents."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayesfet.devices.biases import VOLTAGES
from bayesfet.devices.quantities import quantity_named
from bayesfet.measurements.curves import IDENTITY
from bayesfet.results.grade import rounded
from bayesfet.results.overlay import die_labels
from bayesfet.statistics.fit_errors import clear_of_noise, noise_floor
from bayesfet.statistics.observations import Observations

NAMES = ("c", "ig", "ib")
_KINDS = (
    "capacitance from the gate", "capacitance to the gate", "junction capacitance",
    "junction current", "ig", "ib",
)  # fmt: skip
_SWEEP = [*IDENTITY, "source", "kind", "terminals"]


@dataclass(frozen=True)
class Channels:
    table: pd.DataFrame
    """A tidy table with `c_model` and its like, and for a refit `c_before` and its like."""

    @cached_property
    def points(self) -> pd.DataFrame:
        """A row for each value that was both measured and modelled, curve by curve."""
        parts = [_points(rows, name, kind) for name, kind, rows in self._parts() if len(rows)]
        return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()

    def _parts(self) -> Iterator[tuple[str, str, pd.DataFrame]]:
        table = self.table
        for name in (name for name in NAMES if {name, f"{name}_model"} <= {*table}):
            usable = table[[*VOLTAGES, name, f"{name}_model"]].notna().all(axis=1)
            rows = table[usable & ~table["compliance"]]
            if not rows[name].any():
                continue
            if name == "c":
                high, low = (
                    rows[side].str.lower().str.contains("g") for side in ("c_high", "c_low")
                )
                among = dict(zip(_KINDS, (high, low, ~high & ~low), strict=False))
            else:
                junction = rows["id"].isna() & (name == "ib")
                among = {"junction current": junction, name: ~junction}
            yield from ((name, kind, rows[own]) for kind, own in among.items())

    @cached_property
    def errors(self) -> pd.DataFrame | None:
        """`channel_errors.csv`: the RMS error in percent, for each sweep of each file."""
        if self.points.empty or (counted := self.points.dropna(subset="error")).empty:
            return None
        names = [name for name in ("error", "error_before") if name in counted]
        sweeps = (counted[names] ** 2).groupby([counted[key] for key in _SWEEP], dropna=False)
        table = (100 * np.sqrt(sweeps.mean())).assign(points=sweeps.size()).reset_index()
        table = table.sort_values("kind", key=lambda kinds: kinds.map(_KINDS.index), kind="stable")
        shown = [
            *die_labels(table),
            "device",
            "w",
            "l",
            "m",
            "temp",
            *_SWEEP[-3:],
            "points",
            *names,
        ]
        return table[shown].reset_index(drop=True)

    def in_words(self) -> list[str]:
        """For each kind, the mean of its sweeps' errors."""
        if self.errors is None:
            return []
        parts: dict[bool, list[str]] = {True: [], False: []}
        for kind, own in self.errors.groupby("kind", sort=False):
            said = f"{rounded(own['error'].mean())} % in {kind}"
            if "error_before" in own:
                said += f" (before, {rounded(own['error_before'].mean())})"
            parts["capacitance" in str(kind)].append(said)
        lines = {
            True: "Of a curve's peak, the mean RMS error is {}.",
            False: "Above the noise, the mean RMS error is {}.",
        }
        return [lines[key].format(", ".join(own)) for key, own in parts.items() if own]


def _points(rows: pd.DataFrame, name: str, kind: str) -> pd.DataFrame:
    """`error` is a share of the curve's peak for a capacitance. For a current it is
    ln(model / measured), with the model no lower than the noise; NaN in the noise or at no bias."""
    found = Observations.from_table(rows, quantity=quantity_named(name))
    rows, measured = rows.iloc[found.rows].reset_index(drop=True), found.measured
    # Tied terminals move together; the first stands for them.
    moves = rows[list(VOLTAGES)].eq(found.position, axis=0).groupby(found.curve).transform("all")
    points = rows[[*IDENTITY, "source"]].assign(
        kind=kind,
        terminals=rows["c_high"] + " against " + rows["c_low"] if name == "c" else "",
        curve=found.curve,
        swept=moves.idxmax(axis=1),
        x=found.position,
        measured=measured,
    )
    size = pd.Series(np.abs(measured))
    for column, error in (("model", "error"), ("before", "error_before")):
        if (key := f"{name}_{column}") not in rows:
            continue
        points[column] = rows[key]
        if name == "c":
            points[error] = (rows[key] - measured) / size.groupby(found.curve).transform("max")
        else:
            floor, clear = noise_floor(found), size.where(clear_of_noise(found))
            points[error] = np.log(rows[key].abs().clip(floor, 1e30) / clear)
    return points
