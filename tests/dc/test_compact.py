"""`check`, `fit`, `predict` and `compare` with a Verilog-A model and its library."""

import shutil

import numpy as np
import pandas as pd
import pytest

import bayesfet as bf
from bayesfet.simulation import sweeps

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def lab(root, tmp_path_factory):
    """Simulated measurements of the slow corner, at sizes in both of its bins."""
    folder = tmp_path_factory.mktemp("lab")
    for name in ("sketch.va", "sketch.lib"):
        shutil.copy(root / "models" / name, folder)
    table = pd.concat([sweeps(1.5, 16, w=1e-5, l=l, device=str(l)) for l in (2e-7, 1e-6)])
    found = bf.check(table, folder / "sketch.va", card=f"{folder}/sketch.lib:ss@nch")
    clean = found.predictions["id_model"].to_numpy()
    noise = np.hypot(1e-12, 0.003 * clean) * np.random.default_rng(0).standard_normal(len(clean))
    table.assign(id=clean + noise).to_csv(folder / "data.csv", index=False)
    return folder


@pytest.fixture(scope="module")
def result(lab):
    card = f"{lab}/sketch.lib:tt@nch"
    fitted = bf.describe(lab / "data.csv", lab / "sketch.va", card=card, free="VTH0,u0,rsw").fit()
    return fitted, fitted.save(lab / "result")


def test_nuts_moves_both_bins_from_the_typical_corner_to_the_slow(result):
    summary = result[0].summary.set_index("parameter")
    assert result[0].converged and summary.loc["vth", "sd"] < 1e-3
    for name, truth in {"vth": 0.44, "u0": 0.032 * 0.92, "rsw": 250}.items():
        assert abs(summary.loc[name, "estimate"] - truth) < 3 * summary.loc[name, "sd"]


def test_a_result_needs_neither_its_source_nor_its_library(lab, cli, tmp_path):
    own = shutil.copytree(lab, tmp_path / "own", ignore=shutil.ignore_patterns("result"))
    named = ("--model", own / "sketch.va", "--card", f"{own}/sketch.lib@nch")
    quick = ("--free", "vth,vthl", "--fix", "heating=0,theta=0.4", "--method", "map", "--no-report")
    assert cli("fit", lab / "data.csv", *named, *quick, "--out", tmp_path / "out").status == 0
    predict = ("predict", tmp_path / "out", lab / "data.csv", "--out")
    assert cli(*predict, tmp_path / "before.csv", *named).status == 0
    assert (
        "not fitted from"
        in cli(*predict, tmp_path / "x.csv", "--card", f"{own}/sketch.lib:ss@nch").err
    )
    shutil.rmtree(own)
    bf.spice.compact._made.clear()
    assert cli(*predict, tmp_path / "after.csv").status == 0
    assert (tmp_path / "after.csv").read_text() == (tmp_path / "before.csv").read_text()
    assert cli("export", tmp_path / "out", "--out", tmp_path / "cards").status == 0
    again = bf.check(
        lab / "data.csv", lab / "sketch.va", card=tmp_path / "cards/model.lib", fix={"heating": 0}
    )
    expected = pd.read_csv(tmp_path / "after.csv")["id_model"]
    np.testing.assert_allclose(again.predictions["id_model"], expected, rtol=1e-7, atol=1e-18)


def test_compare_prefers_the_right_model(lab, result, cli, tmp_path):
    bf.describe(lab / "data.csv").fit("map").save(tmp_path / "ekv", report=False)
    named = ("--model", lab / "sketch.va", "--card", f"{lab}/sketch.lib:tt@nch")
    run = cli("compare", tmp_path / "ekv", result[1], lab / "data.csv", "--folds", 2, *named)
    assert f"{result[1]} predicts better" in run.out


def test_check_tells_the_right_corner_from_a_wrong_one(lab, cli, tmp_path):
    for corner, (least, most) in {"ss": (0.2, 0.4), "tt": (15, 50)}.items():
        named = ("--model", lab / "sketch.va", "--card", f"{lab}/sketch.lib:{corner}@nch")
        assert cli("check", lab / "data.csv", *named, "--out", tmp_path).status == 0
        found = bf.load(tmp_path)
        assert len(found.devices) == 2 and found.devices["strong"].between(least, most).all()
    assert "Fit quality: poor" in (tmp_path / "report.html").read_text()


def test_check_keeps_the_rows_in_order_for_a_built_in_model(fitted):
    result, folder = fitted("ekv", "p")
    rows = result.evidence.table.sample(frac=1, random_state=0)
    found = bf.check(rows, card=folder / "model.lib")
    np.testing.assert_equal(found.predictions["vg"].values, rows["vg"].values)
    np.testing.assert_allclose(
        found.predictions["id_model"], result.evaluate(rows), rtol=1e-9, atol=1e-25
    )
    assert found.record["fit_error"] == pytest.approx(result.diagnostics["fit_error"], rel=0.05)
    assert bf.check(rows[["vg", "vd", "w", "l"]], card=folder / "model.lib").devices is None
