"""One measured device's metrics, with standard errors, over the gm/ID that its data resolve."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesfet.gmid.curves import FINE_STEP, Site, threshold
from bayesfet.gmid.smoothing import ABOVE_FLOOR, FEWEST_POINTS, Transfer, output_slope, smooth

SAME_VOLTAGE = 0.002
OF_PEAK = 0.8
"""Nearer to the peak of gm/ID, current changes by decades while gm/ID stands still."""
WORST_SD = {"id_w": 0.15, "gm_gds": 0.25}
"""Points whose logarithm is less certain than this are left out."""
_SAMPLES = 40
_DENSE = 0.11
_PEAK_CHORD = 0.1


@dataclass(frozen=True, eq=False)
class Trace:
    """Measured values of one metric, by rising gm/ID. Arrays have shape (points,)."""

    gm_id: np.ndarray
    vov: np.ndarray
    value: np.ndarray
    sd: np.ndarray
    """The standard error of ln(value), including that of the point's place on the axis."""

    def below(self, gm_id: float) -> "Trace":
        kept = self.gm_id <= gm_id
        return Trace(self.gm_id[kept], self.vov[kept], self.value[kept], self.sd[kept])


@dataclass(frozen=True, eq=False)
class MeasuredDevice:
    name: str
    vth: float
    traces: dict[str, Trace]


@dataclass(frozen=True)
class _Sweep:
    """A smoothed gate sweep, from the peak of gm/ID upwards."""

    site: Site
    transfer: Transfer
    vth: float
    vgs: np.ndarray
    current: np.ndarray
    gm_id: np.ndarray
    gm_id_sd: np.ndarray

    def at(self, name: str, vgs: np.ndarray) -> np.ndarray:
        return np.exp(np.interp(vgs, self.vgs, np.log(getattr(self, name))))

    def trace(self, vgs: np.ndarray, value: np.ndarray, sd: np.ndarray) -> Trace:
        order = np.argsort(-vgs)
        vgs = vgs[order]
        return Trace(self.at("gm_id", vgs), vgs - self.vth, value[order], sd[order])


def measure(
    name: str, site: Site, transfer: Transfer, sweep: pd.DataFrame, points: pd.DataFrame
) -> MeasuredDevice | None:
    """The traces of one gate sweep; `points` are all the device's rows at the same body bias."""
    vgs = np.arange(transfer.vgs[0], transfer.vgs[-1] + 1e-9, FINE_STEP)
    if len(vgs) < FEWEST_POINTS:
        return None
    current, current_sd = transfer.current(vgs)
    gm_id, gm_id_sd = _gm_id(transfer, sweep, vgs)
    vth = threshold(vgs, current, gm_id, site)
    peak = int(np.argmax(gm_id - 2 * gm_id_sd))
    falling = np.maximum(np.minimum.accumulate(gm_id[peak:]), 1e-3)
    if len(falling) < FEWEST_POINTS:
        return None
    falling_sd = gm_id_sd[peak:] + 1e-12
    smoothed = _Sweep(site, transfer, vth, vgs[peak:], current[peak:], falling, falling_sd)

    # An error in gm/ID moves a point along the axis, and so looks like an error in ID/W.
    fall = np.maximum(-np.gradient(falling, FINE_STEP), 1e-6)
    density_sd = np.hypot(current_sd[peak:], falling_sd * falling / fall)
    # The slope at the very foot rests on the noisiest points; a chord does not.
    chord = min(round(_PEAK_CHORD / FINE_STEP), len(vgs) - 1)
    highest = np.log(current[chord:] / current[:-chord]).max() / (chord * FINE_STEP)
    usable = (falling >= site.lowest_gm_id) & (falling <= OF_PEAK * min(falling[0], highest))
    usable &= density_sd <= WORST_SD["id_w"]
    if usable.sum() < 2 or np.ptp(falling[usable]) < 0.5:
        return None
    axis = np.linspace(falling[usable].min(), falling[usable].max(), _SAMPLES)
    grid = np.interp(axis, falling[::-1], smoothed.vgs[::-1])
    gm_sd = smoothed.at("gm_id_sd", grid) / axis
    place_sd = np.minimum(np.interp(grid, smoothed.vgs, density_sd), 1.0)
    traces = {
        "gm_id": smoothed.trace(grid, axis, gm_sd),
        "ft": _transit(smoothed, points, grid, place_sd),
        "gm_gds": _gain(smoothed, points, grid),
        "id_w": smoothed.trace(grid, smoothed.at("current", grid) / site.w, place_sd),
    }
    return MeasuredDevice(name, vth, {k: t for k, t in traces.items() if t and len(t.value)})


def _gm_id(
    transfer: Transfer, sweep: pd.DataFrame, vgs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """From the current, or from a measured gm column where that is the more precise."""
    derived, derived_sd = transfer.gm_id(vgs)
    rows = sweep[(sweep["vgs"] >= vgs[0]) & (sweep["gm"] > 0)]
    if len(rows) < max(FEWEST_POINTS, 0.9 * len(transfer.vgs)):
        return derived, derived_sd
    at = rows["vgs"].to_numpy(float)
    current, current_sd = transfer.current(at)
    level = np.log(rows["gm"].to_numpy(float) / current)
    given, sd = smooth(transfer.warp(at), level, transfer.floor / current)(transfer.warp(vgs))
    sd = np.hypot(sd, np.interp(vgs, at, current_sd)) * np.exp(given)
    return (np.exp(given), sd) if np.median(sd / derived_sd) < 1 else (derived, derived_sd)


def _column(points: pd.DataFrame, name: str, site: Site) -> tuple[np.ndarray, np.ndarray]:
    """Gate voltages and values of a measured column at the site's Vds."""
    rows = points[((points["vds"] - site.vds).abs() <= 0.026) & (points[name] > 0)]
    means = rows.groupby(rows["vgs"].round(3))[name].mean()
    return means.index.to_numpy(float), means.to_numpy(float)


def _along(
    sweep: _Sweep, vgs: np.ndarray, values: np.ndarray, sd: np.ndarray | None, grid: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Gate voltages, values and relative errors: on `grid` if the data are dense, else as given."""
    near = (vgs >= grid.min() - _DENSE) & (vgs <= grid.max() + _DENSE)
    clear = near & (values > 0)
    if clear.sum() < FEWEST_POINTS or np.median(np.diff(vgs[near])) > _DENSE:
        kept = (vgs >= grid.min()) & (vgs <= grid.max()) & (values > 0)
        relative = np.full(kept.sum(), 0.01) if sd is None else sd[kept] / values[kept]
        return vgs[kept], values[kept], relative
    covered = grid[(grid >= vgs[near].min()) & (grid <= vgs[near].max())]
    x, wanted = sweep.transfer.warp(vgs), sweep.transfer.warp(covered)
    if sd is None:
        level, level_sd = smooth(x[clear], np.log(values[clear]), np.zeros(clear.sum()))(wanted)
        return covered, np.exp(level), level_sd
    # Not in logarithms: noise makes some values negative, and dropping those would bias the rest.
    weight = 1 / np.hypot(sd[clear] / values[clear], 0.1)
    trend = np.polyfit(x[clear], np.log(values[clear]), 2, w=weight)
    shape = np.exp(np.polyval(trend, x[near]))
    fit = smooth(x[near], values[near] / shape, np.hypot(sd[near] / shape, 0.002), noises=[0.0])
    ratio, ratio_sd = fit(wanted)
    ratio = np.maximum(ratio, 1e-9)
    return covered, ratio * np.exp(np.polyval(trend, wanted)), ratio_sd / ratio


def _transit(
    sweep: _Sweep, points: pd.DataFrame, grid: np.ndarray, place_sd: np.ndarray
) -> Trace | None:
    def gm(vgs: np.ndarray) -> np.ndarray:
        return sweep.at("gm_id", vgs) * sweep.at("current", vgs)

    vgs, cgg = _column(points, "cgg", sweep.site)
    if not len(vgs):
        vgs, ft = _column(points, "ft", sweep.site)
        on = vgs >= sweep.vgs[0]
        vgs, cgg = vgs[on], gm(vgs[on]) / (2 * np.pi * ft[on])
    vgs, cgg, sd = _along(sweep, vgs, cgg, None, grid)
    sd = np.hypot(sd, np.interp(vgs, grid[::-1], place_sd[::-1]))
    return sweep.trace(vgs, gm(vgs) / (2 * np.pi * cgg), sd) if len(vgs) else None


def _gain(sweep: _Sweep, points: pd.DataFrame, grid: np.ndarray) -> Trace | None:
    vgs, gds = _column(points, "gds", sweep.site)
    on = vgs >= sweep.vgs[0]
    if on.any():
        given = gds[on] / sweep.at("current", vgs[on])
        vgs, gds_id, sd = _along(sweep, vgs[on], given, None, grid)
    else:
        vgs, gds_id, sd = _along(sweep, *_output_slopes(sweep, points, grid), grid)
    gm_id = sweep.at("gm_id", vgs)
    sd = np.hypot(sd, sweep.at("gm_id_sd", vgs) / gm_id)
    kept = sd <= WORST_SD["gm_gds"]
    return sweep.trace(vgs[kept], gm_id[kept] / gds_id[kept], sd[kept])


def _output_slopes(
    sweep: _Sweep, points: pd.DataFrame, grid: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """gds/ID and its standard error at each gate voltage that has a run of drain voltages."""
    vds, transfer = sweep.site.vds, sweep.transfer
    near = points["vgs"].between(max(grid.min() - _DENSE, sweep.vgs[0]), grid.max() + _DENSE)
    rows = points[near & (points["id"] > ABOVE_FLOOR * transfer.floor)].sort_values("vgs")
    rows = rows.assign(vdsat=2 / sweep.at("gm_id", rows["vgs"].to_numpy(float)))
    lowest = np.clip(rows["vdsat"] + 0.1, min(0.3 * vds, vds - 0.21), vds - 0.21)
    rows = rows[(rows["vds"] >= lowest) & rows["vds"].between(0.1, 2.5 * vds)]
    found = []
    for _, column in rows.groupby((rows["vgs"].diff() > SAME_VOLTAGE).cumsum()):
        # Within one drain sweep there is no drift between files to mistake for a slope.
        drains = column[~column["sweeps_gate"].astype(bool)]
        curves = [curve for _, curve in drains.groupby("curve") if len(curve) >= 3] or [column]
        runs = [(curve["vds"].to_numpy(float), curve["id"].to_numpy(float)) for curve in curves]
        vdsat = column["vdsat"].mean()
        slopes = [output_slope(*run, vds, vdsat, transfer) for run in runs if _spans(run[0], vds)]
        if slopes:
            slope, sd = np.mean(slopes, axis=0)
            found.append((column["vgs"].median(), slope, max(sd / np.sqrt(len(slopes)), 1e-9)))
    vgs, slope, sd = np.array(found, float).reshape(-1, 3).T
    return vgs, slope, sd


def _spans(drain: np.ndarray, vds: float) -> bool:
    """Whether these drain voltages give the slope at `vds`, and not just a wide secant."""
    distance = np.sort(np.abs(np.unique(drain.round(2)) - vds))
    if len(distance) < 2 or not drain.min() - 0.026 <= vds <= drain.max() + 0.026:
        return False
    return bool(distance[1] <= (0.31 if len(distance) > 2 else 0.11))
