"""A look inside a zipped workbook before it is parsed: its extent, and its error cells."""

import io
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path

from bayesfet.errors import InputError
from bayesfet.measurements.files import check_size
from bayesfet.measurements.formats.sheet_values import MAX_CELLS

_ODS_TAG = re.compile(rb"<table:(table|table-row|(?:covered-)?table-cell)((?:\s[^<>]*)?)>")
_ODS_REPEAT = re.compile(rb"number-(?:rows|columns)-repeated=.(\d{1,18})")
_ODS_ERROR = re.compile(rb'<table:table-cell\s[^<>]*calcext:value-type="error"[^<>]*>')
_XLSX_ERROR = re.compile(rb'(<(?:\w+:)?c\s[^<>]*\bt=)"e"')


def inspected(content: bytes, path: Path) -> tuple[bytes, int]:
    """The workbook with its errors as text, and the cells that its sheets span.

    The parser makes every cell up to a sheet's far corner, and turns an error into a blank.
    """
    cells, changed = 0, {}
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_size(sum(member.file_size for member in archive.infolist()), path)
        for name in archive.namelist():
            if name == "content.xml":
                xml = archive.read(name)
                extents, shown = _ods_extents(xml), _ods_errors
            elif re.search(r"sheets/[^/]+\.xml$", name):
                xml = archive.read(name)
                extents, shown = _xlsx_extents(xml), _xlsx_errors
            else:
                continue
            before = cells
            for earlier, rows, columns in extents:
                cells = max(cells, before + earlier + rows * columns)
                if cells > MAX_CELLS:
                    raise too_large(path, f"a sheet reaches to row {rows:,} and column {columns:,}")
            if (mended := shown(xml)) != xml:
                changed[name] = mended
        if changed:
            copy = io.BytesIO()
            with zipfile.ZipFile(copy, "w") as packed:
                for name in dict.fromkeys(archive.namelist()):
                    packed.writestr(name, changed.get(name) or archive.read(name))
            content = copy.getvalue()
    return content, cells


def too_large(path: Path, extent: str = "its sheets reach too far") -> InputError:
    cause = f"{extent}: the workbook is above the limit of {MAX_CELLS:,} cells"
    return InputError(f"{cause}; delete its stray rows and columns", path)


type Extents = Iterator[tuple[int, int, int]]
"""As they grow: the cells of earlier sheets in the same XML, and this one's rows and columns."""


def _xlsx_extents(xml: bytes) -> Extents:
    if stated := re.search(rb'<dimension ref="\w+:([A-Z]{1,3})(\d{1,9})"', xml[:4000]):
        yield 0, int(stated[2]), _column(stated[1])
    # The stated extent may be missing or wrong. Rows come in order, so the last is the lowest.
    last = re.search(rb'r="[A-Z]*(\d{1,9})"', xml[max(xml.rfind(b' r="'), 0) :][:30])
    letters = set(re.findall(rb' r="([A-Z]{2,3})\d', xml))
    yield 0, int(last[1]) if last else 1, max(map(_column, letters), default=26)


def _column(letters: bytes) -> int:
    return sum((code - 64) * 26**place for place, code in enumerate(reversed(letters)))


def _ods_extents(xml: bytes) -> Extents:
    """Empty cells are repeated to the edge of every sheet, so only those with a value count."""
    earlier = row = column = rows = columns = 0
    for tag in _ODS_TAG.finditer(xml):
        repeat = _ODS_REPEAT.search(tag[2])
        count = int(repeat[1]) if repeat else 1
        if tag[1] == b"table":
            earlier += rows * columns
            row = rows = columns = 0
        elif tag[1] == b"table-row":
            row, column = row + count, 0
        else:
            column += count
            if (row > rows or column > columns) and (b"value" in tag[2] or b"formula" in tag[2]):
                rows, columns = row, max(columns, column)
                yield earlier, rows, columns


def _xlsx_errors(xml: bytes) -> bytes:
    return _XLSX_ERROR.sub(rb'\1"str"', xml) if b't="e"' in xml else xml


def _ods_errors(xml: bytes) -> bytes:
    def as_text(tag: re.Match[bytes]) -> bytes:
        rest = re.sub(rb'\s\w+:[\w-]*value[\w-]*="[^"]*"', b"", tag[0])
        return rest.replace(
            b"-cell", b'-cell office:value-type="string" office:string-value="#N/A"', 1
        )

    return _ODS_ERROR.sub(as_text, xml) if b'value-type="error"' in xml else xml
