"""Excel and OpenDocument workbooks as rows of cells."""

import json
import re
import subprocess
import sys
from pathlib import Path
from typing import Any

from bayesfet.errors import InputError
from bayesfet.measurements.formats import sheet_archives, sheet_values
from bayesfet.measurements.formats.grid import Grid, HeaderTest, as_text, from_text, joined

_SMALL = 2_000_000
SUFFIXES = (".xls", ".xlsx", ".xlsm", ".xlsb", ".ods")


def is_workbook(content: bytes, path: Path) -> bool:
    """By content, since instruments also give the name `.xls` to text."""
    packed = content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))
    return packed and (path.suffix.lower() in SUFFIXES or b"xl/workbook" in content)


def grids(content: bytes, path: Path, is_header: HeaderTest) -> list[Grid]:
    cells = 0
    try:
        if content.startswith(b"PK"):
            content, cells = sheet_archives.inspected(content, path)
        # An .xls file has no checksum, and damage or a lack of memory makes the parser abort.
        sheets = sheet_values.load(content) if 0 < cells < _SMALL else _load_apart(content, path)
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in the parser is no Exception.
        cause = f"the workbook is damaged, truncated or locked by a password ({error})"
        raise InputError(cause, path) from None
    found = []
    for name, values in sheets.items():
        rows = [(line, [as_text(cell) for cell in row]) for line, row in values]
        rows = [(line, texts) for line, texts in rows if "".join(texts).strip()]
        if rows and len(rows[0][1]) == 1:
            split = from_text(joined(rows), path, is_header)
            found.append(Grid(split.rows, split.separator, name))
        else:
            found.append(Grid(rows, sheet=name, hides_errors=not cells))
    return found


def _load_apart(content: bytes, path: Path) -> dict[str, list[tuple[int, list[Any]]]]:
    command = [sys.executable, "-P", sheet_values.__file__]
    child = subprocess.run(command, input=content, capture_output=True, check=False)
    if child.returncode == sheet_values.TOO_MANY:
        raise sheet_archives.too_large(path)
    if re.search(rb"memory allocation|MemoryError", child.stderr):
        cause = "the workbook is damaged, or its sheets reach too far for the memory"
        raise InputError(f"{cause}; delete its stray rows and columns, or save it as CSV", path)
    if child.returncode:
        raise ValueError("its structure is broken")
    return json.loads(child.stdout)
