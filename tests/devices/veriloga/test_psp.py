"""PSP 103.6 with IHP's libraries, against ngspice and against the silicon."""

import numpy as np
import pandas as pd
import pytest

import bayesfet as bf
from bayesfet.devices.biases import Biases
from bayesfet.devices.evaluator import Evaluator
from benchmarks.compact_speed import FREE

pytestmark = pytest.mark.slow
DEVICES = ["sg13_hv_nmos", "sg13_lv_pmos"]


def card_of(measured, device):
    return f"{measured}/ihp/cards/cornerMOS{device[5:7]}.lib:mos_tt@{device}"


@pytest.fixture(scope="module")
def reference(root):
    table = pd.read_csv(root / "tests" / "reference" / "psp103_ihp_reference.csv")
    return {name: rows.reset_index(drop=True) for name, rows in table.groupby("device")}


@pytest.mark.parametrize("device", DEVICES)
def test_every_row_of_the_reference(device, reference, sources, measured, cli, tmp_path):
    rows = reference[device]
    biases = rows[["w", "l", "temp", "vg", "vd", "vs", "vb"]].assign(c_high="g", c_low="dsb")
    biases.to_csv(tmp_path / "biases.csv", index=False)
    named = ("--model", sources["psp"], "--card", card_of(measured, device))
    assert cli("check", tmp_path / "biases.csv", *named, "--out", tmp_path / "out").status == 0
    found = pd.read_csv(tmp_path / "out" / "predictions.csv")
    for name in ("id", "ig", "ib"):
        np.testing.assert_allclose(found[f"{name}_model"], rows[name], rtol=1e-5, atol=5e-15)
    np.testing.assert_allclose(found["c_model"], rows["cgg"], rtol=1e-4)


@pytest.mark.parametrize("device", DEVICES)
def test_gradients_are_finite_and_equal_central_differences(device, reference, sources, measured):
    model = bf.compact_model(sources["psp"], card_of(measured, device), type=device[8])
    rows = reference[device].assign(m=1.0)
    biases = Biases.of(pd.concat([rows, rows.assign(vd=rows["vs"])]), model["type"].default)
    card, free = {p.name: p.default for p in model.parameters}, FREE.split()
    fixed = {name: value for name, value in card.items() if name not in free}
    plain = Evaluator(model, fixed, biases)
    current, *slopes = Evaluator(model, fixed, biases, "id", free)(card)
    assert np.isfinite(slopes).all()
    compared = 0
    for name, slope in zip(free, slopes, strict=True):
        if value := card[name]:
            # A value near zero gives no scale, and too small a step meets the currents' rounding.
            felt = np.abs(slope / np.hypot(current, 1e-9)).max()
            step = 1e-5 * max(abs(value), min(1 / felt, 1e4 * abs(value)) if felt else 0)
            # Steps with no simple ratio, or rounded currents could make them agree by chance.
            near, *others, far = (
                (plain(card | {name: value + h}) - plain(card | {name: value - h}))[0] / (2 * h)
                for h in step * np.array([1, np.e, np.pi, 300])
            )
            stable = np.isclose(others, near, rtol=1e-6, atol=0).all(axis=0)
            # In accumulation PSP's rounding is a staircase, on whose treads small steps agree.
            stable &= np.isclose(far, near, rtol=0.1, atol=0)
            stable &= abs(near * value) > 1e-5 * abs(current)
            # Currents are held to 5 fA, below which lies the rounding of the nodes' potentials.
            limits = {"rtol": 1e-5, "atol": 1e-5 * 5e-15 / abs(value)}
            np.testing.assert_allclose(slope[stable], near[stable], err_msg=name, **limits)
            compared += stable.sum()
    assert compared > 10_000


def test_check_gives_the_foundrys_errors_on_silicon(sources, measured):
    files = measured.glob("ihp/nmos_hv/*W10u0_L10u0*300K.mdm")
    found = bf.check(files, sources["psp"], card=card_of(measured, DEVICES[0]))
    assert round(found.record["fit_error"]["strong"], 1) == 10.7
    assert round(found.record["fit_error"]["weak"]) == 57
