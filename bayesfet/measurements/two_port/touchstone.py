"""Touchstone files, versions 1 and 2.

scikit-rf's reader names no line when it fails and passes over much damage, so this one is strict.
"""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from bayesfet.errors import InputError
from bayesfet.measurements.table import NotASweep
from bayesfet.measurements.two_port import bias
from bayesfet.measurements.two_port.sweep import Z0, TwoPort, checked_sweep
from bayesfet.measurements.two_port.text import OptionLine, lines, numbers

_NOISE_COLUMNS = 5
_PORT_IMPEDANCE = re.compile(r"port[\s,;]+impedances?[\s,;:]*([-+.]?\d.*)", re.IGNORECASE)


@dataclass
class _Parts:
    options: OptionLine | None = None
    keywords: dict[str, str] = field(default_factory=dict)
    comments: list[str] = field(default_factory=list)
    rows: list[tuple[int, list[float]]] = field(default_factory=list)
    impedances: list[tuple[int, list[float]]] = field(default_factory=list)
    """From the `! Port Impedance` comment that field solvers put after each frequency."""
    last_line: int = 1


def parse(text: str, path: Path, notes: list[str]) -> TwoPort:
    parts = _split(text, path)
    keywords, version_2 = parts.keywords, "version" in parts.keywords
    if keywords and not version_2:
        raise InputError("there are keywords in brackets, but [Version] is missing", path)
    suffix = re.fullmatch(r"\.[syzhg](\d+)p", path.suffix.lower())
    ports = keywords.get("number of ports", suffix[1] if suffix else "2")
    if ports != "2":
        raise NotASweep(f"it has {ports[:20]} port(s), and two are needed", path)
    if "mixed-mode order" in keywords:
        raise NotASweep("it holds mixed-mode parameters", path)
    options = parts.options
    if options is None:
        cause = "the option line is missing, so unit and format are unknown (# GHz S MA R 50)"
        raise InputError(cause, path)
    triangle = keywords.get("matrix format", "full") != "full"
    table = _records(parts, 7 if triangle else 9, path, notes)
    values = options.complex_values(table[:, 1:])
    matrices = (values[:, [0, 1, 1, 2]] if triangle else values).reshape(-1, 2, 2)
    order = keywords.get("two-port data order", None if version_2 and not triangle else "21_12")
    if order not in ("21_12", "12_21"):
        raise InputError("[Two-Port Data Order] must be given, as 12_21 or 21_12", path)
    if order == "21_12":
        matrices = matrices.swapaxes(1, 2)
    z0 = options.resistance
    if version_2:
        _check_complete(parts, len(table), path)
        if "reference" in keywords:
            z0 = tuple(numbers(keywords["reference"], path, 1))
            if len(z0) != 2:
                raise InputError("[Reference] must give two impedances", path)
    else:
        matrices = options.in_si(matrices)
    references, wave = np.array(z0), "power"
    if parts.impedances and options.kind == "s":
        references = _port_impedances(parts, len(table), path)
        stated = re.search(r"uses the (power|pseudo) definition", " ".join(parts.comments).lower())
        wave = stated[1] if stated else "traveling"
        if (references != Z0).any():
            notes.append("renormalised from the port impedances in its comments to 50 ohms")
    elif options.kind == "s" and set(z0) != {Z0}:
        notes.append(f"renormalised from {' and '.join(f'{z:g}' for z in z0)} to 50 ohms")
    frequency = table[:, 0] * options.hertz
    sweep = checked_sweep(
        path.name, frequency, matrices, (path, None), options.kind, references, wave
    )
    return bias.labelled(replace(sweep, values=bias.assignments(parts.comments)), path)


def _port_impedances(parts: _Parts, count: int, path: Path) -> np.ndarray:
    """(F, 2). A terminal solution lists the whole matrix, whose diagonal they are."""
    for line, values in parts.impedances:
        if len(values) not in (4, 8):
            cause = f"{len(values)} values after Port Impedance, where two ports have 4"
            raise InputError(cause, path, line)
    if len(parts.impedances) != count:
        cause = f"{len(parts.impedances)} Port Impedance lines for {count} frequencies"
        raise InputError(f"{cause}; is the file truncated?", path, parts.impedances[-1][0])
    return np.array([[*values[:2], *values[-2:]] for _, values in parts.impedances]).view(complex)


def _split(text: str, path: Path) -> _Parts:
    parts, section, listing = _Parts(), "", False
    for number, content, comment in lines(text, path):
        if parts.rows and (match := _PORT_IMPEDANCE.fullmatch(comment)):
            parts.impedances.append((number, numbers(match[1], path, number)))
            listing = True
        elif listing := listing and not content and bool(re.match(r"[-+.]?\d|$", comment)):
            parts.impedances[-1][1].extend(numbers(comment, path, number))
        elif comment:
            parts.comments.append(comment)
        if not content:
            continue
        parts.last_line = number
        if keyword := re.match(r"\[([^\]]*)\][\s,;]*(.*)", content.lower()):
            name = " ".join(re.split(r"[\s,;]+", keyword[1].strip()))
            if section != "begin information" or name == "end information":
                section = name
                parts.keywords[name] = keyword[2]
        elif section in ("begin information", "noise data"):
            continue
        elif section == "end":
            raise InputError("there is more after [End]; were two files joined?", path, number)
        elif content.startswith("#"):
            options = OptionLine.parse(content, path, number)
            if parts.options is not None and (parts.rows or options != parts.options):
                cause = "a second option line; were two files joined? If not, delete the wrong one"
                raise InputError(cause, path, number)
            parts.options = options
        elif section == "reference" and len(parts.keywords[section].split()) < 2:
            parts.keywords[section] += f" {content}"
        elif parts.options is None and not re.match(r"[-+.\d]+[\s,;eE]+[-+.\d]", content):
            parts.comments.append(content)
        else:
            parts.rows.append((number, numbers(content, path, number)))
    if parts.rows and parts.rows[-1][0] == text.count("\n") + 1:
        _check_last_number(text, path)
    return parts


def _last_word(row: str) -> str:
    """With a decimal comma as a point."""
    words = re.split(r"[\s;]+", row.strip(" \t\r;,"))
    return words[-1].replace(",", ".") if len(words) > 1 else words[0].rpartition(",")[2]


def _check_last_number(text: str, path: Path) -> None:
    """A file that stops without a line end, in a number shorter than all above it, was cut."""
    *above, last = (_last_word(row) for row in text.rsplit("\n", 9)[1:])
    lengths = {len(word.partition(".")[2]) for word in above if word[-1:].isdigit() and "." in word}
    if len(above) > 2 and len(lengths) == 1 and len(last.partition(".")[2]) < lengths.pop():
        cause = "the file is truncated in its last number (if it is whole, end the line)"
        raise InputError(cause, path, text.count("\n") + 1)


def _records(parts: _Parts, width: int, path: Path, notes: list[str]) -> np.ndarray:
    """One row for each frequency, which may run over several lines. Noise data are left out."""
    records: list[list[float]] = []
    pending: list[float] = []
    noise, first = "noise data" in parts.keywords, 0
    for place, (number, row) in enumerate(parts.rows):
        if not pending:
            first = number
            if records and len(row) == _NOISE_COLUMNS and row[0] <= records[-1][0]:
                for line, rest in parts.rows[place:]:
                    if len(rest) != _NOISE_COLUMNS:
                        raise InputError(f"{len(rest)} values in a row of noise data", path, line)
                noise = True
                break
        pending += row
        # A line may end only after a whole pair.
        if len(pending) > width or len(pending) % 2 == 0:
            count = len(pending) - len(row) or len(row)
            raise InputError(f"{count} values, where a two-port has {width}", path, first)
        if len(pending) == width:
            if len(records) > 1 and _turns(records[0][0], records[-1][0], pending[0]):
                cause = "the frequencies are out of order; keep one sweep in a file"
                raise InputError(cause, path, first)
            records.append(pending)
            pending = []
    if pending:
        cause = f"{len(pending)} values, where a two-port has {width}; is the file truncated?"
        raise InputError(cause, path, first)
    if noise:
        notes.append("the noise parameters are not used")
    return np.array(records).reshape(-1, width)


def _turns(first: float, last: float, new: float) -> bool:
    return (last - first) * (new - last) < 0


def _check_complete(parts: _Parts, count: int, path: Path) -> None:
    promised = parts.keywords.get("number of frequencies", str(count))
    if promised != str(count):
        cause = f"{count} frequencies, where [Number of Frequencies] is {promised[:20]}"
        raise InputError(cause, path, parts.last_line)
    if "end" not in parts.keywords:
        raise InputError("the file is truncated: [End] is missing", path, parts.last_line)


def touchstone_text(sweep: TwoPort, comment: str) -> str:
    """A version 1 file, with the bias in a comment that `parse` reads again."""
    volts = {"Vgs": sweep.vgs, "Vds": sweep.vds}
    head = [f"! {comment}", *(f"! {n} = {v:.10g} V" for n, v in volts.items() if np.isfinite(v))]
    pairs = np.ascontiguousarray(sweep.s.swapaxes(1, 2), complex).reshape(-1, 4).view(float)
    row = "%.12g" + " %.9e" * 8
    rows = [row % tuple(values) for values in np.column_stack([sweep.frequency, pairs]).tolist()]
    return "\n".join([*head, f"# Hz S RI R {Z0:g}", *rows, ""])
