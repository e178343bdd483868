"""What a figure of each device should be, going by its repeats and the sizes around it.

The trend over L and W is a Gaussian process, so a size far from all others is expected vaguely and
is given the benefit of the doubt. Bad devices often come in groups that vouch for each other, so
the sound ones are found by a forward search: from the most ordinary half, one step at a time.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

LIMIT = 5.0
"""Standard deviations beyond which a device disagrees."""
_LEAST = 2
"""Others that it takes to judge a device."""
_EFFECTS_FADE = 10.0
"""Short- and narrow-channel effects fade at about this multiple of the least size."""
_SCATTERS, _BENDS = 2.0 ** np.arange(-3.5, 0.6, 0.5), 2.0 ** np.arange(-1.0, 3)
"""The candidates for the noise and for the trend's bends, as shares of a figure's tolerance."""
_REACH = 2.0


@dataclass(frozen=True)
class Verdicts:
    expected: np.ndarray
    """From the other sound devices, (devices, figures)."""
    excess: np.ndarray
    """The miss over what is allowed, so above 1 where a figure disagrees."""

    @property
    def sound(self) -> np.ndarray:
        return self.excess.max(axis=1) <= 1


def among_neighbours(w: np.ndarray, l: np.ndarray, m: np.ndarray, values: np.ndarray) -> Verdicts:
    """`values` are (devices, figures), NaN where missing, in units of each figure's tolerance: a
    device that misses by less than 1 never disagrees."""
    place = np.column_stack([np.log1p(_EFFECTS_FADE * size.min() / size) for size in (l, w)])
    place -= np.median(place, axis=0)
    sound = _ordinary_half(place, values, m)
    while True:
        found, z = _judged(place, values, sound)
        waiting = ~sound & found.sound
        if not waiting.any():
            break
        # The doubtful ones come in singly, so that those before them have a say.
        sound |= waiting & (z <= max(z[waiting].min(), LIMIT / 2))
    while not found.sound[sound].all():
        sound[np.where(sound, found.excess.max(axis=1), 0).argmax()] = False
        found = _judged(place, values, sound)[0]
    return found


def among_repeats(values: np.ndarray) -> Verdicts:
    """The same for many devices of one size, by their median and its absolute deviation."""
    expected = np.ma.median(np.ma.masked_invalid(values), axis=0).filled(np.nan)
    miss = np.ma.masked_invalid(np.abs(values - expected))
    allowed = np.maximum(LIMIT * np.ma.median(miss, axis=0) / 0.6745, 1)
    return Verdicts(np.broadcast_to(expected, values.shape), (miss / allowed).filled(0))


def _ordinary_half(place: np.ndarray, values: np.ndarray, m: np.ndarray) -> np.ndarray:
    """Those nearest a plane of least absolute error. Arrays are judged by single devices."""
    trusted = m == m.min() if np.count_nonzero(m == m.min()) > _LEAST else m > 0
    terms, miss = np.column_stack([np.ones(len(place)), place]), np.zeros(values.shape)
    for k, column in enumerate(values.T):
        if (known := trusted & np.isfinite(column)).any():
            x, y = terms[known], column[known]
            rest = y - np.median(y)
            for _ in range(20):
                weighted = x.T / np.maximum(np.abs(rest), 0.05)
                rest = y - x @ np.linalg.solve(weighted @ x + np.diag([0, 1, 1]), weighted @ y)
            miss[known, k] = np.abs(rest)
    worst = miss.max(axis=1)
    return trusted & (worst <= np.quantile(worst[trusted], 0.5, method="higher"))


def _judged(
    place: np.ndarray, values: np.ndarray, sound: np.ndarray
) -> tuple[Verdicts, np.ndarray]:
    """Each device by the sound ones but itself. Also its largest miss in standard deviations."""
    from scipy.special import ndtr, stdtrit

    expected, sd = np.full(values.shape, np.nan), np.full(values.shape, np.inf)
    distance = np.sqrt(3 * np.sum((place[:, None] - place) ** 2, axis=2)) / _REACH
    smooth = place @ place.T + (1 + distance) * np.exp(-distance)
    for k, column in enumerate(values.T):
        known = sound & np.isfinite(column)
        if (count := np.count_nonzero(known)) < _LEAST:
            continue
        centre = np.median(column[known])
        y = column[known] - centre
        bends, scatter = _likeliest(smooth[np.ix_(known, known)], y)
        prior = 1e3 + bends**2 * smooth
        precision = np.linalg.inv(prior[np.ix_(known, known)] + scatter**2 * np.eye(count))
        weights = prior[:, known] @ precision
        mean = weights @ y
        variance = np.diag(prior) + scatter**2 - np.sum(weights * prior[:, known], axis=1)
        variance[known] = 1 / np.diag(precision) if count > _LEAST else np.inf
        mean[known] = y - precision @ y / np.diag(precision)
        # A scatter that few devices show may be larger than it seems. Its floor counts for some.
        few = stdtrit(count + 6, ndtr(3.0)) / 3
        expected[:, k], sd[:, k] = centre + mean, few * np.sqrt(variance)
    miss = np.nan_to_num(np.abs(values - expected))
    return Verdicts(expected, miss / np.maximum(LIMIT * sd, 1)), (miss / sd).max(axis=1)


def _likeliest(smooth: np.ndarray, y: np.ndarray) -> tuple[float, float]:
    """The size of the trend's bends and the scatter about it, whatever the mean."""
    contrasts = np.linalg.qr(np.ones((len(y), 1)), "complete")[0][:, 1:]
    shares, axes = np.linalg.eigh(contrasts.T @ smooth @ contrasts)
    squares = (y @ contrasts @ axes) ** 2

    def cost(sizes: tuple[float, float]) -> float:
        variance = sizes[0] ** 2 * shares.clip(0) + sizes[1] ** 2
        # Until the data show otherwise, sizes may differ by their tolerance.
        return float(np.sum(np.log(variance) + squares / variance) + 4 * np.log(sizes[0]) ** 2)

    return min(product(_BENDS, _SCATTERS), key=cost)
