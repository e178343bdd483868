"""What ngspice's `print` writes: tables under `Index`, in pages, with any log around them.

Vectors that do not fit the page's width follow in further tables over the same sweep.
"""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path

from bayesfet.errors import InputError
from bayesfet.measurements.formats.grid import Grid, Row, trimmed
from bayesfet.measurements.formats.text_tables import from_rows
from bayesfet.measurements.options import ReadOptions
from bayesfet.measurements.quantities import TERMINALS
from bayesfet.measurements.record import Record
from bayesfet.measurements.table import NotASweep

_HEADER = re.compile(r"index[\s,;|]", re.IGNORECASE)
_NAME = re.compile(r"(?:[^\s,;|(]|\([^()\s]*\)|\()+")
_ROW = re.compile(r"\d{1,9} *([\s,;|])\s*(?:[-+]?\d|-?nan|-?inf)", re.IGNORECASE)
_RULE = re.compile(r"\W?-{20}")


@dataclass
class _Table:
    line: int
    names: list[str]
    rows: list[Row] = field(default_factory=list)


def _text(grid: Grid, cells: list[str]) -> str:
    return grid.separator.join(trimmed(cells))


def matches(grid: Grid) -> bool:
    """A header between two rules, or one that names the sweep as only ngspice does."""
    above = ""
    for _, cells in grid.rows[:2000]:
        if cells[0].lstrip()[:5].lower() == "index":
            text = _text(grid, cells)
            if _HEADER.match(text) and (_RULE.match(above) or "-sweep" in text.lower()):
                return True
        above = cells[0]
    return False


def records(grid: Grid, path: Path, options: ReadOptions) -> list[Record]:
    joined: list[_Table] = []
    for table in _tables(grid, path):
        if joined and _continues(table, joined[-1], path):
            joined[-1].names += table.names[2:]
            for (_, cells), (_, more) in zip(joined[-1].rows, table.rows, strict=True):
                cells += more[2:]
        else:
            joined.append(table)
    sweeps = [table for table in joined if table.names[1].lower() not in ("time", "frequency")]
    if not sweeps:
        raise NotASweep("not a DC sweep: it is against time or frequency", path)
    found = [
        from_rows(t.names, t.rows, replace(grid, open_end=False), path, options) for t in sweeps
    ]
    if len(sweeps) < len(joined):
        found[0].notes.append("passed over the tables against time or frequency")
    promised = (re.search(r"data rows\W+(\d+)", " ".join(c), re.I) for _, c in grid.rows[:2000])
    counts = [match[1] for match in promised if match]
    if len(counts) == 1 == len(joined) and int(counts[0]) > len(joined[0].rows):
        cause = (
            f"{len(joined[0].rows)} rows, where ngspice made {counts[0]}; is the file truncated?"
        )
        raise found[0].error(cause, -1)
    return found


def _tables(grid: Grid, path: Path) -> list[_Table]:
    """Each table with its pages joined."""
    tables: list[_Table] = []
    names: list[str] = []
    for line, cells in grid.rows:
        text = _text(grid, cells)
        if _HEADER.match(text):
            # A bare name, as `print all` gives, is a node.
            names = [f"v({n})" if n.lower() in TERMINALS else n for n in _NAME.findall(text)]
            names += [""] * (len(names) < 2)
        elif names and (row := _ROW.match(text)):
            values = trimmed(text.split(row[1].strip() or None))
            if int(values[0]) == 0:
                tables.append(_Table(line, list(names)))
            elif not tables or tables[-1].names != names or int(values[0]) != len(tables[-1].rows):
                raise InputError(
                    f"the row before index {values[0]} is missing or damaged", path, line
                )
            cut = grid.open_end and line == grid.rows[-1][0] and not re.search(r"[eE].\d\d$", text)
            if cut or (len(values) != len(names) and names[1].lower() != "frequency"):
                cause = (
                    f"{len(values) - cut} values under {len(names)} names; is the file truncated?"
                )
                raise InputError(cause, path, line)
            tables[-1].rows.append((line, values))
    if not tables:
        raise InputError("no rows follow the names; is the file truncated?", path)
    return tables


def _continues(table: _Table, earlier: _Table, path: Path) -> bool:
    """Whether it has further vectors over the same sweep. A new run repeats the names."""
    own, had = table.names[2:], earlier.names[2:]
    if table.names[1] != earlier.names[1] or own == had[: len(own)]:
        return False
    ours, theirs = ([cells[1] for _, cells in t.rows] for t in (table, earlier))
    if len(ours) < len(theirs) and ours == theirs[: len(ours)]:
        cause = (
            f"{len(ours)} rows, where the table before has {len(theirs)}; is the file truncated?"
        )
        raise InputError(cause, path, table.rows[-1][0])
    return ours == theirs
