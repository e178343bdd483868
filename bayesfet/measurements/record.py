"""One table of a file, as every format hands it over."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from bayesfet.errors import InputError
from bayesfet.measurements.cells import Cells
from bayesfet.measurements.table import printable


@dataclass
class Record:
    """One table of a file, with what the file says about it elsewhere."""

    path: str | Path
    """The file, or the name of a DataFrame."""
    names: list[str]
    columns: list[Cells]
    lines: Sequence[int] | np.ndarray | None = None
    """Each row's line in the file."""
    stated: dict[str, str | float] = field(default_factory=dict)
    """Constant voltages and properties of the device."""
    limits: dict[str, float] = field(default_factory=dict)
    """Compliance, by quantity or by the stem of a column's name."""
    steps: dict[str, Sequence[float]] = field(default_factory=dict)
    """Voltages that take one value for each curve of a wide table."""
    sheet: str = ""
    label: str = ""
    """What may tell this table's device from that of another in the file."""
    title: str = ""
    """The name of its test, which may tell a meter's terminals."""
    guarded: bool = True
    """Whether its text may carry the apostrophe that keeps a spreadsheet from running it."""
    hides_errors: bool = False
    """Whether a blank may be a spreadsheet's error, and so a lost reading."""
    derived: set[str] = field(default_factory=set)
    """The stems of the columns that are formulas, not readings."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def place(self, row: int) -> str:
        return f"row {row}" if self.lines is None else f"line {self.lines[row]}"

    def error(self, cause: str, row: int | None = None) -> InputError:
        cause = printable(cause)
        if row is not None and self.lines is None:
            return InputError(f"row {row}: {cause}", self.path)
        line = None if row is None or self.lines is None else int(self.lines[row])
        cause = f"sheet '{self.sheet}': {cause}" if self.sheet else cause
        return InputError(cause, self.path, line)
