"""Measured values as arrays, in the order in which the likelihood walks them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayesfet.devices.biases import SIZES, VOLTAGES, Biases, stated_layout
from bayesfet.devices.meter import meter_of
from bayesfet.devices.quantities import DRAIN_CURRENT, Quantity
from bayesfet.measurements.curves import arrange, combinations


@dataclass(frozen=True)
class Observations:
    """One quantity, unit by unit, then curve by curve. A unit has parameters of its own."""

    quantity: Quantity
    measured: np.ndarray
    biases: Biases
    group_unit: np.ndarray
    """Each group's unit, rising."""
    curve: np.ndarray
    position: np.ndarray
    """The swept voltage, rising along each curve."""
    rows: np.ndarray
    """Each point's position in the table."""
    current: np.ndarray
    """As measured through the leads: the drain's, or where there is none, the bulk's."""
    structure: np.ndarray
    """Numbers the test structures, where each has a bench of its own."""

    @classmethod
    def from_table(
        cls, table: pd.DataFrame, unit: np.ndarray | None = None, quantity: Quantity = DRAIN_CURRENT
    ) -> "Observations":
        """One column of a tidy table. `unit` numbers its rows' units from 0."""
        unit = np.zeros(len(table), int) if unit is None else unit
        sweeps = arrange(table)
        sizes = [table[name].to_numpy(float) for name in SIZES]
        layout = {name: table[name].to_numpy(float) for name in stated_layout(table)}
        group = combinations([unit, *sizes, *layout.values()])
        order = np.lexsort((group[sweeps.order], unit[sweeps.order]))
        rows = sweeps.order[order]
        new_group = np.diff(group[rows], prepend=-1) != 0
        first = rows[new_group]
        biases = Biases(
            np.array([table[name].to_numpy(float)[rows] for name in VOLTAGES]),
            np.cumsum(new_group) - 1,
            np.array([size[first] for size in sizes]),
            -1.0 if table["type"].iloc[0] == "p" else 1.0,
            {name: values[first] for name, values in layout.items()},
            meter_of(table.iloc[rows]) if quantity.metered else None,
        )
        curve = np.cumsum(new_group | (np.diff(sweeps.curve[order], prepend=-1) != 0)) - 1
        measured = table[quantity.name].to_numpy(float)[rows]
        drain, bulk = table.reindex(columns=["id", "ib"]).to_numpy(float)[rows].T
        current = np.nan_to_num(np.where(np.isnan(drain), bulk, drain))
        place = (curve, sweeps.position[order], rows)
        structure = (
            table["structure"].to_numpy()[rows]
            if quantity.of_structures and "structure" in table
            else 0 * curve
        )
        return cls(quantity, measured, biases, unit[first], *place, current, structure)

    def __len__(self) -> int:
        return len(self.measured)

    @cached_property
    def unit(self) -> np.ndarray:
        return self.group_unit[self.biases.group]

    def of(self, quantity: Quantity, column: np.ndarray) -> "Observations":
        """Another column of the same table, where it has values."""
        other = replace(self, quantity=quantity, measured=column[self.rows])
        return other.take(np.isfinite(other.measured))

    def take(self, chosen: np.ndarray | slice) -> "Observations":
        group = self.biases.group[chosen]
        new_group = np.diff(group, prepend=-1) != 0
        kept = group[new_group]
        voltages, sizes = self.biases.voltages[:, chosen], self.biases.sizes[:, kept]
        layout = {name: values[kept] for name, values in self.biases.layout.items()}
        meter = None if self.biases.meter is None else self.biases.meter[:, chosen]
        return Observations(
            self.quantity,
            self.measured[chosen],
            Biases(voltages, np.cumsum(new_group) - 1, sizes, self.biases.sign, layout, meter),
            self.group_unit[kept],
            self.curve[chosen],
            self.position[chosen],
            self.rows[chosen],
            self.current[chosen],
            self.structure[chosen],
        )

    def regrouped(self, new_unit: np.ndarray) -> "Observations":
        """With unit k renumbered `new_unit[k]`, in the same order, or dropped if that is -1."""
        moved = replace(self, group_unit=new_unit[self.group_unit])
        return moved.take(moved.unit >= 0) if (new_unit < 0).any() else moved

    def between(self, first: int, last: int) -> "Observations":
        """The units from `first` up to but without `last`, numbered from 0."""
        groups = np.searchsorted(self.group_unit, [first, last])
        part = self.take(slice(*np.searchsorted(self.biases.group, groups)))
        return replace(part, group_unit=part.group_unit - first)

    def pooled(self) -> "Observations":
        return replace(self, group_unit=np.zeros_like(self.group_unit))

    def copies(self, count: int) -> "Observations":
        """The whole as each of `count` units, to try that many parameter sets at once."""
        groups = len(self.group_unit)
        copy = np.repeat(np.arange(count), len(self))
        return Observations(
            self.quantity,
            np.tile(self.measured, count),
            self.biases.copies(count),
            np.repeat(np.arange(count), groups),
            np.tile(self.curve, count) + (self.curve.max() + 1) * copy,
            np.tile(self.position, count),
            np.tile(self.rows, count),
            np.tile(self.current, count),
            np.tile(self.structure, count),
        )

    def rounded_biases(self) -> Iterator[np.ndarray]:
        """Each point's size, temperature (to a degree) and voltages (to a millivolt)."""
        for size, resolution in zip(self.biases.sizes, (1e-10, 1e-10, 1e-3, 1), strict=True):
            yield np.rint(size / resolution).astype(np.int64)[self.biases.group]
        for voltage in self.biases.voltages:
            yield np.rint(voltage * 1e3).astype(np.int64)

    def bias_keys(self) -> np.ndarray:
        """Numbers from 0 that are equal for points of one size, temperature and bias."""
        return combinations(list(self.rounded_biases()))
