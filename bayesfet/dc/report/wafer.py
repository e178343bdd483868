"""The report's wafer statistics: spreads, a variance budget, maps and outliers."""

from itertools import combinations

import numpy as np
import pandas as pd

from bayesfet.report.figures import BLUE, GREY, RED, label, panels, picture, shades
from bayesfet.report.page import Block, Picture, Section, Table, parameter_table
from bayesfet.results.estimate import Estimate

_MOST_PARAMETERS, _MOST_WAFERS, _MOST_ROWS = 6, 4, 50


def wafer_sections(result: Estimate) -> list[Section]:
    wafer, summary = result.wafer, result.summary
    assert wafer is not None
    caption = "Standard deviations at each level, with their own uncertainty."
    if not wafer.finest.repeats:
        caption = "How far a size departs from the scaling rules: standard deviations at 1 µm."
    if wafer.finest.by_area and not wafer.mismatch:
        caption = "How far a transistor departs from the card: standard deviations."
    if wafer.finest.by_area:
        caption += f" That of devices is for a gate area of {wafer.area * 1e12:.4g} µm²."
    blocks: list[Block] = [parameter_table(summary[summary["level"].str.endswith("_sd")], caption)]
    if len(wafer.variation):
        caption = "Correlations between effects."
        if wafer.site:
            caption += " Trends are the change from the centre to the edge of the measured area."
        if wafer.mismatch:
            caption += " A Pelgrom coefficient is one device's spread times √(m W L)."
        blocks.append(parameter_table(wafer.variation, caption))
    if len(wafer.levels) > 1 or wafer.site:
        blocks.append(_budget(result))
    if "yield" in result.tables:
        blocks.append(Table(result.tables["yield"], "The share of new dies within each limit."))
    if not wafer.finest.repeats:
        return [Section("Spreads", blocks)]
    dies, names = wafer.dies, list(wafer.varying[:_MOST_PARAMETERS])
    each: list[Block] = [_scatter(result, names)]
    if "x" in dies and "y" in dies:
        each += _maps(result, names[:3])
    flagged = dies[dies["flag"] != ""]
    if len(flagged):
        shown = [
            c for c in ("lot", "wafer", "die", "device", "x", "y", *names, "flag") if c in dies
        ]
        each.append(
            Table(flagged[shown].head(_MOST_ROWS), f"Left out of the statistics: {len(flagged)}.")
        )
    else:
        each.append("No die failed, and none is an outlier.")
    return [Section("Spreads", blocks), Section("Dies", each)]


def _budget(result: Estimate) -> Picture:
    wafer, draws = result.wafer, result.predictor.draws
    assert wafer is not None
    variances = {f.name: np.diagonal(draws.covariance(f), axis1=1, axis2=2) for f in wafer.factors}
    if wafer.site:
        sites = wafer.dies[["x", "y"]].drop_duplicates().head(2000).to_numpy(float)
        variances["trend"] = draws.trend(*sites.T).var(axis=1)
    shares = 100 * np.array(list(variances.values())) / sum(variances.values())
    figure, (ax,) = panels(1, 1, 2.6)
    places, width = np.arange(len(wafer.varying)), 0.8 / len(variances)
    for k, (name, own, colour) in enumerate(
        zip(variances, shares, shades(len(variances)), strict=True)
    ):
        lower, middle, upper = np.quantile(own, (0.05, 0.5, 0.95), axis=0)
        errors = (middle - lower, upper - middle)
        ax.bar(
            places + k * width, middle, width, yerr=errors, color=colour, ecolor=GREY, label=name
        )
    ax.set_xticks(places + 0.4 - width / 2, wafer.varying)
    ax.set(ylim=(0, 100), xlim=(-0.3, max(len(places), 4) + 0.2))
    ax.legend(fontsize=8, frameon=False, loc="upper right")
    label(ax, "", "share of variance (%)")
    return picture(figure, "The variance budget by level, with 90 % intervals.")


def _axis_name(result: Estimate, name: str) -> str:
    unit = result.model[name].unit
    return name if unit == "1" else f"{name} ({unit})"


def _scatter(result: Estimate, names: list[str]) -> Picture:
    """Each die's values in order, and pair by pair."""
    assert result.wafer is not None
    dies = result.wafer.dies
    pairs = list(combinations(names, 2))[:3]
    figure, axes = panels(-(-(len(names) + len(pairs)) // 3), 3, 2.6)
    sound = dies[dies["flag"] == ""]
    far = dies[dies["flag"].str.startswith("outlier")]
    groups = sound.groupby("group") if "group" in dies else [(1, sound)]
    for (number, own), colour in zip(groups, (BLUE, "#d9822b"), strict=False):
        size = 4 if len(dies) < 300 else 1.5
        style = {"markersize": size, "color": colour, "label": f"group {number}"}
        for ax, name in zip(axes, names, strict=False):
            if len(dies) < 300:
                ends = own[f"{name}_lower"], own[f"{name}_upper"]
                ax.vlines(own.index + 1, *ends, color=colour, linewidth=0.8)
            ax.plot(own.index + 1, own[name], "o", **style)
        for ax, (a, b) in zip(axes[len(names) :], pairs, strict=False):
            ax.plot(own[a], own[b], "o", **style)
    for ax, (a, b) in zip(axes, [*(("", name) for name in names), *pairs], strict=False):
        ax.plot(far[a] if a else far.index + 1, far[b], "x", color=RED, markersize=5)
        ax.ticklabel_format(scilimits=(-2, 4))
        ax.yaxis.offsetText.set_fontsize(8)
        ax.xaxis.offsetText.set_fontsize(8)
        label(ax, _axis_name(result, a) if a else "row of dies.csv", _axis_name(result, b))
    for ax in axes[len(names) + len(pairs) :]:
        ax.set_visible(False)
    if "group" in dies:
        axes[0].legend(fontsize=8)
    caption = (
        "The parameters of each die, with 90 % intervals that leave out the model error common to "
        "all dies. Crosses are outliers."
    )
    return picture(figure, caption)


def _maps(result: Estimate, names: list[str]) -> list[Block]:
    assert result.wafer is not None
    dies = result.wafer.dies.dropna(subset=["x", "y"])
    keys = [key for key in ("lot", "wafer") if key in dies]
    wafers = list(dies.groupby(keys, sort=False, dropna=False)) if keys else [((), dies)]
    if dies.empty:
        return []
    figure, axes = panels(min(len(wafers), _MOST_WAFERS), 3, 3.0)
    sound = dies[dies["flag"] == ""]
    for row, (key, own) in enumerate(wafers[:_MOST_WAFERS]):
        title = ", ".join(f"{k} {v}" for k, v in zip(keys, key, strict=True) if pd.notna(v))
        sites = own[own["flag"] == ""].groupby(["x", "y"])[names].mean().reset_index()
        size = 2.2e4 * 0.55 / max(max(own["x"].nunique(), own["y"].nunique()) ** 2, 25)
        size = max(size, 4e3 / max(len(sites), 25))
        for ax, name in zip(axes[3 * row : 3 * row + 3], names, strict=False):
            limits = {"vmin": sound[name].min(), "vmax": sound[name].max()}
            dots = ax.scatter(
                sites["x"], sites["y"], c=sites[name], s=size, marker="s", linewidths=0, **limits
            )
            ax.plot(*own[own["flag"] != ""][["x", "y"]].to_numpy().T, "x", color=RED, markersize=8)
            ax.margins(0.1)
            bar = figure.colorbar(
                dots, ax=ax, format="%.5g", fraction=0.06, anchor=(0, 0.5), pad=0.02
            )
            bar.ax.tick_params(labelsize=7)
            ax.set_position(ax.get_position().shrunk(0.88, 1))
            bar.ax.set_position(bar.ax.get_position().translated(-0.025, 0))
            label(ax, "x", "y" * (name == names[0]), f"{_axis_name(result, name)}  {title}"[:48])
        for ax in axes[3 * row + len(names) : 3 * row + 3]:
            ax.set_visible(False)
    more = f" The first {_MOST_WAFERS} of {len(wafers)} wafers are shown."
    more *= len(wafers) > _MOST_WAFERS
    return [picture(figure, f"Wafer maps. Crosses are dies left out of the statistics.{more}")]
