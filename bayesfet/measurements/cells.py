"""Numbers from cells: units, decimal commas, status letters and overflow markers."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesfet.units import to_si


@dataclass(frozen=True)
class Words:
    """A column of text. Each distinct cell is kept, and so parsed, once."""

    distinct: list[str]
    codes: np.ndarray

    @classmethod
    def of(cls, cells: Iterable[str]) -> "Words":
        index: dict[str, int] = {}
        codes = np.array([index.setdefault(cell, len(index)) for cell in cells], np.int32)
        return cls(list(index), codes)

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, row: int) -> str:
        return self.distinct[self.codes[row]]


type Cells = Words | np.ndarray
"""A column: text, or numbers that need no parsing, with NaN for a blank."""

OVERFLOW = 1e20
"""Instruments write 9.91e37, 7e22 or 199.999e99 in place of a reading."""

_CELL = re.compile(
    r"(?:([NTCVX])(?:[A-J][IV])?\s*)?"
    r"([+-]?)\s?((?:\d+(?:[.,' ]\d+)*[.,]?|[.,]\d+))(?:[eEdD]([+-]?\d{1,4}))?"
    r"\s*([^\d\s.,+-]{0,8})(?:\s+([NTCVX]))?",
    re.IGNORECASE,
)
_NO_READING = re.compile(
    r"[+-]?(?:nan|inf|infinity|∞)|n/?a|n\.a\.|null|none|-+|–|—|\*+|ovf|ovr|ol|over(?:flow|range)?"
    r"|#(?:ref|n/a|nv|value|wert|div/0|num|zahl|name|bezug|null|spill|calc)[!?]?|err:\d{3}",
    re.IGNORECASE,
)
_GROUPED = {
    ".": re.compile(r"[1-9]\d{0,2}(?:[,' ]\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[1-9]\d{0,2}(?:[.' ]\d{3})+(?:,\d*)?"),
}
EITHER_WAY = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
"""1,234 and 1.234 are each either about one or about a thousand."""
WHOLE = re.compile(r"0|-?[1-9][0-9]{0,17}")
_LABEL = re.compile(r"0\d|\d{17}")
_TIDY = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})


class BadCell(Exception):
    def __init__(self, row: int, fault: str):
        self.row, self.fault = row, fault


@dataclass
class Values:
    """A parsed column. `numbers` is NaN where a cell is blank or holds no reading."""

    numbers: np.ndarray
    blank: np.ndarray
    flagged: np.ndarray
    """Where a status letter says that a source was at its limit or oscillating."""


def _match(cell: str) -> re.Match[str] | None:
    if not cell.isascii():
        cell = cell.translate(_TIDY)
    return _CELL.fullmatch(cell.strip().lstrip("'")) if len(cell) < 80 else None


def looks_numeric(cell: str) -> bool:
    return _match(cell) is not None


def is_reading(cell: str) -> bool:
    """Whether a cell holds a number, or a marker in place of one."""
    return looks_numeric(cell) or _NO_READING.fullmatch(cell.strip()) is not None


def decimal_marks(columns: Iterable[Cells]) -> str:
    """The decimal marks that a table's cells prove: `.`, `,`, both or none."""
    texts = [column.distinct for column in columns if isinstance(column, Words)]
    if not any("," in "".join(column) for column in texts):
        return "."
    marks = set()
    for cell in {cell for column in texts for cell in column}:
        match = _match(cell)
        if match and (match[4] or not EITHER_WAY.fullmatch(match[3])):
            marks.add(_own_mark(match[3]))
    return "".join(sorted(marks))


def _own_mark(digits: str) -> str:
    marks = [character for character in digits if character in ".,"]
    return marks[-1] if marks and marks.count(marks[-1]) == 1 else ""


def as_words(cells: Cells) -> Words:
    """A column as text, with whole numbers written as such."""
    if isinstance(cells, Words):
        return cells
    codes, values = pd.factorize(cells, use_na_sentinel=False)
    return Words(["" if v != v else repr(v).removesuffix(".0") for v in values.tolist()], codes)


def parse(cells: Cells, kind: str, unit: str, marks: str, decimal: str | None) -> Values:
    """Read a column in SI units. A cell's own unit comes before `unit`. Raises BadCell."""
    if not isinstance(cells, Words):
        numbers = cells.astype(float, copy=False)
        return Values(_in_si(numbers, kind, unit), np.isnan(numbers), np.zeros(len(cells), bool))
    blank = np.array([not cell.strip() for cell in cells.distinct], bool)
    flagged = np.zeros(len(blank), bool)
    plain = plain_floats(cells.distinct, decimal or marks)
    numbers = np.full(len(blank), np.nan) if plain is None else _in_si(plain, kind, unit)
    for code in np.flatnonzero(~blank) if plain is None else ():
        try:
            numbers[code], flagged[code] = _value(cells.distinct[code], kind, unit, marks, decimal)
        except ValueError as error:
            raise BadCell(int(np.argmax(cells.codes == code)), str(error)) from None
    if plain is None and not unit and kind in ("V", "A"):
        ends = [cell.strip()[-1:].upper() for cell in cells.distinct]
        bare = np.array([end.isdigit() for end in ends]) & (np.abs(numbers) > 0)
        if ends.count(kind) >= bare.sum() > 0:
            row = int(np.argmax(bare[cells.codes]))
            raise BadCell(row, "has no unit, as the other cells have; add it, or give --units")
    return Values(numbers[cells.codes], blank[cells.codes], flagged[cells.codes])


def _in_si(numbers: np.ndarray, kind: str, unit: str) -> np.ndarray:
    if (overflow := np.abs(numbers) >= OVERFLOW).any():
        numbers = np.where(overflow, np.nan, numbers)
    if not unit or to_si("1", unit, kind) == 1:
        return numbers
    if len(numbers) > 50_000:
        return numbers - 273.15 if kind == "C" else numbers * to_si("1", unit, kind)
    return np.array([v if v != v else to_si(repr(v), unit, kind) for v in numbers.tolist()])


def plain_floats(cells: list[str], marks: str) -> np.ndarray | None:
    """The cells as numbers, if each is blank or plain digits with this decimal mark."""
    joined = "".join(cells)
    if "_" in joined or ("." in joined and marks != "."):
        return None
    if marks == ",":
        cells = [cell.replace(",", ".") for cell in cells]
    try:
        return np.array([float(cell.strip() or "nan") for cell in cells])
    except ValueError:
        return None


def as_numbers(cells: Cells, marks: str) -> np.ndarray | None:
    """A column of unknown meaning as numbers, or None if that would change what it says."""
    if not isinstance(cells, Words):
        return cells
    texts = [cell.strip() for cell in cells.distinct]
    if all(map(WHOLE.fullmatch, texts)):
        return np.array([int(text) for text in texts])[cells.codes]
    # Leading zeros and long rows of digits make a label, not a number.
    if any(map(_LABEL.match, texts)):
        return None
    readings = ["" if _NO_READING.fullmatch(text) else text for text in texts]
    numbers = plain_floats(readings, marks) if any(readings) or not any(texts) else None
    return None if numbers is None else numbers[cells.codes]


def _value(cell: str, kind: str, unit: str, marks: str, decimal: str | None) -> tuple[float, bool]:
    match = _match(cell)
    if match is None:
        if _NO_READING.fullmatch(cell.strip()):
            return np.nan, False
        raise ValueError("is not a number")
    before, sign, digits, exponent, own_unit, after = match.groups()
    status = (before or after or "N").upper()
    if kind == "A" and own_unit in ("C", "T") and match.string[-2] == " ":
        status, own_unit = own_unit, ""
    if status != "N" and kind not in ("V", "A"):
        raise ValueError("is not a number")
    mark = _own_mark(digits)
    if EITHER_WAY.fullmatch(digits) and not exponent:
        if decimal is None and mark != marks:
            raise ValueError("may have a decimal or a thousands mark; give --decimal , or .")
        mark = decimal or mark
    elif not mark:
        mark = "," if "." in digits else "."
    if _GROUPED[mark].fullmatch(digits):
        digits = re.sub(rf"[^\d{mark}]", "", digits)
    number = f"{sign}{digits.replace(mark, '.')}e{exponent or 0}"
    try:
        if abs(float(number)) >= OVERFLOW or status == "V":
            return np.nan, False
    except ValueError:
        raise ValueError("is not a number") from None
    try:
        return to_si(number, own_unit or unit, kind), status != "N"
    except ValueError:
        raise ValueError(f"is not a number in {kind or 'plain digits'}") from None
