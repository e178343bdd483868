"""The pilot fit of many units: on a sample of them, it finds the errors and the shared values."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayesfet.dc.device_screen import DeviceScreen
from bayesfet.dc.fitting.start_values import rough_channel
from bayesfet.dc.fitting.weighting import first_fit, information, settled
from bayesfet.dc.free_parameters import Variation
from bayesfet.dc.recipe import Recipe
from bayesfet.statistics.common_error import CommonError
from bayesfet.statistics.factors import DIE, SIZE
from bayesfet.statistics.hierarchy import Hierarchy
from bayesfet.statistics.likelihood import Misfit, UnitEvaluator
from bayesfet.statistics.observations import Observations
from bayesfet.statistics.pilot import Pilot
from bayesfet.statistics.screening import screen
from bayesfet.statistics.space import Space

_MOST_UNITS, _LEAST_DIES, _MOST_POINTS = 32, 10, 20_000


@dataclass(frozen=True)
class PopulationPilot:
    whole: Pilot
    """Fitted to the data as measured. Its errors are those of a new measurement."""
    own: Pilot
    """With the common model error taken off. Its errors are those that differ between units."""
    units: np.ndarray
    """The units of `own`."""
    common: list[CommonError | None]

    @property
    def repeats(self) -> float:
        return self.common[0].repeats if self.common[0] else 1.0

    def common_root(self) -> np.ndarray | None:
        """The common error is as one die's own: it leaves that die's uncertainty, not less."""
        if self.common[0] is None:
            return None
        space = self.whole.space
        free = space.places(name for name in space.names if name not in space.pinned)
        precision = information(self.whole) / self.repeats + np.diag(space.widths**-2)
        covariance = np.linalg.inv(precision[np.ix_(free, free)])
        return np.linalg.cholesky(self.common[0].share * (covariance + covariance.T) / 2)


def sample_of_units(hierarchy: Hierarchy, currents: Observations) -> np.ndarray:
    """True for whole dies, spread evenly over the data."""
    if not hierarchy.finest.repeats:
        return np.ones(len(hierarchy), bool)
    die, size = hierarchy.ancestors(DIE), SIZE.members(hierarchy.units)
    chosen = np.zeros(len(hierarchy), bool)
    # Without dies, each size is sampled by itself.
    for peers in [die >= 0] if DIE in hierarchy.factors else [size == k for k in np.unique(size)]:
        dies = np.unique(die[peers])
        share = min(_MOST_UNITS / len(hierarchy), _MOST_POINTS / len(currents))
        count = min(len(dies), max(_LEAST_DIES, round(share * len(dies))))
        chosen |= np.isin(die, np.random.default_rng(0).choice(dies, count, replace=False))
    return chosen


def fit_sample(
    space: Space, observed: Sequence[Observations], variation: Variation, recipe: Recipe
) -> PopulationPilot:
    hierarchy = variation.hierarchy
    chosen = sample_of_units(hierarchy, observed[0]) & (
        variation.screen.rows(hierarchy.units) == ""
    )
    pooled = first_fit(space, _regrouped(observed, chosen), recipe)
    rough = _with_effects(pooled, _regrouped(observed, chosen), variation.names)
    if hierarchy.finest.repeats:
        sound = _sound(rough, hierarchy.keeping(chosen), variation.screen)
        if not sound.all():
            chosen[chosen] = sound
            pooled = replace(pooled, nominal=np.median(rough.u, axis=0))
            rough = _with_effects(pooled, _regrouped(observed, chosen), variation.names)
    sample, units = _regrouped(observed, chosen), hierarchy.keeping(chosen)

    # Devices' own effects would soak up how the model misses each size, so where there are several
    # sizes the common error is measured without them.
    coarse = np.arange(len(units))
    if units.finest.is_mismatch and SIZE.members(units.units).any():
        coarse = units.ancestors(DIE)
        names = variation.names if coarse.any() else ()
        whole = _with_effects(pooled, [part.regrouped(coarse) for part in sample], names)
    else:
        whole = rough
    whole = settled(whole, recipe)
    common, own = _common_errors(whole, sample), whole
    if any(common) or len(whole.effects) < len(units):
        corrected = corrected_for(common, sample)[0]
        own = whole if len(whole.effects) == len(units) else replace(rough, nominal=whole.nominal)
        own = settled(own.weighted(whole.errors, corrected).fitted(), recipe)
    return PopulationPilot(whole if any(common) else own, own, np.flatnonzero(chosen), common)


def refitted(pilots: PopulationPilot, whole: Pilot, own: Pilot, recipe: Recipe) -> PopulationPilot:
    """After a change of the free parameters, which also changes the common error."""
    if not any(pilots.common):
        own = settled(own.fitted(), recipe)
        return replace(pilots, whole=own, own=own)
    whole = settled(whole.fitted(), recipe)
    sample = [
        replace(channel.observations, group_unit=mine.observations.group_unit)
        for channel, mine in zip(whole.channels, own.channels, strict=True)
    ]
    common = _common_errors(whole, sample)
    own = replace(own, nominal=whole.nominal).weighted(own.errors, corrected_for(common, sample)[0])
    return replace(pilots, whole=whole, own=settled(own.fitted(), recipe), common=common)


def _common_errors(whole: Pilot, sample: Sequence[Observations]) -> list[CommonError | None]:
    triples = zip(whole.channels, sample, whole.responses(), strict=True)
    return [CommonError.find(replace(c, observations=part), r[0]) for c, part, r in triples]


def corrected_for(
    common: Sequence[CommonError | None], observed: Sequence[Observations]
) -> tuple[list[Observations], float]:
    """Also the fraction of the currents that had a correction."""
    pairs = [
        c.removed_from(part) if c else (part, 1.0) for c, part in zip(common, observed, strict=True)
    ]
    return [part for part, _ in pairs], pairs[0][1]


def numbering(kept: np.ndarray) -> np.ndarray:
    """New numbers for `Observations.regrouped`."""
    return np.where(kept, np.cumsum(kept) - 1, -1)


def _regrouped(observed: Sequence[Observations], kept: np.ndarray) -> list[Observations]:
    return [part.regrouped(numbering(kept)) for part in observed]


def _with_effects(
    pooled: Pilot, observed: Sequence[Observations], varying: tuple[str, ...]
) -> Pilot:
    space, units = pooled.space, int(observed[0].group_unit[-1]) + 1
    channels = [rough_channel(part) for part in observed]
    spreads = 0.2 * space.widths[space.places(varying)]
    effects = np.zeros((units, len(varying)))
    return Pilot(space, channels, pooled.nominal, varying, effects, spreads).fitted(1e-4)


def _sound(rough: Pilot, hierarchy: Hierarchy, devices: DeviceScreen) -> np.ndarray:
    points = np.bincount(rough.channels[0].observations.unit)
    cost = Misfit(rough.space, rough.channels[:1], along=())(rough.u)[0] / points
    # The rough errors are far too large for good data, so the cost is taken relative to the usual.
    cost = 0.5 * cost / max(float(np.median(cost)), 1e-6)
    values = dict(zip(rough.varying, rough.effects.T, strict=True))
    found = screen(hierarchy, values, cost, current_levels(rough, rough.channels[0].observations))
    return devices.over(found, hierarchy.units).sound


def current_levels(pilot: Pilot, currents: Observations) -> np.ndarray:
    """The logarithm of each unit's total current over the nominal device's."""
    units = currents.group_unit[-1] + 1
    nominal = UnitEvaluator(pilot.space, currents.pooled())(pilot.nominal[None])[0]
    measured, expected = (
        np.bincount(currents.unit, np.abs(i), units) for i in (currents.measured, nominal)
    )
    return np.log((measured + 1e-30) / (expected + 1e-30))
