"""Opening a result folder of any kind."""

import importlib
from pathlib import Path
from typing import Any

from bayesfet.errors import InputError
from bayesfet.extraction.folder import read_manifest

_KINDS = ("dc", "rf", "gmid")
"""Each is a package here whose `result` module has `load(folder)`."""


def load(folder: str | Path) -> Any:
    """The result that `fit`, `rf` or `gmid` saved. Nothing is unpickled."""
    kind = read_manifest(folder).get("kind")
    if kind not in _KINDS:
        raise InputError(f"holds a result of an unknown kind, '{kind}'", folder)
    return importlib.import_module(f"bayesfet.extraction.{kind}.result").load(Path(folder))
