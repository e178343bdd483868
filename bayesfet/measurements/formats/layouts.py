"""Home-made text files, read as a recipe's `[[data.layout]]` describes them."""

import re
from pathlib import Path

import numpy as np

from bayesfet.errors import InputError, reading_value
from bayesfet.measurements.formats.grid import from_text, trimmed
from bayesfet.measurements.formats.text_tables import from_rows
from bayesfet.measurements.options import LIMITS, Layout, ReadOptions
from bayesfet.measurements.preamble import value_of
from bayesfet.measurements.record import Record
from bayesfet.units import measure


def layout_for(path: Path, options: ReadOptions) -> Layout | None:
    fits = (item for item in options.layout if path.match(item.files, case_sensitive=False))
    return next(fits, None)


def record(text: str, path: Path, layout: Layout, options: ReadOptions) -> Record:
    lines = text.split("\n")
    start = layout.skip
    if layout.after:
        wanted = layout.after.lower()
        marks = (number for number, line in enumerate(lines, 1) if wanted in line.lower())
        if (mark := next(marks, None)) is None:
            raise InputError(f"the layout's line '{layout.after}' is missing", path)
        start += mark
    header = _Header(lines[:start], path)
    body = ["" if line.lstrip().startswith(("#", "%", "!")) else line for line in lines[start:]]
    grid = from_text("\n" * min(start, len(lines)) + "\n".join(body), path, lambda _: False)
    if not grid.rows:
        raise InputError("no data follow the header; is the file truncated?", path)
    line, first = grid.rows[0]
    width = len(trimmed(first))
    repeats, left = divmod(width - len(layout.names), len(layout.repeat) or width + 1)
    if left or (layout.repeat and repeats < 1) or len(layout.values) not in (0, repeats):
        raise InputError(f"{width} values do not fit the columns of the layout", path, line)
    found = from_rows([*layout.names, *layout.repeat * repeats], grid.rows, grid, path, options)
    for at, (_, cells) in enumerate(grid.rows):
        if len(trimmed(cells)) < width and not grid.separator.strip(" "):
            raise found.error("the row is incomplete; is the file truncated?", at)
    if layout.stepped and layout.start is not None and layout.step is not None:
        levels = header.volts(layout.start) + header.volts(layout.step) * np.arange(repeats)
        found.steps[layout.stepped] = levels.tolist()
    elif layout.stepped:
        found.steps[layout.stepped] = layout.values
    if layout.last is not None:
        last, reached = header.volts(layout.last), grid.rows[-1][1][0].strip()
        if not np.isclose(header.convert(reached, "the last row", "V"), last, 1e-3, 1e-6):
            cause = f"the file is truncated: the sweep ends at {reached}, not at {last:g}"
            raise found.error(cause, -1)
    for quantity, key in layout.header.items():
        if quantity in LIMITS:
            found.limits[LIMITS[quantity]] = abs(header.convert(header.text(key), key, "A"))
        elif value := header.text(key):
            with reading_value(key, path):
                found.stated[quantity] = value_of(quantity, value, "", options, found.notes)
    return found


class _Header:
    """The `key: value` lines above the data."""

    def __init__(self, lines: list[str], path: Path):
        self.lines, self.path = lines, path

    def text(self, key: str) -> str:
        start = re.compile(rf"[#%!\s\"]*{re.escape(key)}\"?\s*[:=\t;, ](.*)", re.IGNORECASE)
        for line in self.lines:
            if match := start.match(line):
                return match[1].strip(' \t;,"')
        raise InputError(f"the header has no line '{key}', which the layout names", self.path)

    def convert(self, text: str, key: str, kind: str) -> float:
        with reading_value(key, self.path):
            return measure(text, kind)

    def volts(self, value: float | str) -> float:
        return self.convert(self.text(value), value, "V") if isinstance(value, str) else value
