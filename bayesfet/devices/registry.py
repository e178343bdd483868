"""Finding a device model by its name, or in a user's file."""

import importlib
import runpy
from pathlib import Path

from bayesfet.devices.model import DeviceModel
from bayesfet.errors import InputError, unknown_name

BUILT_IN = ("ekv", "mm9")
"""Each is a module here with a `MODEL`."""

_others: dict[str, DeviceModel] = {}


def device_model(model: str | Path | DeviceModel) -> DeviceModel:
    """A built-in model, one used before, or the `MODEL` that a Python file defines."""
    if isinstance(model, DeviceModel):
        if model.name in BUILT_IN and model != device_model(model.name):
            raise InputError(f"the name '{model.name}' belongs to a built-in model; choose another")
        _others[model.name] = model
        return model
    name = str(model)
    if name.lower() in BUILT_IN:
        return importlib.import_module(f"bayesfet.devices.{name.lower()}").MODEL
    if name in _others:
        return _others[name]
    if not name.endswith(".py"):
        cause = unknown_name("model", name, [*BUILT_IN, *_others]).cause
        raise InputError(f"{cause} For a model of your own, give its file: --model FILE.py")
    if not Path(name).is_file():
        raise InputError("no such file", name)
    defined = runpy.run_path(name).get("MODEL")
    if not isinstance(defined, DeviceModel):
        raise InputError("it must define MODEL, a bayesfet.DeviceModel", name)
    return device_model(defined)
