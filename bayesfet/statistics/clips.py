"""What the data know of a miniset parameter that its rule takes below zero, where it is clipped.

There the likelihood is flat, and rises like a wall where the rule comes back above zero. Its
curvature says that nothing is known, and a normal curve would run through the wall.
"""

import numpy as np

from bayesfet.statistics.observations import Observations
from bayesfet.statistics.space import Space

_STEP = 1e-6


def clip_curvature(space: Space, observations: Observations, u: np.ndarray) -> np.ndarray:
    """To add to each unit's Hessian at u, (units, P, P), so that the walls lie about two standard
    deviations out. Zero for a model without clips."""
    size = u.shape[1]
    curvature, scaling = np.zeros((len(u), size, size)), space.model.scaling
    if scaling is None:
        return curvature
    unit, (w, l, _, temp) = observations.group_unit, observations.biases.sizes
    moved = u[unit] + _STEP * np.eye(1 + size, size, -1)[:, None]
    minisets = scaling.rules(space.rounded(0.0).values(moved), w, l, temp)
    for name, felt in scaling.clips.items():
        values = np.broadcast_to(minisets[name], moved.shape[:2])
        clipped = values[0] < 0
        # The clipped devices share one wall, so each has its share of the precision.
        sd = np.sqrt(clipped.sum()) * (felt - values[0, clipped] / 2)
        slopes = ((values[1:] - values[0])[:, clipped] / _STEP / sd).T
        np.add.at(curvature, unit[clipped], slopes[:, :, None] * slopes[:, None, :])
    return curvature
