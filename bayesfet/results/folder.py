"""Writing a result folder whole or not at all, and opening one again."""

import json
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from bayesfet.errors import InputError
from bayesfet.version import __version__

FORMAT_VERSION = 1
MANIFEST = "result.json"
_SCRATCH = re.compile(r"\.bayesfet-\w{8}\.new")


def check_destination(folder: str | Path) -> None:
    """Refuse a destination that is neither new, empty nor an earlier result. Call it early."""
    path = Path(folder)
    if not path.exists():
        parent = next(parent for parent in path.resolve().parents if parent.exists())
        if not parent.is_dir() or not os.access(parent, os.W_OK):
            raise InputError(f"cannot be made: {parent} is not a folder that can be written", path)
        return
    if not path.is_dir() or not all(_SCRATCH.fullmatch(name) for name in os.listdir(path)):
        try:
            read_manifest(path)
        except InputError:
            cause = "exists and is not a bayesfet result, so it is left alone. Choose another --out"
            raise InputError(cause, path) from None
    if not os.access(path, os.W_OK):
        raise InputError("the folder cannot be written. Choose another --out", path)


@contextmanager
def writing(folder: str | Path, kind: str, manifest: dict[str, Any]) -> Iterator[Path]:
    """Yield a scratch folder to fill; on success its files take the place of those in `folder`.

    `result.json` is written here from `manifest`, with the versions and the list of files.
    Files that the user put beside an earlier result are kept.
    """
    check_destination(folder)
    target = Path(folder).resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    # A mounted volume cannot be renamed, and a shell would lose its working folder.
    in_place = target.exists() and (
        os.path.ismount(target)
        or Path.cwd().is_relative_to(target)
        or not os.access(target.parent, os.W_OK)
    )
    scratch = (target if in_place else target.parent) / f".bayesfet-{uuid.uuid4().hex[:8]}.new"
    scratch.mkdir()
    try:
        yield scratch
        header = {"format_version": FORMAT_VERSION, "package_version": __version__, "kind": kind}
        content = {**header, **manifest, "files": sorted(os.listdir(scratch))}
        (scratch / MANIFEST).write_text(json.dumps(content, indent=1) + "\n", encoding="utf-8")
        for file in filter(Path.is_file, scratch.iterdir()):
            # Some file systems report a full disk only now.
            with file.open("rb+") as stream:
                os.fsync(stream.fileno())
        check_destination(folder)
        _replace(target, scratch, in_place)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _replace(target: Path, scratch: Path, in_place: bool) -> None:
    """Move the earlier result aside and the new one in, or else undo every move."""
    earlier = scratch.with_suffix(".old")
    new = sorted(os.listdir(scratch), key=lambda name: name == MANIFEST)
    listed = read_manifest(target).get("files") if (target / MANIFEST).exists() else None
    ours = {MANIFEST, *(map(str, listed) if isinstance(listed, list) else ())}
    present = os.listdir(target) if target.exists() else []
    for name in new:
        if name in present and name not in ours:
            cause = "bayesfet did not write this file, and the result has one of its name. "
            raise InputError(cause + "Move it, or choose another --out", target / name)
    # The user's own files never leave their folder.
    if in_place or not ours.issuperset(present):
        earlier.mkdir()
        moves = [(target / name, earlier / name) for name in present if name in ours]
        moves += [(scratch / name, target / name) for name in new]
    elif target.exists():
        shutil.copymode(target, scratch)
        moves = [(target, earlier), (scratch, target)]
    else:
        moves = [(scratch, target)]
    begun = 0
    try:
        for source, destination in moves:
            begun += 1
            source.rename(destination)
    except BaseException:
        for source, destination in reversed(moves[:begun]):
            if os.path.lexists(destination) and not os.path.lexists(source):
                destination.rename(source)
        with suppress(OSError):
            earlier.rmdir()
        raise
    shutil.rmtree(earlier, ignore_errors=True)


def read_manifest(folder: str | Path) -> dict[str, Any]:
    path = Path(folder) / MANIFEST
    try:
        manifest = json.loads(path.read_text(encoding="utf-8"))
        version, _ = int(manifest["format_version"]), manifest["package_version"]
    except OSError:
        raise InputError(f"not a bayesfet result: it has no {MANIFEST}", folder) from None
    except (ValueError, KeyError, TypeError):
        raise InputError("damaged, or not written by bayesfet", path) from None
    if version > FORMAT_VERSION:
        cause = f"format version {version} is newer than this bayesfet reads; upgrade bayesfet"
        raise InputError(cause, path)
    return manifest
