"""The generated Verilog-A, compiled by OpenVAF and run in VACASK, against third-party values."""

import numpy as np
import pytest

from bayesfet.devices.registry import device_model
from bayesfet.spice.cards import Card
from bayesfet.spice.verilog_a import verilog_a


def module_of(name):
    model = device_model(name)
    return verilog_a(Card(model, "n", {p.name: p.default for p in model.parameters}, name))


@pytest.fixture(scope="module")
def modules(vacask):
    return {name: vacask(module_of(name), f"bayesfet_{name}") for name in ("ekv", "mm9")}


@pytest.mark.parametrize("name", ["ekv", "mm9"])
def test_one_module_gives_every_reference_current(name, modules, reference):
    worst, count = 0.0, 0
    for card, temp, rows in reference[name]:
        found = modules[name](rows, card, temp)
        for ours, theirs in ((found["d"], rows["id"]), (found["b"].abs(), rows["isub"].abs())):
            above = theirs.abs() > 1e-12
            worst = max(worst, np.max(np.abs(ours / theirs - 1)[above].to_numpy(), initial=0))
            assert (ours[~above].abs() < 2e-12).all()
            count += above.sum()
    print(f"{name}: largest relative error {worst:.1e} over {count} currents")
    assert count > 1000 and worst < 1e-5


def test_ekv_has_the_reference_transconductance_and_gate_capacitance(modules, reference):
    for card, temp, rows in reference["ekv"][::3]:
        found = modules["ekv"](rows, card, temp, f"ac values=[{1 / (2 * np.pi)!r}]")
        area = (rows["w"] * rows["l"] * rows["m"]).max()
        np.testing.assert_allclose(found["d"].to_numpy().real, rows["gm"], 1e-5, 1e-12)
        np.testing.assert_allclose(
            found["g"].to_numpy().imag, rows["cgg"], 1e-5, 1e-8 * card["cox"] * area
        )


def test_m_can_be_left_to_the_simulator(vacask, reference):
    card, temp, rows = reference["ekv"][0]
    simulate = vacask(module_of("ekv"), "bayesfet_ekv", "-D", "SIMULATOR_OWNS_M")
    found = simulate(rows.assign(**{"$mfactor": 3}), card, temp, instance=("w", "l", "$mfactor"))
    np.testing.assert_allclose(found["d"], 3 * rows["id"], 1e-5, 1e-17)
