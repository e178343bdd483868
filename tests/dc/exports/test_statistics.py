"""Corners and Monte Carlo in ngspice. `benchmarks.monte_carlo` is the same with 2,000 runs."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

import bayesfet
from bayesfet.dc.exports.corners import Figure
from bayesfet.dc.exports.scatter import Scatter
from bayesfet.dc.exports.statistical import libraries, section
from bayesfet.simulation import DEMO_CARD, on_dies, simulate, sweeps
from bayesfet.spice import ngspice
from bayesfet.spice.cards import Card
from benchmarks.monte_carlo import compared, predicted, simulated, two_devices


@pytest.fixture(scope="module")
def lot(tmp_path_factory):
    """Simulated PMOS dies with correlated process variation, a trend, and two sizes on each."""
    rng, dies = np.random.default_rng(2), 24
    pair = [sweeps(-3.3, 9, w=w, l=2e-6, device=f"w{w}") for w in (2e-6, 8e-6)]
    table = on_dies(pd.concat(pair).query("curve in (0, 3, 5, 8)"), dies)
    a, b = rng.standard_normal((2, dies))[:, table["die"]]
    own = rng.standard_normal((dies, 2))[table["die"], (table["w"] > 3e-6).astype(int)]
    vto = -0.647 + 0.02 * a + 0.004 * table["x"] + 1e-8 * own / np.sqrt(table["w"] * table["l"])
    truth = DEMO_CARD | {"vto": vto, "kp": 4.3e-5 * np.exp(0.03 * (0.7 * a + 0.7 * b))}
    table = simulate(table, truth, floor=1e-12, relative=0.005)
    held = {name: DEMO_CARD[name] for name in ("phi", "ucrit", "lambda", "leta")}
    options = {"free": "vto,kp,gamma,theta", "fix": held, "vary": "vto,kp"}
    result = bayesfet.describe(table, **options).fit("laplace")
    return result, result.save(tmp_path_factory.mktemp("lot"), report=False)


def parameters_in_ngspice(library, runs, sizes, settings=""):
    """The vto and kp that instances get, (runs, sizes, 2), with a probe for the transistor."""
    probe = (
        ".subckt \\1 d g s b w=1 l=1 m=1 vto=0 kp=0 gamma=0 theta=0\nvt d 0 {vto}\nvk g 0 {kp}\n"
    )
    library = re.sub(r"(?s)\.subckt (\w+_core) .*?(?=\.ends)", probe, library)
    name = re.search(r"(?m)^\.subckt (\w+)", library)[1]
    lines = [f"x{k} t{k} k{k} 0 0 {name} {size}" for k, size in enumerate(sizes)]
    circuit = "\n".join([".lib device.lib mc", settings, *lines])
    analyses = ["setseed 1\nreset\nop"] + ["reset\nop"] * (runs - 1)
    done = ngspice.run(circuit, analyses, files={"device.lib": library})
    return np.array(
        [[[run[f"v({p}{k})"][0] for p in "tk"] for k in range(len(sizes))] for run in done]
    )


def test_monte_carlo_gives_the_currents_of_a_new_die(lot):
    result, folder = lot
    devices = two_devices(folder)
    # Two instances differ by mismatch, which the one device of `predicted` does not.
    ours = simulated(folder, "mc", devices.assign(m=100), runs=150)
    table = compared(ours, predicted(result, devices.assign(m=100), dies=100))
    assert table["z"].abs().max() < 3.5, table


def test_each_switch_gives_its_own_part(lot):
    result, folder = lot
    library, rows = (folder / "statistics_ngspice.lib").read_text(), result.summary
    rows = rows[rows["parameter"] == "vto"].set_index("level")
    sizes = ["w=1u l=1u", "w=1u l=1u", "w=2u l=2u m=4"]

    def alone(source, runs=400):
        off = {"process", "mismatch", "extraction"} - {source}
        settings = "\n".join(f".param ekv_pmos_{name}=0" for name in off)
        return parameters_in_ngspice(library, runs, sizes, settings)

    assert alone(None, 2) == pytest.approx(
        np.tile([result.card["vto"], result.card["kp"]], (2, 3, 1))
    )
    process, mismatch, doubt = alone("process"), alone("mismatch")[..., 0], alone("extraction")
    assert np.ptp(process, axis=1).max() == np.ptp(doubt, axis=1).max() == 0
    assert process[:, 0, 0].std() > 0.9 * rows["estimate"]["die_sd"]
    assert np.corrcoef(process[:, 0].T)[0, 1] > 0.3
    assert doubt[:, 0, 0].std() == pytest.approx(rows["sd"]["nominal"], rel=0.2)
    pelgrom = rows["estimate"]["device_sd"] * np.array([1, 1, 1 / 4])
    np.testing.assert_allclose(mismatch.std(axis=0), pelgrom, 0.15)
    assert abs(np.corrcoef(mismatch.T)[0, 1]) < 0.16


def test_corners_sit_at_the_quantiles_of_the_saturation_current(lot):
    result, folder = lot
    # So large a device has no mismatch, which corners leave out.
    device = two_devices(folder).iloc[:1].assign(m=1e4)
    currents = -predicted(result, device, dies=250)[:, 0]
    for corner, sigma in (("ss", -3), ("tt", 0), ("ff", 3)):
        found = -simulated(folder, corner, device)[0, 0]
        assert found == pytest.approx(np.quantile(currents, ndtr(sigma)), rel=0.01)


def test_corners_for_another_figure_and_sigma(lot, cli, tmp_path):
    result, folder = lot
    options = ("--sigma", "2", "--figure", "gm", "--at", "vg=-0.8,l=4u", "--name", "pch")
    assert cli("export", folder, "--out", tmp_path, *options).status == 0
    assert ".subckt pch d g s b" in (tmp_path / "statistics_hspice.lib").read_text()
    corners = pd.read_csv(tmp_path / "corners.csv", index_col="corner")
    units = corners.loc[["tt"] * 100].reindex(columns=bayesfet.measurements.COLUMNS).assign(m=1e6)
    u = result.predictor.draws.of_units(units, np.random.default_rng(0), new=True)
    gm = Figure("gm", corners.loc["tt"], -1).measure(result.space)(u.reshape(-1, 4))
    np.testing.assert_allclose(corners["value"][["ss", "ff"]], np.quantile(gm, ndtr([-2, 2])), 0.02)

    thresholds = result.export(tmp_path, figure="vto").set_index("corner")["vto"]
    assert thresholds["ss"] < thresholds["tt"] < thresholds["ff"]


def test_a_bent_ridge_is_sampled_from_its_draws(fitted):
    result, _ = fitted("ekv", "n")
    scatter = Scatter.of(result)
    at = {"vg": 1.5, "vd": 3.3, "vs": 0, "vb": 0, "w": 2e-5, "l": 2e-6, "m": 1, "temp": 27}
    measure = Figure("id", at, 1).measure(result.space)
    assert scatter.is_normal([measure])
    # Along this ridge kp makes up for vto, so that the current hardly moves.
    ridge = np.tile(scatter.card, (len(scatter.nominal), 1))
    ridge[:, 0] += 0.1 * np.random.default_rng(0).standard_normal(len(ridge))
    ridge[:, 1] -= np.log(measure(ridge) / measure(scatter.card[None]))
    bent = replace(scatter, nominal=ridge)
    assert not bent.is_normal([measure])

    card = Card(result.model, "n", result.card, "dut")
    library = libraries([section("mc", card, bent, normal=False)], [])["statistics_ngspice.lib"]
    vto, kp = parameters_in_ngspice(library, 40, [""])[:, 0].T
    currents = measure(result.space.unbounded(result.card | {"vto": vto, "kp": kp}))
    assert vto.std() > 0.06 and np.ptp(np.log(currents)) < 1e-5


def test_the_table_of_draws_is_the_posterior(lot):
    result, folder = lot
    draws = pd.read_csv(folder / "draws.csv")
    rows = result.summary.set_index(["parameter", "level"])
    assert draws["gamma"].std() == pytest.approx(rows["sd"]["gamma", "nominal"], rel=0.15)
    assert draws["vto_new"].std() > rows["estimate"]["vto", "die_sd"] > 2 * draws["vto"].std()


def test_a_lot_is_the_prior_of_the_next(lot):
    result, folder = lot
    table = simulate(on_dies(sweeps(-3.3, 9, w=8e-6, l=2e-6), 3), result.card, relative=0.005)
    following = bayesfet.describe(table, prior_from=folder, vary="vto,kp")
    rows = result.summary.set_index(["parameter", "level"])
    prior = following.space.priors["vto"]
    assert prior.centre == pytest.approx(result.card["vto"])
    # A new lot lies further from the last than that one's mean is uncertain.
    assert prior.spread > rows["estimate"]["vto", "die_sd"] > rows["sd"]["vto", "nominal"]
    assert following.recipe.spreads["kp"] == pytest.approx(rows["upper"]["kp", "die_sd"], rel=0.01)


def test_the_hspice_library_has_the_same_statistics(lot):
    """ngspice reads its expressions, though it lacks the transistor."""
    _, folder = lot
    text = (folder / "statistics_hspice.lib").read_text()
    assert max(map(len, text.splitlines())) < 1024
    model = r"(?s)\.model core pmos.*?\+ vto=(\S+)\n\+ kp=(\S+).*?(?=\.ends)"
    probed = re.sub(model, "vt d 0 \\1\nvk g 0 \\2\n", text)
    ours = parameters_in_ngspice((folder / "statistics_ngspice.lib").read_text(), 3, ["m=3"])
    np.testing.assert_allclose(parameters_in_ngspice(probed, 3, ["mult=3"]), ours, 1e-9)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--sigma", "0"), "sigma must"),
        (("--figure", "speed"), "neither a parameter"),
        (("--figure", "phi"), "was fixed"),
        (("--at", "vgs=1"), "Did you mean"),
        (("--at", "l=0"), "above 0"),
        (("--at", "vd=0"), "does not vary"),
        (("--name", "a b"), "only letters"),
    ],
)
def test_bad_options_write_nothing(options, cause, lot, cli, tmp_path):
    run = cli("export", lot[1], "--out", tmp_path / "out", *options)
    assert run.status == 2 and cause in run.err and not (tmp_path / "out").exists()


def test_other_cards_are_not_replaced(lot, fitted, cli, tmp_path):
    (tmp_path / "model.lib").write_text("mine")
    for folder in (tmp_path, fitted("ekv", "n")[1]):
        assert "left alone" in cli("export", lot[1], "--out", folder).err
    assert (tmp_path / "model.lib").read_text() == "mine"
