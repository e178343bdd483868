"""What a result knows of the population, and draws of the parameters of any die."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd
import xarray as xr

from bayesfet.inference.posterior import SAMPLES, evenly
from bayesfet.statistics.factors import DIE, Factor, Factored
from bayesfet.statistics.hierarchy import TRENDS, Site
from bayesfet.statistics.space import Space


@dataclass(frozen=True)
class WaferStatistics(Factored):
    factors: tuple[Factor, ...]
    varying: tuple[str, ...]
    site: Site | None
    area: float
    """The gate area, in m², at which `device_sd` is quoted."""
    split_by: tuple[str, ...]
    """The parameters in which the dies fall into two groups."""
    dies: pd.DataFrame
    variation: pd.DataFrame
    """Correlations, trends and Pelgrom coefficients, in the columns of the summary."""
    beyond_area: tuple[float, ...] = ()
    """For each parameter, the share of its variance at `area` that devices have besides, however
    large they are. Empty where Pelgrom's law holds."""

    @property
    def levels(self) -> tuple[str, ...]:
        return tuple(factor.name for factor in self.factors)


class Draws:
    """Some hundred posterior draws on the unbounded scales, along the first axis of every array."""

    def __init__(self, tree: xr.DataTree, space: Space, wafer: WaferStatistics | None):
        self.space, self.wafer = space, wafer
        self._posterior = tree["posterior"].to_dataset()
        total = self._posterior.sizes["chain"] * self._posterior.sizes["draw"]
        self._effects = tree["effects"].to_dataset() if wafer else None
        self._chosen = self._effects["sample"].values if self._effects else evenly(total, SAMPLES)
        self.nominal = np.zeros((len(self._chosen), len(space.names)))
        """About which the dies scatter, (draws, P)."""
        self.cards = np.zeros(self.nominal.shape)
        """The same with the doubt that model error common to all dies leaves. A current's interval
        has that in its error model instead."""
        with np.errstate(all="ignore"):
            for k, (name, prior) in enumerate(space.priors.items()):
                if name not in space.pinned:
                    own = f"{name}_effective" if f"{name}_effective" in self._posterior else name
                    self.nominal[:, k] = prior.unbounded(self._values(own))
                    self.cards[:, k] = prior.unbounded(self._values(name))
        self.places = space.places(wafer.varying if wafer else ())
        self.repeats = bool(wafer and wafer.finest.repeats)
        """Whether there is a spread between copies of one design."""

    def __len__(self) -> int:
        return len(self.nominal)

    def _values(self, name: str) -> np.ndarray:
        return self._posterior[name].values.ravel()[self._chosen]

    def _unbounded(self, suffix: str) -> np.ndarray:
        assert self.wafer is not None
        own = np.array([self._values(f"{name}_{suffix}") for name in self.wafer.varying]).T
        return own / self.space.slopes(self.nominal)[:, self.places]

    def covariance(self, factor: Factor) -> np.ndarray:
        """Of a level's effects, (draws, varying, varying); for devices, at the quoted area."""
        assert self.wafer is not None
        names, sd = self.wafer.varying, np.abs(self._unbounded(f"{factor.name}_sd"))
        correlation = np.tile(np.eye(len(names)), (len(self), 1, 1))
        for i, j in combinations(range(len(names)), 2):
            if (name := self.wafer.correlation_name(factor, names[i], names[j])) in self._posterior:
                correlation[:, i, j] = correlation[:, j, i] = self._values(name)
        return correlation * sd[:, :, None] * sd[:, None, :]

    def trend(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """At positions of shape (draws, units) or (units,): (draws, units, varying)."""
        assert self.wafer is not None and self.wafer.site is not None
        terms = self.wafer.site.terms(x, y)
        slopes = (self._unbounded(f"trend_{axis}")[:, None] for axis in TRENDS)
        return np.sum([t[..., None] * s for t, s in zip(terms, slopes, strict=True)], axis=0)

    def of_units(
        self, units: pd.DataFrame, rng: np.random.Generator, new: bool = False, common: bool = True
    ) -> np.ndarray:
        """The parameters of devices given by a tidy table's labels and sizes, (draws, units, P).

        A lot, wafer or die that was measured keeps its own effect, and any other gets a fresh
        one. With `new`, each row is a die of its own from a lot not yet made. Without
        `common` they scatter about `nominal`, not `cards`.
        """
        u = np.repeat((self.cards if common else self.nominal)[:, None], len(units), axis=1)
        if self.wafer is None or self._effects is None:
            return u
        dies, units = self.wafer.dies, units.copy()
        for name in DIE.keys:
            if name not in dies:
                units[name] = None
            elif dies[name].nunique() == 1:
                units[name] = units[name].astype(object).fillna(dies[name].iloc[0])
        for factor in self.wafer.factors:
            member, names = pd.factorize(np.array(factor.labels(units), object))
            if new:
                member, names = np.arange(len(units)), np.full(len(units), None)
            z = _stratified(rng, (len(self), len(names), len(self.places)))
            effects = z @ np.linalg.cholesky(self.covariance(factor), upper=True)
            if factor.by_area:
                first = units.iloc[np.unique(member, return_index=True)[1]]
                areas = first[["w", "l", "m"]].prod(axis=1).to_numpy(float)
                effects *= np.sqrt(self.wafer.area / areas[:, None] + (self.wafer.beyond_area or 0))
            known = self._effects.indexes[factor.name].get_indexer(names)
            measured = self._effects[f"{factor.name}_effect"].values
            effects[:, known >= 0] = measured[:, known[known >= 0]]
            u[:, :, self.places] += effects[:, member]
        if self.wafer.site:
            # A die without a position is where it was measured, or else anywhere on the wafer.
            at = pd.Index(DIE.labels(dies.reindex(columns=DIE.keys)))
            sites = dies[["x", "y"]].to_numpy(float)
            measured = at.drop_duplicates().get_indexer(DIE.labels(units))
            xy = sites[rng.integers(len(sites), size=u.shape[:2])]
            if not new:
                xy[:, measured >= 0] = sites[~at.duplicated()][measured[measured >= 0]]
            given = units[["x", "y"]].to_numpy(float)
            u[:, :, self.places] += self.trend(
                *np.moveaxis(np.where(np.isnan(given), xy, given), -1, 0)
            )
        return u


def _stratified(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Standard normals with exact quantiles along the first axis, so that few draws suffice."""
    from scipy.special import ndtri

    quantiles = ndtri((np.arange(shape[0]) + 0.5) / shape[0])
    return rng.permuted(np.broadcast_to(quantiles.reshape(-1, 1, 1), shape), axis=0)
