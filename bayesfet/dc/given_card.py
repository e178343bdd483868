"""The model and the card that a user has named."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesfet.dc.recipe import Recipe
from bayesfet.devices.biases import Biases
from bayesfet.devices.model import DeviceModel
from bayesfet.devices.registry import device_model
from bayesfet.devices.veriloga.device import rows_at
from bayesfet.devices.veriloga.model import CompactModel
from bayesfet.errors import shortened
from bayesfet.spice.compact import with_card
from bayesfet.spice.library import split_device


@dataclass(frozen=True)
class PriorKnowledge:
    model: DeviceModel
    """With its card, if it is from Verilog-A."""
    recipe: Recipe
    """With the priors that an earlier result gives."""
    card: dict[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    hashes: dict[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


def model_and_recipe(
    model: str | Path | DeviceModel | None, recipe: str | Path | None, options: dict[str, Any]
) -> tuple[DeviceModel, Recipe]:
    name = model.name if isinstance(model, DeviceModel) else model and str(model)
    resolved = Recipe.resolve(recipe, {"model": name, **options})
    device = device_model(model if isinstance(model, DeviceModel) else resolved.model)
    return device, resolved.with_defaults(device.recipe)


def from_card(model: DeviceModel, table: pd.DataFrame, recipe: Recipe) -> PriorKnowledge:
    if isinstance(model, CompactModel):
        return _with_library(model, table, recipe)
    if recipe.card:
        from bayesfet.spice.card_reading import read_card

        read = read_card(recipe.card, model, table["type"].iloc[0])
        said = f"{recipe.card} gives the values that are not fitted, and the centres of the priors"
        return PriorKnowledge(model, recipe, read.values, (said, *read.notes), read.hashes)
    return PriorKnowledge(model, recipe)


def _with_library(model: CompactModel, table: pd.DataFrame, recipe: Recipe) -> PriorKnowledge:
    """Its parameters are quoted at the size that has the most points."""
    biases = Biases.of(table, -1.0 if table["type"].iloc[0] == "p" else 1.0)
    rows, which = rows_at(biases)
    source = model.source
    if model.record is None or recipe.card not in (None, model.record["card"]):
        usual = dict(rows[np.bincount(which[biases.group]).argmax()])
        settings = {} if recipe.card else recipe.without_card
        lenient = recipe.data.checks == "warn"
        model = with_card(source, recipe.card, usual, settings | recipe.fix, lenient)
    assert model.record is not None
    device, instances = model.device, [model.device.instance(row) for row in rows]
    notes = [*model.record["notes"], *(note for one in instances for note in one.notes)]
    if model.record["card"]:
        notes.insert(
            0, f"the card is {model.record['device']} of {split_device(model.record['card'])[0]}"
        )

    def own(name: str) -> str:
        return device.names.get(name, name).lower()

    if absent := [n for n in (*recipe.candidates, *recipe.departures) if own(n) not in model.names]:
        notes.append(f"the recipe names {shortened(absent)}, which {model.title} does not have")
    freed = {own(name) for name in (*(recipe.free or ()), *recipe.required)}
    arguments = getattr(device.card, "arguments", ())
    update = {
        "fix": {own(name): value for name, value in recipe.fix.items() if name not in arguments},
        "priors": {own(name): prior for name, prior in recipe.priors.items()},
        "vary": recipe.vary and tuple(dict.fromkeys(map(own, recipe.vary))),
        "spreads": {own(name): scale for name, scale in recipe.spreads.items()},
        "candidates": {own(n): one for n, one in recipe.candidates.items() if n not in absent},
        "departures": tuple(own(n) for n in recipe.departures if n not in (*absent, *freed)),
        "also_free": tuple(dict.fromkeys(map(own, recipe.also_free))),
        "free": recipe.free and tuple(dict.fromkeys(map(own, recipe.free))),
    }
    warnings = tuple(dict.fromkeys(warning for one in instances for warning in one.warnings))
    hashes, recipe = {**source.hashes, **model.record["hashes"]}, recipe.model_copy(update=update)
    return PriorKnowledge(model, recipe, {}, tuple(dict.fromkeys(notes)), hashes, warnings)
