"""Each unit's likelihood as a normal curve about its own best fit."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayesfet.statistics.nested_effects import Backend, Message, Vector, dot, minus, plus


@dataclass(frozen=True)
class Summaries:
    """Unit j's cost near u[j] is cost + gradient · d + d · hessian d / 2, for a step d.

    The step is (exp(bend Δu) - 1) / bend, which is Δu where the bend is 0. A bend of 1 takes the
    residuals to be linear in a positive parameter, not in its logarithm.
    """

    u: np.ndarray
    """(units, P). The parameters that do not vary have the same value in every row."""
    cost: np.ndarray
    gradient: np.ndarray
    hessian: np.ndarray
    converged: np.ndarray
    weighed_at: np.ndarray
    """The parameters from which the unit's errors were computed."""
    bend: np.ndarray
    """(units, P), the same in every row, and 0 for the parameters that vary."""

    @classmethod
    def joined(cls, parts: Sequence["Summaries"]) -> "Summaries":
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def take(self, chosen: np.ndarray | slice) -> "Summaries":
        return Summaries(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def cost_at(self, u: np.ndarray) -> np.ndarray:
        bent = self.bend != 0
        step = u - self.u
        step[bent] = np.expm1((self.bend * step)[bent]) / self.bend[bent]
        slope = self.gradient + 0.5 * (self.hessian @ step[..., None])[..., 0]
        return self.cost + np.sum(slope * step, axis=1)

    def _steps(self, places: np.ndarray, values: Vector, xp: Any) -> Vector:
        steps = []
        for k, value in zip(places, values, strict=bool(values)):
            # Never quite 0, so that the graph is the same whatever the bends are.
            bend = self.bend[0, k] or 1e-9
            steps.append(xp.expm1(bend * (value - self.u[0, k])) / bend)
        return steps

    def message(
        self, varying: np.ndarray, centres: Vector, shared: Vector, backend: Backend
    ) -> tuple[Message, Any]:
        """The message about effects added to `centres`, and each unit's log likelihood there.

        `varying` holds the places of those parameters; `shared` the values of the others, or none
        if they stay as they are.
        `shared_log_likelihood` has the terms that involve the shared parameters alone.
        """
        data, others = backend.data, np.setdiff1d(np.arange(self.u.shape[1]), varying)
        steps = self._steps(others, shared, backend.xp)
        offsets = [centre - data(self.u[:, k]) for k, centre in zip(varying, centres, strict=True)]
        lower = {(i, j): data(self.hessian[:, i, j]) for i in varying for j in varying if j <= i}
        precision = [[lower[max(i, j), min(i, j)] for j in varying] for i in varying]
        slope = [
            minus(
                data(-self.gradient[:, i]),
                dot([data(self.hessian[:, i, k]) for k in others[: len(steps)]], steps),
            )
            for i in varying
        ]
        pull = [s - dot(row, offsets) for s, row in zip(slope, precision, strict=True)]
        level = 0.5 * dot([plus(*pair) for pair in zip(slope, pull, strict=True)], offsets)
        return Message(pull, precision), level

    def shared_log_likelihood(self, varying: np.ndarray, shared: Vector) -> Any:
        """A PyTensor scalar."""
        others = np.setdiff1d(np.arange(self.u.shape[1]), varying)
        if not (steps := self._steps(others, shared, pt)):
            return 0.0
        values, vectors = np.linalg.eigh(self.hessian.sum(axis=0)[np.ix_(others, others)])
        # A row of zeros keeps this a vector when one parameter is shared.
        root = np.vstack([(vectors * np.sqrt(values.clip(0))).T, np.zeros(len(others))])
        white = dot(steps, list(root.T))
        return -dot(steps, list(self.gradient.sum(axis=0)[others])) - 0.5 * (white * white).sum()
