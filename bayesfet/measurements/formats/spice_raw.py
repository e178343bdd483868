"""The raw files of ngspice, LTspice, Xyce and QSPICE, in binary or text."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bayesfet.errors import InputError
from bayesfet.measurements import files
from bayesfet.measurements.formats import ltspice
from bayesfet.measurements.record import Record
from bayesfet.measurements.table import NotASweep

_HEAD = 20_000_000
# LTspice may leave zeros after its last point.
_LEAD = re.compile(rb"(?:\xef\xbb\xbf|\xff\xfe)?[\s\0]*")


@dataclass(frozen=True)
class Plot:
    """One analysis."""

    title: str
    flags: list[str]
    names: list[str]
    values: np.ndarray
    """(vectors, points)."""


def is_raw(content: bytes) -> bool:
    start = content[:4000].replace(b"\0", b"").lower()
    return bool(re.match(rb"\W*title:.*^plotname:.*^no\. variables:", start, re.S | re.M))


def plots(content: bytes, path: Path) -> Iterator[Plot]:
    # LTspice writes its text as UTF-16.
    encoding = "utf-16-le" if b"\0" in content[:8] else "latin-1"
    gap = rb"\0" * (encoding != "latin-1")

    def marker(*words: bytes) -> bytes:
        spelt = (b"".join(re.escape(bytes([code])) + gap for code in word) for word in words)
        return b"(?i:" + b"|".join(spelt) + b")"

    body = re.compile(marker(b"\nBinary:\n", b"\nBinary:\r\n", b"\nValues:"))
    following = re.compile(marker(b"Title:", b"Plotname:"))
    at = 0
    while (at := _LEAD.match(content, at).end()) < len(content):  # type: ignore[union-attr]
        start = body.search(content, at, at + _HEAD)
        if start is None:
            raise InputError("a header has no data after it; is the file truncated?", path)
        head = content[at : start.start()].decode(encoding, "replace")
        header, names, points = _header(head, path)
        flags = header.get("flags", "").lower().split()
        at = start.end()
        if b"v" in start[0].lower():
            end = following.search(content, at)
            text = content[at : end.start() if end else None].decode(encoding, "replace")
            at = end.start() if end else len(content)
            values = _from_text(text, len(names), points, "complex" in flags, path)
        else:
            single = "double" not in flags and (
                gap or "ltspice" in header.get("command", "").lower()
            )
            kinds = ["<f8", *["<f4" if single else "<f8"] * (len(names) - 1)]
            if "complex" in flags:
                real_axis = "qspice" in header.get("command", "").lower()
                kinds = ["<f8" if real_axis else "<c16", *["<c16"] * (len(names) - 1)]
            values, at = _from_binary(content, at, kinds, points, "fastaccess" in flags, path)
        yield Plot(header.get("plotname", ""), flags, names, values)


def _header(text: str, path: Path) -> tuple[dict[str, str], list[str], int]:
    fields, *listed = re.split(r"(?im)^variables:", text, maxsplit=1)
    pairs = (line.partition(":") for line in fields.splitlines())
    header = {key.strip().lower(): value.strip() for key, _, value in pairs}
    names = re.findall(r"(?m)^\s*\d+[ \t]+(\S+)", "".join(listed))
    points = header.get("no. points", "")
    if header.get("no. variables") != str(len(names) or "") or not re.fullmatch(
        r"\d{1,18}", points
    ):
        raise InputError("the header's counts or its list of variables are damaged", path)
    if not names:
        raise InputError("the header lists no variables", path)
    files.check_points(int(points), path)
    return header, names, int(points)


def _from_binary(
    content: bytes, at: int, kinds: list[str], points: int, by_vector: bool, path: Path
) -> tuple[np.ndarray, int]:
    shape = (points,) if by_vector else ()
    end = at + points * sum(np.dtype(kind).itemsize for kind in kinds)
    if end > len(content):
        raise InputError(f"the file is truncated: its header promises {points} points", path)
    layout = np.dtype([(str(place), kind, shape) for place, kind in enumerate(kinds)])
    table = np.frombuffer(content, layout, 1 if by_vector else points, at) if points else None
    with np.errstate(invalid="ignore"):
        vectors: list = [[] if table is None else table[str(k)].ravel() for k in range(len(kinds))]
        return np.array(vectors, complex if kinds[-1] == "<c16" else float), end


def _from_text(text: str, width: int, points: int, is_complex: bool, path: Path) -> np.ndarray:
    """Each point is its number, then a value for each vector."""
    words = re.sub(r",\s+", ",", text).split()
    if len(words) != points * (width + 1) or not text[-1:].isspace():
        raise InputError(f"the file is truncated or damaged: it promises {points} points", path)
    if words[:: width + 1] != list(map(str, range(points))):
        raise InputError("the file is damaged: its points are not numbered in order", path)
    del words[:: width + 1]
    try:
        if is_complex:
            values = np.array([complex(*map(float, word.split(",")[:2])) for word in words])
        else:
            values = np.array([float(word.replace(",", ".")) for word in words])
    except ValueError as error:
        raise InputError(f"the file is damaged: {str(error)[:80]}", path) from None
    return values.reshape(points, width).T


def records(content: bytes, path: Path) -> list[Record]:
    titles = re.findall(rb"(?im)^plotname:\s*(.*)", content.replace(b"\0", b""))
    if titles and not any(title.lower().startswith((b"dc", b"operating")) for title in titles):
        held = dict.fromkeys(title[:40].decode("latin-1").strip() for title in titles)
        raise NotASweep(f"not a DC sweep: it holds {', '.join(held)}", path)
    found, others = [], []
    for plot in plots(content, path):
        stepped = "stepped" in plot.flags
        title = plot.title.lower()
        several = stepped or plot.values.shape[1] > 1
        direct = title.startswith("dc") or (title.startswith("operating") and several)
        if not direct or "complex" in plot.flags:
            others.append(plot.title[:40])
            continue
        # An unread value is a lost reading, as an overflow is, and not a blank.
        values = np.where(np.isnan(plot.values), np.inf, plot.values)
        record = Record(path, list(plot.names), list(values), guarded=False)
        if stepped and title.startswith("dc") and values.size:
            _add_steps(record, values[0], path)
        found.append(record)
    if not found:
        raise NotASweep(f"not a DC sweep: it holds {', '.join(dict.fromkeys(others))}", path)
    found[0].notes += [f"passed over the analysis '{title}'" for title in dict.fromkeys(others)]
    return found


def _add_steps(record: Record, sweep: np.ndarray, path: Path) -> None:
    """LTspice keeps the values of `.step` only in the log beside the raw file."""
    log = path.with_suffix(".log")
    lines = files.decode(files.read_bytes(log)).split("\n") if log.is_file() else []
    numbered = ((n, line) for n, line in enumerate(lines, 1) if line.lower().startswith(".step "))
    steps = [ltspice.step_values(line, log, number) for number, line in numbered]
    sweeps = np.count_nonzero(sweep == sweep[0])
    alike = all(step.keys() == steps[0].keys() for step in steps)
    if steps and alike and not len(sweep) % len(steps) and not sweeps % len(steps):
        ltspice.add_steps(record, steps, [len(sweep) // len(steps)] * len(steps))
        record.notes.append(f"{', '.join(steps[0])} taken from {log.name}")
    else:
        record.notes.append(
            f"stepped values that are not vectors are unknown, as {log.name} is missing or does "
            "not list these steps"
        )
