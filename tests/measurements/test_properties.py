"""Seeded properties: round trips, damage, and the streamed reader against the plain one."""

import csv
import os

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from bayesfet.errors import InputError
from bayesfet.measurements import files, read
from bayesfet.measurements.formats import detection
from bayesfet.measurements.table import write_csv

pytestmark = pytest.mark.slow

VALUES = ["vg", "vd", "vs", "vb", "id"]
seeded = settings(
    max_examples=int(os.environ.get("BAYESFET_EXAMPLES", 40)),
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
labels = st.text("aZ07 =+-@'\",;#%:µ<\t/\\.", min_size=1, max_size=6).filter(str.strip)
volts = st.floats(-50, 50)
point = st.fixed_dictionaries(
    {
        "die": labels,
        "lot": labels,
        "vg": volts,
        "vd": volts,
        "id": st.floats(-1, 1),
        "note": labels.map("{}z".format),
    }
)


@seeded
@given(st.lists(point, min_size=1, max_size=8))
def test_a_written_table_reads_back_unchanged(tmp_path, points):
    first = read(pd.DataFrame(points), checks="warn")
    first.to_csv(tmp_path / "table.csv")
    first.table.to_parquet(tmp_path / "table.parquet")
    for name in ("table.csv", "table.parquet"):
        again = read(tmp_path / name, checks="warn").table
        pd.testing.assert_frame_equal(again, first.table, check_exact=True)


@seeded
@given(
    st.lists(st.tuples(volts, volts, st.floats(-1, 1)), min_size=2, max_size=8),
    st.sampled_from([",", ";", "\t", "|", " "]),
    st.sampled_from(".,"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["", "Größe 10/2\n\n", "# one\n# two\n"]),
)
def test_any_dialect_gives_the_same_numbers(write, points, separator, mark, encoding, end, title):
    frame = pd.DataFrame(points, columns=["Vgs", "VD", "ids"])
    text = frame.to_csv(sep=separator, decimal=mark, index=False, float_format="%.16e")
    table = read(write((title + text).replace("\n", end).encode(encoding)), checks="warn").table
    assert table[["vg", "vd", "id"]].to_numpy().tolist() == list(map(list, points))


@pytest.fixture
def originals(samples, mdm_text, nmos, tmp_path):
    table = read(nmos(gates=(0.2, 1, 1.8))).table
    table.to_parquet(tmp_path / "a.parquet")
    table.to_excel(tmp_path / "a.xlsx", index=False)
    plain = ("easyexpert_double*", "spreadsheet*", "units_in*", "wide*")
    paths = [*(next(samples.glob(name)) for name in plain), *sorted(tmp_path.glob("a.*"))]
    found = {path.name: path.read_bytes() for path in paths}
    return found | {"a.mdm": mdm_text.encode(), "a.csv": table.to_csv(index=False).encode()}


def test_a_cut_file_is_refused_or_gives_only_true_points(write, originals):
    for name, content in originals.items():
        whole = read(write(content, name)).table[VALUES].to_numpy().tolist()
        text = not name.endswith((".xlsx", ".parquet"))
        for end in range(len(content) - 1, 0, -1 if text else -97)[:260]:
            try:
                data = read(write(content[:end], name))
            except InputError:
                continue
            points = data.table[VALUES].to_numpy().tolist()
            # Lost digits at the very end cannot always be told from a short number.
            doubted = any("truncated" in warning for warning in data.warnings)
            assert sum(point not in whole for point in points) <= doubted, (name, end)
            if name.endswith(".mdm") or "easyexpert" in name or not text:
                assert len(points) == len(whole), (name, end)


def test_a_damaged_file_raises_only_the_input_error(write, originals):
    rng = np.random.default_rng(0)
    for name, content in originals.items():
        whole = read(write(content, name)).table[VALUES].to_numpy().tolist()
        for _ in range(seeded.max_examples * 2):
            at = rng.integers(len(content))
            # Bytes that no number holds, so that damage cannot turn one number into another.
            junk = bytes(rng.choice(list(b'\0\x01\xff?$&~<"(q'), rng.integers(1, 4)).tolist())
            try:
                data = read(write(content[:at] + junk + content[at:], name))
            except InputError:
                continue
            currents = {point[-1] for point in whole}
            assert set(data.table["id"]) <= currents, (name, at, junk)
            assert np.isfinite(data.table[VALUES]).all(axis=None)


@pytest.mark.parametrize("rows", [3, 100_001])
def test_a_spreadsheet_finds_no_formula(tmp_path, rows):
    texts = ["=1+1", "@SUM(A1)", "-2+3"] * (rows // 3) + ["+x"] * (rows % 3)
    table = pd.DataFrame({"die": texts, "=A1": "'=B1", "vg": -1.0, "vd": -1.0, "id": -1e-9})
    write_csv(table, tmp_path / "table.csv")
    with (tmp_path / "table.csv").open() as file:
        cells = {cell for row in csv.reader(file) for cell in row}
    for cell in cells:
        assert cell[0] not in "=+-@" or float(cell) < 0
    again = read(tmp_path / "table.csv").table
    assert again["die"].tolist() == texts and set(again["=A1"]) == {"'=B1"}


LONG_FILES = {
    "plain": lambda text: text,
    "German": lambda text: "Titel\n\n" + text.replace(",", ";").replace(".", ","),
    "UTF-16": lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "empty rows": lambda text: text.replace("\nµ7,", "\n\n,,,,,,,\nµ7,"),
    "trailing separators": lambda text: text.replace("\n", ",\n").encode("cp1252"),
    "no readings": lambda text: text.replace(",1.8,0.9,", ",NaN,0.9,").replace(",1.7,", ",9.9e37,"),
    "no final line end": str.rstrip,
    "late comment": lambda text: text + "# end\n",
    "late marker": lambda text: text + "µ9,1e-5,2e-6,1,1,#REF!,1,1\n",
}


@pytest.mark.parametrize("way", LONG_FILES)
def test_streaming_equals_parsing(write, nmos, monkeypatch, way):
    dies = [nmos(0.4 + die / 100).assign(n=die, cgg=1e-15) for die in range(10)]
    table = pd.concat(dies, keys=[f"µ{die}" for die in range(10)], names=["die"]).droplevel(1)
    path = write(LONG_FILES[way](table.to_csv()))
    parsed = read(path)
    monkeypatch.setattr(detection, "LONG", 0)
    monkeypatch.setattr(detection, "_HEAD", 3000)
    if way != "late comment":
        monkeypatch.setattr(files, "MAX_PARSED_BYTES", 0)
    streamed = read(path)
    pd.testing.assert_frame_equal(streamed.table, parsed.table, check_exact=True)
    assert (streamed.warnings, streamed.hashes) == (parsed.warnings, parsed.hashes)


@pytest.mark.parametrize("row", ["1,1,1,x,1", "1,1,1,,1", "1,1"])
def test_streaming_names_the_line(write, nmos, monkeypatch, row):
    path = write("Title\n" + nmos().to_csv(index=False) + f"\n{row}\n")
    for name, value in ((detection, "LONG"), (files, "MAX_PARSED_BYTES")):
        monkeypatch.setattr(name, value, 0)
    monkeypatch.setattr(detection, "_HEAD", 1000)
    with pytest.raises(InputError, match="line 61"):
        read(path)


def test_limits(write, nmos, monkeypatch):
    path = write(nmos().to_csv() * 200)
    os.truncate(path, files.MAX_BYTES + 1)
    with pytest.raises(InputError, match="above the limit of 8,000 MB"):
        read(path)
    path.unlink()
    monkeypatch.setattr(files, "MAX_POINTS", 100)
    with pytest.raises(InputError, match="114 rows are above the limit of 100 points"):
        read([nmos(), nmos()])
