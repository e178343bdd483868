import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy.signal import lfilter

from bayesfet.inference.diagnostics import mixing


@pytest.mark.parametrize("correlation", [-0.5, 0.0, 0.7, 0.999])
def test_mixing_equals_arviz(correlation):
    noise = np.random.default_rng(0).standard_normal((4, 301, 40))
    draws = lfilter([1], [1, -correlation], noise, axis=1)
    draws[..., 1] = draws[..., 1].round()
    draws[0, :, 2] *= 3
    axes = {"chain_axis": 0, "draw_axis": 1}
    ess, r_hat = mixing(draws)
    np.testing.assert_allclose(ess, array_stats.ess(draws, method="bulk", **axes), rtol=1e-9)
    np.testing.assert_allclose(r_hat, array_stats.rhat(draws, **axes), rtol=1e-9)
