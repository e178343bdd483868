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


def load_fit(folder: str | Path, model: str | Path | None = None) -> Any:
    """A result of `fit`. A user's model must be named again: a folder never makes code run."""
    from bayesfet.devices.registry import device_model

    manifest = read_manifest(folder)
    if manifest.get("kind") != "dc":
        raise InputError("this needs a result of 'bayesfet fit'", folder)
    fitted = str(manifest.get("model_name"))
    if model and (given := device_model(model).name) != fitted:
        raise InputError(f"it defines the model '{given}', but the result is of '{fitted}'", model)
    return load(folder)
