"""Printed equations, kept on disk because tracing them takes longer than a quick fit."""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path

import pytensor

from bayesfet.compiler.machine import cache_folder, store, stored
from bayesfet.devices.model import DeviceModel
from bayesfet.devices.registry import BUILT_IN, device_model


@functools.cache
def _sources() -> str:
    package, digest = Path(__file__).parent.parent, hashlib.sha256(pytensor.__version__.encode())
    for folder in ("devices", "compiler", "spice"):
        for path in sorted((package / folder).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()


@functools.cache
def cached_text(
    printer: Callable[[DeviceModel, frozenset[str]], str], model: DeviceModel, off: frozenset[str]
) -> str:
    """`printer(model, off)`. A user's model can depend on any file, so it is printed afresh."""
    if model.name not in BUILT_IN or model != device_model(model.name):
        return printer(model, off)
    identity = repr((_sources(), printer.__module__, printer.__name__, model.name, sorted(off)))
    path = cache_folder() / f"{hashlib.sha256(identity.encode()).hexdigest()[:40]}.text"
    if (content := stored(path)) is None:
        content = printer(model, off).encode()
        store(path, content)
    return content.decode()
