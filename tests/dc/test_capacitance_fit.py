"""C-V and the other currents in one fit with the drain current."""

import numpy as np
import pandas as pd
import pytest

import bayesfet as bf
from bayesfet.errors import InputError
from bayesfet.simulation import DEMO_CARD, simulate, sweeps

pytestmark = pytest.mark.slow
COX, STRAY, NOISE = 6e-3, 3e-12, 5e-15
TRUTH = DEMO_CARD | {"cox": COX}


def currents():
    table = sweeps(3.3, 23, w=2e-5, l=2e-6, device="transistor")
    return simulate(table, TRUTH, floor=1e-12, relative=0.005)


def gate_curve(device, w, l, stray=0.0, seed=1):
    """From differences of the gate's charge, which the fit never takes."""
    rows = pd.DataFrame({"vg": np.linspace(-3, 3, 61), "vd": 0.0, "vs": 0.0, "vb": 0.0})
    rows = rows.assign(w=w, l=l, m=1.0, temp=27.0, type="n", device=device)
    up, down = (
        simulate(rows.assign(vg=rows["vg"] + step), TRUTH, quantity="qg")["qg"]
        for step in (1e-5, -1e-5)
    )
    noise = NOISE * np.random.default_rng(seed).standard_normal(len(rows))
    return rows.assign(c=(up - down) / 2e-5 + stray + noise, c_high="g", c_low="dsb")


def row(result, name):
    return result.summary.set_index("parameter").loc[name]


@pytest.fixture(scope="module")
def both(tmp_path_factory):
    curves = [gate_curve("wide", 1e-4, 2e-5, STRAY), gate_curve("long", 5e-5, 1e-4, 1e-12, 2)]
    result = bf.describe([currents(), *curves]).fit("laplace")
    return bf.load(result.save(folder := tmp_path_factory.mktemp("cv"))), folder


def test_oxide_and_mobility_are_recovered_beside_unknown_strays(both):
    result, folder = both
    assert result.converged and result.fit_quality == "good"
    draws = result.posterior["posterior"]
    stray = result.tables["structures"].set_index("device")["bench"]["wide"]
    for found, truth in (
        (draws["cox"], COX),
        (draws["kp"] / draws["cox"], TRUTH["kp"] / COX),
        (draws[stray], STRAY),
    ):
        assert abs(found.mean() - truth) < 3 * found.std() < 0.02 * truth
    assert stray not in result.card and row(result, stray)["level"] == "bench"
    assert "cox" in set(result.tables["pinned_down"]["parameter"])
    assert "only the product" not in str(result)
    assert "What each measurement added" in (folder / "report.html").read_text()


def test_intervals_hold_on_a_new_structure_and_leave_the_stray_out(both):
    new = pd.concat([gate_curve("new", 8e-5, 4e-5, seed=k).assign(curve=k) for k in range(3, 8)])
    rows = both[0].predict(new)
    assert 0.8 < rows["c"].between(rows["c_lower"], rows["c_upper"]).mean() < 0.98
    assert (rows["c_upper"] - rows["c_lower"]).median() < 6 * NOISE


def test_currents_alone_give_only_the_product():
    result = bf.describe(currents()).fit("map")
    assert "only the product of the mobility and the oxide" in str(result)
    assert row(result, "cox")["level"] == "fixed"


def test_a_wrong_header_is_named_and_does_not_bend_the_card():
    sound = [gate_curve(f"sound{k}", 1e-4, k * 1e-5, seed=k) for k in (1, 2, 3)]
    wrong = gate_curve("wrong", 1e-4, 4e-5).assign(l=1e-5)
    result = bf.describe([currents(), *sound, wrong]).fit("map")
    flags = result.tables["structures"].set_index("device")["flag"]
    assert list(flags.index[flags != ""]) == ["wrong"] and "--manifest" in str(result)
    assert result.card["cox"] == pytest.approx(COX, rel=0.002)


def test_an_open_structure_gives_the_stray_that_a_flat_curve_hides():
    flat = gate_curve("plate", 1e-4, 2e-5, STRAY).query("vg < -1.5")
    opened = flat.assign(device="open", c=STRAY)
    result = bf.describe([currents(), flat, opened]).fit("map")
    assert result.card["cox"] == pytest.approx(COX, rel=0.01)
    alone = bf.describe([currents(), flat]).fit("map")
    assert row(alone, "cox")["sd"] > 3 * row(result, "cox")["sd"] or (
        abs(alone.card["cox"] / COX - 1) > 0.05
    )


def test_what_cannot_be_fitted_is_said():
    data = [currents(), gate_curve("wide", 1e-4, 2e-5)]
    flags = bf.describe(data, "mm9").others.structures["flag"]
    assert flags.str.contains("has no charges").all()
    assert "61 points of gate capacitance" in " ".join(bf.describe(data, channels="none").notes)
    with pytest.raises(InputError, match="no junction capacitance"):
        bf.describe(data, channels="cj")
    with pytest.raises(InputError, match="unknown channel"):
        bf.describe(data, channels="cv")
    with pytest.raises(InputError, match="without drain currents"):
        bf.describe(data[1])


def test_a_verilog_a_models_oxide_is_fitted_over_several_sizes(root):
    pdk = {"model": root / "models/sketch.va", "card": f"{root}/models/sketch.lib:tt@nch"}
    dc = pd.concat([sweeps(1.5, 16, w=1e-5, l=l) for l in (1e-6, 4e-6)], ignore_index=True)
    cv = gate_curve("gate", 1e-4, 1e-5).drop(columns="c").query("abs(vg) < 1.6")
    truth = {"tox": 5e-9, "u0": 0.04}
    current, capacitance = (bf.check(t, **pdk, fix=truth).predictions for t in (dc, cv))
    noise = np.random.default_rng(0).standard_normal(len(dc))
    dc["id"] = current["id_model"] + np.hypot(1e-12, 0.003 * current["id_model"]) * noise
    cv["c"] = capacitance["c_model"].to_numpy() + 4e-13 + NOISE * noise[: len(cv)]
    candidates = {"vth": {"step": 0.1}, "u0": {"factor": 2}, "theta": {"factor": 2}}
    candidates["tox"] = {"factor": 1.5, "channel": "c"}
    pdk |= {"candidates": candidates, "departures": "vth"}
    result = bf.describe([dc, cv], **pdk).fit("map")
    for name, value in (truth | {"stray_1": 4e-13}).items():
        found = row(result, name)
        assert abs(found["estimate"] - value) < 3 * found["sd"] < 0.3 * value
    assert row(result, "tox")["sd"] < 0.01 * truth["tox"]
    assert "tox" not in bf.describe(dc, **pdk).space.names


def test_a_bulk_current_is_fitted_when_asked():
    truth = DEMO_CARD | {"iba": 1e8, "ibb": 2.5e8}
    table = simulate(sweeps(5.0, 23, w=2e-5, l=2e-6), truth, floor=1e-12, relative=0.005)
    table = simulate(table, truth, floor=1e-13, relative=0.01, seed=1, quantity="ib")
    result = bf.describe(table, channels="ib").fit("map")
    assert abs(result.card["ibb"] - truth["ibb"]) < 3 * row(result, "ibb")["sd"] < 2e7
    rows = result.predict(table).query("ib < -1e-11")
    assert 0.8 < rows["ib"].between(rows["ib_lower"], rows["ib_upper"]).mean() < 0.99


def test_ihps_wrong_headers_are_left_out_and_psp_gets_its_charge_parameters(measured, sources):
    files = [*measured.glob("ihp/pmos_lv/*L10u0*idvg*"), measured / "ihp/pmos_lv_cv"]
    card = f"{measured}/ihp/cards/cornerMOSlv.lib:mos_tt@sg13_lv_pmos"
    described = bf.describe(files, sources["psp"], card=card)
    out = described.others.structures.query("flag != ''")["device"].str.extract(r"~(\w+?)_S")[0]
    assert set(out) == {"Cgds1", "Cgds3", "Cgdsb1", "Cgdsb3", "Cox"}
    assert {"toxo", "delvtacl", "cjorbot"} <= set(described.space.names)
    assert "idsatrbot" not in described.space.names and described.space.fixed["swdelvtac"] == 1
