"""Text as rows of cells."""

import contextlib
import csv
import io
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from bayesfet.errors import InputError
from bayesfet.measurements.cells import EITHER_WAY, looks_numeric
from bayesfet.measurements.files import check_points

type Row = tuple[int, list[str]]
"""A line number and the cells on that line."""
type HeaderTest = Callable[[list[str]], bool]

_SEPARATORS = (",", ";", "\t", "|")
_SPACES = ("  ", " ")
# LabVIEW's rows are shorter than its names, which misleads the scores. Its header is plain.
_LABVIEW_RULE = re.compile(r"^(?:writer_version|x_columns)([,;\t|])", re.IGNORECASE | re.MULTILINE)
# A unit or a bracket stays with the word before it, and a status letter with the number after.
_WORD = re.compile(
    r'"[^"]*"|(?:[NTCVX] +(?=[-+.\d]))?(?:[^\s(\[]|\([^)]*\)|\[[^\]]*\]|[(\[])+'
    r"(?:(?<=\d) [mµμunpfk]?[VA](?!\S)|(?<![)\]]) [(\[][^)\]]*[)\]])?"
)


@dataclass(frozen=True)
class Grid:
    rows: list[Row]
    """The rows that hold anything."""
    separator: str = ";"
    sheet: str = ""
    open_end: bool = False
    """Whether the last line has no line end, as in a file that was cut short."""
    unwrapped: bool = False
    """Whether each line was one quoted cell."""
    hides_errors: bool = False
    """Whether a cell with an error comes as a blank, as it does from a binary workbook."""


def from_text(text: str, path: Path, is_header: HeaderTest) -> Grid:
    """Split text at the separator that makes the best table of it."""
    check_points(text.count("\n"), path)
    sample = "\n".join(line[:5000] for line in text[:400_000].split("\n", 1000)[:1000])
    separator = _separator(sample, is_header)
    rows, last = [], 0
    try:
        for line, cells in _split(text, separator):
            if line > last + 1 and any(_swallows_rows(cell, separator) for cell in cells):
                raise InputError("a quotation mark is not closed", path, last + 1)
            if (cells and cells[0].strip()) or "".join(cells).strip():
                rows.append((last + 1, cells))
            last = line
    except csv.Error:
        cause = "a quotation mark is not closed, or a cell is huge"
        raise InputError(cause, path, last + 1) from None
    if text.lstrip().startswith('"') and all(len(cells) == 1 for _, cells in rows):
        # A spreadsheet that did not know the separator has put each line in one cell.
        inner = joined(rows)
        if len(inner) < len(text.strip()) and inner.count('"') < text.count('"'):
            return replace(from_text(inner, path, is_header), unwrapped=True)
    return Grid(rows, separator, open_end=bool(rows) and rows[-1][0] > text.count("\n"))


def _separator(sample: str, is_header: HeaderTest) -> str:
    if rule := _LABVIEW_RULE.search(sample):
        return rule[1]
    scores = {mark: _score(sample, mark, is_header) for mark in _SEPARATORS if mark in sample}
    separator = max(scores, key=scores.__getitem__, default=",")
    best = scores.get(separator, (False, False, 0, False))
    wide_gaps = re.search(r"\d(?:  |\t)", sample) is not None
    for spaces in () if all(best) else _SPACES[not wide_gaps :]:
        score = _score(sample, spaces, is_header)
        if score[:2] > best[:2] or (score[:2] == best[:2] and score[2:] > (2 * best[2], best[3])):
            separator, best = spaces, score
    return separator


def joined(rows: list[Row]) -> str:
    """Rows of one cell as the lines of a text."""
    lines = {line: cells[0] for line, cells in rows}
    return "".join(lines.get(line, "") + "\n" for line in range(1, max(lines, default=0) + 1))


def _swallows_rows(cell: str, separator: str) -> bool:
    lines = cell.split("\n")[1:]
    return any(sum(map(looks_numeric, line.split(separator))) > 1 for line in lines)


def _split(text: str, separator: str) -> Iterator[Row]:
    if separator not in _SPACES:
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        yield from ((reader.line_num, cells) for cells in reader)
        return
    for number, line in enumerate(text.split("\n"), 1):
        line = re.sub(r"^\s*([#%!]+)\s*", r"\1", line).strip()
        if separator == "  ":
            # In columns of fixed width, a minus sign takes the place of one of the spaces.
            cells = re.split(r"\s{2,}|\t|(?<=\d) (?=-[\d.])", line)
        elif len(line) < 5000 and re.search(r'["(\[A-DF-Z]', line):
            cells = _WORD.findall(line)
        else:
            cells = line.split()
        yield number, [cell.strip('"') for cell in cells]


def _score(sample: str, separator: str, is_header: HeaderTest) -> tuple[bool, bool, int, bool]:
    """Whether there is a header over numbers, whether they match its width, how much is numbers,
    and whether there is a header at all."""
    width, fits, covered, seen = 0, False, 0, 0
    with contextlib.suppress(csv.Error):
        for _, cells in _split(sample, separator):
            if seen >= 20:
                break
            numbers = [cell.replace(" ", "") for cell in cells if looks_numeric(cell)]
            if len(numbers) > 1:
                covered += sum(map(len, numbers))
                fits |= bool(width) and len(trimmed(cells)) <= width <= len(cells)
                seen += bool(width)
            if not fits and len(cells) > 1 and is_header(cells):
                width = len(trimmed(cells))
    return bool(seen), fits, covered, bool(width)


def trimmed(cells: list[str]) -> list[str]:
    """The cells without their padding, and without the empty ones at the end."""
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def as_text(value: object) -> str:
    """A typed cell as text that reads back to the same value."""
    if not isinstance(value, float):
        return "" if value is None else str(value)
    text = repr(float(value)).removesuffix(".0")
    return text + "0" if EITHER_WAY.fullmatch(text.lstrip("-")) else text
