"""Libraries as foundries ship them, as the cards of Verilog-A modules."""

import numpy as np
import pandas as pd
import pytest

import bayesfet as bf
from bayesfet.spice import ngspice
from bayesfet.spice.expressions import value_of
from bayesfet.spice.library import read_library
from bayesfet.spice.library_device import Catalogue
from bayesfet.spice.library_netlist import sized

# SPICE's level 1, so that ngspice can run the same libraries.
LEVEL_ONE = """`include "disciplines.vams"
module one(d, g, s, b); inout d, g, s, b; electrical d, g, s, b;
parameter real w = 1u, l = 1u, vto = 0, nf = 1, ad = 0;
parameter real kp = 2e-5 from (0:inf);
parameter integer type = 1;
analog I(d,s) <+ type * kp / 2 * w / l * pow(type * (V(g,s) - vto), 2);
endmodule"""
NESTED = """.option scale=1u
.func twice(x) {2*x}
.param base=0.4 gain={twice(half)} half=5e-5
.subckt core d g s b w=1 l=1 shift=0
.if (l < 1 && w > 2)
m1 d g s b short w={w} l={l+0.1}
.elseif (l < 3)
m1 d g s b long w={w} l={l} m=2
.else
m1 d g s b long w={max(w, 3)} l={l}
.endif
.include models.inc
.ends
.subckt nch d g s b w=1 l=1
x1 d g s b core w={w} l={l} shift={l > 4 ? 0.1 : 0}
.ends
"""
MODELS = """.model short nmos level=1 vto={base-0.1/w} kp=gain
.model long nmos (level=1 vto='base + shift'
+ kp={gain*1.5})
"""


@pytest.fixture
def checked(tmp_path):
    (tmp_path / "one.va").write_text(LEVEL_ONE)
    (tmp_path / "models.inc").write_text(MODELS)

    def run(library, name="", sizes=((1, 1),), columns=None, **options):
        (tmp_path / "a.lib").write_text(library)
        table = pd.DataFrame(1e-6 * np.array(sizes), columns=["w", "l"])
        table = table.assign(vg=1.4, vd=2.0, **(columns or {}))
        return bf.check(table, tmp_path / "one.va", card=f"{tmp_path}/a.lib{name}", **options)

    return run


def test_nested_subcircuits_conditions_and_scale_agree_with_ngspice(checked, tmp_path):
    sizes = [(5, 0.5), (1, 0.5), (4, 2), (1, 3.5), (8, 6)]
    found = checked(NESTED, "@nch", sizes, {"m": 3}).predictions["id_model"]
    for (w, l), ours in zip(sizes, found, strict=True):
        circuit = f"{NESTED}\nx1 d g 0 0 nch w={w} l={l}\nvd d 0 2\nvg g 0 1.4"
        (solved,) = ngspice.run(circuit, ["op"], files={"models.inc": MODELS})
        assert ours == pytest.approx(-3 * solved["i(vd)"][0], rel=1e-6)


BINS = """.model n.1 nmos lmin=1u lmax=2u wmin=1u wmax=4u kp=2
.model n.2 nmos lmin=2u lmax=4u wmin=1u wmax=4u kp=4
.model n.3 nmos lmin=1u lmax=4u wmin=4u wmax=9u kp=8
"""


def test_bins_go_by_the_width_of_a_finger_and_hold_their_lower_edges(checked):
    sizes = np.array([(1, 1), (2, 2), (2, 4), (8, 2), (8, 2)])
    found = checked(BINS, sizes=sizes, columns={"nf": [1, 1, 1, 1, 4]}).predictions
    kp = found["id_model"] * 2 * sizes[:, 1] / sizes[:, 0] / 1.4**2
    np.testing.assert_allclose(kp, [2, 4, 4, 8, 4])
    with pytest.raises(bf.InputError, match=r"no bin for L = 5 µm.*L = 1 to 4 µm"):
        checked(BINS, sizes=[(1, 5)])


WRAPPED = """.subckt a d g s b w=1 l=1 boost=1
rd d x 10
m1 x g s b n w={w*1e-6} l={l*1e-6}
dj b d junction
.model n nmos kp={2*boost}
.ends
"""


def test_other_elements_are_named_and_micrometres_are_found(checked):
    found = checked(WRAPPED, fix={"boost": 3})
    assert found.predictions["id_model"][0] == pytest.approx(3 * 1.4**2)
    said = " ".join(found.record["warnings"])
    assert "line 2: the element rd" in said and "line 4: the element dj" in said


@pytest.mark.parametrize(
    ("library", "name", "cause"),
    [
        (".model a nmos kp=1\n.model b pmos kp=1", "", "several devices.*one of: a, b"),
        (".model abc nmos kp=1", "@abd", "Did you mean 'abc'"),
        (".model a nmos\n+ kp=1\n+ vt0=1", "", "line 3: unknown one parameter 'vt0'"),
        (
            ".model a nmos vto=1\n+ kp=-1",
            "",
            r"line 2: kp = -1 is outside its range.*one.va, line 4",
        ),
        (".model a nmos\n+ kp={2*x}", "", "line 2: kp = .*'x' is not defined"),
        ("*\n.param x={y} y={x}\n.model a nmos kp=x", "", "line 2: .*depends on itself"),
        (".model a nmos vto 1 kp=1", "", "cannot read 'vto 1'"),
        ("*\n.include gone.inc", "", "line 2: cannot find"),
        (".subckt a d g s b\n.if (1)\n.ends", "", "line 3: .ends has no .subckt"),
        (".subckt a d g s b w=1 l=1\nx1 d g s b a\n.ends", "@a", "without end"),
        (
            "".join(f".lib s{k}\n" + f".lib a.lib s{k + 1}\n" * 2 + ".endl\n" for k in range(30))
            + ".lib s30\n.endl",
            ":s0",
            "expand to over",
        ),
    ],
    ids=range(11),
)
def test_a_bad_library_gets_its_line_and_cause(checked, library, name, cause):
    with pytest.raises(bf.InputError, match=cause):
        checked(library, name)


def test_a_card_of_the_other_polarity_is_refused(checked):
    with pytest.raises(bf.InputError, match="for PMOS devices, and the data are of NMOS"):
        checked(".model a pmos kp=1", type="n")


def test_an_unknown_parameter_can_be_let_through_with_a_warning(checked):
    found = checked(".model a nmos kp=2 noia=3", checks="warn")
    assert "noia" in found.record["warnings"][0]


def device_in(text, folder):
    (folder / "a.lib").write_text(text)
    (folder / "m.inc").write_text(".model nch nmos level=1 vto=0.3\n")
    return Catalogue(read_library(folder / "a.lib")).device("nch")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (".model nch nmos voff -0.3 level=8", "cannot read 'voff -0.3'"),
        (
            ".global sub\nvsub sub 0 -1\n.subckt nch d g s w=1u l=1u\nm1 d g s sub n w=w l=l\n"
            ".model n nmos level=1\n.ends",
            "line 4: it uses the global node sub",
        ),
    ],
)
def test_gmid_refuses_what_it_would_simulate_differently(text, cause, tmp_path):
    with pytest.raises(bf.InputError, match=cause):
        device_in(text, tmp_path)


@pytest.mark.parametrize(
    "text",
    [
        ".incl m.inc",
        ".model nch nmos level=1 \\\\\n vto=0.3",
        ".param t=100\n.option tnom={t}\n.model nch nmos level=1 vto=0.3",
    ],
)
def test_gmid_takes_what_ngspice_runs(text, tmp_path):
    assert sized(device_in(text, tmp_path), 1e-6, 1e-6, ["vto"]).values == {"vto": 0.3}


def test_a_simulator_that_fails_in_silence_has_its_status_told(tmp_path, monkeypatch):
    (fake := tmp_path / "ngspice").write_text("#!/bin/sh\nexit 3\n")
    fake.chmod(0o755)
    monkeypatch.setenv("BAYESFET_NGSPICE", str(fake))
    with pytest.raises(bf.InputError, match="status 3"):
        ngspice.run("r1 a 0 1", ["op"])


@pytest.mark.parametrize("text", ["{2^3^2}", "{(-2)^3}", "{1mil}", "1d-3"])
def test_arithmetic_on_which_simulators_disagree_is_refused(text):
    with pytest.raises(ValueError, match="simulators disagree"):
        value_of(text, {})


def test_tnom_is_the_reference_temperature_of_a_spectre_card(tmp_path):
    (card := tmp_path / "a.scs").write_text("model n mos903 type=n vtor=0.5 tnom=85\n")
    bias = pd.DataFrame({"vg": [1.0], "vd": 1.0, "w": 1e-6, "l": 1e-6})
    assert bf.check(bias, "mm9", card=card).record["card"]["tr"] == 85


PLAIN = ".subckt n d g s b {}=1u l=1u nf=1\nm1 {} c w={} l=l\n.ends\n.model c nmos level=1\n"


@pytest.mark.parametrize("nodes", ["d g s s", "d g s 0", "d g b s"])
def test_a_transistor_that_is_wired_otherwise_is_refused(checked, nodes):
    with pytest.raises(bf.InputError, match=f"line 2.*wired to {nodes}"):
        checked(PLAIN.format("w", nodes, "w"))


def test_a_width_that_does_not_reach_the_transistor_is_named(checked):
    assert "no parameter w" in str(checked(PLAIN.format("wf", "d g s b", "wf")))
    fingers = checked(PLAIN.format("w", "d g s b", "{w*nf}"), columns={"nf": 4})
    assert "into 4 µm" in str(fingers) and "not used" not in str(fingers)
    assert not checked(PLAIN.format("w", "s g d b", "w")).record["warnings"]


def test_a_missing_plus_is_refused(checked):
    with pytest.raises(bf.InputError, match=r"line 2.*is a \+ missing"):
        checked(".model c nmos level=1\n vto=0.8\n")


@pytest.mark.parametrize("option", ["scale", "geoshrink"])
def test_a_shrink_reaches_the_model(checked, option, tmp_path):
    (tmp_path / "one.va").write_text(LEVEL_ONE.replace("w / l", "w / 1u"))
    plain, shrunk = (
        checked(f".option {option}={factor}\n.model c nmos level=1\n").predictions["id_model"][0]
        for factor in (1, 0.9)
    )
    assert shrunk == pytest.approx(0.9 * plain)
