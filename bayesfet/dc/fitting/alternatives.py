"""Choosing between two forms of one effect by fitting both."""

from collections.abc import Sequence

import numpy as np

from bayesfet.dc.fitting.start_values import rough_channel
from bayesfet.dc.fitting.weighting import settled
from bayesfet.dc.recipe import Recipe
from bayesfet.statistics.fit_errors import fit_errors
from bayesfet.statistics.observations import Observations
from bayesfet.statistics.pilot import Pilot
from bayesfet.statistics.space import Space

_CLEARLY = 1.1


def other_is_better(
    fitted: Pilot, forms: tuple[Space, Space], observed: Sequence[Observations], recipe: Recipe
) -> bool:
    """Whether, on one typical unit, the second form lowers the error in strong inversion by a
    tenth, and raises that in weak inversion by less. The likelihood would go by the slopes."""
    channels = [rough_channel(part) for part in _typical(observed) if len(part)]
    found = dict(zip(fitted.space.names, fitted.nominal, strict=True))

    def errors(space: Space) -> dict[str, float]:
        start = np.array([found.get(name, 0.0) for name in space.names])
        pilot = settled(Pilot(space, channels, start).fitted(), recipe)
        return fit_errors(channels[0].observations, pilot.responses()[0][0])[1]

    usual, new = map(errors, forms)
    gains = {region: usual[region] / new[region] for region in usual}
    return gains.get("strong", 1) > _CLEARLY and gains.get("weak", 1) > 1 / _CLEARLY


def _typical(observed: Sequence[Observations]) -> list[Observations]:
    """The unit of the median current, which is not a dead one."""
    currents = observed[0]
    level = np.bincount(currents.unit, np.abs(currents.measured)) / np.bincount(currents.unit)
    unit = int(np.argsort(level)[len(level) // 2])
    return [part.between(unit, unit + 1) for part in observed]
