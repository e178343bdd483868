"""The RMS and largest errors of Id, gm and gds, for groups of curves."""

import numpy as np
import pandas as pd

from bayesfet.statistics.curve_table import curve_table
from bayesfet.statistics.fit_errors import CLEAR_OF_NOISE, noise_floor, regions
from bayesfet.statistics.observations import Observations

SLOPES = {"gm": "vg", "gds": "vd"}
_RATIOS = (1e-30, 1e30)
_SLOPE_RATIOS = (1e-3, 1e3)
"""A slope of the wrong sign counts as a thousand times off."""


def ratios(currents: Observations, modelled: np.ndarray) -> dict[str, pd.Series]:
    """Model over measurement, by the points that count: for Id in `strong` and `weak` inversion,
    and for `gm` and `gds`.

    Slopes are central differences of both, along the sweep, where the measured current rises by
    ten times its noise."""
    curves, inside = curve_table(currents), regions(currents)
    swept = np.repeat(curves["swept"].to_numpy(), curves["count"])
    sign, measured = currents.biases.sign, currents.measured
    rise, modelled_rise = (np.roll(i, -1) - np.roll(i, 1) for i in (measured, modelled))
    clear = np.roll(currents.curve, 1) == np.roll(currents.curve, -1)
    clear[[0, -1]] = False
    clear &= (rise > CLEAR_OF_NOISE * _noise(currents)) & (inside["strong"] | inside["weak"])
    clear &= sign * (currents.biases.voltages[1] - currents.biases.voltages[2]) > 0
    with np.errstate(all="ignore"):
        of_id = np.nan_to_num(np.abs(modelled / measured)).clip(*_RATIOS)
        of_slope = np.nan_to_num(modelled_rise / rise).clip(*_SLOPE_RATIOS)
    found = {name: pd.Series(of_id)[own] for name, own in inside.items()}
    return found | {n: pd.Series(of_slope)[clear & (swept == v)] for n, v in SLOPES.items()}


def rms(ratio: pd.Series) -> float:
    """Of its logarithm, in percent."""
    return float(100 * np.sqrt(np.mean(np.log(ratio) ** 2)))


def sweep_errors(found: dict[str, pd.Series], group: np.ndarray) -> pd.DataFrame:
    """From `ratios`, a row for each group of points. `_rms` is of ln(model / measured), and
    `_largest` is model / measured - 1 where that logarithm is largest, both in percent."""
    table = pd.DataFrame({"points": np.bincount(group)})
    for name, ratio in found.items():
        squares = (np.log(ratio) ** 2).groupby(group[ratio.index])
        table[f"{name}_rms"] = 100 * np.sqrt(squares.mean())
        table[f"{name}_largest"] = 100 * (squares.idxmax().map(ratio) - 1)
    return table


def _noise(currents: Observations) -> np.ndarray:
    """Of each point. Fourth differences leave out a curve's slope and its bend."""
    size, curve, floor = np.abs(currents.measured), currents.curve, noise_floor(currents)
    rough = np.full(len(size), np.nan)
    usable = (curve[4:] == curve[:-4]) & (np.minimum(size[4:], size[:-4]) > 1e3 * floor)
    rough[2:-2] = np.where(usable, np.abs(np.diff(np.log(size + floor), 4)), np.nan)
    # The lower quartile, since a knee or a coarse step adds to much of a curve. 0.32 is a normal's.
    relative = pd.Series(rough).groupby(curve).quantile(0.25).fillna(0) / (0.32 * 70**0.5)
    return np.hypot(floor, relative.reindex(curve).to_numpy() * size)
