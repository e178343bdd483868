"""Whether draws can be trusted."""

from dataclasses import dataclass

import numpy as np

R_HAT_LIMIT = 1.01
ESS_LIMIT = 400
PARETO_K_LIMIT = 0.7


def mixing(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Bulk effective sample size and rank-normalised R-hat of draws (chain, draw, ...)."""
    from arviz_stats.base import array_stats

    with np.errstate(all="ignore"):
        ess = array_stats.ess(draws, chain_axis=0, draw_axis=1, method="bulk")
        return np.asarray(ess), np.asarray(array_stats.rhat(draws, chain_axis=0, draw_axis=1))


@dataclass(frozen=True)
class Importance:
    """Pareto-smoothed importance weights that lead from an approximation to the exact density."""

    weights: np.ndarray
    pareto_k: float
    efficiency: float
    """The effective sample size as a fraction of the draws."""

    @property
    def passes(self) -> bool:
        # Nearly equal weights leave the tail fit with nothing to go on, and need no test.
        return self.pareto_k <= PARETO_K_LIMIT or self.efficiency > 0.8


def importance(log_ratios: np.ndarray) -> Importance:
    """`log_ratios` is the exact log density less the approximate one, at the latter's draws."""
    from arviz_stats.base import array_stats

    finite = np.isfinite(log_ratios)
    if finite.mean() < 0.5:
        return Importance(np.full(len(finite), 1 / len(finite)), np.inf, 0.0)
    ratios = np.where(finite, log_ratios - log_ratios[finite].max(), -700).clip(-700)
    smoothed, k = ratios, 0.0
    if np.ptp(ratios) > 1e-6:
        try:
            with np.errstate(all="ignore"):
                # ArviZ takes the ratios' negatives: it is written for leave-one-out likelihoods.
                smoothed, k = array_stats.psislw(-ratios)
        except ValueError:
            k = np.inf
    weights = np.exp(smoothed - smoothed.max())
    weights /= weights.sum()
    return Importance(weights, float(k), float(1 / np.sum(weights**2) / len(weights)))
