"""The report's scaling figures: each miniset against length, width and temperature."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import LogLocator

from bayesfet.inference.posterior import INTERVAL
from bayesfet.measurements.table import COLUMNS
from bayesfet.report.figures import BLUE, GREY, RED, label, log_axis, panels, picture
from bayesfet.report.page import Block, Picture, Section, Table
from bayesfet.results.estimate import Estimate

_AXES = {"l": ("L (µm)", 1e6), "w": ("W (µm)", 1e6), "temp": ("T (°C)", 1.0)}
_WORDS = {"l": "length", "w": "width", "temp": "temperature"}
_COLOURS = (BLUE, RED)
_COLUMNS, _STEPS = 4, 30


def scaling_sections(result: Estimate) -> list[Section]:
    if "minisets" not in result.tables:
        return []
    blocks: list[Block] = []
    if result.model.scaling:
        minisets = result.tables["minisets"]
        drawn = (_against(result, minisets, axis) for axis in _AXES)
        blocks = [one for one in drawn if one]
    if len(result.fit_errors) > 1:
        blocks.append(_errors(result))
    names = {"before": "before (%)", "after": "after (%)"}
    log = result.tables["stages"].astype({"fitted": object, "note": object})
    log = log.fillna({"fitted": "", "note": ""}).rename(columns=names)
    log["fitted"] = [
        n if n.count(" ") < 5 else f"{len(n.split())} parameters" for n in log["fitted"]
    ]
    caption = "The stages that found the start values, with the median error of each one's target."
    return [Section("Scaling", blocks), Section("Stages", [Table(log.round(1), caption)])]


def _arrays(minisets: pd.DataFrame, axis: str) -> list[pd.DataFrame]:
    """Of the runs of devices that differ only along that axis: the longest, and a long one far
    from it."""
    held = [name for name in _AXES if name != axis]
    keys = [(minisets[n] / 5 if n == "temp" else minisets[n] * 1e10).round() for n in held]
    runs = [run.sort_values(axis) for _, run in minisets.groupby(keys) if len(run) > 1]
    if not runs:
        return []
    runs.sort(key=lambda run: (len(run), -abs(run["temp"].median() - 27), run["w"].max()))
    first = runs.pop()

    def distance(run: pd.DataFrame) -> tuple[int, float]:
        sizes = [name for name in held if name != "temp"]
        return min(len(run), 3), np.abs(np.log(run[sizes].iloc[0] / first[sizes].iloc[0])).sum()

    return [first, max(runs, key=distance)] if runs else [first]


def _bands(result: Estimate, run: pd.DataFrame, axis: str) -> tuple[np.ndarray, dict[str, Any]]:
    """Places along the axis, and for each parameter the card's rule there, the 90 % band of the
    rule, and that of a new device, (5, places)."""
    scaling, draws = result.model.scaling, result.predictor.draws
    assert scaling is not None
    spaced = np.linspace if axis == "temp" else np.geomspace
    x = spaced(run[axis].min(), run[axis].max(), _STEPS)
    sizes = pd.DataFrame({**run[list(_AXES)].iloc[0], axis: x, "m": 1.0}).reindex(columns=COLUMNS)
    # One draw of the departures serves the whole axis, so that the band is smooth.
    new = draws.of_units(sizes.iloc[:1], np.random.default_rng(0), new=True)
    at = [sizes[name].to_numpy() for name in ("w", "l", "temp")]
    cards: list[Any] = [result.card, *map(result.space.values, (draws.nominal[:, None], new))]
    best, *sampled = (scaling.rules(card, *at) for card in cards)
    bands = {}
    for parameter in scaling.miniset.parameters:
        name, shape = parameter.name, (len(draws), _STEPS)
        ends = (np.quantile(np.broadcast_to(s[name], shape), INTERVAL, axis=0) for s in sampled)
        bands[name] = np.vstack([best[name] + 0 * x, *ends]).clip(parameter.lower)
    return x, bands


def _against(result: Estimate, minisets: pd.DataFrame, axis: str) -> Picture | None:
    assert result.model.scaling is not None
    runs = _arrays(minisets, axis)
    bands = [_bands(result, run, axis) for run in runs]
    fitted = set(" ".join(result.tables["stages"]["fitted"].fillna("")).split())
    parameters = [
        p
        for p in result.model.scaling.miniset.parameters
        if p.name in fitted and any(np.ptp(band[p.name][0]) > 0 for _, band in bands)
    ]
    if not parameters:
        return None
    figure, axes = panels(-(-len(parameters) // _COLUMNS), _COLUMNS, 2.1)
    words, factor = _AXES[axis]
    for ax, parameter in zip(axes, parameters, strict=False):
        name, gain = parameter.name, parameter.unit == "A/V^2"
        for run, (x, band), colour in zip(runs, bands, _COLOURS, strict=False):
            size = {"w": run["w"].iloc[0], "l": run["l"].iloc[0], axis: x}
            rule = band[name] * (1e6 * size["l"] / size["w"] if gain else 1)
            scale = 1e6 * run["l"] / run["w"] if gain else 1
            for low, high, alpha in ((3, 4, 0.12), (1, 2, 0.25)):
                ax.fill_between(factor * x, rule[low], rule[high], color=colour, alpha=alpha, lw=0)
            ax.plot(factor * x, rule[0], color=colour, lw=1)
            for table, face in ((minisets, "none"), (result.tables["joint_minisets"], colour)):
                own = scale * table[name][run.index]
                ax.plot(factor * run[axis], own, "o", color=colour, mfc=face, mew=0.7, ms=3.5)
        unit = "" if parameter.unit == "1" else f" ({parameter.unit})"
        label(ax, words, "", f"{name} × L/W (µA/V^2)" if gain else name + unit)
        if axis != "temp":
            log_axis(ax, "x")
            ax.xaxis.set_major_locator(LogLocator(subs=(1, 3), numticks=9))
    for ax in axes[len(parameters) :]:
        ax.remove()
    key = "; ".join(
        f"{colour}: {_held(run, axis)}" for run, colour in zip(runs, ("blue", "red"), strict=False)
    )
    return picture(
        figure,
        f"Minisets against {_WORDS[axis]} ({key}). Lines are the card's rules, dots each size in "
        "the joint fit, and rings its staged fit. The dark band is a rule's 90 % interval; the "
        "light one, a new device's.",
    )


def _held(run: pd.DataFrame, axis: str) -> str:
    row = run.iloc[0]
    parts = {"w": f"W {row.w * 1e6:g} µm", "l": f"L {row.l * 1e6:g} µm", "temp": f"{row.temp:g} °C"}
    return ", ".join(text for name, text in parts.items() if name != axis)


def _errors(result: Estimate) -> Picture:
    errors = result.fit_errors
    names = [f"{row.w * 1e6:g}/{row.l * 1e6:g}" for row in errors.itertuples()]
    if errors["temp"].nunique() > 1:
        names = [f"{name}, {temp:g} °C" for name, temp in zip(names, errors["temp"], strict=True)]
    figure, axes = panels(1, 2, 1.1 + 0.16 * len(errors))
    for ax, region in zip(axes, ("strong", "weak"), strict=True):
        box = ax.get_position()
        ax.set_position((box.x0 + 0.04, box.y0, box.width - 0.04, box.height))
        ax.barh(range(len(errors)), errors[region], color=GREY)
        if f"{region}_own" in errors:
            ax.barh(range(len(errors)), errors[f"{region}_own"], height=0.4, color=BLUE)
        ax.set_yticks(range(len(errors)), names, fontsize=7)
        ax.set_ylim(len(errors) - 0.4, -0.6)
        label(ax, "RMS error (%)", "", f"{region} inversion")
    own = ", and in blue with that size's departures" if "strong_own" in errors else ""
    return picture(figure, f"The fit error of each device (W/L in µm): in grey the card's{own}.")
