"""A fit, described: print it to see every prior, then run it."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from bayesfet.dc.fitting.population import PopulationFit
from bayesfet.dc.fitting.single import SingleFit
from bayesfet.dc.fitting.sizes import SizeFit
from bayesfet.dc.free_parameters import choose_space, choose_variation, sign_notes, spread_scales
from bayesfet.dc.prior_sources import earlier_knowledge
from bayesfet.dc.recipe import Recipe
from bayesfet.dc.result import Result
from bayesfet.dc.selection import observe, read_for_fit, usable_rows
from bayesfet.dc.stages.sequence import Staged, run_stages, stages_for
from bayesfet.dc.summary.scaling import with_scaling
from bayesfet.dc.summary.verdict import conclude
from bayesfet.devices.model import DeviceModel
from bayesfet.devices.registry import device_model
from bayesfet.errors import InputError
from bayesfet.inference.solve import Method
from bayesfet.measurements import Measurements, Source

_ERRORS = {
    "banded": "instrument noise plus model error that is smooth along each curve, sized on "
    "held-out curves; robust to stray points",
    "levels": "instrument noise plus model error that is seven times larger in weak inversion, "
    "sized on held-out curves, which also set how much the points count for",
    "independent": "noise floor, proportional and voltage error; robust to stray points",
    "absolute": "independent, of one size",
    "relative": "independent, proportional to the measured value",
    "per-point": "a variance for each bias point, from the scatter between dies",
    "full": "a full covariance over the bias points, from the scatter between dies",
}


def describe(
    data: Measurements | Source,
    model: str | Path | DeviceModel | None = None,
    recipe: str | Path | None = None,
    **options: Any,
) -> "Description":
    """Describe a fit of `model` (by default `ekv`) to measurements, files or a DataFrame.

    `options` are the keys of a recipe (`free`, `fix`, `vary`, `errors`, `priors`, ...) and of its
    `[data]` table (`w`, `l`, ...). They take precedence over the `recipe` file.
    """
    name = device_model(model).name if isinstance(model, DeviceModel) else model and str(model)
    resolved = Recipe.resolve(recipe, {"model": name, **options})
    device = device_model(resolved.model)
    resolved = resolved.with_defaults(device.recipe)
    if not isinstance(data, Measurements):
        data = read_for_fit(data, resolved.data)
    elif stray := sorted(resolved.data.model_fields_set & options.keys() - {"type"}):
        raise InputError(f"{stray[0]} describes files, which are read already: give it to read()")
    return Description(data, device, resolved)


class Description:
    """Nothing is computed until `fit` or `pymc_model` is used."""

    def __init__(self, data: Measurements, model: DeviceModel, recipe: Recipe):
        self.data, self.model, self.recipe = data, model, recipe
        self.notes = list(data.notes)
        self.table = usable_rows(data.table, recipe, self.notes)
        self.earlier = earlier_knowledge(model, self.table, recipe, data.hashes)
        self.recipe = recipe = self.earlier.recipe
        self.notes += self.earlier.notes
        self.variation = choose_variation(model, self.table, recipe, self.notes)
        self.stages = stages_for(model, recipe)
        if recipe.limits and (not self.variation or self.variation.hierarchy.names == ["size"]):
            raise InputError("limits give a yield, which needs several dies or devices that vary")
        self.varying = self.variation.names if self.variation else ()
        self.space, self._lacking, self._defaults = choose_space(
            model, self.table, recipe, self.varying, self.earlier.card
        )
        self.notes += sign_notes(self.space, self.table, recipe)
        unit = self.variation.unit if self.variation else None
        self.observed = observe(self.table, unit, self.space, recipe, self.notes)
        needed = len(self.space.names) + 2 if recipe.free else 5
        if len(self.observed[0]) < needed:
            count = len(self.observed[0])
            raise InputError(f"{count} usable points are too few; this fit needs at least {needed}")

    def __repr__(self) -> str:
        space, polarity = self.space, self.table["type"].iloc[0].upper()
        lines = [f"{self.model.title}, {polarity}MOS, {len(self.observed[0])} points"]
        lines.append("Free:" if self.recipe.free else "Free, where the data identify them:")
        rows = [
            (
                name,
                f"fixed at {prior.centre:g}" if name in space.pinned else str(prior),
                self.model[name].unit,
            )
            for name, prior in space.priors.items()
            if name not in space.pinned or name in self.recipe.fix
        ]
        lines += [f"  {name:<9} ~ {prior}  [{unit}]" for name, prior, unit in rows]
        if self.variation:
            hierarchy = self.variation.hierarchy
            levels = ", ".join(f"{len(level.parent)} {level.name}s" for level in hierarchy.levels)
            lines.append(f"Varying across {levels}; each level's spread has the prior:")
            for name, scale in spread_scales(space, self.varying, self.recipe).items():
                own = scale * abs(space.priors[name].slope(0.0))
                size = f"{100 * scale:.3g} %" if space.priors[name].logarithmic else f"{own:.3g}"
                lines.append(f"  {name:<9} ~ half-t(4, {size})")
            if hierarchy.correlated and len(self.varying) > 1:
                lines.append(f"  correlations between a {hierarchy.correlated}'s effects ~ LKJ(2)")
            if hierarchy.site:
                lines.append("  linear and radial trends ~ normal(0, three times that scale)")
        fixed = [
            f"{n}={v:g}"
            for n, v in space.fixed.items()
            if self.model[n].on_card or v != self.model[n].default
        ]
        lines += [f"Fixed: {', '.join(fixed)}", f"Errors: {_ERRORS[self.recipe.errors]}"]
        if self.stages:
            lines.append(f"Started by {len(self.stages)} stages, from '{self.stages[0].name}' on")
        return "\n".join(lines)

    @cached_property
    def staged(self) -> Staged | None:
        """What the recipe's stages find, if it has any."""
        if not self.stages:
            return None
        with threadpool_limits(1), np.errstate(all="ignore"):
            return run_stages(self.recipe, self.space, self.table, self.observed)

    @cached_property
    def _fit(self) -> SingleFit | PopulationFit | SizeFit:
        space = replace(self.space, start=self.staged.card) if self.staged else self.space
        with threadpool_limits(1), np.errstate(all="ignore"):
            if self.variation is None:
                return SingleFit(space, self.observed, self.recipe, self._defaults)
            fit = SizeFit if self.variation.hierarchy.names == ["size"] else PopulationFit
            return fit(space, self.observed, self.variation, self.recipe, self._defaults)

    @property
    def left_fixed(self) -> dict[str, str]:
        """The parameters that are not fitted for want of data, with the reason."""
        unseen = dict.fromkeys(self._fit.left_fixed, "the data say too little")
        return {**unseen, **self._lacking}

    @property
    def pymc_model(self) -> Any:
        """The `pymc.Model`. Building it runs the pilot fit that sizes the errors."""
        return self._fit.pymc_model

    def fit(
        self,
        method: Method | None = None,
        seed: int | None = None,
        checkpoint: str | Path | None = None,
    ) -> Result:
        """By `map`, `laplace` or `nuts`. Finished dies are kept in the folder `checkpoint`, if
        given, so that an interrupted run can resume."""
        given = {
            "method": method or self.recipe.method,
            "seed": self.recipe.seed if seed is None else seed,
        }
        run = Recipe.checked(given)
        with threadpool_limits(1), np.errstate(all="ignore"):
            solution = self._fit.solve(
                run.method, run.seed, Path(checkpoint) if checkpoint else None
            )
            return with_scaling(conclude(self, solution, run.method, run.seed), self.staged)
