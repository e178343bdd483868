"""Full disks, kills and rival writers, through the public interface alone."""

import hashlib
import os
import shutil
import signal
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import bayesfet as bf
from bayesfet.simulation import DEMO_CARD, on_dies, simulate, sweeps

pytestmark = pytest.mark.slow
QUICK = ("--method", "map", "--no-report", "--free", "vto,kp,gamma,theta")


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {str(p.relative_to(folder)): hashlib.sha256(p.read_bytes()).digest() for p in files}


def python(code, *arguments, **options):
    command = [sys.executable, "-c", textwrap.dedent(code), *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, **options)


def with_disk_full_at(size, *arguments, **options):
    """The command, in a process that can write no file beyond `size` bytes."""
    code = f"""
        import resource
        from bayesfet.cli.app import run
        resource.setrlimit(resource.RLIMIT_FSIZE, ({size}, {size}))
        run()
        """
    return python(code, *arguments, **options)


@pytest.fixture
def data(tmp_path_factory):
    path = tmp_path_factory.mktemp("data") / "simulated.csv"
    table = simulate(sweeps(3.3, 23, w=2e-5, l=2e-6), DEMO_CARD, floor=1e-12, relative=0.005)
    table.to_csv(path, index=False)
    return path


@pytest.fixture
def out(fitted, tmp_path):
    return Path(shutil.copytree(fitted("ekv", "n")[1], tmp_path / "out"))


def test_measurements_in_a_result_folder_survive_their_own_fit(out, root, cli):
    shutil.copy(root / "data" / "simulated_bsim_wafer.csv", out / "dies.csv")
    before = contents(out)
    run = cli("fit", out / "dies.csv", *QUICK, "--out", out)
    assert run.status == 2 and "dies.csv" in run.err and not run.out
    assert contents(out) == before


def test_measurements_under_the_name_of_a_result_file_survive_too(out, data, cli):
    shutil.copy(data, out / "draws.csv")
    assert "was read" in cli("fit", out / "draws.csv", *QUICK, "--out", out).err
    with pytest.raises(bf.InputError, match="was read"):
        bf.describe(out / "draws.csv", free="vto,kp").fit("map").save(out, report=False)
    assert (out / "draws.csv").read_bytes() == data.read_bytes()


def test_a_users_file_in_a_subfolder_stays(root, tmp_path):
    result = bf.SmallSignal(root / "data" / "rf", estimator="direct").fit()
    result.save(tmp_path, report=False)
    (mine := tmp_path / "touchstone" / "measured.s2p").write_text("mine")
    result.save(tmp_path, report=False)
    assert mine.read_text() == "mine" and len(os.listdir(mine.parent)) == len(result.biases) + 1


def test_a_disk_that_fills_during_the_posterior_gives_one_message(out, data):
    before = contents(out.parent)
    run = with_disk_full_at(100_000, "fit", data, *QUICK, "--out", out)
    assert (run.returncode, run.stderr) == (2, f"Error: {out}: File too large\n")
    assert contents(out.parent) == before and os.listdir(out.parent) == ["out"]


def test_an_export_on_a_full_disk_changes_nothing_and_can_be_repeated(out, cli):
    before, new = contents(out), out.with_name("new")
    for folder in (out, new):
        run = with_disk_full_at(2000, "export", out, "--out", folder, "--name", "another")
        assert run.returncode == 2
    assert contents(out) == before and not new.exists()
    assert cli("export", out, "--out", new).status == 0


def test_a_cache_on_a_full_disk_gains_no_scratch_files(out, tmp_path):
    cache = tmp_path / "cache"
    environment = os.environ | {"BAYESFET_CACHE": str(cache)}
    with_disk_full_at(100, "export", out, "--out", tmp_path / "new", env=environment)
    assert os.listdir(cache) == []


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGKILL])
def test_a_run_that_is_stopped_leaves_no_scratch_files(out, data, stop, cli):
    code = f"""
        import os
        from bayesfet.cli.app import run
        os.fsync = lambda _: os.kill(os.getpid(), {int(stop)})
        run()
        """
    before, command = contents(out), ("fit", data, *QUICK, "--out", out)
    status = python(code, *command).returncode
    if stop == signal.SIGTERM:
        assert status == 143 and contents(out) == before
    else:
        assert status == -stop and cli(*command).status == 0
    assert not list(out.parent.rglob(".*"))


@pytest.mark.parametrize("litter", ["lost+found/", ".DS_Store"])
def test_an_empty_volume_is_a_destination(fitted, tmp_path, litter):
    (tmp_path / litter).mkdir() if litter.endswith("/") else (tmp_path / litter).touch()
    result = fitted("ekv", "n")[0]
    assert bf.load(result.save(tmp_path, report=False)).card == result.card
    assert (tmp_path / litter).exists()


def test_many_dies_fit_into_a_volume_whose_parent_is_read_only(tmp_path, cli, monkeypatch):
    table = on_dies(sweeps(3.3, 23, w=2e-5, l=2e-6), 90)
    card = DEMO_CARD | {"vto": 0.6 + 0.002 * (table["die"].to_numpy() % 7)}
    simulate(table, card, floor=1e-12, relative=0.005).to_csv(tmp_path / "lot.csv", index=False)
    assert len(table) > 16_000
    (out := tmp_path / "volume" / "out").mkdir(parents=True)
    mkdir, access, made = os.mkdir, os.access, []

    # Permissions would not bind root.
    def guarded(path, *arguments, **options):
        if Path(path).parent == out.parent and not os.path.exists(path):
            raise OSError(30, "Read-only file system", str(path))
        made.append(Path(path).name)
        mkdir(path, *arguments, **options)

    monkeypatch.setattr(os, "mkdir", guarded)
    monkeypatch.setattr(os, "access", lambda p, *a, **k: p != out.parent and access(p, *a, **k))
    assert cli("fit", tmp_path / "lot.csv", *QUICK, "--out", out).status == 0
    assert any("unfinished" in name for name in made) and not list(out.parent.rglob(".*"))


@pytest.mark.parametrize("notes", [False, True])
def test_a_kill_at_any_rename_leaves_one_result_whole(out, fitted, tmp_path, notes):
    new = bf.load(fitted("ekv", "p")[1]).save(tmp_path / "new", report=False)
    for folder in (out, new) * notes:
        (folder / "notes.txt").write_text("mine")
    code = """
        import itertools, os, shutil, sys
        import bayesfet as bf
        out, result, rename = sys.argv[1], bf.load(sys.argv[2]), os.rename
        result.save(out + "_warm", report=False)
        for fatal in itertools.count():
            shutil.copytree(out, f"{out}{fatal}")
            if not os.fork():
                moments = itertools.count()
                def doomed(*paths):
                    next(moments) == fatal and os.kill(os.getpid(), 9)
                    rename(*paths)
                    next(moments) == fatal and os.kill(os.getpid(), 9)
                os.rename = doomed
                result.save(f"{out}{fatal}", report=False)
                os._exit(0)
            if os.wait()[1] != 9:
                break
        """
    assert python(code, out, fitted("ekv", "p")[1]).returncode == 0
    killed, outcomes = sorted(tmp_path.glob("out[0-9]*")), set()
    assert len(killed) > (50 if notes else 2)
    for folder in killed:
        if not notes:
            # With nothing else in the folder, it is whole even before it is next opened.
            shown = {name: digest for name, digest in contents(folder).items() if name[0] != "."}
            assert shown in (contents(out), contents(new))
        polarity = bf.load(folder).polarity
        assert contents(folder) == contents(out if polarity == "n" else new)
        outcomes.add(polarity)
    assert outcomes == {"n", "p"} and not list(tmp_path.rglob(".*"))


@pytest.mark.parametrize("notes", [False, True])
def test_two_writers_and_a_reader_see_only_whole_results(out, fitted, notes):
    if notes:
        (out / "notes.txt").write_text("mine")
    code = """
        import sys
        import bayesfet as bf
        result = bf.load(sys.argv[2])
        for _ in range(25):
            result.save(sys.argv[1], report=False)
        """
    with ThreadPoolExecutor(2) as pool:
        runs = [pool.submit(python, code, out, fitted("ekv", kind)[1]) for kind in "np"]
        while not all(run.done() for run in runs):
            seen = bf.load(out)
            assert seen.summary["estimate"][0] == pytest.approx(seen.card["vto"])
    assert [run.result().stderr for run in runs] == ["", ""]
    assert notes == (out / "notes.txt").exists() and not list(out.parent.rglob(".*"))
