"""Wiring, offsets and leakage: found, marginalised and kept out of the card."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bayesfet as bf
from bayesfet.errors import InputError
from bayesfet.inference.density import Density
from bayesfet.simulation import DEMO_CARD, demo_measurements, simulate, sweeps
from bayesfet.statistics.likelihood import UnitEvaluator, modelled

pytestmark = pytest.mark.slow
FREE = list(DEMO_CARD)


def wired(table, drain, source, card=DEMO_CARD, model="ekv"):
    """The circuit's current, by bisection: the fit itself never solves for it."""
    low, high = np.zeros(len(table)), simulate(table, card, model)["id"].to_numpy()
    for _ in range(40):
        current = (low + high) / 2
        inside = table.assign(vd=table["vd"] - drain * current, vs=table["vs"] + source * current)
        more = simulate(inside, card, model)["id"].to_numpy() > current
        low, high = np.where(more, current, low), np.where(more, high, current)
    return current


def noisy(table, current):
    noise = np.random.default_rng(0).standard_normal(len(table))
    return table.assign(id=current + np.hypot(1e-12, 0.003 * current) * noise)


def devices(*widths):
    return pd.concat([sweeps(3.3, 23, w=w, l=1e-6) for w in widths], ignore_index=True)


def misses(result, truth):
    """In standard deviations."""
    rows = result.summary.set_index("parameter").loc[list(truth)]
    return ((rows["estimate"] - pd.Series(truth)) / rows["sd"]).abs()


@pytest.fixture(scope="module")
def wide():
    table = devices(1e-4, 4e-4)
    return noisy(table, wired(table, 5, 5))


def test_five_ohms_are_found_and_kept_out_of_the_card(wide, tmp_path):
    result = bf.describe(wide, free=FREE).fit("nuts")
    assert result.converged and result.fit_quality == "good"
    assert result.diagnostics["coverage_passed"]
    found = misses(result, DEMO_CARD | {"wiring": 5.0})
    # Of nine honest 90 % intervals, seven or more hold the truth 95 times in 100.
    assert (found < 1.645).sum() >= 7 and found.max() < 3
    loaded = bf.load(result.save(tmp_path))
    assert loaded.summary.query("level == 'bench'")["parameter"].tolist() == ["wiring"]
    assert "wiring" in loaded.posterior["posterior"] and "wiring" not in loaded.card
    bare = simulate(wide, DEMO_CARD)["id"]
    strong = bare > 1e-4
    assert (wide["id"] / bare)[strong].min() < 0.75
    np.testing.assert_allclose(loaded.predict(wide)["id_model"][strong], bare[strong], rtol=0.005)


def test_ignored_wiring_bends_the_card_and_given_wiring_does_not(wide):
    ignored = bf.describe(wide, free=FREE, bench="none").fit("map")
    assert misses(ignored, DEMO_CARD)["theta"] > 1.645 and ignored.fit_quality == "poor"
    assert "bench" not in set(ignored.summary["level"])
    given = bf.describe(wide, free=FREE, bench="wiring=5").fit("map")
    assert misses(given, DEMO_CARD).max() < 3 and given.fit_quality == "good"
    assert given.summary.query("level == 'bench'")[["estimate", "sd"]].values.tolist() == [[5, 0]]


def test_a_devices_own_resistance_is_not_taken_for_wiring():
    table = devices(5e-5, 2e-4)
    own = 4e-4 / table["w"]
    result = bf.describe(noisy(table, wired(table, own, own))).fit("map")
    assert "bench" not in set(result.summary["level"])
    one = devices(2e-4)
    said = str(bf.describe(noisy(one, wired(one, 2, 2))).fit("map"))
    assert "cannot be told from the device's own series resistance" in said


def test_an_ammeters_offset_and_a_cables_leakage():
    table, truth = demo_measurements(), {"id_offset": 3e-10, "id_leakage": 1e-9}
    table["id"] += truth["id_offset"] + truth["id_leakage"] * table["vd"]
    result = bf.describe(table, free=FREE).fit("map")
    assert result.summary.query("level == 'bench'")["parameter"].tolist() == list(truth)
    assert misses(result, DEMO_CARD | truth).max() < 3 and result.fit_quality == "good"


def test_clean_data_give_the_same_fit_as_with_no_bench():
    one, other = (bf.describe(demo_measurements(), bench=b).fit("map") for b in ("auto", "none"))
    pd.testing.assert_frame_equal(one.summary, other.summary)


def test_a_conductance_through_the_wiring_is_the_circuits():
    table = devices(4e-4).query("vg > 1 and vd > 0")
    up, down = (wired(table.assign(vg=table["vg"] + step), 7, 3) for step in (2e-4, -2e-4))
    data = table.assign(id=wired(table, 7, 3), gm=(up - down) / 4e-4)
    bench = "wiring=fit,wiring_imbalance=fit"
    described = bf.describe(data, free=FREE, conductances="measured", bench=bench)
    space, gm = described.benched, described.observed[1]
    truth = DEMO_CARD | {"wiring": 5.0, "wiring_imbalance": 2.0}
    u = space.unbounded(truth)[None]
    value, *slopes = UnitEvaluator(space, gm, space.names)(u)
    np.testing.assert_allclose(value, gm.measured, rtol=1e-4)
    with pm.Model() as model:
        pm.Potential("gm", modelled(space, gm, {name: pm.Flat(name) for name in space.names}).sum())
    density = Density(model, truth)
    total, gradient = density(density.start)
    assert total == pytest.approx(value.sum(), rel=1e-9)
    for name, slope in zip(space.names, slopes, strict=True):
        assert gradient[density.places[name]] == pytest.approx(slope.sum(), rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("bench", "cause"),
    [("wirng=5", "wiring"), ("wiring=-1", "negative"), ("wiring=x", "number"), ("5", "wiring=5")],
)
def test_a_bad_bench_gets_one_message(bench, cause):
    with pytest.raises(InputError, match=cause):
        bf.describe(demo_measurements(), bench=bench)
