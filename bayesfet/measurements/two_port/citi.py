"""CITIfiles, from network analysers and from ADS, with any number of swept variables."""

import math
import re
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from bayesfet.errors import InputError
from bayesfet.measurements.table import NotASweep
from bayesfet.measurements.two_port import bias
from bayesfet.measurements.two_port.sweep import TwoPort, checked_sweep
from bayesfet.measurements.two_port.text import PORTS, OptionLine, lines, numbers, reference

_FORMS = {"ri": "ri", "magangle": "ma", "dbangle": "db"}
_ENDS = {"begin": "end", "var_list_begin": "var_list_end", "seg_list_begin": "seg_list_end"}

type Rows = list[tuple[int, str]]


@dataclass
class _Package:
    line: int
    comments: list[str]
    variables: list[tuple[str, int]] = field(default_factory=list)
    """Names and lengths, the slowest first."""
    declared: list[tuple[str, str]] = field(default_factory=list)
    """Each array's name and number format."""
    lists: list[tuple[int, Rows]] = field(default_factory=list)
    arrays: list[tuple[int, Rows]] = field(default_factory=list)


def is_citi(text: str) -> bool:
    return re.search(r'^[ \t"]*CITIFILE\b', text[:65536], re.I | re.M) is not None


def parse(text: str, path: Path, notes: list[str]) -> list[TwoPort]:
    sweeps: list[TwoPort] = []
    for package in _packages(text, path):
        found = _sweeps(package, path, notes)
        notes += ["packages without all four two-port parameters are not used"] * (not found)
        sweeps += found
    if not sweeps:
        raise NotASweep("it does not hold all four parameters of a two-port", path)
    if len(sweeps) == 1:
        return sweeps
    return [replace(sweep, name=f"{sweep.name}#{n}") for n, sweep in enumerate(sweeps, 1)]


def _packages(text: str, path: Path) -> list[_Package]:
    packages: list[_Package] = []
    heading: list[str] = []
    rows: Rows = []
    end, last = "", 1
    for number, content, comment in lines(text, path):
        comments = packages[-1].comments if packages else heading
        comments.append(comment)
        if not content:
            continue
        last = number
        word, *rest = re.split(r"[\s;]+|,(?!\d\])", content.lower())
        rest = [part for part in rest if part]
        if end and word in (end, "end"):
            end = ""
        elif end and word in (*_ENDS, *_ENDS.values(), "citifile"):
            raise InputError(f"{end.upper()} is missing before this line", path, number)
        elif end:
            rows.append((number, content))
        elif word == "citifile":
            packages.append(_Package(number, list(heading)))
        elif not packages or word.startswith("#") or word in ("name", "comment"):
            comments.append(content)
        elif word == "constant" and len(rest) > 1:
            comments.append(f"{rest[0]} = {' '.join(rest[1:])}")
        elif word == "var" and len(rest) == 3 and re.fullmatch(r"[1-9]\d{0,8}", rest[2]):
            packages[-1].variables.append((rest[0], int(rest[2])))
        elif word == "data" and len(rest) > 1:
            # ADS may put the name of an analysis first, as in SP1.S[2,1].
            name = re.sub(r"[\W_]", "", "".join(rest[:-1]).rpartition(".")[2])
            packages[-1].declared.append((name, rest[-1]))
        elif word in _ENDS:
            end, rows = _ENDS[word], []
            (packages[-1].arrays if word == "begin" else packages[-1].lists).append((number, rows))
        else:
            raise InputError(f"cannot read '{content[:40]}' in a CITIfile", path, number)
    if end:
        raise InputError(f"the file is truncated: the last {end.upper()} is missing", path, last)
    for package in packages:
        if len(package.arrays) != len(package.declared) or not package.arrays:
            cause = f"{len(package.arrays)} arrays for {len(package.declared)} DATA lines"
            raise InputError(f"{cause}; is the file truncated?", path, package.line)
    return packages


def _sweeps(package: _Package, path: Path, notes: list[str]) -> list[TwoPort]:
    place = (path, package.line)
    held = {name: at for at, (name, _) in enumerate(package.declared)}
    kind = next((k for k in "syzhg" if all(k + ports in held for ports in PORTS)), None)
    if kind is None:
        return []
    if f"{kind}33" in held:
        raise NotASweep("it has more than two ports", path)
    names = [name for name, _ in package.variables]
    shape = [count for _, count in package.variables]
    axis = next((at for at, name in enumerate(names) if re.search(r"(^|\.)f(req|$)", name)), None)
    if axis is None or len(package.lists) != len(names) or len(names) > 30:
        raise InputError("the frequencies are missing: each VAR needs its list", *place)

    def gathered(wanted: list[str]) -> np.ndarray:
        """(sweeps, frequencies, arrays)."""
        arrays = [_array(package, held[name], math.prod(shape), path) for name in wanted]
        stacked = np.stack(arrays, axis=-1).reshape(*shape, len(wanted))
        return np.moveaxis(stacked, axis, -2).reshape(-1, shape[axis], len(wanted))

    matrices = gathered([kind + ports for ports in PORTS])
    levels = [_levels(*rows, n, path) for rows, n in zip(package.lists, shape, strict=True)]
    stated = bias.assignments(package.comments)
    if {"portz1", "portz2"} <= held.keys():
        z0 = gathered(["portz1", "portz2"])
    else:
        z0 = np.full(len(matrices), reference(stated, path, notes))
    outer = [at for at in range(len(names)) if at != axis]
    sweeps = []
    for k, index in enumerate(np.ndindex(*(shape[at] for at in outer))):
        values = {names[at]: str(levels[at][i]) for at, i in zip(outer, index, strict=True)}
        own = matrices[k].reshape(-1, 2, 2)
        sweep = checked_sweep(path.name, levels[axis], own, place, kind, z0[k])
        sweeps.append(bias.labelled(replace(sweep, values=stated | values), *place))
    return sweeps


def _array(package: _Package, at: int, count: int, path: Path) -> np.ndarray:
    (name, form), (line, rows) = package.declared[at], package.arrays[at]
    if form not in _FORMS:
        raise InputError(f"{name} is in '{form[:20]}', not in RI, MAGANGLE or DBANGLE", path, line)
    if len(rows) != count:
        raise InputError(f"{len(rows)} points, where the VAR lines promise {count}", path, line)
    pairs = []
    for number, row in rows:
        pairs.append(numbers(row, path, number))
        if len(pairs[-1]) != 2:
            raise InputError(f"{len(pairs[-1])} values, where a point has 2", path, number)
    return OptionLine(form=_FORMS[form]).complex_values(np.array(pairs))[:, 0]


def _levels(line: int, rows: Rows, count: int, path: Path) -> np.ndarray:
    """A variable's values: one a line, or segments as `SEG start stop points`."""
    values: list[float] = []
    for number, row in rows:
        if not row.lower().startswith("seg"):
            values += numbers(f"{row} 0", path, number)[:-1]
            continue
        ends = numbers(row[3:].strip(" \t,;"), path, number)
        if len(ends) != 3 or not 1 <= ends[2] <= count - len(values):
            raise InputError(f"expected SEG start stop points, of {count} in all", path, number)
        values += np.linspace(ends[0], ends[1], int(ends[2])).tolist()
    if len(values) != count:
        raise InputError(f"{len(values)} values, where the VAR line promises {count}", path, line)
    return np.array(values)
