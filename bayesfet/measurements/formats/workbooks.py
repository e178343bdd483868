"""Excel and OpenDocument workbooks as rows of cells."""

import io
import json
import re
import subprocess
import sys
import zipfile
from pathlib import Path

from bayesfet.errors import InputError
from bayesfet.measurements.files import check_size
from bayesfet.measurements.formats import sheet_values
from bayesfet.measurements.formats.grid import Grid, HeaderTest, as_text, from_text, joined

MAX_CELLS = 50_000_000
SUFFIXES = (".xls", ".xlsx", ".xlsm", ".xlsb", ".ods")


def is_workbook(content: bytes, path: Path) -> bool:
    """By content, since instruments also give the name `.xls` to text."""
    packed = content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))
    return packed and (path.suffix.lower() in SUFFIXES or b"xl/workbook" in content)


def grids(content: bytes, path: Path, is_header: HeaderTest) -> list[Grid]:
    try:
        if content.startswith(b"PK"):
            _check_archive(content, path)
            sheets = sheet_values.load(content)
        else:
            # An .xls file has no checksum, and damage can make the parser end its process.
            command = [sys.executable, "-P", sheet_values.__file__]
            child = subprocess.run(command, input=content, capture_output=True, check=False)
            if child.returncode:
                raise ValueError("its structure is broken")
            sheets = json.loads(child.stdout)
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in the parser is no Exception.
        cause = f"the workbook is damaged, truncated or locked by a password ({error})"
        raise InputError(cause, path) from None
    found = []
    for name, values in sheets.items():
        rows = [(line, [as_text(cell) for cell in row]) for line, row in enumerate(values, 1)]
        rows = [(line, cells) for line, cells in rows if "".join(cells).strip()]
        if rows and len(rows[0][1]) == 1:
            split = from_text(joined(rows), path, is_header)
            found.append(Grid(split.rows, split.separator, name))
        else:
            found.append(Grid(rows, sheet=name))
    return found


def _check_archive(content: bytes, path: Path) -> None:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_size(sum(member.file_size for member in archive.infolist()), path)
        for name in archive.namelist():
            with archive.open(name) as member:
                extent = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', member.read(4000))
            if extent:
                letters = enumerate(reversed(extent[1]))
                cells = int(extent[2]) * sum((code - 64) * 26**place for place, code in letters)
                if cells > MAX_CELLS:
                    corner = (extent[1] + extent[2]).decode()
                    cause = f"a sheet reaches to {corner}, above the limit of {MAX_CELLS:,} cells"
                    raise InputError(f"{cause}; delete its stray rows and columns", path)
