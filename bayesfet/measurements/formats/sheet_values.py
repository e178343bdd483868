"""A workbook's cells. Run as a script, it turns a workbook on standard input into JSON."""

import io
import json
import sys
from typing import Any

MAX_CELLS = 50_000_000
TOO_MANY = 3
"""The script's exit status for a workbook above that limit."""


def load(content: bytes) -> dict[str, list[tuple[int, list[Any]]]]:
    """The numbered rows that hold anything, as wide as the widest of their sheet."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    sheets, cells = {}, 0
    for item in book.sheets_metadata:
        if item.typ == SheetTypeEnum.WorkSheet:
            sheet = book.get_sheet_by_name(item.name)
            last_row, last_column = sheet.end or (0, 0)
            cells += (last_row + 1) * (last_column + 1)
            if cells > MAX_CELLS:
                raise OverflowError
            rows = enumerate(sheet.to_python(skip_empty_area=False), 1)
            sheets[item.name] = [(line, row) for line, row in rows if row.count("") < len(row)]
    return sheets


if __name__ == "__main__":
    if sys.platform == "linux":
        import resource

        if resource.getrlimit(resource.RLIMIT_AS)[0] == resource.RLIM_INFINITY:
            resource.setrlimit(resource.RLIMIT_AS, (4 << 30, resource.RLIM_INFINITY))
    try:
        print(json.dumps(load(sys.stdin.buffer.read()), default=str))
    except OverflowError:
        sys.exit(TOO_MANY)
