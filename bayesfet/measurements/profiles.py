"""A few statistics of each device's points, computed for all devices at once."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

CONDUCTING = 5e-8
"""Amperes above which a current is more than the noise of a poor set-up."""


class Finding:
    """What holds for some `groups` of the profiles. It is `fatal` if a fit would be meaningless.

    `text` is a format string, and each of its `fields` has a value for every profile.
    """

    named = 1
    """How many of the groups get a message of their own."""

    def __init__(self, groups: np.ndarray, text: str, fatal: bool = False, **fields: np.ndarray):
        self.groups, self.text, self.fatal, self.fields = groups, text, fatal, fields

    def message(self, group: int) -> str:
        return self.text.format(**{name: values[group] for name, values in self.fields.items()})


class Profiles:
    """One entry for each number in `group`; every attribute has the shape (groups,)."""

    def __init__(self, columns: Mapping[str, np.ndarray], group: np.ndarray):
        self.group = group
        self.count = np.bincount(group)
        self.first = np.full(len(self.count), len(group))
        np.minimum.at(self.first, group, np.arange(len(group)))
        size = np.abs(columns["id"])
        self.peak = self.highest(size)
        vgs = columns["vg"] - columns["vs"]
        self.vgs_low, self.vgs_high = self.lowest(vgs), self.highest(vgs)
        self.gate_span = self.vgs_high - self.vgs_low
        self.with_gate = self.correlation(size, vgs, self.gate_span)
        """The correlation of |id| with vgs; NaN if the gate is held."""
        del vgs
        vds = columns["vd"] - columns["vs"]
        self.vds_low, self.vds_high = self.lowest(vds), self.highest(vds)
        self.with_drain = self.correlation(size, vds, self.vds_high - self.vds_low)
        self.drain_sign = np.where(self.total(vds * (size + 1e-30)) < 0, -1, 1)
        power = vds * columns["id"]
        self.passive = ratio(self.total(power), self.total(np.abs(power)))
        """1 where the current flows down the voltage, as it must, and -1 where against it."""
        self.conducting = self.peak > CONDUCTING

    def total(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.group, values, len(self.count))

    def highest(self, values: np.ndarray) -> np.ndarray:
        """NaN is passed over; a group with nothing else gets -inf."""
        result = np.full(len(self.count), -np.inf)
        np.fmax.at(result, self.group, values)
        return result

    def lowest(self, values: np.ndarray) -> np.ndarray:
        return -self.highest(-values)

    def correlation(self, a: np.ndarray, b: np.ndarray, span: np.ndarray) -> np.ndarray:
        mean_a, mean_b = self.total(a) / self.count, self.total(b) / self.count
        covariance = self.total(a * b) / self.count - mean_a * mean_b
        variance_a = self.total(a * a) / self.count - mean_a**2
        variance_b = self.total(b * b) / self.count - mean_b**2
        scale = np.sqrt(np.maximum(variance_a, 0) * np.maximum(variance_b, 0))
        return np.where(span > 0.02, ratio(covariance, scale), np.nan)

    def polarity(self, columns: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """n or p, and what tells: the `gate`, the `signs` of vds, or only the `bend` of id(vds)."""
        gate = self.with_gate
        # Across a wide sweep of the drain, the gate's effect shows only at equal vds.
        if (hidden := self.conducting & (np.abs(gate) < 0.7) & (self.count > 5)).any():
            direct = self._gate_action(columns, np.flatnonzero(hidden[self.group]))
            gate = np.where(np.abs(direct) > 0.3, direct, gate)
        clear = self.conducting & (np.abs(gate) > 0.3) & (self.count > 5)
        reach = np.minimum(self.vds_high, -self.vds_low)
        both_ways = self.conducting & (reach > 0.4 * (self.vds_high - self.vds_low))
        # A channel saturates on its own side, so it is the other that has the larger current.
        sign = np.where(clear, gate, np.where(both_ways, -self.drain_sign, self.drain_sign))
        basis = np.where(clear, "gate", np.where(both_ways, "bend", "signs"))
        return np.array(["p", "n"], object)[(sign > 0).astype(int)], basis

    def _gate_action(self, columns: Mapping[str, np.ndarray], rows: np.ndarray) -> np.ndarray:
        """The correlation of the conductance with vgs, among points of equal vds and vbs."""
        vgs, vds, vbs = (columns[name][rows] - columns["vs"][rows] for name in ("vg", "vd", "vb"))
        group, current = self.group[rows], np.abs(columns["id"][rows])
        step = np.maximum(self.vds_high - self.vds_low, 0.1)[group] / 100
        kept = np.abs(vds) > step
        level = np.nan_to_num(np.round([vds / step, vbs * 10])).clip(-499, 499).astype(int) + 500
        alike = pd.factorize(((group * 1000 + level[0]) * 1000 + level[1])[kept])[0]
        a, b = (
            values - (np.bincount(alike, values) / np.bincount(alike))[alike]
            for values in (vgs[kept], current[kept] / np.abs(vds[kept]))
        )
        ab, aa, bb = (np.bincount(group[kept], v, len(self.count)) for v in (a * b, a * a, b * b))
        return np.where(aa > 1e-4 * self.count, ratio(ab, np.sqrt(aa * bb)), np.nan)


def ratio(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """a / b, and NaN where b is not positive."""
    return np.divide(a, b, out=np.full(len(a), np.nan), where=b > 0)
