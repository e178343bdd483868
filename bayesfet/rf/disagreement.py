"""An allowance for model error that is the same from one bias to the next.

The likelihood takes sweeps as independent, so the parasitics seem to gain from every further bias.
Where the circuit is not quite right they do not, and groups of biases then disagree about them.
Each such disagreement becomes an error common to all sweeps, of the size that was seen. It lies
along directions that the elements can absorb, so the fit cannot see it: it is added to the draws.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bayesfet.measurements.two_port.sweep import TwoPort
from bayesfet.rf.joint import fit_jointly, within_limits
from bayesfet.rf.pilot import Prepared

_SIGNIFICANT = 3.0
_FEWEST = 4


@dataclass(frozen=True)
class Disagreement:
    between: str
    sd: np.ndarray
    """Signed, for each shared element, (G,)."""
    score: float
    """The largest difference, in its standard deviations."""


def disagreements(sweeps: Sequence[TwoPort], prepared: Prepared) -> list[Disagreement]:
    """They are sought only if the residuals are smooth, which a circuit that is right rules out."""
    priors, fit, table = prepared.priors, prepared.fit, prepared.priors.table()
    errors = prepared.errors
    if not (errors and errors.correlation and table.free[0, table.shared].any()):
        return []
    found = []
    for between, *groups in _splits(sweeps):
        one, other = (
            fit_jointly(priors.only(g), prepared.likelihood.only(g), fit.values[g], 40, 0.05)
            for g in map(np.flatnonzero, groups)
        )
        gap = (one.values[0] - other.values[0])[table.shared]
        noise = np.hypot(one.sd[0], other.sd[0])[table.shared]
        score = np.max(np.abs(gap) / np.where(noise > 0, noise, np.inf))
        if score > _SIGNIFICANT:
            excess = np.sign(gap) * np.sqrt(np.maximum(gap**2 - noise**2, 0) / 2)
            found.append(Disagreement(between, excess, float(score)))
    return found


def _splits(sweeps: Sequence[TwoPort]) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    active = np.array([sweep.state == "active" for sweep in sweeps])
    if active.any() and not active.all():
        yield "cold and active sweeps", ~active, active
    if active.sum() < _FEWEST:
        return
    orders = {"Vgs": [sweep.vgs for sweep in sweeps], "Vds": [sweep.vds for sweep in sweeps]}
    if not all(np.isfinite(np.array(order)[active]).all() for order in orders.values()):
        orders = {"gain": [float(np.abs(sweep.s[:, 1, 0]).mean()) for sweep in sweeps]}
    for name, order in orders.items():
        levels = np.unique(np.array(order)[active])
        if len(levels) > 1:
            low = np.array(order) < levels[len(levels) // 2]
            yield f"low and high {name}", active & low, active & ~low


def widened(
    draws: np.ndarray, prepared: Prepared, found: Sequence[Disagreement], rng: np.random.Generator
) -> np.ndarray:
    """Draws, (n, B, P), with the shared elements moved, and each sweep's own following them."""
    table, result = prepared.priors.table(), np.empty_like(draws)
    wanted = np.zeros((len(draws), 1, len(table.shared)))
    sizes = np.array([item.sd for item in found])
    wanted[:, 0, table.shared] = rng.standard_normal((len(draws), len(found))) @ sizes
    follow = prepared.fit.regression.reshape(-1, sizes.shape[1])
    with np.errstate(all="ignore"):
        for start in range(0, len(draws), 64):
            some, part = draws[start : start + 64], slice(start, start + 64)
            shift = (within_limits(table, some, wanted[part]) - some)[:, 0, table.shared]
            moved = within_limits(table, some, (shift @ follow.T).reshape(some.shape))
            moved[..., table.shared] = some[..., table.shared] + shift[:, None]
            result[part] = moved
    return result
