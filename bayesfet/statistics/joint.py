"""One least-squares problem in the nominal values and every unit's effects, priors included."""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from bayesfet.inference.ridges import Linearisation
from bayesfet.statistics.errors import Channel
from bayesfet.statistics.likelihood import Misfit, robust_weight
from bayesfet.statistics.space import Space


class Joint:
    """Its unknowns x are the nominal values, and then each unit's effects, whose standard
    deviations are `spreads`, (units, varying)."""

    def __init__(
        self, space: Space, channels: Sequence[Channel], varying: Sequence[str], spreads: np.ndarray
    ):
        self.space, self.channels, self.spreads = space, channels, spreads.ravel()
        self._misfit, self._size = Misfit(space, channels), len(space.names)
        self.design = np.zeros((len(spreads), self._size, self._size + spreads.size))
        """(units, P, unknowns): how those make up each unit's parameters."""
        self.design[:, :, : self._size] = np.diag([n not in space.pinned for n in space.names])
        columns = self._size + np.arange(spreads.size).reshape(spreads.shape)
        self.design[np.arange(len(spreads))[:, None], space.places(varying), columns] = 1
        self._flat = self.design.reshape(-1, self.design.shape[2])
        self._varying = space.places(varying)
        own = space.widths.clip(0.5, 2.0)
        self.widths = np.append(own, np.tile(own[space.places(varying)], len(spreads)))

    @cached_property
    def _values(self) -> Misfit:
        return Misfit(self.space, self.channels, along=())

    def _prior(self, x: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Its cost, slopes and curvatures."""
        cost, slope, curvature = (part[0] for part in self.space.penalty(x[None, : self._size]))
        effects, weights = x[self._size :], self.spreads**-2
        return (
            float(cost + 0.5 * weights @ effects**2),
            np.append(slope, weights * effects),
            np.append(np.diag(curvature), weights),
        )

    def _assembled(self, hessians: np.ndarray) -> np.ndarray:
        """The sum of designᵀ hessian design, whose factors are nearly all zeros."""
        size, own = self._size, self._varying
        free, whole = np.diag(self.design[0]), np.zeros((self.design.shape[2],) * 2)
        whole[:size, :size] = hessians.sum(axis=0) * np.outer(free, free)
        whole[size:, :size] = hessians[:, own].reshape(-1, size) * free
        whole[:size, size:] = whole[size:, :size].T
        columns = size + np.arange(len(self.spreads)).reshape(len(hessians), len(own))
        whole[columns[:, :, None], columns[:, None]] = hessians[:, own][:, :, own]
        return whole

    def __call__(self, x: np.ndarray) -> Linearisation:
        u, flat = self.design @ x, self._flat
        whitened = self._misfit.whitened(u)
        costs, gradients, hessians = self._misfit.equations(u, whitened)

        def probe(step: np.ndarray) -> tuple[float, np.ndarray]:
            moved = self.design @ (x + step)
            with np.errstate(all="ignore"):
                there, stray = self._values.whitened(moved), np.zeros(u.shape)
                for channel, (white, slopes), (new, _) in zip(
                    self.channels, whitened, there, strict=True
                ):
                    pull = channel.powers * robust_weight(white, channel.dof) * (new - white)
                    ends = np.searchsorted(channel.observations.unit, np.arange(len(u) + 1))
                    stray += [slopes[:, a:b] @ pull[a:b] for a, b in pairwise(ends)]
                stray = stray * stretch - (hessians @ (moved - u)[..., None])[..., 0]
                cost = self._values.equations(moved, there)[0].sum() + self._prior(x + step)[0]
                return float(cost), stray.ravel() @ flat

        with np.errstate(all="ignore"):
            stretch, (cost, slope, curvature) = self.space.slopes(u), self._prior(x)
            hessian = self._assembled(hessians) + np.diag(curvature)
            gradient = gradients.ravel() @ flat + slope
        return Linearisation(float(costs.sum() + cost), gradient, hessian, probe)
