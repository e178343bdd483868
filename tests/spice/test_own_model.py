"""The example of docs/own-model.md gets all that a built-in model has."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import pytest
from scipy.special import expit

import bayesfet
from bayesfet import InputError
from bayesfet.devices import registry
from bayesfet.devices.registry import device_model
from bayesfet.simulation import on_dies, sweeps
from bayesfet.spice import ngspice
from bayesfet.spice.behavioural import behavioural_card
from bayesfet.spice.card_reading import read_card
from bayesfet.spice.cards import Card, osdi_card
from bayesfet.spice.verilog_a import verilog_a

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parent.parent.parent
FILE = ROOT / "models" / "thin_film.py"
TRUTH = {"vto": 2.5, "kp": 4e-7, "swing": 0.4, "alpha": 2.35, "lambda": 0.004}


def current(t, p):
    """The same equations in NumPy, for an n-channel device."""
    knee = p["alpha"] * p["swing"] / np.log(10)
    ends = [knee * np.logaddexp(0, (t["vg"] - t[v] - p["vto"]) / knee) for v in ("vs", "vd")]
    gain = p["kp"] / p["alpha"] * t["w"] / t["l"] * (1 + p["lambda"] * abs(t["vd"] - t["vs"]))
    return gain * (ends[0] ** p["alpha"] - ends[1] ** p["alpha"])


def measured(table, card):
    clean = current(table, card)
    noise = np.random.default_rng(0).standard_normal(len(table))
    return table.assign(id=clean + np.hypot(1e-12, 0.005 * clean) * noise)


@pytest.fixture(scope="module")
def device():
    return measured(sweeps(12, 25, w=1e-4, l=1e-5).query("vb == 0"), TRUTH)


@pytest.fixture(scope="module")
def wafer(device):
    table = on_dies(device, 12).drop(columns=["x", "y"])
    z = np.random.default_rng(1).standard_normal((2, 12))[:, table["die"]]
    return measured(table, TRUTH | {"vto": 2.5 + 0.1 * z[0], "kp": 4e-7 * np.exp(0.05 * z[1])})


@pytest.fixture(scope="module")
def saved(wafer, tmp_path_factory):
    result = bayesfet.describe(wafer, FILE).fit("laplace")
    return result, result.save(tmp_path_factory.mktemp("own"))


def test_the_page_shows_the_tested_file():
    code = FILE.read_text().split('"""\n\n', 1)[1]
    assert code in (ROOT / "docs" / "own-model.md").read_text()


def test_every_method_recovers_the_truth(device):
    description = bayesfet.describe(device, FILE)
    for method in ("map", "laplace", "nuts"):
        result = description.fit(method)
        rows = result.summary.set_index("parameter").loc[list(TRUTH)]
        assert result.converged
        assert np.all(np.abs(rows["estimate"] - pd.Series(TRUTH)) < 3.5 * rows["sd"])


def test_the_hierarchy_and_the_report(saved):
    result, folder = saved
    spread = result.summary.set_index(["parameter", "level"]).loc["vto", "die_sd"]
    assert spread["estimate"] == pytest.approx(result.dies["vto"].std(), rel=0.2)
    assert 0.04 < spread["estimate"] < 0.16
    assert "Thin-film transistor fit" in (folder / "report.html").read_text()


def test_dies_are_fitted_in_another_process(wafer, saved):
    distributed = pytest.importorskip("dask.distributed")
    options = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": None}
    with distributed.LocalCluster(host="127.0.0.1", **options) as cluster:
        there = bayesfet.describe(wafer, FILE, scheduler=cluster.scheduler_address).fit("laplace")
    assert there.card == pytest.approx(saved[0].card, rel=1e-9)


def test_a_new_process_predicts_once_it_is_given_the_file(saved, device, tmp_path):
    result, folder = saved
    device.to_csv(tmp_path / "in.csv", index=False)
    command = [sys.executable, "-m", "bayesfet", "predict", folder, tmp_path / "in.csv"]
    command += ["--out", tmp_path / "out.csv"]
    refused = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert refused.returncode == 2 and "--model FILE.py" in refused.stderr
    subprocess.run([*command, "--model", FILE], cwd=ROOT, check=True, capture_output=True)
    found = pd.read_csv(tmp_path / "out.csv")
    np.testing.assert_allclose(found["id_model"], current(found, result.card), 1e-6, 1e-18)


def test_a_result_never_makes_code_run(saved, device, tmp_path):
    copy, script = shutil.copytree(saved[1], tmp_path / "copy"), tmp_path / "script.py"
    script.write_text(f"open({str(tmp_path / 'ran')!r}, 'w').close()")
    manifest = json.loads((copy / "result.json").read_text())
    manifest["model_name"] = manifest["recipe"]["model"] = str(script)
    (copy / "result.json").write_text(json.dumps(manifest))
    result = bayesfet.load(copy)
    assert len(result.summary) == len(saved[0].summary)
    with pytest.raises(InputError, match="holds no code"):
        result.predict(device)
    assert not (tmp_path / "ran").exists()


def test_an_edited_file_is_noticed(saved, device, tmp_path, monkeypatch):
    result, folder = saved
    expected, text = result.evaluate(device), FILE.read_text()
    (tmp_path / "other.py").write_text(text.replace("1 + p[", "1.001 + p["))
    (tmp_path / "same.py").write_text(text.replace("1.0, 5.0", "2.0, 1.0") + "# A remark\n")
    monkeypatch.setattr(registry, "_others", {})
    with pytest.raises(InputError, match="no longer has the parameters and equations"):
        bayesfet.load(folder, model=tmp_path / "other.py").evaluate(device)
    np.testing.assert_allclose(
        bayesfet.load(folder, tmp_path / "same.py").evaluate(device), expected
    )
    # In a notebook, an earlier result keeps its equations when the cell is edited and run again.
    device_model(tmp_path / "other.py")
    np.testing.assert_allclose(bayesfet.load(folder).evaluate(device), expected)


def test_its_exports_run(saved, device, vacask):
    result, folder = saved
    found = vacask((folder / "model.va").read_text(), "bayesfet_tft")(device)
    np.testing.assert_allclose(found["d"], current(device, result.card), 1e-6, 1e-18)

    circuit = ".lib own.lib ss\nvd d 0 8\nvg g 0 0\nx1 d g 0 0 tft_nmos"
    files = {"own.lib": (folder / "statistics_ngspice.lib").read_text()}
    [sweep] = ngspice.run(circuit, ["dc vg 2.5 12 0.5"], files=files)
    slow = pd.read_csv(folder / "corners.csv", index_col="corner").loc["ss"]
    bias = {"vg": sweep["v(g)"], "vd": 8, "vs": 0, "w": 1e-4, "l": 1e-5}
    np.testing.assert_allclose(-sweep["i(vd)"], current(bias, slow), 1e-4)
    for file in (*folder.glob("*.lib"), *folder.glob("*.scs")):
        assert read_card(file, result.model, "n").values == result.card


def test_every_documented_function_runs_in_both_simulators(vacask):
    page = (ROOT / "docs" / "own-model.md").read_text()
    names = re.findall(r"`(\w+)`", page.split("from `pytensor.tensor`:")[1].split("Anything")[0])
    special = {"softplus": lambda x: np.logaddexp(0, x), "sigmoid": expit, "switch": np.where}

    def total(x, function):
        arguments = dict.fromkeys(("log", "log10", "log1p", "sqrt"), (1.5 + x * x,))
        arguments |= {"maximum": (x, 0.3), "minimum": (x, 0.4), "clip": (x, -0.5, 0.6)}
        arguments["switch"] = (x > 0.1, x**3, abs(x))
        return sum(k * function(n)(*arguments.get(n, (x,))) for k, n in enumerate(names, 1))

    def equations(p, bias):
        return {"id": p["gain"] * total(bias.vg, lambda name: getattr(pt, name))}

    gain = bayesfet.Parameter("gain", "A", "the scale", 1e-6, 1.0, lower=0)
    model = device_model(bayesfet.DeviceModel("every", "Every function", (gain,), equations))
    card = Card(model, "n", {"gain": 1e-6}, "dut")
    circuit = f"{behavioural_card(card)}\nvd d 0 1\nvg g 0 0\nx1 d g 0 0 dut"
    [sweep] = ngspice.run(circuit, ["dc vg -1.95 2 0.3"])
    rows = pd.DataFrame({"vd": 1.0, "vg": sweep["v(g)"], "vs": 0.0, "vb": 0.0})
    expected = 1e-6 * total(sweep["v(g)"], lambda name: special.get(name) or getattr(np, name))
    assert len(names) == 19
    np.testing.assert_allclose(-sweep["i(vd)"], expected, 1e-4)
    found = vacask(verilog_a(card), "bayesfet_every")(rows, instance=())
    np.testing.assert_allclose(found["d"], expected, 1e-8)


def test_awkward_names_and_text_stay_harmless(vacask):
    def equations(p, bias):
        # A comment that ends in a backslash \
        part = p["b"] * (bias.vd - bias.vs)
        end = part * p["part"] + part
        return {"id": end}

    parameters = (
        bayesfet.Parameter("b", "Ω", 'a "quoted" *) meaning\nend', 1e-3, 1.0, lower=0),
        bayesfet.Parameter("part", "1", "the name of a step", 2.0),
    )
    model = device_model(bayesfet.DeviceModel("odd", "Two\n.end lines", parameters, equations))
    card = Card(model, "n", {"b": 1e-3, "part": 2.0}, "odd", heading=(model.title,))
    assert osdi_card(card).startswith("* Two .end lines\n")
    rows = pd.DataFrame([{"vd": 2.0, "vg": 0.0, "vs": 0.0, "vb": 0.0}])
    found = vacask(verilog_a(card), "bayesfet_odd")(rows, {"part": 3.0}, instance=())
    assert found["d"][0] == pytest.approx(8e-3)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('p["swing"]', 'p["slope"]', r"line 3\d: KeyError: 'slope'"),
        ("import math", "import math)", "line 7: SyntaxError"),
        ("pt.softplus(", "pt.erf(", "use the operation Erf, which cannot be compiled"),
        ('{"id"', '{"ids"', "must return the drain current"),
        ('{"id": bias.sign * channel}', "channel", "must return the drain current"),
        ("bias.sign * channel}", "pt.stack([channel, channel])}", "id must be a scalar"),
        ("bias.sign * channel}", "1e-6}", "depends on no parameter"),
        ('{"l": 2}', '{"length": 2}', "needs of dl can name only"),
        ('Parameter("dl"', '"a", Parameter("dl"', "must be a bayesfet.Parameter"),
        ('Parameter("dl"', 'Parameter("l"', "cannot be called 'l'"),
        ('Parameter("dl"', 'Parameter("table"', "cannot be called 'table'"),
        ('Parameter("dl"', 'Parameter("DL"', "'DL' must be a letter"),
        ("0.01, 1.5", "0.0, 1.5", "prior of lambda"),
        ('("vto", "kp")', '("vt",)', "varying names 'vt'"),
        ('"tft"', '"ekv"', "belongs to a built-in"),
        ("MODEL =", "OTHER =", "must define MODEL"),
    ],
)
def test_mistakes_in_the_file_get_one_message(old, new, cause, tmp_path):
    (tmp_path / "mine.py").write_text(FILE.read_text().replace(old, new))
    with pytest.raises(InputError, match=cause):
        device_model(tmp_path / "mine.py")
