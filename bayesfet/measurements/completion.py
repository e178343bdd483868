"""Filling in what one table leaves out: from the user, from names, or by assumption."""

import re
import shlex
from collections.abc import Mapping
from contextlib import suppress

import numpy as np
import pandas as pd

from bayesfet.measurements import capacitance
from bayesfet.measurements.headings import heading
from bayesfet.measurements.options import ReadOptions
from bayesfet.measurements.points import AT_COMPLIANCE, Points, constant, tie
from bayesfet.measurements.quantities import (
    BIASES,
    KINDS,
    LAYOUT,
    METER,
    METER_KINDS,
    PROPERTIES,
    RELATIVE,
    terminal,
)
from bayesfet.measurements.table import ROOM_TEMPERATURE, NotASweep
from bayesfet.units import spice_number

_VOLTAGE = re.compile(r"[vu](?!t|ar|al|_?[a-z]*sat|\d)[_ ]?[a-z]{1,8}\b", re.IGNORECASE)

_LAYOUT_RANGES = {
    "n": (1.0, 1e5, "a number of fingers"),
    "a": (0.0, 1e-4, "a junction's area in m²"),
    "p": (0.0, 0.1, "a junction's perimeter in m"),
}

type Facts = Mapping[str, str | float]


def from_options(options: ReadOptions) -> dict[str, str | float]:
    names = ("w", "l", "m", "temp", "type", "device", *METER)
    stated = {name: getattr(options, name) for name in names}
    return {name: value for name, value in stated.items() if value is not None} | options.bias


def complete(points: Points, given: Facts, guessed: Facts, options: ReadOptions) -> None:
    """Bring `points.columns` to terminal voltages, and note each value that was not stated.

    A table's columns come first, then its header, then what the user has `given`, then what
    was `guessed` from its name. With `override`, what is given comes first.
    """
    columns, record = points.columns, points.record
    size = len(points.group)
    metered = "c" in columns or "cs" in columns
    if not metered:
        given, guessed, record.stated = (
            {name: value for name, value in facts.items() if name not in METER}
            for facts in (given, guessed, record.stated)
        )

    def holder(name: str) -> str | None:
        return next((own for own in columns if terminal(own) == terminal(name)), None)

    def fill(name: str, value: object) -> bool:
        if name not in columns:
            columns[name] = value if isinstance(value, np.ndarray) else constant(value, size)
            return True
        gaps = pd.isna(columns[name])
        if gaps.any():
            filler = constant(value, size) if isinstance(value, str) else np.asarray(value)
            columns[name] = np.where(gaps, filler, columns[name])
        return bool(gaps.any())

    for name in (name for name in (*PROPERTIES, *BIASES) if name in columns):
        filled = ~pd.isna(columns[name][:10_000])
        if filled[0] and len(filled) > 2 and not (filled[1:] & filled[:-1]).any():
            cause = f"{name} stands only in the first row of each block, as in merged cells"
            raise record.error(f"{cause}; fill it down, so that every row has it")
    for name in [name for name in columns if name.lower() in LAYOUT]:
        columns |= _layout(name, columns.pop(name), record.warnings)
    ties = {
        name: value
        for facts in (given, record.stated)[:: -1 if options.override else 1]
        for name, value in facts.items()
        if name in BIASES and isinstance(value, str)
    }
    for name, value in record.stated.items():
        if holder(name) is None and not (name in BIASES and isinstance(value, str)):
            fill(name, value)
            if name in BIASES and value:
                record.notes.append(f"{name} was read from the header")
    for name, value in given.items():
        own = holder(name)
        if own is not None and options.override:
            del columns[own]
        elif own is not None and (own != name or _differs(columns[name], value)):
            record.warnings.append(
                f"{name} was given, but the data state another value, which is used; "
                "--override uses yours"
            )
        tied = name in BIASES and isinstance(value, str)
        used = holder(name) in (None, name) and not tied and fill(name, value)
        if used and name in BIASES and value and points.lead != "id":
            record.notes.append(f"the given {name} is also used in sweeps without id")
    for name, master in ties.items():
        if tie(columns, name, master):
            record.notes.append(f"{terminal(name)} follows {terminal(master)}")
    for name, row in points.holes.items():
        if name in ("w", "l") and np.isnan(columns[name]).any():
            raise record.error(f"{name} is missing, and other rows of this device have it", row)
        if name in columns and np.isnan(columns[name]).any():
            cause = (
                f"{name} is missing in {record.place(row)}, and other rows of its device have it"
            )
            record.warnings.append(f"{cause}: it takes the default")
    taken = [name for name, value in guessed.items() if holder(name) is None and fill(name, value)]
    if shown := [name for name in taken if name != "device"]:
        record.notes.append(f"{', '.join(shown)} taken from the file's name")

    if metered or columns.keys() & {"c_high", "c_low"}:
        capacitance.wire(points)
    if metered:
        capacitance.to_parallel(points)
    elif points.lead == "ib":
        capacitance.ground_junction(points)
    columns.setdefault("id", constant(np.nan, size))
    for name, other in (("vg", ("vd", "drain")), ("vd", ("vg", "gate"))):
        if holder(name) is None:
            raise NotASweep(
                f"not a transistor sweep: no {name} among the columns "
                f"{', '.join(record.names)[:300]}. If it is constant, give it with --bias "
                f"{name}=VOLTS; if it is tied to the {other[1]}, --bias {name}={other[0]}; if it "
                f"has another name, --columns {name}=NAME",
                record.path,
                doubtful=True,
            )
    if fill("vs", 0.0) and not {"vgs", "vds"} <= set(columns):
        record.notes.append("vs is not stated: assumed 0 V")
    for name, (own, sign) in RELATIVE.items():
        if name in columns:
            fill(own, columns["vs"] + sign * columns.pop(name))
    if fill("vb", columns["vs"]):
        record.notes.append("vb is not stated: assumed equal to vs")
        for name in (name for name in columns if _VOLTAGE.match(name) and name not in KINDS):
            levels = pd.unique(columns[name][:10_000])
            stepped = levels.dtype.kind in "if" and 1 < len(levels) <= size / 2
            if stepped and not heading(name).quantity:
                record.warnings.append(
                    f"'{name}' looks like a stepped voltage, but is not used. If it is the body's, "
                    f"give --columns {shlex.quote(f'vb={name}')}"
                )
    if fill("m", 1.0):
        record.notes.append("the multiplier m is not stated: assumed 1")
    if fill("temp", ROOM_TEMPERATURE):
        record.notes.append(f"temp is not stated: assumed {ROOM_TEMPERATURE:g} °C")
    if options.signs == "magnitudes" and fill("type", "p"):
        record.notes.append("type is not stated: assumed p, as signs are magnitudes")
    for name in (KINDS.keys() & columns.keys()) - (set() if metered else METER_KINDS.keys()):
        columns[name] = columns[name].astype(float, copy=False)
    _times_width(points)


def _times_width(points: Points) -> None:
    columns = points.columns
    for name, limit in points.per_width.items():
        if "w" not in columns or np.isnan(columns["w"]).any():
            cause = f"{name} is per width, and the width is not stated; give it with --w"
            if name == points.lead:
                raise points.record.error(cause)
            points.record.notes.append(f"{cause}. It is kept as {name}_per_metre, and not used")
            columns[f"{name}_per_metre"] = columns.pop(name)
            continue
        columns[name] = columns[name] * columns["w"] * columns["m"]
        points.record.notes.append(f"{name} is per width, and was multiplied by w and m")
        if limit:
            columns["compliance"] |= np.abs(columns[name]) >= AT_COMPLIANCE * limit


def _layout(name: str, column: np.ndarray, warnings: list[str]) -> dict[str, np.ndarray]:
    """A column of fingers, areas or perimeters, or under another name one that cannot be that."""
    least, most, words = _LAYOUT_RANGES[name[0].lower()]
    with suppress(ValueError):
        codes, texts = pd.factorize(column)
        values = np.array([spice_number(text) for text in texts])
        if ((least <= values) & (values <= most)).all():
            return {name.lower(): np.append(values, np.nan)[codes]}
    warnings.append(f"'{name}' cannot be {words}, so it is kept as {name}_input and not used")
    return {f"{name}_input": column}


def _differs(column: np.ndarray, value: str | float) -> bool:
    stated = column[:1] if not column.strides[0] else pd.unique(column)
    stated = stated[~pd.isna(stated)]
    if isinstance(value, str) or stated.dtype == object:
        return bool((stated != value).any())
    return not np.allclose(stated, value, rtol=1e-3, atol=0)
