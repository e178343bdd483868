"""Input that once passed in silence, or ended the process."""

import json
import os
import shutil
import warnings

import pandas as pd
import pytest

import bayesfet as bf
from bayesfet.errors import InputError
from benchmarks.limits import far_ods, far_xlsx, ods

LATIN = os.fsdecode(b"lot_\xb5m")


def latin(folder, suffix=""):
    """A path that is not UTF-8, where the file system takes one."""
    try:
        (path := folder / f"{LATIN}{suffix}").touch()
    except OSError:
        pytest.skip("this file system takes only UTF-8 names")
    return path


def test_a_latin_1_name_becomes_a_label_that_can_be_saved(nmos, cli, tmp_path):
    path, card = latin(tmp_path, ".csv"), latin(tmp_path, ".lib")
    path.write_text(nmos().to_csv(index=False))
    card.write_text(".model n nmos level=55 vto=0.5\n")
    assert cli("read", path, "--out", tmp_path / "t.csv").status == 0
    assert set(pd.read_csv(tmp_path / "t.csv")["device"]) == {"lot_µm"}
    assert cli("check", path, "--card", card, "--out", tmp_path / "out").status == 0
    assert "lot_µm" in (tmp_path / "out" / "devices.csv").read_text("utf-8")
    assert len(json.loads((tmp_path / "out" / "result.json").read_text("utf-8"))["inputs"]) == 2


def test_a_latin_1_name_of_a_two_port(root, tmp_path):
    path = shutil.copy(next((root / "data/rf").glob("fet*")), latin(tmp_path, ".s2p"))
    assert bf.read_two_ports(path).sweeps[0].name == "lot_µm.s2p"


@pytest.mark.parametrize(("make", "name"), [(far_ods, "a.ods"), (far_xlsx, "a.xlsx")])
def test_a_far_cell_is_refused_before_the_sheet_is_made(tmp_path, make, name):
    with pytest.raises(InputError, match=r"row 89,002 and column 1,001.*limit of 50,000,000 cells"):
        bf.read(make(tmp_path / name))


def test_an_error_cell_is_left_out_with_its_place(workbook, write, tmp_path):
    rows = [["vg", "vd", "id"], [1, 1, 1e-6], [1.5, 1, "#DIV/0!"], [2, 1, 4e-6]]

    def cell(value):
        if value == "#DIV/0!":
            kind = 'office:value-type="float" office:value="0" calcext:value-type="error"'
        elif isinstance(value, str):
            kind = f'office:value-type="string" office:string-value="{value}"'
        else:
            kind = f'office:value-type="float" office:value="{value}"'
        return f"<table:table-cell {kind}/>"

    xml = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
    text = "".join(",".join(map(str, row)) + "\n" for row in rows)
    for path in (write(text), workbook({"Data": rows}), ods(tmp_path / "a.ods", xml)):
        data = bf.read(path)
        assert data.table["id"].tolist() == [1e-6, 4e-6]
        assert "left out 1 point(s)" in data.warnings[0] and "line 3" in data.warnings[0]


@pytest.mark.parametrize("name", ["|Id|", "absId", "abs(Id) (A)"])
def test_a_column_of_magnitudes_gets_a_note(nmos, name):
    assert any(
        "magnitudes, so" in note for note in bf.read(nmos().rename(columns={"id": name})).notes
    )


def test_rows_saved_twice_are_named(nmos):
    (warning,) = bf.read(pd.concat([nmos(), nmos()])).warnings
    assert "57 of its 114 rows duplicate others" in warning


def test_one_absurd_voltage_and_one_missing_width_have_their_lines(nmos, write):
    frame = nmos()
    frame.loc[30, "vg"] = 1e6
    data = bf.read(write(frame.to_csv(index=False)), checks="warn")
    assert "vg = 1e+06 V in line 32" in data.warnings[0]
    frame = nmos()
    frame.loc[30, "w"] = float("nan")
    with pytest.raises(InputError, match="line 32: w is missing"):
        bf.read(write(frame.to_csv(index=False, na_rep="NaN")))


@pytest.mark.parametrize("command", ["read", "predict"])
def test_a_misspelt_data_table_is_refused(cli, nmos, write, fitted, tmp_path, command):
    arguments = [fitted("ekv", "n")[1]] if command == "predict" else []
    arguments += [write(nmos().to_csv()), "--recipe", write("[dta]\nw = 1e-6\n", "r.toml")]
    run = cli(command, *arguments, "--out", tmp_path / "t.csv")
    assert run.status == 2 and "Did you mean 'data'?" in run.err


def test_a_repeated_option_is_joined_or_refused(cli, nmos, write, tmp_path):
    fit = ["fit", write(nmos().to_csv()), "--method", "map", "--no-report", "--out", tmp_path / "f"]
    cli(*fit, "--fix", "vto=0.4", "--fix=kp=3e-4", "--free", "gamma", "--free", "theta")
    fitted = bf.load(tmp_path / "f")
    assert (fitted.card["vto"], fitted.card["kp"]) == (0.4, 3e-4)
    assert {"gamma", "theta"} <= {*fitted.summary["parameter"]}
    recipe = write("[fix]\nvto = 0.4\nVTO = 0.9\n", "r.toml")
    for more in (
        ["--fix", "vto=0.4", "--fix", "VTO=0.5"],
        ["--w", "1u", "--w", "2u"],
        ["--recipe", recipe],
    ):
        run = cli(*fit, *more)
        assert run.status == 2 and "twice" in run.err


def test_every_option_that_takes_a_list_shows_one():
    """That is how a repeated option is known to be one to join."""
    from typer.main import get_command

    from bayesfet.cli.app import build
    from bayesfet.cli.repeats import Command

    commands = list(get_command(build()).commands.values())
    commands += [sub for group in commands for sub in getattr(group, "commands", {}).values()]
    lists = {"free", "fix", "vary", "columns", "units", "bias", "compliance", "sheets", "where"}
    for command in (one for one in commands if not hasattr(one, "commands")):
        assert isinstance(command, Command), command.name
        for option in (one for one in command.params if one.name in lists):
            assert option.multiple or "," in option.metavar, (command.name, option.name)


@pytest.mark.parametrize("setting", ["draws = 1000000000", "chains = 100000", "tune = 1000000000"])
def test_sampling_has_upper_limits(nmos, write, setting):
    with pytest.raises(InputError, match=f"sampling.{setting.split()[0]}: .* less than"):
        bf.describe(nmos(), recipe=write(f"[sampling]\n{setting}\n", "r.toml"))


def test_a_label_in_any_script_is_drawn_without_a_warning():
    from bayesfet.report import figures

    figure, axes = figures.panels(1, 1, 2.0)
    axes[0].set_title("晶圆 3")
    with warnings.catch_warnings(action="error"):
        assert figures.picture(figure, "A wafer")


def test_a_scheduler_without_workers_is_named(monkeypatch):
    from distributed import LocalCluster

    from bayesfet.dc.fitting import unit_fits

    monkeypatch.setattr(unit_fits, "WORKER_WAIT", 0.2)
    own = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    with (
        LocalCluster(n_workers=0, **own) as cluster,
        pytest.raises(InputError, match="has had no workers"),
        unit_fits.workers(cluster.scheduler_address),
    ):
        pass
