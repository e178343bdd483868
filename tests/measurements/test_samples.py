import pandas as pd
import pytest

from bayesfet.errors import InputError
from bayesfet.measurements import read
from bayesfet.measurements.options import BiasOptions, ReadOptions
from bayesfet.measurements.reading import read_with
from bayesfet.measurements.two_port.reading import read_two_ports


def test_double_sweep_is_split_and_compliance_marked(samples):
    table = read(samples / "easyexpert_double_sweep.csv").table
    assert table["curve"].tolist() == [0] * 3 + [1] * 3 + [2] * 3 + [3] * 3
    assert table["vd"].tolist() == [0.1] * 6 + [2] * 6
    assert (table["vs"] == 0).all()
    assert table["id"][table["compliance"]].tolist() == [0.00049998, 0.0005]
    assert table["id"][0] == -2e-13


def test_unnamed_channels_are_listed(samples):
    with pytest.raises(InputError, match="--columns vg=") as error:
        read(samples / "easyexpert_unnamed_channels.csv")
    assert all(name in error.value.cause for name in ("V1", "V2", "V3", "V4", "I2"))


def test_named_channels_come_from_the_header(samples):
    path = samples / "easyexpert_unnamed_channels.csv"
    columns = {"vg": "V1", "vd": "V2", "vs": "V3", "id": "I2"}
    data = read(path, columns=columns | {"vb": "V4"})
    assert data.table["vd"].tolist() == [0.1] * 6
    assert data.table["vb"].tolist() == [0] * 3 + [-1.5] * 3
    assert data.warnings == ()
    assert "--columns vb=V4" in read(path, columns=columns).warnings[0]


def test_bias_in_column_names(samples):
    table = read(samples / "wide_bias_in_header.tsv").table
    assert table["vd"].tolist() == [0.05] * 3 + [1.2] * 3
    assert table["curve"].tolist() == [0] * 3 + [1] * 3
    assert (table["id"].max(), table["ig"].iloc[-1]) == (2.4e-4, 3e-12)


def test_units_and_status_in_cells(samples):
    table = read(samples / "units_in_cells.txt").table
    assert table["id"].tolist() == [-1.25e-12, 4.127e-7, 3.815e-5, 5e-5]
    assert table["vg"].tolist() == [0, 0.6, 1.2, 1.8]
    assert table["compliance"].tolist() == [False, False, True, True]


def test_german_spreadsheet(samples):
    table = read(samples / "spreadsheet_de.csv").table
    assert table["id"].tolist() == [3.25e-6, 9.8e-6, 1.54e-5]
    assert table["vg"].tolist() == [1, 1.5, 2]


# File: the options it needs, then rows, curves, type, and the point of the largest current.
SAMPLES = {
    "n_type_drain_through_zero.csv": ({}, 27, 3, "n", (20, -4, -4.576e-4)),
    "labview_unit_label.lvm": ({}, 5, 1, "n", (2.5, 0.1, 4.511e-5)),
    "labview_default_names.lvm": (
        {"columns": {"vg": 2, "vd": 3, "id": 4}}, 5, 1, "n", (2.5, 0.1, 4.511e-5),
    ),
    "k4200_formula_copy.xlsx": ({}, 10, 2, "n", (2.5, 1, 2.99e-4)),
    "ngspice_print_wide.txt": (
        {"columns": {"vg": 2}, "bias": {"vd": 1}}, 5, 1, "n", (2, 1, 8.4e-4),
    ),
    "ngspice_print_pages.txt": ({}, 81, 1, "n", (1.6, 1, 4.05e-4)),
    "sizes_in_footer.txt": ({}, 5, 1, "n", (2.5, 0.1, 4.511e-5)),
    "ltspice_default_names.txt": (
        {"columns": {"vd": "v2", "vg": "V1"}}, 15, 3, "n", (1.5, 1, 6.4e-5),
    ),
    "ltspice_named_sources.txt": ({}, 15, 3, "n", (1.5, 1, 6.4e-5)),
    "comment_above_unnamed_columns.dat": (
        {"columns": {"vd": 1, "id": 2, "vg": 3}}, 8, 2, "n", (3, 2, 0.0529),
    ),
    "current_per_width.csv": ({"w": "100u", "l": "1u"}, 5, 1, "n", (2.5, 1, 0.0299)),
    "drain_follows_gate.txt": ({}, 20, 4, "p", (-40, -40, -1.225e-5)),
    "origin_micro_escape.dat": ({}, 10, 2, "n", (2.5, 1, 2.99e-4)),
    "spaces_in_csv_names.csv": (
        {"columns": {"vg": 1, "id": 2}, "bias": {"vd": 5}}, 5, 1, "n", (2.5, 5, 3.24e-4),
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", SAMPLES)
def test_each_kind_gives_its_table(samples, name):
    options, rows, curves, kind, peak = SAMPLES[name]
    data = read(samples / name, **options)
    table = data.table
    assert (len(table), table["curve"].nunique(), *set(table["type"])) == (rows, curves, kind)
    largest = table.loc[table["id"].abs().idxmax(), ["vg", "vd", "id"]]
    assert largest.tolist() == pytest.approx(peak, rel=1e-4)
    assert data.warnings == ()


def test_a_mirrored_gate_makes_it_a_pmos_at_both_signs_of_vd(samples):
    mirrored = -pd.read_csv(samples / "n_type_drain_through_zero.csv")
    assert set(read(mirrored).table["type"]) == {"p"}


def test_sizes_below_the_table_and_a_trailing_drain(samples):
    assert read(samples / "sizes_in_footer.txt").table.loc[0, ["w", "l"]].tolist() == [1e-4, 25e-6]
    table = read(samples / "drain_follows_gate.txt").table
    assert table["vd"].tolist() == [-5] * 10 + table["vg"][10:].tolist()


@pytest.mark.parametrize(
    ("name", "listed"),
    [
        ("labview_default_names.lvm", "Untitled [Volts], Untitled 1 [Volts], Untitled 2 [Amps]"),
        ("ltspice_default_names.txt", "v2, Ix(M1:D), V1"),
        ("ngspice_print_wide.txt", "v-sweep, @m1[id]"),
        ("spaces_in_csv_names.csv", "Id Vd = 5.0 V X, Id Vd = 5.0 V Y"),
    ],
)
def test_unknown_names_are_listed_as_they_stand(samples, name, listed):
    with pytest.raises(InputError, match="--columns") as error:
        read(samples / name)
    assert listed in error.value.cause


def test_a_citifile_under_a_comment(samples):
    (sweep,) = read_two_ports(samples / "two_port.cti").sweeps
    assert sweep.frequency.tolist() == [1e9, 2e9, 3e9]
    assert sweep.s[0, 1, 0] == pytest.approx(-4.5 + 1.2j)


@pytest.mark.parametrize("device", [["--device", "part1"], []])
def test_a_packaged_part_is_told_what_a_subcircuit_needs(samples, cli, tmp_path, device):
    card = f"tt={samples / 'discrete_subcircuit.lib'}"
    size = ["--w", "10u", "--l", "1u", "--vdd", 5]
    run = cli("gmid", "table", "--corner", card, *device, *size, "--out", tmp_path / "out")
    assert run.status == 2 and "pins d, g, s, b and the parameters w and l" in run.err


WAYS = {
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "marked": lambda text: text.encode("utf-8-sig"),
    "upper": str.upper,
    "lower": str.lower,
    "blank rows": lambda text: text.replace("\n", "\n\n"),
    "title": lambda text: "Run of 3 March\n\n" + text,
    "semicolons": lambda text: text.replace("\t" if "\t" in text else ",", ";"),
    "bars": lambda text: text.replace("\t" if "\t" in text else ",", "|"),
}
OTHERS = {
    "cv.csv": "VBias (V),Cp (pF),D,Freq (Hz)\n-1.5,1.15,0.01,1e6\n0.5,0.45,0.02,1e6\n",
    "candidates.csv": "curve,w,l,vg,vd,c_high,c_low\na,1e-5,1e-6,1,0.1,,\nb,1e-5,1e-6,1,0,g,ds\n",
}


@pytest.mark.parametrize("name", [name for name in [*SAMPLES, *OTHERS] if "xlsx" not in name])
def test_saved_again_it_gives_the_same_table(samples, write, name):
    text = OTHERS.get(name) or (samples / name).read_text()
    kind = BiasOptions if name == "candidates.csv" else ReadOptions
    options = kind.checked(SAMPLES.get(name, [{}])[0])

    def table(content):
        found = read_with(write(content, name), options).table
        return found.filter(["type", "w", "l", "vg", "vd", "id", "c", "gp", "c_high", "c_low"])

    expected = table(text)
    for way, save in WAYS.items():
        assert table(save(text)).equals(expected), way
