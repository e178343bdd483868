"""The four gm/ID plots of Konishi et al. (their Fig. 1)."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator

from bayesfet.gmid.tables import MEASURED
from bayesfet.report.figures import GREY, label, log_axis, panels, shades

_AXES = {
    "vov": ("overdrive (V)", 1.0),
    "ft": ("fT (GHz)", 1e-9),
    "gm_gds": ("gm/gds", 1.0),
    "id_w": ("ID/W (µA/µm)", 1.0),
}
_TITLES = {"card": "original card", "tuned": "tuned card", "fit": "fit", MEASURED: "measured"}
_GM_ID = "gm/ID (1/V)"
MOST_SIZES = 6


def four_plots(frame: pd.DataFrame, polarity: str) -> Figure:
    """A row a metric, and a column for each model in a `Tables.frame`; dots are measurements."""
    rows = frame[frame["type"] == polarity]
    sizes = rows[["l", "w"]].drop_duplicates().sort_values(["l", "w"])
    sizes = sizes.iloc[np.unique(np.linspace(0, len(sizes) - 1, MOST_SIZES).round().astype(int))]
    sources = [s for s in rows["source"].unique() if s != MEASURED] or [MEASURED]
    figure, axes = panels(2 * len(sources), 2, height=2.9)
    colours = shades(len(sizes))
    measured = rows[rows["source"] == MEASURED]
    shown = measured if len(measured) else rows
    span = (max(shown["gm_id"].min() - 1, 1.5), shown["gm_id"].max() + 1)
    rows = rows[rows["gm_id"].between(*span)]
    for number, ax in enumerate(axes):
        metric, source = list(_AXES)[number // len(sources)], sources[number % len(sources)]
        for (l, w), colour in zip(sizes.itertuples(index=False), colours, strict=True):
            own = rows[(rows["l"] == l) & (rows["w"] == w)].dropna(subset=metric)
            if source != MEASURED:
                _model(ax, own[own["source"] == source], metric, colour)
            dots = own[own["source"] == MEASURED]
            dots = dots.iloc[:: 2 if len(dots) >= 30 else 1]
            ax.plot(*_xy(metric, dots["gm_id"], dots[metric]), "o", ms=2.6, color=colour, mew=0)
        names = (_AXES[metric][0], _GM_ID) if metric == "vov" else (_GM_ID, _AXES[metric][0])
        label(ax, *names, _TITLES[source])
        values = rows[metric].dropna() * _AXES[metric][1]
        if values.empty:
            ax.text(0.5, 0.5, "not available", ha="center", color=GREY, transform=ax.transAxes)
            ax.set(xticks=[], yticks=[])
        elif metric == "vov":
            ax.set(xlim=(values.min() - 0.02, values.max() + 0.02), ylim=span)
        else:
            dots = measured[metric].dropna() * _AXES[metric][1]
            low = max(values.min(), dots.min() / 8) if len(dots) else values.min()
            high = rows[[metric, f"{metric}_upper"]].max(axis=None) * _AXES[metric][1]
            ax.set(xlim=span, ylim=(low / 1.15, high * 1.15))
            log_axis(ax)
            if high < 100 * low:
                ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    keys = [f"W/L = {w * 1e6:g}/{l * 1e6:g} µm" for l, w in sizes.itertuples(index=False)]
    axes[0].legend([Line2D([], [], color=c) for c in colours], keys, fontsize=8, frameon=False)
    return figure


def _xy(metric: str, gm_id: Any, values: Any) -> tuple[Any, Any]:
    return (values, gm_id) if metric == "vov" else (gm_id, values * _AXES[metric][1])


def _model(ax: Any, rows: pd.DataFrame, metric: str, colour: Any) -> None:
    if rows.empty:
        return
    typical = rows[rows["name"] == rows["name"].iloc[0]].set_index("gm_id")
    corners = rows.groupby("gm_id")[metric]
    fill = ax.fill_betweenx if metric == "vov" else ax.fill_between
    scale, posterior = _AXES[metric][1], (typical[f"{metric}_lower"], typical[f"{metric}_upper"])
    for low, high, alpha in ((corners.min(), corners.max(), 0.2), (*posterior, 0.35)):
        fill(low.index, low * scale, high * scale, color=colour, alpha=alpha, lw=0)
    ax.plot(*_xy(metric, typical.index, typical[metric]), color=colour, lw=0.9)
