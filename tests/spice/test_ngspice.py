import numpy as np
import pytest

from bayesfet.errors import InputError
from bayesfet.spice import ngspice

DIVIDER = "v1 a 0 dc 1 ac 1\nr1 a b 1k\nr2 b 0 3k\nc1 b 0 1n"
DIODE_CONNECTED = "v1 d 0 1\nm1 d d 0 0 n w=1u l=1u\n"


def test_each_analysis_matches_the_closed_form():
    sweep, altered, ac = ngspice.run(
        DIVIDER, ["dc v1 0 2 0.5", "alter r2 1k\nop", "ac dec 2 1e3 1e7"]
    )
    assert sweep["v(b)"] == pytest.approx(0.75 * np.arange(0, 2.1, 0.5))
    assert altered["i(v1)"] == pytest.approx([-1 / 2000])
    assert ac["v(b)"] == pytest.approx(0.5 / (1 + 2j * np.pi * ac["frequency"].real * 500e-9))


def test_included_files_and_device_parameters():
    card = ".model n nmos level=1 vto=0.5 kp=1e-4\n"
    circuit = DIODE_CONNECTED + ".include card.lib\n.save @m1[gm] @m1[id]"
    [sweep] = ngspice.run(circuit, ["dc v1 1 1.5 0.5"], files={"card.lib": card})
    assert sweep["@m1[gm]"] == pytest.approx([0.5e-4, 1e-4])
    assert sweep["@m1[id]"] == pytest.approx([1.25e-5, 5e-5])


@pytest.mark.parametrize(
    ("circuit", "analysis", "cause"),
    [
        (DIODE_CONNECTED, "op", "can't find model 'n'"),
        (DIODE_CONNECTED + ".model n nmos level=54 vth0={abc}", "op", r"Undefined parameter \[abc"),
        (DIODE_CONNECTED + ".model n nmos level=8 version=3.3 pclm=-1", "op", "Pclm = -1 is not"),
        ("v1 a 0 1\nv2 a 0 2", "op", "singular matrix"),
        ("x1 a b amplifier", "op", "unknown subckt"),
        (DIVIDER, "dc v2 0 1 0.1", '"v2" is not in the circuit'),
    ],
)
def test_a_failure_is_reported_as_its_cause(circuit, analysis, cause):
    with pytest.raises(ngspice.SimulatorError, match=cause) as error:
        ngspice.run(circuit, [analysis])
    assert "\n" not in str(error.value)


def test_one_failed_analysis_leaves_the_others():
    results, _ = ngspice.attempt(DIVIDER, ["op", "dc v2 0 1 0.1", "op"])
    assert [result is None for result in results] == [False, True, False]


def test_the_time_limit_ends_a_long_run():
    with pytest.raises(ngspice.SimulatorError, match=r"did not finish within 0\.2 s"):
        ngspice.run(DIVIDER, ["tran 1p 1"], time_limit=0.2)


def test_a_missing_simulator_says_how_to_install_it(monkeypatch, tmp_path):
    monkeypatch.setenv("BAYESFET_NGSPICE", str(tmp_path / "absent"))
    with pytest.raises(InputError, match="apt-get install ngspice"):
        ngspice.run(DIVIDER, ["op"])


@pytest.mark.parametrize("name", ["nch\n.control", "nch w=1", "a;b", "$x", "`x`", "nch\n", ""])
def test_a_name_must_be_one_word(name):
    with pytest.raises(InputError, match="may hold only"):
        ngspice.checked_name(name)


@pytest.mark.parametrize("lines", [".CONTROL\necho hello\n.endc", "*# echo hello"])
def test_control_lines_in_a_circuit_are_refused(lines):
    with pytest.raises(InputError, match="control lines"):
        ngspice.run(f"{DIVIDER}\n{lines}", ["op"])
