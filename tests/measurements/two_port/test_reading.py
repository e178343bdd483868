import pickle

import numpy as np
import pytest
import skrf
from hypothesis import example, given, settings
from hypothesis import strategies as st

from bayesfet.errors import InputError
from bayesfet.measurements.two_port.bias import in_name
from bayesfet.measurements.two_port.reading import read_two_ports
from bayesfet.measurements.two_port.sweep import TwoPort
from bayesfet.measurements.two_port.touchstone import touchstone_text

F = np.linspace(1e9, 6e9, 6)
S = (np.random.default_rng(0).uniform(-0.4, 0.4, (6, 2, 2, 2)) @ [1, 1j]).round(6)
S[:, 1, 0] *= 4
NETWORK = TwoPort("fet", F, S).network()


def rows(matrices, scale=1e9, between=" "):
    pairs = np.ascontiguousarray(matrices).reshape(6, 4).view(float)
    table = np.column_stack([F / scale, pairs])
    return "".join(between.join(f"{value:.12e}" for value in row) + "\n" for row in table)


def polar(matrices):
    return 20 * np.log10(abs(matrices)) + 1j * np.angle(matrices, deg=True)


def at(z0):
    network = NETWORK.copy()
    network.renormalize(z0)
    return network.s


def version_2(kind, order, extra, matrices):
    return (
        f"[Version] 2.0\n# GHz {kind} RI R 50\n[Number of Ports] 2\n[Two-Port Data Order] {order}\n"
        f"[Number of Frequencies] 6\n{extra}[Network Data]\n{rows(matrices)}[End]\n"
    )


V1 = touchstone_text(TwoPort("fet", F, S, -0.5, 3.0), "a test")
MDIF = "".join(
    f"VAR Vg(real) = {vg}\nVAR Vd(real) = 3\nBEGIN sweep\n"
    f"% freq(real) S[1,1](complex) S[1,2](complex) S[2,1](complex) S[2,2](complex)\n"
    f"{rows(S, 1)}END\n"
    for vg in (-0.5, 0)
)
MDM = (
    "BEGIN_HEADER\n ICCAP_INPUTS\n  freq F LIN 1 1e9 6e9 6 1e9\n"
    "  vg V G GROUND SMU1 0.01 CON -0.5\n  vd V D GROUND SMU2 0.1 CON 3\n"
    " ICCAP_OUTPUTS\n  s S G D GROUND NWA M\nEND_HEADER\nBEGIN_DB\n ICCAP_VAR vg -0.5\n"
    " ICCAP_VAR vd 3\n #freq "
    + " ".join(f"{part}:s({i},{j})" for i in "12" for j in "12" for part in "RI")
    + f"\n{rows(S, 1)}END_DB\n"
)
T = S.swapaxes(1, 2)


def citi(form, matrices, variables="VAR freq MAG 6\n", lists=""):
    names = "".join(f"DATA S[{i},{j}] {form}\n" for i in "12" for j in "12")
    arrays = "".join(
        "BEGIN\n" + "".join(f"{v.real:.12e},{v.imag:.12e}\n" for v in array) + "END\n"
        for array in matrices.reshape(-1, 4).T
    )
    frequencies = "SEG_LIST_BEGIN\nSEG 1e9 6e9 6\nSEG_LIST_END\n"
    return f"# A remark\nCITIFILE A.01.00\nNAME FET\n{variables}{names}{lists}{frequencies}{arrays}"


SOLVED = "!Data is not renormalized\n# GHz S RI\n" + rows(at([30, 70]).swapaxes(1, 2)).replace(
    "\n", "\n! Gamma 0 1 0 1\n! Port Impedance 30 0 70 0\n"
)
FILES = {
    "plain.s2p": V1,
    "db.s2p": "# mhz s db r 50\n" + rows(polar(T), 1e6),
    "r75.s2p": "# GHz S RI R 75\n" + rows(at(75).swapaxes(1, 2)),
    "z.s2p": "# GHz Z RI R 25\n" + rows(NETWORK.z.swapaxes(1, 2) / 25),
    "y.s2p": "# GHz Y RI R 25\n" + rows(NETWORK.y.swapaxes(1, 2) * 25),
    "h.s2p": "# GHz H RI R 25\n" + rows(NETWORK.h.swapaxes(1, 2) * [[1 / 25, 1], [1, 25]]),
    "noise.s2p": V1 + "! noise\n1e9 0.5 0.6 20 0.3\n2e9 0.6 0.5 40 0.3\n",
    "commas.s2p": "#;GHz;S;RI;R;50;;\n" + rows(T, between=";").replace(".", ","),
    "csv.s2p": "# GHz S RI R 50,,,\n" + rows(T, between=","),
    "two.ts": version_2("S", "12_21", "[Reference] 30\n70\n", at([30, 70])),
    "y.ts": version_2("Y", "21_12", "", NETWORK.y.swapaxes(1, 2)),
    "blocks.mdif": MDIF,
    "acdata.mdf": "BEGIN ACDATA\n# AC( GHz S DB R 50 )\n"
    "% F n11x n11y n21x n21y n12x n12y n22x n22y\n"
    + rows(polar(T))
    + "END\nBEGIN NDATA\n% F nfmin n11x n11y rn\n1 0.5 0.6 20 0.3\nEND\n",
    "s.mdm": MDM,
    "converter.mdf": "BEGIN ACDATA\n# AC( GHZ S RI R 50 FC 1 0 )\n"
    "% F n11x n11y n21x n21y n12x n12y n22x n22y\n" + rows(T) + "END\n",
    "solver.s2p": SOLVED,
    "analyser.cti": citi("DBANGLE", polar(S)),
    "biases.citi": citi(
        "RI",
        np.concatenate([S, 0.5 * S]),
        "VAR Vgs MAG 2\nVAR Vds MAG 1\nVAR freq MAG 6\n",
        "VAR_LIST_BEGIN\n-0.5\n0\nVAR_LIST_END\nVAR_LIST_BEGIN\n3\nVAR_LIST_END\n",
    ),
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("name", FILES)
def test_every_layout_gives_the_same_sweep(tmp_path, name, encoding):
    text = "! 25 °C\n" + FILES[name]
    (tmp_path / name).write_bytes(text.replace("\n", "\r\n").encode(encoding))
    sweep = read_two_ports(tmp_path / name).sweeps[0]
    np.testing.assert_allclose(sweep.frequency, F)
    np.testing.assert_allclose(sweep.s, S, atol=1e-8)
    if name in ("plain.s2p", "blocks.mdif", "s.mdm", "biases.citi"):
        assert (sweep.vgs, sweep.vds) == (-0.5, 3)


def test_scikit_rf_reads_what_we_write_and_we_read_its_files_and_networks(tmp_path):
    (tmp_path / "ours.s2p").write_text(V1)
    theirs = skrf.io.Touchstone(tmp_path / "ours.s2p")
    np.testing.assert_allclose(theirs.get_sparameter_arrays()[1], S, atol=1e-9)
    network = NETWORK.copy()
    network.renormalize(75)
    network.name = "fet_vgs-1p5_vds2"
    network.write_touchstone(tmp_path / "fet_vgs-1p5_vds2", form="ma")
    for source in (network, tmp_path / "fet_vgs-1p5_vds2.s2p"):
        (sweep,) = read_two_ports(source).sweeps
        np.testing.assert_allclose(sweep.s, S, atol=1e-8)
        assert (sweep.vgs, sweep.vds) == (-1.5, 2)


@pytest.mark.parametrize(
    ("name", "vgs", "vds"),
    [
        ("fet_Vgs-0.5_Vds3", -0.5, 3),
        ("vg_m0p5V_vd_3V", -0.5, 3),
        ("VG500mV_VD1V2", 0.5, 1.2),
        ("Vds=10V/Vgs=-2.25V", -2.25, 10),
        ("d7_vg0.4vd1.0", 0.4, 1),
    ],
)
def test_bias_in_names(name, vgs, vds):
    assert in_name(name) == {"vgs": vgs, "vds": vds}


@pytest.mark.parametrize(
    "comment",
    ["Vgs=-0.5V Vds=3V", "VG: -500 mV, VD: 3.0", "Vgs [V] = -0,5; V_DS = 3", "Vg -0.5 Vd 3"],
)
def test_bias_in_comments(tmp_path, comment):
    (tmp_path / "a.s2p").write_text(f"! {comment}\n{FILES['db.s2p']}")
    (sweep,) = read_two_ports(tmp_path).sweeps
    assert (sweep.vgs, sweep.vds) == (-0.5, 3)


def test_the_recipe_and_a_pattern_give_the_bias(tmp_path):
    (tmp_path / "fet_-1.5_4.s2p").write_text(FILES["db.s2p"])
    label = {"files": "fet_*", "vds": "2 V", "state": "active"}
    (sweep,) = read_two_ports(tmp_path, pattern="fet_{vg}_{vd}", sweep=[label]).sweeps
    assert (sweep.vgs, sweep.vds, sweep.state) == (-1.5, 2, "active")
    with pytest.raises(InputError, match="no sweep's name matches"):
        read_two_ports(tmp_path, sweep=[{"files": "other*"}])


def test_open_short_de_embedding_recovers_the_device(tmp_path):
    s = 2j * np.pi * F[:, None, None]
    pads = s * np.array([[30e-15, -4e-15], [-4e-15, 25e-15]])
    leads = np.array([[2.0, 0.5], [0.5, 3.0]]) + s * np.array([[40e-12, 5e-12], [5e-12, 30e-12]])
    admittances = {
        "fet": np.linalg.inv(NETWORK.z + leads) + pads,
        "open": pads,
        "short": np.linalg.inv(leads) + pads,
    }
    paths = {name: tmp_path / f"{name}.s2p" for name in admittances}
    for name, y in admittances.items():
        paths[name].write_text(touchstone_text(TwoPort(name, F, skrf.network.y2s(y)), name))
    (sweep,) = read_two_ports(tmp_path, open=paths["open"], short=paths["short"]).sweeps
    np.testing.assert_allclose(sweep.s, S, atol=1e-7)
    with pytest.raises(InputError, match="dummies swapped"):
        read_two_ports(tmp_path, open=paths["short"], short=paths["open"])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (V1.replace("# Hz S RI R 50\n", ""), "option line is missing"),
        (V1.replace("# Hz", "# GHz"), "check their unit"),
        (V1.replace("\n2000000000 ", "\n"), "line 6: 8 values"),
        (V1[:-5], "truncated in its last number"),
        (V1 + V1, "joined"),
        (FILES["two.ts"].replace("Frequencies] 6", "Frequencies] 7"), "6 frequencies"),
        (MDIF[:-4], "END is missing"),
        (SOLVED[:-27], "5 Port Impedance lines for 6 frequencies"),
        (
            FILES["analyser.cti"].replace("MAG 6", "MAG 7"),
            "6 points, where the VAR lines promise 7",
        ),
        (pickle.dumps(NETWORK), "pickle"),
    ],
    ids=range(10),
)
def test_bad_files_are_named(tmp_path, content, message):
    (tmp_path / "a.s2p").write_bytes(content if isinstance(content, bytes) else content.encode())
    with pytest.raises(InputError, match=message):
        read_two_ports(tmp_path / "a.s2p")


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(sorted(FILES)), st.floats(0, 1), st.sampled_from([None, "\0", "?", "\n"]))
@example("commas.s2p", 0.984375, None)
def test_a_damaged_file_is_refused_or_read_rightly(tmp_path_factory, name, where, damage):
    text = FILES[name]
    cut = int(where * len(text))
    path = tmp_path_factory.getbasetemp() / name
    path.write_text(text[:cut] + (damage + text[cut:] if damage else ""))
    try:
        sweep = read_two_ports(path).sweeps[0]
    except InputError:
        return
    # The format cannot show a cut between rows, or in a number with too few above to compare.
    whole = len(sweep.s) - (damage is None and len(sweep.s) < 5)
    np.testing.assert_allclose(sweep.s[:whole], S[:whole], atol=1e-8)


@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 2**32), st.sampled_from(["RI", "DBANGLE"]))
def test_any_matrices_read_back_in_each_format(tmp_path_factory, seed, form):
    s = np.random.default_rng(seed).uniform(-3, 3, (6, 2, 2, 2)) @ [1, 1j]
    written = s if form == "RI" else polar(s)
    texts = {
        "a.cti": citi(form, written),
        "a.s2p": f"# GHz S {form[:2]} R 50\n" + rows(written.swapaxes(1, 2)),
        "a.mdif": MDIF.replace(rows(S, 1), rows(s, 1)),
        "a.mdm": MDM.replace(rows(S, 1), rows(s, 1)),
    }
    for name, text in texts.items():
        (path := tmp_path_factory.getbasetemp() / name).write_text(text)
        np.testing.assert_allclose(read_two_ports(path).sweeps[0].s, s, atol=1e-9)


def test_the_chalmers_file(measured):
    sweeps = read_two_ports(measured / "chalmers").sweeps
    assert (len(sweeps), sweeps[0].vgs, sweeps[-1].vds) == (79, -6, 20)
    assert sweeps[0].s[0, 1, 0] == 0.00505633 + 0.0100536j
