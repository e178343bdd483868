"""A normal distribution over shared variables and many blocks that are independent given those."""

from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True)
class Gaussian:
    """x = mean + T z with z standard normal. T has an arrow's shape, so work grows with n only.

    x[shared] = A z[shared], and x[local[i]] = B[i] z[shared] + D[i] z[local[i]].
    """

    mean: np.ndarray
    shared: np.ndarray
    """Positions, (G,)."""
    local: np.ndarray
    """Positions, (n, K)."""
    a: np.ndarray
    """(G, G)."""
    b: np.ndarray
    """(n, K, G)."""
    d: np.ndarray
    """(n, K, K)."""

    @classmethod
    def independent(cls, mean: np.ndarray, sd: np.ndarray, local: np.ndarray) -> "Gaussian":
        shared = np.setdiff1d(np.arange(len(mean)), local)
        d = sd[local][:, :, None] * np.eye(local.shape[1])
        return cls(
            mean, shared, local, np.diag(sd[shared]), np.zeros((*local.shape, len(shared))), d
        )

    @classmethod
    def dense(cls, mean: np.ndarray, covariance: np.ndarray) -> "Gaussian":
        alone = cls.independent(mean, np.ones(len(mean)), np.zeros((0, 0), int))
        return replace(alone, a=np.linalg.cholesky(covariance))

    def offset(self, z: np.ndarray) -> np.ndarray:
        """T z, along the last axis."""
        flat = z.reshape(-1, z.shape[-1])
        x = np.empty_like(flat)
        x[:, self.shared] = flat[:, self.shared] @ self.a.T
        blocks = self.b @ flat[:, self.shared].T + self.d @ flat.T[self.local]
        x[:, self.local] = blocks.transpose(2, 0, 1)
        return x.reshape(z.shape)

    def standardised(self, slope: np.ndarray) -> np.ndarray:
        """Tᵀ slope: a gradient along z, from one along x."""
        out = np.empty_like(slope)
        blocks = slope[self.local]
        out[self.shared] = slope[self.shared] @ self.a + np.tensordot(blocks, self.b, 2)
        out[self.local] = (blocks[:, None, :] @ self.d)[:, 0]
        return out

    def narrowed(self, places: np.ndarray, most: float) -> "Gaussian":
        """With those shared variables' standard deviations at most `most`; correlations stay."""
        sd = np.linalg.norm(self.a, axis=1)
        factor = np.where(np.isin(self.shared, places) & (sd > most), most / sd, 1.0)
        return replace(self, a=self.a * factor[:, None])

    def then(self, a: np.ndarray, b: np.ndarray, d: np.ndarray) -> "Gaussian":
        """With z itself the image of a standard normal under the arrow (a, b, d)."""
        return replace(self, a=self.a @ a, b=self.b @ a + self.d @ b, d=self.d @ d)
