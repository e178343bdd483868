"""From paths, folders, globs and DataFrames to `Measurements`."""

import codecs
import glob
import hashlib
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from bayesfet.errors import InputError
from bayesfet.measurements import mdm, mdm_sweeps, tidy
from bayesfet.measurements.names import from_name
from bayesfet.measurements.options import ReadOptions
from bayesfet.measurements.table import Measurements, NotASweep, complete

type Source = str | Path | pd.DataFrame | Iterable[str | Path | pd.DataFrame]


def read(source: Source, **options: Any) -> Measurements:
    """Read files, folders, globs or DataFrames into one tidy table.

    `options` are the fields of `ReadOptions`: what the files leave out, such as `w="10u"`.
    """
    settings = ReadOptions.checked(options)
    items = [source] if isinstance(source, str | Path | pd.DataFrame) else list(source)
    tables: list[pd.DataFrame] = []
    hashes: dict[str, str] = {}
    noted: dict[str, list[str]] = defaultdict(list)
    skipped: list[NotASweep] = []
    curves = 0

    def add(points: pd.DataFrame, name: str, notes: list[str]) -> None:
        nonlocal curves
        table, assumed = complete(points, settings)
        table["source"] = table["source"].astype(object).fillna(name)
        if pd.api.types.is_integer_dtype(table["curve"].infer_objects()):
            table["curve"] += curves
            curves = int(table["curve"].max()) + 1
        tables.append(table)
        for note in (*notes, *assumed):
            noted[note].append(name)

    for frame in (item for item in items if isinstance(item, pd.DataFrame)):
        name = f"DataFrame {len(tables) + 1}"
        add(tidy.from_frame(frame, name, settings), name, [])
        hashes[name] = hashlib.sha256(frame.to_csv(index=False).encode()).hexdigest()
    paths = [item for item in items if not isinstance(item, pd.DataFrame)]
    for path, named in find_files(paths).items():
        content = read_bytes(path)
        try:
            points, notes = _read_file(content, path, settings)
        except NotASweep as error:
            if named and len(items) == 1:
                raise
            skipped.append(error)
            continue
        add(points, path.name, notes)
        hashes[str(path)] = hashlib.sha256(content).hexdigest()
    if not tables:
        raise skipped[0] if skipped else InputError("no input was given")

    notes = [f"{note} ({_listed(names)})" for note, names in noted.items()]
    notes += [f"skipped {error.file}: {error.cause.split('. ')[0]}" for error in skipped]
    return Measurements(pd.concat(tables, ignore_index=True), tuple(notes), (), hashes)


def _listed(names: list[str]) -> str:
    return names[0] if len(names) == 1 else f"{names[0]} and {len(names) - 1} more"


def find_files(sources: Iterable[str | Path]) -> dict[Path, bool]:
    """Expand folders and globs. Maps each file, once, to whether the user named it outright."""
    files: dict[Path, tuple[Path, bool]] = {}
    for source in sources:
        path = Path(source).expanduser()
        matches = [path] if path.exists() else [Path(p) for p in sorted(glob.glob(str(path)))]
        if not matches:
            raise InputError("no such file or folder", source)
        for match in matches:
            inside = [match]
            if match.is_dir():
                inside = [
                    file
                    for file in sorted(match.rglob("*"))
                    if file.is_file()
                    and not any(part.startswith(".") for part in file.relative_to(match).parts)
                ]
            if not inside:
                raise InputError("the folder is empty", match)
            for file in inside:
                files.setdefault(file.resolve(), (file, file == path))
    return dict(files.values())


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", path) from None


def decode(content: bytes) -> str:
    """Text in the encoding that its byte-order mark gives, else UTF-8, else Windows-1252."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", errors="replace")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")


def _read_file(content: bytes, path: Path, options: ReadOptions) -> tuple[pd.DataFrame, list[str]]:
    text = decode(content)
    if not text.strip():
        raise InputError("the file is empty", path)
    if "\0" in text and path.suffix.lower() != ".mdm":
        raise NotASweep("not a text file", path)
    if mdm.is_mdm(text) or path.suffix.lower() == ".mdm":
        points, notes = mdm_sweeps.sweeps(mdm.parse(text, path), path, options)
    else:
        points, notes = tidy.from_csv(text, path, options), []
    for name, value in from_name(path).items():
        if name not in points and getattr(options, name, None) is None:
            points[name] = value
    return points, notes
