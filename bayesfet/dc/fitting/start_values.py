"""Start values with no guess from the user: many short fits at once, from across the priors."""

from dataclasses import replace

import numpy as np

from bayesfet.errors import InputError
from bayesfet.inference.least_squares import NormalEquations, minimise, with_prior
from bayesfet.statistics.errors import Channel, rough_floor
from bayesfet.statistics.likelihood import Misfit
from bayesfet.statistics.observations import Observations
from bayesfet.statistics.space import Space

_POINTS_PER_PARAMETER = 30
_TRIED, _REFINED = 96, 12


def rough_channel(observations: Observations) -> Channel:
    """A robust logarithmic error of 20 %, which needs no model to weigh the points."""
    largest = np.abs(observations.measured).max()
    knee = min(max(10 * rough_floor(observations), 1e-7 * largest), 1e-2 * largest)
    count = len(observations)
    # A model that misses the substrate current must not be bent to it.
    power = 0.05 if observations.quantity.side_effect else 1.0
    return Channel(observations, np.full(count, knee), np.full((1, count), 5.0), 4.0, power)


def thinned(channel: Channel, parameters: int) -> Channel:
    """A few hundred points of a channel with independent errors, as one unit."""
    count = len(channel.observations)
    wanted = min(count, _POINTS_PER_PARAMETER * max(parameters, 10))
    chosen = np.sort(np.random.default_rng(0).choice(count, wanted, replace=False))
    return replace(
        channel.take(chosen).pooled(), band=channel.band[:1, chosen], power=1.0, share=None
    )


def _copies(channel: Channel, count: int) -> list[Channel]:
    knee = None if channel.knee is None else np.tile(channel.knee, count)
    observations, band = channel.observations.copies(count), np.tile(channel.band, count)
    return [replace(channel, observations=observations, knee=knee, band=band)]


def search(space: Space, observations: Observations) -> np.ndarray:
    """The ends of the short fits, (fits, P), best first. The same data give the same ones."""
    channel, widths = thinned(rough_channel(observations), len(space.names)), space.widths
    widths = np.where([name in space.pinned for name in space.names], 1e-3, 1) * widths
    starts = widths * np.random.default_rng(0).standard_normal((_TRIED, len(widths)))
    starts *= np.linspace(0, 1, _TRIED)[:, None] ** 0.5

    def guide(u: np.ndarray) -> NormalEquations:
        return 0.5 * np.sum((u / widths) ** 2, axis=1), u / widths**2, np.diag(widths**-2)

    cost = Misfit(space, _copies(channel, _TRIED), along=())(starts)[0]
    cost[0] = -np.inf
    starts = starts[np.argsort(cost)[:_REFINED]]
    objective = with_prior(Misfit(space, _copies(channel, _REFINED)), guide)
    ends = minimise(objective, starts, steps=30, tolerance=1e-3, reach=1.0)
    if not np.isfinite(ends.cost).any():
        raise InputError(
            "the model gives no finite current with these fixed values and sizes; "
            "check --fix, --w and --l"
        )
    return ends.x[np.argsort(ends.cost)]


def best_under(space: Space, channel: Channel, starts: np.ndarray) -> np.ndarray:
    """Carry each start to the nearest minimum of another objective, and return the lowest.

    Rough fits tend to agree, so all but the first are moved off again to find other minima.
    """
    starts = starts + np.linspace(0, 0.7, len(starts))[:, None] * space.widths.clip(0, 1.5) * (
        np.random.default_rng(1).standard_normal(starts.shape)
    )
    few = thinned(channel, len(space.names))
    few = replace(few, band=few.band * (len(channel.observations) / len(few.observations)) ** 0.5)
    objective = with_prior(Misfit(space, _copies(few, len(starts))), space.penalty)
    ends = minimise(objective, starts, steps=80, tolerance=1e-6, reach=1.0).x
    whole = Misfit(space, [channel.pooled()], along=())
    costs = [whole(u)[0][0] + space.penalty(u)[0][0] for u in ends[:, None]]
    return ends[np.argmin(np.nan_to_num(costs, nan=np.inf))]
