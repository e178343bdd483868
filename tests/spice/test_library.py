"""Cards in the forms that foundries write. ngspice reading the same files itself is the judge."""

import numpy as np
import pytest

from bayesfet import gmid
from bayesfet.errors import InputError
from bayesfet.gmid.cards import read_cards
from bayesfet.spice import ngspice
from bayesfet.spice.library import read_library
from bayesfet.spice.library_device import Catalogue
from bayesfet.spice.library_edit import Change, library_text

BIN = """\
.model core.{number} nmos (level = 54 version=4.5 binunit=2 $ a comment
* a comment between continuation lines
+ lmin={lmin} lmax={lmax} wmin=0.1u wmax=100u toxe=4n
+ vth0='{vth} + shift' voff = {{-0.1 - shift/10}} ; another
+ pclm=1.2 lpclm={lpclm} u0=0.03)
"""
MODELS = (
    ".subckt fet d g s b w=1 l=1\nrs s inner 5\nm0 d g inner b core w={w} l={l}\n"
    + BIN.format(number=0, lmin="0.1u", lmax="0.5u", vth=0.45, lpclm=1e-7)
    + BIN.format(number=1, lmin="0.5u", lmax="10u", vth=0.40, lpclm=0)
    + ".ends fet\n"
)
LIBRARY = """\
* The foundry's notice
.LIB TT
.param step=0
.lib 'top.lib' common
.ENDL TT
.lib slow
.param step=1
.lib "top.lib" common
.endl
.lib common
.option scale=1u
.param volts = 0.04 unused=7
+ shift = {volts * step}
.include "parts/with space.inc"
.endl
"""
PLAIN = ".model nch nmos level=8 version=3.3 nch=2e17 vth0=0.4 tox=4n\n"


@pytest.fixture
def library(tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts" / "with space.inc").write_text(MODELS)
    (tmp_path / "top.lib").write_text(LIBRARY)
    return tmp_path / "top.lib"


def current(loading, instance, vgs, files=None):
    circuit = f"{loading}\nvg g 0 {vgs}\nvd d 0 0.9\n{instance}\n.option reltol=1e-7"
    return -ngspice.run(circuit, ["op"], files=files)[0]["i(vd)"][0]


def row_at_ten(tables, corner, length):
    frame = tables.frame
    return frame[(frame["name"] == corner) & (frame["l"] == length) & (frame["gm_id"] == 10)].iloc[
        0
    ]


def test_a_binned_subcircuit_gives_what_ngspice_reads_from_the_whole_library(library, monkeypatch):
    monkeypatch.chdir(library.parent)
    corners = {"tt": library, "ss": f"{library}:slow"}
    # 0.5 µm lies on the edge between the bins.
    tables = gmid.tables_from_card(corners, "FET", w="5u", lengths="0.2u,0.5u,2u", vdd=1.8)
    flat = {"flat.lib": LIBRARY.replace("top.lib", "flat.lib").replace("parts/with space", "m")}
    for corner, section in (("tt", "tt"), ("ss", "slow")):
        for length in (0.2, 0.5, 2):
            row = row_at_ten(tables, corner, float(f"{length}e-6"))
            instance = f"x1 d g 0 0 fet w=5 l={length}"
            files = {**flat, "m.inc": MODELS}
            expected = current(f".lib flat.lib {section}", instance, row["vgs"], files)
            assert row["id_w"] * 5e-6 == pytest.approx(expected, rel=1e-3)


def test_changes_reach_every_bin_and_equal_an_edit_by_hand(library):
    read = read_library(library, "slow")
    changes = [
        Change("voff", offset=-0.02),
        Change("pclm", 2.0),
        Change("ags", 1, 0.3, default=0.1),
    ]
    edits = dict.fromkeys(Catalogue(read).device("fet").models, changes)
    text = library_text({"ss": read}, edits, ["heading"])
    by_hand = MODELS.replace("-0.1 -", "-0.12 -").replace("pclm=1.2", "pclm=2.4 ags=0.4")
    by_hand = ".option scale=1u\n.param shift=0.04\n" + by_hand.replace("1e-07", "2e-7")
    for length in (0.2, 2):
        instance = f"x1 d g 0 0 fet w=5 l={length}"
        found = current(".lib new.lib ss", instance, 0.6, {"new.lib": text})
        assert found == pytest.approx(current(by_hand, instance, 0.6), rel=1e-6)
    assert "The foundry's notice" in text
    assert "a comment between continuation lines" in text


@pytest.mark.parametrize(
    ("card", "device"),
    [
        (PLAIN.replace("nch nmos", "nmos nmos"), "nmos"),
        (PLAIN.replace("0.4", "{agauss(0.4, 0.1, 1)}"), "nch"),
        (".func half(x) {x/2}\n" + PLAIN.replace("0.4", "{half(0.8)}"), "nch"),
        (PLAIN + ".subckt um d g s b w=1 l=1\nm1 d g s b nch w={w*1u} l={l*1u}\n.ends", "um"),
        (PLAIN + ".subckt five d g s b sub w=1u l=1u\nm1 d g s b nch w=w l=l\n.ends", "five"),
        (
            PLAIN + ".subckt a d g s b w=1u l=1u\nm1 d g s b nch w=w l=l\n.ends\n"
            ".subckt outer d g s params: w=1u l=1u\nx1 d g s s a w=w l=l\n.ends",
            "outer",
        ),
        ("\ufeff" + PLAIN.replace("\n", "\r\n") + ".control\necho x\n.endc\n.end", "nch"),
    ],
    ids=["named nmos", "random", "function", "micrometres", "five pins", "nested", "control"],
)
def test_other_ways_to_write_the_same_transistor(tmp_path, card, device):
    (tmp_path / "card.sp").write_text(card, encoding="utf-8")
    tables = gmid.tables_from_card(
        {"tt": tmp_path / "card.sp"}, device, w="5u", lengths="1u", vdd=1.8
    )
    row = row_at_ten(tables, "tt", 1e-6)
    expected = current(PLAIN, "m1 d g 0 0 nch w=5u l=1u", row["vgs"])
    assert row["id_w"] * 5e-6 == pytest.approx(expected, rel=1e-3)


def test_a_card_without_capacitance_says_that_ft_is_left_out(tmp_path):
    (tmp_path / "card.sp").write_text(".model n nmos level=1 vto=0.5 kp=1e-4 lambda=0.05")
    tables = gmid.tables_from_card({"tt": tmp_path / "card.sp"}, w="5u", lengths="1u", vdd=1.8)
    row = tables.frame[tables.frame["gm_id"] == 4].iloc[0]
    # The square law: gm/ID = 2 / (Vgs - Vto), and gds/ID = λ / (1 + λ Vds).
    assert row["vgs"] == pytest.approx(1.0, abs=1e-3)
    assert row["gm_gds"] == pytest.approx(4 * (1 + 0.05 * 0.9) / 0.05, rel=1e-3)
    assert np.isnan(row["ft"])
    assert "fT is left out" in str(tables)


@pytest.mark.parametrize(
    ("card", "cause"),
    [
        (".include absent.inc", "line 1: cannot find the included file 'absent.inc'"),
        ("*\n.include card.sp", "line 2: 'card.sp' includes itself"),
        (f".lib a\n{PLAIN}.endl\n.lib b\n.endl", "has no section 'tt'.*one of a, b"),
        (f".lib tt\n{PLAIN}", "has no .endl"),
        (f".subckt x d g s b\n{PLAIN}", "line 1: .subckt has no .ends"),
        ("+ vth0=1", "line 1: a line starts with \\+"),
        ("", "empty"),
        (
            "".join(f".lib s{k}\n" + f".lib card.sp s{k + 1}\n" * 2 + ".endl\n" for k in range(30))
            + f".lib s30\n{PLAIN}.endl\n.lib card.sp s0",
            "expand to over 1,000,000 statements",
        ),
        ("simulator lang=spectre", "Spectre syntax"),
        (".model d1 d", "defines no MOS transistor"),
        (PLAIN.replace("nch nmos", "nch2 nmos"), "unknown device 'nch'. Did you mean 'nch2'"),
        (
            PLAIN.replace("0.4", "{vt}"),
            r"corner tt: .*Undefined parameter \[vt\].*near.inc defines",
        ),
        (PLAIN.replace("tox=4n", "pclm=-1"), "Pclm = -1 is not positive"),
        (".model nch nmos level=72", "Does this ngspice have MOS level 72"),
        (
            ".model nch.1 nmos level=54 lmin=2u lmax=9u wmin=1u wmax=9u",
            "no bin for W = 5 µm, L = 1",
        ),
    ],
)
def test_a_bad_card_is_refused_with_its_cause(tmp_path, card, cause):
    (tmp_path / "card.sp").write_text(card)
    (tmp_path / "near.inc").write_text(".param vt=0.4")
    with pytest.raises(InputError, match=cause):
        gmid.tables_from_card({"tt": tmp_path / "card.sp"}, "nch", w="5u", lengths="1u", vdd=1.8)


@pytest.mark.parametrize(
    ("corner", "device"), [("tt\n.control", "fet"), ("../tt", "fet"), ("tt", "fet\n.end")]
)
def test_names_cannot_add_lines_or_paths(library, corner, device):
    with pytest.raises(InputError, match="may hold only"):
        read_cards({corner: f"{library}:tt"}, device)


def test_sky130_gives_the_published_currents(measured, tmp_path):
    from benchmarks.gmid_sky130 import DEVICES, corner_files

    corners = corner_files(measured / "sky130", tmp_path)
    tables = gmid.tables_from_card(corners, DEVICES[0], w="7u", lengths="0.18u", vdd=1.8, vds=1.8)
    for corner, milliamperes in {"tt": 3.167, "ss": 2.884, "ff": 3.450}.items():
        found = tables.lookups[f"{DEVICES[0]}_{corner}"].fields["ID"][0, -1, -1, 0]
        assert found * 1e3 == pytest.approx(milliamperes, abs=1e-3)
