"""Which parameters the data leave open."""

import numpy as np

from bayesfet.statistics.likelihood import Misfit
from bayesfet.statistics.pilot import Pilot
from bayesfet.statistics.priors import Prior
from bayesfet.statistics.space import Space


def identification(
    space: Space, draws: dict[str, np.ndarray]
) -> tuple[list[str], list[tuple[str, str, float]]]:
    """The parameters whose posterior is over half as wide as their default prior, and the pairs
    correlated beyond 0.98."""
    names = [name for name in space.names if name not in space.pinned]
    with np.errstate(all="ignore"):
        u = np.array([space.priors[name].unbounded(draws[name].ravel()) for name in names])
        u = np.nan_to_num(u, posinf=1e3, neginf=-1e3)
        correlation = np.atleast_2d(np.corrcoef(u))
    widths = space.widths[space.places(names)]
    wide = dict(zip(names, u.std(axis=1) > widths / 2, strict=True))
    loose = [name for name in names if wide[name] and name not in space.bench]
    pairs = [
        (names[i], names[j], float(correlation[i, j]))
        for i, j in zip(*np.triu_indices(len(names), 1), strict=True)
        if abs(correlation[i, j]) > 0.98
    ]
    return loose, pairs


def far_from_priors(
    space: Space, card: dict[str, float], draws: dict[str, np.ndarray]
) -> list[str]:
    """The parameters whose estimate is over 3.5 standard deviations from their prior's centre, or
    pressed against an end of a uniform one."""

    def is_far(prior: Prior, value: float, sd: float) -> bool:
        if prior.kind == "uniform":
            return min(value - prior.lower, prior.upper - value) < 1.5 * sd < prior.spread
        offset = prior.unbounded(value) if prior.kind == "lognormal" else value - prior.centre
        return prior.kind != "flat" and abs(offset) > 3.5 * prior.spread

    free = {n: prior for n, prior in space.device_priors.items() if n not in space.pinned}
    return [name for name, prior in free.items() if is_far(prior, card[name], draws[name].std())]


def leaning_on(whole: Space, pilot: Pilot, draws: dict[str, np.ndarray]) -> dict[str, float]:
    """The fitted parameters whose standard deviation would more than double if those of `whole`
    that were left fixed were free, with the factor."""
    fitted = [name for name in pilot.space.names if name not in whole.pinned]
    names = [name for name in whole.names if name not in whole.pinned]
    u = whole.unbounded(pilot.space.values(pilot.u))
    if not np.isfinite(u).all():
        return {}
    information = Misfit(whole, pilot.channels)(u)[2].sum(axis=0) + np.diag(whole.widths**-2)

    def variances(free: list[str]) -> np.ndarray:
        block = information[np.ix_(whole.places(free), whole.places(free))]
        return np.diag(np.linalg.pinv(block, 1e-15))[[free.index(name) for name in fitted]]

    own = np.array([np.var(whole.priors[name].unbounded(draws[name])) for name in fitted])
    factors = np.sqrt(1 + (variances(names) - variances(fitted)).clip(0) / own)
    found = zip(fitted, factors, strict=True)
    return {name: float(factor) for name, factor in found if factor > 2 and name not in whole.bench}
