"""Files with a block for each bias: MDIF (generic, and `ACDATA`) and IC-CAP's MDM."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from bayesfet.errors import InputError
from bayesfet.measurements.formats import mdm
from bayesfet.measurements.table import NotASweep
from bayesfet.measurements.two_port import bias
from bayesfet.measurements.two_port.sweep import TwoPort, checked_sweep
from bayesfet.measurements.two_port.text import PORTS, OptionLine, lines, numbers, reference

_TYPE = re.compile(r"\((real|complex|int|integer|string|[0-4])\)$")
_PART = re.compile(r"([a-z])(\d\d)(x|y|r|i|re|im)")


@dataclass
class _Block:
    line: int
    values: dict[str, str]
    options: OptionLine | None = None
    names: list[str] = field(default_factory=list)
    rows: list[tuple[int, list[float]]] = field(default_factory=list)


def is_mdif(text: str) -> bool:
    return re.search(r'^[ \t"]*BEGIN[ \t,;]+\w', text[:65536], re.I | re.M) is not None


def parse_mdif(text: str, path: Path, notes: list[str]) -> list[TwoPort]:
    sweeps: list[TwoPort] = []
    variables: dict[str, str] = {}
    block, last, waiting = None, 1, False
    for number, content, comment in lines(text, path):
        if block is None and not sweeps:
            variables = {**bias.assignments([comment]), **variables}
        content = content.lower()
        if not content:
            continue
        last, word = number, re.split(r"[\s,;]", content)[0]
        if word == "rem":
            continue
        if block is None:
            if word == "begin":
                block, waiting = _Block(number, dict(variables)), False
            elif word == "var" and "=" in content:
                variables.update([_variable(content[3:])])
                waiting = True
            elif variables or sweeps:
                raise InputError(f"expected VAR or BEGIN, found '{content[:40]}'", path, number)
        elif word in ("begin", "var"):
            raise InputError("END is missing before this line", path, number)
        elif word == "end":
            if sweep := _mdif_sweep(block, f"{path.name}#{len(sweeps) + 1}", path, notes):
                sweeps.append(sweep)
            block = None
        elif content.startswith("#") and "=" in content:
            block.values = dict([_variable(content[1:]), *block.values.items()])
        elif content.startswith("#"):
            block.options = OptionLine.parse(content, path, number)
        elif content.startswith("%"):
            block.names += re.split(r"[\s;]+|,(?!\d[\])])", content[1:].strip(" \t,;"))
        else:
            block.rows.append((number, numbers(content, path, number)))
    if block is not None or waiting:
        raise InputError("the file is truncated: the last END is missing", path, last)
    if not sweeps:
        raise NotASweep("it has no block of two-port parameters against frequency", path)
    return sweeps


def _variable(text: str) -> tuple[str, str]:
    name, _, value = (part.strip(" \t,;") for part in text.partition("="))
    return _TYPE.sub("", name).strip(), value


def _mdif_sweep(block: _Block, name: str, path: Path, notes: list[str]) -> TwoPort | None:
    starts: dict[str, int] = {}
    width = 0
    for heading in filter(None, block.names):
        kind = _TYPE.search(heading)
        starts[re.sub(r"[\W_]", "", _TYPE.sub("", heading))] = width
        width += 2 if kind and kind[1] in ("complex", "3") else 1
    pairs = {n: (at, at + 1) for n, at in starts.items() if at + 1 not in (*starts.values(), width)}
    for heading, at in starts.items():
        if (part := _PART.fullmatch(heading)) and part[3] in ("x", "r", "re"):
            other = heading[:3] + {"x": "y", "r": "i", "re": "im"}[part[3]]
            if other in starts:
                pairs[heading[:3]] = (at, starts[other])
    letter = next((k for k in "snyzhg" if all(k + ports in pairs for ports in PORTS)), None)
    axis = next((starts[n] for n in ("freq", "f", "frequency") if n in starts), None)
    if letter is None or axis is None:
        if not block.names or any(re.match(r"[sn]21", heading) for heading in starts):
            cause = "the % line must name the frequency and all four two-port parameters"
            raise InputError(cause, path, block.line)
        notes.append("blocks without two-port parameters are not used")
        return None
    if any(re.fullmatch(rf"{letter}(\d[3-9]|[3-9]\d)", heading) for heading in pairs):
        raise NotASweep("it has more than two ports", path)
    if letter == "n" and block.options is None:
        raise InputError("the option line is missing (as in # GHz S MA R 50)", path, block.line)
    options = block.options or OptionLine(1.0, letter, "ri")
    table = _table(block, width, path)
    columns = [column for ports in PORTS for column in pairs[letter + ports]]
    matrices = options.complex_values(table[:, columns]).reshape(-1, 2, 2)
    z0: np.ndarray = np.array(options.resistance)
    if "portz1" in pairs and "portz2" in pairs:
        z0 = table[:, [*pairs["portz1"], *pairs["portz2"]]].copy(order="C").view(complex)
    elif block.options is not None:
        matrices = options.in_si(matrices)
    else:
        z0 = reference(block.values, path, notes)
    place = (path, block.line)
    sweep = checked_sweep(name, table[:, axis] * options.hertz, matrices, place, options.kind, z0)
    return bias.labelled(replace(sweep, values=block.values), *place)


def _table(block: _Block, width: int, path: Path) -> np.ndarray:
    """A row may run over several lines, but starts on a new one."""
    values: list[float] = []
    first = block.line
    for number, row in block.rows:
        used = len(values) % width
        first = first if used else number
        if used + len(row) > width:
            raise InputError(f"{used or len(row)} values under {width} columns", path, first)
        values += row
    if len(values) % width:
        raise InputError(f"{len(values) % width} values under {width} columns", path, first)
    return np.reshape(values, (-1, width))


def parse_mdm(text: str, path: Path, notes: list[str]) -> list[TwoPort]:
    file = mdm.parse(text, path)
    axis = next((name for name, item in file.inputs.items() if item.mode == "F"), None)
    held = [name for name in file.outputs if f"r:{name}(2,1)" in file.blocks[0].columns]
    held = [name for name in held if file.outputs[name].mode in ("S", "Y", "Z", "H")]
    if axis is None or not held:
        raise NotASweep("it has no two-port parameters against frequency", path)
    output = min(held, key=lambda name: file.outputs[name].mode != "S")
    if len(held) > 1:
        notes.append(f"of the two-ports {', '.join(held)}, '{output}' is used")
    headings = [f"{part}:{output}({ij[0]},{ij[1]})" for ij in PORTS for part in "ri"]
    header = {name: value for name, value in file.values.items() if value}
    z0 = reference(header, path, notes)
    # Frequency need not be the innermost sweep, so rows are grouped by all other inputs.
    groups: dict[tuple[tuple[str, float], ...], _Block] = {}
    for block in file.blocks:
        count = len(next(iter(block.columns.values())))
        known = {n: [value] * count for n, value in block.variables.items()}
        known |= {name: column.tolist() for name, column in block.columns.items()}
        if missing := [name for name in (axis, *headings) if name not in known]:
            raise InputError(f"the column {missing[0]} is missing", path, block.line)
        inputs = [n for n in known if n != axis and (n in file.inputs or n in block.variables)]
        for row in range(count):
            key = tuple((name, known[name][row]) for name in inputs)
            if key not in groups:
                stated = {n: repr(known[n][row]) for n in (*file.outputs, *inputs) if n in known}
                groups[key] = _Block(block.line, header | stated)
            groups[key].rows.append((block.line, [known[n][row] for n in (axis, *headings)]))
    kind = file.outputs[output].mode.lower()
    sweeps = []
    for number, group in enumerate(groups.values(), 1):
        table, place = np.array([row for _, row in group.rows]), (path, group.line)
        matrices = (table[:, 1::2] + 1j * table[:, 2::2]).reshape(-1, 2, 2)
        sweep = checked_sweep(f"{path.name}#{number}", table[:, 0], matrices, place, kind, z0)
        sweeps.append(bias.labelled(replace(sweep, values=group.values), *place))
    return sweeps
