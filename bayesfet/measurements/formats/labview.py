"""LabVIEW measurement files (.lvm): segments of channels, each under a header with their units."""

import contextlib
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from bayesfet.errors import InputError
from bayesfet.measurements.cells import is_reading
from bayesfet.measurements.formats.grid import Grid, Row, trimmed
from bayesfet.measurements.formats.text_tables import from_rows
from bayesfet.measurements.headings import heading
from bayesfet.measurements.options import ReadOptions
from bayesfet.measurements.preamble import statements
from bayesfet.measurements.quantities import squeeze
from bayesfet.measurements.record import Record
from bayesfet.units import measure, same_unit

_TEXTS = ("description", "notes", "project", "testname", "uutname", "usercomment")


@dataclass
class _Segment:
    line: int
    header: dict[str, list[str]]
    """By key, the cells that follow it: one above each channel."""
    names: list[str]
    rows: list[Row] = field(default_factory=list)

    def cell(self, key: str, channel: int = 0) -> str:
        cells = self.header.get(key, [])
        return cells[channel] if channel < len(cells) else ""


def matches(grid: Grid) -> bool:
    return any(squeeze(cells[0][:40]) == "endofheader" for _, cells in grid.rows[:100])


def records(grid: Grid, path: Path, options: ReadOptions) -> list[Record]:
    return [_record(segment, grid, path, options) for segment in _segments(grid, path)]


def _segments(grid: Grid, path: Path) -> list[_Segment]:
    segments: list[_Segment] = []
    header: dict[str, list[str]] = {}
    in_header, special = True, False
    for line, cells in grid.rows:
        first = cells[0].strip()
        # X0 would pass for a zero with a status letter.
        numeric = (is_reading(first) and first.upper() != "X0") or not first
        key = "" if numeric else squeeze(first)
        if special or key == "startspecial":
            special = key != "endspecial"
        elif key == "endofheader":
            in_header = False
        elif key == "xvalue":
            segments.append(_Segment(line, dict(header), trimmed(cells)))
            in_header = False
        elif numeric and not in_header:
            if not segments:
                names = [f"column {place + 1}" for place in range(len(trimmed(cells)))]
                segments.append(_Segment(line, dict(header), names))
            segments[-1].rows.append((line, cells))
        elif first.startswith("#"):
            continue
        elif (
            in_header or not segments or key in ("channels", "labviewmeasurement", *_TEXTS, *header)
        ):
            in_header = True
            header[key] = [cell.strip() for cell in cells[1:]]
        else:
            raise InputError(f"expected a row of data, found '{first[:40]}'", path, line)
    if in_header or not segments or not segments[-1].rows:
        cause = "no data follow the last header; is the file truncated?"
        raise InputError(cause, path, grid.rows[-1][0])
    return [segment for segment in segments if segment.rows]


def _record(segment: _Segment, grid: Grid, path: Path, options: ReadOptions) -> Record:
    names = []
    for place, name in enumerate(segment.names):
        if squeeze(name) == "xvalue" or not place:
            name = f"{name} {place + 1}" if place else name
            names.append(_with_unit(name, segment.cell("xunitlabel", place)))
        else:
            names.append(_with_unit(name, segment.cell("yunitlabel", place - 1)))
    record = from_rows(names, segment.rows, grid, path, options)
    # Rows that are appended later are not counted, so only too few show anything.
    counts = [int(n) for n in segment.header.get("samples", []) if n.isdecimal() and len(n) < 10]
    if len(segment.rows) < max(counts, default=0):
        promised = f"{len(segment.rows)} rows, where the header promises {max(counts)}"
        record.warnings.append(f"{promised}: the run was stopped or the file is truncated")
    if not any(cells[0].strip() for _, cells in segment.rows):
        with contextlib.suppress(ValueError):
            start, step = (measure(segment.cell(key), "") for key in ("x0", "deltax"))
            record.columns[0] = np.round(start + step * np.arange(len(segment.rows)), 12)
    for key in _TEXTS:
        # LabVIEW writes a comma in text as \2C, and a line end as \0A.
        text = segment.cell(key).replace("\\2C", ",").replace("\\0A", ";").replace("\\0D", "")
        said = statements([text], " ", options, record.notes)
        record.stated |= {name: value for name, value in said.items() if value != ""}
    return record


def _with_unit(name: str, label: str) -> str:
    """Volts is the label that nobody changed, so it does not contradict a unit in the name."""
    own = heading(name).unit
    if not label or (own and (label.lower() == "volts" or same_unit(own, label))):
        return name
    return f"{name} [{label}]"
