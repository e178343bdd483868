"""Which parameters of a device model are fitted, and the values of the rest."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from bayesfet.devices.model import DeviceModel
from bayesfet.statistics.bench import Term
from bayesfet.statistics.priors import Prior


@dataclass(frozen=True)
class Space:
    """Arrays `u` hold the free parameters on their unbounded scales, along the last axis."""

    model: DeviceModel
    priors: dict[str, Prior]
    fixed: dict[str, float]
    pinned: frozenset[str] = field(default_factory=frozenset)
    """Free parameters that vary about a known nominal value, their prior's centre."""
    start: dict[str, float] | None = field(default=None, compare=False)
    """Start values, where stages have found them."""
    bench: dict[str, Term] = field(default_factory=dict)
    """What stands between the device and the readings. Those not known are among `priors`."""
    idle: dict[str, dict[str, float]] = field(default_factory=dict)
    """By channel, the parameters that it cannot feel, with values to evaluate it at."""

    @property
    def names(self) -> list[str]:
        return list(self.priors)

    @property
    def off(self) -> frozenset[str]:
        return self.model.switched_off(self.fixed)

    @property
    def widths(self) -> np.ndarray:
        return np.array([prior.width for prior in self.priors.values()])

    def places(self, names: Iterable[str]) -> np.ndarray:
        return np.array([self.names.index(name) for name in names], int)

    def values(self, u: np.ndarray) -> dict[str, np.ndarray | float]:
        """Every parameter of the model."""
        free = {name: prior.value(u[..., k]) for k, (name, prior) in enumerate(self.priors.items())}
        return {**self.fixed, **free}

    def unbounded(self, values: Mapping[str, np.ndarray | float]) -> np.ndarray:
        parts = [prior.unbounded(values[name]) for name, prior in self.priors.items()]
        return np.stack(np.broadcast_arrays(*parts), axis=-1)

    def slopes(self, u: np.ndarray) -> np.ndarray:
        return np.stack([p.slope(u[..., k]) for k, p in enumerate(self.priors.values())], axis=-1)

    def penalty(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The priors as normal equations, for u of shape (n, P)."""
        parts = [prior.penalty(u[:, k]) for k, prior in enumerate(self.priors.values())]
        cost, gradient, curvature = np.array(parts).transpose(1, 2, 0)
        return cost.sum(axis=1), gradient, curvature[:, :, None] * np.eye(len(parts))

    def rounded(self, amount: float) -> "Space":
        """With the kinks of the scaling rules rounded by that much, if the model can."""
        name = self.model.scaling and self.model.scaling.rounding
        return self.fixing({name: amount}) if name else self

    def with_term(self, name: str, term: Term, prior: Prior | None = None) -> "Space":
        priors = {**self.priors, name: prior} if prior else self.priors
        return replace(self, priors=priors, bench={**self.bench, name: term})

    @property
    def device_priors(self) -> dict[str, Prior]:
        return {name: prior for name, prior in self.priors.items() if name not in self.bench}

    def fixing(self, values: dict[str, float]) -> "Space":
        priors = {name: prior for name, prior in self.priors.items() if name not in values}
        return replace(self, priors=priors, fixed={**self.fixed, **values})
