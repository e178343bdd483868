"""Reading the DC sweeps, and the capacitance or S-parameter files beside them."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesfet.errors import InputError
from bayesfet.gmid.measured import Silicon, measured_tables
from bayesfet.measurements import Measurements, ReadOptions, Source, read
from bayesfet.measurements.files import decode, find_files
from bayesfet.measurements.names import from_name
from bayesfet.measurements.table import without_current
from bayesfet.measurements.two_port.reading import read_two_ports
from bayesfet.measurements.two_port.sweep import TwoPort
from bayesfet.units import spice_number

_TWO_PORT_SUFFIX = re.compile(r"\.([syz]2p|ts|mdif|mdf|ci?ti)", re.IGNORECASE)
_TWO_PORT_COLUMN = re.compile(r"\bR:\w+\(1,1\)", re.IGNORECASE)
_HEAD = 8192
_ONLY_CAPACITANCE = "gm/ID needs DC sweeps too; these files give only capacitance"


def read_silicon(
    source: Source | Measurements,
    vds: float | None,
    polarities: tuple[str, ...],
    data: Mapping[str, Any],
    rf: Mapping[str, Any] | None = None,
) -> tuple[Silicon, dict[str, str], list[str]]:
    """The measured tables, the files' hashes, and the readers' warnings.

    `data` are the options for sweeps, and `rf` those for S-parameters.
    """
    two_ports: list[Path] = []
    notes: list[str] = []
    if isinstance(source, Measurements):
        if data:
            raise InputError(f"give {', '.join(data)} to read(): these measurements are read")
        sweeps = source
    else:
        direct, two_ports = _by_kind(source)
        if two_ports and not direct:
            raise InputError(_ONLY_CAPACITANCE)
        sweeps = read(direct, **data)
    records: list[Any] = [sweeps]
    extra = []
    if (others := without_current(sweeps.table)).any():
        if others.all():
            raise InputError(_ONLY_CAPACITANCE)
        rows = sweeps.table[others]
        rows = rows if "c" in rows else rows.assign(c=np.nan, c_high="", c_low="")
        cgg = (rows["c_high"] == "g") & (rows["c_low"] == "dsb") & (rows["vd"] != rows["vs"])
        if cgg.any():
            extra.append(rows[cgg].assign(cgg=rows["c"]))
        if unused := int((~cgg).sum()):
            notes.append(f"{unused} points without id are not used: they are no Cgg under a Vds")
        sweeps = replace(sweeps, table=sweeps.table[~others].reset_index(drop=True))
    if two_ports:
        records.append(read_two_ports(two_ports, **(rf or {})))
        extra.append(_from_two_ports(records[-1].sweeps, ReadOptions.checked(dict(data)), notes))
    small_signal = _sized(pd.concat(extra, ignore_index=True), sweeps.table) if extra else None
    silicon = measured_tables(sweeps, vds, polarities, small_signal)
    notes = [*(note for record in records for note in record.notes), *notes, *silicon.notes]
    hashes = {name: digest for record in records for name, digest in record.hashes.items()}
    warnings = [warning for record in records for warning in record.warnings]
    return replace(silicon, notes=tuple(dict.fromkeys(notes))), hashes, warnings


def _by_kind(source: Source) -> tuple[list[Any], list[Path]]:
    """Sources of sweeps, and S-parameter files."""
    items = [source] if isinstance(source, str | Path | pd.DataFrame) else list(source)
    frames = [item for item in items if not isinstance(item, str | Path)]
    direct, two_ports = [], []
    for path in find_files(item for item in items if isinstance(item, str | Path)):
        head = ""
        if path.is_file() and path.suffix.lower() in (".mdm", ".csv", ".tsv", ".txt", ".dat"):
            with path.open("rb") as file:
                head = decode(file.read(_HEAD))
        if _TWO_PORT_SUFFIX.fullmatch(path.suffix) or _TWO_PORT_COLUMN.search(head):
            two_ports.append(path)
        else:
            direct.append(path)
    return [*frames, *direct] if two_ports else items, two_ports


def _from_two_ports(
    sweeps: tuple[TwoPort, ...], options: ReadOptions, notes: list[str]
) -> pd.DataFrame:
    """A tidy row for each sweep, with Cgg = Im(Y11) / ω."""
    rows, unbiased = [], []
    for sweep in sweeps:
        if np.isnan([sweep.vgs, sweep.vds]).any():
            unbiased.append(sweep.name)
            continue
        # Higher up, series resistance and inductance bend Y11.
        low = slice(0, max(len(sweep.frequency) // 3, 1))
        omega = 2 * np.pi * sweep.frequency[low]
        cgg = omega @ sweep.y[low, 0, 0].imag / (omega @ omega)
        stated = {"m": 1.0, **from_name(Path(sweep.name)), **_stated_size(sweep)}
        size = {k: stated.get(k) or getattr(options, k) or np.nan for k in ("w", "l", "m")}
        bias = {"vg": sweep.vgs, "vd": sweep.vds, "vs": 0.0, "vb": 0.0}
        polarity = "p" if sweep.vds < 0 else "n"
        rows.append({"source": sweep.name, "type": polarity, **size, **bias, "cgg": cgg})
    if unbiased:
        notes.append(f"{len(unbiased)} S-parameter sweep(s) state no bias, such as {unbiased[0]}")
    if not rows:
        raise InputError("the S-parameters state no Vgs and Vds", unbiased[0])
    notes.append("Cgg is Im(Y11)/ω over the lowest third of each S-parameter sweep")
    return pd.DataFrame(rows)


def _stated_size(sweep: TwoPort) -> dict[str, float]:
    size = {}
    for name in ("w", "l"):
        text = sweep.values.get(name) or sweep.values.get(f"main.{name}")
        with suppress(ValueError):
            value = spice_number(text or "")
            # No transistor is centimetres across: a bare number is in micrometres.
            size[name] = value * 1e-6 if value > 0.01 else value
    return size


def _sized(extra: pd.DataFrame, sweeps: pd.DataFrame) -> pd.DataFrame:
    """A size that a file leaves out is that of the DC sweeps, if they have only one."""
    for name in ("w", "l"):
        if len(unsized := extra.loc[extra[name].isna(), "source"]):
            if sweeps[name].nunique() != 1:
                cause = "the size is not stated, and the DC sweeps have several; put it in the name"
                raise InputError(f"{cause}, as in w10u_l0p18u", unsized.iloc[0])
            extra[name] = extra[name].fillna(sweeps[name].dropna().iloc[0])
    return extra
