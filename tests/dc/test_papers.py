"""The papers' estimators, against separate NumPy and SciPy runs on separately written equations."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import least_squares

import bayesfet as bf
from bayesfet.simulation import on_dies
from benchmarks import bartnik, plain_ekv

pytestmark = pytest.mark.slow

TRUE = bartnik.TRUE
OPTIONS = {"free": list(TRUE), "fix": plain_ekv.DEFAULTS, "priors": "flat", "method": "map"}


def plain(table, scales):
    """The current and its three conductances."""
    card = {name: value * scale for (name, value), scale in zip(TRUE.items(), scales, strict=True)}
    volts = table[["vg", "vd", "vb"]].to_numpy().T
    slopes = [
        (plain_ekv.current(card, *(volts + step)) - plain_ekv.current(card, *(volts - step))) / 2e-5
        for step in 1e-5 * np.eye(3)[:, :, None]
    ]
    return np.array([plain_ekv.current(card, *volts), *slopes])


def solve(residuals, start=None):
    start = np.ones(6) if start is None else start
    # The conductances are differences already, so a smaller step would amplify their rounding.
    return least_squares(
        residuals, start, jac="3-point", diff_step=1e-3, xtol=1e-13, ftol=1e-15, gtol=None
    )


def scales_of(result):
    return np.array([result.card[name] / TRUE[name] for name in TRUE])


@pytest.mark.parametrize("errors", ["absolute", "relative"])
def test_mode_is_the_least_squares_solution(errors):
    table, rng = bartnik.grid(7), np.random.default_rng(0)
    table["id"] = plain(table, np.ones(6))[0] * (1 + 0.005 * rng.standard_normal(len(table)))
    weights = 1e4 if errors == "absolute" else 1 / table["id"]
    theirs = solve(lambda scales: (plain(table, scales)[0] - table["id"]) * weights)
    description = bf.describe(table, errors=errors, **OPTIONS)
    result = description.fit()
    assert result.converged
    np.testing.assert_allclose(scales_of(result), theirs.x, rtol=1e-5)
    covariance = np.linalg.inv(theirs.jac.T @ theirs.jac) * 2 * theirs.cost / len(table)
    sd = result.summary.set_index("parameter")["sd"][list(TRUE)] / list(TRUE.values())
    np.testing.assert_allclose(sd, np.sqrt(np.diag(covariance)), rtol=0.05)
    if errors == "absolute":
        # PyMC's own gradient, through PyTensor's compiler, moves no parameter by 0.1 % of its sd.
        model = description.pymc_model
        point = {f"{name}_interval__": np.log(result.card[name]) for name in TRUE if name != "vto"}
        point["phi_interval__"] = np.log(result.card["phi"] / (3 - result.card["phi"]))
        point |= {"vto": result.card["vto"], "id_error_scale_log__": 0.0}
        slope = model.compile_dlogp(model.free_RVs[:6], jacobian=False, mode="FAST_COMPILE")(point)
        names = [rv.name for rv in model.free_RVs[:6]]
        stretch = {"vto": TRUE["vto"], "phi": 3 / (3 - TRUE["phi"])}
        along_scales = [slope[names.index(name)] * stretch.get(name, 1) for name in TRUE]
        assert np.sqrt(along_scales @ covariance @ along_scales) < 1e-3


@pytest.mark.parametrize("seed", range(1000, 1006))
def test_one_run_finds_the_global_optimum(seed):
    assert bartnik.rediscovery_error(seed, "absolute") < 1e-6


def test_noisy_voltages_cost_little_more_than_the_bound():
    table = bartnik.grid(7)
    ratios = bartnik.mean_errors(table, 0.005, 12, np.random.default_rng(0)) / bartnik.cramer_rao(
        table, 0.005
    )
    # Twelve draws measure the ratio to about 15 %; the benchmark takes 400.
    assert 0.6 < np.exp(np.log(ratios).mean()) < 1.5


def dies(sweep, count):
    """Each die has parameters of its own, and each quantity its own noise."""
    rng, parts = np.random.default_rng(0), []
    for die in range(count):
        values = plain(sweep, 1 + 0.01 * rng.standard_normal(6))
        values *= 1 + 0.02 * rng.standard_normal(values.shape)
        parts.append(
            sweep.assign(die=die, **dict(zip(("id", "gm", "gds", "gmb"), values, strict=True)))
        )
    return pd.concat(parts, ignore_index=True)


def test_per_point_variances_reproduce_contis_iteration():
    sweep = bartnik.grid(4).query("vg > 2")
    table = dies(sweep, 12)
    measured = table[["id", "gm", "gds", "gmb"]].to_numpy().reshape(12, -1, 4).transpose(0, 2, 1)
    scales = np.ones(6)
    for _ in range(25):
        sd = np.sqrt(np.mean((measured - plain(sweep, scales)) ** 2, axis=0))
        scales = solve(lambda s, sd=sd: ((measured - plain(sweep, s)) / sd).ravel(), scales).x
    result = bf.describe(table, errors="per-point", **OPTIONS).fit()
    assert sum("is fitted too" in note for note in result.notes) == 3
    np.testing.assert_allclose(scales_of(result), scales, rtol=5e-5)


def test_full_covariance_reproduces_contis_iteration():
    sweep = bartnik.grid(4).query("vg > 2").iloc[::3]
    table = dies(sweep, 60)
    measured, scales = table["id"].to_numpy().reshape(60, -1), np.ones(6)
    for _ in range(25):
        errors = measured - plain(sweep, scales)[0]
        whiten = np.linalg.inv(np.linalg.cholesky(errors.T @ errors / 60)).T
        scales = solve(lambda s, w=whiten: ((measured - plain(sweep, s)[0]) @ w).ravel(), scales).x
    np.testing.assert_allclose(
        scales_of(bf.describe(table, errors="full", **OPTIONS).fit()), scales, rtol=5e-5
    )


@pytest.mark.parametrize(
    ("errors", "count", "cause"),
    [("full", 20, "more dies than bias points"), ("per-point", 2, "at least 3")],
)
def test_too_few_dies_are_refused(errors, count, cause):
    table = on_dies(bartnik.grid(4), count)
    with pytest.raises(bf.InputError, match=cause):
        bf.describe(table.assign(id=plain(table, np.ones(6))[0]), errors=errors)
