"""A map from standard normals onto a posterior whose ridges may be bent.

A positive parameter is sampled as its logarithm, but the current is often linear in the parameter
or in its reciprocal. Where the data hold it loosely, the others then follow it along a curve, on
which NUTS needs steps a hundred times smaller. Letting them follow exp(λ d) straightens that.
"""

from dataclasses import dataclass, replace

import numpy as np

from bayesfet.inference.gaussian import Gaussian
from bayesfet.inference.mode import LogDensity

_BENDS = (1.0, -1.0, 0.5, -0.5, 2.0, -2.0)


@dataclass(frozen=True)
class Transport:
    """x = centre + d. With g = (exp(bend d) - 1) / bend for the shared variables, taken in order:

        d[shared[k]] = follow[k] · (1, g) + own[k] z[shared[k]], where only earlier g count,
        d[local[i]]  = follow_local[i] (1, g) + own_local[i] z[local[i]].

    The map is triangular with a constant diagonal, so its Jacobian is constant.
    """

    centre: np.ndarray
    shared: np.ndarray
    local: np.ndarray
    bend: np.ndarray
    follow: np.ndarray
    own: np.ndarray
    follow_local: np.ndarray
    own_local: np.ndarray

    @classmethod
    def straight(cls, gaussian: Gaussian) -> "Transport":
        """The same distribution, with the widest variables first."""
        sd = np.linalg.norm(gaussian.a, axis=1)
        order = np.argsort(-sd, kind="stable")
        sd, unit = sd[order], (gaussian.a / sd[:, None])[order]
        rotation, upper = np.linalg.qr(unit.T)
        inverse = np.linalg.inv(upper.T) / sd
        own = sd * np.diag(upper)
        follow = -np.tril(own[:, None] * inverse, -1)
        follow_local = gaussian.b @ rotation @ inverse
        follow, follow_local = (np.insert(f, 0, 0, axis=-1) for f in (follow, follow_local))
        shared, bend = gaussian.shared[order], np.zeros(len(sd))
        return cls(
            gaussian.mean,
            shared,
            gaussian.local,
            bend,
            follow,
            np.abs(own),
            follow_local,
            gaussian.d,
        )

    def _bent(self, d: np.ndarray, k: int) -> np.ndarray:
        return np.expm1(self.bend[k] * d) / self.bend[k] if self.bend[k] else d

    def __call__(self, z: np.ndarray) -> np.ndarray:
        """Along the last axis."""
        flat = z.reshape(-1, z.shape[-1]).T
        d, g = np.empty_like(flat), np.ones((len(self.shared) + 1, flat.shape[1]))
        for k, place in enumerate(self.shared):
            d[place] = self.follow[k, : k + 1] @ g[: k + 1] + self.own[k] * flat[place]
            g[k + 1] = self._bent(d[place], k)
        d[self.local] = self.follow_local @ g + self.own_local @ flat[self.local]
        return self.centre + d.T.reshape(z.shape)

    def pulled_back(self, x: np.ndarray, slope: np.ndarray) -> np.ndarray:
        """A gradient along z, from the one along x at x."""
        out, blocks = np.empty_like(slope), slope[self.local]
        out[self.local] = (blocks[:, None, :] @ self.own_local)[:, 0]
        along_g = np.tensordot(blocks, self.follow_local, 2)
        for k, place in reversed(list(enumerate(self.shared))):
            stretch = np.exp(self.bend[k] * (x[place] - self.centre[place]))
            total = slope[place] + along_g[k + 1] * stretch
            along_g, out[place] = along_g + total * self.follow[k], total * self.own[k]
        return out

    def bent_along(self, density: LogDensity) -> "Transport":
        """With the bend for each variable that keeps the others highest on the ridge."""
        for k, place in enumerate(self.shared):
            if not 0.02 < self.own[k] < 20:
                continue
            z = np.zeros((4, len(self.centre)))
            z[:, place] = np.array([-2, -1, 1, 2]) * min(1, 1 / self.own[k])
            best, lowest = self, -np.inf
            for bend in (0.0, *_BENDS):
                trial = replace(
                    self, bend=np.where(np.arange(len(self.bend)) == k, bend, self.bend)
                )
                height = sum(density(x)[0] for x in trial(z))
                if height > lowest + 0.1:
                    best, lowest = trial, height
            self = best
        return self

    def refitted(self, x: np.ndarray) -> "Transport":
        """By regression on draws x, (draws, size), with the same bends."""
        d = (x - self.centre).T
        g = np.array([np.ones(len(x)), *(self._bent(d[p], k) for k, p in enumerate(self.shared))])
        size = np.sqrt(np.mean(g**2, axis=1)) + 1e-300
        basis, upper = np.linalg.qr(g.T / size)
        if np.abs(np.diag(upper)).min() < 1e-8 or not np.isfinite(upper).all():
            return self
        inverse = np.linalg.inv(upper).T / size
        parts = np.tril(d[self.shared] @ basis)
        own = np.std(d[self.shared] - parts @ basis.T, axis=1)
        local_parts = d[self.local] @ basis
        rest = d[self.local] - local_parts @ basis.T
        spread = rest @ rest.swapaxes(1, 2) / len(x)
        spread += 1e-6 * self.own_local @ self.own_local.swapaxes(1, 2)
        return replace(
            self,
            follow=parts @ inverse,
            own=np.maximum(own, 1e-3 * self.own),
            follow_local=local_parts @ inverse,
            own_local=np.linalg.cholesky(spread),
        )

    def steps(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """For `sampler_hooks`: each step's place and bend; each term's step, source and weight.

        The sources are numbered z first, then a constant 1, then the g of each step.
        """
        size, count = len(self.centre), len(self.shared)
        places = np.concatenate([self.shared, self.local.ravel()])
        step, later = np.arange(count), count + np.arange(self.local.size).reshape(self.local.shape)
        g = size + np.arange(count + 1)
        blocks = [
            np.broadcast_arrays(step[:, None], g, self.follow),
            np.broadcast_arrays(step, self.shared, self.own),
            np.broadcast_arrays(later[:, :, None], g, self.follow_local),
            np.broadcast_arrays(later[:, :, None], self.local[:, None, :], self.own_local),
        ]
        steps, sources, weights = (
            np.concatenate([part.ravel() for part in parts]) for parts in zip(*blocks, strict=True)
        )
        used, bends = weights != 0, np.concatenate([self.bend, np.zeros(self.local.size)])
        return places, bends, steps[used], sources[used], weights[used]
