"""Finding a device model by its name, or in a user's file."""

import importlib
from collections.abc import Mapping
from pathlib import Path

from bayesfet.devices import user_model
from bayesfet.devices.fingerprint import Fingerprint, agrees
from bayesfet.devices.model import DeviceModel
from bayesfet.devices.veriloga.model import CompactModel, model_of
from bayesfet.devices.veriloga.source import is_verilog_a, read_source
from bayesfet.errors import InputError, unknown_name

BUILT_IN = ("ekv", "mm9")
"""Each is a package here whose `equations` have a `MODEL`."""

_others: dict[str, list[DeviceModel]] = {}
"""Each version of a user's models that this process was given, the latest first."""


def device_model(model: str | Path | DeviceModel) -> DeviceModel:
    """A built-in model, one used before, the `MODEL` of a Python file, or a Verilog-A module."""
    if isinstance(model, CompactModel):
        return model
    if isinstance(model, DeviceModel):
        if model.name in BUILT_IN and model != device_model(model.name):
            raise InputError(f"the name '{model.name}' belongs to a built-in model; choose another")
        known = _others.get(model.name, [])
        if model.name not in BUILT_IN and not (known and known[0] is model):
            user_model.check(model)
            _others[model.name] = [model, *(other for other in known if other is not model)]
        return model
    name = str(model)
    if name.lower() in BUILT_IN:
        return importlib.import_module(f"bayesfet.devices.{name.lower()}.equations").MODEL
    if name in _others:
        return _others[name][0]
    if is_verilog_a(name):
        return model_of(read_source(name))
    if not name.endswith(".py"):
        cause = unknown_name("model", name, [*BUILT_IN, *_others]).cause
        raise InputError(
            f"{cause} For a model of your own, give its file: --model FILE.py or FILE.va"
        )
    return device_model(user_model.defined_in(name))


def fitted_model(
    name: str, card: Mapping[str, float], sign: float, known: Fingerprint | None
) -> DeviceModel:
    """The model behind a result. `name` comes from a file, so it is never taken for a path."""
    if name in BUILT_IN:
        return device_model(name)
    if name not in _others:
        raise InputError(
            f"this result is of '{name}', a model that is not built in, and a result holds no "
            "code. Give the model's file again: --model FILE.py, or load(folder, model=...)"
        )
    for model in _others[name]:
        if known is not None and agrees(model, card, sign, known):
            return model
    raise InputError(
        f"the model '{name}' no longer has the parameters and equations that this result was "
        "fitted with. Give the file as it was, or fit again"
    )
