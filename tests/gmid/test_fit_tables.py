"""An EKV fit to BSIM data: its tables are held against those of the BSIM card."""

import numpy as np
import pandas as pd
import pytest
from pygmid import Lookup

import bayesfet
from bayesfet import gmid
from benchmarks.gmid_silicon import CARD, WIDTH, measure

LENGTH = 2e-6


@pytest.fixture(scope="module")
def fit():
    silicon = measure(CARD.read_text(), "p", [LENGTH], cgg=False)
    return bayesfet.describe(silicon, model="ekv", fix={"cox": 8.6e-3}).fit(method="laplace")


def test_the_tables_follow_the_silicon_and_have_bands(fit):
    tables = gmid.tables_from_fit(fit, vdd=1.8)
    card = gmid.tables_from_card({"tt": CARD}, "pch", w=WIDTH, lengths=[LENGTH], vdd=1.8)
    rows = tables.frame.query("4 <= gm_id <= 15")
    assert (rows["id_w_lower"] < rows["id_w"]).all()
    assert (rows["id_w"] < rows["id_w_upper"]).all()
    sizing = tables.size("100u", 6)
    assert sizing.lower < sizing.w < sizing.upper
    assert sizing.w == pytest.approx(card.size("100u", 6).w, rel=0.25)
    assert sizing.ft == pytest.approx(card.size("100u", 6).ft, rel=0.25)
    point = {"vg": [-sizing.vgs], "vd": [-0.9], "w": [WIDTH], "l": [LENGTH]}
    gm = fit.evaluate(pd.DataFrame(point), "gm")
    assert np.abs(gm) * sizing.w / WIDTH == pytest.approx(100e-6, rel=0.005)


@pytest.mark.parametrize(
    ("model", "reason"), [("ekv", "cox was neither"), ("mm9", "no capacitance")]
)
def test_ft_is_left_out_without_a_known_capacitance(model, reason):
    silicon = measure(CARD.read_text(), "n", [LENGTH], cgg=False)
    tables = gmid.tables_from_fit(bayesfet.describe(silicon, model=model).fit(method="map"))
    assert reason in str(tables)
    assert tables.frame["ft"].isna().all()
    assert "CGG" not in tables.lookups["nch_nominal"].fields
    measured = gmid.tables_from_measurements(silicon)
    assert tables.size("1m", 6).w == pytest.approx(measured.size("1m", 6).w, rel=0.25)


@pytest.mark.filterwarnings("ignore::DeprecationWarning:pygmid")
def test_the_commands_take_the_folder_of_a_fit(fit, cli, tmp_path):
    fit.save(tmp_path / "fit", report=False)
    run = cli("gmid", "table", tmp_path / "fit", "--no-report", "--out", tmp_path / "t")
    assert (run.status, "taken as 1.8 V" in run.out) == (0, True)
    ours = bayesfet.load(tmp_path / "t").size("100u", 10)
    density = Lookup(str(tmp_path / "t" / "pch_nominal.mat")).look_up("ID_W", GM_ID=10, L=2)
    assert ours.id / density * 1e-6 == pytest.approx(ours.w, rel=0.01)
    assert str(ours) in cli("gmid", "size", tmp_path / "fit", "--gm", "100u", "--gm-id", 10).out
