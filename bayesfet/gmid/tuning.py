"""Tuning each polarity in turn, under one limit on the ring's delay, and the record of it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesfet.errors import InputError
from bayesfet.gmid import sorting
from bayesfet.gmid.bsim_parameters import Setting, Tunable, changes_of, tunables_for
from bayesfet.gmid.card_tables import Setup
from bayesfet.gmid.cards import Changes
from bayesfet.gmid.comparison import mean_error
from bayesfet.gmid.measured import Silicon
from bayesfet.gmid.recipe import Recipe
from bayesfet.gmid.ring import Ring, delay_changes
from bayesfet.gmid.sequence import Tuner, agrees


def tune_all(
    setups: Mapping[str, Setup], silicon: Silicon, rings: Sequence[Ring], recipe: Recipe, act: bool
) -> dict[str, Tuner]:
    """Without `act`, the parameters are only sorted."""
    if act and recipe.max_delay_change and not rings:
        raise InputError("--max-delay-change needs a ring that oscillates; check --vdd")
    tuners = {kind: _prepare(setup, silicon, recipe) for kind, setup in setups.items()}
    if not act:
        return tuners
    waiting = [kind for kind, t in tuners.items() if not agrees(t.now.scores, recipe.tolerance)]
    done: dict[str, Changes] = {}
    for polarity, tuner in tuners.items():
        if polarity in waiting and not tuner.groups:
            cause = "has none of the BSIM3 or BSIM4 parameters that tuning may change"
            raise InputError(f"{setups[polarity].name} {cause}; check --free and --fix")
        if recipe.max_delay_change and polarity in waiting:
            # The first of two polarities leaves half of the limit to the second.
            allowed = recipe.max_delay_change * (waiting.index(polarity) + 1) / len(waiting)
            _limit(tuner, polarity, rings, dict(done), allowed)
        tuner.run()
        done[polarity] = tuner.changes
    return tuners


def _prepare(setup: Setup, silicon: Silicon, recipe: Recipe) -> Tuner:
    bench = setup.typical
    span = setup.cards.devices[setup.polarity][setup.cards.typical].size_range() or {}
    narrowest = min(*(site.w for site in bench.sites), max(span.get("wmin", np.inf), 0.2e-6))
    tunables = tunables_for(bench.transistors, narrowest)
    table = sorting.sorting_table(bench, tunables)
    with_ft = any("ft" in d.traces for site in bench.sites for d in silicon.devices[site])
    idle = (sorting.NO_EFFECT, *([] if with_ft else [sorting.FT]))
    groups = {
        tunable: group
        for tunable, group in zip(tunables, table["group"], strict=True)
        if (tunable.name in recipe.free if recipe.free else group != sorting.IS_GENERIC)
        and tunable.name not in recipe.fix
        and group not in idle
    }
    table.insert(0, "type", setup.polarity)
    tolerance, most = recipe.tolerance, recipe.max_parameters
    return Tuner(setup.benches, silicon.devices, groups, table, tolerance, most)


def _limit(
    tuner: Tuner, polarity: str, rings: Sequence[Ring], done: Mapping[str, Changes], allowed: float
) -> None:
    """Bound each tunable by its own effect on the delay; the tuner checks their sum."""

    def change(setting: Setting, some: Sequence[Ring]) -> np.ndarray:
        return delay_changes(some, {**done, polarity: changes_of(setting)})

    ends = [rings[0], rings[-1]]
    spent = change({}, ends)

    def bounded(tunable: Tunable) -> Tunable:
        slope = (change({tunable: 0.5}, ends) - spent) / 0.5
        slope = np.where(np.abs(slope) < 1e-6, 1e-6, slope)
        edges = np.sort([(allowed - spent) / slope, (-allowed - spent) / slope], axis=0)
        lower, upper = max(tunable.lower, edges[0].max()), min(tunable.upper, edges[1].min())
        return replace(tunable, lower=float(min(lower, 0)), upper=float(max(upper, 1e-3)))

    tuner.groups = {bounded(tunable): group for tunable, group in tuner.groups.items()}
    tuner.overshoot = lambda setting: float(np.abs(change(setting, rings)).max() / allowed)


def _said(setting: Setting) -> str:
    return ", ".join(str(tunable.change(z)) for tunable, z in setting.items())


def step_table(tuners: Mapping[str, Tuner]) -> pd.DataFrame:
    rows = [
        (kind, step.name, step.outcome, _said(step.fit.setting), mean_error(step.fit.scores))
        for kind, tuner in tuners.items()
        for step in tuner.steps
    ]
    return pd.DataFrame(rows, columns=["type", "step", "outcome", "changes", "error"])


def runner_up_table(tuners: Mapping[str, Tuner]) -> pd.DataFrame:
    """`log_odds` is the log posterior of a runner-up less that of the choice."""
    rows = [
        (kind, step.name, ", ".join(f.names), _said(f.setting), mean_error(f.scores), -f.deviance)
        for kind, tuner in tuners.items()
        for step in tuner.steps
        for f in step.runners_up
    ]
    columns = ["type", "step", "parameters", "changes", "error", "log_odds"]
    return pd.DataFrame(rows, columns=columns)


def ring_table(rings: Sequence[Ring], tuners: Mapping[str, Tuner]) -> pd.DataFrame:
    """The stage delay after each step, and its change in percent; the steps accumulate."""
    states: list[tuple[str, str, dict[str, Changes]]] = [("", "original", {})]
    for kind, tuner in tuners.items():
        for step in tuner.steps:
            states.append((kind, step.name, {**states[-1][2], kind: changes_of(step.fit.setting)}))
    rows = [
        (kind, name, ring.n.l, ring.delay(changes), change)
        for kind, name, changes in states
        for ring, change in zip(rings, delay_changes(rings, changes), strict=True)
    ]
    return pd.DataFrame(rows, columns=["type", "step", "l", "delay", "change"])
