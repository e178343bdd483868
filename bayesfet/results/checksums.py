"""Which files in `library/` are bayesfet's. They can carry no mark, so a list beside them says."""

import hashlib
import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from bayesfet.errors import InputError
from bayesfet.results.atomic import files_in

LIBRARY, CHECKSUMS = "library", "library.sha256"
_HEADING = "# The files of the library as extracted by bayesfet. Only these are ever replaced."


def write_listed(folder: Path, files: Mapping[str, bytes]) -> None:
    """Write `library/`, and its list in the form that `sha256sum -c` reads."""
    lines = [_HEADING]
    for name, content in files.items():
        path = folder / LIBRARY / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
        lines.append(f"{hashlib.sha256(content).hexdigest()}  {LIBRARY}/{name}")
    (folder / CHECKSUMS).write_bytes(os.fsencode("\n".join([*lines, ""])))


def library_files(folder: Path, inputs: Iterable[str]) -> list[str]:
    """Those that may make way for a new library. None may be an input, or have been edited."""
    if not (folder / CHECKSUMS).is_file() or (folder / LIBRARY).is_symlink():
        return []
    lines = os.fsdecode((folder / CHECKSUMS).read_bytes()).splitlines()
    listed = {name: digest for digest, _, name in (line.partition("  ") for line in lines)}
    # Going by what is there keeps a list from elsewhere from reaching outside the folder.
    present = (f"{LIBRARY}/{name}" for name in files_in(folder / LIBRARY))
    own = [name for name in present if name in listed]
    require_no_input(folder, own, inputs)
    for name in own:
        if digest_of(folder / name) != listed[name]:
            cause = "this file was edited, so it is left alone. Move it, or choose another --out"
            raise InputError(cause, folder / name)
    return own


def require_no_input(folder: Path, names: Iterable[str], inputs: Iterable[str]) -> None:
    read = {Path(name).resolve() for name in inputs}
    for path in (folder / name for name in names):
        if path.resolve() in read:
            raise InputError("this file was read, so it is left alone. Choose another --out", path)


def digest_of(path: Path) -> str | None:
    """None for what is no readable file."""
    try:
        return hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else None
    except OSError:
        return None
