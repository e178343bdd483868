"""Many dies."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesfet as bf
from bayesfet.dc.fitting import unit_fits
from bayesfet.simulation import DEMO_CARD, on_dies, simulate, sweeps
from benchmarks import wafer_coverage

pytestmark = pytest.mark.slow


def holds(row, truth):
    """Within about three standard deviations."""
    return abs(row["estimate"] - truth) < 2 * max(
        row["upper"] - row["estimate"], row["estimate"] - row["lower"]
    )


def rows_of(table):
    return table.set_index(["level", "parameter"]).sort_index()


@pytest.fixture(scope="module")
def lot(root, tmp_path_factory):
    limits = [{"parameter": "vto", "upper": 0.66}]
    result = bf.describe(root / "data" / "simulated_ekv_lot.csv", limits=limits).fit()
    return result, result.save(tmp_path_factory.mktemp("lot"))


def test_levels_trend_and_correlation_come_back(lot):
    result, _ = lot
    summary, variation = rows_of(result.summary), rows_of(result.wafer.variation)
    assert result.converged
    assert result.diagnostics["route"] == "summary"
    assert result.diagnostics["summaries_pass"]
    for name, sd in (("vto", 0.008), ("kp", 0.03 * 4.304e-5), ("gamma", 0.005)):
        assert summary.loc["die_sd", name]["estimate"] == pytest.approx(sd, rel=0.28)
    assert holds(summary.loc["wafer_sd", "vto"], 0.015)
    assert holds(variation.loc["die_correlation", "vto, kp"], -0.6)
    assert variation.loc["trend_radial", "vto"]["estimate"] == pytest.approx(0.02, rel=0.45)
    assert holds(variation.loc["trend_x", "vto"], 0)


def test_the_open_and_the_outlying_die_are_flagged(lot):
    result, folder = lot
    flagged = pd.read_csv(folder / "dies.csv").dropna(subset="flag")
    assert flagged[["wafer", "die", "flag"]].to_numpy().tolist() == [
        [1, 8, "outlier in vto"],
        [2, 9, "failed: hardly any current"],
    ]
    assert result.posterior["posterior"]["vto_die"].sizes == {"chain": 4, "draw": 1000, "die": 61}
    page = (folder / "report.html").read_text()
    for part in (
        "Wafer maps",
        "variance budget",
        "hardly any current",
        "Held-out coverage",
        "Yield",
    ):
        assert part in page


def test_a_measured_die_is_predicted_tightly_and_a_new_one_broadly(lot, root):
    loaded = bf.load(lot[1])
    table = pd.read_csv(root / "data" / "simulated_ekv_lot.csv").query(
        "vg > 1.5 and vd > 0.05 and die < 8"
    )
    widths = []
    for changes in ({}, {"die": table["die"] + 100}, {"wafer": 9}):
        rows = loaded.predict(table.assign(**changes))
        assert rows["id"].between(rows["id_lower"], rows["id_upper"]).mean() > 0.82
        widths.append(np.median(np.log(rows["id_upper"] / rows["id_lower"])))
    assert widths[0] == pytest.approx(2 * 1.645 * 0.005, rel=0.2)
    assert 5 * widths[0] < widths[1] < widths[2]
    pd.testing.assert_frame_equal(loaded.predict(table), lot[0].predict(table))


@pytest.fixture(scope="module")
def bsim(root):
    return bf.describe(root / "data" / "simulated_bsim_wafer.csv").fit()


def test_spreads_hold_when_the_model_is_not_the_generating_one(bsim, root):
    truth, summary = pd.read_csv(root / "data" / "simulated_bsim_truth.csv"), rows_of(bsim.summary)
    assert bsim.converged
    assert summary.loc["die_sd", "vto"]["estimate"] == pytest.approx(truth["vth0"].std(), rel=0.15)
    relative = summary.loc["die_sd", "kp"]["estimate"] / bsim.card["kp"]
    assert relative == pytest.approx(truth["u0"].std() / truth["u0"].mean(), rel=0.15)
    assert bsim.dies["vto"].corr(truth["vth0"]) > 0.99
    # The model's error is the same on every die, so 37 dies do not average it away.
    table = pd.read_csv(root / "data" / "simulated_bsim_wafer.csv")
    alone = rows_of(bf.describe(table[table["die"] == 0]).fit("laplace").summary)
    assert 0.5 < summary.loc["nominal", "gamma"]["sd"] / alone.loc["nominal", "gamma"]["sd"] < 2


def test_yield_is_the_normal_tail():
    result = wafer_coverage.describe(wafer_coverage.wafer(0, dies=150)).fit("laplace")
    summary, point = rows_of(result.summary), {"vg": 2.0, "vd": 2.0}
    vto = stats.norm(result.card["vto"], summary.loc["die_sd", "vto"]["estimate"])
    median = result.evaluate(pd.DataFrame([point]))[0]
    shares = result.yield_within(
        {"parameter": "vto", "upper": vto.ppf(0.8)}, point | {"lower": median}
    )
    np.testing.assert_allclose(shares["yield"][:2], [0.8, 0.5], atol=0.015)
    assert shares["yield"][2] < 0.5
    assert np.all((shares["lower"] < shares["yield"]) & (shares["yield"] < shares["upper"]))


def test_the_two_routes_agree_and_beat_fitting_each_die_alone():
    table = wafer_coverage.wafer(1000)
    assert wafer_coverage.routes_apart(table) < 0.2
    result, true = wafer_coverage.describe(table).fit("laplace"), wafer_coverage.TRUE_SD["theta"]
    ours = rows_of(result.summary).loc["die_sd", "theta"]["estimate"]
    assert abs(ours - true) < abs(wafer_coverage.each_alone(table)[2] - true)


def test_mismatch_scales_with_area_and_points_may_be_missing():
    rng, areas = np.random.default_rng(0), np.array([1, 1, 16, 16])
    devices = [
        sweeps(3.3, 8, w=a**0.5 * 1e-6, l=a**0.5 * 1e-6, device=k) for k, a in enumerate(areas)
    ]
    table = on_dies(pd.concat(devices), 30).drop(columns=["x", "y"])
    own = 0.02 * rng.standard_normal((30, 1)) + 0.01 * rng.standard_normal((30, 4)) / areas**0.5
    card = DEMO_CARD | {"vto": 0.647 + own[table["die"], table["device"]]}
    table = (
        simulate(table, card, floor=1e-12, relative=0.01)
        .sample(frac=0.8, random_state=0)
        .sort_index()
    )
    result = bf.describe(table, vary="vto", free=list(DEMO_CARD)).fit("laplace")
    assert result.wafer.levels == ("die", "device")
    assert rows_of(result.wafer.variation).loc["pelgrom", "vto"]["estimate"] == pytest.approx(
        1e-8, rel=0.22
    )
    assert holds(rows_of(result.summary).loc["die_sd", "vto"], 0.02)


@pytest.fixture
def batches(monkeypatch):
    """A wafer that takes five batches."""
    monkeypatch.setattr(unit_fits, "POINTS_PER_BATCH", 480)
    return wafer_coverage.wafer(0)


def test_an_interrupted_run_resumes(batches, cli, tmp_path, monkeypatch):
    batches.to_csv(tmp_path / "wafer.csv", index=False)
    command = ("fit", tmp_path / "wafer.csv", "--method", "map", "--no-report", "--out")
    summarise, fitted = unit_fits.summarise, []

    def interrupted(batch):
        if batch.observed[0].rows[0] >= 3 * 480:
            raise KeyboardInterrupt
        return summarise(batch)

    monkeypatch.setattr(unit_fits, "summarise", interrupted)
    assert cli(*command, tmp_path / "out").status == 130
    monkeypatch.setattr(
        unit_fits, "summarise", lambda b: fitted.append(len(b.start)) or summarise(b)
    )
    assert "12 dies were taken from an interrupted run" in cli(*command, tmp_path / "out").out
    assert sum(fitted) == 8
    cli(*command, tmp_path / "whole")
    assert (tmp_path / "out/dies.csv").read_text() == (tmp_path / "whole/dies.csv").read_text()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out", "wafer.csv", "whole"]


def test_a_dask_cluster_gives_the_same_result(batches):
    from dask.distributed import LocalCluster

    with LocalCluster(
        n_workers=1, host="127.0.0.1", dashboard_address=None, scheduler_port=0
    ) as cluster:
        remote = wafer_coverage.describe(batches, scheduler=cluster.scheduler_address).fit(
            "laplace"
        )
        assert cluster.scheduler.n_tasks >= 10
    pd.testing.assert_frame_equal(remote.dies, wafer_coverage.describe(batches).fit("laplace").dies)
