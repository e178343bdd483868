"""The industry's models, unchanged, against OpenVAF's builds of them."""

import functools
import itertools

import numpy as np
import pandas as pd
import pytest

import bayesfet as bf
from bayesfet.devices.biases import Biases
from bayesfet.devices.evaluator import Evaluator, values_of

osdi = pytest.importorskip("benchmarks.osdi")
pytestmark = pytest.mark.slow

MOS, HEMT = {"w": 2e-6, "l": 2e-7}, {"w": 2e-4, "l": 2.5e-7}
LEAKS = {"igcmod": 1, "igbmod": 1, "gidlmod": 1}
# The card, the supply, a parameter to change, and internal nodes that must be solved.
CASES = {
    "psp_heated": (MOS | {"rtho": 2e4, "rsh": 5, "nrs": 3}, 1.2, "uo", {"DT", "SI"}),
    "bulk": (
        MOS | LEAKS | {"type": -1, "rdsmod": 1, "rsh": 20, "shmod": 1, "rth0": 0.05, "rbodymod": 1},
        -1.2, "u0", {"t", "di", "si", "bi"},
    ),
    "cmg": (
        LEAKS | {"l": 3e-8, "nfin": 4, "shmod": 1, "rdsmod": 1, "bulkmod": 1}, 1, "u0", {"t", "di"},
    ),
    "img": ({"w": 1e-6, "l": 5e-8, "shmod": 1, "rth0": 0.02}, 1, "u0", {"t", "di"}),
    "asm": (HEMT | {"rdsmod": 1, "gatemod": 1}, 10, "u0", {"dt", "di"}),
    "mvsg": (HEMT, 10, "mu0", {"dt", "drc"}),
    "hisim": (MOS, 1.2, "muecb0", set()),
}  # fmt: skip


@pytest.fixture(scope="module")
def simulated(sources, tmp_path_factory):
    """OpenVAF's currents and charges, with one parameter 20 % off the module's default."""

    @functools.cache
    def run(name):
        card, supply, changed, _ = CASES[name]
        depleted = supply == 10
        vg = np.linspace(-4, 1, 9) if depleted else supply * np.linspace(-0.3, 1, 9)
        vd, vb = supply * np.array([0, 0.05, 0.5, 1, -0.1]), [0, -0.5 * np.sign(supply)]
        table = pd.DataFrame(itertools.product(vb, vd, vg), columns=["vb", "vd", "vg"])
        table = table.assign(vs=0.0, w=card.get("w", 1e-6), l=card["l"], m=1.0, temp=60.0)
        fix = {key: value for key, value in card.items() if key not in ("w", "l")}
        truth = {changed: 1.2 * bf.compact_model(sources[name], fix=fix)[changed].default}
        descriptor = osdi.compiled(sources[name], tmp_path_factory.mktemp("osdi"))
        instance = osdi.Instance(descriptor, card | truth, 60.0)
        off, biases = -8 if depleted else -0.4 * supply, table[["vd", "vg", "vs", "vb"]].to_numpy()
        outputs = np.array([instance.solve(bias, off=off).ravel() for bias in biases]).T
        return table, fix, truth, outputs

    return run


@pytest.mark.parametrize("name", CASES)
def test_currents_and_charges_equal_openvafs(name, sources, simulated):
    table, fix, truth, expected = simulated(name)
    model = bf.compact_model(sources[name], fix=fix | truth)
    card, biases = (
        {p.name: p.default for p in model.parameters},
        Biases.of(table, np.sign(CASES[name][1])),
    )
    found = values_of(model, card, biases, model.outputs)
    # Below these lie the models' rounding errors, and what the reference leaves at Vds = 0.
    np.testing.assert_allclose(found[:4], expected[:4], rtol=1e-6, atol=1e-15)
    np.testing.assert_allclose(found[4:], expected[4:], rtol=1e-6, atol=1e-27)
    (specialised,) = model.device._specialised.values()
    assert {unknown.name for unknown in specialised.network.unknowns} >= CASES[name][3]


@pytest.mark.parametrize("name", CASES)
def test_a_fit_recovers_a_changed_parameter(name, sources, simulated):
    table, fix, truth, outputs = simulated(name)
    noise = np.random.default_rng(0).standard_normal((2, len(table)))
    polarity = "n" if CASES[name][1] > 0 else "p"
    data = table.assign(id=outputs[0] * (1 + 0.002 * noise[0]) + 1e-12 * noise[1], type=polarity)
    described = bf.describe(data, sources[name], free=list(truth), fix=fix, checks="warn")
    result = described.fit("map")
    assert result.converged
    assert {key: result.card[key] for key in truth} == pytest.approx(truth, rel=0.02)

    (key, value), biases = *truth.items(), described.observed[0].biases
    plain, sloped = (
        Evaluator(result.model, result.space.fixed, biases, "id", a) for a in ((), [key])
    )
    slope = sloped({key: value})[1]
    near, far = (
        (plain({key: value * (1 + h)}) - plain({key: value * (1 - h)}))[0] / (2 * h * value)
        for h in (1e-4, 3e-4)
    )
    stable = np.isclose(near, far, rtol=1e-6, atol=0) & (np.abs(near * value) > 1e-10)
    assert np.isfinite(slope).all() and stable.mean() > 0.3
    np.testing.assert_allclose(slope[stable], near[stable], rtol=1e-5)


@pytest.mark.parametrize("polarity", "np")
@pytest.mark.parametrize("name", ["ekv", "mm9"])
def test_our_own_exports_read_back(name, polarity, fitted):
    result, folder = fitted(name, polarity)
    table = result.evidence.table.drop(columns="id").assign(m=3.0, temp=85.0)
    for card in (None, folder / "model.lib"):
        found = bf.check(
            table.assign(c_high="g", c_low="dsb") if name == "ekv" else table,
            folder / "model.va",
            card=card,
        )
        for column, quantity in {"id_model": "id", "c_model": "cgg"}.items():
            if column in found.predictions:
                expected = result.evaluate(table, quantity)
                np.testing.assert_allclose(
                    found.predictions[column], expected, rtol=1e-9, atol=1e-18 * (quantity == "id")
                )


@pytest.mark.parametrize(
    ("name", "fix"), [("mvsg", {}), ("asm", {"fp1mod": 1}), ("asm", {"rdsmod": 1, "fp1mod": 1})]
)
def test_gan_models_are_solved_up_to_their_working_voltage(name, fix, sources, tmp_path):
    size, grid = {"w": 1e-4, "l": 2.5e-7}, itertools.product([-3, 0, 2.5, 3], [-5, 1, 5, 14, 28])
    table = pd.DataFrame(grid, columns=["vg", "vd"]).assign(type="n", **size)
    found = bf.check(table, sources[name], fix=fix).predictions
    assert found["id_model"].notna().all()
    instance = osdi.Instance(osdi.compiled(sources[name], tmp_path), size | fix, 27.0)
    for row in found.query("vg == 0 and vd == 28 or vg == 3 and vd == 5").itertuples():
        expected = instance.solve(np.array([row.vd, row.vg, 0.0, 0.0]), 600, off=-8)[0, 0]
        assert row.id_model == pytest.approx(expected, rel=1e-6)
