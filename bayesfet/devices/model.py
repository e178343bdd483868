"""How a DC device model is declared: its parameters, and one function."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesfet.errors import unknown_name

type Tensor = Any
"""A PyTensor variable."""


@dataclass(frozen=True)
class Parameter:
    """One entry of the card, in SI units."""

    name: str
    unit: str
    meaning: str
    default: float
    """Its value when it is not fitted, for an n-channel device."""
    spread: float | None = None
    """The default prior's standard deviation: of the logarithm if the range is (0, inf), else in
    the parameter's unit. None for a setting, which cannot be fitted."""
    lower: float = -math.inf
    upper: float = math.inf
    centre: float | None = None
    """The default prior's centre, if that is not `default`."""
    mirrored: bool = False
    """A p-channel card carries it with the opposite sign."""
    needs: Mapping[str, int] = field(default_factory=dict)
    """Distinct values of `l`, `w`, `temp`, `vb` or `vd` without which it is not freed unasked; or
    `ib` or `saturation`, if it is the substrate current or a high drain bias that shows it."""
    automatic: bool = True
    """Whether it may be freed unasked at all."""
    switch: bool = False
    """Fixed at zero, it reaches the equations as the number 0, so that they can test `is_off`."""
    on_card: bool = True
    shown_by: str = ""
    """The measurement that would identify it, in words."""

    @property
    def prior_centre(self) -> float:
        return self.default if self.centre is None else self.centre


@dataclass(frozen=True)
class Bias:
    """Node potentials (V), drawn size (m), multiplier, temperature (°C); `sign` is +1 n, -1 p."""

    vg: Tensor
    vd: Tensor
    vs: Tensor
    vb: Tensor
    w: Tensor
    l: Tensor
    m: Tensor
    temp: Tensor
    sign: Tensor


def is_off(value: Tensor) -> bool:
    """Whether a `switch` parameter is fixed at zero."""
    return isinstance(value, float | int) and value == 0


def distinct(table: pd.DataFrame, column: str) -> int:
    """How many sizes, temperatures or biases against the source a tidy table tells apart."""
    values = table[column] - table["vs"] if column in ("vb", "vd") else table[column]
    resolution = {"temp": 5.0, "vb": 0.02, "vd": 0.002}.get(column, 1e-9)
    return 1 + int(np.count_nonzero(np.diff(np.sort(values.unique())) > resolution))


def threshold_spread(table: pd.DataFrame) -> float:
    """Of a threshold's prior, which is wider for devices that take a high gate voltage."""
    return max(1.0, round(float((table["vg"] - table["vs"]).abs().max()) / 4, 1))


def _unchanged(table: pd.DataFrame, named: Mapping[str, float | None]) -> dict[str, dict[str, Any]]:
    return {}


@dataclass(frozen=True, eq=False)
class Scaling:
    """How a card gives each size, at each temperature, parameters of its own: a miniset."""

    miniset: "DeviceModel"
    """The model of one size at one temperature."""
    rules: Callable[[Mapping[str, Any], Any, Any, Any], Mapping[str, Any]]
    """From a card, w, l and temp to the miniset, in NumPy, which must take complex values."""
    departures: tuple[str, ...] = ()
    """The card's parameters, zero by default, by which one size departs from the rules."""
    rounding: str | None = None
    """A setting, zero by default, that rounds the rules' kinks, at which least squares stalls.
    At 1 it moves the current by about 0.5 %."""
    clips: Mapping[str, float] = field(default_factory=dict)
    """The miniset's parameters that are clipped at zero, each with a value that is just felt."""


@dataclass(frozen=True, eq=False)
class DeviceModel:
    name: str
    title: str
    parameters: tuple[Parameter, ...]
    """In order of precedence: of two that the data cannot tell apart, the first is fitted."""
    equations: Callable[[Mapping[str, Tensor], Bias], Mapping[str, Tensor]]
    """Elementwise. Returns `id`, the current into the drain, and optionally the bulk current `ib`
    and the charges `qg`, `qd` and `qs`."""
    varying: tuple[str, ...] = ()
    """What differs from die to die, unless the user says."""
    adapt: Callable[[pd.DataFrame, Mapping[str, float | None]], dict[str, dict[str, Any]]] = (
        _unchanged
    )
    """Changes to the fields of parameters that suit them to the data. It is also told which
    parameters the user fixed (their values) and freed (None)."""
    scaling: Scaling | None = None
    recipe: Path | None = None
    """A recipe file with the model's own defaults, such as its stages."""

    # A copy sent to another process is the same model, and finds the same compiled code.
    def __hash__(self) -> int:
        return hash(self.equations)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, DeviceModel) and (self.equations, self.parameters) == (
            other.equations,
            other.parameters,
        )

    def __getitem__(self, name: str) -> Parameter:
        for parameter in self.parameters:
            if parameter.name == name:
                return parameter
        raise unknown_name(f"{self.name} parameter", name, self.names)

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]

    def parameters_for(
        self, table: pd.DataFrame, named: Mapping[str, float | None]
    ) -> dict[str, Parameter]:
        """The parameters for the polarity, sizes and biases of a tidy table."""
        changes = self.adapt(table, named)
        suited = {}
        for parameter in self.parameters:
            parameter = replace(parameter, **changes.get(parameter.name, {}))
            if parameter.mirrored and table["type"].iloc[0] == "p":
                parameter = replace(
                    parameter,
                    default=0.0 - parameter.default,
                    centre=-parameter.prior_centre,
                    lower=-parameter.upper,
                    upper=-parameter.lower,
                )
            suited[parameter.name] = parameter
        return suited

    def switched_off(self, fixed: Mapping[str, float]) -> frozenset[str]:
        return frozenset(p.name for p in self.parameters if p.switch and fixed.get(p.name) == 0)
