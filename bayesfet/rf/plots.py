"""Smith and polar charts with bands, and elements against bias."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.figure import Figure

from bayesfet.measurements.two_port.sweep import TwoPort
from bayesfet.report.figures import BLUE, GREY, RED, label, panels, picture, shades
from bayesfet.report.page import Picture
from bayesfet.rf.estimate import SmallSignalEstimate

_HANDY = {"F": ("fF", 1e15), "H": ("pH", 1e12), "S": ("mS", 1e3), "s": ("ps", 1e12)}
_HANDY |= {"Hz": ("GHz", 1e-9), "ohm": ("Ω", 1.0)}
_BAND = "#b9d0ea"
_CIRCLE = np.exp(2j * np.pi * np.linspace(0, 1, 120))


def in_handy_units(rows: pd.DataFrame) -> pd.DataFrame:
    units = [_HANDY.get(unit, (unit, 1.0)) for unit in rows["unit"]]
    factor = np.array([factor for _, factor in units])
    scaled = {name: rows[name] * factor for name in ("estimate", "sd", "lower", "upper")}
    return rows.assign(**scaled, unit=[unit for unit, _ in units])


def title(sweep: TwoPort) -> str:
    if np.isnan(sweep.vgs + sweep.vds):
        return sweep.name
    return f"Vgs = {sweep.vgs:g} V, Vds = {sweep.vds:g} V"


def charts_figure(result: SmallSignalEstimate, place: int) -> Figure:
    """One sweep: each S in the complex plane, and below it the misfit against frequency."""
    measured, modelled = result.measured()[place], result.modelled()[place]
    radii = result.tree["estimate"].dataset["s_radius"].values[place, : len(measured.frequency)]
    figure = Figure(figsize=(11, 4.3), dpi=100)
    every = max(len(measured.frequency) // 50, 1)
    for column, (i, j) in enumerate(np.ndindex(2, 2)):
        data, model, radius = measured.s[:, i, j], modelled.s[:, i, j], radii[:, column]
        chart = figure.add_axes((0.25 * column + 0.02, 0.37, 0.225, 0.58), aspect=1)
        reach = _grid(chart, i == j, np.nanmax(np.abs([data, model])))
        # Discs at finely spaced frequencies merge into a band.
        fine = np.linspace(0, len(model) - 1, 400)
        centre = np.interp(fine, np.arange(len(model)), model)
        size = np.interp(fine, np.arange(len(model)), 2 * radius)
        discs = {"offsets": np.column_stack([centre.real, centre.imag]), "color": _BAND}
        chart.add_collection(
            EllipseCollection(size, size, 0, units="xy", offset_transform=chart.transData, **discs)
        )
        chart.plot(model.real, model.imag, color=BLUE, lw=1)
        chart.plot(data.real[::every], data.imag[::every], ".", color=RED, ms=3)
        scale = "" if i == j and reach == 1 else f", radius {reach:g}"
        chart.set_title(f"S{i + 1}{j + 1}{scale}", fontsize=9, y=0.98)
        below = figure.add_axes((0.25 * column + 0.06, 0.115, 0.18, 0.22))
        below.fill_between(measured.frequency / 1e9, radius, color=_BAND, lw=0)
        below.plot(measured.frequency / 1e9, np.abs(data - model), color=RED, lw=0.9)
        below.set_ylim(bottom=0)
        below.locator_params(nbins=4)
        below.tick_params(labelsize=8, length=2.5)
        below.spines[["top", "right"]].set_visible(False)
        label(below, "frequency (GHz)", "" if column else "|ΔS|")
    return figure


def charts(result: SmallSignalEstimate, place: int, reason: str) -> Picture:
    caption = (
        f"{reason}: {title(result.measured()[place])}, RMS |ΔS| {result.biases['rms'][place]:.4f}. "
        "Red is measured, blue is the circuit, and the band holds 90 % of the circuit's draws "
        "(without measurement error)."
    )
    return picture(charts_figure(result, place), caption)


def _grid(ax: Any, smith: bool, largest: float) -> float:
    """Draw a Smith chart's or a polar chart's lines. Returns the radius shown."""
    if smith:
        reach = 1.0 if largest < 1.02 else float(f"{1.05 * largest:.2g}")
        x = np.tan(np.linspace(0, np.pi / 2, 80, endpoint=False))
        steps = (0.2, 0.5, 1, 2, 5)
        curves = [r / (1 + r) + _CIRCLE / (1 + r) for r in (0, *steps)]
        arcs = (x + 1j * sign * step for step in steps for sign in (1, -1))
        curves += [np.array([-1, 1 + 0j]), *((z - 1) / (z + 1) for z in arcs)]
    else:
        decade = float(10 ** np.floor(np.log10(max(largest, 1e-9))))
        reach = next(m * decade for m in (1, 1.5, 2, 3, 4, 6, 8, 10) if m * decade >= largest)
        curves = [reach * _CIRCLE * ring / 4 for ring in range(1, 5)]
        curves += [reach * np.exp(1j * np.pi * k / 6) * np.array([-1, 1]) for k in range(6)]
    lines = [np.column_stack([curve.real, curve.imag]) for curve in curves]
    ax.add_collection(LineCollection(lines, colors=GREY, linewidths=0.4))
    ax.set(xlim=(-1.04 * reach, 1.04 * reach), ylim=(-1.04 * reach, 1.04 * reach))
    ax.set_axis_off()
    return reach


def bias_figure(result: SmallSignalEstimate) -> Figure | None:
    """Each element of the active sweeps against the voltage with more values, with intervals."""
    biases = result.biases[result.biases["state"] == "active"]
    if len(biases) < 2:
        return None
    places = result.rows_by_sweep()
    rows = pd.concat(result.intrinsic.iloc[places[n]].assign(number=n + 1) for n in biases.index)
    rows = in_handy_units(rows[rows["level"] != "fixed"]).assign(family=0.0)
    along, across = sorted(("vgs", "vds"), key=lambda name: -biases[name].nunique())
    if biases[along].isna().any() or biases[along].nunique() < 2:
        along = "number"
    elif biases[across].notna().all():
        rows["family"] = rows[across]
    levels = np.unique(rows["family"])
    colours = dict(zip(levels, shades(len(levels)), strict=True))
    groups = rows.groupby("parameter", sort=False)
    figure, axes = panels(len(groups) // 4 + 1, 4, height=2.3)
    x_label = "sweep" if along == "number" else f"{along.capitalize()} (V)"
    for ax, (name, group) in zip(axes, groups, strict=False):
        for level, curve in group.sort_values(along).groupby("family"):
            x, colour = curve[along].to_numpy(), colours[level]
            ax.fill_between(x, curve["lower"], curve["upper"], color=colour, alpha=0.13, lw=0)
            ax.plot(x, curve["estimate"].to_numpy(), ".-", color=colour, lw=0.9, ms=3)
        label(ax, x_label, f"{name} ({group['unit'].iloc[0]})")
    last, misfit = axes[len(groups)], biases.assign(number=biases.index + 1)
    families = misfit[across] if len(levels) > 1 else [levels[0]] * len(misfit)
    last.scatter(misfit[along], misfit["rms"], 9, [colours[level] for level in families])
    label(last, x_label, "RMS |ΔS|")
    if len(levels) > 1:
        for level in levels[np.unique(np.linspace(0, len(levels) - 1, 4).round().astype(int))]:
            last.plot([], [], color=colours[level], label=f"{across.capitalize()} {level:g} V")
        last.set_ylim(bottom=0)
        compact = {"fontsize": 7, "columnspacing": 0.8, "handlelength": 1}
        last.legend(loc="lower center", ncols=2, frameon=False, **compact)
    for ax in axes[len(groups) + 1 :]:
        ax.set_visible(False)
    return figure
