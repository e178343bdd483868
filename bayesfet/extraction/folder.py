"""Writing a result folder whole or not at all, and opening one again."""

import json
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bayesfet.errors import InputError
from bayesfet.version import __version__

FORMAT_VERSION = 1
MANIFEST = "result.json"


def check_destination(folder: str | Path) -> None:
    """Refuse a destination that is neither new, empty nor an earlier result. Call it early."""
    path = Path(folder)
    if not path.exists() or (path.is_dir() and not any(path.iterdir())):
        return
    try:
        read_manifest(path)
    except InputError:
        cause = "exists and is not a bayesfet result, so it is left alone. Choose another --out"
        raise InputError(cause, path) from None


@contextmanager
def writing(folder: str | Path, kind: str, manifest: dict[str, Any]) -> Iterator[Path]:
    """Yield a scratch folder to fill; on success it takes the place of `folder`.

    `result.json` is written here from `manifest`, with the versions and the list of files.
    Files that the user put beside an earlier result are kept.
    """
    check_destination(folder)
    target = Path(folder).resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    scratch = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.new")
    earlier = scratch.with_suffix(".old")
    scratch.mkdir()
    try:
        yield scratch
        header = {"format_version": FORMAT_VERSION, "package_version": __version__, "kind": kind}
        content = {**header, **manifest, "files": sorted(os.listdir(scratch))}
        (scratch / MANIFEST).write_text(json.dumps(content, indent=1) + "\n", encoding="utf-8")
        if (target / MANIFEST).exists():
            ours = {*read_manifest(target).get("files", []), *os.listdir(scratch)}
            shutil.copytree(
                target,
                scratch,
                symlinks=True,
                dirs_exist_ok=True,
                ignore=lambda parent, _: ours if Path(parent) == target else (),
            )
        if target.exists():
            target.rename(earlier)
        scratch.rename(target)
    finally:
        if earlier.exists() and not target.exists():
            earlier.rename(target)
        shutil.rmtree(scratch, ignore_errors=True)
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
