"""Capacitances for any grouping of terminals, against AC analyses in ngspice."""

from itertools import product

import numpy as np
import pandas as pd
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

GROUPINGS = ["g dsb", "g ds", "dsb g", "g d", "d g", "g b", "b d", "bd s", "d s"]
POINTS = [(-1, 0, 0), (0.25, 0, 0), (1, 0, -0.3), (0.6, 0.2, 0), (0.8, 1, -0.5), (0.7, -0.1, -0.2)]
"""vg, vd and vb, as shares of the supply."""


def metered(supply, **size):
    rows = [(*(supply * np.array(p)), *g.split()) for g, p in product(GROUPINGS, POINTS)]
    table = pd.DataFrame(rows, columns=["vg", "vd", "vb", "c_high", "c_low"])
    usual = {"vs": 0.0, "m": 1, "temp": 27.0, "type": "n" if supply > 0 else "p"}
    return table.assign(**usual | size)


def in_ngspice(run, load, instance, rows):
    """`instance` has a place for the number and one for the nodes, and may name any column."""
    lines = [load, ".option reltol=1e-7 gmin=1e-20"]
    for k, row in enumerate(rows.to_dict("records")):
        lines.append(instance.format(k, f"d{k} g{k} s{k} b{k}", **row))
        lines += [f"v{t}{k} {t}{k} 0 {row['v' + t]} ac {int(t in row['c_high'])}" for t in "dgsb"]
    solved = run("\n".join(lines), "ac lin 1 1k 1k")
    taken = [sum(solved[f"i(v{t}{k})"][0] for t in low) for k, low in enumerate(rows["c_low"])]
    return np.imag(taken) / (2e3 * np.pi)


def assert_equal(ours, theirs):
    np.testing.assert_allclose(ours, theirs, rtol=1e-4, atol=1e-7 * np.abs(theirs).max())


@pytest.mark.slow
def test_through_series_resistance_and_self_heating(root, osdi):
    source, rows = root / "models/sketch.va", metered(1.5, w=1e-5, l=2e-7)
    card = {"rsw": 900, "rthw": 1e5}
    ours = bf.check(rows, source, fix=card).predictions["c_model"]
    load, instance = ".model n sketch rsw=900 rthw=1e5", "n{} {} n w={w} l={l}"
    assert_equal(ours, in_ngspice(osdi(source), load, instance, rows))


@pytest.mark.slow
def test_a_built_in_models_are_those_of_its_export(fitted, osdi):
    (result, folder), rows = fitted("ekv", "p"), metered(-3.3, w=2e-5, l=2e-6)
    load, instance = f'.include "{folder}/model.lib"', "n{} {} ekv_pmos w={w} l={l}"
    theirs = in_ngspice(osdi(folder / "model.va"), load, instance, rows)
    assert_equal(result.evaluate(rows, "c"), theirs)


@pytest.mark.slow
def test_psp_with_its_gate_and_bulk_resistors_and_junctions(measured, sources, osdi):
    library = measured / "ihp/cards/cornerMOShv.lib"
    layout = {"nf": 4, "ad": 4e-11, "as": 7e-11, "pd": 2e-4, "ps": 3e-4}
    rows = metered(3.3, w=2e-4, l=4.5e-7, m=3, **layout)
    found = bf.check(rows, sources["psp"], card=f"{library}:mos_tt@sg13_hv_nmos")
    instance = "x{} {} sg13_hv_nmos w={w} l={l} m={m} ng={nf} ad={ad} as={as} pd={pd} ps={ps}"
    theirs = in_ngspice(osdi(sources["psp"]), f'.lib "{library}" mos_tt', instance, rows)
    assert_equal(found.predictions["c_model"], theirs)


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
