import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import wrightomega

from bayesfet.devices.biases import Biases
from bayesfet.devices.ekv import equations as ekv
from bayesfet.devices.evaluator import Evaluator

REFERENCE = Path(__file__).parent.parent / "reference"
CARDS = json.loads((REFERENCE / "ekv26_reference_params.json").read_text())
ROWS = pd.read_csv(REFERENCE / "ekv26_reference.csv")


@pytest.mark.parametrize("case", CARDS["cases"])
def test_every_reference_row(case):
    device, rows = CARDS["cases"][case], ROWS[ROWS["case"] == case]
    card = {name.lower(): value for name, value in CARDS["sets"][device["set"]].items()}
    card |= {"ns": device["NS"], "kf": 0, "af": 1}
    sizes = np.array([[device[name]] for name in ("W", "L", "M", "temp_c")], float)
    voltages = rows[["vg", "vd", "vs", "vb"]].to_numpy().T
    biases = Biases(voltages, np.zeros(len(rows), int), sizes, card["type"])
    off = ekv.MODEL.switched_off(card) - {"avto", "akp", "agamma"}

    def ours(quantity, along=()):
        return Evaluator(ekv.MODEL, dict.fromkeys(off, 0.0), biases, quantity, along)(card)

    def check(values, column, relative, absolute=0.0):
        assert np.all(np.abs(values - rows[column]) <= relative * rows[column].abs() + absolute)

    current, gm, gds, gmb = ours("id", ("vg", "vd", "vb"))
    shorted = rows["vd"] == rows["vs"]
    check(current, "id", 1e-6, 1e-12 * rows["gds"].abs() * shorted)
    slack = 1e-8 * rows[["gm", "gds", "gmb"]].abs().sum(axis=1)
    for values, column in ((gm, "gm"), (gds, "gds"), (gmb, "gmb")):
        check(values, column, 1e-5, slack)
    check(np.abs(ours("ib")[0]), "isub", 1e-5, np.where(shorted, np.inf, 0))
    check(ours("vp")[0], "vp", 0, 1e-8)
    check(ours("i_f")[0], "i_f", 1e-6)
    area = device["M"] * (device["W"] + card["dw"]) * device["NS"] * (device["L"] + card["dl"])
    slack = 1e-9 * card["cox"] * area
    charge, cgg, slope = ours("qg", ("vg", "vd"))
    check(charge, "qg", 1e-6, slack)
    check(ours("qd")[0], "qd", 1e-6, slack)
    check(ours("qs")[0], "qs", 1e-6, slack)
    check(cgg, "cgg", 1e-5, slack)
    check(-slope, "cgd", 1e-5, slack)


def test_interpolation_function_is_lamberts():
    import pytensor.tensor as pt

    from bayesfet.compiler.graph import Graph
    from bayesfet.compiler.lowering import lower
    from bayesfet.compiler.program import Program

    v = np.concatenate([np.linspace(-290, 30, 3001), np.geomspace(30, 1e5, 199)])
    graph, symbol = Graph(), pt.dvector()
    argument = graph.argument("v", len(v))
    outputs = lower(graph, {symbol: argument}, [ekv.normalised_charge(symbol)])
    ours = Program([argument], outputs).bind()(v)[: len(v)]
    np.testing.assert_allclose(ours, wrightomega(v + np.log(2)).real / 2, rtol=2e-13)


@pytest.mark.parametrize("mobility", ["theta", "e0"])
@pytest.mark.parametrize("sign", [1, -1])
def test_gradients_are_finite_across_the_prior(mobility, sign):
    rng, count = np.random.default_rng(0), 400
    table = pd.DataFrame({"vg": [5.0], "vs": 0, "w": 1e-6, "l": 5e-7, "temp": 27, "type": "n"})
    card, free = {}, []
    off = frozenset({"rsh", "e0"} if mobility == "theta" else {"rsh"})
    for name, p in ekv.MODEL.parameters_for(table, {}).items():
        card[name] = p.default
        if p.spread is not None and name not in off:
            z = 1.3 * p.spread * rng.standard_normal(count)
            card[name] = p.centre or p.default
            card[name] = card[name] * np.exp(z) if p.lower == 0 else card[name] + z
            card[name] = np.maximum(card[name], 0.99 * p.lower)
            free.append(name)
    grid = np.meshgrid([-3, 0, 0.5, 2, 8], [-2, 0, 1e-9, 0.05, 8], [0], [-4, 0, 0.4])
    voltages = sign * np.tile(np.reshape(grid, (4, -1)), count)
    sizes = np.array([[1e-6], [5e-7], [1], [27]]) * np.ones(count)
    sizes[3] = rng.uniform(-50, 150, count)
    biases = Biases(voltages, np.repeat(np.arange(count), 75), sizes, sign)
    result = Evaluator(ekv.MODEL, dict.fromkeys(off, 0.0), biases, "id", [*free, "vg", "vd", "vb"])(
        card
    )
    assert np.isfinite(result).all()
    assert np.all(result[-2][voltages[1] == 0] >= 0)
