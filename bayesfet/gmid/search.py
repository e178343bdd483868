"""Fitting many small sets of parameters side by side, with every trial run in ngspice."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Any

import numpy as np
from scipy.optimize import lsq_linear

from bayesfet.gmid.bsim_parameters import Setting, Tunable, changes_of
from bayesfet.gmid.cards import Bench
from bayesfet.gmid.comparison import Score, scores
from bayesfet.gmid.curves import Site
from bayesfet.gmid.objective import POSITION_SD, Objective
from bayesfet.gmid.traces import MeasuredDevice
from bayesfet.inference.least_squares import descend

NUDGE = 0.02
_STEPS = 8
_LONGEST_STEP = 2.0
_CONVERGED = 0.05
_SCREENED_SETS = 30_000


@dataclass(frozen=True, eq=False)
class Fit:
    """A setting, and how well it does."""

    setting: Setting
    position: np.ndarray
    """The die's place towards each of the other corners."""
    residuals: np.ndarray
    """After allowing for that place."""
    deviance: float
    """Minus the log posterior."""
    misfit: float
    scores: Sequence[Score] = ()

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(tunable.name for tunable in self.setting)


@dataclass(frozen=True, eq=False)
class Search:
    benches: Mapping[str, Bench]
    """By corner, the typical one first."""
    devices: Mapping[Site, Sequence[MeasuredDevice]]
    objective: Objective
    _seen: dict[object, np.ndarray | None] = field(default_factory=dict)

    def residuals(self, settings: Sequence[Setting]) -> list[np.ndarray | None]:
        """Of the typical corner; None where ngspice refuses the card."""
        keys = [changes_of(setting) for setting in settings]
        fresh = [key for key in dict.fromkeys(keys) if key not in self._seen]
        typical = next(iter(self.benches.values()))
        runs = typical.variants(fresh, self.objective.needs_capacitance)
        for key, curves in zip(fresh, runs, strict=True):
            self._seen[key] = None if curves is None else self.objective.residuals(curves)
        return [self._seen[key] for key in keys]

    def fit(self, starts: Sequence[Setting], held: Setting | None = None) -> list[Fit]:
        """Fit the tunables of each start on top of `held`, and score the leaders, best first."""
        trials = np.array([{**(held or {}), **start} for start in starts], object)

        def objective(settings: Any) -> tuple[np.ndarray, np.ndarray]:
            self.residuals(settings)
            fits = np.array([self.evaluate(setting) for setting in settings], object)
            return np.array([fit.deviance if fit else np.inf for fit in fits]), fits

        fits = descend(objective, trials.copy(), _Race(self, starts, trials), _STEPS)[1]
        return self.scored(_leaders([fit for fit in fits if fit]))

    def scored(self, fits: Sequence[Fit]) -> list[Fit]:
        """With Err(L) from every corner."""
        many = [changes_of(fit.setting) for fit in fits]
        with_ft = any(cell.metric == "ft" for cell in self.objective.cells)
        runs = [bench.variants(many, with_ft) for bench in self.benches.values()]
        done = []
        for fit, *curves in zip(fits, *runs, strict=True):
            corners = dict(zip(self.benches, curves, strict=True))
            if all(curves) and (found := scores(self.devices, corners)):
                done.append(replace(fit, scores=found))
        return done

    def evaluate(self, setting: Setting) -> Fit | None:
        [raw] = self.residuals([setting])
        if raw is None:
            return None
        _, position = self._solve(raw, np.empty((len(raw), 0)), {})
        residuals = raw - self.objective.corners @ position
        prior = (sum(z**2 for z in setting.values()) + np.sum((position / POSITION_SD) ** 2)) / 2
        deviance = self.objective.deviance(residuals)[0] + float(prior)
        return Fit(setting, position, residuals, deviance, self.objective.misfit(residuals))

    def jacobian(self, setting: Setting, tunables: Sequence[Tunable]) -> np.ndarray:
        """Shape (rows, tunables): the change of the card's values for a unit z."""
        trials = [nudged(setting, tunable) for tunable in tunables]
        here, *moved = self.residuals([setting, *trials])
        assert here is not None
        columns = [
            0 * here
            if there is None
            else (here - there) / (trial[tunable] - setting.get(tunable, 0.0))
            for tunable, trial, there in zip(tunables, trials, moved, strict=True)
        ]
        return np.reshape(columns, (len(tunables), len(here))).T

    def step(self, setting: Setting, free: Sequence[Tunable]) -> np.ndarray:
        [raw] = self.residuals([setting])
        assert raw is not None
        return self._solve(raw, self.jacobian(setting, free), {k: setting[k] for k in free})[0]

    def _solve(
        self, raw: np.ndarray, jacobian: np.ndarray, now: Setting
    ) -> tuple[np.ndarray, np.ndarray]:
        """The best step and die position of the linearised model, by reweighted least squares."""
        corners = self.objective.corners
        design, others = np.hstack([jacobian, corners]), corners.shape[1]
        if design.shape[1] == 0:
            return np.empty(0), np.empty(0)
        prior = np.diag([1.0] * len(now) + [1 / POSITION_SD] * others)
        centre = np.array([-z for z in now.values()] + [0.0] * others)
        lower = [max(k.lower - z, -_LONGEST_STEP) for k, z in now.items()] + [0.0] * others
        upper = [min(k.upper - z, _LONGEST_STEP) for k, z in now.items()] + [1.0] * others
        solution = np.zeros(design.shape[1])
        for _ in range(4):
            weight = self.objective.row_weights(raw - design @ solution)
            matrix = np.vstack([design * weight[:, None], prior])
            target = np.concatenate([raw * weight, centre])
            solution = lsq_linear(matrix, target, (lower, np.add(upper, 1e-12)), "bvls").x
        return solution[: len(now)], solution[len(now) :]

    def promising(
        self, fit: Fit, tunables: Sequence[Tunable], size: int, count: int
    ) -> list[Setting]:
        """The sets of `size` tunables that do best when the card is linearised around `fit`."""
        columns = self.jacobian(fit.setting, tunables)
        [raw] = self.residuals([fit.setting])
        assert raw is not None
        # For a tunable in use, the secant back to zero says exactly what dropping it does.
        used = [(tunables.index(k), k, z) for k, z in fit.setting.items() if abs(z) > NUDGE]
        dropped = self.residuals([{**fit.setting, tunable: 0.0} for _, tunable, _ in used])
        target = raw.copy()
        for (index, _, z), without in zip(used, dropped, strict=True):
            if without is not None:
                columns[:, index] = (without - raw) / z
            target += columns[:, index] * z
        weight = self.objective.row_weights(fit.residuals)
        design = np.hstack([columns, self.objective.corners * POSITION_SD]) * weight[:, None]
        gram = design.T @ design + np.eye(design.shape[1])
        pull = design.T @ (target * weight)

        pool = list(range(len(tunables)))
        sets = np.array(list(combinations(pool, min(size, 3))), int).reshape(-1, min(size, 3))
        while True:
            sets = sets[[len({tunables[i].name for i in row}) == len(row) for row in sets.tolist()]]
            found, gain = _linear_fits(gram, pull, sets, tunables)
            order = np.argsort(-gain)
            if sets.shape[1] == size or not len(sets):
                break
            seeds = sets[order[: _SCREENED_SETS // 10 // len(pool)]].tolist()
            sets = np.unique([sorted([*seed, i]) for seed in seeds for i in pool], axis=0)
        return [{tunables[i]: float(v) for i, v in zip(sets[n], found[n], strict=True)}
                for n in order[:count]]  # fmt: skip


class _Race:
    """Bounded Gauss-Newton steps, of which the slopes cost ngspice runs: so a trial that fails is
    only drawn back, and sets that have fallen behind stop."""

    def __init__(self, search: Search, starts: Sequence[Setting], trials: np.ndarray):
        self.search, self.free, self.last = search, [tuple(start) for start in starts], trials
        self.cost, self.failures = np.full(len(starts), np.inf), np.zeros(len(starts))
        self.rounds = 0

    def trials(self, x: Any, best: Any, better: np.ndarray | None) -> tuple[Any, np.ndarray]:
        (cost, fits), failures, self.rounds = best, self.failures, self.rounds + 1
        better = np.isfinite(cost) if better is None else better
        failures += np.where(better, 3 * (self.cost <= cost + _CONVERGED), 1)
        if self.rounds > 2:
            leading = _leaders([fit for fit in fits if fit])
            failures += [3 * (fit not in leading) for fit in fits]
        going = np.flatnonzero(better & (failures < 3))
        self.search.residuals([nudged(x[n], tunable) for n in going for tunable in self.free[n]])
        for n in going:
            step = self.search.step(x[n], self.free[n])
            failures[n] += 3 * (np.abs(step).max(initial=0) < 2e-3)
            moves = zip(self.free[n], step.tolist(), strict=True)
            self.last[n] = x[n] | {k: x[n][k] + dz for k, dz in moves}
        for n in np.flatnonzero(~better):
            back = x[n] if fits[n] else x[n] | dict.fromkeys(self.free[n], 0.0)
            self.last[n] = {k: back[k] + 0.3 * (z - back[k]) for k, z in self.last[n].items()}
        self.cost = cost.copy()
        return np.where(failures < 3, self.last, x), failures < 3


def _leaders(fits: Sequence[Fit]) -> list[Fit]:
    ranked = sorted(fits, key=lambda fit: fit.deviance)
    return ranked[:4] + [fit for fit in ranked[4:] if fit.deviance < ranked[0].deviance + 5]


def _linear_fits(
    gram: np.ndarray, pull: np.ndarray, sets: np.ndarray, tunables: Sequence[Tunable]
) -> tuple[np.ndarray, np.ndarray]:
    """For each set, its least-squares z within bounds, and the fall in the sum of squares."""
    size = sets.shape[1]
    chosen = np.hstack([sets, np.tile(np.arange(len(tunables), len(pull)), (len(sets), 1))])
    matrices, pulls = gram[chosen[:, :, None], chosen[:, None, :]], pull[chosen]
    z = np.linalg.solve(matrices, pulls[..., None])[..., 0]
    lower, upper = np.array([(tunable.lower, tunable.upper) for tunable in tunables]).T
    z[:, :size] = np.clip(z[:, :size], lower[sets], upper[sets])
    return z[:, :size], 2 * (z * pulls).sum(axis=1) - np.einsum("ni,nij,nj->n", z, matrices, z)


def nudged(setting: Setting, tunable: Tunable) -> Setting:
    z = setting.get(tunable, 0.0)
    return {**setting, tunable: z + (NUDGE if z + NUDGE <= tunable.upper else -NUDGE)}
