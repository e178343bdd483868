"""The rows and columns of a table that a fit uses."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pandas as pd

from bayesfet.dc.recipe import Recipe
from bayesfet.devices.avalanche import may_avalanche
from bayesfet.devices.evaluator import provides
from bayesfet.errors import InputError
from bayesfet.measurements import Measurements, ReadOptions, Source, read
from bayesfet.measurements.curves import VOLTAGES, group_numbers
from bayesfet.statistics.conductances import differenced, is_differenced
from bayesfet.statistics.hierarchy import KEYS, with_die_labels
from bayesfet.statistics.observations import Observations
from bayesfet.statistics.single import ACROSS_DIES, SCALED
from bayesfet.statistics.space import Space

_LEAST_DIES = 3


def read_for_fit(source: Source, options: ReadOptions) -> Measurements:
    """Where the data show both polarities by themselves, `type` chooses one and states nothing."""
    given = options.model_dump(exclude_unset=True)
    if options.type and not options.override and options.signs == "measured":
        source = list(source) if isinstance(source, Iterator) else source
        with suppress(InputError):
            unaided = read(source, **(given | {"type": None}))
            if unaided.table["type"].nunique() > 1:
                return unaided
    return read(source, **given)


def require_geometry(table: pd.DataFrame) -> None:
    missing = [name for name in ("w", "l") if table[name].isna().any()]
    if missing:
        words = " and ".join({"w": "width w", "l": "length l"}[name] for name in missing)
        options = " ".join(f"--{name} 10u" for name in missing)
        source = table["source"][table[missing[0]].isna()].iloc[0]
        raise InputError(f"the geometry is missing: give the {words}, as in {options}", source)


def _require_labels(table: pd.DataFrame) -> None:
    """Rows without the label that their device has elsewhere could be of any die, or of several."""
    for name in KEYS["die"]:
        blank = table[name].isna().to_numpy()
        if blank.any() and not blank.all():
            group = group_numbers(table, ["source", "device", "w", "l"])
            if (lost := blank & np.isin(group, group[~blank])).any():
                cause = f"{lost.sum()} rows have no {name} label, and the others have; fill it in"
                raise InputError(cause, table["source"][lost].iloc[0])


def usable_rows(table: pd.DataFrame, recipe: Recipe, notes: list[str]) -> pd.DataFrame:
    """Those of one polarity that are not at compliance. What is left out goes into `notes`."""
    kept = np.ones(len(table), bool)

    def leave_out(rows: pd.Series, why: str) -> None:
        if count := int(np.count_nonzero(kept & rows.to_numpy())):
            notes.append(f"{count} points {why} were left out")
            kept[rows.to_numpy()] = False

    if table["type"].nunique() > 1:
        if recipe.data.type is None:
            raise InputError(
                "the data hold both NMOS and PMOS devices, and a card is for one of them. "
                "Choose with --type n or --type p"
            )
        leave_out(table["type"] != recipe.data.type, "of the other polarity")
    leave_out(table["compliance"], "at compliance")
    leave_out(table[[*VOLTAGES, "id"]].isna().any(axis=1), "without a current or a voltage")
    if recipe.errors == "relative":
        leave_out(
            (table["id"] == 0) | (table["vd"] == table["vs"]),
            "of no current, so of no relative error,",
        )
    table = table if kept.all() else table[kept].reset_index(drop=True)
    if not table["id"].any():
        raise InputError("there is nothing to fit: every current is zero, missing or at compliance")
    require_geometry(table)
    _require_labels(table)
    return with_die_labels(table)


def observe(
    table: pd.DataFrame, unit: np.ndarray | None, space: Space, recipe: Recipe, notes: list[str]
) -> list[Observations]:
    """The drain currents, then the other quantities that add information."""
    currents = Observations.from_table(table, unit)
    observed = [currents]
    plain = recipe.errors in (*SCALED, "full")
    if recipe.conductances in ("measured", "differenced") and plain:
        raise InputError(f"{recipe.errors} errors are for currents alone, not conductances")
    for quantity in ("gm", "gds", "gmb"):
        column = table[quantity].to_numpy(float)
        if recipe.conductances == "differenced":
            if len(own := differenced(currents, quantity)) >= 10:
                observed.append(own)
                notes.append(f"{quantity} from differences shares the currents' weight")
            continue
        if np.count_nonzero(np.nan_to_num(column)) < 10 or recipe.conductances == "ignore":
            continue
        if plain:
            notes.append(f"{quantity} is not used: {recipe.errors} errors are for currents alone")
        elif recipe.conductances == "auto" and is_differenced(currents, quantity, column):
            notes.append(f"{quantity} is not used: it follows from the currents by differencing")
        else:
            observed.append(currents.of(quantity, column))
            notes.append(f"measured {quantity} is fitted too")
    shown_by_ib = any("ib" in space.model[name].needs for name in space.names)
    has_ib = np.count_nonzero(table["ib"].fillna(0)) >= 10
    if shown_by_ib and has_ib and not plain and provides(space.model, space.off, "ib"):
        # The models miss its change with body bias, and would bend the drain current to it.
        high = may_avalanche(table) & table["ib"].notna()
        body = (table["vb"] - table["vs"]).abs()
        column = table["ib"].where(high & (body < body[high].min() + 0.02)).to_numpy(float)
        if np.isfinite(column).sum() >= 10:
            observed.append(currents.of("ib", column))
            notes.append("the substrate current is fitted too, at high drain and least body bias")
    if recipe.errors == "relative":
        observed = [part.take(part.measured != 0) for part in observed]
    if recipe.errors in ACROSS_DIES:
        device = group_numbers(table, KEYS["device"])
        observed = [_repeated(part, device, recipe.errors, notes) for part in observed]
    return observed


def _repeated(
    part: Observations, device: np.ndarray, errors: str, notes: list[str]
) -> Observations:
    """The points that enough dies share for their scatter to be estimated."""
    key = part.bias_keys()
    dies = np.bincount(np.unique(np.stack([key, device[part.rows]]), axis=1)[0])
    moving = np.bincount(key, part.measured != 0) > 0
    enough = (dies >= _LEAST_DIES) & moving
    if errors == "full":
        counts, points = np.bincount(key)[moving], int(moving.sum())
        if dies.max() <= points:
            raise InputError(
                f"--errors full needs more dies than bias points, or its covariance is singular; "
                f"there are {dies.max()} dies and {points} points. Use per-point or banded errors"
            )
        if np.ptp(counts) or (counts != dies[moving]).any():
            raise InputError("--errors full needs each bias point once on every die")
    if not enough.any():
        raise InputError(
            f"--errors {errors} takes each point's variance from the scatter between dies, and "
            f"needs at least {_LEAST_DIES} measured at the same biases; there are {dies.max()}"
        )
    if lost := int(np.count_nonzero(~enough[key])):
        notes.append(
            f"{lost} values of {part.quantity} that are zero or on too few dies were left out"
        )
    kept = np.flatnonzero(enough[key])
    if errors == "full":
        kept = kept[np.lexsort((key[kept], device[part.rows[kept]]))]
    return part.take(kept)
