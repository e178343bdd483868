"""SPICE model parameters from transistor measurements, with error bars that can be trusted."""

import importlib
from typing import Any

from bayesfet.errors import InputError
from bayesfet.version import __version__

# Imported on first use, so that reading files and `--help` never wait for PyMC.
_HOMES = {
    "read": "measurements",
    "Measurements": "measurements",
    "describe": "extraction.dc.description",
    "Description": "extraction.dc.description",
    "Result": "extraction.dc.result",
    "compare": "extraction.dc.comparison",
    "DeviceModel": "devices.model",
    "Parameter": "devices.model",
    "Bias": "devices.model",
    "read_two_ports": "measurements.two_port_reading",
    "SmallSignal": "extraction.rf.problem",
    "load": "extraction.loading",
    "gmid": "extraction",
}

__all__ = ["InputError", "__version__", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'bayesfet' has no attribute '{name}'")
    home = importlib.import_module(f"bayesfet.{_HOMES[name]}")
    return getattr(home, name, None) or importlib.import_module(f"{home.__name__}.{name}")


def __dir__() -> list[str]:
    return sorted(__all__)
