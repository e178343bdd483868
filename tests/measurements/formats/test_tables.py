"""General tables: many ways to write the same six points, and ways to get them wrong."""

import numpy as np
import pandas as pd
import pytest

from bayesfet.errors import InputError
from bayesfet.measurements import read

POINTS = [
    (0.4, 0.05, 2e-8), (0.8, 0.05, 1.1e-5), (1.2, 0.05, 2.6e-5),
    (0.4, 1.2, 6e-8), (0.8, 1.2, 5.2e-5), (1.2, 1.2, 2.4e-4),
]  # fmt: skip
LOW, HIGH = POINTS[:3], POINTS[3:]


def rows(form, points=POINTS):
    return "".join(form.format(g=g, d=d, i=i, ua=i * 1e6, mv=d * 1e3) + "\n" for g, d, i in points)


def wide(form):
    pairs = zip(LOW, HIGH, strict=True)
    return "".join(form.format(g=a[0], a=a[2], b=b[2]) + "\n" for a, b in pairs)


PLAIN = "vg,vd,id\n" + rows("{g},{d},{i}")
LAYOUTS = {
    "plain": PLAIN,
    "no final line end": PLAIN.rstrip(),
    "carriage returns": PLAIN.replace("\n", "\r"),
    "doubled carriage returns": PLAIN.replace("\n", "\r\r\n"),
    "sep line": "sep=;\n" + PLAIN.replace(",", ";"),
    "trailing separators": PLAIN.replace("\n", ",,\n"),
    "leading empty column": ",vg,vd,id\n" + rows(",{g},{d},{i}"),
    "lines in one cell": "".join(f'"{line}"\n' for line in PLAIN.replace(",", ";").split()),
    "quoted decimal commas": "Vgs,Vds,Ids\n" + rows('"{g}","{d}","{i}"').replace(".", ","),
    "tabs and decimal commas": "UG\tUD\tID\n" + rows("{g}\t{d}\t{i:.3E}").replace(".", ","),
    "spaces and decimal commas": "UG UD ID\n" + rows("{g} {d} {i:.3E}").replace(".", ","),
    "numpy header": "# vg vd id\n" + rows("{g:.18e} {d:.18e} {i:.18e}"),
    "spaces with units": "Vg (V) Vd (mV) Id (uA)\n" + rows("{g} {mv:g} {ua:g}"),
    "aligned words": "Gate Voltage   Drain Voltage   Drain Current\n"
    + rows("{g:12} {d:15} {i:15}"),
    "units beside numbers": "VG VD ID\n" + rows("{g} V {mv:g} mV {ua:g} uA"),
    "markdown": "| Vg | Vd | Id |\n|---|---|---|\n" + rows("| {g} | {d} | {i} |"),
    "units row": "GateV,DrainV,DrainI\nV,mV,µA\n" + rows("{g},{mv:g},{ua:g}"),
    "units row above": "V,mV,µA\nVg,Vd,Id\n" + rows("{g},{mv:g},{ua:g}"),
    "units row in comments": "# Vg Vd Id\n# [V] [V] [uA]\n" + rows("{g} {d} {ua:g}"),
    "units after a slash": "V_G / V;V_D / mV;I_D / µA\n" + rows("{g};{mv:g};{ua:g}"),
    "unit suffixes": "vg_V,vd_mV,id_uA\n" + rows("{g},{mv:g},{ua:g}"),
    "spice suffixes": "V(g),V(d),I(d)\n" + rows("{g},{mv:g}m,{ua:g}u"),
    "fortran": "VG VD ID\n" + rows("{g:+.3E} {d:+.3E} {i:+.3E}").replace("E", "D"),
    "status prefixes": "Vg,Vd,Id\n" + rows("NAV{g:+.5E},NBV{d:+.5E},NBI{i:+.5E}"),
    "title and footer": "Wafer 3, run 12\n\n" + PLAIN + "\nEnd of data\n",
    "comments": "% made by a script\nvg,vd,id\n" + rows("{g},{d},{i}\n# {g},9,9"),
    "repeated header": "vg,vd,id\n"
    + rows("{g},{d},{i}", LOW)
    + "id,vg,vd\n"
    + rows("{i},{g},{d}", HIGH),
    "bias above blocks": "Vd = 50 mV\nVg,Id\n"
    + rows("{g},{i}", LOW)
    + "\nVd = 1.2 V\nVg,Id\n"
    + rows("{g},{i}", HIGH),
    "bias between rows": "Vg\tId\n# Vds=0.05\n"
    + rows("{g}\t{i}", LOW)
    + "# Vds=1.2\n"
    + rows("{g}\t{i}", HIGH),
    "bias in two cells": "Vd (mV),50\nVg,Id\n"
    + rows("{g},{i}", LOW)
    + "Vd (mV),1200\nVg,Id\n"
    + rows("{g},{i}", HIGH),
    "bias alone as name": "Vg,Vd=0.05,Vd=1.2\n" + wide("{g},{a},{b}"),
    "bias after @": "Vg;Id@Vd=0,05V;Id@Vd=1,2V\n" + wide("{g};{a};{b}").replace(".", ","),
    "bias without =": "vg,id_vd0p05,id_vd1p2\n" + wide("{g},{a},{b}"),
    "bias in the row above": "Vd=0.05,,Vd=1.2,\nVg,Id,Vg,Id\n" + wide("{g},{a},{g},{b}"),
    "bias in the row below": "Vg,Id,Id\nV,A,A\n,Vd=0.05,Vd=1.2\n" + wide("{g},{a},{b}"),
    "matrix": "Vg\\Vd,0.05,1.2\n" + wide("{g},{a},{b}"),
    "side by side": "Vg,Vd,Id,Vg,Vd,Id\n" + wide("{g},0.05,{a},{g},1.2,{b}"),
    "numbered": "Vg,Vd1,Id1,Vd2,Id2\n" + wide("{g},0.05,{a},1.2,{b}"),
    "source current beside": "Vg,Vd,Is,|Id|,Id,Id (A/um)\n" + rows("{g},{d},-{i},1,{i},1"),
}


def assert_points(data):
    assert np.allclose(data.table[["vg", "vd", "id"]], POINTS, rtol=1e-12, atol=0)
    assert data.table["curve"].tolist() == [0, 0, 0, 1, 1, 1]
    assert data.warnings == ()


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts(write, name):
    assert_points(read(write(LAYOUTS[name])))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(write, encoding):
    assert_points(read(write(LAYOUTS["units row"].encode(encoding))))


def test_a_code_page_is_named_or_given(write):
    path = write("vg,vd,id,die\n1,1,1e-5,Кристалл\n".encode("cp1251"))
    assert any("--encoding" in note for note in read(path).notes)
    assert read(path, encoding="cp1251").table["die"][0] == "Кристалл"


def test_workbook_sheets(workbook):
    sheet = [["Transfer curves"], [], [None, "Vg", "Vd", "Id"], *([None, *p] for p in POINTS)]
    assert_points(read(workbook({"Notes": [["by hand"]], "Data": sheet})))
    path = workbook({"M1 IdVg": sheet, "M1 IdVd": sheet, "M2 IdVg": sheet})
    assert read(path).table["device"].tolist() == ["book/M1"] * 12 + ["book/M2"] * 6
    assert_points(read(path, sheets="m2 idvg"))
    with pytest.raises(InputError, match="unknown sheet 'M3'"):
        read(path, sheets="M3")


def test_columns_by_number(write):
    columns = {"id": 1, "vg": 2, "vd": 3}
    for header in ("", "a b c\n"):
        path = write(header + rows("{ua:g} {g} {d}"))
        assert_points(read(path, columns=columns, units={"id": "uA"}))
    with pytest.raises(InputError, match="--columns vb=V4: no such column"):
        read(write(PLAIN), columns={"vb": "V4"})


@pytest.mark.parametrize(
    ("names", "values", "expected"),
    [
        ("Vgs,Vds,Vbs", "1,0.1,-2", [1, 0.1, 0, -2]),
        ("Vgs,Vds,Vsb", "1,0.1,2", [1, 0.1, 0, -2]),
        ("Vgs,Vds,Vsb,Vs", "1,0.5,2,1", [2, 1.5, 1, -1]),
        ("Vsg,Vsd,Vbs", "1,0.1,2", [-1, -0.1, 0, 2]),
    ],
)
def test_voltages_against_the_source(write, names, values, expected):
    table = read(write(f"{names},Id\n{values},1e-9\n")).table
    assert table.loc[0, ["vg", "vd", "vs", "vb"]].tolist() == expected


def test_device_facts_above_the_table(write):
    lines = "# Wafer: 07, Die: B3\n# W = 10 um; L = 180 nm\n# T = 300 K\n# Vb: -1 V\n"
    point = read(write(lines + "# Vs: 0 to 3\n" + PLAIN)).table.iloc[0]
    assert point[["wafer", "die", "w", "l", "temp", "vb", "vs"]].tolist() == [
        "07", "B3", 1e-5, 1.8e-7, 26.85, -1, 0,
    ]  # fmt: skip


@pytest.mark.parametrize("marker", ["9.91E+37", "7.0e22", "NaN", "#REF!", "OVERFLOW", "V 1.0e-3"])
def test_overflow_is_left_out_and_counted(write, marker):
    data = read(write(PLAIN.replace("2.6e-05", marker)))
    assert data.table["id"].tolist() == [p[2] for p in POINTS if p[2] != 2.6e-5]
    assert "left out 1 point(s)" in data.warnings[0] and "line 4" in data.warnings[0]


def test_other_columns_are_carried_through(write):
    text = "vg,vd,id,Cgg (fF),doping,code,n\n" + rows("{g},{d},{i},12.5,1e23,007,4")
    assert read(write(text)).table.iloc[0, -4:].tolist() == [1.25e-14, 1e23, "007", 4]


def test_given_compliance(write):
    table = read(write(PLAIN), compliance={"id": "240u"}).table
    assert table["compliance"].tolist() == [False] * 5 + [True]


def test_thousands_or_decimals(write):
    path = write("Vg (mV)\tVd (mV)\tId (uA)\n1,200\t50\t3\n1,400\t50\t5\n")
    with pytest.raises(InputError, match=r"line 2.*--decimal"):
        read(path)
    assert read(path, decimal=".").table["vg"].tolist() == [1.2, 1.4]
    assert read(path, decimal=",").table["vg"].tolist() == [1.2e-3, 1.4e-3]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "the file is empty"),
        ("vg,vd,id\n", "no rows"),
        (PLAIN.replace("0.8,1.2", "0.8,abc"), "line 6: vd = 'abc' is not a number"),
        (PLAIN.replace("0.8,1.2", "0.8,"), "line 6: vd is missing"),
        (PLAIN.replace("0.8,1.2", "0.8"), "line 6: 2 values under 3"),
        (PLAIN.replace("0.8,1.2", "0,8,1,2"), "line 6: 5 values under 3"),
        (PLAIN.replace("0.8,1.2,5.2e-05", "a?,b?,c?"), "line 6"),
        (PLAIN.replace("0.8,1.2", '"0.8,1.2'), "line 6: a quotation mark"),
        (PLAIN.replace("5.2e-05", "52 mV"), "line 6: id = '52 mV' is not a number in A"),
        (PLAIN[: PLAIN.index("e-05\n1.2,1.2")], "truncated"),
        (PLAIN.replace("id", "Id (A/um)"), "per width.*--w"),
        ("vg,vd,id,id\n" + rows("{g},{d},{i},1"), "more than one column is id"),
        ("vg,id\n" + rows("{g},{i}"), "--bias vd="),
        ("Vd = 0.05, 1.2\nvg,id\n" + rows("{g},{i}"), "--bias vd="),
        (rows("{g},{d},{i}"), "--columns vg=NUMBER"),
        ("Vg,Id (Vd=0.05),Id (Vd=high)\n" + wide("{g},{a},{b}"), "bias in column"),
        (
            "Vg,Vd(1),Id(1),Vd(2),Id(2),Id(3)\n" + wide("{g},1,{a},2,{b},{b}"),
            r"'Id\(3\)' has no vd",
        ),
        ("vg,vd,id,vb\n1,1,1e-5,-1\n2,1,2e-5,\n3,1,3e-5,\n", "fill it down"),
        ("vg,vd,id\n,,microamps\n1,1,3\n", "line 2: .* not a row of numbers or units"),
        ("vg,vd,id\n1,1,1.2 mA\n2,1,2.5\n", "line 3: id = '2.5' has no unit"),
        ("vg,vd,id,w\n1,1,1e-5,0\n", "w = '0' must be positive"),
        ("vg,vd,id,type\n1,1,1e-5,x\n", "neither n nor p"),
    ],
)
def test_refusals(write, text, message):
    with pytest.raises(InputError, match=message):
        read(write(text))


def test_a_frame_is_left_as_it_was(nmos):
    frame = nmos().assign(die=3).set_index("die")
    before = frame.copy()
    table = read(frame).table
    table.loc[0, ["id", "x", "vs"]] = 5.0
    pd.testing.assert_frame_equal(frame, before)
    assert table["die"][0] == "3"
    # Columns of one value share memory until they are written to.
    assert table["y"].isna().all() and (table["vb"] == 0).all()


def test_shuffled_rows_still_make_curves(nmos):
    table = read(nmos().sample(frac=1, random_state=0)).table
    assert (
        table.groupby("curve")["vd"].agg(["nunique", "size"]).to_numpy().tolist() == [[1, 19]] * 3
    )


def test_a_home_made_layout(write):
    path = write("Probe 4\nWeite = 20 um\n---\n" + wide("{g};{a};{b}").replace(".", ","), "a.dat")
    layout = {"after": "---", "names": ["vg"], "repeat": ["id"], "stepped": "vd", "last": 1.2}
    layout |= {"values": ["50m", 1.2], "header": {"w": "Weite"}}
    data = read(path, layout=layout)
    assert_points(data)
    assert data.table["w"][0] == 2e-5
    for change, message in [
        ({"last": 1.6}, "truncated"),
        ({"values": [1, 2, 3]}, "do not fit"),
        ({"header": {"l": "Laenge"}}, "no line 'Laenge'"),
        ({"after": "Data"}, "'Data' is missing"),
    ]:
        with pytest.raises(InputError, match=message):
            read(path, layout=layout | change)


def test_a_type_of_sweep_is_no_polarity(write):
    table = read(write("Type,vg,vd,id\n" + rows("IdVg,{g},{d},{i}"))).table
    assert table.loc[0, ["type", "Type"]].tolist() == ["n", "IdVg"]


def test_settings_of_the_instrument_are_not_those_of_the_device(write):
    lines = "Pulse width: 1e-3\nPulse-Width: 1m\nCable length: 2 m\nStart Vb = 1\nNMOS L = 2u\n"
    point = read(write(lines + PLAIN + "Chuck temperature: 85 C\n")).table.iloc[0]
    assert np.isnan(point["w"]) and point[["l", "vb", "temp"]].tolist() == [2e-6, 0, 85]


def test_a_bias_that_cannot_be_read_is_not_carried_over(write):
    text = "# Vd = 0.05\nVg,Id\n" + rows("{g},{i}", LOW) + "# Vd = high\n" + rows("{g},{i}", HIGH)
    data = read(write(text))
    assert len(data.table) == 3 and "no vd" in data.warnings[0]


def test_a_stepped_voltage_of_unknown_name(write):
    text = "Vg,Vd,Id,Vback\n" + rows("{g},{d},{i},0", LOW) + rows("{g},{d},{i},-1", HIGH)
    assert "--columns vb=Vback" in read(write(text)).warnings[0]
