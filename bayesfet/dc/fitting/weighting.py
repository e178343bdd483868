"""From no start values to a pilot fit with its errors sized, for each error model."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayesfet.dc.fitting.start_values import best_under, rough_channel, search
from bayesfet.dc.free_parameters import worth_freeing
from bayesfet.dc.recipe import Recipe
from bayesfet.devices.evaluator import SelfCompiling
from bayesfet.devices.quantities import QUANTITIES
from bayesfet.statistics.clips import clip_curvature
from bayesfet.statistics.conductances import differenced
from bayesfet.statistics.likelihood import Misfit
from bayesfet.statistics.observations import Observations
from bayesfet.statistics.pilot import Pilot
from bayesfet.statistics.priors import Prior
from bayesfet.statistics.space import Space

_UNASKED_GDS = replace(QUANTITIES["gds"], weight=0.1)


def first_fit(space: Space, observed: Sequence[Observations], recipe: Recipe) -> Pilot:
    """One set of parameters for all units. Flat priors wait until the free ones are chosen."""
    if recipe.free is None:
        space = replace(space, priors={n: _proper(p, space, n) for n, p in space.priors.items()})
    noise, channels = recipe.noise, [rough_channel(part.pooled()) for part in observed]
    if space.start:
        pilot = Pilot(space, channels, space.unbounded(space.start)).fitted(1e-2)
        return noise.reweighted(pilot).fitted(1e-10) if noise.least_squares else pilot
    if recipe.candidates and not noise.least_squares:
        return eased_in(Pilot(space, channels, np.zeros(len(space.names))))
    starts = search(space, observed[0])
    if any(prior.kind == "flat" for prior in space.priors.values()):
        starts[0] = best_under(space, channels[0], starts)
    pilot = Pilot(space, channels, starts[0]).fitted()
    if not noise.least_squares:
        return pilot
    # Another objective has other minima.
    pilot = noise.reweighted(pilot)
    starts[0] = pilot.nominal
    return replace(pilot, nominal=best_under(space, pilot.channels[0], starts)).fitted(1e-10)


def eased_in(pilot: Pilot) -> Pilot:
    """From the priors' centres, with the data given ever more weight. The few parameters that
    matter most move first, so that dozens of others are not bent to stand in for them."""
    channels, points = pilot.channels, len(pilot.channels[0].observations) / len(pilot.effects)
    for worth in (1, 10, 100, 1000):
        weaker = [replace(c, power=c.power * min(worth / points, 1)) for c in channels]
        pilot = replace(replace(pilot, channels=weaker).fitted(1e-2, 8), spreads=pilot.spreads)
    return replace(pilot, channels=channels)


def _proper(prior: Prior, space: Space, name: str) -> Prior:
    kind = Prior.default(space.model[name]).kind if prior.kind == "flat" else prior.kind
    return replace(prior, kind=kind)


def settled(pilot: Pilot, recipe: Recipe) -> Pilot:
    """Size the errors and fit again, until the sizes stay."""
    rounds, change, tolerance = recipe.noise.rounds
    for _ in range(rounds):
        before, pilot = pilot, recipe.noise.reweighted(pilot)
        pilot = (recipe.noise.tempered(pilot) if recipe.candidates else pilot).fitted(tolerance)
        pairs = zip(before.channels, pilot.channels, strict=True)
        if max(np.abs(np.log(new.band[0] / old.band[0])).mean() for old, new in pairs) < change:
            break
    if not recipe.candidates and (tempered := recipe.noise.tempered(pilot)) is not pilot:
        pilot = tempered.fitted()
    return _counted_once(pilot).fitted() if recipe.conductances == "differenced" else pilot


def with_output_conductance(pilot: Pilot, recipe: Recipe) -> Pilot:
    """In saturation the current hardly changes, so a model that misses it by some percent can have
    any slope there. The curves' slopes, at little weight, settle that and move no level."""
    errors, currents = pilot.errors, pilot.channels[0].observations
    wanted = (
        recipe.conductances == "auto" and errors and errors[0].bandwidth and errors[0].has_misfit
    )
    if not wanted or isinstance(pilot.space.model, SelfCompiling):
        return pilot
    slopes = differenced(currents, _UNASKED_GDS)
    is_known = any(channel.name == "gds" for channel in pilot.channels)
    # Coarsely rounded readings have steps, and no slope.
    if is_known or len(slopes) < 10 or np.mean(slopes.measured == 0) > 0.1:
        return pilot
    both = replace(pilot, channels=[*pilot.channels, rough_channel(slopes)])
    return settled(both, recipe)


def _counted_once(pilot: Pilot) -> Pilot:
    """A curve and its differences are the same readings, so each gets half the weight."""
    channels = [
        replace(c, power=c.power / 2, errors=c.errors and replace(c.errors, power=c.power / 2))
        for c in pilot.channels
    ]
    return replace(pilot, channels=channels)


def rounding(pilot: Pilot) -> float:
    """Of scaling rules' kinks: a sixth of the model's own error, so none where that is nil."""
    misfit = pilot.errors[0].sizes.get("model_relative", 0.0) if pilot.errors else 0.0
    return min(misfit / 0.03, 1.0)


def information(pilot: Pilot) -> np.ndarray:
    """What the likelihood knows of the nominal values, were all units alike."""
    walls = clip_curvature(pilot.space, pilot.channels[0].observations, pilot.u)
    return (Misfit(pilot.space, pilot.channels)(pilot.u)[2] + walls).sum(axis=0)


def unidentified(
    pilot: Pilot, recipe: Recipe, required: frozenset[str], repeats: float = 1.0
) -> list[str]:
    """What to leave fixed, unless the user chose. An error that `repeats` counts only once."""
    if recipe.free is not None:
        return []
    known, required = information(pilot) / repeats, required | pilot.space.pinned
    kept = worth_freeing(recipe, pilot.space, known, pilot.nominal, required)
    return [name for name in pilot.space.names if name not in kept]


def narrowed(pilot: Pilot, space: Space, names: Sequence[str], defaults: dict[str, float]) -> Pilot:
    """With those parameters fixed at their defaults, and the priors that the user asked for."""
    return replace(pilot, space=space).fixing({name: defaults[name] for name in names})
