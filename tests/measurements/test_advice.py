"""Each option that a message suggests is taken from that message and followed."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest


def text(frame, **formats):
    return frame.to_csv(index=False, **formats)


def named(frame, **names):
    return text(frame.rename(columns=names))


def mirrored(frame):
    return frame.assign(vg=-frame["vg"], vd=-frame["vd"], id=-frame["id"])


def one_drain(frame):
    return frame[frame["vd"] == 0.9]


def tied(frame):
    return frame.assign(vd=frame["vg"])[:19]


def body_steps(frame):
    return pd.concat([frame.assign(vb=0.0), frame.assign(vb=-1.5, id=0.5 * frame["id"])])


def capacitances(frame):
    return pd.DataFrame(
        {"vg": [-1.0, 0.0, 1.0], "c": [1e-12, 2e-12, 5e-12], "c_high": "g", "c_low": "ds"}
    )


def side_by_side(frame, first, second):
    curves = (
        pd.DataFrame({first.format(vd): own["vg"].array, second.format(vd): own["id"].array})
        for vd, own in frame.groupby("vd")
    )
    return text(pd.concat(curves, axis=1))


def same(frame):
    return frame


GIVE = r"(?<=Give )--signs \w+"
# The right table; its file; the advice; what the user knows, for its placeholders in turn.
CASES = {
    "names": (same, lambda t: named(t, vg="U1", id="I2"), "--columns vg=NAME,id=NAME", "U1 I2"),
    "numbers": (
        lambda t: t[["vg", "vd", "id"]], lambda t: text(t, header=False),
        "--columns vg=NUMBER,vd=NUMBER,id=NUMBER", "1 2 3",
    ),
    "plot export": (
        lambda t: t[["vg", "vd", "id"]],
        lambda t: side_by_side(t, "/M0/D (vds={}) X", "/M0/D (vds={}) Y"),
        "--columns vg=NAME,id=NAME", "1 2",
    ),
    "one name": (same, lambda t: named(t, vd="U2"), "--columns vd=NAME", "U2"),
    "constant": (one_drain, lambda t: text(t.drop(columns="vd")), "--bias vd=VOLTS", "0.9"),
    "tied": (tied, lambda t: text(t.drop(columns="vd")), "--bias vd=vg", ""),
    "rivals": (same, lambda t: text(t.assign(Ids=2 * t["id"])), r"--columns id=\w+", ""),
    "body": (body_steps, lambda t: named(t, vb="V back"), "--columns 'vb=V back'", ""),
    "vsb": (
        body_steps, lambda t: text(t.assign(vb=-t["vb"])), r"--columns vsb=\.\.\.", "vb",
    ),
    "swapped": (
        same, lambda t: named(t, vg="vd", vd="vg"), r"--columns vg=\.\.\.,vd=\.\.\.", "vd vg",
    ),
    "odd unit": (
        same, lambda t: named(t.assign(id=t["id"] * 1e3), id="Id (a.u.)"), "--units id=UNIT", "mA",
    ),
    "no unit": (same, lambda t: text(t.assign(id=t["id"] * 1e6)), "--units id=UNIT", "uA"),
    "sizes": (same, lambda t: text(t.assign(w=10, l=2)), "--units w=um,l=um", ""),
    "kelvin": (
        lambda t: t.assign(temp=26.85), lambda t: text(t.assign(temp=300)), "--units temp=K", "",
    ),
    "per width": (
        same, lambda t: named(t.assign(id=t["id"] * 1e5).drop(columns="w"), id="Id (mA/mm)"),
        "--w", "10u",
    ),
    "magnitudes": (mirrored, lambda t: text(t.abs().assign(type="p")), "--signs magnitudes", ""),
    "current's magnitude": (mirrored, lambda t: text(t.assign(id=-t["id"])), GIVE, ""),
    "reversed": (same, lambda t: text(t.assign(id=-t["id"])), GIVE, ""),
    "not n": (mirrored, lambda t: text(t.assign(type="n")), "--type p --override", ""),
    "not p": (same, lambda t: text(t.assign(type="p")), "--type n --override", ""),
    "supply": (
        lambda t: t.assign(vg=1.8 - t["vg"], vd=1.8 - t["vd"], id=-t["id"], vs=1.8),
        lambda t: text(t.drop(columns="vs")), r"--bias vs=[\d.]+", "",
    ),
    "decimal": (
        lambda t: pd.DataFrame({"vg": [1.125, 2.125], "vd": 1, "id": [1.234e-6, 5.678e-6]}),
        lambda t: "vg;vd;id (uA)\n1,125;1;1,234\n2,125;1;5,678\n", "--decimal ,", "",
    ),
    "encoding": (
        lambda t: t.assign(die="Ж1"), lambda t: text(t).encode("cp1251"), "--encoding", "cp1251",
    ),
    "farads": (capacitances, lambda t: text(t.assign(c=t["c"] * 1e12)), "--units c=UNIT", "pF"),
    "meter's bias": (capacitances, lambda t: named(t, vg="SMU1"), "--columns vbias=NAME", "SMU1"),
    "frequency": (
        lambda t: capacitances(t).assign(gp=lambda t: 2e3 * np.pi * t["c"]),
        lambda t: text(t.drop(columns="gp").assign(D=0.01)), "--freq", "100k",
    ),
}  # fmt: skip


@pytest.mark.parametrize("case", CASES)
def test_following_the_advice_gives_the_right_table(cli, nmos, write, tmp_path, case):
    right, saved, pattern, known = CASES[case]
    table = right(nmos())
    path = write(saved(table))
    first = cli("read", path)
    advice = re.search(pattern, first.out + first.err)
    assert advice, first.out + first.err
    answers = iter(known.split())
    filled = re.sub(r"NAME|NUMBER|UNIT|VOLTS|\.\.\.", lambda _: next(answers), advice[0])
    second = cli("read", path, *shlex.split(filled), *answers, "--out", tmp_path / "out.csv")
    assert second.status == 0 and "Warning" not in second.out, second.out + second.err
    found = pd.read_csv(tmp_path / "out.csv")[table.columns]
    expected = table.reset_index(drop=True)
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, rtol=1e-9, atol=0)


def test_no_unit_is_proposed_for_a_current_per_area(cli, nmos, write):
    run = cli("read", write(named(nmos(), id="Id (A/cm2)")))
    assert run.status == 2 and "Multiply the column by the area" in run.err
    assert "--units" not in run.err


def test_choosing_one_curve_of_several_is_a_warning(cli, samples):
    run = cli("read", samples / "k4200_formula_copy.xlsx", "--columns", "id=8")
    assert "Warning: --columns leaves out the curve(s) in ID(1)" in run.out
