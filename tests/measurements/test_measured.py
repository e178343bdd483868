"""Public measurements. Spot values were looked up in the files themselves."""

import re
from pathlib import Path

import pytest

from bayesfet.errors import InputError
from bayesfet.measurements import read
from bayesfet.measurements.recipe_file import load_recipe

PYTFT = Path(__file__).parents[2] / "models" / "pytft.toml"


def at(table, **values):
    for name, value in values.items():
        table = table[(table[name] - value).abs() < 1e-6]
    return table


@pytest.mark.parametrize(
    ("folders", "devices", "others"), [(["ihp/nmos_hv", "ihp/pmos_lv"], 30, 1), (["sky130"], 62, 0)]
)
def test_every_sweep_is_read_without_a_false_alarm(measured, folders, devices, others):
    data = read([measured / folder for folder in folders])
    files = {path for folder in folders for path in (measured / folder).rglob("*.mdm")}
    skipped = files - set(map(Path, data.hashes))
    assert len(skipped) == others
    for path in skipped:
        assert "Cox" in path.name
        assert any(path.name in text and "is zero" in text for text in data.warnings)
    rows = sum(len(re.findall(r"(?m)^ +-?\d", path.read_text())) for path in files - skipped)
    assert len(data.table) == rows
    assert data.table[["w", "l", "m", "type", "temp"]].notna().all(axis=None)
    assert data.table["device"].nunique() == devices
    assert (data.table.groupby("device")[["w", "l", "m"]].nunique() == 1).all(axis=None)
    assert len(data.warnings) == others


def test_ihp_header_and_values(measured):
    table = read(str(measured / "ihp/nmos_hv/*W02u0_L3u0*idvg~233K.mdm")).table
    point = at(table, vg=-0.4, vd=0.1, vb=0).iloc[0]
    assert point[["id", "ig", "ib", "w", "l", "temp"]].tolist() == [
        1.2e-13, -1e-13, 2.36e-12, 2e-6, 3e-6, -40,
    ]  # fmt: skip
    assert table["curve"].nunique() == 15


def test_sky130_name_and_values(measured):
    table = read(str(measured / "sky130/nfet_01v8/*m1650*IDVD*")).table
    point = at(table, vg=0, vd=0.05).iloc[0]
    assert point[["id", "w", "l", "m", "type"]].tolist() == [-1.9309e-10, 6e-7, 1.5e-7, 1650, "n"]


def test_keithley_workbooks(measured):
    data = read(measured / "hackerfab")
    assert (len(data.table), data.table["curve"].nunique()) == (4 * 357, 4 * 7)
    one = data.table[data.table["device"] == "nmos1 pattern7 chip19"]
    assert at(one, vg=6, vd=10)["id"].item() == 0.015771714970469475
    (warning,) = data.warnings
    assert "nmos2 pattern7 chip19" in warning and "gate leakage" in warning


def test_easyexpert_application_tests(measured):
    data = read(measured / "easyexpert")
    table = data.table
    assert (len(table), table["curve"].nunique(), table["device"].nunique()) == (1539, 19, 1)
    assert at(table, vg=2.15, vd=0.05)["id"].item() == 0.00078939
    assert table.loc[0, ["w", "l", "temp"]].tolist() == [4.65e-5, 1.5e-6, 25]
    assert table["compliance"].equals(table["id"] > 0.0999)
    assert data.warnings == ()


def test_thin_film_transistors_from_their_recipe(measured):
    data = read(measured / "pytft", **load_recipe(PYTFT)["data"])
    table = data.table
    assert table.groupby("die").size().to_dict() == {a + b: 490 for a in "ABCD" for b in "12"}
    assert (table[["w", "l"]] == 1e-5).all(axis=None)
    first = table[table["die"] == "A1"]
    assert at(first, vg=20, vd=15.1)["id"].item() == 3.29e-5
    assert at(first, vg=8, vd=19.5)["id"].item() == 2.74e-6
    assert data.warnings == ()


def test_a_home_made_layout_without_its_recipe_is_refused(measured):
    with pytest.raises(InputError, match="recipe"):
        read(measured / "pytft")


@pytest.mark.parametrize("share", [0, 0.02, 0.3, 0.7, 0.999])
def test_a_cut_file_gives_status_2_and_the_cause(measured, cli, write, tmp_path, share):
    content = next((measured / "ihp/pmos_lv").glob("*L10u0*idvg*")).read_bytes()
    path = write(content[: int(share * len(content))], "data/cut.mdm")
    write(content, "data/whole.mdm")
    for source in (path, path.parent):
        run = cli("read", source, "--out", tmp_path / "table.csv")
        assert run.status == 2
        assert "cut.mdm" in run.err and ("truncated" if share else "empty") in run.err
    assert not (tmp_path / "table.csv").exists()


def test_a_damaged_xls_file_cannot_end_the_process(measured, write):
    content = (measured / "hackerfab/nmos1 pattern7 chip19.xls").read_bytes()
    # The DIMENSIONS record of the first sheet now promises two thousand million rows.
    at = content.index(b"\x00\x02\x0e\x00") + 8
    for damaged in (content[:at] + b"\xff\xff\xff\x7f" + content[at + 4 :], content[:20_000]):
        try:
            assert len(read(write(damaged, "a.xls")).table) == 357
        except InputError as error:
            assert "damaged" in error.cause
