"""Everything that `gmid verify` and `gmid tune` can be told."""

import os
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from bayesfet.errors import unknown_name
from bayesfet.gmid.bsim_parameters import PARAMETERS
from bayesfet.inference.solve import Method, Sampling
from bayesfet.measurements import ReadOptions
from bayesfet.measurements.options import Number, Settings
from bayesfet.measurements.recipe_file import load_recipe
from bayesfet.spice import ngspice


def _listed(value: Any) -> Any:
    values = [value] if isinstance(value, str | os.PathLike) else value
    if not isinstance(values, list | tuple):
        return values
    return [os.fspath(item) if isinstance(item, os.PathLike) else item for item in values]


def _parameters(value: Any) -> Any:
    names = value.split(",") if isinstance(value, str) else value
    if not isinstance(names, list | tuple):
        return names
    names = [str(name).strip().lower() for name in names]
    for name in names:
        if name not in PARAMETERS:
            raise ValueError(unknown_name("parameter", name, PARAMETERS).cause)
    return names


Texts = Annotated[tuple[str, ...], BeforeValidator(_listed)]
Names = Annotated[tuple[str, ...], BeforeValidator(_parameters)]
Positive = Annotated[Number, Field(gt=0)]


class Recipe(Settings):
    corners: dict[str, Texts] = Field(default_factory=dict)
    """Each corner's cards: `FILE` or `FILE:SECTION`."""
    device: Texts = ()
    typical: str | None = None
    vds: Number | None = None
    vdd: Positive | None = None
    free: Names = ()
    """The only parameters that may change; generic ones too, if named."""
    fix: Names = ()
    max_parameters: Annotated[int, Field(ge=1, le=6)] = 4
    tolerance: Annotated[Number, Field(ge=0)] = 2.0
    """The Err(L) in percent, beyond noise, up to which a cell agrees."""
    max_delay_change: Positive | None = None
    time_limit: Positive = ngspice.TIME_LIMIT
    method: Method = "nuts"
    seed: Annotated[int, Field(ge=0)] = 0
    sampling: Sampling = Sampling(target_accept=0.95, tune=500)
    data: dict[str, Any] = Field(default_factory=dict)
    rf: dict[str, Any] = Field(default_factory=dict)
    """How S-parameter files are read: the `[data]` keys of `bayesfet rf`."""


def resolve(file: str | Path | None, options: dict[str, Any]) -> Recipe:
    """The options over the recipe file. Those that are reading options go under `data`."""
    stated = load_recipe(file) if file else {}
    if file:
        written = Recipe.checked(stated, str(file))
        ReadOptions.checked(written.data, str(file))
        stated["corners"] = {
            name: [str(Path(file).parent / os.path.expanduser(part.strip()))
                   for card in cards for part in card.split(",")]
            for name, cards in written.corners.items()
        }  # fmt: skip
        for dummy in {"open", "short"} & written.rf.keys():
            stated["rf"][dummy] = str(Path(file).parent / str(written.rf[dummy]))
    given = {name: value for name, value in options.items() if value is not None}
    reading = ReadOptions.model_fields.keys() - Recipe.model_fields.keys()
    data = {name: given.pop(name) for name in given.keys() & reading}
    data = {**stated.get("data", {}), **given.pop("data", {}), **data}
    dummies = {name: str(given.pop(name)) for name in given.keys() & {"open", "short"}}
    rf = {**stated.get("rf", {}), **given.pop("rf", {}), **dummies}
    return Recipe.checked({**stated, **given, "data": data, "rf": rf})
