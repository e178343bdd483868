"""The share of new dies that meet a specification."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesfet.dc.recipe import Limit
from bayesfet.devices.biases import SIZES, Biases
from bayesfet.errors import InputError
from bayesfet.inference.posterior import INTERVAL
from bayesfet.measurements.table import COLUMNS
from bayesfet.statistics.prediction import Predictor

_NEW_DIES = 1000


def yields(predictor: Predictor, limits: Sequence[Limit], usual: dict[str, float]) -> pd.DataFrame:
    """The share of new dies within each limit, and within all. `usual` has sizes and temp."""
    if not predictor.draws.repeats:
        raise InputError("a yield needs a spread, so a fit to several dies or devices")
    if not limits:
        raise InputError("a yield needs at least one limit")
    draws, space = predictor.draws, predictor.space
    rng, rows, passes = np.random.default_rng(predictor.seed), [], []
    dies: dict[tuple[float, ...], np.ndarray] = {}
    for limit in limits:
        stated = limit.model_dump(exclude_none=True)
        size = {name: stated.get(name, usual[name]) for name in SIZES}
        key = (size["w"], size["l"])
        if key not in dies:
            units = pd.DataFrame(size, range(_NEW_DIES)).reindex(columns=COLUMNS)
            # One seed for every size, so that they share their dies' effects.
            dies[key] = draws.of_units(
                units, np.random.default_rng(predictor.seed), new=True, common=False
            )
        u = dies[key]
        if limit.parameter:
            space.model[limit.parameter]
            u = u + (draws.cards - draws.nominal)[:, None]
            values = space.values(u)[limit.parameter] + np.zeros(u.shape[:2])
        else:
            biases = Biases.at(stated | size, predictor.sign).copies(_NEW_DIES)
            values = _with_model_error(predictor, biases, predictor.sampled(biases, u, "id"), rng)
        low, high = stated.get("lower", -np.inf), stated.get("upper", np.inf)
        passes.append((values >= low) & (values <= high))
        rows.append(str(limit))
    if len(limits) > 1:
        rows, passes = [*rows, "all limits"], [*passes, np.all(passes, axis=0)]
    shares = np.mean(passes, axis=2)
    lower, upper = np.quantile(shares, INTERVAL, axis=1)
    return pd.DataFrame(
        {"limit": rows, "yield": shares.mean(axis=1), "lower": lower, "upper": upper}
    )


def _with_model_error(
    predictor: Predictor, biases: Biases, values: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The model's error at a bias is the same on every die: it widens the yield's interval."""
    if not predictor.error.has_misfit:
        return values
    spread = predictor.error.spread(biases, predictor.response(biases, predictor.card))
    shift = spread.smooth * rng.standard_normal((len(values), 1))
    return spread.knee * np.sinh(np.arcsinh(values / spread.knee) + shift)
