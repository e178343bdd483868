"""The structure of an IC-CAP MDM file: a header, then data blocks of one shape."""

import csv
import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bayesfet.errors import InputError
from bayesfet.measurements.files import finite_number

_SECTIONS = ("USER_INPUTS", "ICCAP_INPUTS", "ICCAP_OUTPUTS", "ICCAP_VALUES")
_START = re.compile(r'^[ \t"]*BEGIN_HEADER"? *([,;\t]?)', re.IGNORECASE | re.MULTILINE)
_SWEEPS = ("LIN", "LOG", "LIST", "CON", "SYNC", "LSYNC", "SEG")


@dataclass(frozen=True)
class Input:
    """A stimulus. `mode` is V, I, F and so on, or empty for a user input."""

    mode: str
    unit: str
    compliance: float | None
    sweep: str
    fields: tuple[str, ...]
    nodes: tuple[str, ...] = ()
    """Plus and minus, in lower case."""

    @property
    def extent(self) -> tuple[int, int] | None:
        """Sweep order (1 is innermost) and number of points, where the header gives them."""
        place = {"LIN": 3, "LIST": 1, "LOG": 5}.get(self.sweep)
        try:
            return None if place is None else (int(self.fields[0]), int(self.fields[place]))
        except (IndexError, ValueError):
            return None


@dataclass(frozen=True)
class Output:
    mode: str
    unit: str
    nodes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Block:
    line: int
    variables: dict[str, float]
    columns: dict[str, np.ndarray]


@dataclass(frozen=True)
class Mdm:
    """A parsed file. All names are in lower case."""

    inputs: dict[str, Input]
    outputs: dict[str, Output]
    values: dict[str, str]
    blocks: list[Block]


def is_mdm(text: str) -> bool:
    return _START.search(text[:65536]) is not None


def _lines(text: str) -> list[tuple[int, str]]:
    """The numbered lines from BEGIN_HEADER on, less what a spreadsheet has added to them."""
    start = _START.search(text)
    separator = start[1] if start else ""
    if separator in (",", ";") or (start and '"' in start[0]) or '"""' in text:
        clipped = (line[:100_000] for line in text.split("\n"))
        rows = (next(csv.reader([line], delimiter=separator or "\t")) for line in clipped)
        text = "\n".join(" ".join(row) for row in rows)
    first = start.string.count("\n", 0, start.start()) + 1 if start else 1
    numbered = enumerate((line.strip() for line in text.split("\n")), 1)
    return [(n, line) for n, line in numbered if line and n >= first and not line.startswith("!")]


def parse(text: str, path: str | Path) -> Mdm:
    """Parse a decoded file and check its blocks against its header."""
    lines = _lines(text)
    if not lines or lines[0][1].upper() != "BEGIN_HEADER":
        raise InputError("not an MDM file: it does not start with BEGIN_HEADER", path)
    end = next((i for i, (_, line) in enumerate(lines) if line.upper() == "END_HEADER"), None)
    if end is None:
        raise InputError("the file is truncated: END_HEADER is missing", path, lines[-1][0])
    mdm = _header(lines[1:end], path)
    body: list[tuple[int, str]] | None = None
    for number, line in lines[end + 1 :]:
        keyword = line.upper()
        if body is None:
            if keyword != "BEGIN_DB":
                cause = f"expected BEGIN_DB, found '{line[:40]}'; is the file truncated?"
                raise InputError(cause, path, number)
            body = []
        elif keyword == "BEGIN_DB":
            raise InputError("END_DB is missing before this block", path, number)
        elif keyword == "END_DB":
            mdm.blocks.append(_block(body, number, path))
            body = None
        else:
            body.append((number, line))
    if body is not None:
        raise InputError("the file is truncated: the last END_DB is missing", path, lines[-1][0])
    _check_counts(mdm, path, lines[-1][0])
    return mdm


def _header(lines: list[tuple[int, str]], path: str | Path) -> Mdm:
    mdm = Mdm({}, {}, {}, [])
    section = None
    for number, line in lines:
        name, *fields = line.split()
        name = name.lower()
        if name.upper() in _SECTIONS:
            section = name.upper()
        elif section == "ICCAP_VALUES":
            mdm.values[name] = line[len(name) :].strip().strip('"').strip()
        elif section is None or not fields:
            raise InputError(f"cannot read the header line '{line[:40]}'", path, number)
        elif section == "ICCAP_OUTPUTS":
            unit = fields[3] if len(fields) > 4 else ""
            mdm.outputs[name] = Output(fields[0].upper(), unit.upper(), _nodes(fields[:-1]))
        else:
            at = next((i for i, word in enumerate(fields) if word.upper() in _SWEEPS), len(fields))
            source, sweep = fields[:at], [*fields[at:], ""] if at == len(fields) else fields[at:]
            unit, limit = "", None
            if len(source) == 5:
                unit, limit = source[3], abs(finite_number(source[4], path, number)) or None
            mode = source[0].upper() if source else ""
            mdm.inputs[name] = Input(
                mode, unit.upper(), limit, sweep[0].upper(), tuple(sweep[1:]), _nodes(source)
            )
    return mdm


def _nodes(fields: list[str]) -> tuple[str, ...]:
    return tuple(node.lower() for node in fields[1:3]) if len(fields) > 2 else ()


def _block(lines: list[tuple[int, str]], end: int, path: str | Path) -> Block:
    variables: dict[str, float] = {}
    names: list[str] = []
    rows: list[list[float]] = []
    for number, line in lines:
        words = line.split()
        if words[0].upper() in ("ICCAP_VAR", "USER_VAR"):
            if len(words) != 3:
                raise InputError(f"expected '{words[0]} name value'", path, number)
            variables[words[1].lower()] = finite_number(words[2], path, number)
        elif line.startswith("#") and not rows:
            names = line[1:].lower().split()
            if len(set(names)) < len(names):
                raise InputError("two columns have the same name", path, number)
        elif len(words) != len(names):
            raise InputError(f"{len(words)} values under {len(names)} column names", path, number)
        else:
            rows.append([finite_number(word, path, number) for word in words])
    if not rows:
        raise InputError("a data block has no rows", path, end)
    return Block(lines[0][0], variables, dict(zip(names, np.array(rows).T, strict=True)))


def _check_counts(mdm: Mdm, path: str | Path, last_line: int) -> None:
    if not mdm.blocks:
        raise InputError("the file is truncated: it has no data block", path, last_line)
    swept = [item for item in mdm.inputs.values() if item.sweep in ("LIN", "LIST", "LOG", "SEG")]
    inner = [item.extent[1] for item in swept if item.mode and item.extent and item.extent[0] == 1]
    if len(inner) != 1:
        return
    for block in mdm.blocks:
        rows = len(next(iter(block.columns.values())))
        if rows != inner[0]:
            fault = "truncated" if rows < inner[0] else "too long"
            cause = f"this block is {fault}: {rows} rows, where the header promises {inner[0]}"
            raise InputError(cause, path, block.line)
    if all(item.extent for item in swept) and inner[0]:
        blocks = math.prod(item.extent[1] for item in swept if item.extent) // inner[0]
        if len(mdm.blocks) != blocks:
            fault = "truncated" if len(mdm.blocks) < blocks else "too long"
            cause = f"the file is {fault}: {len(mdm.blocks)} blocks, the header promises {blocks}"
            raise InputError(cause, path, last_line)
