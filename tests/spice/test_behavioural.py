"""The behavioural subcircuits in ngspice, at its default tolerances."""

import numpy as np
import pandas as pd
import pytest

from bayesfet.devices.registry import device_model
from bayesfet.spice import ngspice
from bayesfet.spice.behavioural import behavioural_card
from bayesfet.spice.cards import Card

DEVICES = [(model, polarity) for model in ("ekv", "mm9") for polarity in "np"]


def worst(found, expected):
    above = np.abs(expected) > 1e-9
    assert above.sum() > len(above) / 5 and np.all(np.abs(found[~above]) < 1.1e-9)
    return np.abs(found[above] / expected[above] - 1).max()


@pytest.mark.parametrize(("model", "polarity"), DEVICES)
def test_sweeps_match_predict(model, polarity, fitted, cli, tmp_path):
    _, folder = fitted(model, polarity)
    s, size = 1 if polarity == "n" else -1, {"w": 8e-6, "l": 3e-6, "m": 2, "temp": 85}
    circuit = f"""
        .include device.lib
        .temp 85
        vd d 0 0
        vg g 0 0
        vb b 0 {-0.5 * s}
        x1 d g 0 b {model}_{polarity}mos w=8u l=3u m=2
    """
    analyses = [
        f"dc vg 0 {3.3 * s} {0.1 * s} vd {0.05 * s} {3.1 * s} {3 * s}",
        f"dc vd {-0.33 * s} {3.3 * s} {0.1 * s} vg {s} {3 * s} {2 * s}",
    ]
    files = {"device.lib": (folder / "model_ngspice.lib").read_text()}
    table = pd.concat(
        pd.DataFrame({f"v{pin}": run[f"v({pin})"] for pin in "gdb"} | {"id": -run["i(vd)"]} | size)
        for run in ngspice.run(circuit, analyses, files=files)
    )
    table.drop(columns="id").to_csv(tmp_path / "in.csv", index=False)
    assert cli("predict", folder, tmp_path / "in.csv", "--out", tmp_path / "out.csv").status == 0
    error = worst(table["id"].to_numpy(), pd.read_csv(tmp_path / "out.csv")["id_model"].to_numpy())
    print(f"{model} {polarity}: largest relative error {error:.1e}")
    assert error < 1e-4


@pytest.mark.parametrize(("model", "polarity"), DEVICES)
def test_a_current_mirror_converges(model, polarity, fitted):
    result, folder = fitted(model, polarity)
    s, name = 1 if polarity == "n" else -1, f"{model}_{polarity}mos"
    circuit = f"""
        .include device.lib
        vdd top 0 {3.3 * s}
        iref top in 0
        rload top out 2k
        x1 in in 0 0 {name}
        x2 out in 0 0 {name} m=2
    """
    currents = s * np.array([1e-8, 1e-6, 1e-4])
    files = {"device.lib": (folder / "model_ngspice.lib").read_text()}
    runs = ngspice.run(circuit, [f"alter iref {i}\nop" for i in currents], files=files)
    gate, out = (np.array([run[f"v({node})"][0] for run in runs]) for node in ("in", "out"))
    reference, copy = (
        result.evaluate(pd.DataFrame({"vg": gate, "vd": vd, "m": m}))
        for vd, m in ((gate, 1), (out, 2))
    )
    np.testing.assert_allclose(reference, currents, 1e-4)
    np.testing.assert_allclose(copy, (3.3 * s - out) / 2e3, 1e-4)


@pytest.mark.parametrize(("model", "case"), [("ekv", 16), ("ekv", 24), ("mm9", 2)])
def test_reference_currents(model, case, reference):
    """With the field form of mobility, series resistance and substrate currents."""
    stated, temp, rows = reference[model][case]
    device, rows = device_model(model), rows.iloc[:: len(rows) // 12]
    values = {p.name: stated.get(p.name, p.default) for p in device.parameters}
    card = Card(device, "n" if stated["type"] > 0 else "p", values, "dut", *rows[["w", "l"]].max())
    sources = [f"v{pin} {pin} 0 0" for pin in "dgsb"]
    circuit = "\n".join([behavioural_card(card), f".temp {temp}", *sources, "x1 d g s b dut"])
    analyses = [
        "".join(f"alter v{pin} {row[f'v{pin}']}\n" for pin in "dgsb") + "op"
        for _, row in rows.iterrows()
    ]
    found = np.array([-run["i(vd)"][0] for run in ngspice.run(circuit, analyses)])
    assert worst(found, rows["id"].to_numpy()) < 1e-4
