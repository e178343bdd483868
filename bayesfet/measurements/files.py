"""Finding files and getting their bytes and text, within stated limits."""

import codecs
import glob
import math
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from bayesfet.errors import InputError
from bayesfet.measurements.table import readable

MAX_BYTES = 8_000_000_000
"""For a plain table or Parquet file, which is read piece by piece."""
MAX_PARSED_BYTES = 250_000_000
"""For any other file, which is held whole and parsed cell by cell."""
MAX_POINTS = 50_000_000
RESULT_FILE = "result.json"

_UTF8 = re.compile(rb"[\xc2\xc3\xce][\x80-\xbf]")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"), (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"),
)  # fmt: skip


def find_files(sources: Iterable[str | Path]) -> dict[Path, bool]:
    """Expand folders and globs. Maps each file, once, to whether the user named it outright.

    An earlier result inside a folder is represented by its `result.json` alone.
    """
    files: dict[Path, tuple[Path, bool]] = {}
    for source in sources:
        path = Path(os.path.expanduser(source))
        matches = [path]
        if not os.path.exists(path):
            matches = [Path(match) for match in sorted(glob.glob(str(path), recursive=True))]
        if not matches or source == "":
            raise InputError("no such file or folder", source)
        for match in matches:
            inside = [match]
            if match != path and is_result(match):
                inside = [match / RESULT_FILE]
            elif match.is_dir():
                inside = list(_walk(match, set()))
            if not inside and match == path:
                raise InputError("the folder is empty", match)
            for file in inside:
                files.setdefault(file.resolve(), (file, file == path))
    return dict(files.values())


def _walk(folder: Path, seen: set[Path]) -> Iterator[Path]:
    if folder.resolve() in seen:
        return
    seen.add(folder.resolve())
    try:
        entries = sorted(folder.iterdir())
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", folder) from None
    for entry in entries:
        if entry.name.startswith((".", "~$", "__MACOSX")):
            continue
        if not entry.is_dir():
            if entry.is_file() or not entry.exists():
                yield entry
        elif is_result(entry):
            yield entry / RESULT_FILE
        else:
            yield from _walk(entry, seen)


def is_result(folder: Path) -> bool:
    try:
        with (folder / RESULT_FILE).open("rb") as file:
            start = file.read(200)
    except OSError:
        return False
    return b'"format_version"' in start and b'"package_version"' in start


def read_bytes(path: Path) -> bytes:
    try:
        check_size(path.stat().st_size, path)
        with path.open("rb") as file:
            # A pipe has no size until it has been read.
            content = file.read() if path.is_file() else file.read(MAX_PARSED_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", path) from None
    check_size(len(content), path)
    return content


def check_size(size: int, path: str | Path, streamed: bool = False) -> None:
    limit = MAX_BYTES if streamed else MAX_PARSED_BYTES
    if size > limit:
        kind = "one file" if streamed else "a file that is not a plain CSV or Parquet table"
        cause = f"{size / 1e6:,.0f} MB is above the limit of {limit / 1e6:,.0f} MB for {kind}"
        raise InputError(f"{cause}; split it", path)


def check_points(count: int, path: str | Path | None) -> None:
    if count > MAX_POINTS:
        cause = f"{count:,} rows are above the limit of {MAX_POINTS:,} points for one run"
        raise InputError(f"{cause}; read fewer at a time", path)


def find_encoding(content: bytes) -> str:
    """The encoding that a byte-order mark gives, else UTF-16 or UTF-8 if it is, else cp1252."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:400]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > 0.4 * len(start) and min(even, odd) < 0.05 * len(start):
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def encoding_notes(content: bytes, encoding: str | None) -> list[str]:
    assumed = not encoding and find_encoding(content) == "cp1252"
    return ["not Unicode: assumed Windows-1252; --encoding says otherwise"] * assumed


def decode(content: bytes, encoding: str | None = None) -> str:
    """Text with plain line ends. `encoding` applies to a file that is not Unicode."""
    found = find_encoding(content)
    text = content.decode(encoding if encoding and found == "cp1252" else found, errors="replace")
    if found == "cp1252" and not encoding and len(_UTF8.findall(content)) > 1:
        # UTF-8 that an older editor has added to.
        text = readable(content.decode("utf-8", errors="surrogateescape"))
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # Files that were joined have marks inside, and DOS programs end a file with Ctrl-Z.
    return text.replace("\ufeff", "").removesuffix("\x1a")


def finite_number(word: str, path: str | Path, line: int, exponent: str = "e") -> float:
    """A plain number with a decimal point or comma. `exponent` is a letter that may stand for e."""
    try:
        value = math.nan if "_" in word else float(word.replace(",", ".").replace(exponent, "e"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"'{word[:40]}' is not a finite number", path, line)
    return value
