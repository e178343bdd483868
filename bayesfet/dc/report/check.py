"""The report of a card laid over measurements."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesfet.dc.report.channels import channel_section
from bayesfet.dc.report.explorer import explorer
from bayesfet.dc.report.key_figures import (
    REGIONS_EXPLAINED,
    device_blocks,
    figure_blocks,
    with_units,
)
from bayesfet.report.page import Grade, Section, Table, write_page
from bayesfet.results.channels import Channels
from bayesfet.results.overlay import Overlay
from bayesfet.results.provenance import titled


def write_report(
    path: Path,
    record: dict[str, Any],
    channels: Channels,
    overlay: Overlay | None,
    tables: Mapping[str, pd.DataFrame],
) -> None:
    """`overlay` is of the drain currents, if there are any, in `Check.predictions`."""
    sections = [*(_of_currents(overlay, tables) if overlay else ()), channel_section(channels)]
    sections.append(Section("Data", [list(record["notes"])] if record["notes"] else []))
    title = titled(record["title"], list(channels.table["device"].dropna().unique()))
    grade = Grade(record["fit_quality"], record["assessment"]) if "fit_quality" in record else None
    findings = [*record.get("findings", ()), *record["warnings"]]
    write_page(path, title, record["headline"], record["problems"], findings, sections, grade)


def _of_currents(overlay: Overlay, tables: Mapping[str, pd.DataFrame]) -> list[Section]:
    def modelled(points: np.ndarray, others: list[str]) -> dict[str, np.ndarray]:
        rows = overlay.table.iloc[overlay.currents.rows[points]]
        return {key: rows[key].to_numpy() for name in others if (key := f"{name}_model") in rows}

    by_size = Table(with_units(tables["fit_errors"]), REGIONS_EXPLAINED, folds=True)
    return [
        Section("Curves", [explorer(overlay, modelled, "card")]),
        Section("Key figures", figure_blocks(overlay.figures(), tables["devices"])),
        Section("Errors", [by_size, *device_blocks(tables["devices"])]),
    ]
