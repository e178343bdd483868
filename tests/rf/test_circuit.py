import shutil

import numpy as np
import pytest

from bayesfet.devices.small_signal.circuit import ABSENT, FET
from bayesfet.devices.small_signal.evaluator import CircuitEvaluator
from bayesfet.measurements.two_port.sweep import TwoPort
from bayesfet.rf.direct import direct_values
from bayesfet.rf.gains import cutoffs
from bayesfet.rf.likelihood import Likelihood, Points
from bayesfet.rf.noise import Errors, estimate_errors
from bayesfet.rf.states import with_states
from bayesfet.rf.subcircuits import subcircuit
from bayesfet.rf.two_step import Marginal
from bayesfet.spice import ngspice
from benchmarks import rf_paper
from benchmarks.rf_device import (
    FREQUENCY,
    OPEN,
    PARASITICS,
    PINCHED,
    TABLE_I,
    s_parameters,
    sweeps,
    with_noise,
)


def row(elements):
    return np.array([[(ABSENT | elements)[name] for name in FET.names]])


def simulated(elements):
    """S from two copies of the subcircuit, each driven at one port."""
    deck = subcircuit("fet", ABSENT | elements)
    for k in (1, 2):
        deck += [f"x{k} g{k} d{k} 0 fet", f"rg{k} g{k} a{k} 50", f"rd{k} d{k} b{k} 50"]
        deck += [f"va{k} a{k} 0 dc 0 ac {2 * (k == 1)}", f"vb{k} b{k} 0 dc 0 ac {2 * (k == 2)}"]
    (v,) = ngspice.run("\n".join(deck), ["ac lin 48 1e9 50e9"])
    voltages = np.array([[v[f"v({port}{k})"] for k in (1, 2)] for port in "gd"])
    return voltages.transpose(2, 0, 1) - np.eye(2)


CASES = {
    "active": TABLE_I,
    "leaky": TABLE_I | {"ggs": 2e-3, "ggd": 1e-4, "rj": 1e-5, "tau": 0.0},
    "pinched": PARASITICS | PINCHED,
    "open": PARASITICS | OPEN | {"ls": 0.0, "cpg": 0.0},
}


@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice")
@pytest.mark.parametrize("case", CASES)
def test_the_equations_equal_ngspice_on_the_exported_subcircuit(case):
    ours = CircuitEvaluator(FET, FREQUENCY[None]).matrices(row(CASES[case]))[0]
    assert np.abs(ours - simulated(CASES[case])).max() < 1e-8


def test_slopes_equal_differences_of_a_nodal_analysis():
    slopes = CircuitEvaluator(FET, FREQUENCY[None]).with_slopes(row(TABLE_I))[0]
    for column, (name, value) in enumerate(TABLE_I.items(), 1):
        ahead, behind = (
            s_parameters(TABLE_I | {name: value * factor}, FREQUENCY) for factor in (1.0001, 0.9999)
        )
        expected = ((ahead - behind) / 2e-4).reshape(-1, 4).view(float)
        np.testing.assert_allclose(slopes[..., column] * value, expected, atol=1e-6)


def test_cut_off_frequencies_equal_scikit_rf_gains():
    found = {name: value[0] for name, value in cutoffs(row(TABLE_I)).items()}
    assert found["ft"] == pytest.approx(94.84e-3 / (2 * np.pi * 149.95e-15))
    f = np.array([found["ft"] / 8, found["fmax"]])
    network = TwoPort("fet", f, s_parameters(TABLE_I, f)).network()
    assert abs(network.h[0, 1, 0]) * f[0] == pytest.approx(found["ft_ext"])
    assert network.unilateral_gain[1] == pytest.approx(1, rel=2e-3)


def test_the_marginal_likelihood_equals_numerical_integration():
    """(14) over rs and ls: it is (9) exactly, and (7) up to the linearisation (8)."""
    f, sd = FREQUENCY[::12], 0.01
    measured = with_noise(s_parameters(TABLE_I, f), np.random.default_rng(0), sd)
    likelihood = Likelihood.of(Points.of([TwoPort("fet", f, measured)]), sd**2 * np.eye(8))
    root = np.zeros((len(FET.names), 2))
    root[[3, 4]] = [[0.02, 0], [0.03e-12, 0.04e-12]]
    marginal = Marginal(likelihood, np.arange(8, 16), root)
    axis = np.linspace(-7, 7, 29)
    grid = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)

    def integrated(h):
        squares = np.sum(np.abs(h) ** 2, axis=1) + np.sum(grid**2, axis=1)
        return -np.log(np.exp(-squares / 2).sum() * 0.5**2 / (2 * np.pi))

    for change in ({}, {"gm": 0.0955}, {"cgs": 134e-15, "ri": 1.5}):
        values = row(TABLE_I | change)

        def h(z, values=values):
            elements = dict(zip(TABLE_I, values[0] + root @ z, strict=False))
            return (s_parameters(elements, f) - measured).ravel() / sd

        slopes = np.array([(h(step) - h(-step)) / 0.02 for step in 0.01 * np.eye(2)])
        cost = marginal.cost(values)[0]
        assert cost == pytest.approx(integrated(h(np.zeros(2)) + grid @ slopes), abs=1e-5)
        assert cost == pytest.approx(integrated(np.array([h(z) for z in grid])), abs=0.05)


def test_direct_extraction_recovers_exact_data():
    exact = with_states(sweeps(np.random.default_rng(0), noise={"floor": 0}), [])
    assert [sweep.state for sweep in exact] == ["pinched", "open", "active"]
    truth = np.array(list(TABLE_I.values()))
    np.testing.assert_allclose(direct_values(exact, PARASITICS)[2, :16], truth, rtol=1e-6)
    np.testing.assert_allclose(direct_values(exact, {})[2, :16], truth, rtol=0.2)


def test_the_two_step_estimator_is_unbiased_and_predicts_its_spread():
    table, converged = rf_paper.study(30)
    assert converged == 30
    assert (abs(table["mean"] - table["true"]) < 3.5 * table["sd"] / 30**0.5).all()
    assert (table["predicted sd"] / table["sd"]).between(0.65, 1.55).all()
    assert table["ratio"].median() < 0.5


def test_correlated_errors_equal_a_dense_normal_density():
    rng = np.random.default_rng(0)
    points = Points.of([TwoPort("a", FREQUENCY[:n], np.zeros((n, 2, 2))) for n in (5, 7)])
    factor = rng.standard_normal((8, 8))
    covariance, model = factor @ factor.T + np.eye(8), rng.standard_normal((2, 7, 8, 1))
    white = Likelihood.of(points, covariance, 0.8).whitened(model)
    for sweep, n in enumerate((5, 7)):
        dense = np.kron(0.8 ** abs(np.subtract.outer(range(n), range(n))), covariance)
        r = model[sweep, :n].ravel()
        assert np.sum(white[sweep] ** 2) == pytest.approx(r @ np.linalg.solve(dense, r))


@pytest.mark.parametrize("correlation", [0.0, 0.8])
def test_errors_are_estimated_and_bands_keep_their_size(correlation):
    options = {"active": [(0.0, 2.0)] * 30, "frequency": np.linspace(1e9, 50e9, 96)}
    noise = {"floor": 0.002, "magnitude": 0.004, "phase": 0.5, "correlation": correlation}
    noisy, exact = (
        Points.of(sweeps(np.random.default_rng(0), noise=n, **options))
        for n in (noise, {"floor": 0})
    )
    errors = estimate_errors(noisy, exact.s, 0, True)
    expected = {"reflection": 0.002, "magnitude": 0.004, "phase": np.radians(0.5)}
    assert {name: errors.terms[name] for name in expected} == pytest.approx(expected, rel=0.2)
    assert errors.correlation == pytest.approx(correlation, abs=0.03)
    given = Errors(expected | {"transmission": 0.002}, correlation)
    model = exact.in_bands(16).s
    white = given.likelihood(noisy.in_bands(16), model).whitened(model[..., None])
    assert white.std() == pytest.approx(1, abs=0.12)
