"""A recipe's stages: checked, run one after the other, and what they found."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from bayesfet.dc.recipe import Recipe
from bayesfet.dc.stage import Stage
from bayesfet.dc.stages.chain import LACKS, Chain
from bayesfet.dc.stages.minisets import miniset_space, scaling_of
from bayesfet.devices.model import DeviceModel
from bayesfet.errors import InputError, unknown_name
from bayesfet.statistics.observations import Observations
from bayesfet.statistics.space import Space


@dataclass(frozen=True)
class Staged:
    card: dict[str, float]
    """Where the chain ends, and the joint fit starts."""
    minisets: pd.DataFrame
    """A row for each size and temperature, with its own fit's errors in percent."""
    log: pd.DataFrame
    """A row for each stage. `before` and `after` are its target's median error in percent."""

    @property
    def notes(self) -> list[str]:
        """One for each measurement that is missing."""
        skipped = self.log[self.log["note"].str.startswith(LACKS)]
        return [
            f"stage '{stage}'{f' and {count - 1} more' if count > 1 else ''} {note}"
            for note, stage, count in skipped.groupby("note", sort=False)["stage"]
            .agg(["first", "size"])
            .itertuples()
        ]


def stages_for(model: DeviceModel, recipe: Recipe) -> tuple[Stage, ...]:
    """Checked against the model, with the repeats written out."""
    written: list[Stage] = []
    for stage in recipe.stages:
        for name in stage.repeat:
            if not (earlier := [one for one in written if one.name == name]):
                cause = unknown_name("earlier stage", name, [one.name for one in written]).cause
                raise InputError(f"stage '{stage.name}': {cause}")
            written += [one.model_copy(update={"name": f"{stage.name}: {name}"}) for one in earlier]
        owner = model if stage.of_card else scaling_of(model).miniset
        for name in set(stage.fit) - {"*"}:
            try:
                owner[name]
            except InputError as error:
                raise InputError(f"stage '{stage.name}': {error.cause}") from None
        written += [stage] if stage.fit else []
    return tuple(written)


def run_stages(
    recipe: Recipe, space: Space, table: pd.DataFrame, observed: Sequence[Observations]
) -> Staged:
    named = {**dict.fromkeys(recipe.free or ()), **recipe.fix}
    chain = Chain(space, miniset_space(space, table, named), observed)
    log = pd.DataFrame(
        [{"stage": s.name, "note": "", **chain.run(s)} for s in stages_for(space.model, recipe)],
        columns=["stage", "fitted", "devices", "points", "before", "after", "note"],
    )
    card = {name: float(value) for name, value in space.values(chain.card).items()}
    minisets = chain.minisets.table().assign(**chain.errors())
    log = log.fillna({"fitted": "", "devices": 0, "points": 0})
    return Staged(card, minisets, log.astype({"devices": int, "points": int}))
