"""C-V and junction sweeps. Spot values of the public files were looked up in them."""

import re

import numpy as np
import pandas as pd
import pytest

import bayesfet as bf
from bayesfet.errors import InputError
from bayesfet.measurements import read

VOLTAGES = ["vg", "vd", "vs", "vb"]
BIAS, FARADS = [-1.0, 0.0, 1.0, 2.0], [1e-12, 1.5e-12, 4e-12, 5e-12]


def rows(form, separator="\n"):
    pairs = zip(BIAS, FARADS, strict=True)
    return separator.join(form.format(v=v, c=c, p=round(c * 1e12, 3)) for v, c in pairs) + "\n"


def sides(table):
    return list(dict.fromkeys(zip(table["c_high"], table["c_low"], strict=True)))


@pytest.mark.parametrize(
    ("text", "name", "meter", "moving", "freq"),
    [
        ("vg,c,c_high,c_low,freq\n" + rows("{v},{c},G,S/D,1e5"), "a.csv", "g/ds", "g", 1e5),
        ("Vgs (V);Cgg (pF)\n" + rows("{v};{p}").replace(".", ","), "a.csv", "g/dsb", "g", None),
        ("Frequency = 1 MHz\nV\tCgc\nV\tpF\n" + rows("{v}\t{p}"), "a.txt", "g/ds", "g", 1e6),
        ("Bias,Cp_pF\n" + rows("{v},{p}"), "M1_Cgd_100kHz.csv", "g/d", "g", 1e5),
        ("Vgb,C (F) @ 10 kHz\n" + rows("{v},{c}"), "a.csv", "g/dsb", "g", 1e4),
        ("# c_high: bulk\n# c_low: source\nV,C\n" + rows("{v},{c}"), "a.csv", "b/s", "b", None),
        ("vd,c_ds_b\n" + rows("{v},{c}"), "a.csv", "ds/b", "ds", None),
        ("Vg,Cgs\n" + rows("{v},-{c}"), "a.csv", "g/s", "g", None),
    ],
)
def test_plain_tables(write, text, name, meter, moving, freq):
    table = read(write(text, name)).table
    assert table["c"].tolist() == FARADS and table["id"].isna().all()
    assert sides(table) == [tuple(meter.split("/"))]
    for voltage in VOLTAGES:
        assert table[voltage].tolist() == (BIAS if voltage[1] in moving else [0] * 4)
    assert (table["freq"] == freq).all() if freq else "freq" not in table


def test_curves_side_by_side(write):
    table = read(write("Vg,Vd,Cgs,Cgd\n" + rows("{v},0.9,{c},2e-13"))).table
    assert sides(table) == [("g", "s"), ("g", "d")] and table["curve"].nunique() == 2
    assert table["c"].tolist() == FARADS + [2e-13] * 4
    assert table[VOLTAGES].iloc[-1].tolist() == [2, 0.9, 0, 0]
    table = read(write("Vg,C (1 MHz),C (f=10kHz)\n" + rows("{v},{c},2e-13"))).table
    assert table["freq"].tolist() == [1e6] * 4 + [1e4] * 4


@pytest.mark.parametrize("pair", ["Cp,G", "Cp,D", "Cp,Rp", "Cs,Rs", "Cs,D"])
def test_each_pair_of_readings_gives_the_same_admittance(write, pair):
    omega = 2 * np.pi * 1e6
    y = 3e-6 + 1j * omega * np.array(FARADS)
    z = 1 / y
    readings = {
        "Cp": y.imag / omega, "G": y.real, "Rp": 1 / y.real, "D": y.real / y.imag,
        "Cs": -1 / (omega * z.imag), "Rs": z.real,
    }  # fmt: skip
    frame = pd.DataFrame({"Vg": BIAS, **{name: readings[name] for name in pair.split(",")}})
    table = read(write(frame.to_csv(index=False)), freq="1MHz").table
    np.testing.assert_allclose(table["gp"] + 1j * omega * table["c"], y, rtol=1e-12)


def test_unnamed_terminals_are_assumed_aloud_and_can_be_given(write):
    path = write("V,C\n" + rows("{v},{c}"))
    assert any("assumed g against dsb" in warning for warning in read(path).warnings)
    data = read(path, c_high="d", c_low="b", type="p")
    assert data.table["vd"].tolist() == BIAS and sides(data.table) == [("d", "b")]
    assert data.warnings == ()


@pytest.mark.parametrize(
    ("header", "sign", "kind"),
    [("vg,cgc", 1, "n"), ("vg,cgc", -1, "p"), ("vb,cbd", 1, "n"), ("vg,cgb", 1, "p")],
)
def test_polarity_from_the_curve(header, sign, kind):
    frame = pd.DataFrame(zip(sign * np.array(BIAS), FARADS, strict=True), columns=header.split(","))
    assert set(read(frame).table["type"]) == {kind}


def test_easyexpert_sweep_at_two_frequencies(write):
    head = """SetupTitle, Cgd
PrimitiveTest, C-V Sweep
TestParameter, Channel.Unit, CMU1:MF
TestParameter, Channel.VName, VBias
TestParameter, Measurement.Primary.Start, -1
TestParameter, Measurement.Primary.Stop, 2
TestParameter, Measurement.Primary.Step, 1
TestParameter, Measurement.Secondary.Frequency, 100000, 1000000
Dimension1, 4, 4, 4
Dimension2, 2, 2, 2
"""
    for names, form in (("VBias, C, G", "{v}, {c}, 1E-08"), ("Cp, G", "{c}, 1E-08")):
        data = read(write(f"{head}DataName, {names}\n" + 2 * rows(f"DataValue, {form}")))
        table = data.table
        assert table["freq"].tolist() == [1e5] * 4 + [1e6] * 4
        assert (table["vg"].tolist(), table["c"].tolist()) == (2 * BIAS, 2 * FARADS)
        assert sides(table) == [("g", "d")] and (table["gp"] == 1e-8).all()
        assert table["curve"].nunique() == 2 and data.warnings == ()


@pytest.mark.parametrize("current", ["", ", ID"])
def test_easyexpert_says_what_its_columns_are(write, current):
    head = f"""SetupTitle, C-V
TestParameter, Channel.Unit, CMU1:MF/SC, SMU1:HR
TestParameter, Channel.VName, VG, VD
TestParameter, Channel.Mode, , V
TestParameter, Channel.Func, VAR1, CONST
TestParameter, Measurement.Secondary.Frequency, 1000000
TestParameter, Measurement.Bias.Source, 0, 0.1
TestParameter, Measurement.ImpedanceMode.Model, Cs-Rs
TestParameter, Measurement.ImpedanceMode.CName, Cgs
TestParameter, Measurement.ImpedanceMode.RName, Rser
DataName, VG, Cgs, Rser{current}
"""
    table = read(write(head + rows("DataValue, {v}, {c}, 5000" + ", {p}E-6" * bool(current)))).table
    omega = 2e6 * np.pi
    y = 1 / (5000 + 1 / (1j * omega * np.array(FARADS)))
    np.testing.assert_allclose(table["gp"] + 1j * omega * table["c"], y, rtol=1e-12)
    assert sides(table) == [("g", "s")] and table[VOLTAGES].iloc[3].tolist() == [2, 0.1, 0, 0]
    assert table["id"].notna().all() == bool(current)


def test_keithley_workbook_takes_the_wiring_from_its_settings(workbook):
    readings = [[c, 2e-8, v, 1e6, 0] for v, c in zip(BIAS, FARADS, strict=True)]
    settings = [
        ["Device Terminal", "Source", "Drain", "Gate", "Bulk"],
        ["Instrument", "CVL1", "CVL1", "CVH1", "GNDU"],
    ]
    data = [["Cp_GB", "Gp_GB", "DCV_GB", "F_GB", "CVU1S"], *readings]
    table = read(workbook({"Data": data, "Settings": settings})).table
    assert sides(table) == [("g", "ds")]
    assert table[["vg", "c", "gp", "freq"]].iloc[2].tolist() == [1, 4e-12, 2e-8, 1e6]


def test_a_junction_sweep_keeps_its_area_and_counts_ib_into_the_bulk(write):
    text = "vd,ib,ad,pd\n" + "".join(
        f"{v},{1e-14 * (1 - np.exp(-v / 0.026))},3.75e-8,850u\n" for v in (-0.6, -0.4, 0, 2)
    )
    point = read(write(text)).table.iloc[0]
    assert point[[*VOLTAGES, "ad", "pd", "type"]].tolist() == [0, -0.6, 0, 0, 3.75e-8, 850e-6, "n"]
    assert point["ib"] == pytest.approx(1e-14 * np.exp(0.6 / 0.026))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("vg,c\n" + rows("{v},0"), "is zero: the setup was probably saved without"),
        ("vg,c\n" + rows("{v},{p}"), "--units c=UNIT"),
        ("vg,c,c_high,c_low\n" + rows("{v},{c},g,gd"), "share a terminal"),
        ("vg,c,c_high,c_low\n" + rows("{v},{c},g,x"), "line 2: c_low = 'x' must be terminals"),
        ("vg,c\n0,1e-12\n1,\n2,3e-12\n", "line 3: c is missing"),
        ("vg,vd,ib\n" + rows("{v},1,{c}"), "no id among"),
        ("vg,vd,id,ib\n0,1,1e-9,1e-12\n1,1,,1e-12\n", "line 3: id is missing"),
    ],
)
def test_refusals(write, text, cause):
    with pytest.raises(InputError, match=cause):
        read(write(text))


def test_a_mixed_folder_is_fitted_checked_and_written_back(write, nmos, tmp_path, cli):
    write(nmos().to_csv(index=False), "set/M1_IdVg.csv")
    write("vg,cgg\n" + rows("{v},{c}"), "set/M1_CV.csv")
    write("vd,ib\n-0.6,1e-4\n0,0\n1,-1e-12\n", "set/diode.csv")
    write("vg,c\n" + rows("{v},{p}"), "set/no_unit.csv")
    data = read(tmp_path / "set")
    assert data.table.groupby("device").size().to_dict() == {"M1": 61, "diode": 3}
    assert set(data.table["type"]) == {"n"} and "no_unit.csv" in data.warnings[0]

    described = bf.describe(data)
    assert len(described.table) == 57
    assert "7 points of test structures were left out: w and l are not stated" in described.notes
    assert bf.check(tmp_path / "set", "mm9").predictions["id_model"].notna().sum() == 57

    run = cli("read", tmp_path / "set", "--out", tmp_path / "t.csv", "--plot", tmp_path / "t.png")
    assert run.status == 0 and "c up to 5e-12 F" in run.out
    again = read(tmp_path / "t.csv").table
    pd.testing.assert_frame_equal(again, data.table, check_like=True, check_dtype=False)


def test_every_ihp_file_is_read(measured):
    folder = measured / "ihp/nmos_hv_cv"
    data = read(folder)
    count = sum(len(re.findall(r"(?m)^ +-?\d", path.read_text())) for path in folder.iterdir())
    assert len(data) == count - 73
    fingers, zeros = data.warnings
    assert "Cgdsb2" in fingers and "nf = 200" in fingers and "c_oxide" in zeros

    def last(name):
        return data.table[data.table["source"].str.contains(name)].iloc[-1]

    meter = [*VOLTAGES, "c_high", "c_low", "c"]
    assert last("Cgds1")[meter].tolist() == [3.6, 0, 0, 0, "g", "ds", 1.0584821e-10]
    assert last("Cbdsg1")[meter].tolist() == [0, 3.6, 3.6, 3.6, "dsb", "g", 1.1108252e-10]
    assert last("c_bd_area~300")[meter].tolist() == [0, 0, 0, 0.2, "b", "d", 3.5730179e-11]
    assert last("c_bs_perim~300")[["as", "ps", "ad"]].tolist() == [28.56e-9, 0.1024, 0]
    assert last("di_bd_area~300")[["vd", "ib", "ad"]].tolist() == [-1, 0.02929, 37.5e-9]
    assert last("di_bs_perim~300")[["vs", "ib"]].tolist() == [5, -1.536e-11]


def test_wrong_ihp_lengths_are_named_and_a_manifest_corrects_them(measured, write):
    folder = measured / "ihp/pmos_lv_cv"
    data = read(folder)
    likely = {
        re.search(r"~(\w+?)_", text)[1]: float(re.search(r"probably about (\S+) m", text)[1])
        for text in data.warnings
    }
    right = {"Cgds1": 0.13e-6, "Cgdsb1": 0.13e-6, "Cgds3": 10e-6, "Cgdsb3": 10e-6}
    assert likely == pytest.approx(right, rel=0.1)
    oxide = data.table[data.table["source"].str.contains("Cox")].iloc[0]
    assert oxide[["vg", "vb", "c_high", "c_low"]].tolist() == [0, -1.35, "b", "g"]

    manifest = write("file,L (um),nf\n*Cgds*_11~*,0.13,\n*Cgds*_13~*,10,40\n", "sizes.csv")
    data = read(folder, manifest=manifest)
    gates = data.table[data.table["c_high"] == "g"]
    assert gates.groupby("w")["l"].unique().map(list).tolist() == [[10e-6], [0.25e-6], [0.13e-6]]
    assert data.warnings == () and data.table["nf"].dtype == float
