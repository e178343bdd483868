"""A Verilog-A module and its card as a `DeviceModel`."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesfet.devices.biases import Biases
from bayesfet.devices.model import Bias, DeviceModel, Parameter, Tensor
from bayesfet.devices.veriloga.cards import Card, NoCard, Size, size_names
from bayesfet.devices.veriloga.device import Device
from bayesfet.devices.veriloga.kernel import Kernel
from bayesfet.devices.veriloga.source import Source
from bayesfet.errors import InputError, unknown_name

OUTPUTS = tuple(kind + terminal for kind in "iq" for terminal in "dgsb")
USUAL_SIZE = {"w": 1e-5, "l": 1e-5, "m": 1.0, "temp": 27.0, "sign": 1.0}
FREED_UNASKED = 60
"""Parameters up to which a fit tries them all, unless it is told which."""
_FELT = 0.3
"""The RMS change in ln Id that gives a parameter at zero its scale."""
_PROBED = 200


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class CompactModel(DeviceModel):
    source: Source
    device: Device
    record: dict[str, Any] | None = None
    """All that it takes to make it again, once it has been given a card, or none, and a size."""
    outputs: tuple[str, ...] = OUTPUTS

    def __repr__(self) -> str:
        return f"<{self.title} from {self.source.file}, {len(self.parameters)} parameters>"

    @cached_property
    def _by_name(self) -> dict[str, Parameter]:
        return {parameter.name: parameter for parameter in self.parameters}

    def __getitem__(self, name: str) -> Parameter:
        if name not in self._by_name:
            raise unknown_name(f"{self.title} parameter", name, self.names)
        return self._by_name[name]

    def kernel(
        self,
        fixed: Mapping[str, float],
        biases: Biases,
        quantities: Sequence[str],
        along: Sequence[str],
    ) -> Callable[[Mapping[str, np.ndarray | float]], np.ndarray]:
        free = tuple(name for name in self._by_name if name not in fixed)
        return Kernel(self.device, fixed, free, biases, quantities, along)


@dataclass(frozen=True)
class _Equations:
    device: Device

    def __call__(self, values: Mapping[str, Tensor], bias: Bias) -> dict[str, Tensor]:
        from bayesfet.devices.veriloga.tensors import output_tensors

        return output_tensors(self.device, OUTPUTS, values, bias)

    def adapt(self, table: pd.DataFrame, named: Mapping[str, float | None]) -> dict[str, Any]:
        """A value of zero says nothing of a parameter's scale, so that is found from its effect."""
        device = self.device
        free = device.ordered([name for name, value in named.items() if value is None])
        if not (zeros := [name for name in free if device.defaults[name] == 0]):
            return {}
        rows = table.iloc[np.linspace(0, len(table) - 1, min(len(table), _PROBED)).astype(int)]
        biases = Biases.of(rows, -1.0 if table["type"].iloc[0] == "p" else 1.0)
        kernel = Kernel(device, {}, free, biases, ["id"], ())
        usual = kernel(device.defaults)[0]
        knee, changes = 1e-7 * np.nanmax(np.abs(usual), initial=1e-30), {}
        for name in zeros:
            low, high = device.limits[name]
            side, scale = 1 if high > 0 else -1, 1.0
            for trial in np.logspace(-30, 30, 121):
                value = kernel(device.defaults | {name: side * trial})[0]
                change = np.arcsinh(value / knee) - np.arcsinh(usual / knee)
                if not np.sqrt(np.mean(change[np.isfinite(usual)] ** 2)) < _FELT:
                    scale = float(trial)
                    break
            changes[name] = _prior(0.0, low, high, min(scale, (high - low) / 2))
        return changes


def model_of(
    source: Source,
    card: Card | None = None,
    size: Size = USUAL_SIZE,
    stated: Mapping[str, float] | None = None,
    record: dict[str, Any] | None = None,
) -> CompactModel:
    """Its parameters' defaults are the card's values at `size`."""
    module = source.module
    lower_case = [p.name.lower() for p in module.parameters if not p.is_local]
    if len(set(lower_case)) < len(lower_case):
        twin = next(p for p in module.parameters[::-1] if lower_case.count(p.name.lower()) > 1)
        raise InputError(f"two parameters differ from {twin.name} only in their case", *twin.place)
    device, parameters = Device(module, card or NoCard(module), size, stated or {}), []
    for name, declared in device.declared.items():
        if name in size_names(module):
            continue
        value, (low, high) = device.defaults[name], device.limits[name]
        # A module's own default is not held to its range.
        low, high = min(low, value), max(high, value)
        scale = min(abs(value) or 1.0, (high - low) / 2)
        prior = _prior(value, low, high, scale) if declared.kind == "real" and low < high else {}
        on_card = declared.name in device.at_reference.values
        unit = declared.unit if declared.unit.strip("-") else "1"
        parameters.append(
            Parameter(
                name,
                unit,
                declared.meaning,
                value,
                lower=low,
                upper=high,
                on_card=on_card,
                automatic=bool(value) and len(device.declared) <= FREED_UNASKED,
                **prior,
            )
        )
    equations = _Equations(device)
    names = (module.name.lower(), module.name)
    return CompactModel(
        *names,
        tuple(parameters),
        equations,
        adapt=equations.adapt,
        source=source,
        device=device,
        record=record,
    )


def _prior(value: float, low: float, high: float, scale: float) -> dict[str, Any]:
    """At an end of its range a parameter often switches its own equations off, so start inside."""
    centre = value + 0.1 * scale * ((value == low) - (value == high))
    centre = centre or 1e-3 * scale
    spread = (1.0 if value else 3.0) if (low, high) == (0, math.inf) else scale
    return {"spread": spread, "centre": centre}
