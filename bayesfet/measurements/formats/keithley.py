"""The Settings sheet of a Keithley 4200 workbook (KITE or Clarius)."""

import re

import numpy as np

from bayesfet.measurements.formats.grid import Grid, trimmed
from bayesfet.measurements.headings import heading, headings
from bayesfet.measurements.meter_names import sides
from bayesfet.measurements.options import ReadOptions
from bayesfet.measurements.quantities import BIASES, TERMINALS, squeeze, terminal
from bayesfet.measurements.record import Record
from bayesfet.units import measure

type Terminal = dict[str, str]
"""One column of a run's settings, by row name without case or punctuation."""


def is_settings(grid: Grid) -> bool:
    keys = {squeeze(cells[0]) for _, cells in grid.rows[:200]}
    return "deviceterminal" in keys or {"name", "forcingfunction"} <= keys


def runs(grid: Grid) -> dict[str, list[Terminal]]:
    """The terminals of each run, by the title that stands between two ruled lines."""
    found: dict[str, list[Terminal]] = {}
    title = ""
    rows = [trimmed(cells) for _, cells in grid.rows]
    for above, (key, *values) in zip([[""], *rows], rows, strict=False):
        if not values and squeeze(key) and (above[0].startswith("==") or "run" in key.lower()):
            title = squeeze(key)
        terminals = found.setdefault(title, [])
        terminals += [{} for _ in range(len(values) - len(terminals))]
        for settings, value in zip(terminals, values, strict=False):
            settings.setdefault(squeeze(key), value)
    return {title: terminals for title, terminals in found.items() if len(terminals) > 1}


def formulas(grid: Grid) -> set[str]:
    """The stems of the columns that the Formulator computes, as in `ID = ABS(DRAINI)`."""
    cells = (cell for _, row in grid.rows for cell in row[:2])
    return {heading(match[1]).stem for cell in cells if (match := re.match(r"\s*(\w+)\s*=", cell))}


def apply(settings: dict[str, list[Terminal]], record: Record, options: ReadOptions) -> None:
    """Give a run sheet its constant and stepped voltages and its current limits."""
    sheet = squeeze(record.sheet)
    titles = [sheet, "latestrun", "initialrun"] if sheet == "data" else [sheet]
    terminals = next((settings[title] for title in titles if title in settings), None)
    if terminals is None and len(settings) == 1:
        terminals = next(iter(settings.values()))
    if terminals is None:
        record.warnings.append(
            f"the Settings sheet has no part for '{record.sheet}', so its constant voltages and "
            "limits are unknown; give them with --bias and --compliance"
        )
        return
    _name_sides(terminals, record)
    found = headings(record.names, options.columns)
    present = {terminal(h.quantity or "") for h in found if h.stem not in record.derived}
    by_name = {quantity: name for quantity, name in options.columns.items() if not name.isdecimal()}
    for item in terminals:
        function = _first(item, "forcingfunction", "operationmode").lower()
        name = item.get("name", "")
        letter = TERMINALS.get(squeeze(item.get("deviceterminal", "")))
        quantity = headings([name], by_name)[0].quantity or (letter and f"v{letter}")
        if quantity not in BIASES or not ("voltage" in function or "common" in function):
            continue
        if limit := _number(item, "A", "compliance"):
            current = heading(name[:-1] + "I").stem if name.endswith("V") else ""
            record.limits[current or f"i{terminal(quantity)[1]}"] = abs(limit)
        level = _number(item, "V", "startlevel", "startbias", "bias", "level", "start")
        step, count = _number(item, "V", "step"), _number(item, "", "numberofpoints")
        if "common" in function:
            record.stated[quantity] = 0.0
        elif "bias" in function and level is not None:
            record.stated[quantity] = level
        elif "step" in function and terminal(quantity) not in present:
            stop = _number(item, "V", "stop")
            if level is not None and step is not None and stop is not None:
                count = count or (round(abs((stop - level) / step)) + 1 if step else 1)
                steps = np.copysign(step, stop - level) * np.arange(min(int(count), 10_000))
                record.steps[quantity] = np.round(level + steps, 12).tolist()


def _name_sides(terminals: list[Terminal], record: Record) -> None:
    """The terminals that are wired to the C-V unit's CVH and CVL."""
    high, low = (
        " ".join(
            item.get("deviceterminal", "")
            for item in terminals
            if item.get("instrument", "").upper().startswith(port)
        )
        for port in ("CVH", "CVL")
    )
    if wired := sides(high, low):
        record.stated["c_high"], record.stated["c_low"] = wired


def _first(item: Terminal, *keys: str) -> str:
    return next((item[key] for key in keys if item.get(key, "N/A") not in ("", "N/A")), "")


def _number(item: Terminal, kind: str, *keys: str) -> float | None:
    try:
        return measure(_first(item, *keys), kind)
    except ValueError:
        return None
