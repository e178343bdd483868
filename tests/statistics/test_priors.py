import numpy as np
import pymc as pm
import pytest

from bayesfet import InputError
from bayesfet.inference.density import Density
from bayesfet.statistics.priors import Prior

POSITIVE = Prior("lognormal", 2.0, 0.5, 0)


@pytest.mark.parametrize(
    "prior",
    [
        POSITIVE,
        Prior("normal", 1e-7, 3e-8),
        Prior("normal", 0.0, 1e-7, lower=-3e-7),
        Prior("normal", -1.0, 2.0, upper=0),
        POSITIVE.replaced_by("normal(3, 500m)", "x"),
        POSITIVE.replaced_by("uniform(1, 4)", "x"),
        POSITIVE.replaced_by("flat", "x"),
    ],
    ids=str,
)
def test_density_on_the_unbounded_scale_is_pymcs(prior):
    with pm.Model() as model:
        prior.variable("x")
    u = np.array([-0.7, 0.1, 0.9])
    np.testing.assert_allclose(prior.unbounded(prior.value(u)), u)
    densities = [Density(model, {"x": value}) for value in prior.value(u)]
    theirs = [density(density.start)[0] for density in densities]
    np.testing.assert_allclose(np.diff(prior.log_density(u)), np.diff(theirs), atol=1e-9)


@pytest.mark.parametrize(
    "text", ["normal(1)", "normal(-1, 1)", "uniform(3, 2)", "gamma(1, 2)", "normal(a, 1)"]
)
def test_bad_priors_are_named(text):
    with pytest.raises(InputError, match="the prior of kp"):
        POSITIVE.replaced_by(text, "kp")
