"""Each dialect is written here from a table, and must read back as that table."""

import contextlib
import os
import re
import shutil
import struct
import subprocess

import numpy as np
import pytest

from bayesfet.errors import InputError
from bayesfet.measurements import read


def family(seed):
    """Output curves as (steps, points, [vg, vd, id]), in numbers that any dialect holds exactly."""
    rng = np.random.default_rng(seed)
    gates = np.sort(rng.choice(np.arange(-24, 24), rng.integers(2, 5), replace=False)) / 8
    drains = np.arange(rng.integers(3, 9)) / 8 * rng.choice([-1, 1])
    vg, vd = np.meshgrid(gates, drains, indexing="ij")
    return np.stack([vg, vd, rng.integers(-999, 1000, vg.shape) * 2.0**-20], axis=-1)


def lines(rows, separator="\t", form="{:.15e}"):
    return "".join(separator.join(form.format(value) for value in row) + "\n" for row in rows)


def ltspice(curves):
    steps = (
        f"Step Information: Vgs={curve[0, 0] * 1e3:g}m  (Run: {n}/{len(curves)})\n"
        + lines(curve[:, 1:])
        for n, curve in enumerate(curves, 1)
    )
    return "vds\tId(M1)\n" + "".join(steps)


def ngspice_print(curves):
    """Pages of five rows, and the current in a second table."""
    rows, rule, text = curves.reshape(-1, 3), "-" * 80 + "\n", ""
    for names, columns in (("v(g)   v(d)", [1, 0, 1]), ("@m1[id]", [1, 2])):
        for at, row in enumerate(rows[:, columns]):
            text += f"\f\n{rule}Index   v-sweep   {names}\n{rule}" * (at % 5 == 0)
            text += f"{at}\t{lines([row])}"
    return text


def raw_header(rows, flags="real"):
    return (
        f"Title: t\nDate: d\nPlotname: DC transfer characteristic\nFlags: {flags}\n"
        f"No. Variables: 3\nNo. Points: {len(rows)}\nVariables:\n"
        "\t0\tV(g)\tvoltage\n\t1\tV(d)\tvoltage\n\t2\tId(M1)\tcurrent\n"
    )


def raw_text(curves):
    rows = curves.reshape(-1, 3)
    points = (f"{at}\t" + lines([row], "\n\t") for at, row in enumerate(rows))
    return f"{raw_header(rows)}Values:\n{''.join(points)}"


def raw_binary(curves):
    rows = curves.reshape(-1, 3)
    return f"{raw_header(rows)}Binary:\n".encode() + rows.astype("<f8").tobytes()


def raw_ltspice(curves):
    rows = curves.reshape(-1, 3)
    head = f"{raw_header(rows, 'real forward')}Binary:\n".encode("utf-16-le")
    return head + b"".join(struct.pack("<dff", *row) for row in rows) + bytes(16)


def labview(curves):
    """A segment for each curve, a column of times before each channel, and decimal commas."""
    text = "LabVIEW Measurement\t\nDecimal_Separator\t,\nX_Columns\tMulti\n***End_of_Header***\n"
    for curve in curves:
        text += f"\t\nChannels\t3\nSamples\t{len(curve)}\t\t{len(curve)}\t\t{len(curve)}\n"
        text += "Y_Unit_Label\tVolts\t\tmV\t\tmA\n***End_of_Header***\n"
        text += "X_Value\tVg\tX_Value\tVd\tX_Value\tId\tComment\n"
        timed = np.insert(curve * [1, 1e3, 1e3], [0, 1, 2], 0.5, axis=1)
        text += lines(timed).replace(".", ",")
    return text


def mdm(curves):
    steps, points = curves.shape[:2]
    text = (
        f"BEGIN_HEADER\n ICCAP_INPUTS\n vd V D GROUND SMU1 0.1 LIN 1 0 1 {points} 0.1\n"
        f" vg V G GROUND SMU2 0.1 LIN 2 0 1 {steps} 1\n"
        " ICCAP_OUTPUTS\n id I D GROUND SMU1 M\nEND_HEADER\n"
    )
    blocks = (
        f"BEGIN_DB\n ICCAP_VAR vg {c[0, 0]}\n #vd id\n{lines(c[:, 1:])}END_DB\n" for c in curves
    )
    return text + "".join(blocks)


def easyexpert(curves):
    head = f"SetupTitle, IdVd\nDimension1, {curves.shape[1]}\nDimension2, {len(curves)}\n"
    rows = (f"DataValue, {lines([row], ', ')}" for row in curves.reshape(-1, 3))
    return f"{head}DataName, Vg, Vd, Id\n{''.join(rows)}"


def origin(curves):
    count = len(curves)
    head = "V\\-(DS)" + "\tI\\-(D)" * count + "\nV" + "\t\\g(m)A" * count + "\n"
    head += "".join(f"\tV\\-(GS) = {curve[0, 0]} V" for curve in curves) + "\n"
    return head + lines(np.column_stack([curves[0, :, 1], *curves[:, :, 2] * 1e6]))


def legend(curves):
    head = "% Bench 2\n% 1. gate voltage\n% 2. drain voltage\n% 3. drain current (milliamps)\n"
    return head + lines(curves.reshape(-1, 3) * [1, 1, 1e3], " ", "{: .15e}")


def listed(curves):
    return "# Columns: Vg (V), Vd (V), Id (A)\n" + lines(curves.reshape(-1, 3), " ")


def footers(curves):
    blocks = (f"Vd\tId\n{lines(c[:, 1:])}\nVg =\t{c[0, 0]}\nCi (nF/cm2)\t11.5\n" for c in curves)
    return "".join(blocks).replace("Ci (nF/cm2)\t11.5\n", "", len(curves) - 1)


def per_width(curves):
    rows = np.insert(curves.reshape(-1, 3) * [1, 1, 1e4], 0, 100, axis=1)
    return "W (um),Vg,Vd,Id (mA/mm)\n" + lines(rows, ",")


DIALECTS = [
    ltspice, ngspice_print, raw_text, raw_binary, raw_ltspice, labview, mdm, easyexpert, origin,
    legend, listed, footers, per_width,
]  # fmt: skip


@pytest.mark.parametrize("dialect", DIALECTS)
def test_a_written_table_reads_back(write, dialect):
    for seed in range(8):
        curves = family(seed)
        table = read(write(dialect(curves), "a.txt"), checks="warn").table
        np.testing.assert_allclose(table[["vg", "vd", "id"]], curves.reshape(-1, 3), rtol=1e-12)
        assert table["curve"].nunique() == len(curves)


def capacitances(curves):
    return easyexpert(curves * [1, 1, 1e-9]).replace(", Id\n", ", Cgd\n")


def capacitance_mdm(curves):
    return mdm(curves * [1, 1, 1e-9]).replace("id I D GROUND", "cd_g C D G").replace(" id", " cd_g")


@pytest.mark.parametrize("dialect", [*DIALECTS, capacitances, capacitance_mdm])
def test_a_damaged_file_gives_a_table_or_the_input_error(write, dialect):
    rng = np.random.default_rng(1)
    content = dialect(family(3))
    content = content if isinstance(content, bytes) else content.encode()
    assert len(read(write(content, "a.txt"), checks="warn"))
    for _ in range(int(os.environ.get("BAYESFET_EXAMPLES", 40))):
        at = rng.integers(len(content))
        junk = bytes(rng.choice(list(b'\0\xff\n\t ,;=("-9e#'), rng.integers(3)).tolist())
        end = content[at + rng.choice([0, 1, 7, 60, len(content)]) :]
        with contextlib.suppress(InputError):
            table = read(write(content[:at] + junk + end, "a.txt"), checks="warn").table
            assert np.isfinite(table[["vg", "vd"]]).all(axis=None)


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
def test_whatever_ngspice_writes_gives_the_square_law(write, tmp_path):
    commands = (
        "save all @m1[id] @m1[gm]\ndc vd 0 1.2 0.02 vg 0.9 1.5 0.3\nwrite binary.raw\n"
        "print v(d) v(g) @m1[gm] i(vd) > some.txt\nprint all > all.txt\n"
        "set wr_vecnames\nwrdata columns.txt v(d) v(g) i(vd)\nset filetype=ascii\nwrite text.raw\n"
    )
    circuit = "t\nvd d 0 1\nvg g 0 1\nm1 d g 0 0 n w=10u l=1u\n.model n nmos vto=.5 kp=1e-4\n"
    deck = write(f"{circuit}.control\n{commands}.endc\n.end\n", "deck.cir")
    subprocess.run(["ngspice", "-b", deck], cwd=tmp_path, capture_output=True, check=False)
    for name in ("binary.raw", "text.raw", "some.txt", "all.txt", "columns.txt"):
        table = read(tmp_path / name).table
        vd = np.minimum(table["vd"], table["vg"] - 0.5)
        expected = 1e-3 * (table["vg"] - 0.5 - vd / 2) * vd
        assert (len(table), table["curve"].nunique()) == (183, 3), name
        np.testing.assert_allclose(table["id"], expected, rtol=1e-3, atol=1e-9, err_msg=name)


def test_labview_by_numbers_without_its_x_column_or_with_too_few_rows(write, samples):
    data = read(
        write(labview(family(0)), "a.lvm"), columns={"vg": 2, "vd": 4, "id": 6}, checks="warn"
    )
    assert data.table["id"].tolist() == pytest.approx(family(0)[:, :, 2].ravel())
    text = re.sub(r"(?m)^\d\.0+\t", "\t", (samples / "labview_default_names.lvm").read_text())
    data = read(write(text.replace("\t5\t", "\t9\t"), "a.lvm"), columns={"vg": 1, "vd": 3, "id": 4})
    assert data.table["vg"].tolist() == [0, 1, 2, 3, 4]
    assert "5 rows, where the header promises 9" in data.warnings[0]


def test_ltspice_steps_come_from_the_log_beside_a_raw_file(write):
    curves = family(0)
    content = raw_ltspice(curves).decode("latin-1")
    for old, new in (("V(g)", "V(x)"), ("forward", "stepped")):
        content = content.replace(*(text.encode("utf-16-le").decode() for text in (old, new)))
    rows = curves.reshape(-1, 3)
    head = content[: -16 * len(rows) - 16].encode("latin-1")
    path = write(head + b"".join(struct.pack("<dff", d, d, i) for _, d, i in rows), "a.raw")
    write("".join(f".step vgs={curve[0, 0]}\n" for curve in curves), "a.log")
    assert read(path, checks="warn").table["vg"].tolist() == rows[:, 0].tolist()


@pytest.mark.parametrize(
    ("sources", "expected"),
    [
        ({"vg V G GROUND": "vg V G S", "vd V D GROUND": "vd V D S"}, [2, 1.7, 0.5]),
        ({"vg V G GROUND": "vg V G D"}, [2.7, 1.2, 0.5]),
        ({"vs V S GROUND": "vs V GROUND S"}, [1.5, 1.2, -0.5]),
        ({"vg V G GROUND": "vg V G BODY"}, [1.5, 1.2, 0.5]),
    ],
)
def test_an_mdm_source_stands_on_its_minus_node(write, mdm_text, sources, expected):
    text = mdm_text.replace("  V ", " V ").replace("GND 0 CON 0", "GND 0 CON 0.5")
    for old, new in sources.items():
        text = text.replace(old, new)
    table = read(write(text, "a.mdm"), checks="warn").table
    assert table[["vg", "vd", "vs"]].iloc[-1].tolist() == pytest.approx(expected)


def test_mdm_sources_in_a_loop_are_refused(write, mdm_text):
    text = mdm_text.replace("G GROUND", "G D").replace("V D GROUND", "V D G")
    with pytest.raises(InputError, match="form a loop"):
        read(write(text, "a.mdm"))
