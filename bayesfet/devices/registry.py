"""Finding a device model by its name, or in a user's file."""

import importlib
from pathlib import Path

from bayesfet.devices import own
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
        if model.name not in BUILT_IN and _others.get(model.name) is not model:
            own.check(model)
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
    return device_model(own.defined_in(name))
