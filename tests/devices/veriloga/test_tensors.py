"""A Verilog-A model inside PyTensor and PyMC, with no help from bayesfet's own compiler."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest

import bayesfet as bf
from bayesfet.inference.density import Density

VG, VD = np.tile(np.linspace(0, 1.2, 9), 3), np.repeat([0.0, 0.1, 1.2], 9)


@pytest.fixture(scope="module")
def outputs(root):
    model = bf.compact_model(root / "models/sketch.va", f"{root}/models/sketch.lib@nch", l="1u")
    lengths = np.where(VD > 1, 2e-7, 1e-6)

    def at(values, vg=VG):
        return model.equations(values, bf.Bias(vg, VD, 0, 0, 1e-5, lengths, 1, 27, 1))

    return at


def test_gradients_of_currents_and_of_conductances(outputs):
    vth, u0, vg = pt.dscalar(), pt.dvector(), pt.dvector()
    current = outputs({"vth": vth, "u0": u0}, vg)["id"]
    point = [0.4, np.full(len(VG), 0.03), VG]
    for total in (current.sum(), (pt.grad(current.sum(), vg) ** 2).sum()):
        both = [total, *pt.grad(total, [vth, u0, vg])]
        function = pytensor.function([vth, u0, vg], both, mode="FAST_COMPILE")
        for k, slope in enumerate(function(*point)[1:]):
            ahead, behind = ([*point[:k], point[k] + h, *point[k + 1 :]] for h in (1e-6, -1e-6))
            difference = (function(*ahead)[0] - function(*behind)[0]) / 2e-6
            assert slope.sum() == pytest.approx(difference, rel=1e-6)


@pytest.fixture(scope="module")
def model(outputs):
    measured = outputs({"vth": 0.47})["id"].eval(mode="FAST_COMPILE")
    noise = 1e-7 + 0.01 * measured
    with pm.Model() as model:
        current = outputs({"vth": pm.Normal("vth", 0.4, 0.1)})["id"]
        pm.Normal("id", current, noise, observed=measured)
    return model


def test_the_fused_density_equals_pytensors(model):
    density = Density(model, {"vth": 0.45})
    slow = model.compile_fn([model.logp(), model.dlogp()], mode="FAST_COMPILE")
    assert density.kernel is not None
    np.testing.assert_allclose(np.hstack(density(np.array([0.45]))), np.hstack(slow({"vth": 0.45})))


@pytest.mark.slow
def test_pymc_samples_it(model):
    tree = pm.sample(
        150, tune=150, chains=2, cores=2, model=model, random_seed=0, progressbar=False
    )
    assert tree["posterior"]["vth"].mean().item() == pytest.approx(0.47, abs=1e-3)
    assert not tree["sample_stats"]["diverging"].any()
