"""Capacitances and the other currents in `check`, `predict` and a fit's tables."""

import numpy as np
import pandas as pd
import pytest

import bayesfet as bf
from bayesfet.simulation import sweeps

pytestmark = pytest.mark.slow


def gate_sweep(**size):
    rows = pd.DataFrame({"vg": np.linspace(-1.5, 1.5, 31), "c_high": "g", "c_low": "dsb"})
    return rows.assign(vd=0.0, vs=0.0, vb=0.0, type="n", **size)


def test_the_foundrys_card_on_its_own_c_v_structures(measured, sources):
    card = f"{measured}/ihp/cards/cornerMOShv.lib:mos_tt@sg13_hv_nmos"
    found = bf.check(measured / "ihp/nmos_hv_cv", sources["psp"], card=card)
    errors = found.channel_errors.groupby("kind")["error"]
    gate = errors.get_group("capacitance from the gate")
    assert [gate.min(), gate.mean(), gate.max()] == pytest.approx([1.8, 7.0, 13.1], abs=0.05)
    assert "6.98 % in capacitance from the gate" in str(found) and not found.problems
    rows = found.predictions.query("temp == 27")
    junctions = rows.query("c_high == 'b'")
    np.testing.assert_allclose(junctions["c_model"], junctions["c"], rtol=0.05)
    # The drain's structures state a source of no area, for which the subcircuit has defaults.
    forward = rows.query("-0.5 < vd < -0.3 and ib > 0")
    assert forward["source"].nunique() == 2
    assert np.abs(np.log(forward["ib_model"] / forward["ib"])).max() < 0.7
    # The substrate resistors of the header's 1/1 um transistor would cap these at 0.1 mA.
    strong = rows.query("vd < -0.9 and ib > 0")
    assert (strong["ib_model"] / strong["ib"]).between(0.3, 3).all()


def test_a_refit_is_laid_over_capacitances_beside_the_given_card(root, tmp_path):
    pdk = {"model": root / "models/sketch.va", "card": f"{root}/models/sketch.lib:tt@nch"}
    dc, cv = sweeps(1.5, 16, w=1e-5, l=1e-6, type="n"), gate_sweep(w=1e-4, l=1e-5)
    current, capacitance = (bf.check(t, **pdk, fix={"vth": 0.6}).predictions for t in (dc, cv))
    clean = current["id_model"].to_numpy()
    noise = np.hypot(1e-12, 0.003 * clean) * np.random.default_rng(0).standard_normal(len(clean))
    tables = [dc.assign(id=clean + noise), cv.assign(c=capacitance["c_model"])]
    result = bf.describe(tables, **pdk, free="vth", vary="none").fit("map")
    before = bf.check(cv, **pdk).predictions["c_model"] - capacitance["c_model"]
    expected = 100 * np.sqrt(np.mean(before**2)) / capacitance["c_model"].max()
    (row,) = bf.load(result.save(tmp_path)).tables["channel_errors"].itertuples()
    assert row.error_before == pytest.approx(expected) and row.error < 0.1 < 5 < expected
    assert "no drain current" in result.devices["flag"][1] and "Left out" not in str(result)
    assert "Other quantities" in (tmp_path / "report.html").read_text()


def test_predict_gives_capacitances_only_where_rows_ask(fitted):
    result, cv = fitted("ekv", "n")[0], gate_sweep(w=2e-5, l=2e-6)
    both = [cv, cv.drop(columns=["c_high", "c_low"])]
    rows = result.predict(both)
    asked, cgg = rows[: len(cv)], result.evaluate(cv, "cgg")
    np.testing.assert_allclose(asked["c_model"], cgg, rtol=1e-9)
    np.testing.assert_allclose(result.evaluate(both, "c"), rows["c_model"])
    assert rows[len(cv) :][["c_model", "c_lower", "c_upper"]].isna().all(axis=None)
    lower, upper = np.quantile(result.evaluate(cv, "cgg", draws=True), [0.05, 0.95], axis=0)
    widest = np.argmax(upper - lower)
    ends = asked[["c_lower", "c_upper"]].iloc[widest] - cgg[widest]
    assert list(ends) == pytest.approx([(e - cgg)[widest] for e in (lower, upper)], rel=0.4, abs=0)
    with pytest.warns(UserWarning, match="has no charges"):
        assert "c_model" not in fitted("mm9", "n")[0].predict(both)


def test_a_substrate_currents_error_is_counted_above_its_noise():
    fix, biases = {"iba": 2e8}, sweeps(5.0, 40, w=1e-5, l=1e-6)
    true = bf.check(biases, fix=fix).predictions
    noise = 1e-12 * np.random.default_rng(0).standard_normal(len(true))
    data = biases.assign(id=true["id_model"], ib=1.5 * true["ib_model"] + noise)
    (row,) = bf.check(data, fix=fix).channel_errors.itertuples()
    assert row.kind == "ib" and row.error == pytest.approx(100 * np.log(1.5), rel=0.02)
    assert row.points == pytest.approx((data["ib"].abs() > 1e-11).sum(), rel=0.1)
