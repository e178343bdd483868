"""`library/` in a result: saving it again, replacing it, and running it in ngspice with OSDI."""

import json
import os
import re
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayesfet as bf
from bayesfet.simulation import sweeps
from benchmarks.ac_analysis import assert_same, in_ngspice, metered

pytestmark = pytest.mark.slow


def files_in(folder):
    paths = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def fit_to_corner(source, card, corner, rows, **options):
    """To simulated measurements of another corner."""
    clean = bf.check(rows, source, card=corner).predictions["id_model"].to_numpy()
    noise = np.hypot(1e-12, 0.003 * clean) * np.random.default_rng(0).standard_normal(len(clean))
    return bf.describe(rows.assign(id=clean + noise), source, card=card, **options).fit("map")


def fit_sketch(root, library, **options):
    rows = pd.concat([sweeps(1.5, 8, w=1e-5, l=1e-6)])
    slow = f"{root}/models/sketch.lib:ss@nch"
    return fit_to_corner(root / "models/sketch.va", f"{library}:tt@nch", slow, rows, **options)


@pytest.fixture(scope="module")
def sketch(root, tmp_path_factory):
    """A result whose library, which had a file deep in another section, is gone."""
    pdk = tmp_path_factory.mktemp("pdk")
    (pdk / "a/b").mkdir(parents=True)
    (pdk / "a/b/ff.inc").write_text(".param shift=-0.04 speed=1.1\n")
    fast = ".lib ff\n.include a/b/ff.inc\n.lib sketch.lib devices\n.endl ff\n"
    # ngspice chooses bins only for its own models, so here a condition does.
    text = (root / "models/sketch.lib").read_text().replace("heating > 0", "l < 0.5u")
    text = text.replace("nch_core w", "short w", 1).replace("nch_core w", "long w")
    text = text.replace("nch_core.1", "short").replace("nch_core.2", "long")
    (pdk / "sketch.lib").write_text(text.replace(" rthw=0", "") + fast)
    before = files_in(pdk)
    result = fit_sketch(root, pdk / "sketch.lib", free="vth,u0", fix={"theta": 0.44, "tox": 4.1e-9})
    folder = result.save(tmp_path_factory.mktemp("result"), report=False)
    assert files_in(pdk) == before
    shutil.rmtree(pdk)
    return result, folder, before


def test_the_table_has_each_change_with_its_place_and_interval(sketch):
    result, folder, _ = sketch
    table = pd.read_csv(folder / "library_changes.csv")
    assert sorted(table["parameter"]) == sorted(["theta", "tox", "u0", "vth"] * 2)
    for row in table.itertuples():
        line = (folder / "library" / row.file).read_text().splitlines()[row.line - 1]
        assert f"{row.parameter}={row.new_text}" in line
    own = result.summary.set_index("parameter").loc["vth", ["estimate", "lower", "upper"]]
    vth = table[table["parameter"] == "vth"]
    assert list(vth["old"]) == [0.40, 0.42] and set(vth["unit"]) == {"V"}
    np.testing.assert_allclose(vth[["new", "lower", "upper"]], [[*(own - 0.02)], [*own]])
    assert table[table["parameter"] == "theta"]["lower"].isna().all()


def test_it_is_saved_and_exported_again_without_the_original(sketch, cli, tmp_path):
    bf.spice.compact._made.clear()
    bf.load(sketch[1]).save(tmp_path / "saved", report=False)
    for _ in range(2):
        assert cli("export", tmp_path / "saved", "--out", tmp_path / "cards").status == 0
    first, saved, exported = (
        {name: content for name, content in files_in(folder).items() if name.startswith("library")}
        for folder in (sketch[1], tmp_path / "saved", tmp_path / "cards")
    )
    assert len(first) == 5 and first.keys() == saved.keys() and saved == exported
    assert files_in(sketch[1] / "library") == files_in(tmp_path / "saved/library")


def test_with_no_value_changed_it_equals_the_original(root, tmp_path):
    result = fit_sketch(root, root / "models/sketch.lib", free="vth", fix={"gamma": 0.45})
    replace(result, card=result.card | {"vth": 0.42}).export(tmp_path)
    original = (root / "models/sketch.lib").read_bytes()
    assert files_in(tmp_path / "library") == {"sketch.lib": original}
    assert pd.read_csv(tmp_path / "library_changes.csv").empty


def test_a_second_fit_replaces_it_but_no_file_of_the_users(root, sketch, tmp_path):
    out = shutil.copytree(sketch[1], tmp_path / "out")
    shutil.copy(out / "model.lib", out / "library/mine.lib")
    second = fit_sketch(root, root / "models/sketch.lib", free="vth")
    second.save(out, report=False)
    assert sorted(os.listdir(out / "library")) == ["mine.lib", "sketch.lib"]
    assert b"theta=0.45" in (out / "library/sketch.lib").read_bytes()

    def refused(result, cause):
        before = files_in(out)
        with pytest.raises(bf.InputError, match=cause):
            result.save(out, report=False)
        assert files_in(out) == before

    refused(onward := fit_sketch(root, out / "library/sketch.lib", free="vth"), "was read")
    (out / "result.json").rename(tmp_path / "result.json")
    with pytest.raises(bf.InputError, match="was read"):
        onward.export(out)
    (tmp_path / "result.json").rename(out / "result.json")
    (out / "library/a/b").mkdir(parents=True)
    (out / "library/a/b/ff.inc").write_text("* mine")
    refused(sketch[0], "did not write this")
    (out / "library/sketch.lib").write_text("* edited")
    refused(second, "was edited")


def test_a_damaged_archive_is_one_error(sketch, tmp_path):
    out = shutil.copytree(sketch[1], tmp_path / "out")
    source = json.loads((out / "source.json").read_text())
    source["library"]["origins"]["sketch.lib"][1] = "0"
    (out / "source.json").write_text(json.dumps(source))
    with pytest.raises(bf.InputError, match="library that this result keeps is damaged"):
        bf.load(out).export(tmp_path / "cards")
    (out / "source.zip").unlink()
    with pytest.raises(bf.InputError, match=r"source\.zip.*missing"):
        bf.load(out)


def currents(run, library, section, device, rows):
    lines = [f'.lib "{library}" {section}', ".option reltol=1e-7 gmin=1e-20"]
    for k, row in enumerate(rows.itertuples()):
        lines += [f"x{k} d{k} g{k} 0 0 {device} w={row.w} l={row.l}"]
        lines += [f"vd{k} d{k} 0 {row.vd}", f"vg{k} g{k} 0 {row.vg}"]
    solved = run("\n".join(lines), "op")
    return np.array([-solved[f"i(vd{k})"][0] for k in range(len(rows))])


def ring_period(run, library, section, n, p, l, supply, stop):
    lines = [f'.lib "{library}" {section}', f"vdd vdd 0 {supply}", f".ic v(n0)=0 v(n1)={supply}"]
    for k in range(5):
        pins = f"n{(k + 1) % 5} n{k}"
        lines += [f"xn{k} {pins} 0 0 {n} w=1u l={l}", f"xp{k} {pins} vdd vdd {p} w=2u l={l}"]
    solved = run("\n".join(lines), f"tran {stop / 1000} {stop}")
    rises = solved["time"][1:][np.diff(np.sign(solved["v(n0)"] - supply / 2)) > 0]
    assert len(rises) > 3
    return np.diff(rises[1:]).mean()


def biases(supply, lengths):
    points = [(0.3, 0.5), (0.6, 0.05), (1, 1)]
    rows = [(g * supply, d * supply, 1e-5, l) for g, d in points for l in lengths]
    return pd.DataFrame(rows, columns=["vg", "vd", "w", "l"])


def test_ngspice_gives_our_predictions_and_rings(root, sketch, osdi):
    result, run = sketch[0], osdi(root / "models/sketch.va")
    library, rows = sketch[1] / "library/sketch.lib", biases(1.5, [2e-7, 1e-6])
    found = {c: currents(run, library, c, "nch", rows) for c in ("ss", "tt", "ff")}
    np.testing.assert_allclose(found["tt"], result.evaluate(rows), rtol=1e-4)
    assert np.all(found["ss"] < found["tt"]) and np.all(found["tt"] < found["ff"])
    slow, fast = (ring_period(run, library, c, "nch", "pch", 1e-6, 1.5, 3e-8) for c in ("ss", "ff"))
    assert slow > 1.1 * fast


def test_a_built_in_models_cards_run_with_its_verilog_a(fitted, osdi):
    result, folder = fitted("ekv", "p")
    run, rows = osdi(folder / "model.va"), biases(-3.3, [2e-6]).assign(w=2e-5)
    ours = result.evaluate(rows)
    found = {
        corner: currents(run, folder / "statistics_osdi.lib", corner, "ekv_pmos", rows)
        for corner in ("tt", "ss", "ff", "mc")
    }
    np.testing.assert_allclose(found["tt"], ours, rtol=1e-5)
    np.testing.assert_allclose(found["mc"], ours, rtol=0.05)
    assert -found["ss"][-1] < -ours[-1] < -found["ff"][-1]
    plain = f'.include "{folder}/model.lib"\nn1 d d 0 0 ekv_pmos w=20u l=2u\nvd d 0 -3.3'
    assert -run(plain, "op")["i(vd)"][0] == pytest.approx(ours[-1], rel=1e-3)


def test_ihps_library_runs_in_every_section(measured, sources, osdi, tmp_path):
    original, psp = measured / "ihp/cards/cornerMOShv.lib", sources["psp"]
    run = osdi(psp)
    card, slow = (f"{original}:{corner}@sg13_hv_nmos" for corner in ("mos_tt", "mos_ss"))
    result = fit_to_corner(psp, card, slow, sweeps(3.3, 8, w=1e-5, l=1e-6), free="vfbo,uo")
    result.export(tmp_path)
    library, rows = tmp_path / "library" / original.name, biases(3.3, [4.5e-7, 1e-6, 1e-5])

    unchanged = {name: result.model[name].default for name in ("vfbo", "uo")}
    replace(result, card=result.card | unchanged).export(tmp_path / "same")
    for name, content in (same := files_in(tmp_path / "same/library")).items():
        assert content == original.with_name(name).read_bytes()
    assert same.keys() == files_in(library.parent).keys()

    changed = []
    for name, content in files_in(library.parent).items():
        pairs = (text.split(b"\n") for text in (content, original.with_name(name).read_bytes()))
        changed += [(name, k) for k, (a, b) in enumerate(zip(*pairs, strict=True), 1) if a != b]
    table = pd.read_csv(tmp_path / "library_changes.csv")
    assert changed == sorted(zip(table["file"], table["line"], strict=True)) and len(changed) == 4

    ours = result.evaluate(rows)
    sections = re.findall(r"(?im)^\.lib (\w+)", original.read_text())
    found = {name: currents(run, library, name, "sg13_hv_nmos", rows) for name in sections}
    np.testing.assert_allclose(found["mos_tt"], ours, rtol=1e-4)
    strong = (rows["vg"] == 3.3).to_numpy()
    assert len(found) == 11
    for name, values in found.items():
        np.testing.assert_allclose(values[strong], ours[strong], rtol=0.4, err_msg=name)
    before = {c: currents(run, original, c, "sg13_hv_nmos", rows) for c in ("mos_tt", "mos_ff")}
    spreads = (one["mos_ff"][strong] / one["mos_tt"][strong] for one in (found, before))
    np.testing.assert_allclose(*spreads, rtol=0.01)
    old, new = (
        ring_period(run, file, "mos_tt", "sg13_hv_nmos", "sg13_hv_pmos", 4.5e-7, 3.3, 5e-9)
        for file in (original, library)
    )
    assert 1.005 * old < new < 1.3 * old

    layout = {"nf": 4, "ad": 4e-11, "as": 7e-11, "pd": 2e-4, "ps": 3e-4}
    rows = metered(3.3, w=2e-4, l=4.5e-7, m=3, **layout)
    instance = "x{} {} sg13_hv_nmos w={w} l={l} m={m} ng={nf} ad={ad} as={as} pd={pd} ps={ps}"
    theirs = in_ngspice(run, f'.lib "{library}" mos_tt', instance, rows)
    assert_same(result.evaluate(rows, "c"), theirs)
