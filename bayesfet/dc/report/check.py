"""The report of a card laid over measurements."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesfet.dc.report.explorer import explorer
from bayesfet.dc.report.key_figures import (
    REGIONS_EXPLAINED,
    device_blocks,
    figure_blocks,
    with_units,
)
from bayesfet.report.page import Grade, Section, Table, write_page
from bayesfet.results.overlay import Overlay
from bayesfet.results.provenance import titled


def write_report(
    path: Path,
    record: dict[str, Any],
    overlay: Overlay,
    errors: pd.DataFrame,
    devices: pd.DataFrame,
) -> None:
    """The overlay's table is that of `Check.predictions`."""

    def modelled(points: np.ndarray, others: list[str]) -> dict[str, np.ndarray]:
        rows = overlay.table.iloc[overlay.currents.rows[points]]
        return {key: rows[key].to_numpy() for name in others if (key := f"{name}_model") in rows}

    by_size = Table(with_units(errors), REGIONS_EXPLAINED, folds=True)
    sections = [
        Section("Curves", [explorer(overlay, modelled, "card")]),
        Section("Key figures", figure_blocks(overlay.figures(), devices)),
        Section("Errors", [by_size, *device_blocks(devices)]),
        Section("Data", [list(record["notes"])] if record["notes"] else []),
    ]
    title = titled(record["title"], list(overlay.members["device"].dropna().unique()))
    grade = Grade(record["fit_quality"], record["assessment"]) if "fit_quality" in record else None
    verdict = record["headline"], record["problems"], record["warnings"]
    write_page(path, title, *verdict, sections, grade)
