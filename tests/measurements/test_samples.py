import pytest

from bayesfet.errors import InputError
from bayesfet.measurements import read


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
