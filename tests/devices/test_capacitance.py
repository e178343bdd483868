"""Capacitances for any grouping of terminals, against AC analyses in ngspice."""

import numpy as np
import pymc as pm
import pytest

import bayesfet as bf
from bayesfet.devices.biases import Biases
from bayesfet.devices.evaluator import Evaluator
from bayesfet.devices.quantities import CAPACITANCE
from bayesfet.devices.registry import device_model
from bayesfet.inference.density import Density
from bayesfet.statistics.likelihood import modelled
from bayesfet.statistics.observations import Observations
from bayesfet.statistics.space import Space
from benchmarks.ac_analysis import assert_same, in_ngspice, metered


@pytest.mark.slow
def test_through_series_resistance_and_self_heating(root, osdi):
    source, rows = root / "models/sketch.va", metered(1.5, w=1e-5, l=2e-7)
    card = {"rsw": 900, "rthw": 1e5}
    ours = bf.check(rows, source, fix=card).predictions["c_model"]
    load, instance = ".model n sketch rsw=900 rthw=1e5", "n{} {} n w={w} l={l}"
    assert_same(ours, in_ngspice(osdi(source), load, instance, rows))


@pytest.mark.slow
def test_a_built_in_models_are_those_of_its_export(fitted, osdi):
    (result, folder), rows = fitted("ekv", "p"), metered(-3.3, w=2e-5, l=2e-6)
    load, instance = f'.include "{folder}/model.lib"', "n{} {} ekv_pmos w={w} l={l}"
    theirs = in_ngspice(osdi(folder / "model.va"), load, instance, rows)
    assert_same(result.evaluate(rows, "c"), theirs)


@pytest.fixture(scope="module", params=["ekv", "sketch"])
def case(request, root):
    """A model, its other values, and some that are free."""
    if request.param == "ekv":
        model, free = device_model("ekv"), {"vto": 0.5, "gamma": 0.7, "cox": 4e-3}
    else:
        model = bf.compact_model(root / "models/sketch.va")
        free = {"vth": 0.5, "u0": 0.03, "rsw": 900.0, "rthw": 1e5, "tox": 4e-9}
    return model, {p.name: p.default for p in model.parameters if p.name not in free}, free


def test_slopes_equal_central_differences(case):
    model, fixed, free = case
    rows = metered(1.5, w=1e-5, l=5e-7)
    evaluator = Evaluator(model, fixed, Biases.of(rows, 1.0), "c", [*free, "vg"])
    value, *slopes, along_gate = evaluator(free)
    limits = {"rtol": 1e-4, "atol": 1e-6 * value.max()}
    for (name, own), slope in zip(free.items(), slopes, strict=True):
        up, down = (evaluator(free | {name: own * (1 + step)})[0] for step in (1e-4, -1e-4))
        np.testing.assert_allclose(slope * own, (up - down) / 2e-4, **limits, err_msg=name)
        assert np.abs(slope * own).max() > 1e-4 * value.max()
    up, down = (
        Evaluator(model, fixed, Biases.of(rows.assign(vg=rows["vg"] + step), 1.0), "c")(free)[0]
        for step in (1e-4, -1e-4)
    )
    np.testing.assert_allclose(along_gate, (up - down) / 2e-4, **limits)


def test_a_pymc_model_has_the_same_values_and_slopes(case):
    model, fixed, free = case
    table = bf.read(metered(1.5, w=1e-5, l=5e-7).assign(c=1e-14), checks="warn").table
    points = Observations.from_table(table, quantity=CAPACITANCE)
    value, *slopes = 1e14 * Evaluator(model, fixed, points.biases, "c", [*free])(free)
    with pm.Model() as graph:
        scaled = {name: own * pm.Flat(name) for name, own in free.items()}
        found = modelled(Space(model, {}, fixed, frozenset()), points, scaled)
        pm.Potential("squares", ((1e14 * found) ** 2).sum())
    density = Density(graph, dict.fromkeys(free, 1.0))
    total, gradient = density(density.start)
    assert total == pytest.approx(value @ value)
    assert gradient == pytest.approx(2 * np.array(slopes) @ value * [*free.values()])


def test_a_model_without_the_charges_says_so(fitted, tmp_path):
    rows, source = metered(1.5, w=2e-5, l=2e-6), tmp_path / "r.va"
    source.write_text(
        '`include "disciplines.vams"\nmodule r(d, g, s, b); inout d, g, s, b;\n'
        "electrical d, g, s, b; analog I(d, s) <+ V(d, s) * V(g, s); endmodule"
    )
    for model in ("mm9", source):
        with pytest.raises(bf.InputError, match="has no charges"):
            bf.check(rows, model)
    with pytest.raises(bf.InputError, match="has no charges"):
        fitted("mm9", "n")[0].evaluate(rows, "c")
    with pytest.raises(bf.InputError, match="needs the columns c_high and c_low"):
        fitted("ekv", "n")[0].evaluate(rows.drop(columns=["c_high", "c_low"]), "c")


def test_a_gate_charge_alone_gives_the_gates_capacitances():
    def equations(p, bias):
        return {"id": p["c"] * bias.vd, "qg": p["c"] * (3 * bias.vg - 2 * bias.vd - bias.vs)}

    model = bf.DeviceModel("plates", "Plates", (bf.Parameter("c", "F", "", 1e-15, 1.0),), equations)
    rows = metered(1.0, w=1e-6, l=1e-6).drop_duplicates(["c_high", "c_low"])
    found = bf.check(rows.query("c_low in ('g', 'dsb')"), model).predictions
    assert dict(zip(found["c_high"], 1e15 * found["c_model"], strict=True)) == pytest.approx(
        {"g": 3, "dsb": 3, "d": 2}
    )
    with pytest.raises(bf.InputError, match="returns no qd"):
        bf.check(rows, model)
