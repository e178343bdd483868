"""What sweeps without a drain current show: their polarity, and sizes that cannot be right."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayesfet.measurements.capacitance import junction_bias
from bayesfet.measurements.curves import combinations
from bayesfet.measurements.profiles import Finding, Profiles, ratio

type Columns = dict[str, np.ndarray]

_OXIDES = (1e-5, 0.08)
"""F/m² of the thickest and the thinnest gate dielectric, with room for overlap and pads."""


class _WrongSize(Finding):
    named = 12  # Each needs its own correction.


def _sides(columns: Columns, seen: Profiles) -> list[set[str]]:
    """Each group's two sides, whichever is the high one. Empty where it has no capacitance."""
    if "c" not in columns:
        return [set() for _ in seen.first]
    return [
        {columns["c_high"][row], columns["c_low"][row]} if columns["c"][row] > -np.inf else set()
        for row in seen.first
    ]


def _across_gate(sides: list[set[str]]) -> np.ndarray:
    return np.array(["g" in pair for pair in sides])


def polarity(columns: Columns, seen: Profiles) -> tuple[np.ndarray, np.ndarray]:
    """For each group 1 (n), -1 (p) or 0, and whether the shape of its curve leaves no doubt."""
    sides = _sides(columns, seen)
    gate = _across_gate(sides)
    channel, bulk = (
        np.array([any({*side} & {*letters} for side in pair) for pair in sides])
        for letters in ("ds", "b")
    )
    size = np.abs(np.where(np.isnan(c := columns.get("c", columns["ib"])), columns["ib"], c))
    under = np.where(channel[seen.group], columns["vs"], columns["vb"])
    bias = np.where(gate[seen.group], columns["vg"] - under, junction_bias(columns))
    # An NMOS's channel and junctions come on with this bias, and its bulk is depleted by it.
    trend = seen.correlation(size, bias, seen.highest(bias) - seen.lowest(bias))
    trend = np.where(gate & ~channel, -trend, trend)
    # Both sides of a whole gate's curve are high; it dips just short of the threshold.
    dip = seen.highest(np.where(size == seen.lowest(size)[seen.group], bias, np.nan))
    whole = gate & channel & bulk
    # A reverse current grows with its voltage too, but stays small.
    leakage = np.array([not pair for pair in sides]) & (seen.highest(size) < 1e-7)
    forward = np.where(leakage, -np.sign(seen.total(bias)), np.nan_to_num(np.sign(trend)))
    sign = np.where(whole, np.sign(np.nan_to_num(dip, neginf=0)), forward)
    return sign, ~whole & ~leakage & (np.abs(trend) > 0.3)


def findings(columns: Columns, seen: Profiles) -> Iterator[Finding]:
    sides = _sides(columns, seen)
    w, l, m = (columns[name][seen.first] for name in ("w", "l", "m"))
    peak = seen.highest(columns["c"])
    # Against one terminal alone, a gate does not show its whole oxide.
    whole = np.array([bool(pair & {"ds", "dsb"}) for pair in sides]) & _across_gate(sides)
    density = np.where(whole, ratio(peak, w * l * m), np.nan)
    usual = np.full(len(peak), np.nan)
    for kind in "np":
        alike = (columns["type"][seen.first] == kind) & (density > 0)
        if alike.sum() >= 3:
            usual[alike] = np.median(density[alike])
    # Overlap and pads only add to the oxide's, so too little shows sooner than too much.
    odd = (density > 4 * usual) | (density < usual / 1.6)
    remedy = "Correct the size in a --manifest, or leave the file out"
    yield _WrongSize(
        odd,
        "w = {w:g} m and l = {l:g} m do not fit a capacitance of {peak:.3g} F: by the other "
        "devices, l is probably about {likely:.2g} m. " + remedy,
        w=w, l=l, peak=peak, likely=l * density / usual,
    )  # fmt: skip
    yield _WrongSize(
        ~odd & ((density < _OXIDES[0]) | (density > _OXIDES[1])),
        "no gate dielectric gives {peak:.3g} F at w = {w:g} m and l = {l:g} m: the size or m is "
        "probably wrong, or pads and cables add to it. " + remedy,
        w=w, l=l, peak=peak,
    )  # fmt: skip
    if "nf" in columns and "ad" in columns:
        nf, area = columns["nf"][seen.first], columns["ad"][seen.first]
        twins = combinations([w, l, area, columns["type"][seen.first]])
        usual_nf = pd.Series(nf).groupby(twins).transform("median").to_numpy()
        yield Finding(
            whole & (area > 0) & (np.abs(nf - usual_nf) > 0.5),
            "nf = {nf:g} is probably wrong: other files with this size and junction area have "
            "another. " + remedy,
            nf=nf,
        )
    if "gp" in columns and "freq" in columns:
        lossy = np.abs(columns["gp"]) > 2 * np.pi * columns["freq"] * np.abs(columns["c"])
        yield Finding(
            seen.total(lossy) > 0.25 * seen.count,
            "the loss factor is above 1 in {share:.0%} of the points, so leakage or series "
            "resistance may distort c. Measure at another frequency",
            share=seen.total(lossy) / seen.count,
        )
