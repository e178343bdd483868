import pandas as pd
import pytest

from bayesfet.errors import InputError
from bayesfet.measurements import read

APPLICATION = """SetupTitle, Id-Vd
ApplicationTest, Id-Vd, Public
TestParameter, Name, VdStart, VdStop, VdStep, VgStart, VgStop, VgStep, Vsubs, IdLimit
TestParameter, Value, 0, 1, 500mV, 1, 2, 1, -0.5, 40uA
DutParameter, Name, Polarity, Lg, Wg, Temp
DutParameter, Value, -1, 1E-06, 1E-05, 85
MetaData, TestRecord.TestTarget, P7
Dimension1, 3, 3
Dimension2, 2, 2
DataName, Vdrain, Idrain
DataValue, 0, 0
DataValue, -0.5, -5E-06
DataValue, -1, -6E-06
DataValue, 0, 0
DataValue, -0.5, -3E-05
DataValue, -1, -4E-05
"""
CLASSIC = """Setup title,"IdVg"
Classic test name,I/V Sweep
Device ID,
Channel.IName,ID,IS,IG
Channel.VName,VD,VS,VG
Channel.Mode,V,COMMON,V
Channel.Func,VAR2,CONST,VAR1
Measurement.Primary.Start,0
Measurement.Primary.Stop,2
Measurement.Primary.Step,1
Measurement.Secondary.Start,0.1
Measurement.Secondary.Step,0.9
Measurement.Secondary.Count,2
VG,ID
V,uA
0,0
1,2
2,5
0,0
1,6
2,30
"""


def test_application_test_of_a_pmos(write):
    table = read(write(APPLICATION)).table
    assert table["vg"].tolist() == [-1] * 3 + [-2] * 3
    assert table["compliance"].tolist() == [False] * 5 + [True]
    assert table.loc[0, ["vb", "type", "w", "l", "temp", "device"]].tolist() == [
        0.5, "p", 1e-5, 1e-6, 85, "P7",
    ]  # fmt: skip


def test_primitive_test_without_row_prefixes(write):
    table = read(write(CLASSIC)).table
    assert table["vd"].tolist() == [0.1] * 3 + [1] * 3
    assert table["id"].iloc[-1] == 3e-5
    with pytest.raises(InputError, match="truncated"):
        read(write(CLASSIC.removesuffix("1,6\n2,30\n")))


def test_several_records(write, samples):
    first = (samples / "easyexpert_double_sweep.csv").read_text("utf-8")
    sampling = "SetupTitle, Sampling\nDataName, Time, R\nDataValue, 0, 1E+3\n"
    data = read(write(first + sampling + APPLICATION + CLASSIC))
    assert data.table["type"].tolist() == ["n"] * 12 + ["p"] * 6 + ["n"] * 6
    assert data.table["curve"].nunique() == 8
    assert any("skipped table 2" in note for note in data.notes)


def test_easyexpert_saved_by_a_german_spreadsheet(write, workbook):
    cells = [[cell.strip() for cell in line.split(",")] for line in APPLICATION.splitlines()]
    lines = [";".join([*row, *[""] * 10][:10]).replace("0.", "0,") for row in cells]
    expected = read(write(APPLICATION)).table.drop(columns="source")
    for path in (write("\r\n".join(lines) + "\r\n"), workbook({"Id-Vd": cells})):
        pd.testing.assert_frame_equal(read(path).table.drop(columns="source"), expected)


def test_a_short_record_is_truncated(write):
    with pytest.raises(InputError, match="line 15: the record is truncated: 5 rows"):
        read(write(APPLICATION.removesuffix("DataValue, -1, -4E-05\n")))


def settings(title, drain, keys=("Forcing Function", "Start/Level")):
    return [
        ["=" * 20], [title], ["=" * 20], ["Test Name", "vgs-id#1@1"], [],
        ["Device Terminal", "Source", "Drain", "Gate", "Bulk"],
        ["Name", "N/A", "DrainV", "GateV", "BulkV"],
        [keys[0], "Common", drain[0], "Voltage Sweep", "Voltage Bias"],
        [keys[1], "0", drain[1], "0", "-1"],
        ["Stop", "N/A", "1.1", "2", "N/A"],
        ["Step", "N/A", "1", "1", "N/A"],
        ["Compliance", "N/A", drain[2], "0.001", "0.1"],
    ]  # fmt: skip


@pytest.mark.parametrize("keys", [("Forcing Function", "Start/Level"), ("Operation Mode", "Bias")])
def test_keithley_runs_have_their_own_settings(workbook, keys):
    names = ["DrainI", "GateV", "GM", "VT"]
    run = [names, [1e-12, 0, "#REF", 0.61], [2e-6, 1, 2e-6], [1e-5, 2, 8e-6]]
    parts = settings("Run2", ("Voltage Bias", "0.5", "1e-05"), keys)
    parts += settings("Run1", ("Voltage Bias", "0.1", "0.1"), keys)
    table = read(workbook({"Run1": run, "Run2": run, "Calc": [], "Settings": parts})).table
    assert table["vd"].tolist() == [0.1] * 3 + [0.5] * 3
    assert (table["vb"] == -1).all() and table["device"].nunique() == 1
    assert table["compliance"].tolist() == [False] * 5 + [True]
    assert table["gm"].isna().tolist() == [True, False, False] * 2


def test_keithley_steps_that_are_no_columns(workbook):
    data = [["DrainI(1)", "GateV(1)", "DrainI(2)", "GateV(2)"]]
    data += [[1e-12, 0, 1e-12, 0], [2e-6, 1, 4e-6, 1], [5e-6, 2, 2e-5, 2], [8e-6, 3]]
    parts = settings("Latest Run", ("Voltage Step", "0.1", "2e-5"))
    table = read(workbook({"Data": data, "Settings": parts})).table
    assert table["vd"].tolist() == [0.1] * 4 + [1.1] * 3
    assert table["compliance"].tolist() == [False] * 6 + [True]


def test_mdm(write, mdm_text):
    table = read(write(mdm_text, "a.mdm")).table
    assert table["vd"].tolist() == [0.05] * 3 + [1.2] * 3
    assert table["compliance"].tolist() == [False] * 5 + [True]
    assert table.loc[1, ["id", "vb", "w", "l", "temp", "die"]].tolist() == [
        4.1e-5, -0.5, 1e-5, 2.5e-6, 85, "7",
    ]  # fmt: skip


RESAVED = {
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "lower case": str.lower,
    "title": lambda text: "Messung 3\n\n" + text,
    "tabs": lambda text: text.replace(" ", "\t").replace("\n", "\t\t\n"),
    "decimal commas": lambda text: text.replace(".", ","),
    "semicolons": lambda text: "".join(
        ";".join(line.split()).replace(".", ",").replace(';"\n', "") + ";;\n"
        for line in text.replace('0 "', '0"').splitlines()
    ),
    "quoted lines": lambda text: "".join(
        '"' + line.replace('"', '""') + '"\n' for line in text.splitlines()
    ),
}


@pytest.mark.parametrize("way", RESAVED)
def test_mdm_saved_again(write, mdm_text, way):
    expected = read(write(mdm_text, "a.mdm")).table
    pd.testing.assert_frame_equal(read(write(RESAVED[way](mdm_text), "a.mdm")).table, expected)


def test_an_aborted_sweep_and_notes_over_several_lines(write):
    text = APPLICATION.replace(", -4E-05", ", ").replace(
        "Dimension1", "AnalysisSetup, Notes\n, 3, 4\nDimension1"
    )
    data = read(write(text))
    assert len(data.table) == 5 and "left out 1 point" in data.warnings[0]
