"""The state of a staged extraction, and what each kind of stage does to it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesfet.dc.fitting.start_values import rough_channel, search
from bayesfet.dc.stage import Stage
from bayesfet.dc.stages.card_fits import refined, regressed, rule_slopes, ruled
from bayesfet.dc.stages.minisets import SAME_TEMPERATURE, Minisets, by_size_and_temperature
from bayesfet.dc.stages.regions import MEASUREMENTS, Regions
from bayesfet.statistics.errors import Channel
from bayesfet.statistics.fit_errors import errors_by
from bayesfet.statistics.likelihood import Misfit, UnitEvaluator
from bayesfet.statistics.observations import Observations
from bayesfet.statistics.space import Space

LACKS = "skipped for want of "
_LEADING = 5
"""The first parameters of a miniset, which the rough fit before the stages moves."""


class Chain:
    """The card and the minisets, as far as the stages have taken them."""

    def __init__(self, space: Space, local: Space, observed: Sequence[Observations]):
        self.space, self.card = space, np.zeros(len(space.names))
        self.free = [name for name in space.names if name not in space.pinned]
        currents, substrate, sizes = by_size_and_temperature(observed)
        shape = (sizes.shape[1], len(local.names))
        self.minisets = Minisets(local, sizes, np.zeros(shape), np.full(shape, np.nan))
        self.minisets = self.minisets.with_values(self._rules(), slice(None))
        slopes = rule_slopes(space, self.card, space.places(self.free), self.minisets)[1]
        self.moves = pd.DataFrame(np.abs(slopes).sum(axis=1) > 0, self.free, local.names)
        """Whether each free parameter of the card moves each of the miniset."""

        w, l, temp = sizes
        counts = (np.abs(temp[:, None] - temp) <= SAME_TEMPERATURE).sum(axis=1)
        usual = temp[np.lexsort((np.abs(temp - 27), -counts))[0]]
        self.nominal = np.abs(temp - usual) <= SAME_TEMPERATURE
        self.longest = np.arange(len(w)) == np.lexsort((w, l, self.nominal))[-1]
        self.started = self.nominal.copy()
        self._rough_fit(currents)
        self.rough = self.minisets.u
        rough = UnitEvaluator(local, currents, ("vg", "vd"))(self.minisets.u)
        self.regions = Regions(currents, substrate, rough)

    def _rules(self) -> dict[str, np.ndarray]:
        values = ruled(self.space, self.card[None], self.minisets)[0]
        return dict(zip(self.minisets.space.names, values.T, strict=True))

    def _rough_fit(self, currents: Observations) -> None:
        """Of the leading parameters: a search on the longest device, then a fit of each."""
        local = self.minisets.space
        names = [name for name in local.names[:_LEADING] if self.moves[name].any()]
        if not names:
            return
        k = int(self.longest.argmax())
        held = {n: float(v) for n, v in local.values(self.minisets.u[k]).items() if n not in names}
        found = search(local.fixing(held), currents.between(k, k + 1))[0]
        u = self.minisets.u.copy()
        u[:, local.places(names)] += found - u[k, local.places(names)]
        rough = replace(self.minisets, u=u).fitted(rough_channel(currents), names)
        self.minisets = replace(self.minisets, u=rough.u)
        leading = [name for name in self.free if self.moves.loc[name, names].any()]
        self.card = regressed(self.space, self.card, leading, rough, np.ones(len(u), bool))

    def run(self, stage: Stage) -> dict[str, Any]:
        """The stage's row of the log."""
        units = {"nominal": self.nominal, "others": ~self.nominal}.get(
            stage.temperatures, np.ones(len(self.nominal), bool)
        )
        if not units.any():
            return {"note": "skipped: one temperature"}
        if stage.devices in ("longest", "others"):
            units = units & (self.longest == (stage.devices == "longest"))
        offered = self.free if stage.of_card else list(self.moves.columns[self.moves.any()])
        names = [name for name in offered if name in stage.fit or "*" in stage.fit]
        if not units.any():
            return {"note": "skipped: no such device"}
        row = {"fitted": " ".join(names), "devices": int(units.sum())}
        if stage.aim == "minisets":
            if not names:
                return {"note": "skipped: its parameters are fixed"}
            self.card = regressed(self.space, self.card, names, self.minisets, units)
            return row
        channel = self.regions.channel(stage, units)
        if channel is None or len(channel.observations) < len(names):
            wanted = MEASUREMENTS["substrate" if stage.needs_substrate else stage.data]
            return {"note": LACKS + wanted}
        if not names:
            return {"note": "skipped: its parameters are fixed"}
        part = channel.observations
        row |= {"devices": len(np.unique(part.unit)), "points": len(part)}
        fit = self._together if stage.of_card else self._each
        return row | dict(zip(("before", "after"), fit(stage, names, channel, units), strict=True))

    def _together(
        self, stage: Stage, names: list[str], channel: Channel, units: np.ndarray
    ) -> tuple[float, float]:
        channels = [channel]
        if stage.target is None and stage.data == "all":
            substrate = self.regions.channel(stage.model_copy(update={"target": "ib"}), units)
            channels += [substrate] if substrate else []
        cards = self.card, refined(self.space, self.card, names, channels)
        self.card, count = cards[1], len(units)
        before, after = (_error(self.space, channel, np.tile(u, (count, 1))) for u in cards)
        return before, after

    def _each(
        self, stage: Stage, names: list[str], channel: Channel, units: np.ndarray
    ) -> tuple[float, float]:
        self._start_from_nominal(units & ~self.started)
        before, self.minisets = self.minisets, self.minisets.fitted(channel, names)
        if stage.devices == "longest":
            # The others take its values, in the proportions that the rules give.
            rules, values, k = self._rules(), self.minisets.values(), self.longest.argmax()
            moved = {n: values[n][k] * rules[n] / rules[n][k] for n in names if rules[n][k]}
            self.minisets = self.minisets.with_values(moved, ~self.longest)
        return _error(before.space, channel, before.u), _error(
            before.space, channel, self.minisets.u
        )

    def _start_from_nominal(self, units: np.ndarray) -> None:
        """A size at another temperature starts as it is at the nominal one, moved as far as its
        first two parameters moved in the rough fit."""
        if not units.any():
            return
        local, (w, l, _) = self.minisets.space, self.minisets.sizes
        u, rules = self.minisets.u.copy(), self.minisets.with_values(self._rules(), slice(None)).u
        free = local.places(self.moves.columns[self.moves.any()])
        for k in np.flatnonzero(units):
            twin = self.nominal & np.isclose(w, w[k], atol=0) & np.isclose(l, l[k], atol=0)
            if twin.any():
                j = int(twin.argmax())
                u[k, free] = u[j, free]
                u[k, :2] = u[j, :2] + self.rough[k, :2] - self.rough[j, :2]
            else:
                u[k, 2:] = rules[k, 2:]
        self.minisets, self.started = replace(self.minisets, u=u), self.started | units

    def errors(self) -> dict[str, np.ndarray]:
        """Of each miniset, as in the result's `fit_errors`."""
        currents, count = self.regions.currents, len(self.nominal)
        value = UnitEvaluator(self.minisets.space, currents)(self.minisets.u)[0]
        return errors_by(currents.unit, count, currents, value)[0]


def _error(space: Space, channel: Channel, u: np.ndarray) -> float:
    """The median relative error of the channel's target, in percent."""
    with np.errstate(all="ignore"):
        residual = Misfit(space, [channel], along=()).residuals(u)[0][0]
        if len(channel.band) > 1:
            steps = np.diff(channel.compressed(channel.observations.measured))
            residual = (np.diff(residual) / steps)[channel.band[0, 1:] > 0]
        return float(100 * np.median(np.abs(np.nan_to_num(residual))))
