"""Opening a result folder of any kind."""

import importlib
from pathlib import Path
from typing import Any

from bayesfet.errors import InputError
from bayesfet.results.folder import kind_of

_KINDS = ("dc", "rf", "gmid")
"""Each is a package here whose `result` module has `load(folder)`."""


def load(folder: str | Path, model: Any = None) -> Any:
    """The result that `fit`, `rf` or `gmid` saved. Nothing is unpickled, and no code is run.

    To predict or export with a user's own model, give its file or `DeviceModel` as `model`.
    """
    kind = "dc" if model is not None else kind_of(folder)
    if kind not in _KINDS:
        raise InputError(f"holds a result of an unknown kind, '{kind}'", folder)
    own = [] if model is None else [model]
    return importlib.import_module(f"bayesfet.{kind}.result").load(Path(folder), *own)
