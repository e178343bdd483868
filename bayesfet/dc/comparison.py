"""Which of two fits predicts curves that it has not seen better."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from warnings import catch_warnings

import numpy as np
import pandas as pd

from bayesfet.dc.description import Description
from bayesfet.dc.recipe import Recipe
from bayesfet.dc.result import Result, load
from bayesfet.dc.selection import usable_rows
from bayesfet.dc.targets import Extrapolation
from bayesfet.errors import InputError
from bayesfet.measurements import Measurements, read
from bayesfet.progress import tracked
from bayesfet.results.folder import kind_of
from bayesfet.results.stored_fit import KIND
from bayesfet.statistics.errors import rough_floor
from bayesfet.statistics.fit_errors import fit_errors
from bayesfet.statistics.observations import Observations

_MISS = 0.1
"""The share of points that a 90 % interval should miss."""
_CLEAR = 2.0
"""Standard errors by which scores must differ for one fit to be called better."""


@dataclass(frozen=True, repr=False)
class Comparison:
    """Two fits' scores on held-out curves. Lower is better.

    Attributes
    ----------
    scores : DataFrame
        A row for each fit: its score, and its RMS errors and coverage in percent.
    curves : DataFrame
        A row for each held-out curve, with each fit's score.
    difference, standard_error : float
        The first score less the second, and its error from the scatter between curves.
    warnings : tuple of str

    Examples
    --------
    >>> import bayesfet as bf
    >>> from bayesfet.simulation import demo_measurements
    >>> data = demo_measurements()
    >>> few, many = (bf.describe(data, free=free).fit("map") for free in ("vto,kp", None))
    >>> list(bf.compare(few, many, data, folds=2).scores)
    ['fit', 'score', 'strong', 'weak', 'coverage']
    """

    scores: pd.DataFrame
    curves: pd.DataFrame
    difference: float
    standard_error: float
    warnings: tuple[str, ...]

    @property
    def better(self) -> str | None:
        """The name of the better fit, or None if these curves cannot tell."""
        if not abs(self.difference) > _CLEAR * self.standard_error:
            return None
        return str(self.scores["fit"].iloc[int(self.difference > 0)])

    def __repr__(self) -> str:
        verdict = f"{self.better} predicts better" if self.better else "Neither is clearly better"
        return "\n".join(
            [
                self.scores.to_string(index=False, float_format="{:.3g}".format, na_rep=""),
                "",
                f"{verdict}: the scores differ by {abs(self.difference):.3g}, with a standard "
                f"error of {self.standard_error:.2g} over {len(self.curves)} held-out curves.",
                *self.warnings,
            ]
        )


def compare(
    first: Result | str | Path,
    second: Result | str | Path,
    data: Any,
    *,
    folds: int = 4,
    held_out: bool = False,
    seed: int = 0,
    **options: Any,
) -> Comparison:
    """Score two results on curves that were not fitted.

    Parameters
    ----------
    first, second : Result or path
    data : Measurements, path, DataFrame, or a list of those
    folds : int
        Each recipe is fitted again, by `map`, with each of so many parts of the curves left out.
    held_out : bool
        `data` are new to both results, which are scored as they are.
    seed : int
        For the choice of the parts.
    **options
        As for `read`, over those that the first result was read with.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> import bayesfet as bf
    >>> from bayesfet.simulation import demo_measurements
    >>> data = demo_measurements()
    >>> few, many = (bf.describe(data, free=free).fit("map") for free in ("vto,kp", None))
    >>> bf.compare(few, many, data, folds=2).better
    'second'
    """
    results = _named(first, second)
    one, other = results.values()
    if one.polarity != other.polarity:
        raise InputError("one result is for NMOS and the other for PMOS devices")
    recipe = Recipe.checked(one.recipe)
    if not isinstance(data, Measurements):
        # The rows that a fit left out may be the very ones to compare on.
        stated = recipe.data.model_dump(exclude_defaults=True, exclude={"where"})
        data = read(data, **{**stated, **options})
    data = replace(data, table=usable_rows(data.table, recipe, []))
    currents = Observations.from_table(data.table)
    curve = currents.curve[np.argsort(currents.rows)]
    if held_out:
        for name, result in results.items():
            if seen := [f for f, digest in data.hashes.items() if digest in result.inputs.values()]:
                raise InputError(f"{name} was fitted to this file, so it is not held out", seen[0])
        fold, folds = np.zeros(len(curve), int), 1
    else:
        fold = _folds(currents, folds, seed)[curve]

    predicted = {name: np.empty((len(curve), 3)) for name in results}
    warnings = []
    runs = [(name, k) for name in results for k in range(folds)]
    for name, k in tracked(runs, len(runs), "Comparing"):
        result = results[name]
        if not held_out:
            rest = _rows(data, fold != k)
            result = Description(rest, result.model, Recipe.checked(result.recipe)).fit("map")
        if result.problems:
            warnings.append(f"A fit of {name} did not converge, so its score may be too high.")
        with catch_warnings(action="ignore", category=Extrapolation):
            rows = result.predict(_rows(data, fold == k))
        predicted[name][fold == k] = rows[["id_model", "id_lower", "id_upper"]].to_numpy()
    return _scored(currents, data.table, predicted, tuple(dict.fromkeys(warnings)))


def _named(*given: Result | str | Path) -> dict[str, Result]:
    results, names = [], []
    for one in given:
        if not isinstance(one, Result) and kind_of(one) != KIND:
            raise InputError("compare needs results of 'bayesfet fit'", str(one))
        results.append(result := one if isinstance(one, Result) else load(one))
        names.append(result.model_name if isinstance(one, Result) else str(one))
    return dict(zip(names if len(set(names)) > 1 else ("first", "second"), results, strict=True))


def _rows(data: Measurements, kept: np.ndarray) -> Measurements:
    return replace(data, table=data.table[kept].reset_index(drop=True))


def _folds(currents: Observations, folds: int, seed: int) -> np.ndarray:
    """Each curve's: at random, but evenly over the curves of each size and temperature."""
    group = currents.biases.group[np.flatnonzero(np.diff(currents.curve, prepend=-1))]
    if not 2 <= folds <= len(group):
        raise InputError(f"folds must be from 2 to the number of curves, which is {len(group)}")
    order = np.lexsort((np.random.default_rng(seed).random(len(group)), group))
    return np.argsort(order) % folds


def interval_score(value: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Gneiting and Raftery's: the width plus a penalty for a miss, least for honest intervals."""
    return upper - lower + 2 / _MISS * (np.maximum(lower - value, 0) + np.maximum(value - upper, 0))


def _scored(
    currents: Observations,
    table: pd.DataFrame,
    predicted: dict[str, np.ndarray],
    warnings: tuple[str, ...],
) -> Comparison:
    # One scale for both fits: logarithmic, but linear in the noise.
    knee = max(1e-10, 10 * rough_floor(currents))
    measured, counts = np.arcsinh(currents.measured / knee), np.bincount(currents.curve)
    first = table.iloc[currents.rows[np.cumsum(counts) - counts]].reset_index(drop=True)
    curves = first[["source", "curve", "w", "l", "temp"]].assign(points=counts)
    rows, totals = [], []
    for name, columns in predicted.items():
        value, *ends = columns[currents.rows].T
        lower, upper = np.arcsinh(np.array(ends) / knee)
        totals.append(np.bincount(currents.curve, interval_score(measured, lower, upper)))
        curves[f"score {name}"] = totals[-1] / counts
        inside = np.mean((lower <= measured) & (measured <= upper))
        score, errors = totals[-1].sum() / len(currents), fit_errors(currents, value)[1]
        rows.append({"fit": name, "score": score, **errors, "coverage": 100 * inside})
    difference = rows[0]["score"] - rows[1]["score"]
    scatter = totals[0] - totals[1] - difference * counts
    variance = np.sum(scatter**2) * len(counts) / (len(counts) - 1) if len(counts) > 1 else np.inf
    error = float(np.sqrt(variance) / len(currents))
    return Comparison(pd.DataFrame(rows), curves, float(difference), error, warnings)
