"""Units that do not belong to the population: failed, outlying, or in a second group."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from bayesfet.measurements.curves import group_numbers
from bayesfet.statistics.hierarchy import Hierarchy

_FALSE_ALARMS = 0.01
"""The chance that a sound wafer has a die flagged, and that it is said to have two groups."""
_LEAST = 5


@dataclass(frozen=True)
class Screening:
    flags: np.ndarray
    """For each unit, why it is left out of the statistics; empty if it is not."""
    group: np.ndarray
    """1 for every unit, or 1 and 2 where they fall into two groups."""
    split_by: tuple[str, ...]

    @property
    def sound(self) -> np.ndarray:
        return self.flags == ""


def screen(hierarchy: Hierarchy, values: dict[str, np.ndarray], cost: np.ndarray) -> Screening:
    """`values` are the units' own estimates on the unbounded scales; `cost` their misfit per point.

    A unit is compared only with those of its own size.
    """
    flags, group = np.full(len(hierarchy), "", object), np.ones(len(hierarchy), int)
    flags[~np.isfinite(cost)] = "failed: the model gives no finite current"
    split_by: list[str] = []
    size = group_numbers(hierarchy.units, ["w", "l", "m"])
    parent = hierarchy.ancestors("wafer") if "wafer" in hierarchy.names[:-1] else 0 * size
    for peers in (size == k for k in np.flatnonzero(np.bincount(size) >= _LEAST)):
        if not (flags[peers] == "").any():
            continue
        typical = np.median(cost[peers & (flags == "")])
        flags[peers & (flags == "") & (cost > max(4 * typical, 1.5))] = (
            "failed: the model does not fit it"
        )
        members = np.flatnonzero(peers & (flags == ""))
        if len(members) < _LEAST:
            continue
        rest = {
            name: _unexplained(own[members], parent[members], hierarchy.trend_terms()[:, members])
            for name, own in values.items()
        }
        if not split_by:
            for name, upper in _splits(rest):
                if not split_by:
                    group[members] = 1 + upper
                split_by.append(name)
        for name, residual in rest.items():
            for side in (1, 2):
                own = group[members] == side
                far = _outlying(residual[own], len(rest) * len(hierarchy))
                flags[members[own][far]] = f"outlier in {name}"
    return Screening(flags, group, tuple(split_by))


def _unexplained(values: np.ndarray, parent: np.ndarray, trend: np.ndarray) -> np.ndarray:
    """Less the median of each wafer that has enough dies, and less the trend."""
    rest = values - np.median(values)
    for wafer in np.flatnonzero(np.bincount(parent) >= 3):
        rest[parent == wafer] -= np.median(rest[parent == wafer])
    if len(trend) and len(values) >= 20:
        terms = np.vstack([np.ones(len(values)), trend]).T
        central = np.abs(rest) <= 5 * np.median(np.abs(rest))
        rest = rest - terms @ np.linalg.lstsq(terms[central], rest[central])[0]
    return rest


def _outlying(values: np.ndarray, tests: int) -> np.ndarray:
    """Candidates by the median absolute deviation, each then put to a t test against the rest."""
    if len(values) < _LEAST:
        return np.zeros(len(values), bool)
    distance = np.abs(values - np.median(values))
    candidates = distance > max(5 * np.median(distance), np.quantile(distance, 0.75))
    rest = values[~candidates]
    limit = -stdtrit(len(rest) - 1, _FALSE_ALARMS / 2 / tests) * (1 + 1 / len(rest)) ** 0.5
    return candidates & (np.abs(values - rest.mean()) > limit * rest.std(ddof=1) + 1e-9)


def _splits(values: dict[str, np.ndarray]) -> list[tuple[str, np.ndarray]]:
    """The parameters that part the units more sharply than normal scatter would, sharpest first."""
    count = len(next(iter(values.values())))
    chance = np.random.default_rng(0).standard_normal((1500, min(count, 300)))
    limit = np.quantile(_best_split(chance)[0], 1 - _FALSE_ALARMS / len(values))
    sharpness, threshold = _best_split(np.array(list(values.values())))
    found = sorted(zip(sharpness, values, threshold, strict=True), reverse=True)
    return [(name, values[name] > cut) for sharp, name, cut in found if sharp > max(limit, 0.75)]


def _best_split(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each row, the largest share of its variance that one cut explains, and that cut."""
    count = rows.shape[1]
    ordered = np.sort(rows, axis=1)
    least = max(2, round(0.15 * count))
    below = np.arange(least, count - least + 1)
    sums = np.cumsum(ordered - ordered.mean(axis=1, keepdims=True), axis=1)[:, below - 1]
    explained = sums**2 / (below * (count - below)) / (ordered.var(axis=1, keepdims=True) + 1e-300)
    return explained.max(axis=1), ordered[np.arange(len(rows)), below[explained.argmax(axis=1)] - 1]
