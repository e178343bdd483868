"""Transistor sweeps from a parsed MDM file."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from bayesfet.errors import InputError, reading_value
from bayesfet.measurements.formats.mdm import Block, Mdm
from bayesfet.measurements.headings import heading, headings
from bayesfet.measurements.options import ReadOptions
from bayesfet.measurements.preamble import value_of
from bayesfet.measurements.quantities import LAYOUT, REQUIRED, polarity, terminal
from bayesfet.measurements.record import Record
from bayesfet.measurements.selection import no_sweep
from bayesfet.measurements.table import NotASweep
from bayesfet.units import spice_number

_PROPERTIES = {
    "w": ("main.w", "w", "dev_geom_w", "width"), "l": ("main.l", "l", "dev_geom_l", "length"),
    "m": ("main.m", "m", "mult"), "temp": ("temp", "temperature"),
    "lot": ("lot",), "wafer": ("wafer",), "die": ("die", "chip"), "type": ("type", "polarity"),
}  # fmt: skip
_ALIASES = {name: quantity for quantity, names in _PROPERTIES.items() for name in names}


def record(mdm: Mdm, path: Path, options: ReadOptions) -> Record:
    """The file's points, with whatever its header says of the device."""
    if any(item.mode == "F" and item.sweep != "CON" for item in mdm.inputs.values()):
        raise NotASweep("not a DC sweep: it sweeps frequency. bayesfet rf reads S-parameters", path)
    first = mdm.blocks[0]
    names = list(dict.fromkeys([*first.columns, *first.variables, *mdm.inputs]))
    found = headings([_ALIASES.get(name, name) for name in names], options.columns)
    known = {terminal(name) for name in (*(h.quantity or "" for h in found), *options.bias)}
    if not known >= set(REQUIRED):
        error = no_sweep(names, known, path)
        signals = [*mdm.inputs, *(name for name, item in mdm.outputs.items() if item.mode == "I")]
        error.doubtful = len(signals) > 2 and not all(heading(name).quantity for name in signals)
        raise error
    sizes = [len(next(iter(block.columns.values()))) for block in mdm.blocks]
    lines = np.repeat([block.line for block in mdm.blocks], sizes)
    result = Record(path, [], [], lines)
    for name, item in zip(names, found, strict=True):
        if item.quantity or name in first.columns or name in first.variables:
            values = (_signal(mdm, block, name, path) for block in mdm.blocks)
            result.names.append(item.name)
            result.columns.append(np.concatenate(list(map(np.broadcast_to, values, sizes))))
    result.names.append("curve")
    result.columns.append(np.repeat(np.arange(len(sizes)), sizes))
    limits = {item.unit: item.compliance for item in mdm.inputs.values() if item.mode == "V"}
    for name, output in mdm.outputs.items():
        if output.mode == "I" and (limit := limits.get(output.unit)):
            result.limits[heading(name).stem] = limit
    for quantity, spellings in _PROPERTIES.items():
        key = next((name for name in spellings if mdm.values.get(name)), None)
        if key and (quantity != "type" or polarity(mdm.values[key])):
            # In IC-CAP, as in SPICE, a final m is milli.
            text = mdm.values[key]
            text += "m" * (quantity in ("w", "l") and text[-2:-1].isdigit() and text[-1] == "m")
            with reading_value(key.upper(), path):
                result.stated[quantity] = value_of(quantity, text, "", options, result.notes)
    for name in LAYOUT:
        with suppress(KeyError, ValueError):
            result.stated[name] = spice_number(mdm.values[f"main.{name}"])
    return result


def _signal(mdm: Mdm, block: Block, name: str, path: Path) -> np.ndarray | float:
    if name in block.columns:
        return block.columns[name]
    if name in block.variables:
        return block.variables[name]
    source = mdm.inputs.get(name)
    try:
        if source and source.sweep == "CON":
            return float(source.fields[0].replace(",", "."))
        if source and source.sweep == "SYNC":
            ratio, offset, master = (text.replace(",", ".") for text in source.fields)
            return float(ratio) * _signal(mdm, block, master.lower(), path) + float(offset)
    except (ValueError, IndexError, RecursionError):
        pass
    raise InputError(f"this block gives no value for '{name}'", path, block.line)
