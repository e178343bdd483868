"""A MOS Model 9 card for several sizes, out to a simulator and back into a fit."""

import numpy as np
import pandas as pd
import pytest

import bayesfet
from bayesfet.simulation import simulate, sweeps
from bayesfet.spice.card_reading import read_card
from benchmarks.monte_carlo import simulated

FREE = {"vtor": 0.7, "betsq": 8e-5, "slvto": -6e-8, "the3r": -0.004}
HELD = {"ler": 1e-5, "wer": 1e-5, "slthe3r": 2e-7, "a1r": 0.0, "vpr": 1.0}


def measured(lengths, **changes):
    table = pd.concat([sweeps(3.3, 15, w=1e-5, l=l, device=f"l{l}") for l in lengths])
    table = table.assign(curve=table.groupby(["device", "curve"]).ngroup())
    return simulate(table, FREE | HELD | changes, "mm9", floor=1e-12, relative=0.005)


@pytest.fixture(scope="module")
def sizes(tmp_path_factory):
    table = measured([1e-5, 2e-6, 1e-6, 6e-7])
    result = bayesfet.describe(table, "mm9", free=list(FREE), fix=HELD).fit("map")
    assert result.wafer.levels == ("size",)
    return result, result.save(tmp_path_factory.mktemp("sizes"), report=False)


def test_the_exports_hold_the_rules_and_no_departures(sizes):
    result, folder = sizes
    stated = {p.name: result.card[p.name] for p in result.model.parameters if p.on_card}
    for file in (*folder.glob("*.lib"), *folder.glob("*.scs")):
        assert read_card(file, result.model, "n").values == stated
    for name in ("model.va", "statistics_hspice.lib", "statistics_ngspice.lib", "corners.csv"):
        assert "dvto" not in (folder / name).read_text()
    assert (folder / "statistics_hspice.lib").read_text().count("level=50") == 4

    unmeasured = pd.DataFrame(
        {"vg": [1.0, 3.0], "vd": 2.0, "w": 4e-6, "l": 8e-7, "m": 1, "temp": 27}
    )
    slow, usual, fast = (simulated(folder, name, unmeasured)[0] for name in ("ss", "tt", "ff"))
    np.testing.assert_allclose(usual, result.evaluate(unmeasured), 1e-4)
    assert slow[1] < usual[1] < fast[1]


@pytest.mark.parametrize("key", ["card", "prior_from"])
def test_the_card_starts_a_fit_of_one_size(key, sizes):
    """One size alone would keep the3r positive."""
    result, folder = sizes
    source = {key: folder / "model_spectre.scs" if key == "card" else folder}
    options = {"free": "vtor,betsq,the3r", **source}
    again = bayesfet.describe(measured([1e-6], vtor=0.73), "mm9", **options).fit("map")
    assert again.card["slvto"] == result.card["slvto"]
    assert result.card["the3r"] < 0
    assert again.priors["the3r"].centre == pytest.approx(result.card["the3r"])
    assert again.card["vtor"] == pytest.approx(0.73, abs=0.003)
