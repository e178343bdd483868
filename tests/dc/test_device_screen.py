"""Devices that disagree with their repeats or their neighbours."""

import numpy as np
import pandas as pd
import pytest

import bayesfet as bf
from bayesfet.errors import InputError
from bayesfet.simulation import DEMO_CARD, on_dies, simulate, sweeps

SIZES = [(10, 10), (10, 2), (10, 1), (10, 0.5), (2, 10), (2, 2), (2, 0.5), (1, 10), (1, 1)]


def array(**changes):
    """One device of each size. `changes` are to the card of the 2/2 µm one, `T5`."""
    parts = [
        simulate(
            sweeps(3.3, 18, w=w * 1e-6, l=l * 1e-6, device=f"T{k}"),
            DEMO_CARD | (changes if k == 5 else {}),
            floor=1e-12,
            relative=0.005,
            seed=k,
        )
        for k, (w, l) in enumerate(SIZES)
    ]
    return pd.concat(parts, ignore_index=True)


def flags(table, **options):
    found = bf.describe(table, **options).screen.flags
    return {name.split("device ")[1].split(",")[0]: why for name, why in found.items()}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"kp": 2 * DEMO_CARD["kp"]}, "id_lin is 2 and id_sat is 2 times what the sizes around"),
        ({"kp": DEMO_CARD["kp"] / 2}, "check its stated W, L and m"),
        ({"kp": 1e-13}, "open or dead"),
        ({"vto": 0.35}, "mV lower"),
    ],
)
def test_the_reason_names_the_fault(changes, words):
    found = flags(array(**changes))
    assert list(found) == ["T5"]
    assert words in found["T5"]


def test_a_wrong_width_does_not_bend_the_card_unless_it_is_kept(cli, tmp_path):
    table = array()
    assert not flags(table)
    table.loc[table["device"] == "T5", "w"] *= 2
    table.to_csv(tmp_path / "array.csv", index=False)

    def fitted(*options):
        command = ("--method", "map", "--no-report", "--free", ",".join(DEMO_CARD))
        run = cli("fit", tmp_path / "array.csv", *command, *options, "--out", tmp_path / "out")
        result = bf.load(tmp_path / "out")
        return run.out, result, result.devices.set_index("device")["flag"].fillna("")

    said, result, flag = fitted()
    assert list(flag.index[flag != ""]) == ["T5"]
    assert "left out of the fit: T5" in said
    assert result.fit_quality == "good"
    assert result.card["kp"] == pytest.approx(DEMO_CARD["kp"], rel=0.01)
    said, result, flag = fitted("--keep", "T5", "--drop", "T[15]")
    assert flag[flag != ""].to_dict() == {"T1": "dropped as asked"}
    assert "T5 is kept as asked, though id_lin is 0.5" in said
    assert result.fit_quality == "poor"
    assert not flags(table, screen=False)


def test_a_name_that_matches_nothing_is_refused():
    with pytest.raises(InputError, match=r"--drop 't5' names no device.*T0, T1"):
        bf.describe(array(), drop="t5")
    with pytest.raises(InputError, match="no device to fit"):
        bf.describe(array(), drop="*")


def test_a_die_can_be_kept_in_the_spread_or_dropped():
    table = on_dies(sweeps(3.3, 9, w=1e-5, l=2e-6), 14, wafer="A")
    vto = 0.647 + 0.005 * np.random.default_rng(0).standard_normal(14) + 0.1 * (np.arange(14) == 3)
    table = simulate(table, DEMO_CARD | {"vto": vto[table["die"]]}, floor=1e-12, relative=0.005)

    def fitted(**options):
        result = bf.describe(table, vary="vto", free=list(DEMO_CARD), **options).fit("map")
        spread = result.summary.query("level == 'die_sd'")["estimate"].item()
        return result.devices.query("flag != ''").set_index("die")["flag"].to_dict(), spread

    (found, narrow), (left, wide) = fitted(drop="A/7"), fitted(keep="3")
    assert {str(die): why for die, why in found.items()} == {
        "3": "outlier in vto",
        "7": "dropped as asked",
    }
    assert not left
    assert narrow < 0.008 < 0.02 < wide


def test_the_bad_structures_of_sky130_are_named(measured):
    found = flags(measured / "sky130/nfet_01v8")
    mislabelled, arrays = ([n for n in found if mark in n] for mark in ("(2602_1_", "(5290_"))
    assert (len(mislabelled), len(arrays)) == (8, 10)
    assert len(found) <= 19
    assert all("stated W" in found[name] for name in mislabelled)
    assert all("resistance of wiring" in found[name] for name in arrays)


@pytest.mark.parametrize("files", ["nmos_hv/*~W*", "pmos_lv_sizes/*"])
def test_ihp_devices_pass_until_a_width_is_wrong(measured, files):
    table = bf.read(measured / "ihp" / files).table
    assert not flags(table)
    widths = table.groupby("device")["w"].first()[::10]
    # Below the narrowest size the trend is a guess, so a halved width may pass there.
    for name, factor in np.sign(1e-6 - widths).map({1: 2, -1: 0.5}).items():
        wrong = table.assign(w=table["w"] * np.where(table["device"] == name, factor, 1))
        assert list(flags(wrong)) == [name]
