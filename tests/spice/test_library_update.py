"""The copy of a library with new values: what changes in its files, and what does not."""

import codecs

import numpy as np
import pandas as pd
import pytest

import bayesfet as bf
from bayesfet.spice.bin_steps import grown_steps
from bayesfet.spice.library_files import LibraryFiles
from bayesfet.spice.library_update import updated_library

MODULE = """`include "disciplines.vams"
module one(d, g, s, b); inout d, g, s, b; electrical d, g, s, b;
parameter real w = 1u, l = 1u, vto = 0, dvt = 0, lkp = 0;
parameter real kp = 2e-5 from (0:inf);
parameter integer type = 1;
aliasparam vt0 = vto;
analog I(d,s) <+ type * (kp + lkp * 1u / l) / 2 * w / l * pow(V(g,s) - vto - dvt, 2);
endmodule"""


@pytest.fixture
def update(tmp_path):
    (tmp_path / "one.va").write_text(MODULE)

    def run(files, card, fix=None, **values):
        for name, content in files.items():
            (path := tmp_path / "pdk" / name).parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        model = bf.compact_model(tmp_path / "one.va", f"{tmp_path}/pdk/{card}", fix, w=1e-6, l=1e-6)
        kept = LibraryFiles.of_record(model.record["library"])
        return updated_library(kept, model.device, values | (fix or {}))

    return run


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "cp1252"),
        (b"", "utf-8"),
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
    ],
)
def test_every_other_byte_stays(update, mark, encoding, end):
    def file(text):
        return mark + text.replace("\n", end).encode(encoding)

    text = ".MODEL n one\n* 1 µm at 27 °C\n+\tVT0 = {} ; é\n+ kp=1e-4 $ µ  {}\n* end\x1a"
    before = {"a.lib": file(text.format("0.50", ""))}
    assert update(before, "a.lib").files == before
    after = update(before, "a.lib", vto=0.6, dvt=0.1).files
    assert after == {"a.lib": file(text.format("0.6", "\n+ dvt=0.1"))}


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("vto='0.5*f' kp={1e-4*f}", "vto='(0.5*f)+0.1' kp={(1e-4*f)*2}\n+ dvt=0.2"),
        ("kp='100u' vto=half", "kp='0.0002' vto='(half)+0.1'\n+ dvt=0.2"),
        ("(kp=1e-4, vto=half)", "(kp=0.0002, vto={(half)+0.1} dvt=0.2)"),
        ("kp=1e-4 vto={1 ; c\n+ -half}", "kp=0.0002 vto={(1 ; c\n+ -half)+0.1}\n+ dvt=0.2"),
    ],
)
def test_expressions_are_enclosed_in_the_files_own_quotes(update, old, new):
    head = ".param f=1 half=0.5\n.model n one "
    found = update({"a.lib": head + old}, "a.lib", dvt=0.2, vto=0.6, kp=2e-4)
    assert found.files["a.lib"].decode() == head + new
    lines = (head + new).splitlines()
    assert [e.parameter for e in found.edits] == ["dvt", "kp", "vto"]
    assert all(e.new_text.split()[-1] in lines[e.line - 1] for e in found.edits)


def corners(**values):
    """Each corner has a file of its own, as SKY130's do."""
    sections = "".join(f".lib {c}\n.include ../corners/{c}.inc\n.endl\n" for c in values)
    models = ".model n one vto={} kp={}\n.model p one type=-1 vto=0.5\n"
    files = {f"corners/{c}.inc": models.format(*own) for c, own in values.items()}
    return {name: text.encode() for name, text in (files | {"top/all.lib": sections}).items()}


@pytest.mark.parametrize("is_fixed", [False, True])
def test_other_corners_keep_their_distance(update, is_fixed):
    new, before = {"vto": 0.6, "kp": 2e-4}, corners(tt=(0.5, 1e-4), ss=(0.55, 9e-5))
    found = update(before, "top/all.lib:tt@n", new if is_fixed else None, **new)
    assert found.files == corners(tt=(0.6, 2e-4), ss=(0.65, 1.8e-4))
    assert not found.warnings


def test_a_fixed_value_keeps_mismatch_and_replaces_a_dependence_on_size(update):
    text = """.param mc=0 shift=0
.subckt a d g s b w=1u l=1u
n1 d g s b n w=w l=l
.model n one vto={} kp={}
.ends"""
    vto = "0.5+shift+mc*agauss(0,1,1)/sqrt(w*l)"
    before = text.format(f"'{vto}'", "'w < 2u ? 1e-4 : 2e-4'")
    found = update({"a.lib": before}, "a.lib", {"vto": 0.6, "kp": 3e-4})
    assert found.files["a.lib"].decode() == text.format(f"'({vto})+0.1'", "'0.0003'")
    assert "now 0.0003 at every size" in found.notes[0]


VARIANTS = """.model main one vto={0}
.model fast one vto={0}
.model guard one vto=0.5
.subckt core d g s b w=1u l=1u
n1 d g s b main w=w l=l dvt={1}
.ends
.subckt a d g s b w=1u l=1u rf=0
nguard d s s b guard w=w l=l
.if (rf == 0)
x1 d g s b core w=w l=l
.else
rg g inner 10
n1 d g s b fast w=w l=l dvt={1}
.endif
.ends
.subckt twin d g s b
n1 d g s b fast w=1u l=1u
.ends
"""


def test_variants_change_and_neighbours_do_not_and_sharing_is_said(update):
    found = update({"a.lib": VARIANTS.format(0.5, 0)}, "a.lib@a", vto=0.6, dvt=0.01)
    assert found.files["a.lib"].decode() == VARIANTS.format(0.6, 0.01)
    assert found.warnings == ["fast in a.lib is also used by twin, which changes with it."]


def test_calls_that_would_leave_the_copy_are_repointed_or_named(update, tmp_path, monkeypatch):
    top = ".lib tt\n.inc '{}'\n.endl\n.lib ss\n.inc gone.inc\n.inc ../mine/cut.inc\n.endl\n"
    files = {
        "mine/a.lib": top.format("$KIT/far/n.inc"),
        "mine/cut.inc": ".lib open\n",
        "kit/unused.inc": "* nothing includes this",
    }
    (far := tmp_path / "far").mkdir()
    (far / "n.inc").write_text(".include deep/n.inc\n")
    (far / "deep").mkdir()
    (far / "deep/n.inc").write_text(".model n one vto=0.5\n")
    monkeypatch.setenv("KIT", str(tmp_path))
    found = update(files, "mine/a.lib:tt", vto=0.6)
    assert {name: content.decode() for name, content in found.files.items()} == {
        "mine/a.lib": top.format("../external/n.inc"),
        "mine/cut.inc": ".lib open\n",
        "external/n.inc": ".include deep/n.inc\n",
        "external/deep/n.inc": ".model n one vto=0.6\n",
    }
    assert "has no .endl" in found.warnings[0] and "line 5: 'gone.inc'" in found.warnings[1]
    same = update(files, "mine/a.lib:tt")
    assert same.files["mine/a.lib"].decode() == files["mine/a.lib"]
    assert "still leads to the original" in same.notes[0]


def test_bins_that_met_at_their_edge_still_do(root, tmp_path):
    source, sizes = root / "models/sketch.va", [0.5e-6 * (1 - 1e-7), 0.5e-6]
    model = bf.compact_model(source, f"{root}/models/sketch.lib:tt@nch")
    values = {"vth": 0.47, "vthl": 0.02, "u0": 0.04, "theta": 0.3}
    found = updated_library(LibraryFiles.of_record(model.record["library"]), model.device, values)
    (tmp_path / "sketch.lib").write_bytes(found.files["sketch.lib"])
    rows = pd.DataFrame([{"vg": vg, "vd": 1, "w": 1e-5, "l": l} for vg in (0.3, 1) for l in sizes])
    for corner in ("tt", "ss"):
        check = bf.check(rows, source, card=f"{tmp_path}/sketch.lib:{corner}@nch")
        currents = check.predictions["id_model"].to_numpy()
        np.testing.assert_allclose(currents[::2], currents[1::2], rtol=1e-6)
    assert len(found.edits) == 8 and not found.warnings
    assert not grown_steps(model, {p.name: p.default for p in model.parameters} | values, 1.5)


UNLIKE_BINS = ".model n.1 one lmax=2u kp=1e-4 lkp=2e-4\n.model n.2 one lmin=2u kp=2e-4\n"


def test_bins_that_build_one_gain_from_unlike_terms_stay_together(update, tmp_path):
    found = update({"a.lib": UNLIKE_BINS}, "a.lib", kp=3e-4, lkp=1e-4, vto=0.2)
    (tmp_path / "new.lib").write_bytes(found.files["a.lib"])
    rows = pd.DataFrame({"vg": 1.2, "vd": 1, "w": 2e-6, "l": [2e-6 * (1 - 1e-9), 2e-6]})
    currents = bf.check(rows, tmp_path / "one.va", card=f"{tmp_path}/new.lib").predictions
    assert list(currents["id_model"]) == pytest.approx([3.5e-4 / 2] * 2)
    assert not found.warnings


def test_a_step_that_a_fixed_value_has_made_is_measured(tmp_path):
    (tmp_path / "one.va").write_text(MODULE)
    (tmp_path / "a.lib").write_text(UNLIKE_BINS)

    def steps(fix):
        model = bf.compact_model(tmp_path / "one.va", tmp_path / "a.lib", fix)
        return grown_steps(model, {p.name: p.default for p in model.parameters} | {"kp": 4e-4}, 1)

    (said,) = steps({"kp": 4e-4})
    assert "1 of 1 edges" in said and "L = 2 µm, from 0.00 % to 25.00 %" in said
    assert not steps(None)


def test_a_bin_that_is_silent_on_a_parameter_takes_the_same_step(update, tmp_path):
    bins = ".model n.1 one lmax=2u kp=1e-4 dvt=0.25\n.model n.2 one lmin=2u kp=1e-4\n"
    assert b"+ dvt=0.125" in update({"a.lib": bins}, "a.lib", dvt=0.375).files["a.lib"]
    model = bf.compact_model(tmp_path / "one.va", tmp_path / "pdk/a.lib", w=1e-6, l=1e-6)
    size = np.array([1e-6, 4e-6])
    bias = bf.Bias(vg=1.0, vd=1.0, vs=0, vb=0, w=size, l=size, m=1, temp=27, sign=1)
    found = model.equations({"dvt": 0.375}, bias)["id"].eval()
    assert found == pytest.approx(5e-5 * (1 - np.array([0.375, 0.125])) ** 2)


def test_a_change_that_can_part_two_bins_is_said(update):
    found = update({"a.lib": UNLIKE_BINS}, "a.lib", {"kp": 3e-4})
    assert "kp differed between them" in found.warnings[0]
    only_in_ss = f".lib tt\n.model n one kp=2e-4\n.endl\n.lib ss\n{UNLIKE_BINS}.endl\n"
    found = update({"b.lib": only_in_ss}, "b.lib:tt", kp=3e-4)
    assert "kp has moved without lkp" in found.warnings[0]
