"""Keysight EasyEXPERT CSV: primitive and application tests, with or without row prefixes."""

import contextlib
import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from bayesfet.errors import InputError
from bayesfet.measurements.cells import as_numbers, decimal_marks, looks_numeric
from bayesfet.measurements.formats.grid import Grid, Row, trimmed
from bayesfet.measurements.formats.text_tables import from_rows, with_units
from bayesfet.measurements.headings import heading, headings
from bayesfet.measurements.options import ReadOptions
from bayesfet.measurements.points import constant
from bayesfet.measurements.preamble import value_of
from bayesfet.measurements.quantities import BIASES, CURRENTS, polarity, squeeze, terminal
from bayesfet.measurements.record import Record
from bayesfet.units import measure

_PREFIXES = ("testparameter", "dutparameter", "metadata", "analysissetup")
_MOST_STEPS = 100_000


def matches(grid: Grid) -> bool:
    return any(squeeze(cells[0]) in ("setuptitle", "dataname") for _, cells in grid.rows[:1000])


@dataclass
class _Test:
    """One record of the file. Keys of `settings` have no case or punctuation."""

    line: int
    settings: dict[str, list[str]] = field(default_factory=dict)
    names: list[str] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)

    def text(self, key: str, place: int = 0) -> str:
        values = self.settings.get(squeeze(key), [])
        return values[place] if 0 <= place < len(values) else ""

    def number(self, key: str, place: int = 0, kind: str = "V") -> float | None:
        try:
            return measure(self.text(key, place), kind)
        except ValueError:
            return None

    def dimension(self, number: int) -> int:
        sizes = self.settings.get(f"dimension{number}", [])
        return max((int(size) for size in sizes if size.isdecimal() and len(size) < 10), default=0)

    def levels(self, prefix: str) -> np.ndarray | None:
        """The values of a linear sweep, from its start and two of stop, step and count."""
        keys = ("start", "stop", "step", "count")
        start, stop, step, count = (self.number(prefix + key) for key in keys)
        if start is None or self.text(prefix + "scale").lower().startswith("log"):
            return None
        if stop is not None and step:
            step = abs(step) if stop >= start else -abs(step)
            count = count or np.floor(min((stop - start) / step, _MOST_STEPS) + 1e-6) + 1
        elif stop is not None and (count or stop == start):
            count = count or 1
            step = (stop - start) / max(count - 1, 1)
        if step is None or not count or not 1 <= count <= _MOST_STEPS:
            return None
        return np.round(start + step * np.arange(int(count)), 12)


def records(grid: Grid, path: Path, options: ReadOptions) -> list[Record]:
    found = []
    tests = _tests(grid, path)
    for test in tests:
        # An application test may have a record that only lists its parameters.
        if not test.rows and test is not tests[-1]:
            continue
        if not test.rows or not test.names:
            raise InputError("this record has no data; is the file truncated?", path, test.line)
        record = from_rows(test.names, test.rows, grid, path, options)
        _check_length(test, path)
        _name_readings(test, record, options)
        _add_channels(test, record, options)
        _add_parameters(test, record, options)
        _add_frequency(test, record, options)
        found.append(record)
    return found


def _tests(grid: Grid, path: Path) -> list[_Test]:
    tests = [_Test(grid.rows[0][0])]
    parameters: list[str] = []
    above: list[list[str]] = []
    prefixed = False
    for line, cells in grid.rows:
        test = tests[-1]
        key = "" if looks_numeric(cells[0]) else squeeze(cells[0])
        if cells[0].lstrip().startswith("#"):
            continue
        if key == "datavalue":
            # The readings of an aborted sweep are left empty.
            cut = grid.open_end and line == grid.rows[-1][0]
            named = cells[1 : len(test.names) + 1]
            values = [cell if cell.strip() or cut else "NaN" for cell in named]
            test.rows.append((line, values + cells[len(values) + 1 :]))
        elif not prefixed and not key and any(map(looks_numeric, cells)) and (above or test.names):
            if not test.names:
                units = with_units(above[-2], above[-1]) if len(above) > 1 else None
                test.names = units or above[-1]
            test.rows.append((line, cells))
        else:
            if key == "setuptitle" or (test.rows and key in (*_PREFIXES, "dimension1", "dataname")):
                test = _Test(line, {} if key == "setuptitle" else dict(test.settings))
                tests.append(test)
            elif test.rows:
                cause = f"expected a row of data, found '{cells[0][:40]}'; is the file truncated?"
                raise InputError(cause, path, line)
            if key == "setuptitle" or key in (*_PREFIXES, "dataname"):
                prefixed = key != "setuptitle"
            above = [*above[-1:], trimmed(cells)]
            name, *values = trimmed(cells[key in _PREFIXES :]) or [""]
            if key == "dataname":
                test.names = values
            elif squeeze(name) == "name":
                parameters = values
            elif squeeze(name) == "value":
                test.settings |= {squeeze(k): [v] for k, v in zip(parameters, values, strict=False)}
            else:
                test.settings[squeeze(name)] = values
    return tests


def _check_length(test: _Test, path: Path) -> None:
    rows, promised = len(test.rows), test.dimension(1) * (test.dimension(2) or 1)
    if promised and rows != promised:
        fault = "truncated" if rows < promised else "too long"
        cause = f"the record is {fault}: {rows} rows, where its header promises {promised}"
        raise InputError(cause, path, test.rows[-1][0])


def _add_stepped(
    name: str, levels: np.ndarray, sweep: int, record: Record, options: ReadOptions
) -> None:
    """Add a voltage that holds each level for one sweep of `sweep` points, or out and back."""
    rows = len(record.columns[0])
    found = headings([*record.names, name], options.columns)
    if sum(h.quantity == "id" for h in found) > 1 and found[-1].quantity:
        record.steps[found[-1].quantity] = levels.tolist()
        return
    each, left = divmod(rows, len(levels))
    if len(levels) > 1 and (left or (sweep and each not in (sweep, 2 * sweep, 2 * sweep - 1))):
        cause = f"{rows} rows do not fill the {len(levels)} steps of {name}; is the file truncated?"
        raise record.error(cause, -1)
    record.names.append(name)
    record.columns.append(np.repeat(levels, each))


def _add_channels(test: _Test, record: Record, options: ReadOptions) -> None:
    """A primitive test's sources: stepped and constant voltages are often not columns."""
    rows = len(test.rows)
    channels = test.settings.get("channelvname", [])
    held = [i for i in range(len(channels)) if test.text("channel.func", i).upper() == "CONST"]
    primary = test.levels("measurement.primary")
    for place, name in enumerate(channels):
        function, mode = (test.text(f"channel.{key}", place).upper() for key in ("func", "mode"))
        function = function or "VAR1" * test.text("channel.unit", place).upper().startswith("CMU")
        group = {"VAR1": "primary", "VAR2": "secondary"}.get(function, "bias")
        at = place if group == "bias" else 0
        if place in held and len(test.settings.get("measurementbiassource", [])) == len(held):
            at = held.index(place)
        if mode.startswith("I"):
            continue
        limit = test.number(f"measurement.{group}.compliance", at, "A")
        if limit and mode != "COMMON":
            record.limits[heading(test.text("channel.iname", place)).stem] = abs(limit)
        stems = [heading(known).stem for known in record.names]
        if not name or name.lower() in (*stems, *map(str.lower, record.names)):
            continue
        level = 0.0 if mode == "COMMON" else test.number("measurement.bias.source", at)
        values = None
        if function == "VAR2" and (levels := test.levels("measurement.secondary")) is not None:
            sweep = test.dimension(1) or (0 if primary is None else len(primary))
            _add_stepped(name, levels, sweep, record, options)
            continue
        if function == "VAR1" and primary is not None:
            double = test.text("measurement.primary.locus").lower() == "double"
            one = np.concatenate([primary, primary[::-1]]) if double else primary
            values = None if rows % len(one) else np.tile(one, rows // len(one))
        elif function == "VAR1'":
            values = _synchronous(test, record)
        elif not function.startswith("VAR") and level is not None:
            values = constant(level, rows)
        if values is not None:
            record.names.append(name)
            record.columns.append(values)
        elif (quantity := headings([name], options.columns)[0].quantity) not in options.bias:
            example = f"--bias {quantity or 'vb'}=VOLTS"
            record.warnings.append(f"the header gives no value for {name}; give it with {example}")
    found = headings(record.names, options.columns)
    for item, column in zip(found, record.columns, strict=True):
        unassigned = item.name in channels and not item.quantity
        if unassigned and isinstance(column, np.ndarray) and column.any():
            record.warnings.append(
                f"{item.name} is not 0 V and belongs to no terminal; "
                f"name it, as in --columns vb={item.name}"
            )


def _name_readings(test: _Test, record: Record, options: ReadOptions) -> None:
    """The user names a C-V sweep's columns, and its model says whether they are in series."""
    if not (model := test.text("measurement.impedancemode.model").lower()):
        return
    series = model.startswith("cs")
    usual = {"c": "Cs" if series else "Cp", "r": "Rs" if series else "Rp", "g": "G", "d": "D"}
    names = {test.text(f"measurement.impedancemode.{key}name"): to for key, to in usual.items()}
    names[test.text("measurement.secondary.fname")] = "Freq"
    for place, name in enumerate(record.names):
        if name in names and name and name not in options.columns.values():
            record.names[place] = names[name]
            record.title += f" {name}"


def _add_frequency(test: _Test, record: Record, options: ReadOptions) -> None:
    """A C-V sweep is repeated at each frequency of a list."""
    held = {item.quantity for item in headings(record.names, options.columns)}
    record.title += f" {test.text('setuptitle')} {test.text('testrecord.testtarget')}"
    metered = held & {"c", "cs"} or test.text("measurement.impedancemode.model")
    if "freq" in held or not metered:
        return
    for key in ("measurementsecondaryfrequency", "freq", "frequency"):
        listed = (test.number(key, at, "Hz") for at in range(len(test.settings.get(key, []))))
        if levels := [level for level in listed if level]:
            _add_stepped("freq", np.array(levels), test.dimension(1), record, options)
            return


def _synchronous(test: _Test, record: Record) -> np.ndarray | None:
    """VAR1' is the swept voltage times a ratio, plus an offset."""
    functions = [text.upper() for text in test.settings.get("channelfunc", [])]
    swept = test.text("channel.vname", functions.index("VAR1") if "VAR1" in functions else -1)
    ratio, offset = (
        next(
            (test.number(k) for k in test.settings if re.fullmatch(f"measurement.+{end}", k)), None
        )
        for end in ("ratio", "offset")
    )
    if swept not in record.names or ratio is None or offset is None:
        return None
    column = record.columns[record.names.index(swept)]
    values = as_numbers(column, decimal_marks([column]))
    return None if values is None else ratio * values + offset


def _add_parameters(test: _Test, record: Record, options: ReadOptions) -> None:
    """An application test's parameters, such as VgStart, Vs, IgLimit, Lg and Temp."""
    sweeps = {
        key[:-5]: levels
        for key in test.settings
        if key.endswith("start") and heading(key[:-5]).quantity in BIASES
        if (levels := test.levels(key[:-5])) is not None
    }
    found = [terminal(h.quantity or "") for h in headings(record.names, options.columns)]
    swept = {n: v for n, v in sweeps.items() if terminal(str(heading(n).quantity)) in found}
    # A p-channel test is set up in magnitudes, and the instrument turns them negative.
    p_channel = polarity(test.text("polarity")) == "p"
    sign = -1 if p_channel and sum(levels.sum() for levels in swept.values()) >= 0 else 1
    for key in test.settings:
        quantity = heading(key).quantity
        if quantity in BIASES and (level := test.number(key)) is not None:
            record.stated[quantity] = sign * level + 0.0
        elif quantity in ("w", "l", "temp") and looks_numeric(test.text(key)):
            with contextlib.suppress(ValueError):  # A size left at zero was not filled in.
                value = value_of(quantity, test.text(key), "", options, record.notes)
                record.stated[quantity] = value
        for ending in ("max", "limit", "comp", "compliance"):
            current = heading(key.removesuffix(ending)).quantity if key.endswith(ending) else None
            # IdMax is the limit only in tests that have no IdLimit.
            replaces = ending != "max" or current not in record.limits
            if current in CURRENTS and replaces and (limit := test.number(key, kind="A")):
                record.limits[current] = abs(limit)
    if p_channel:
        record.stated["type"] = "p"
    if device := test.text("device id") or test.text("testrecord.testtarget"):
        record.stated["device"] = device
    inner = int(np.prod([len(levels) for levels in swept.values()]))
    absent = [name for name in sweeps if name not in swept]
    if len(absent) == 1:
        levels = sign * sweeps[absent[0]] + 0.0
        _add_stepped(absent[0], levels, inner, record, options)
    elif len(test.rows) < inner and found.count("id") == 1:
        record.warnings.append(
            f"{len(test.rows)} rows, where the sweeps in the header make {inner}: "
            "the test was aborted or the file is truncated"
        )
