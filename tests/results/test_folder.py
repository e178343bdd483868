import errno
import json
import os
from pathlib import Path

import pytest

from bayesfet.errors import InputError
from bayesfet.measurements import read
from bayesfet.results import atomic
from bayesfet.results.folder import check_destination, read_manifest, writing


def save(folder, text, names=("summary.csv", "model.lib")):
    with writing(folder, "fit", {"seed": text}) as scratch:
        for name in names:
            (scratch / name).write_text(text)


def contents(folder):
    return {str(p.relative_to(folder)): p.is_file() and p.read_bytes() for p in folder.rglob("*")}


@pytest.fixture(params=["alone", "with notes", "working folder"])
def earlier(tmp_path, request, monkeypatch):
    folder = tmp_path / "out"
    save(folder, "old", ("summary.csv", "report.html"))
    if request.param == "with notes":
        (folder / "notes.txt").write_text("mine")
    if request.param == "working folder":
        monkeypatch.chdir(folder)
    return folder


def test_a_result_replaces_an_earlier_one_and_nothing_else(earlier):
    own = set(os.listdir(earlier)) & {"notes.txt"}
    save(earlier, "new")
    assert set(os.listdir(earlier)) == {"summary.csv", "model.lib", "result.json"} | own
    assert (earlier / "summary.csv").read_text() == read_manifest(earlier)["seed"] == "new"
    assert os.listdir(earlier.parent) == ["out"] and Path.cwd().exists()


@pytest.mark.parametrize("fault", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left")])
def test_a_fault_while_writing_leaves_the_earlier_result(earlier, fault):
    before = contents(earlier.parent)
    with pytest.raises(type(fault)), writing(earlier, "fit", {}) as scratch:
        (scratch / "summary.csv").write_text("half")
        raise fault
    assert contents(earlier.parent) == before


@pytest.mark.parametrize("moves", [1, 2])
def test_an_interrupt_between_two_moves_is_undone(earlier, monkeypatch, moves):
    before, rename, count = contents(earlier.parent), Path.rename, iter(range(1, 99))

    def interrupted(source, destination):
        rename(source, destination)
        if next(count) == moves:
            raise KeyboardInterrupt

    monkeypatch.setattr(Path, "rename", interrupted)
    if moves > 1:
        # Trading two folders takes one move.
        monkeypatch.setattr(atomic, "_exchanged", lambda *_: False)
    with pytest.raises(KeyboardInterrupt):
        save(earlier, "new")
    assert contents(earlier.parent) == before


@pytest.mark.parametrize("name", ["thesis.tex", "result.json"])
def test_another_folder_is_never_overwritten(tmp_path, name):
    (tmp_path / name).write_text('{"mine": 1}')
    for destination in (tmp_path, tmp_path / name, tmp_path / name / "out"):
        with pytest.raises(InputError):
            save(destination, "new")
    assert contents(tmp_path) == {name: b'{"mine": 1}'}


def test_a_file_of_the_users_is_kept_when_a_new_result_wants_its_name(earlier):
    (earlier / "model.lib").write_text("mine")
    before = contents(earlier.parent)
    with pytest.raises(InputError, match=r"model\.lib"):
        save(earlier, "new")
    assert contents(earlier.parent) == before


def test_a_folder_that_fills_during_the_run_is_kept(tmp_path):
    with pytest.raises(InputError, match="left alone"), writing(tmp_path / "out", "fit", {}):
        (tmp_path / "out").mkdir(exist_ok=True)
        (tmp_path / "out/data.csv").write_text("mine")
    assert contents(tmp_path) == {"out": False, "out/data.csv": b"mine"}


def test_a_journal_from_elsewhere_moves_nothing_outside_its_folder(earlier):
    (mine := earlier.parent / "mine.txt").write_text("mine")
    (work := earlier / ".bayesfet-00000000.new").mkdir()
    (work / "old").symlink_to(earlier.parent)
    (work / "moves.json").write_text(json.dumps([["mine.txt"], ["../mine.txt"]]))
    check_destination(earlier)
    assert mine.read_text() == "mine" and not work.exists()


def test_a_newer_format_is_refused(earlier):
    (earlier / "result.json").write_text(json.dumps(read_manifest(earlier) | {"format_version": 9}))
    with pytest.raises(InputError, match="upgrade"):
        read_manifest(earlier)
    with pytest.raises(InputError):
        check_destination(earlier)


def test_a_result_among_the_data_is_not_read_as_data(tmp_path):
    sweep = "vg,vd,id\n1,1,1e-5\n"
    (tmp_path / "a.csv").write_text(sweep)
    save(tmp_path / "out", sweep)
    assert list(read(tmp_path).hashes) == [str(tmp_path / "a.csv")]
