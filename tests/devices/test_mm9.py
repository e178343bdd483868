import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bayesfet.devices.biases import Biases
from bayesfet.devices.evaluator import Evaluator
from bayesfet.devices.mm9.equations import MODEL
from bayesfet.devices.mm9.parameters import P_DEFAULTS
from bayesfet.devices.mm9.scaling import clipped, scaled

REFERENCE = Path(__file__).parent.parent / "reference"
STATED = json.loads((REFERENCE / "mm9_reference_params.json").read_text())
ROWS = pd.read_csv(REFERENCE / "mm9_reference.csv")
DEFAULTS = {parameter.name: parameter.default for parameter in MODEL.parameters}


def stated_card(name):
    return {key.lower(): value for key, value in STATED["cards"][name]["params"].items()}


def evaluate(card, voltages, size, sign, quantity="id", along=()):
    card = DEFAULTS | card
    biases = Biases(voltages, np.zeros(voltages.shape[1], int), np.array([size], float).T, sign)
    return Evaluator(MODEL, dict.fromkeys(MODEL.switched_off(card), 0.0), biases, quantity, along)(
        card
    )


@pytest.mark.parametrize("case", STATED["cases"])
def test_every_reference_row_and_miniset(case):
    device, rows = STATED["cases"][case], ROWS[ROWS["case"] == case]
    card, sign = stated_card(device["card"]), 1.0 if device["type"] == "n" else -1.0
    miniset = clipped(scaled(DEFAULTS | card, device["W"], device["L"], device["T_celsius"]))
    for name, value in device["miniset"].items():
        assert miniset[name.lower()] == pytest.approx(value, rel=1e-10, abs=1e-300), name

    voltages = np.array([rows["vgs"], rows["vds"], 0 * rows["vds"], -rows["vsb"]])
    size = (device["W"], device["L"], 1, device["T_celsius"])
    drain, bulk = (evaluate(card, voltages, size, sign, name)[0] for name in ("id", "ib"))
    np.testing.assert_allclose(drain + bulk, rows["ids"], rtol=1e-6, atol=1e-90)
    np.testing.assert_allclose(-bulk, rows["isub"], rtol=1e-6, atol=1e-90)


def test_defaults_are_philips():
    on_card = {p.name: p.default for p in MODEL.parameters if p.on_card}
    assert on_card == stated_card("n_default")
    assert on_card | P_DEFAULTS == stated_card("p_default")


@pytest.mark.parametrize("sign", [1.0, -1.0])
def test_source_and_drain_exchange_and_the_multiplier(sign):
    grid = np.meshgrid([0.3, 1.0, 4.0], [0.2, 1.0, 5.0], [0.1], [-2.0, 0.0])
    voltages = sign * np.reshape(grid, (4, -1))
    drain, bulk = (evaluate({}, voltages, (2e-5, 2e-6, 1, 21), sign, q)[0] for q in ("id", "ib"))
    exchanged = evaluate({}, voltages[[0, 2, 1, 3]], (2e-5, 2e-6, 3, 21), sign)[0]
    np.testing.assert_allclose(exchanged, -3 * (drain + bulk), rtol=1e-12)


def test_slopes_are_finite_everywhere_and_gds_is_positive_at_zero():
    grid = np.meshgrid([-50, 0, 0.7, 3, 100], [-3, 0, 1e-9, 0.05, 50], [0], [-5, 0, 1])
    voltages = np.reshape(grid, (4, -1)).astype(float)
    along = ("vtor", "kor", "kr", "vsbxr", "zet1r", "the3r", "a2r", "a3r", "vd")
    result = evaluate({}, voltages, (2e-5, 1.5e-6, 1, 21), 1.0, along=along)
    assert np.isfinite(result).all()
    shorted = voltages[1] == 0
    assert not result[0][shorted].any()
    assert (result[-1][shorted & (voltages[0] > 0)] > 0).all()
