"""Cards out and in, and an earlier result as the prior."""

import re

import numpy as np
import pandas as pd
import pytest

import bayesfet
from bayesfet import InputError
from bayesfet.devices.registry import device_model
from bayesfet.simulation import DEMO_CARD, simulate, sweeps
from bayesfet.spice.behavioural import behavioural_card
from bayesfet.spice.card_reading import read_card
from bayesfet.spice.cards import Card, hspice_card, osdi_card, spectre_card

EKV = device_model("ekv")
FOUNDRY = """\
* Two invented devices
.PARAM dvt=20m  base='0.5 + dvt'
.MODEL NCH NMOS (LEVEL=55 UPDATE=2.6
+ VTO={base} GAMMA = 0.7, KP=150u  $ gain
* a comment between continuation lines
+ EO=88Meg TOX=10n PHI=0.9V CGSO=1.5e-10 AVTO=1e-8 )
.model pch pmos level=55 vto=-0.6 theta=0.1
.model diode d is=1e-14
"""


def written(tmp_path, text, name="card.lib"):
    (tmp_path / name).write_text(text)
    return tmp_path / name


def measurements(card=DEMO_CARD, seed=1):
    table = sweeps(3.3, 23, w=2e-5, l=2e-6)
    return simulate(table, card, floor=1e-12, relative=0.005, seed=seed)


@pytest.mark.parametrize("polarity", "np")
@pytest.mark.parametrize("model", ["ekv", "mm9"])
def test_a_saved_card_reads_back_exactly(model, polarity, fitted):
    result, folder = fitted(model, polarity)
    stated = {p.name: result.card[p.name] for p in result.model.parameters if p.on_card}
    files = [*folder.glob("*.lib"), *folder.glob("*.scs")]
    assert len(files) == 8
    for file in files:
        assert read_card(file, result.model, polarity).values == stated, file.name
    slow = pd.read_csv(folder / "corners.csv", index_col="corner").loc["ss", list(result.priors)]
    for file in folder.glob("statistics_*"):
        found = read_card(f"{file}:ss", result.model, polarity).values
        assert found == pytest.approx(stated | slow.to_dict(), rel=1e-12, abs=0)
    simple = dict(re.findall(r"(?m)^\+ (\w+)=(\S+)$", (folder / "model.lib").read_text()))
    assert simple.pop("type") == {"n": "1", "p": "-1"}[polarity]
    summary = pd.read_csv(folder / "summary.csv")
    estimates = summary[summary["level"] != "error"].set_index("parameter")["estimate"]
    assert {name: float(text) for name, text in simple.items()} == estimates.to_dict()
    with pytest.raises(InputError, match="MOS card of"):
        read_card(folder / "model.lib", result.model, "n" if polarity == "p" else "p")


@pytest.mark.parametrize("model", ["ekv", "mm9"])
@pytest.mark.parametrize("dialect", [osdi_card, hspice_card, spectre_card, behavioural_card])
def test_every_reference_card_survives(model, dialect, reference, tmp_path):
    device = device_model(model)
    # Each set of switches costs the subcircuit a tracing of the equations.
    for stated, _, _ in reference[model][:: 12 if dialect is behavioural_card else 1]:
        values = {p.name: float(stated.get(p.name, p.default)) for p in device.parameters}
        polarity = "n" if stated["type"] > 0 else "p"
        path = written(tmp_path, dialect(Card(device, polarity, values, "dut")))
        defaults = {p.name: p.default for p in device.parameters if not p.on_card}
        assert defaults | read_card(path, device, polarity).values == values


def test_built_in_levels_follow_their_own_conventions(fitted):
    _, folder = fitted("ekv", "p")
    hspice, spectre = ((folder / f).read_text() for f in ("model_hspice.lib", "model_spectre.scs"))
    assert ".model ekv_pmos pmos\n+ level=55\n+ update=2.6\n+ vto=-0.6" in hspice
    assert "model ekv_pmos ekv type=p" in spectre
    assert "+ tcv=-" in hspice and "e0=" not in hspice + spectre and "avto" not in hspice
    assert "pmos\n+ level=50\n+ vtor=0." in (fitted("mm9", "p")[1] / "model_hspice.lib").read_text()


def test_a_hand_written_card(tmp_path):
    card = read_card(written(tmp_path, FOUNDRY), EKV, "n")
    expected = {"vto": 0.52, "gamma": 0.7, "kp": 150e-6, "e0": 88e6, "phi": 0.9, "cox": 3.45e-3}
    assert {name: card.values[name] for name in expected} == pytest.approx(expected)
    assert "not used from the card: cgso, avto" in card.notes
    other = read_card(tmp_path / "card.lib", EKV, "p").values
    assert (other["vto"], other["theta"], other["e0"]) == (-0.6, 0.1, 0)


@pytest.mark.parametrize(
    ("head", "expected"),
    [
        ("nmos level=44", {"theta": 0, "e0": 0, "weta": 0.25, "tnom": 27}),
        ("ekv_va type=1", {"theta": 0, "e0": 1e8, "weta": 0.2, "tnom": 25}),
        ("nmos", dict.fromkeys(["theta", "e0", "weta", "tnom"])),
    ],
)
def test_what_a_card_omits_is_as_in_its_simulator(head, expected, tmp_path):
    values = read_card(written(tmp_path, f".model n {head} vto=0.5"), EKV, "n").values
    assert {name: values.get(name) for name in expected} == expected


@pytest.mark.parametrize(
    "text",
    [
        ".model n nmos level=55 vto='1 \N{MINUS SIGN} 500mV'",
        ".model n nmos level=55 vto={0.25\n+ * 2}",
        ".param mc=0\n.model n nmos level=55 vto='agauss(.5,.1,3)+mc*agauss(0,1,1)/sqrt(w*l)'",
        ".param v=.5\n.subckt other a b\n.param v=9\n.ends\n.model n nmos level=55 vto={v}",
    ],
)
def test_ways_to_write_a_value(text, tmp_path):
    assert read_card(written(tmp_path, text), EKV, "n").values["vto"] == 0.5


def test_process_parameters_stand_in_for_electrical_ones(tmp_path):
    text = ".model n nmos level=44 tox=10n nsub=1e17 uo=400 vmax=1e5 vfb=-0.8"
    values = read_card(written(tmp_path, text), EKV, "n").values
    expected = {"gamma": 0.528, "phi": 0.815, "kp": 138e-6, "ucrit": 2.5e6, "vto": 0.491}
    assert {name: values[name] for name in expected} == pytest.approx(expected, rel=2e-3)


def test_spectre_sections_and_mega(tmp_path):
    sections = [
        f"section {name}\nparameters d={shift}\n"
        "model n ekv type=n \\\n vto=0.5+d ucrit=4M\nendsection"
        for name, shift in (("tt", "0"), ("ss", "50m"))
    ]
    path = written(tmp_path, "\n".join(["simulator lang=spectre", *sections]), "card.scs")
    assert read_card(path, EKV, "n").values.items() >= {"vto": 0.5, "ucrit": 4e6}.items()
    assert read_card(f"{path}:ss", EKV, "n").values["vto"] == 0.55


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (".model n nmos level=49 vth0=0.5", r"no NMOS card of EKV 2.6, only n \(nmos level=49\)"),
        (".model a nmos level=55 vto=1\n.model b nmos level=55 vto=2", "several cards.*@NAME"),
        (".model n nmos level=55\n+ kp=1u\n+ vto=0,5", "line 3: vto = 0,5"),
        (".model n nmos level=55 vto={a}", "'a' is not defined"),
        (".param a=a+1\n.model n nmos level=55 vto={a}", "nor simple arithmetic"),
        (".model n nmos level=55 vto=1 vto=2", "given twice"),
        (".model n nmos level=55 vto=1 kp 2", "vto = 1 kp 2"),
        (".model n nmos level=55 vto=1 cgso=1p kp 2", "cgso = 1p kp 2"),
        (".model n nmos level=55 vto='1' kp 2 phi=1", "cannot read 'kp 2'"),
        (".model n nmos level=55 ucrit=4x", "disagree on the suffix"),
        (".model n nmos level=55 vto='1+1e-8/l'", "'l' is not defined"),
        (".model n nmos level=55 vto=1 tox=-1n", "must be positive"),
        (".option scalm=1e-6\n.model n nmos level=55 xj=0.2", "line 1: scalm"),
        (".model n nmos vth0=0.5", "states no parameter"),
        ("r1 a b 1k", "no .model"),
    ],
)
def test_bad_cards(text, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        read_card(written(tmp_path, text), EKV, "n")


def test_a_card_is_chosen_by_name(tmp_path):
    path = written(tmp_path, ".model a nmos level=55 vto=1\n.model B nmos level=55 vto=2")
    assert read_card(f"{path}@b", EKV, "n").values["vto"] == 2


def test_a_card_gives_held_values_and_prior_centres(fitted, tmp_path, cli):
    result, folder = fitted("ekv", "n")
    measurements(DEMO_CARD | {"vto": 0.7}).to_csv(tmp_path / "new.csv", index=False)
    options = ("--free", "vto", "--fix", "xj=2e-7", "--method", "map", "--no-report")
    run = cli(
        "fit",
        tmp_path / "new.csv",
        "--card",
        folder / "model.lib",
        "--out",
        tmp_path / "o",
        *options,
    )
    assert run.status == 0, run.err
    again = bayesfet.load(tmp_path / "o")
    assert again.card == result.card | {"vto": pytest.approx(0.7, abs=2e-3), "xj": 2e-7}
    assert again.priors["vto"].centre == result.card["vto"]
    assert str(folder / "model.lib") in again.inputs


def test_a_recipe_finds_its_card_and_the_card_chooses_the_mobility_law(tmp_path):
    written(tmp_path, FOUNDRY)
    recipe = written(tmp_path, 'card = "card.lib"', "recipe.toml")
    priors = bayesfet.describe(measurements(), recipe=recipe).space.priors
    assert priors["e0"].centre == 88e6 and "theta" not in priors
    written(tmp_path, ".model n nmos level=55 dl=-3u")
    with pytest.raises(InputError, match="dl = -3e-06 on the card is outside"):
        bayesfet.describe(measurements(), recipe=recipe)


def test_an_earlier_result_carries_a_sparse_lot_that_has_shifted(fitted):
    _, folder = fitted("ekv", "n")
    truth = DEMO_CARD | {"vto": 0.68, "kp": 4.1e-5}
    sparse = measurements(truth).query("curve == 0 and vg > 1.2")
    alone, helped = (
        bayesfet.describe(sparse, free="vto,kp,gamma,phi", **options).fit("map")
        for options in ({"card": folder / "model.lib"}, {"prior_from": folder})
    )
    before, after = (r.summary.set_index("parameter").loc[list(r.priors)] for r in (alone, helped))
    assert (after["sd"] < before["sd"]).all() and after["sd"]["phi"] < 0.1 * before["sd"]["phi"]
    assert np.all(np.abs(after["estimate"] - pd.Series(truth)[after.index]) < 3 * after["sd"])
    with pytest.raises(InputError, match="no prior for ekv NMOS"):
        bayesfet.describe(sparse, prior_from=fitted("ekv", "p")[1])
