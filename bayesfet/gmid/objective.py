"""The statistical model of silicon against a card, which both the search and the posterior use.

    ln(measured / typical card) = the die's place between the corners + model error + noise

Residuals are averaged over devices and over a few bands of gm/ID. They are logistic, whose tails
weigh a large miss as Err(L) does.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from bayesfet.gmid.comparison import WEAK_INVERSION, Cell, CornerCurves, cells
from bayesfet.gmid.curves import Curve, Site
from bayesfet.gmid.traces import MeasuredDevice

BANDS = (0.0, 6.0, 10.0, WEAK_INVERSION, 19.0, np.inf)
OBSERVATIONS_PER_CURVE = 2.0
"""Errors are smooth along a curve: its bands together weigh as this many independent values."""
THRESHOLD_SD = 0.02
"""Volts. The metrics ignore the threshold, so without this a fit could move it at will."""
POSITION_SD = 0.4
"""The prior of the die's place on the way from the typical corner (0) to each other one (1)."""
MODEL_ERROR_RANGE = (0.002, 1.0)
LOGISTIC_SCALE = np.sqrt(3) / np.pi
_MODEL_ERRORS = np.geomspace(*MODEL_ERROR_RANGE, 60)


@dataclass(frozen=True, eq=False)
class Objective:
    """Arrays have shape (rows,): the bands of each cell, then each site's threshold."""

    sites: tuple[Site, ...]
    cells: tuple[Cell, ...]
    averages: tuple[np.ndarray, ...]
    """For each cell, a matrix (bands, points)."""
    thresholds: np.ndarray
    metric: np.ndarray
    is_weak: np.ndarray
    sd: np.ndarray
    weight: np.ndarray
    corners: np.ndarray
    """Shape (rows, other corners): each corner's values minus the typical one's."""
    compensated: bool = False

    @property
    def needs_capacitance(self) -> bool:
        return bool(self.weight[self.metric == "ft"].any())

    @property
    def is_metric(self) -> np.ndarray:
        return self.metric != "vth"

    def only(self, rows: np.ndarray) -> "Objective":
        """With no weight on the metrics' other rows."""
        return replace(self, weight=self.weight * (rows | ~self.is_metric))

    def residuals(self, curves: Sequence[Curve]) -> np.ndarray:
        by_site = dict(zip(self.sites, curves, strict=True))
        parts = [
            average @ np.log(cell.value / cell.model(by_site[cell.site], self.compensated))
            if getattr(by_site[cell.site], cell.metric) is not None
            else np.zeros(len(average))
            for cell, average in zip(self.cells, self.averages, strict=True)
        ]
        return np.concatenate([*parts, self.thresholds - [curve.vth for curve in curves]])

    def scale(self, model_error: np.ndarray | float) -> np.ndarray:
        """The logistic scale of each row. Works on PyTensor variables too."""
        return LOGISTIC_SCALE * (self.sd**2 + model_error**2 * self.is_metric) ** 0.5

    def minus_log_likelihood(self, residuals: np.ndarray, error: np.ndarray | float) -> np.ndarray:
        scale = self.scale(error)
        x = np.abs(residuals) / scale
        return (x + 2 * np.log1p(np.exp(-x)) + np.log(scale)) @ self.weight

    def deviance(self, residuals: np.ndarray) -> tuple[float, float]:
        """Minus the log likelihood at the best model error, and that model error."""
        totals = self.minus_log_likelihood(residuals, _MODEL_ERRORS[:, None])
        return float(totals.min()), float(_MODEL_ERRORS[totals.argmin()])

    def row_weights(self, residuals: np.ndarray) -> np.ndarray:
        """Multipliers that make least squares agree with the likelihood near these residuals."""
        scale = self.scale(self.deviance(residuals)[1])
        x = np.maximum(np.abs(residuals) / scale, 1e-6)
        return np.sqrt(self.weight * np.tanh(x / 2) / x) / scale

    def misfit(self, residuals: np.ndarray) -> float:
        """The mean residual of the metrics in percent, discounting what noise explains."""
        weight = self.weight * self.is_metric
        return float(100 * weight @ (np.hypot(residuals, self.sd) - self.sd) / weight.sum())


def objective_for(
    devices: Mapping[Site, Sequence[MeasuredDevice]],
    corners: CornerCurves,
    compensated: bool = False,
) -> Objective:
    typical, *others = corners.values()
    sites = tuple(curve.site for curve in typical)
    found = cells(devices, corners)
    averages, rows = [], []
    for cell in found:
        bands = [(low, cell.share * (cell.gm_id > low) * (cell.gm_id <= high))
                 for low, high in pairwise(BANDS)]  # fmt: skip
        bands = [(low, share) for low, share in bands if share.any()]
        averages.append(np.array([share / share.sum() for _, share in bands]))
        for (low, share), sd in zip(bands, averages[-1] @ cell.sd, strict=True):
            weight = OBSERVATIONS_PER_CURVE * share.sum()
            # Smoothing errs the same way on every drain sweep, so those errors do not average out.
            sd *= 1.5 if cell.metric == "gm_gds" else 1 / np.sqrt(cell.devices)
            rows.append((cell.metric, low >= WEAK_INVERSION, sd, weight))
    rows += [("vth", False, THRESHOLD_SD, 1.0)] * len(sites)
    thresholds = np.array([np.mean([device.vth for device in devices[site]]) for site in sites])
    metric, is_weak, sd, weight = (np.array(column) for column in zip(*rows, strict=True))
    bare = Objective(
        sites, tuple(found), tuple(averages), thresholds, metric, is_weak, sd, weight,
        np.empty((len(rows), 0)), compensated,
    )  # fmt: skip
    directions = [bare.residuals(typical) - bare.residuals(curves) for curves in others]
    return replace(bare, corners=np.reshape(directions, (len(others), len(rows))).T)
