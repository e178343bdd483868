"""Joining completed tables into the tidy table: signs, polarity, curves and checks."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayesfet.errors import InputError
from bayesfet.measurements import capacitance_checks, checks, where
from bayesfet.measurements.curves import IDENTITY, VOLTAGES, combinations, number_curves
from bayesfet.measurements.options import BiasOptions, ReadOptions
from bayesfet.measurements.points import Points, constant, stack
from bayesfet.measurements.profiles import Profiles
from bayesfet.measurements.quantities import COLUMNS, LABELS, METER

type Columns = dict[str, np.ndarray]

_BASES = {
    "gate": "the way the gate acts",
    "signs": "the signs",
    "bend": "the side on which id saturates, as vd takes both signs and the gate tells nothing",
    "shape": "the shape of the curve",
    "others": "the other sweeps",
    "guess": "a curve that could be of either type",
}


def assemble(
    parts: list[Points], options: ReadOptions
) -> tuple[pd.DataFrame, list[str], list[str]]:
    """The table, its notes and its warnings."""
    sizes = [len(part.group) for part in parts]
    stated_curves = [part.columns.pop("curve", None) for part in parts]
    columns = stack([part.columns for part in parts], sizes)
    for name in (*COLUMNS, "source"):
        column = columns.get(name, constant(np.nan, sum(sizes)))
        if name in (*LABELS, "source") and column.dtype != object:
            column = np.broadcast_to(np.array(np.nan, object), len(column))
        columns[name] = column
    part = np.repeat(np.arange(len(parts), dtype=np.int32), sizes)
    keys = [part, columns["source"], *(columns[name] for name in IDENTITY)]
    others = _without_current(columns)
    if others is not None:
        keys += [others, *(columns[name] for name in METER if name in columns)]
    group = combinations(keys)
    if options.signs != "measured":
        for at in _restore_signs(columns, group, part, options.signs):
            parts[at].record.notes.append(f"signs were changed, as they are {options.signs}")
    seen = Profiles(columns, group)
    polarity = columns["type"][seen.first]
    if (unknown := pd.isna(polarity)).any():
        if isinstance(options, BiasOptions):
            told = seen.conducting if others is None else seen.conducting | others[seen.first]
            polarity = np.where(unknown & ~told, options.usual_type, polarity)
            unknown &= told
        likely, basis = seen.polarity(columns)
        if others is not None:
            known = np.where(unknown, likely, polarity)
            likely, basis = _polarity_without_current(columns, seen, others, known, basis)
        polarity = np.where(unknown, likely, polarity)
        columns["type"] = polarity[group]
        assumed = zip(part[seen.first][unknown], polarity[unknown], basis[unknown], strict=True)
        for at, kind, why in dict.fromkeys(assumed):
            note = f"type is not stated: assumed {kind} from {_BASES[why]}"
            if why in ("bend", "guess"):
                parts[at].record.warnings.append(f"{note}; give --type to be sure")
            else:
                doubt = "; a PMOS in magnitudes needs --signs magnitudes" * (kind == "n")
                parts[at].record.notes.append(note + doubt * (why in ("gate", "signs")))
    columns["curve"] = _curves(parts, stated_curves, columns, group)

    # Curves and polarity come from all rows; what is left out whole is not remarked on.
    chosen = where.select(_frame(dict(columns)), options.where) if options.where else None
    wanted = seen.total(chosen.kept) > 0 if chosen else np.ones(len(seen.first), bool)
    used = [parts[at] for at in np.unique(part[seen.first][wanted])]
    notes = _merged((part.name, part.record.notes) for part in used)
    warnings = _merged((part.name, part.record.warnings) for part in used)
    in_part = np.bincount(part[seen.first])
    findings = list(checks.findings(columns | {"part": part}, seen))
    if "c" in columns:
        findings += capacitance_checks.findings(columns, seen)
    for finding in findings:
        groups = np.flatnonzero(finding.groups & wanted)
        # One odd device among many in a file is no reason to refuse them all.
        typical = np.bincount(part[seen.first][groups], minlength=len(parts)) > 0.25 * in_part
        for count, at in enumerate(groups[: finding.named], 1):
            row, message = seen.first[at], finding.message(at)
            place = parts[part[row]].name
            if in_part[part[row]] > 1:
                place += _labelled(columns, row)
            if len(groups) > count == finding.named:
                place += f" and {len(groups) - count} more"
            if finding.fatal and typical.any() and options.checks == "stop":
                raise InputError(f"{message}. (--checks warn goes on as it is.)", place)
            warnings.append(f"{place}: {message}")
    if chosen is None:
        return _frame(columns), notes, warnings
    table = _frame(columns)[chosen.kept].reset_index(drop=True)
    return table, [*notes, chosen.note], [*warnings, *chosen.warnings]


def _without_current(columns: Columns) -> np.ndarray | None:
    """The rows that have a capacitance or a bulk current in place of id, if there are any."""
    if not (rows := np.isnan(columns["id"])).any():
        return None
    rows &= ~np.isnan(columns.get("c", np.nan)) | ~np.isnan(columns["ib"])
    return rows if rows.any() else None


def _polarity_without_current(
    columns: Columns, seen: Profiles, rows: np.ndarray, known: np.ndarray, basis: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """From a curve's own shape; else from its device's other sweeps, or from all the others."""
    sign, clear = capacitance_checks.polarity(columns, seen)
    open_ = rows[seen.first] & pd.isna(columns["type"][seen.first])
    known = np.where(open_, np.array(["n", "p"], object)[(sign < 0).astype(int)], known)
    basis = np.where(open_, np.where(clear, "shape", "guess"), basis).astype(object)
    device = combinations([columns[name][seen.first] for name in ("wafer", "die", "device")])
    sure = ~open_ | clear
    for peers in (np.zeros_like(device), device):
        n, p = (np.bincount(peers, sure & (known == kind))[peers] > 0 for kind in "np")
        agreed = ~sure & (n != p)
        known[agreed], basis[agreed] = np.where(n, "n", "p").astype(object)[agreed], "others"
    return known, basis


def _labelled(columns: Columns, row: int) -> str:
    known = (name for name in ("wafer", "die", "device") if isinstance(columns[name][row], str))
    text = ", ".join(f"{name} {columns[name][row]}" for name in known)
    return f" ({text})" if text else ""


def _merged(remarks: Iterable[tuple[str, list[str]]]) -> list[str]:
    """Each remark once, with the sources that it holds for."""
    sources: dict[str, dict[str, None]] = defaultdict(dict)
    for name, texts in remarks:
        for text in texts:
            sources[text][name] = None
    return [f"{text} ({listed(list(names))})" for text, names in sources.items()]


def listed(names: list[str]) -> str:
    return names[0] if len(names) == 1 else f"{names[0]} and {len(names) - 1} more"


def _restore_signs(columns: Columns, group: np.ndarray, part: np.ndarray, signs: str) -> list[int]:
    """Give each device that lacks them the signs of a measurement. Returns the parts changed."""
    vs = columns["vs"]
    mirrored = np.zeros(len(group), bool)
    if signs == "magnitudes":
        pmos = columns["type"] == "p"
        for name in ("vg", "vd"):
            positive = pmos & (np.bincount(group, columns[name] - vs) > 0)[group]
            # A gate is mirrored only with its drain: a depletion device may need a positive one.
            if name == "vg":
                positive &= (np.bincount(group, columns["vd"] - vs) > 0)[group]
            columns[name] = np.where(positive, 2 * vs - columns[name], columns[name])
            mirrored |= positive
        columns["vb"] = np.where(mirrored, vs + np.abs(columns["vb"] - vs), columns["vb"])
        for name in ("ig", "ib"):
            columns[name] = np.where(mirrored, 0.0 - columns[name], columns[name])
    against = (np.bincount(group, (columns["vd"] - vs) * columns["id"]) < 0)[group]
    columns["id"] = np.where(against, 0.0 - columns["id"], columns["id"])
    return np.unique(part[mirrored | against]).tolist()


def _curves(
    parts: list[Points], stated: list[np.ndarray | None], columns: Columns, group: np.ndarray
) -> np.ndarray:
    """Curve numbers that run on from part to part. Labels that are text stay as they are."""
    curves, start, count = [], 0, 0
    for part, labels in zip(parts, stated, strict=True):
        rows = slice(start, start + len(part.group))
        if labels is None or pd.isna(labels).any():
            device = group[rows] * (int(part.group[-1]) + 1) + part.group
            if labels is not None:
                device = combinations([device, labels])
            labels = number_curves([columns[name][rows] for name in VOLTAGES], device)
        if labels.dtype != object:
            labels = labels + count if count else labels
            count = max(count, int(labels.max()) + 1)
        curves.append(labels)
        start = rows.stop
    return curves[0] if len(curves) == 1 else np.concatenate(curves)


def _frame(columns: Columns) -> pd.DataFrame:
    """Columns of one value share their memory; pandas copies one when it is written to."""
    series: dict[object, pd.Series] = {}
    table = {}
    for name in dict.fromkeys((*COLUMNS, "compliance", "source", *columns)):
        column = columns.pop(name)
        key = (name,) if column.strides[0] else (column.dtype, repr(column[0]))
        if key not in series:
            own = column.flags.writeable and not any(column is c for c in columns.values())
            series[key] = pd.Series(column, dtype=column.dtype, copy=not own)
        table[name] = series[key]
    return pd.DataFrame(table, copy=False)
