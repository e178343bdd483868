"""Which device a file holds: from names, patterns, manifests and options."""

import pytest

from bayesfet.errors import InputError
from bayesfet.measurements import read

SWEEP = "vg,vd,id\n0,1,1e-12\n1,1,1e-5\n2,1,5e-5\n"


@pytest.mark.parametrize(
    "devices",
    [
        [["M1_IdVg.csv", "M1_Id-Vd.csv", "m/../M1_output_85C.csv"], ["M2_IdVg.csv"]],
        [["die1/idvg.csv", "die1/idvd.csv"], ["die2/idvg.csv", "die2/idvd.csv"]],
        [["300K/a.csv", "400K/a.csv"], ["300K/b.csv"]],
        [["IdVg/a.csv", "IdVd/a.csv"], ["IdVg/b.csv"]],
        [["x_1C.csv"], ["x_2C.csv"]],
        [["a_Vd=0.1.csv", "a_Vd=1.csv"], ["b_Vd=0.1.csv"]],
        [
            ["a_idvg_2024-03-01_1201.csv", "a_idvd_2024-03-01_1207.csv"],
            ["20240301.csv"],
            ["20240302.csv"],
        ],
    ],
)
def test_files_of_one_device_share_a_label(write, devices):
    paths = [write(SWEEP, name) for names in devices for name in names]
    table = read(paths).table[::3]
    assert table["device"].factorize(use_na_sentinel=False)[0].tolist() == [
        number for number, names in enumerate(devices) for _ in names
    ]
    assert table["source"].is_unique


@pytest.mark.parametrize(
    ("name", "facts"),
    [
        ("nmos_W10u_L0p18u_m4_m40C.csv", {"w": 1e-5, "l": 1.8e-7, "m": 4, "temp": -40}),
        ("W2.5umL180nm_77K.csv", {"w": 2.5e-6, "l": 1.8e-7, "temp": -196.15}),
        ("125C/a_Vb=-1.5V.csv", {"temp": 125, "vb": -1.5}),
        ("dev-25C.csv", {"temp": 25}),
        ("nmos_100k_rows.csv", {"temp": 27}),
    ],
)
def test_facts_in_names(write, name, facts):
    data = read(write(SWEEP, name))
    assert data.table.loc[0, list(facts)].to_dict() == facts
    assert any("taken from the file's name" in note for note in data.notes)


@pytest.mark.parametrize(
    ("pattern", "name", "facts"),
    [
        (
            "{wafer}/{die}_W{w}_L{l}*",
            "w03/x1_y2_W10u_L0p5u_idvg.csv",
            {"wafer": "w03", "die": "x1_y2", "l": 5e-7},
        ),
        ("{die}_{w}_{l}", "A1_10_0.5.csv", {"w": 1e-5, "l": 5e-7}),
        ("L{l}nm_T{temp}K", "L180nm_T300K.csv", {"l": 1.8e-7, "temp": 26.85}),
        ("{lot}/**/x{x}y{y}_{l:nm}.csv", "L7/a/b/x-3y4_65.csv", {"x": -3, "y": 4, "l": 6.5e-8}),
        ("wafer{wafer}/die{die}", "wafer2/die11/idvg.csv", {"wafer": "2", "die": "11"}),
        ("{die}*", "B12_idvg.csv", {"die": "B12"}),
    ],
)
def test_patterns(write, pattern, name, facts):
    assert read(write(SWEEP, name), pattern=pattern).table.loc[0, list(facts)].to_dict() == facts


def test_a_temperature_in_the_pattern_is_no_other_device(write, tmp_path):
    write(SWEEP, "a_25.csv"), write(SWEEP, "a_85.csv")
    table = read(tmp_path, pattern="{die}_{temp}").table
    assert (table["device"].nunique(), set(table["temp"])) == (1, {25, 85})


@pytest.mark.parametrize(
    ("pattern", "message"),
    [
        ("{die}_W{w}", "does not match"),
        ("{dye}", "Did you mean 'die'"),
        ("{die", "brace"),
        ("*", "nothing"),
    ],
)
def test_bad_patterns(write, pattern, message):
    with pytest.raises(InputError, match=message):
        read(write(SWEEP), pattern=pattern)


def test_manifest(write, tmp_path):
    write(SWEEP, "one/a.csv"), write(SWEEP, "two/a.csv"), write(SWEEP, "b.csv")
    text = (
        "File;Die;W (µm);Temp;split\none\\a.csv;01;2,5;85;hot\ntwo/a;02;10;;\nb*;03;1;;\nc;4;1;;\n"
    )
    data = read(tmp_path, manifest=write(text, "list.csv"), temp=30)
    assert data.table[::3][["die", "w", "temp"]].to_numpy().tolist() == [
        ["03", 1e-6, 30], ["01", 2.5e-6, 85], ["02", 1e-5, 30],
    ]  # fmt: skip
    assert data.table["split"][3] == "hot"
    assert "the manifest lists files that were not read: c" in data.notes
    write(SWEEP, "d.csv")
    with pytest.raises(InputError, match=r"d\.csv: the manifest .* has no row"):
        read(tmp_path, manifest=tmp_path / "list.csv")


def test_a_stated_value_is_replaced_only_on_request(write, mdm_text):
    path = write(mdm_text, "a.mdm")
    data = read(path, w="20u", l="2.5u")
    assert data.table["w"][0] == 1e-5
    assert len(data.warnings) == 1 and "--override" in data.warnings[0]
    assert read(path, w="20u", override=True).table["w"][0] == 2e-5


def test_other_files_in_a_folder_are_named(write, tmp_path):
    write(SWEEP), write(b"\x89PNG\0\0", "die.png"), write("to do", "notes.txt")
    write("V1,V2,I2\n1,1,1e-5\n", "unnamed.csv")
    data = read(tmp_path)
    assert sum(note.startswith("skipped") for note in data.notes) == 2
    assert "unnamed.csv" in data.warnings[0] and "--columns" in data.warnings[0]
