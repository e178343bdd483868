"""Before any fit: the devices whose key figures disagree with their repeats or their neighbours."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from pathlib import PurePath

import numpy as np
import pandas as pd

from bayesfet.dc.recipe import Recipe
from bayesfet.errors import InputError
from bayesfet.measurements.curves import IDENTITY, group_numbers
from bayesfet.statistics.factors import DEVICE, DIE
from bayesfet.statistics.fit_errors import noise_floor
from bayesfet.statistics.hierarchy import Hierarchy
from bayesfet.statistics.key_figures import FIGURES, KeyFigures
from bayesfet.statistics.neighbours import Verdicts, among_neighbours, among_repeats
from bayesfet.statistics.observations import Observations
from bayesfet.statistics.screening import NO_VALUE, Screening, screen

DROPPED = "dropped as asked"
_TOLERANCE = {"id_lin": np.log(1.3), "id_sat": np.log(1.3), "vt_lin": 0.2}
"""Of a current's logarithm, and in volts. A smaller miss is never held against a device."""
_MANY = 12
"""Repeats beyond which a size is judged by itself, and its median stands for it among the sizes."""
_GROUP = 0.15
"""The share of a size's devices from which those that differ are a group, not outliers."""
_DEAD = np.log(20)
_LISTED = 4
_SIZE = ["w", "l", "m"]


@dataclass(frozen=True)
class DeviceScreen:
    """Devices go by their names in `DEVICE.labels`."""

    flags: dict[str, str] = field(default_factory=dict)
    """Why each is left out."""
    kept: frozenset[str] = frozenset()
    """Those that no screening may leave out."""

    def rows(self, table: pd.DataFrame) -> np.ndarray:
        """Each row's flag."""
        device = DEVICE.members(table)
        names = DEVICE.labels(table.iloc[np.unique(device, return_index=True)[1]])
        return np.array([self.flags.get(name, "") for name in names], object)[device]

    def of_units(
        self,
        hierarchy: Hierarchy,
        values: dict[str, np.ndarray],
        cost: np.ndarray,
        level: np.ndarray,
    ) -> Screening:
        """The `screen` of a fit's units, with these flags added and the kept ones cleared."""
        found = screen(hierarchy, values, cost, level, self.rows(hierarchy.units))
        kept = np.array([name in self.kept for name in DEVICE.labels(hierarchy.units)])
        return replace(found, flags=np.where(kept & (found.flags != NO_VALUE), "", found.flags))


@dataclass(frozen=True)
class _Column:
    """One figure at one bias and temperature, at which devices can be compared."""

    figure: str
    temp: float
    values: np.ndarray
    """For each device, in units of the tolerance; a current is per square, as its logarithm."""


def screen_devices(table: pd.DataFrame, recipe: Recipe, notes: list[str]) -> DeviceScreen:
    device = DEVICE.members(table)
    devices = table.iloc[np.unique(device, return_index=True)[1]].reset_index(drop=True)
    dropped, kept = (_named(getattr(recipe, key), key, table, device) for key in ("drop", "keep"))
    # What is kept by name is an exception to a wider pattern that is dropped.
    dropped &= ~kept
    if dropped.all():
        raise InputError("--drop leaves no device to fit")
    flags = np.where(dropped, DROPPED, "").astype(object)
    if not recipe.screen:
        kept = ~dropped
    elif np.count_nonzero(~dropped) > 2:
        number = np.where(dropped, -1, np.cumsum(~dropped) - 1)[device]
        rest = table[number >= 0] if dropped.any() else table
        columns = list(_columns(rest, number[number >= 0], recipe.threshold_current))
        flags[~dropped] = _reasons(devices[~dropped], columns, notes) if columns else ""
        for k in np.flatnonzero(kept & (flags != "")):
            notes.append(f"{_name(devices.iloc[k])} is kept as asked, though {flags[k]}")
        flags[kept] = ""
    if len(out := devices[flags != ""]):
        notes.append(f"left out of the fit: {_listed(out)}. devices.csv says why; see --keep")
    labels = np.array(DEVICE.labels(devices), object)
    return DeviceScreen(
        dict(zip(labels[flags != ""], flags[flags != ""], strict=True)), frozenset(labels[kept])
    )


def _name(device: pd.Series) -> str:
    """As `keep` and `drop` take it."""
    return "/".join(str(device[key]) for key in (*DIE.keys, "device") if pd.notna(device[key]))


def _listed(devices: pd.DataFrame) -> str:
    names, more = (
        [_name(row) for _, row in devices.head(_LISTED).iterrows()],
        len(devices) - _LISTED,
    )
    return ", ".join(names) + f" and {more} more" * (more > 0)


def _named(
    patterns: Sequence[str], key: str, table: pd.DataFrame, device: np.ndarray
) -> np.ndarray:
    """True for the devices that a pattern matches: by label, by die, or by the name of a file."""
    named = np.zeros(device.max() + 1, bool)
    if not patterns:
        return named
    first = np.unique(group_numbers(table, [*DEVICE.keys, "source"]), return_index=True)[1]
    names = []
    for _, row in table.iloc[first].iterrows():
        parts = [str(row[k]) for k in (*DIE.keys, "device") if pd.notna(row[k])]
        # Any run of lot/wafer/die/device that reaches the die.
        ends = range(
            len(parts) - (pd.notna(row["die"]) and pd.notna(row["device"])), len(parts) + 1
        )
        runs = ["/".join(parts[start:end]) for end in ends for start in range(end)]
        names.append([*runs, PurePath(str(row["source"])).name])
    for pattern in patterns:
        hits = [any(n == pattern or fnmatchcase(n, pattern) for n in own) for own in names]
        if not any(hits):
            known = _listed(table.iloc[first].drop_duplicates(list(DEVICE.keys)))
            raise InputError(
                f"--{key} '{pattern}' names no device; * stands for any text. There are {known}"
            )
        named[device[first[hits]]] = True
    return named


def _columns(table: pd.DataFrame, device: np.ndarray, threshold: float) -> Iterator[_Column]:
    currents = Observations.from_table(table)
    member = group_numbers(table, IDENTITY)[currents.rows]
    figures, biases = KeyFigures.of(currents, member, threshold), currents.biases
    owner, temp = device[currents.rows[figures.first]], biases.sizes[3, biases.group[figures.first]]
    vgs, vds = biases.voltages[:2] - biases.voltages[2]
    # A dead device has no key figures, and must not pass for one that was not measured.
    size = np.maximum(np.abs(currents.measured), max(noise_floor(currents), 1e-15))
    lin, sat = figures.lin[:, -1], figures.sat[:, -1]
    for figure, point in {
        "id_lin": lin,
        "id_sat": np.where(sat < 0, figures.output[:, -1], sat),
        "vt_lin": lin,
    }.items():
        if figure == "vt_lin":
            values, top = biases.sign * figures.measured[:, FIGURES.index(figure)], 0 * temp
        else:
            values, top = np.log(size[point] / figures.level), vgs[point]
        has = np.flatnonzero((point >= 0) & np.isfinite(values))
        conditions = [(temp, 3.0), (top, 0.01), (vds[point], 0.004)]
        alike = np.array([_runs(value[has], gap) for value, gap in conditions])
        kind = np.unique(alike, axis=1, return_inverse=True)[1].ravel()
        for k in np.flatnonzero(np.bincount(kind) > 2):
            own, column = has[kind == k], np.full(device.max() + 1, np.nan)
            column[owner[own]] = values[own] / _TOLERANCE[figure]
            yield _Column(figure, float(np.median(temp[own])), column)


def _runs(values: np.ndarray, gap: float) -> np.ndarray:
    """Equal numbers for values with no gap between them: instruments read their sources back."""
    distinct, place = np.unique(values, return_inverse=True)
    return np.cumsum(np.diff(distinct, prepend=distinct[:1]) > gap)[place]


def _reasons(devices: pd.DataFrame, columns: list[_Column], notes: list[str]) -> np.ndarray:
    values = np.column_stack([column.values for column in columns])
    size = group_numbers(devices, _SIZE)
    expected, excess = np.full(values.shape, np.nan), np.zeros(values.shape)
    node, typical = np.arange(len(size)), values.copy()
    crowded = np.flatnonzero(np.bincount(size) > _MANY)
    for own in (size == k for k in crowded):
        found = among_repeats(values[own])
        expected[own], excess[own] = found.expected, found.excess
        node[own], typical[own] = own.argmax(), found.expected
    first, node = np.unique(node, return_inverse=True)
    w, l, m = devices[_SIZE].to_numpy(float)[first].T
    found = among_neighbours(w, l, m, typical[first])
    by_trend = ~found.sound[node]
    expected[by_trend], excess[by_trend] = (
        part[node][by_trend] for part in (found.expected, found.excess)
    )
    bad = ~Verdicts(expected, excess).sound
    is_current = np.array([column.figure != "vt_lin" for column in columns])
    miss = np.nan_to_num(values - expected) * [_TOLERANCE[column.figure] for column in columns]
    doubtful = bad & ~np.any((np.abs(miss) > _DEAD) & is_current & (excess > 1), axis=1)
    # With nothing else to go by, a second group has as good a claim as the first.
    spared = doubtful & (2 * bad.sum() >= len(bad))
    for own in (size == k for k in (crowded if size.any() else [0])):
        group = own & doubtful & ~(by_trend & size.any())
        spared |= group & (group.sum() >= max(2, _GROUP * own.sum()))
    if spared.any():
        names = _listed(devices[spared])
        notes.append(
            f"{names} differ from the other devices, but are too many to be called outliers, so "
            "they are fitted; --drop leaves them out"
        )
    bad &= ~spared
    reasons = np.full(len(size), "", object)
    several = np.ptp([column.temp for column in columns]) > 3
    for k in np.flatnonzero(bad):
        peers = int(np.count_nonzero(~bad & (size == size[k])))
        worst = {columns[j].figure: j for j in np.argsort(excess[k])}
        lead = np.lexsort((excess[k], is_current & (excess[k] > 1)))[-1]
        heat = f" at {columns[lead].temp:g} °C" * bool(several)
        misses = {figure: miss[k, j] for figure, j in worst.items() if excess[k, j] > 0}
        reasons[k] = _in_words(columns[lead].figure, misses, peers, devices["m"].iloc[k], heat)
    return reasons


def _in_words(lead: str, misses: dict[str, float], peers: int, m: float, heat: str) -> str:
    others = f"the {peers} others of its size" if peers > 1 else "the sizes around it"
    if lead == "vt_lin":
        side = "higher" if misses[lead] > 0 else "lower"
        return (
            f"its threshold{heat} is {1e3 * abs(misses[lead]):.0f} mV {side} than {others} "
            "suggest: check its type, length and body contact"
        )
    lin, sat = (misses.get(name, misses[lead]) for name in ("id_lin", "id_sat"))
    # A resistance in series takes more from the linear current than from the saturated one.
    if lin < min(sat, 0) - 0.1 and (m > 1 or sat > -_DEAD):
        cause = "the resistance of wiring or probes may limit it"
    elif max(lin, sat) < -_DEAD:
        cause = "it may be open or dead"
    else:
        cause = "it may be shorted" if min(lin, sat) > _DEAD else "check its stated W, L and m"
    ratios = " and ".join(
        f"{name} is {np.exp(misses[name]):.2g}" for name in ("id_lin", "id_sat") if name in misses
    )
    return f"{ratios} times what {others} suggest{heat}: {cause}"
