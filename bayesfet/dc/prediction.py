"""The model at biases of the user's choice: values, posterior draws, intervals and yield."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesfet.dc.fitting.solution import evenly
from bayesfet.dc.recipe import Limit
from bayesfet.dc.summary.tables import SAMPLES
from bayesfet.dc.wafer import Draws
from bayesfet.devices.evaluator import SIZES, VOLTAGES, Biases, Response
from bayesfet.errors import InputError
from bayesfet.inference.posterior import INTERVAL
from bayesfet.measurements.curves import group_numbers
from bayesfet.measurements.table import COLUMNS
from bayesfet.statistics.errors import ErrorModel
from bayesfet.statistics.hierarchy import KEYS, with_die_labels
from bayesfet.statistics.space import Space

_ROWS_AT_ONCE = 20_000
_NEW_DIES = 1000


@dataclass(frozen=True)
class Predictor:
    """Tables passed to it are tidy, with sizes and temperature filled in."""

    space: Space
    sign: float
    card: dict[str, float]
    draws: Draws
    error: ErrorModel
    seed: int

    def _pieces(self, table: pd.DataFrame) -> Iterator[tuple[slice, Biases, pd.DataFrame]]:
        table = with_die_labels(table)
        for start in range(0, len(table), _ROWS_AT_ONCE):
            piece = table.iloc[start : start + _ROWS_AT_ONCE]
            group = group_numbers(piece, [*KEYS["device"], "temp", "x", "y"])
            groups = piece.iloc[np.unique(group, return_index=True)[1]]
            voltages, sizes = (
                piece[list(VOLTAGES)].to_numpy(float),
                groups[list(SIZES)].to_numpy(float),
            )
            yield (
                slice(start, start + len(piece)),
                Biases(voltages.T, group, sizes.T, self.sign),
                groups,
            )

    def _response(self, biases: Biases, quantity: str, along: Sequence[str] = ()) -> Response:
        return Response(self.space.model, self.space.off, biases, quantity, along)

    def of_card(self, table: pd.DataFrame, quantity: str) -> np.ndarray:
        parts = [self._response(b, quantity)(self.card)[0] for _, b, _ in self._pieces(table)]
        return np.concatenate(parts)

    def _sampled(self, biases: Biases, u: np.ndarray, quantity: str) -> np.ndarray:
        """For u, (draws, groups, P). Few points are repeated, to take many draws at once."""
        groups, count = u.shape[1], int(np.clip(_ROWS_AT_ONCE // len(biases.group), 1, len(u)))
        response = self._response(biases.copies(count), quantity)
        padded = np.resize(u, (-(-len(u) // count), count * groups, u.shape[2]))
        with np.errstate(all="ignore"):
            values = np.array([response(self.space.values(own))[0] for own in padded])
        return values.reshape(-1, len(biases.group))[: len(u)]

    def of_draws(self, table: pd.DataFrame, quantity: str, most: int = SAMPLES) -> np.ndarray:
        """(draws, rows). The same draws for every quantity."""
        rng, chosen = np.random.default_rng(self.seed), evenly(len(self.draws), most)
        return np.hstack(
            [
                self._sampled(b, self.draws.of_units(groups, rng)[chosen], quantity)
                for _, b, groups in self._pieces(table)
            ]
        )

    def intervals(self, table: pd.DataFrame) -> np.ndarray:
        """The lower end, centre and upper end of the 90 % interval for a new measurement."""
        rng, result = np.random.default_rng(self.seed), np.empty((3, len(table)))
        for rows, biases, groups in self._pieces(table):
            u = self.draws.of_units(groups, rng, common=False)
            central = self.space.values(np.median(u, axis=0)) if self.draws.wafer else self.card
            response = self._response(biases, "id", ("vg", "vd", "vb"))(central)
            knee, half = self.error.half_width(biases, response)
            centre = np.arcsinh(response[0] / knee)
            values = np.sort(self._sampled(biases, u, "id"), axis=0)
            finite = np.maximum(np.count_nonzero(~np.isnan(values), axis=0), 1)
            for row, level, side in ((0, INTERVAL[0], -1), (2, INTERVAL[1], 1)):
                end = values[
                    np.rint(level * finite - 0.5).astype(int).clip(0), np.arange(len(knee))
                ]
                own = np.maximum(side * (np.arcsinh(end / knee) - centre), 0)
                result[row, rows] = knee * np.sinh(
                    (centre + side * np.hypot(half, own)).clip(-200, 200)
                )
            result[1, rows] = response[0]
        return result

    def yields(self, limits: Sequence[Limit], usual: dict[str, float]) -> pd.DataFrame:
        """The share of new dies within each limit, and within all. `usual` has sizes and temp."""
        if self.draws.wafer is None or self.draws.wafer.levels == ("size",):
            raise InputError("a yield needs a spread, so a fit to several dies or devices")
        if not limits:
            raise InputError("a yield needs at least one limit")
        rng, rows, passes = np.random.default_rng(self.seed), [], []
        dies: dict[tuple[float, ...], np.ndarray] = {}
        for limit in limits:
            stated = limit.model_dump(exclude_none=True)
            size = {name: stated.get(name, usual[name]) for name in SIZES}
            key = (size["w"], size["l"])
            if key not in dies:
                units = pd.DataFrame(size, range(_NEW_DIES)).reindex(columns=COLUMNS)
                # One seed for every size, so that they share their dies' effects.
                dies[key] = self.draws.of_units(
                    units, np.random.default_rng(self.seed), new=True, common=False
                )
            u = dies[key]
            if limit.parameter:
                self.space.model[limit.parameter]
                u = u + (self.draws.cards - self.draws.nominal)[:, None]
                values = self.space.values(u)[limit.parameter] + np.zeros(u.shape[:2])
            else:
                ones = np.ones(_NEW_DIES)
                voltages = np.outer([getattr(limit, name) for name in VOLTAGES], ones)
                biases = Biases(
                    voltages, np.arange(_NEW_DIES), np.outer(list(size.values()), ones), self.sign
                )
                values = self._with_model_error(biases, self._sampled(biases, u, "id"), rng)
            low, high = (
                e if e is not None else far
                for e, far in ((limit.lower, -np.inf), (limit.upper, np.inf))
            )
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
        self, biases: Biases, values: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """The model's error at a bias is the same on every die: it widens the yield's interval."""
        if not self.error.has_misfit:
            return values
        spread = self.error.spread(
            biases, self._response(biases, "id", ("vg", "vd", "vb"))(self.card)
        )
        shift = spread.smooth * rng.standard_normal((len(values), 1))
        return spread.knee * np.sinh(np.arcsinh(values / spread.knee) + shift)
