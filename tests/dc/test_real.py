"""The defaults on real silicon."""

import numpy as np
import pytest

import bayesfet as bf
from benchmarks import real_devices
from benchmarks.shared import rms

pytestmark = pytest.mark.slow

YARDSTICK = {"IHP nmos_hv 10u0_L10u0": (7.0, 43), "IHP nmos_hv 10u0_L1u2": (7.3, 34)}
"""Strong and weak error, in percent, of plain weighted least squares."""


@pytest.mark.parametrize("name", [*YARDSTICK, "IHP pmos_lv 10u0_L10u0", "SKY130 nfet 7/8"])
def test_default_fit_converges_and_keeps_levels(measured, name):
    data = bf.read(measured / real_devices.DEVICES[name])
    result = bf.describe(data).fit()
    assert result.summary["r_hat"].max() <= 1.01
    assert result.summary["ess"].min() >= 400
    assert not result.posterior["sample_stats"]["diverging"].any()
    if name in YARDSTICK:
        rows = result.predict(data).query("abs(vd - vs) > 0.01 and abs(id) > 1e-10")
        error, strong = (
            np.log(rows["id_model"] / rows["id"]),
            rows["id"] > 1e-6 * rows["w"] / rows["l"],
        )
        assert 100 * rms(error[strong]) <= 1.15 * YARDSTICK[name][0]
        assert 100 * rms(error[~strong]) <= 1.5 * YARDSTICK[name][1]
        assert result.diagnostics["fit_error"]["weak"] == pytest.approx(100 * rms(error[~strong]))


def test_intervals_hold_on_curves_held_out_and_between_halves(measured):
    rng, inside, widths, apart = np.random.default_rng(0), [], [], []
    for pattern in real_devices.DEVICES.values():
        table = bf.read(measured / pattern).table
        rows, strong, _ = real_devices.held_out(table, "map", rng)
        inside.append(rows["id"].between(rows["id_lower"], rows["id_upper"]))
        rows = rows[strong]
        half_width = np.median(np.log(rows["id_upper"] / rows["id_lower"]).abs()) / 2
        widths.append(half_width / rms(np.log(rows["id_model"] / rows["id"])))
        apart.append(real_devices.halves_apart(table, "map", rng))
    assert 0.85 <= np.concatenate(inside).mean() <= 0.95
    assert np.median(widths) <= 2.5
    assert np.mean(np.concatenate(apart) < 3) >= 0.95


@pytest.mark.parametrize("model", ["ekv", "mm9"])
def test_key_figures_do_not_depend_on_the_steps_of_the_gate_sweeps(measured, model):
    table = bf.read(measured / real_devices.DEVICES["IHP nmos_hv 10u0_L1u2"]).table
    dropped = table["source"].str.contains("idvg") & (table.groupby("curve").cumcount() % 2 == 1)
    whole, half = (bf.describe(rows, model).fit("map") for rows in (table, table[~dropped]))
    assert dropped.sum() > 300
    figures = whole.figures.dropna(subset=["model", "lower"])
    again = whole.evidence.overlay.key_figures
    moved = again(half.evaluate(table)[whole.evidence.currents.rows])[0][figures.index]
    sd = (figures["upper"] - figures["lower"]) / 3.29
    assert (abs(moved - figures["model"]) < sd / 2).all()
    inside = (figures["measured"] - figures["lower"]) * (figures["measured"] - figures["upper"]) < 0
    assert inside[figures["figure"] == "id_lin"].all()


def test_the_data_choose_between_theta_and_e0(measured):
    files = measured / real_devices.DEVICES["IHP pmos_lv 10u0_L10u0"]
    chosen, named = (bf.describe(files, **own).fit("map") for own in ({}, {"free": "+theta"}))
    assert chosen.diagnostics["left_fixed"]["theta"] == "e0 fits better in its place"
    assert (
        chosen.diagnostics["fit_error"]["strong"] < 1.6 < named.diagnostics["fit_error"]["strong"]
    )
    short = bf.describe(measured / real_devices.DEVICES["IHP nmos_hv 10u0_L0u5"]).fit("map")
    assert "e0" not in short.priors


def test_independent_errors_on_real_data_are_called_too_narrow(measured):
    result = bf.describe(measured / real_devices.DEVICES["SKY130 nfet 7/8"], errors="absolute").fit(
        "map"
    )
    assert any("too narrow" in finding for finding in result.findings)


def test_repeated_devices_give_a_converged_spread(measured):
    result = bf.describe(measured / "sky130/nfet_01v8/*w1u_l0p15u*").fit()
    spread = result.summary.set_index(["level", "parameter"]).loc["device_sd", "vto"]
    assert result.converged
    assert spread["lower"] < result.dies["vto"].std() < spread["upper"] < 0.1


def test_thin_film_transistors_fall_into_two_groups(measured, cli, root, tmp_path):
    recipe = root / "models" / "pytft.toml"
    run = cli("fit", measured / "pytft", "--recipe", recipe, "--vary", "vto,kp", "--out", tmp_path)
    assert run.status == 0
    assert "fall into two groups, of 2 and 6" in (tmp_path / "report.html").read_text()
    dies = bf.load(tmp_path).dies
    assert list(dies["die"][dies["group"] == 1]) == ["A1", "A2"]
