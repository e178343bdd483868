"""LTspice's text export of a stepped run: names once, then a line of values above each block."""

import re
from pathlib import Path

import numpy as np

from bayesfet.errors import InputError, reading_value
from bayesfet.measurements.formats.grid import Grid, Row, trimmed
from bayesfet.measurements.formats.text_tables import from_rows
from bayesfet.measurements.options import ReadOptions
from bayesfet.measurements.record import Record
from bayesfet.units import spice_number

_STEP = re.compile(r"[\s\"]*step[\s,;|]+information", re.IGNORECASE)
_COUNT = re.compile(r"\(\s*(?:step|run):[\s,;|]*(\d{1,9})/(\d{1,9})\s*\)", re.IGNORECASE)
_VALUE = re.compile(r"([^\s=:,;|]+)=((?:[^\s,;|(]|,(?=\d))+)")


def matches(grid: Grid) -> bool:
    return any(_STEP.match(" ".join(cells[:2])) for _, cells in grid.rows[:50])


def step_values(text: str, path: Path, line: int) -> dict[str, float]:
    """`Vgs=900m Temp=25°C` as numbers."""
    values = {}
    for name, value in _VALUE.findall(text[:2000]):
        with reading_value(name, path, line):
            digits = re.sub(r"(?i)(?:°?c|v)$", "", value.replace(",", "."))
            values[name] = spice_number(digits)
    return values


def add_steps(record: Record, steps: list[dict[str, float]], sizes: list[int]) -> None:
    """A column for each stepped value."""
    for name in steps[0]:
        record.names.append(name)
        record.columns.append(np.repeat([step[name] for step in steps], sizes))


def records(grid: Grid, path: Path, options: ReadOptions) -> list[Record]:
    names: list[str] = []
    rows: list[Row] = []
    steps: list[dict[str, float]] = []
    starts, count = [], None
    for line, cells in grid.rows:
        if _STEP.match(" ".join(cells[:2])):
            text = grid.separator.join(cells)
            values, count = step_values(text, path, line), _COUNT.search(text)
            if steps and list(map(str.lower, values)) != list(map(str.lower, steps[0])):
                cause = "this step names other values than the first; is the file truncated?"
                raise InputError(cause, path, line)
            steps.append(dict(zip(steps[0] if steps else values, values.values(), strict=True)))
            starts.append(len(rows))
        elif cells[0].lstrip().startswith("#") and (steps or names):
            continue
        elif steps:
            rows.append((line, cells))
        else:
            names = trimmed(cells)
    if not names:
        raise InputError("the names above the first step are missing", path, grid.rows[0][0])
    record = from_rows(names, rows, grid, path, options)
    sizes = np.diff(starts, append=len(rows)).tolist()
    add_steps(record, steps, sizes)
    if sizes[-1] < min(sizes[:-1], default=0) or (count and count[1] != count[2]):
        record.warnings.append("the last step is short or missing; is the file truncated?")
    return [record]
