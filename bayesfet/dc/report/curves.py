"""Measured against modelled curves, and the residuals."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection, PolyCollection

from bayesfet.measurements.curves import combinations
from bayesfet.report.figures import BLUE, GREY, RED, label, log_axis, panels, picture, shades
from bayesfet.report.page import Picture
from bayesfet.results.estimate import Estimate

_MOST_DEVICES, _MOST_CURVES, _MOST_POINTS, _LAGS = 3, 6, 120, 12
_PREFIXES = {0: "", -3: "m", -6: "µ", -9: "n", -12: "p"}


@dataclass(frozen=True)
class Overlay:
    """What is laid over the measurements. Bands are (lower, centre, upper) by rows."""

    sign: float
    floor: float
    currents: Callable[[pd.DataFrame], np.ndarray]
    slopes: Callable[[list[pd.DataFrame], str, str], Iterable[np.ndarray]]
    """For runs, their swept voltage and its conductance: that, and its ratio to the current."""
    about: str = ""


def _of_posterior(result: Estimate) -> Overlay:
    predictor = result.predictor

    def slopes(runs: list[pd.DataFrame], _: str, name: str) -> list[np.ndarray]:
        own, currents = (predictor.of_draws(pd.concat(runs), q, 100) for q in (name, "id"))
        return [
            np.quantile(v, (0.05, 0.5, 0.95), axis=0) for v in (own, own / (result.sign * currents))
        ]

    about = (
        " The band on Id is the 90 % interval for a new measurement; those on gm, gds and gm/Id "
        "show the parameters' uncertainty alone."
    )
    return Overlay(result.sign, result.error_model.floor, predictor.intervals, slopes, about)


def curve_pictures(result: Estimate) -> list[Picture]:
    """Of up to three sizes and temperatures: the best fitted, a middling one and the worst."""
    assert result.evidence is not None
    currents, table = result.evidence.currents, result.evidence.table
    ranked = result.fit_errors.sort_values(["strong", "weak"])
    chosen = ranked.iloc[np.unique(np.linspace(0, len(ranked) - 1, _MOST_DEVICES).astype(int))]
    sound = np.ones(len(result.evidence.u), bool)
    if result.wafer:
        sound = (result.wafer.dies["flag"] == "").to_numpy()
    pictures: list[Picture] = []
    for size in chosen.itertuples():
        alike = np.equal(currents.biases.sizes.T, (size.w, size.l, size.m, size.temp)).all(axis=1)
        groups = np.flatnonzero(alike & sound[currents.group_unit])
        rows = table.iloc[currents.rows[currents.biases.group == groups[len(groups) // 2]]]
        name = f"W/L {size.w * 1e6:g}/{size.l * 1e6:g} µm at {size.temp:g} °C"
        if result.wafer and result.wafer.finest.repeats:
            name += "".join(
                f", {k} {rows[k].iloc[0]}" for k in result.wafer.levels if pd.notna(rows[k].iloc[0])
            )
        if len(ranked) > _MOST_DEVICES:
            name += f" (the {('best', 'median', 'worst')[len(pictures)]} fit of {len(ranked)})"
        pictures.append(device_picture(_of_posterior(result), rows, name))
    return pictures


def _family(rows: pd.DataFrame, swept: str, sign: float) -> list[pd.DataFrame]:
    """Some of the longest runs along one voltage, wherever in the table their points stand."""
    volts = {name: rows[name].to_numpy(float) for name in ("vb", "vs", "vd", "vg")}
    along, current = sign * volts[swept], rows["id"].abs().to_numpy()
    held = np.array([values for name, values in volts.items() if name != swept])
    runs: list[np.ndarray] = []
    for keys in ([rows["curve"]], list(held.round(3) + 0.0)):
        line = combinations(keys)
        order = np.lexsort((along, line))
        for run in np.split(order, np.flatnonzero(np.diff(line[order])) + 1):
            if len(run) > 2 and np.ptp(along[run]) > 10 * np.ptp(held[:, run], axis=1).max():
                runs.append(run[np.diff(along[run], prepend=-np.inf) > 0])
        if runs:
            break
    least = max(0.6 * max(map(len, runs), default=0), 2)
    runs = [run for run in runs if len(run) > least and (volts["vd"] != volts["vs"])[run].any()]
    body = np.abs(volts["vb"] - volts["vs"]).round(2)
    runs.sort(key=lambda run: (body[run[0]], current[run].max()))
    unbiased = [run for run in runs if body[run[0]] == body[runs[0][0]]]
    if swept == "vd" and len(unbiased) > 2:
        runs = unbiased
    chosen = np.unique(np.linspace(0, len(runs) - 1, min(len(runs), _MOST_CURVES)).astype(int))
    return [rows.iloc[runs[k][:: -(-len(runs[k]) // _MOST_POINTS)]] for k in chosen]


def _curves(
    overlay: Overlay, runs: list[pd.DataFrame], swept: str, slope: str
) -> list[dict[str, Any]]:
    """Each run's measured values, and the model's with their bands, in the signs of an NMOS."""
    sign, cuts = overlay.sign, np.cumsum([len(run) for run in runs])[:-1]
    band = (sign * overlay.currents(pd.concat(runs)))[:: int(sign)]
    with np.errstate(all="ignore"):
        spreads = overlay.slopes(runs, swept, slope)
        parts = zip(
            runs, *(np.split(values, cuts, axis=1) for values in (band, *spreads)), strict=True
        )
        curves = []
        for run, own_band, slope_band, ratio_band in parts:
            x, y = sign * run[swept].to_numpy(), sign * run["id"].to_numpy()
            stated = run[slope].to_numpy(float)
            measured = np.where(np.isnan(stated), np.gradient(y, x), stated)
            ratio = np.where(np.isnan(stated), np.gradient(np.log(np.abs(y)), x), stated / y)
            stepped = "vd" if swept == "vg" else "vg"
            name = f"{run[stepped].iloc[0]:.3g}, {run['vb'].iloc[0]:z.3g}"
            lines = {"id": (y, own_band), "slope": (measured, slope_band)}
            curves.append({"x": x, "name": name, **lines, "ratio": (ratio, ratio_band)})
    return curves


def _draw(
    ax: Any, curves: list[dict[str, Any]], key: str, scale: float = 1.0, against: str | None = None
) -> None:
    colours, dots, lines, bands = shades(len(curves)), [], [], []
    for curve in curves:
        measured, band = (values / scale for values in curve[key])
        x_dots, x = (
            (curve[against][0], curve[against][1][1]) if against else (curve["x"], curve["x"])
        )
        dots.append(np.column_stack([x_dots, measured]))
        lines.append(np.column_stack([x, band[1]]))
        outline = np.r_[band[0], band[2][::-1]].clip(1e-30 if key == "slope" else None)
        bands.append(np.column_stack([np.r_[x, x[::-1]], outline]))
    ax.add_collection(
        PolyCollection(bands, facecolors=colours, alpha=0.22, linewidths=0), autolim=False
    )
    ax.add_collection(LineCollection(lines, colors=colours, linewidths=1))
    each = np.repeat(np.array(colours), [len(part) for part in dots], axis=0)
    ax.scatter(*np.vstack(dots).T, s=5, c=each, linewidths=0)


def _scale(curves: list[dict[str, Any]], key: str) -> tuple[float, str]:
    largest = max(float(np.nanmax(np.abs(curve[key][0]))) for curve in curves)
    power = int(np.clip(3 * np.floor(np.log10(largest + 1e-30) / 3), -12, 0))
    return 10.0**power, _PREFIXES[power]


def _positive_range(curves: list[dict[str, Any]], key: str) -> tuple[float, float]:
    values = np.concatenate([curve[key][0] for curve in curves])
    values = values[values > 0] if (values > 0).any() else np.ones(1)
    return max(np.quantile(values, 0.03), 1e-11 * values.max()) / 3, 3 * values.max()


def _legend(ax: Any, curves: list[dict[str, Any]], title: str) -> None:
    entries = [
        (title, "black"),
        *zip((c["name"] for c in curves), shades(len(curves)), strict=True),
    ]
    for row, (text, colour) in enumerate(entries):
        ax.text(
            0.03, 0.97 - 0.065 * row, text, color=colour, size=7, va="top", transform=ax.transAxes
        )


def device_picture(overlay: Overlay, rows: pd.DataFrame, name: str) -> Picture:
    sign = overlay.sign
    minus = "" if sign > 0 else "−"
    transfer, output = (_family(rows, swept, sign) for swept in ("vg", "vd"))
    figure, axes = panels(2 if transfer else 1, 3)
    unused = list(axes)
    if transfer:
        curves = _curves(overlay, transfer, "vg", "gm")
        linear, logarithmic, gm, efficiency = axes[0], axes[1], axes[2], axes[5]
        for ax, key, symbol, unit in ((linear, "id", f"{minus}Id", "A"), (gm, "slope", "gm", "S")):
            scale, prefix = _scale(curves, key)
            _draw(ax, curves, key, scale)
            label(ax, f"{minus}Vg (V)", f"{symbol} ({prefix}{unit})")
        _legend(linear, curves, "Vd, Vb (V)")
        low, high = _positive_range(curves, "id")
        floored = [c | {"id": (np.abs(c["id"][0]), c["id"][1].clip(low / 100))} for c in curves]
        _draw(logarithmic, floored, "id")
        logarithmic.set_ylim(low, high)
        log_axis(logarithmic)
        label(logarithmic, f"{minus}Vg (V)", "|Id| (A)")
        _draw(efficiency, floored, "ratio", against="id")
        least = min(max(3 * low, 30 * overlay.floor), high / 100)
        efficiency.set(xlim=(least, high), ylim=(0, _efficiency_limit(curves)))
        log_axis(efficiency, "x")
        label(efficiency, "|Id| (A)", "gm/Id (1/V)")
        unused = axes[3:5]
    if output:
        curves = _curves(overlay, output, "vd", "gds")
        (linear, gds), unused = unused[:2], unused[2:]
        scale, prefix = _scale(curves, "id")
        _draw(linear, curves, "id", scale)
        label(linear, f"{minus}Vd (V)", f"{minus}Id ({prefix}A)")
        _legend(linear, curves, "Vg, Vb (V)")
        _draw(gds, curves, "slope")
        low, high = _positive_range(curves, "slope")
        gds.set_ylim(max(low, 1e-7 * high), high)
        log_axis(gds)
        label(gds, f"{minus}Vd (V)", "gds (S)")
    if not transfer and not output:
        lower, centre, upper = np.abs(overlay.currents(rows))
        ax, unused = unused[0], unused[1:]
        ax.vlines(rows["id"].abs(), lower, upper, color=GREY, linewidth=0.6)
        ax.scatter(rows["id"].abs(), centre, s=5, color=BLUE)
        log_axis(ax, "x")
        log_axis(ax)
        label(ax, "measured |Id| (A)", "modelled |Id| (A)")
    for ax in unused:
        ax.set_visible(False)
    return picture(figure, f"{name}. Dots are measured, lines modelled.{overlay.about}")


def _efficiency_limit(curves: list[dict[str, Any]]) -> float:
    top = np.nanmax([np.nan_to_num(curve["ratio"][1][1], posinf=0).max() for curve in curves])
    return float(np.clip(1.35 * top, 0.1, 150))


def residual_picture(result: Estimate) -> Picture:
    assert result.evidence is not None
    residuals = result.evidence.residuals
    every = slice(None, None, len(residuals.fitted) // 4000 + 1)
    measured, value = residuals.observations.measured[every], residuals.response[0][every]
    spread = result.error_model.spread(residuals.observations.biases, residuals.response)
    knee, sd = spread.knee[every], spread.sd[every]
    standard = (np.arcsinh(value / knee) - np.arcsinh(measured / knee)) / sd
    figure, (relative, scaled, memory) = panels(1, 3, 2.7)
    vd, vs = residuals.observations.biases.voltages[1:3, every]
    floor = result.error_model.floor
    clear = (measured * value > 0) & (np.abs(vd - vs) > 0.01) & (np.abs(measured) > 10 * floor)
    percent, nonzero = 100 * np.log(value[clear] / measured[clear]), measured != 0
    for ax, x, y, name in (
        (relative, measured[clear], percent, "ln(model / measured) (%)"),
        (scaled, measured[nonzero], standard[nonzero].clip(-10, 10), "residual / its error"),
    ):
        ax.plot(np.abs(x), y, ".", markersize=2, color=BLUE)
        ax.axhline(0, color=GREY, linewidth=0.6)
        if len(x):
            reach = 1.3 * np.quantile(np.abs(y), 0.99) + 1e-9
            ax.set(
                ylim=(-reach, reach), xlim=(np.quantile(np.abs(x), 0.01) / 2, 2 * np.abs(x).max())
            )
            log_axis(ax, "x")
        label(ax, "|Id| (A)", name)
    memory.vlines(
        np.arange(1, _LAGS + 1), 0, residuals.autocorrelation(_LAGS), color=RED, linewidth=4
    )
    memory.axhline(0, color=GREY, linewidth=0.6)
    memory.set(ylim=(-0.5, 1), xlim=(0, _LAGS + 1))
    label(memory, "points apart along a curve", "residual autocorrelation")
    return picture(figure, "Residuals. Noise alone would leave them shapeless and uncorrelated.")
