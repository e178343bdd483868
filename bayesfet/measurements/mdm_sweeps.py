"""Transistor sweeps from a parsed MDM file."""

from pathlib import Path

import numpy as np
import pandas as pd

from bayesfet.errors import InputError
from bayesfet.measurements.mdm import Block, Mdm
from bayesfet.measurements.options import ReadOptions
from bayesfet.measurements.table import REQUIRED, NotASweep
from bayesfet.units import spice_number

AT_COMPLIANCE = 0.999
"""Share of its limit from which a current counts as clamped."""

_SIGNALS = {
    "vg": ("vg", "vgs", "vgate"), "vd": ("vd", "vds", "vdrain"), "vs": ("vs", "vsource"),
    "vb": ("vb", "vbs", "vsub", "vbulk"), "id": ("id", "ids", "idrain"), "ig": ("ig", "igate"),
    "ib": ("ib", "isub", "ibulk"), "gm": ("gm",), "gds": ("gds",), "gmb": ("gmb", "gmbs"),
}  # fmt: skip
_PROPERTIES = {
    "w": ("main.w", "w", "dev_geom_w", "width"), "l": ("main.l", "l", "dev_geom_l", "length"),
    "m": ("main.m", "m", "mult"), "temp": ("temp", "temperature"),
    "lot": ("lot",), "wafer": ("wafer",), "die": ("die", "chip"), "type": ("type", "polarity"),
}  # fmt: skip
_POLARITIES = {"1": "n", "n": "n", "nmos": "n", "-1": "p", "p": "p", "pmos": "p"}


def sweeps(mdm: Mdm, path: Path, options: ReadOptions) -> tuple[pd.DataFrame, list[str]]:
    """The file's points, with whatever its header says of the device, and notes."""
    known = {*mdm.inputs, *mdm.blocks[0].columns, *mdm.blocks[0].variables}
    names = {}
    for quantity, spellings in _SIGNALS.items():
        given = (options.columns[quantity].lower(),) if quantity in options.columns else ()
        if found := next((name for name in (*given, *spellings) if name in known), None):
            names[quantity] = found
    if missing := [quantity for quantity in REQUIRED if quantity not in names]:
        raise NotASweep(
            f"not a transistor sweep: no {' or '.join(missing)} among {', '.join(sorted(known))}. "
            "If they have other names, give them as in --columns vg=V1,vd=V2,id=I2",
            path,
        )
    names |= {
        quantity: name
        for quantity in ("w", "l", "m", "temp")
        for name in _PROPERTIES[quantity]
        if name in known
    }
    frames = []
    for curve, block in enumerate(mdm.blocks):
        values = {quantity: _signal(mdm, block, name, path) for quantity, name in names.items()}
        frames.append(pd.DataFrame({**values, "curve": curve, "compliance": _clamped(mdm, block)}))
    points = pd.concat(frames, ignore_index=True)
    properties, notes = _properties(mdm, path)
    return points.assign(**{k: v for k, v in properties.items() if k not in points}), notes


def _signal(mdm: Mdm, block: Block, name: str, path: Path) -> np.ndarray | float:
    if name in block.columns:
        return block.columns[name]
    if name in block.variables:
        return block.variables[name]
    source = mdm.inputs.get(name)
    try:
        if source and source.sweep == "CON":
            return float(source.fields[0])
        if source and source.sweep == "SYNC":
            ratio, offset, master = source.fields
            return float(ratio) * _signal(mdm, block, master.lower(), path) + float(offset)
    except (ValueError, IndexError, RecursionError):
        pass
    raise InputError(f"this block gives no value for '{name}'", path, block.line)


def _clamped(mdm: Mdm, block: Block) -> np.ndarray:
    limits = {item.unit: item.compliance for item in mdm.inputs.values() if item.mode == "V"}
    clamped = np.zeros(len(next(iter(block.columns.values()))), bool)
    for name, output in mdm.outputs.items():
        limit = limits.get(output.unit)
        if output.mode == "I" and limit and name in block.columns:
            clamped |= np.abs(block.columns[name]) >= AT_COMPLIANCE * limit
    return clamped


def _properties(mdm: Mdm, path: Path) -> tuple[dict[str, str | float], list[str]]:
    found: dict[str, str | float] = {}
    notes = []
    for quantity, spellings in _PROPERTIES.items():
        key = next((name for name in spellings if mdm.values.get(name)), None)
        if key is None:
            continue
        text = mdm.values[key]
        if quantity == "type":
            if text.lower() in _POLARITIES:
                found[quantity] = _POLARITIES[text.lower()]
        elif quantity in ("lot", "wafer", "die"):
            found[quantity] = text
        else:
            try:
                value = spice_number(text)
            except ValueError as error:
                raise InputError(f"{key.upper()}: {error}", path) from None
            if quantity in ("w", "l") and value >= 0.01:
                value *= 1e-6
                notes.append(f"{key.upper()} has no unit: assumed µm")
            found[quantity] = value
    return found, notes
