"""What is fitted beside the drain current: capacitances, and gate, bulk and junction currents."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from bayesfet.dc import structures
from bayesfet.dc.free_parameters import card_values, lacking
from bayesfet.dc.given_card import PriorKnowledge
from bayesfet.dc.recipe import Recipe
from bayesfet.devices.evaluator import provides
from bayesfet.devices.model import DeviceModel
from bayesfet.devices.quantities import BULK_CURRENT, CHANNELS, GATE_CURRENT, Quantity
from bayesfet.devices.veriloga.model import CompactModel
from bayesfet.errors import InputError
from bayesfet.statistics.fit_errors import clear_of_noise, least_current
from bayesfet.statistics.observations import Observations

_LEAST_POINTS, _MOST_POINTS = 10, 1500


@dataclass(frozen=True)
class Others:
    """The channels other than the drain's."""

    structures: pd.DataFrame = field(default_factory=pd.DataFrame)
    """The rows without a drain current, each with its `channel`, `structure` and `flag`."""
    fitted: dict[Quantity, pd.DataFrame] = field(default_factory=dict)

    def observed(self, unit: np.ndarray | None) -> Iterator[Observations]:
        """`unit` is that of each row of drain current. A test structure goes with the first."""
        for quantity, rows in self.fitted.items():
            own = None if quantity.of_structures or unit is None else unit[rows.index]
            yield Observations.from_table(rows, own, quantity)

    def without(self, why: str, notes: list[str]) -> "Others":
        if self.fitted:
            notes.append(f"{_words(self.fitted)} left out: {why}")
        return replace(self, fitted={})


def _words(quantities: dict[Quantity, pd.DataFrame]) -> str:
    counts = (f"{len(rows)} points of {one.words}" for one, rows in quantities.items())
    return f"{', '.join(counts)} were"


def choose_channels(
    read: pd.DataFrame, table: pd.DataFrame, known: PriorKnowledge, notes: list[str]
) -> Others:
    """`table` has the drain currents that are fitted. Unless asked for, the gate and bulk currents
    beside them are fitted only along with test structures, since they cost time."""
    model, recipe = known.model, known.recipe
    rows = structures.among(read, table["type"].iloc[0], notes)
    if rows.empty and not recipe.channels:
        return Others()
    card, found = card_values(model, table, recipe, known.card), {}
    if len(rows):
        rows = rows.assign(flag=structures.flags(rows, model, card, recipe))
        usable = rows[rows["flag"] == ""]
        for why, count in (
            rows["flag"][~rows["flag"].isin(["", structures.OPEN])].value_counts().items()
        ):
            notes.append(f"{count} points of test structures were left out: {why}")
        found = {CHANNELS[str(name)]: own for name, own in usable.groupby("channel")}
    # A model in Python has only impact ionisation, for which `observe` chooses the rows.
    for quantity in (GATE_CURRENT, BULK_CURRENT)[: 1 + isinstance(model, CompactModel)]:
        wanted = quantity.channel in recipe.channels if recipe.channels else bool(found)
        if wanted and provides(model, card, quantity.name):
            found[quantity] = _clearest(table, quantity)
    asked = {q: own for q, own in found.items() if q.channel in (recipe.channels or CHANNELS)}
    if recipe.channels == ():
        return Others(rows, found).without("--channels none", notes)
    Others(rows, {q: own for q, own in found.items() if q not in asked}).without(
        "--channels does not name them", notes
    )
    few = {q: own for q, own in asked.items() if len(own) < _LEAST_POINTS}
    Others(rows, {q: own for q, own in few.items() if len(own)}).without("too few", notes)
    others = Others(rows, {q: asked[q] for q in CHANNELS.values() if q in asked and q not in few})
    for name in recipe.channels or ():
        in_python = name == BULK_CURRENT.channel and not isinstance(model, CompactModel)
        if CHANNELS[name] not in others.fitted and not in_python:
            raise InputError(
                f"--channels names {name}, but the files hold no {CHANNELS[name].words} that "
                f"{model.title} can be fitted to"
            )
    if recipe.noise.one_channel:
        return others.without(f"{recipe.noise.name} errors are for the drain current alone", notes)
    return others


def _clearest(table: pd.DataFrame, quantity: Quantity) -> pd.DataFrame:
    """Whole curves that rise above the noise. A sample of them says as much as all would."""
    rows = table[table[quantity.name].notna()] if quantity.name in table else table[:0]
    if rows.empty or not rows[quantity.name].any():
        return rows[:0]
    points = Observations.from_table(rows, quantity=quantity)
    felt = clear_of_noise(points) & (np.abs(points.measured) > least_current(points))
    clear, length = np.bincount(points.curve, felt), np.bincount(points.curve)
    curves = np.random.default_rng(0).permutation(np.flatnonzero(clear >= 3))
    curves = curves[np.cumsum(length[curves]) - length[curves] < _MOST_POINTS]
    return rows.iloc[np.sort(points.rows[np.isin(points.curve, curves)])]


def with_their_parameters(
    recipe: Recipe, model: DeviceModel, table: pd.DataFrame, others: Others, notes: list[str]
) -> Recipe:
    """A parameter that belongs to a channel is offered only if that is fitted."""
    rows = {quantity.channel: own for quantity, own in others.fitted.items()}
    candidates, switches, asked = {}, {}, {*(recipe.free or ()), *recipe.required}
    for name, one in recipe.candidates.items():
        seen = [channel for channel in one.channel if channel in rows]
        of_drain = "id" in one.channel
        if seen and one.needs:
            needy = replace(model[name], needs={str(key): n for key, n in one.needs.items()})
            seen = [channel for channel in seen if not lacking(needy, rows[channel])]
            of_drain &= not (seen and lacking(needy, table))
        if one.switch and recipe.fix.get(one.switch) == 0:
            continue
        if seen or of_drain or name in asked:
            channel = (*["id"] * of_drain, *seen)
            needs = {} if seen else one.needs
            candidates[name] = one.model_copy(update={"channel": channel, "needs": needs})
            is_tried = name in asked or (recipe.free is None and name not in recipe.fix)
            if one.switch and is_tried and not model[one.switch].default:
                switches[one.switch] = 1.0
    notes += [f"{name} is switched on, for the parameters that need it" for name in switches]
    named = {*rows, *(recipe.channels or ())} if recipe.free is None else set()
    own = [p.name for p in model.parameters if p.channel in named and p.name not in recipe.fix]
    also = tuple(dict.fromkeys((*recipe.also_free, *own)))
    return recipe.model_copy(
        update={"candidates": candidates, "also_free": also, "fix": recipe.fix | switches}
    )
