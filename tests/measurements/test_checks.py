"""Each fault is put into sound data, and the option that its message names must undo it."""

import numpy as np
import pandas as pd
import pytest

from bayesfet.errors import InputError
from bayesfet.measurements import read

SIGNED = ["vg", "vd", "vs", "vb", "id"]
GATES = {"transfer": {}, "output": {"drains": np.arange(19) / 10, "gates": (0, 0.6, 1.2, 1.8)}}
GATES |= {"saturated": {"drains": (1.8,)}, "linear": {"drains": (0.05,)}}


@pytest.fixture(params=GATES)
def sound(nmos, request):
    table = nmos(**GATES[request.param])
    return table.sort_values(["vg", "vd"]) if request.param == "output" else table


def mirrored(table):
    return table.assign(vg=-table["vg"], vd=-table["vd"], id=-table["id"])


def only_warning(source, **options):
    (warning,) = read(source, **options).warnings
    return warning


def test_sound_devices_pass(sound):
    for table, polarity in ((sound, "n"), (mirrored(sound), "p")):
        data = read(table)
        assert data.warnings == () and set(data.table["type"]) == {polarity}


def test_pmos_in_magnitudes(sound):
    with pytest.raises(InputError, match="--signs magnitudes"):
        read(sound, type="p")
    assert "--signs magnitudes" in only_warning(sound, type="p", checks="warn")
    expected = read(mirrored(sound).assign(vb=0.5)).table[SIGNED]
    for table in (sound, mirrored(sound).assign(id=sound["id"]), mirrored(sound)):
        data = read(table.assign(vb=0.5), signs="magnitudes")
        assert data.table[SIGNED].equals(expected) and data.warnings == ()


@pytest.mark.parametrize("sign", [1, -1])
def test_source_at_the_supply(sound, sign):
    table = sound.assign(vg=1.8 - sound["vg"], vd=1.8 - sound["vd"], id=sign * sound["id"])
    if sign > 0 and set(table["vd"]) == {1.75}:
        # This could also be a p-channel device measured with a positive drain.
        assert "--bias vs=" in only_warning(table)
    else:
        with pytest.raises(InputError, match=r"--bias vs=1\.8"):
            read(table)
    data = read(table, bias={"vs": 1.8}, signs="reversed")
    assert data.warnings == () and data.table.loc[0, ["type", "vb"]].tolist() == ["p", 1.8]
    assert (data.table["id"] <= 0).all()


def test_wrong_type(sound):
    with pytest.raises(InputError, match="--type p"):
        read(mirrored(sound), type="n")


def test_reversed_current(sound):
    table = sound.assign(id=-sound["id"])
    with pytest.raises(InputError, match="--signs reversed"):
        read(table)
    assert read(table, signs="reversed").table["id"].tolist() == sound["id"].tolist()


def test_leakage_into_an_off_device_is_not_a_reversed_current(nmos):
    off = nmos(gates=[0.0], drains=np.arange(8) / 10)
    data = read(off.assign(id=-1e-6 + 1e-6 * off["vd"], ig=1.5e-6))
    assert not any("--signs" in warning for warning in data.warnings)


def test_sizes_without_their_prefix(nmos):
    table = nmos().assign(w=10, l=2)
    with pytest.raises(InputError, match="--units w=um"):
        read(table)
    assert read(table, units={"w": "um", "l": "um"}).table["l"][0] == 2e-6


@pytest.mark.parametrize(("factor", "unit"), [(1e3, "mA"), (1e6, "uA"), (1e-6, None)])
def test_currents_without_their_prefix(sound, factor, unit):
    table = sound.assign(id=sound["id"] * factor)
    assert "unit prefix" in only_warning(table)
    if unit:
        assert read(table, units={"id": unit}).warnings == ()


def test_one_die_a_thousand_times_too_weak(nmos):
    dies = [nmos(0.5 + die / 100).assign(die=die) for die in range(6)]
    dies[4]["id"] /= 1000
    assert "(die 4): for its size" in only_warning(pd.concat(dies))


def test_one_odd_die_does_not_stop_a_wafer(nmos):
    dies = [nmos(0.5 + die / 100).assign(die=die) for die in range(6)]
    dies[2]["id"] *= -1
    assert "(die 2): id has the opposite sign" in only_warning(pd.concat(dies))


def test_gate_and_drain_swapped(sound):
    table = sound.rename(columns={"vg": "vd", "vd": "vg"})
    assert "gate and drain look swapped" in only_warning(table)
    assert read(table, columns={"vg": "vd", "vd": "vg"}).warnings == ()


def test_vsb_written_as_vb(nmos):
    assert "--columns vsb=" in only_warning(nmos().assign(vb=1.5))
    assert read(nmos().assign(vb=1.5), columns={"vsb": "vb"}).table["vb"][0] == -1.5


@pytest.mark.parametrize("floor", [1e-13, 3e-9])
def test_open(sound, floor):
    noise = np.random.default_rng(0).normal(0, floor, len(sound))
    assert "looks open" in only_warning(sound.assign(id=noise))


def test_short(sound):
    assert "looks shorted" in only_warning(sound.assign(id=sound["vd"] / 200))
    clamped = sound.assign(id=1e-3 * np.sign(sound["vd"]))
    assert "looks shorted" in only_warning(clamped, compliance={"id": "1m"})


def test_gate_leakage(nmos):
    table = nmos()
    assert read(table.assign(ig=1e-9 * table["vg"])).warnings == ()
    assert "gate leakage" in only_warning(table.assign(ig=1e-4 * table["vg"]))
    assert "--columns id=" in only_warning(table.assign(ig=table["id"], id=1e-12))


@pytest.mark.parametrize("labels", [{}, {"curve": 0}])
def test_hysteresis(nmos, labels):
    def loop(shift):
        out, back = nmos(drains=(0.05,)), nmos(0.5 + shift, drains=(0.05,))[::-1]
        return pd.concat([out, back]).assign(**labels)

    assert read(loop(0.005)).warnings == ()
    warning = only_warning(loop(0.1))
    assert float(warning.split("lie ")[1].split()[0]) == pytest.approx(100, rel=0.1)


def test_a_copy_saved_another_way(nmos, tmp_path):
    nmos().to_csv(tmp_path / "a.csv", index=False)
    nmos().to_excel(tmp_path / "b.xlsx", index=False)
    nmos(0.51).to_csv(tmp_path / "c.csv", index=False)
    assert only_warning(tmp_path).startswith("b.xlsx: its readings duplicate those of a.csv")


def test_two_devices_under_one_label(nmos):
    assert read([nmos(), nmos(0.51)]).warnings == ()
    assert "--pattern or --manifest" in only_warning([nmos(), nmos(0.8)])


def test_kelvin_as_celsius(nmos):
    assert "--temp 300K" in only_warning(nmos(), temp=300)
    assert read(nmos(), temp="300K").table["temp"][0] == 26.85
