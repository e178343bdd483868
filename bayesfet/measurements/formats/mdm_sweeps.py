"""Sweeps of current or capacitance from a parsed MDM file."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from bayesfet.errors import InputError, reading_value
from bayesfet.measurements import meter_names
from bayesfet.measurements.formats.mdm import Block, Mdm
from bayesfet.measurements.headings import heading, headings, leading
from bayesfet.measurements.options import ReadOptions
from bayesfet.measurements.preamble import value_of
from bayesfet.measurements.quantities import LAYOUT, polarity, terminal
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
_GROUND = ("ground", "gnd", "0")


def record(mdm: Mdm, path: Path, options: ReadOptions) -> Record:
    """The file's points, with whatever its header says of the device."""
    if any(item.mode == "F" and item.sweep != "CON" for item in mdm.inputs.values()):
        raise NotASweep("not a DC sweep: it sweeps frequency. bayesfet rf reads S-parameters", path)
    first = mdm.blocks[0]
    names = list(dict.fromkeys([*first.columns, *first.variables, *mdm.inputs]))
    meter, sides = _meter(mdm, options)
    names = [name for name in names if meter.get(name) != ""]
    found = headings([(_ALIASES | meter).get(name, name) for name in names], options.columns)
    known = {terminal(name) for name in (*(h.quantity or "" for h in found), *options.bias)}
    if not known >= {"vg", "vd", "id"} and leading(found) == "id":
        error = no_sweep(names, known, path)
        signals = [*mdm.inputs, *(name for name, item in mdm.outputs.items() if item.mode == "I")]
        error.doubtful = len(signals) > 2 and not all(heading(name).quantity for name in signals)
        raise error
    sizes = [len(next(iter(block.columns.values()))) for block in mdm.blocks]
    lines = np.repeat([block.line for block in mdm.blocks], sizes)
    result = Record(path, [], [], lines)
    if sides:
        result.stated["c_high"], result.stated["c_low"] = sides

    def column(name: str) -> np.ndarray:
        values = (_signal(mdm, block, name, path) for block in mdm.blocks)
        return np.concatenate(list(map(np.broadcast_to, values, sizes)))

    for name, item in zip(names, found, strict=True):
        if item.quantity or name in first.columns or name in first.variables:
            values = column(name)
            if item.quantity in ("vg", "vd", "vs", "vb") and name in mdm.inputs:
                if (terms := _against_ground(mdm, name, path)) != [(1, name)]:
                    values = sum((sign * column(term) for sign, term in terms), np.zeros(1))
                    result.notes.append(f"{name} is not against ground in the header; it is now")
            elif item.quantity == "ib" and leading(found) == "ib" and _at_junction(mdm, name):
                values = 0.0 - values
                result.notes.append("ib was measured into the junction's other side: sign changed")
            result.names.append(item.name)
            result.columns.append(values)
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


def _meter(mdm: Mdm, options: ReadOptions) -> tuple[dict[str, str], meter_names.Sides | None]:
    """Of a file with one capacitance: new names for its signals, and the meter's sides.

    The nodes name one terminal of each side; the output's name or a comment may name them all.
    """
    outputs = [name for name, item in mdm.outputs.items() if item.mode == "C"]
    if len(outputs) != 1 or "id" in options.columns or "id" in mdm.outputs:
        return {}, None
    name, nodes = outputs[0], mdm.outputs[outputs[0]].nodes
    quantity, sides = meter_names.reading(name)
    renamed = {} if quantity in ("c", "cs") or "c" in options.columns else {name: "c"}
    if wired := meter_names.sides(*nodes) if nodes else None:
        comment = meter_names.in_comment(mdm.values.get("comment", ""))
        # Of a junction, S/D in a comment is whichever of the two the structure stands for.
        said = [pair for pair in (comment if "g" in wired else None, sides) if pair]
        either = (pair[::way] for pair in said for way in (1, -1))
        fits = (pair for pair in either if wired[0] in pair[0] and wired[1] in pair[1])
        sides = next(((high, low) for high, low in fits), sides or wired)
    # What is wired to the swept terminal cannot stay at a constant that the setup lists.
    swept = {heading(key).quantity for key, s in mdm.inputs.items() if s.sweep != "CON"}
    high = {f"v{letter}" for letter in sides[0]} if sides else set()
    following = high - swept if high & swept and "vg" not in high else set()
    for key, source in mdm.inputs.items():
        if source.mode == "F":
            renamed[key] = "freq"
        elif source.mode == "V" and nodes and source.nodes == nodes and nodes[1] not in _GROUND:
            renamed[key] = "vbias"
        elif source.mode == "V" and source.sweep == "CON" and heading(key).quantity in following:
            renamed[key] = ""
    return renamed, sides


def _against_ground(mdm: Mdm, name: str, path: Path) -> list[tuple[int, str]]:
    """The sources between an input's terminal and ground, with the sign of each."""
    sources = {key: s.nodes for key, s in mdm.inputs.items() if s.mode == "V" and s.nodes}
    if name not in sources or sources[name][1] in _GROUND:
        return [(1, name)]
    driven = {plus for plus, _ in sources.values()} - {*_GROUND}
    known: dict[str, list[tuple[int, str]]] = {node: [] for node in _GROUND}
    for last_round in (False, True):
        for key, (plus, minus) in [*sources.items()] * min(len(sources), 8):
            if (plus in known) != (minus in known):
                new, old, sign = (minus, plus, -1) if plus in known else (plus, minus, 1)
                known[new] = [(sign, key), *known[old]]
                if key == name:
                    return known[new]
        if not last_round:
            # A node that no source drives is the common one.
            known |= {minus: [] for _, minus in sources.values() if minus not in {*driven, *known}}
    raise InputError(f"the header's sources form a loop, so {name} has no one voltage", path)


def _at_junction(mdm: Mdm, name: str) -> bool:
    """Whether a bulk current was measured by the unit that drives the drain or the source."""
    unit = mdm.outputs[name].unit if name in mdm.outputs else ""
    driven = {heading(key).quantity for key, source in mdm.inputs.items() if source.unit == unit}
    return bool(unit) and driven in ({"vd"}, {"vs"})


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
