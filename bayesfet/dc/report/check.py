"""The report of a card laid over measurements."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from bayesfet.dc.report.curves import Overlay, device_picture
from bayesfet.report.page import Block, Section, Table, write_page
from bayesfet.statistics.factors import DEVICE

_MOST_DEVICES = 3
_HEADINGS = {
    "w": "W (µm)",
    "l": "L (µm)",
    "temp": "T (°C)",
    "strong": "strong (%)",
    "weak": "weak (%)",
}


def write_report(
    path: Path,
    title: str,
    verdict: Sequence[Sequence[str]],
    rows: pd.DataFrame,
    errors: pd.DataFrame,
    floor: float,
) -> None:
    """`verdict` is the headline, problems, warnings and notes; `rows` have `id` and `id_model`."""
    (headline,), problems, warnings, notes = verdict
    sign = -1.0 if rows["type"].iloc[0] == "p" else 1.0

    def slopes(runs: list[pd.DataFrame], swept: str, _: str) -> list[np.ndarray]:
        """By differences, as those of the measurements are."""
        pairs = [(sign * run["id_model"].to_numpy(), sign * run[swept].to_numpy()) for run in runs]
        plain = np.concatenate([np.gradient(y, x) for y, x in pairs])
        ratio = np.concatenate([np.gradient(np.log(np.abs(y)), x) for y, x in pairs])
        return [np.tile(values, (3, 1)) for values in (plain, ratio)]

    overlay = Overlay(sign, floor, lambda part: np.tile(part["id_model"], (3, 1)), slopes)
    ranked = errors.sort_values(["strong", "weak"])
    pictures: list[Block] = []
    for k in np.unique(np.linspace(0, len(ranked) - 1, _MOST_DEVICES).astype(int)):
        size = ranked.iloc[k]
        own = rows[(rows[["w", "l", "m", "temp"]] == size[["w", "l", "m", "temp"]]).all(axis=1)]
        name = f"W/L {size.w * 1e6:g}/{size.l * 1e6:g} µm at {size.temp:g} °C"
        name += f" (number {k + 1} of {len(ranked)}, from the best)" * (len(ranked) > 1)
        pictures.append(device_picture(overlay, own[DEVICE.members(own) == 0], name))
    shown = errors.assign(w=errors["w"] * 1e6, l=errors["l"] * 1e6).rename(columns=_HEADINGS)
    caption = "RMS of ln(model / measured) for |Vds| > 10 mV, above and below 1 µA × m W / L."
    sections = [Section("Errors", [Table(shown, caption)]), Section("Curves", pictures)]
    write_page(
        path,
        title,
        headline,
        problems,
        warnings,
        [*sections, Section("Data", [list(notes)] if notes else [])],
    )
