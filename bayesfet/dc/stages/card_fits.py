"""The stages that fit the card: to the minisets by regression, and to all devices' data."""

from collections.abc import Callable, Sequence

import numpy as np

from bayesfet.dc.stages.minisets import Minisets, scaling_of
from bayesfet.inference.least_squares import NormalEquations, minimise_part, normal_prior
from bayesfet.statistics.errors import Channel
from bayesfet.statistics.likelihood import Misfit, robust_cost, robust_weight
from bayesfet.statistics.space import Space

_SCATTER = 0.02
"""Of a miniset about its rule, as a fraction of its prior's width."""
_POINTS_PER_UNIT = 300
_STEP = 1e-6


def ruled(space: Space, u: np.ndarray, minisets: Minisets) -> np.ndarray:
    """The minisets, in their own units, of cards u, (n, P): (n, units, miniset parameters)."""
    with np.errstate(all="ignore"):
        values = scaling_of(space.model).rules(space.values(u[:, None]), *minisets.sizes)
    shape = (len(u), minisets.sizes.shape[1])
    return np.stack([np.broadcast_to(values[name], shape) for name in minisets.space.names], -1)


def rule_slopes(
    space: Space, u: np.ndarray, places: np.ndarray, minisets: Minisets
) -> tuple[np.ndarray, np.ndarray]:
    """The minisets of the card u, and their slopes along those places."""
    values = ruled(space, np.vstack([u, u + _STEP * np.eye(len(u))[places]]), minisets)
    return values[0], (values[1:] - values[0]) / _STEP


def regressed(
    space: Space, u: np.ndarray, names: Sequence[str], minisets: Minisets, units: np.ndarray
) -> np.ndarray:
    """The card whose rules pass nearest to the fitted minisets of the units marked True."""
    local, places = minisets.space, space.places(names)
    fitted = np.isfinite(minisets.sd) & units[:, None]
    values = minisets.values()
    target = np.stack([values[name] for name in local.names], -1)[fitted]
    error = (np.abs(local.slopes(minisets.u)) * np.hypot(minisets.sd, _SCATTER * local.widths))[
        fitted
    ]

    def equations(card: np.ndarray) -> NormalEquations:
        value, slopes = rule_slopes(space, card, places, minisets)
        white, slopes = (value[fitted] - target) / error, slopes[:, fitted] / error
        weighted = slopes * robust_weight(white, 4.0)
        return robust_cost(white, 4.0).sum(), weighted @ white, weighted @ slopes.T

    return _minimum(space, u, places, equations, 60)


def refined(
    space: Space, u: np.ndarray, names: Sequence[str], channels: Sequence[Channel]
) -> np.ndarray:
    """The card that best fits the channels, of which a few hundred points a unit suffice."""
    # Slopes along all free parameters, so that every stage and the joint fit share one program.
    misfit, places = Misfit(space.rounded(1.0), [_pooled(c) for c in channels]), space.places(names)

    def equations(card: np.ndarray) -> NormalEquations:
        cost, gradient, hessian = (part[0] for part in misfit(card[None]))
        return cost, gradient[places], hessian[np.ix_(places, places)]

    return _minimum(space, u, places, equations, 25)


def _pooled(channel: Channel) -> Channel:
    observations = channel.observations
    wanted = _POINTS_PER_UNIT * max(len(np.unique(observations.unit)), 3)
    if len(channel.band) == 1 and len(observations) > wanted:
        chosen = np.random.default_rng(0).choice(len(observations), wanted, replace=False)
        channel = channel.take(np.sort(chosen))
    return channel.pooled()


def _minimum(
    space: Space,
    u: np.ndarray,
    places: np.ndarray,
    equations: Callable[[np.ndarray], NormalEquations],
    steps: int,
) -> np.ndarray:
    def objective(cards: np.ndarray) -> NormalEquations:
        cost, gradient, hessian = equations(cards[0])
        return np.array([cost]), gradient[None], hessian[None]

    cards, prior = u[None].copy(), normal_prior(space.widths[places])
    minimise_part(objective, cards, np.s_[:, places], prior, steps, 1e-3, 1.0, 1e-6)
    return cards[0]
