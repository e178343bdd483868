"""Tables from noisy sweeps, against ngspice's own gm, gds and AC capacitance."""

import numpy as np
import pandas as pd
import pytest

from bayesfet import gmid
from bayesfet.errors import InputError
from benchmarks.gmid_silicon import CARD, WIDTH, measure, sweep

LENGTH = 0.18e-6


@pytest.fixture(scope="module")
def truth():
    gates = np.arange(0.2, 1.8, 0.02)
    points = [f"alter vg dc={vg:.2f}\nac lin 1 1e6 1e6" for vg in gates]
    dc, *ac = sweep(CARD.read_text(), "n", LENGTH, ["alter vd 0.9\ndc vg 0.3 1.8 0.002", *points])
    cgg = np.interp(dc["v(g)"], gates, [-r["i(vg)"][0].imag / (2e6 * np.pi) for r in ac])
    gm, current = dc["@m1[gm]"], -dc["i(vd)"]
    columns = {"vg": dc["v(g)"], "gm": gm, "gds": dc["@m1[gds]"], "cgg": cgg, "gm_id": gm / current}
    metrics = {"id_w": current / WIDTH, "gm_gds": gm / dc["@m1[gds]"], "ft": gm / (2 * np.pi * cgg)}
    return pd.DataFrame(columns | metrics)


@pytest.fixture(scope="module")
def one(correct_silicon):
    return correct_silicon[correct_silicon["l"] == LENGTH]


def miss(tables, truth, metric):
    """The mean distance from the truth, in percent."""
    rows = tables.frame.dropna(subset=metric).query("3 < gm_id < 24")
    true = np.interp(rows["gm_id"], truth["gm_id"][::-1], np.log(truth[metric][::-1]))
    assert len(rows) >= 3
    return 100 * np.abs(np.log(rows[metric]) - true).mean()


def test_card_tables_equal_the_simulators_own_derivatives(truth):
    tables = gmid.tables_from_card({"tt": CARD}, "nch", w=WIDTH, lengths=[LENGTH], vdd=1.8)
    assert max(miss(tables, truth, metric) for metric in ("id_w", "gm_gds", "ft")) < 0.4


def test_smoothing_beats_differences_on_noisy_data(one, truth):
    tables = gmid.tables_from_measurements(one)
    assert miss(tables, truth, "id_w") < 1
    assert miss(tables, truth, "ft") < 1.5
    assert miss(tables, truth, "gm_gds") < 2
    raw = one[(one["curve"] == 0) & (one["vg"] > 0.4)]
    differences = {"gm_id": np.gradient(np.log(raw["id"]), raw["vg"]), "id_w": raw["id"] / WIDTH}
    plain = gmid.Tables(pd.DataFrame(differences))
    assert miss(tables, truth, "id_w") < miss(plain, truth, "id_w") / 3


def test_points_in_the_noise_floor_are_not_used(truth):
    floor = 3e-7
    noisy = measure(CARD.read_text(), "n", [LENGTH], floor=floor, cgg=False)
    tables = gmid.tables_from_measurements(noisy)
    assert tables.frame["id_w"].min() * WIDTH > 10 * floor
    assert miss(tables, truth, "id_w") < 2
    assert "fT is left out" in str(tables)


def test_a_pmos_and_a_multiplier_give_the_same_tables(one):
    mirrored = one.assign(type="p", m=4, cgg=4 * one["cgg"], id=-4 * one["id"])
    # The source is at the supply, as in a circuit.
    mirrored = mirrored.assign(vg=1.8 - one["vg"], vd=1.8 - one["vd"], vs=1.8, vb=1.8)
    ours, theirs = (gmid.tables_from_measurements(table).frame for table in (one, mirrored))
    columns = ["gm_id", "id_w", "ft", "gm_gds"]
    pd.testing.assert_frame_equal(ours[columns], theirs[columns], rtol=2e-3)


def test_one_gate_sweep_gives_no_gain_unless_gds_is_a_column(one, truth):
    transfer = one[one["curve"] == 0]
    assert "gm/gds is left out" in str(gmid.tables_from_measurements(transfer))
    columns = {name: np.interp(transfer["vg"], truth["vg"], truth[name]) for name in ("gm", "gds")}
    tables = gmid.tables_from_measurements(transfer.assign(**columns).query("vg >= 0.3"))
    assert miss(tables, truth, "gm_gds") < 0.5


def test_a_dense_family_of_output_curves_is_enough(truth):
    [grid] = sweep(CARD.read_text(), "n", LENGTH, ["dc vd 0 1.81 0.1 vg 0 1.81 0.05"])
    table = pd.DataFrame({"vg": grid["v(g)"], "vd": grid["v(d)"], "id": -grid["i(vd)"]})
    tables = gmid.tables_from_measurements(table, w=WIDTH, l=LENGTH)
    assert max(miss(tables, truth, "id_w"), miss(tables, truth, "gm_gds")) < 1


def test_ft_from_a_capacitance_file_beside_the_sweeps(one, truth, tmp_path):
    one.drop(columns="cgg").to_csv(tmp_path / "dc.csv", index=False)
    truth[["vg", "cgg"]].assign(vd=0.9)[::20].to_csv(tmp_path / "cv.csv", index=False)
    assert miss(gmid.tables_from_measurements(tmp_path), truth, "ft") < 1


def test_ft_from_the_s_parameters_of_a_wider_device(one, truth, tmp_path):
    import skrf

    one.drop(columns="cgg").to_csv(tmp_path / "dc.csv", index=False)
    axis = skrf.Frequency(1, 10, 10, "GHz")
    for row in truth[::40].itertuples():
        y = np.zeros((10, 2, 2), complex)
        y[:, 0, 0], y[:, 1, 0], y[:, 1, 1] = 2j * np.pi * axis.f * row.cgg, row.gm, row.gds
        name = tmp_path / f"w40u_l0p18u_vg{row.vg:.2f}_vd0.90.s2p"
        skrf.Network(frequency=axis, s=skrf.network.y2s(4 * y)).write_touchstone(str(name))
    tables = gmid.tables_from_measurements(tmp_path)
    assert miss(tables, truth, "ft") < 1.5
    assert "scaled from a device of another width" in str(tables)


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (lambda t: t[t["vd"] == 0.05], {}, "no gate sweep in saturation"),
        (lambda t: t.drop(columns=["w", "l"]), {}, "--w and --l"),
        (lambda t: t, {"vds": 1.3}, r"no gate sweep at \|Vds\| = 1.3 V; it has 0.9, 1.8 V"),
    ],
)
def test_data_that_cannot_give_tables_are_refused(one, change, options, cause):
    with pytest.raises(InputError, match=cause):
        gmid.tables_from_measurements(change(one), **options)
