"""Opening a result folder of any kind."""

import importlib
from pathlib import Path
from typing import Any

from bayesfet.errors import InputError
from bayesfet.results.folder import kind_of, read_manifest

_KINDS = ("dc", "rf", "gmid")
"""Each is a package here whose `result` module has `load(folder)`."""


def load(folder: str | Path, model: Any = None) -> Any:
    """The result that `fit`, `rf` or `gmid` saved. Nothing is unpickled, and no code is run.

    To predict or export with a user's own model, give its file or `DeviceModel` as `model`.
    """
    if model is not None:
        return load_fit(folder, model)
    kind = kind_of(folder)
    if kind not in _KINDS:
        raise InputError(f"holds a result of an unknown kind, '{kind}'", folder)
    return importlib.import_module(f"bayesfet.{kind}.result").load(Path(folder))


def load_fit(folder: str | Path, model: Any = None) -> Any:
    """A result of `fit`. A user's model must be named again: a folder never makes code run."""
    from bayesfet.devices.registry import device_model

    manifest = read_manifest(folder)
    if manifest.get("kind") != "dc":
        raise InputError("this needs a result of 'bayesfet fit'", folder)
    fitted = str(manifest.get("model_name"))
    if model and (given := device_model(model).name) != fitted:
        raise InputError(f"this is a result of the model '{fitted}', not of '{given}'", folder)
    return load(folder)
