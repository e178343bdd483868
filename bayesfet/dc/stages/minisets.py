"""The parameters of each size at each temperature, and their fits to a stage's data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesfet.devices.model import DeviceModel, Scaling
from bayesfet.inference.least_squares import NormalEquations, minimise_part, normal_prior
from bayesfet.measurements.curves import combinations
from bayesfet.statistics.errors import Channel
from bayesfet.statistics.likelihood import Misfit
from bayesfet.statistics.observations import Observations
from bayesfet.statistics.priors import Prior
from bayesfet.statistics.space import Space

SAME_TEMPERATURE = 3.0
"""A chuck's reading wanders, so temperatures within this many kelvin count as one."""
_MOST_REPEATS = 5
"""Dies or devices of one size that the stages use."""


def scaling_of(model: DeviceModel) -> Scaling:
    """A model without scaling rules is its own miniset."""
    return model.scaling or Scaling(model, lambda card, *_: card)


def miniset_space(space: Space, table: pd.DataFrame, named: Mapping[str, float | None]) -> Space:
    if space.model.scaling is None:
        return replace(space, pinned=frozenset())
    model = space.model.scaling.miniset
    parameters = model.parameters_for(table, named)
    return Space(model, {name: Prior.default(p) for name, p in parameters.items()}, {})


def by_size_and_temperature(
    observed: Sequence[Observations],
) -> tuple[Observations, Observations | None, np.ndarray]:
    """Drain and substrate currents with those as their units, and each one's w, l and temp."""
    currents = observed[0]
    w, l, _, temp = currents.biases.sizes
    order = np.argsort(temp)
    level = np.cumsum(np.diff(temp[order], prepend=temp.min()) > SAME_TEMPERATURE)[
        np.argsort(order)
    ]
    unit = combinations([np.rint(w * 1e10), np.rint(l * 1e10), level])
    sizes = pd.DataFrame({"w": w, "l": l, "temp": temp}).groupby(unit).median().to_numpy().T
    die, used = currents.group_unit, np.zeros(len(unit), bool)
    for own in (unit == k for k in range(sizes.shape[1])):
        dies = np.unique(die[own])
        used |= own & np.isin(die, dies[:: -(-len(dies) // _MOST_REPEATS)])
    of_row = np.full(currents.rows.max() + 1, -1)
    of_row[currents.rows] = np.where(used, unit, -1)[currents.biases.group]

    def regrouped(part: Observations) -> Observations:
        own = of_row[part.rows]
        part = part.take(np.flatnonzero(own >= 0)[np.argsort(own[own >= 0], kind="stable")])
        first = np.flatnonzero(np.diff(part.biases.group, prepend=-1))
        return replace(part, group_unit=of_row[part.rows[first]])

    substrate = next((regrouped(part) for part in observed if part.quantity.side_effect), None)
    return regrouped(currents), substrate, sizes


@dataclass(frozen=True)
class Minisets:
    space: Space
    sizes: np.ndarray
    """Each unit's w, l and temp, (3, units)."""
    u: np.ndarray
    """(units, P)."""
    sd: np.ndarray
    """Of u in the last stage that fitted it, the others held; NaN if none did."""

    def values(self) -> dict[str, Any]:
        return self.space.values(self.u)

    def with_values(self, values: Mapping[str, Any], units: np.ndarray | slice) -> "Minisets":
        """Those outside a parameter's range are brought just inside it."""
        u = self.u.copy()
        for k, (name, prior) in enumerate(self.space.priors.items()):
            if name in values:
                inside = np.clip(values[name], *np.sort(prior.value(np.array([-25.0, 25.0]))))
                u[units, k] = np.broadcast_to(prior.unbounded(inside), len(u))[units]
        return replace(self, u=u)

    def fitted(self, channel: Channel, names: Sequence[str]) -> "Minisets":
        """On the units that the channel has points of. The priors keep loose parameters tame."""
        places, u = self.space.places(names), self.u.copy()
        units = np.unique(channel.observations.unit)
        misfit, widths = Misfit(self.space, [channel], names), self.space.widths[places]
        cells = np.ix_(units, places)

        def own(u: np.ndarray) -> NormalEquations:
            cost, gradient, hessian = misfit(u)
            return cost[units], gradient[units], hessian[units]

        found = minimise_part(own, u, cells, normal_prior(widths), 25, 1e-3, 1.0)
        sd = self.sd.copy()
        covariance = np.linalg.inv(found.hessian + 1e-6 * np.diag(widths**-2.0))
        sd[cells] = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
        return replace(self, u=u, sd=sd)

    def table(self) -> pd.DataFrame:
        """A row for each unit."""
        values = self.values()
        columns = {name: values[name] for name in self.space.names}
        return pd.DataFrame({**dict(zip(("w", "l", "temp"), self.sizes, strict=True)), **columns})
