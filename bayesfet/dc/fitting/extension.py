"""Adding channels to a finished fit of the drain currents.

Were they there from the outset, they could lead it to a minimum that gives up some sizes.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayesfet.dc.fitting.start_values import rough_channel
from bayesfet.dc.recipe import Recipe
from bayesfet.devices.quantities import CAPACITANCE
from bayesfet.statistics.errors import MISFIT
from bayesfet.statistics.fit_errors import fit_errors
from bayesfet.statistics.likelihood import UnitEvaluator
from bayesfet.statistics.observations import Observations
from bayesfet.statistics.pilot import Pilot
from bayesfet.statistics.space import Space

_GROWTH, _SLIGHT = 1.06, {"strong": 0.1, "weak": 2.0}
"""What the drain current's error may grow by: that factor, or so many percent."""
_STEP, _TRIES, _GAIN = 1.7, 3, 0.98


def extended(start: Pilot, space: Space, observed: Sequence[Observations], recipe: Recipe) -> Pilot:
    known = dict(zip(start.space.names, start.nominal, strict=True))
    nominal = np.array([known.get(name, 0.0) for name in space.names])
    names = [channel.name for channel in start.channels]
    more = [rough_channel(part) for part in observed if part.quantity.channel not in names]
    pilot = replace(start, space=space, channels=[*start.channels, *more], nominal=nominal)
    pilot = _fitted(pilot, 20)
    sized = recipe.noise.tempered(recipe.noise.reweighted(pilot)).channels[len(names) :]
    pilot = _fitted(replace(pilot, channels=[*start.channels, *sized]))
    gate = next((k for k, c in enumerate(pilot.channels) if c.name == CAPACITANCE.channel), 0)
    if not gate or not (pilot.errors[0].has_misfit and pilot.errors[gate].has_misfit):
        return pilot
    return _balanced(pilot, gate, _drain_errors(start))


def _balanced(pilot: Pilot, gate: int, alone: dict[str, float]) -> Pilot:
    """Where a model cannot follow both, the one with more points wins, and the other's error is
    then sized on its loss. So C-V gets the weight that the drain current can bear."""

    def bears(trial: Pilot) -> bool:
        errors = _drain_errors(trial).items()
        return all(e <= max(_GROWTH * alone[key], alone[key] + _SLIGHT[key]) for key, e in errors)

    factor = 1 / _STEP if bears(pilot) else _STEP
    for _ in range(_TRIES):
        errors = list(pilot.errors)
        sizes = {n: size * (factor if n in MISFIT else 1) for n, size in errors[gate].sizes.items()}
        errors[gate] = replace(errors[gate], sizes=sizes)
        trial = _fitted(pilot.weighted(errors))
        if factor < 1 and not (bears(trial) and _miss(trial, gate) < _GAIN * _miss(pilot, gate)):
            break
        pilot = trial
        if factor > 1 and bears(pilot):
            break
    return pilot


def _fitted(pilot: Pilot, steps: int = 12) -> Pilot:
    return replace(pilot.fitted(1e-3, steps), spreads=pilot.spreads)


def _drain_errors(pilot: Pilot) -> dict[str, float]:
    currents = pilot.channels[0].observations
    return fit_errors(currents, UnitEvaluator(pilot.space, currents)(pilot.u)[0])[1]


def _miss(pilot: Pilot, place: int) -> float:
    """The mean over curves of the RMS error, as a share of the peak."""
    points = pilot.channels[place].observations
    curve = np.unique(points.curve, return_inverse=True)[1]
    squares = (UnitEvaluator(pilot.space, points)(pilot.u)[0] - points.measured) ** 2
    peaks = np.maximum.reduceat(np.abs(points.measured), np.unique(curve, return_index=True)[1])
    return float(np.mean(np.sqrt(np.bincount(curve, squares) / np.bincount(curve)) / peaks))
