"""The key figures, against a plain computation and against currents whose figures are known."""

import math
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import bayesfet as bf
from bayesfet.simulation import DEMO_CARD, demo_measurements, simulate, sweeps
from bayesfet.statistics.key_figures import FIGURES, KeyFigures
from bayesfet.statistics.observations import Observations


def plainly(rows):
    """One device's figures, point by point, from the setups that IHP's file names state."""
    s = 1 if rows["type"].iloc[0] == "n" else -1
    level = 1e-7 * (rows["m"] * rows["w"] / rows["l"]).iloc[0]
    rows = rows[(rows["vb"] == 0) & ~rows["compliance"]]
    gate, drain = (rows[rows["source"].str.contains(f"dc_{n}~")] for n in ("idvg", "idvd"))

    def curve(part, held, at, swept):
        part = part[s * part[held] == at]
        return sorted(zip(s * part[swept], s * part["id"], strict=True))

    def gate_at(points, current):
        for (v0, i0), (v1, i1) in reversed(list(pairwise(points))):
            if 0 < i0 < current <= i1:
                return v0 + (v1 - v0) * math.log(current / i0) / math.log(i1 / i0)
        return math.nan

    low, high = min(s * gate["vd"]), max(s * gate["vd"])
    lin, sat = curve(gate, "vd", low, "vg"), curve(gate, "vd", high, "vg")
    (v0, i0), (v1, i1) = curve(drain, "vg", max(s * drain["vg"]), "vd")[-2:]
    vt_lin, vt_sat = gate_at(lin, level), gate_at(sat, level)
    return {
        "vt_lin": s * vt_lin,
        "vt_sat": s * vt_sat,
        "id_lin": s * lin[-1][1],
        "id_sat": s * sat[-1][1],
        "id_off": s * next(i for v, i in sat if abs(v) < 1e-9),
        "swing": vt_lin - gate_at(lin, level / 10),
        "dibl": (vt_lin - vt_sat) / (high - low),
        "gm_max": np.gradient([i for _, i in lin], [v for v, _ in lin]).max(),
        "gds_sat": (i1 - i0) / (v1 - v0),
    }


@pytest.mark.parametrize(("folder", "count"), [("nmos_hv", 45), ("pmos_lv_sizes", 38)])
def test_measured_figures_equal_a_plain_computation_on_every_ihp_device(measured, folder, count):
    data = bf.read(measured / "ihp" / folder)
    found = bf.check(data).figures.set_index(["device", "temp", "figure"])["measured"]
    devices = data.table.dropna(subset="id").groupby(["device", "temp"])
    assert len(devices) == count == len(found) / len(FIGURES)
    for key, rows in devices:
        for name, expected in plainly(rows).items():
            value = found[(*key, name)]
            if math.isnan(value) and name == "id_off":
                assert abs(expected) < 3e-12, key
            elif not (math.isnan(value) and name == "gds_sat"):
                limit = {"abs": 1e-3} if name.startswith("vt") else {"rel": 0.01, "abs": 0}
                assert value == pytest.approx(expected, nan_ok=True, **limit), (key, name)
    assert found.xs("gds_sat", level="figure").notna().mean() > 0.8


def exponential(vg, vd, sign=1):
    """100 mV a decade, through 100 nA a square at 0.52 V less 20 mV for each volt of Vds."""
    table = pd.merge(pd.DataFrame({"vd": vd}), pd.DataFrame({"vg": vg}), "cross")
    table["id"] = 6e-7 * 10 ** ((table["vg"] - 0.52 + 0.02 * table["vd"]) / 0.1)
    table = (sign * table).assign(w=3e-6, l=1e-6, m=2, type="n" if sign > 0 else "p")
    return Observations.from_table(bf.read(table, checks="warn").table)


@pytest.mark.parametrize("sign", [1, -1])
def test_figures_of_a_known_current_and_of_a_stack_of_them(sign):
    currents = exponential(np.arange(-0.33, 0.7, 0.05), [0.1, 0.5, 1.1], sign)
    figures = KeyFigures.of(currents)
    found = dict(zip(FIGURES, figures.measured[0], strict=True))
    known = {"vt_lin": sign * 0.518, "vt_sat": sign * 0.498, "swing": 0.1, "dibl": 0.02}
    known["id_off"] = sign * 6e-7 * 10**-4.98
    assert {name: found[name] for name in known} == pytest.approx(known, rel=1e-9, abs=0)
    assert math.isnan(found["gds_sat"])
    # The last has its threshold beyond the sweep.
    stack = figures(np.array([[1, 10], [0.01, 1e-4]])[..., None] * currents.measured)
    assert sign * stack[..., 0, 0] == pytest.approx(np.array([[0.518, 0.418], [0.718, 0.918]]))
    lower = KeyFigures.of(currents, threshold_current=1e-8)
    assert sign * lower.measured[0, 0] == pytest.approx(0.418)


@pytest.mark.parametrize(
    ("vg", "vd", "present"),
    [
        (np.arange(0.6, 1, 0.02), [0.1, 1.1], {"id_lin", "id_sat", "gm_max"}),
        (np.arange(0.1, 0.8, 0.02), [0.1], {"vt_lin", "id_lin", "swing", "gm_max"}),
        (np.arange(0.1, 0.8, 0.02), [0.005, 1.1], {"vt_sat", "id_sat"}),
    ],
)
def test_what_the_sweeps_do_not_reach_is_left_empty(vg, vd, present):
    found = KeyFigures.of(exponential(vg, vd)).measured[0]
    assert {name for name, value in zip(FIGURES, found, strict=True) if value == value} == present


def test_figures_in_the_noise_are_left_empty():
    table = simulate(sweeps(3.3, 67, w=1e-6, l=1e-5), DEMO_CARD, floor=3e-9, relative=0.01)
    found = bf.check(table).figures.dropna(subset="measured")
    assert set(found["figure"]) == {"id_lin", "id_sat", "gm_max"}


@pytest.mark.parametrize("polarity", "np")
def test_intervals_of_currents_are_those_of_predict_and_are_saved(fitted, polarity):
    result, folder = fitted("ekv", polarity)
    figures = result.figures.set_index("figure")
    table = result.evidence.table
    for name in ("id_lin", "id_sat"):
        row = result.predict(table[table["id"] == figures["measured"][name]]).iloc[0]
        assert figures["model"][name] == pytest.approx(row["id_model"])
        ends = figures.loc[name, ["lower", "upper"]].to_numpy(float)
        expected = row[["id_lower", "id_upper"]].to_numpy(float)
        assert ends - row["id_model"] == pytest.approx(expected - row["id_model"], rel=0.02)
    loaded = bf.load(folder)
    assert loaded.figures["upper"].to_numpy() == pytest.approx(figures["upper"], nan_ok=True)
    assert list(loaded.devices["flag"]) == [""]


def test_intervals_hold_nine_in_ten_new_measurements():
    result = bf.describe(demo_measurements()).fit("map")
    figures = result.evidence.overlay.key_figures
    new = np.array([demo_measurements(seed)["id"] for seed in range(1, 101)])
    values = figures(new[:, figures.currents.rows])[:, 0]
    lower, upper = result.figures[["lower", "upper"]].to_numpy().T
    held = ((lower < values) & (values < upper)).mean(axis=0)[np.isfinite(lower)]
    assert len(held) >= 6
    assert held.min() > 0.75 and 0.85 < held.mean() < 0.97
