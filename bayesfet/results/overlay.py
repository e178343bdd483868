"""A model laid over measurements, device by device. A fit and a check are judged from this."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from bayesfet.measurements.curves import IDENTITY, group_numbers
from bayesfet.measurements.table import printable, without_current
from bayesfet.statistics.curve_table import curve_table
from bayesfet.statistics.factors import DEVICE, DIE
from bayesfet.statistics.fit_errors import errors_by
from bayesfet.statistics.key_figures import FIGURES, THRESHOLD_CURRENT, UNITS, KeyFigures
from bayesfet.statistics.observations import Observations
from bayesfet.statistics.sweep_errors import ratios, sweep_errors

NO_CURRENT = "a C-V or junction structure, with no drain current"
_ONE_DEVICE = [*DEVICE.keys, "type"]


@dataclass(frozen=True)
class Overlay:
    table: pd.DataFrame
    currents: Observations
    """Of that table."""
    modelled: np.ndarray
    """At each of their points."""
    threshold_current: float = THRESHOLD_CURRENT
    flags: Mapping[str, str] = field(default_factory=dict)
    """Why a device was left out, by its name in `DEVICE.labels`."""

    @cached_property
    def member(self) -> np.ndarray:
        """Each point's row in `members`."""
        return group_numbers(self.table, IDENTITY)[self.currents.rows]

    @cached_property
    def key_figures(self) -> KeyFigures:
        return KeyFigures.of(self.currents, self.member, self.threshold_current)

    @cached_property
    def members(self) -> pd.DataFrame:
        """A row for each device and temperature, with its RMS errors and its flag."""
        first = self.currents.rows[self.key_figures.first]
        members = self.table.iloc[first][IDENTITY].reset_index(drop=True)
        errors = errors_by(self.member, len(members), self.currents, self.modelled)[0]
        return members.assign(**errors, flag=self._flags(members))

    @cached_property
    def curves(self) -> pd.DataFrame:
        """`curve_table`, with each curve's `member`, and its `sweep`: the curves of one setup in
        one file."""
        curves = curve_table(self.currents)
        start = curves["start"].to_numpy()
        source = self.table["source"].iloc[self.currents.rows[start]].to_numpy()
        curves = curves.assign(member=self.member[start], source=source)
        rank = curves.groupby(["swept", "setup"])["vds"].transform("min")
        body = curves.groupby("setup")["vbs"].transform("max").abs()
        drain = curves["swept"] == "vd"
        keys = [curves["member"], drain, rank.where(~drain, body), curves["setup"]]
        ordered = curves.groupby([*keys, pd.factorize(source)[0]], dropna=False)
        return curves.assign(sweep=ordered.ngroup())

    @cached_property
    def ratios(self) -> dict[str, pd.Series]:
        return ratios(self.currents, self.modelled)

    def sweep_errors(self) -> pd.DataFrame:
        """`sweep_errors.csv`."""
        curves = self.curves
        sweeps, gates = curves.groupby("sweep").first(), curves.groupby("sweep")["vgs"].max()
        # Output curves are often measured twice: over all gate voltages, and about the threshold.
        twice = sweeps.duplicated(["member", "setup"], keep=False)
        ends = (self.currents.biases.sign * gates[twice]).map(", Vgs to {:z.3g} V".format)
        names = sweeps["setup"] + ends.astype(object).reindex(sweeps.index, fill_value="")
        members = self.members[[*die_labels(self.members), "device", "w", "l", "temp"]]
        table = members.loc[sweeps["member"]].reset_index(drop=True)
        errors = sweep_errors(self.ratios, np.repeat(curves["sweep"].to_numpy(), curves["count"]))
        return table.assign(source=sweeps["source"], sweep=names).join(errors)

    @cached_property
    def modelled_figures(self) -> np.ndarray:
        """(members, figures), where the measurements have them."""
        figures = self.key_figures
        return np.where(np.isnan(figures.measured), np.nan, figures(self.modelled))

    def figures(self, **columns: np.ndarray) -> pd.DataFrame:
        """`figures.csv`. Each of `columns` is (members, figures): `lower`, `upper` or another."""
        measured, members = self.key_figures.measured, self.members
        table = members[[*die_labels(members), "device", "type", "w", "l", "temp"]]
        table = table.loc[table.index.repeat(len(FIGURES))].reset_index(drop=True)
        return table.assign(
            figure=np.tile(FIGURES, len(members)),
            measured=measured.ravel(),
            model=self.modelled_figures.ravel(),
            lower=np.nan,
            upper=np.nan,
            unit=np.tile(list(UNITS.values()), len(members)),
        ).assign(**{n: np.where(np.isnan(measured), np.nan, v).ravel() for n, v in columns.items()})

    def devices(self, read: pd.DataFrame, absent: str) -> pd.DataFrame:
        """`devices.csv`: a row for each device of `read`, the table before any row was left out.

        One that has neither a point here nor a flag is flagged as `absent`."""
        of_rows = group_numbers(read, _ONE_DEVICE)
        first = np.unique(of_rows, return_index=True)[1]
        both = pd.concat([self.members[_ONE_DEVICE], read.iloc[first][_ONE_DEVICE]])
        number = group_numbers(both, _ONE_DEVICE)
        devices = both.iloc[np.unique(number, return_index=True)[1]].reset_index(drop=True)
        errors = errors_by(number[self.member], len(devices), self.currents, self.modelled)[0]
        points, flags = (
            np.bincount(number[self.member], minlength=len(devices)),
            self._flags(devices),
        )
        flags[devices["type"] != self.members["type"].iloc[0]] = "of the other polarity"
        alone = without_current(read).groupby(of_rows).all().to_numpy()
        structure = np.isin(np.arange(len(devices)), number[len(self.members) :][alone])
        flags[structure & (flags == "")] = NO_CURRENT
        flags[(points == 0) & (flags == "")] = absent
        shown = devices[[*die_labels(devices), "device", "type", "w", "l", "m"]]
        return shown.assign(points=points, **errors, flag=flags)

    def _flags(self, devices: pd.DataFrame) -> np.ndarray:
        names = DEVICE.labels(devices) if self.flags else [""] * len(devices)
        return np.array([self.flags.get(name, "") for name in names], object)


def device_names(devices: pd.DataFrame) -> pd.Series:
    """Such as `wafer 2, die 7 (10/0.5 µm, 27 °C)`, for rows with labels, sizes and temp."""
    keys = [name for name in DIE.keys if name in devices]
    # Beside a die's label, one that all devices share is only the name of their file.
    by_label = devices["device"].nunique() > 1 or devices[keys].isna().all(axis=None)
    names = []
    for row in devices.to_dict("records"):
        labels = [f"{key} {row[key]}" for key in keys if pd.notna(row[key])]
        labels += [str(row["device"])] * bool(by_label and pd.notna(row["device"]))
        size = f"{row['w'] * 1e6:g}/{row['l'] * 1e6:g} µm"
        size += f" × {row['m']:g}" if row.get("m", 1) != 1 else ""
        size += f", {row['temp']:g} °C"
        names.append(printable(f"{', '.join(labels)} ({size})" if labels else f"W/L {size}"))
    return pd.Series(names, devices.index, object)


def brief_names(devices: pd.DataFrame) -> pd.Series:
    """For sentences: the size alone, with the temperature if they differ, where that is enough."""
    if devices.duplicated(["w", "l", "temp"]).any():
        return device_names(devices)
    heat = ", {temp:g} °C" * bool(devices["temp"].nunique() > 1)
    rows = devices[["w", "l", "temp"]].itertuples(index=False)
    names = [f"W/L {w * 1e6:g}/{l * 1e6:g} µm{heat.format(temp=temp)}" for w, l, temp in rows]
    return pd.Series(names, devices.index, object)


def die_labels(devices: pd.DataFrame) -> list[str]:
    return [name for name in DIE.keys if devices[name].notna().any()]
