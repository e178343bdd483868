"""The checks outside the data, on a current with one known fault at a time."""

import pytensor.tensor as pt
import pytest

from bayesfet import DeviceModel, Parameter
from bayesfet.devices.biases import Biases
from bayesfet.results.soundness import FAULTS, Probe

KNOBS = ("bend", "droop", "corner", "lean", "root")


def equations(p, bias):
    vds, gate = bias.vd - bias.vs, bias.vg
    current = 1e-4 * pt.softplus(5 * gate - 2) * pt.tanh(2 * vds) * pt.exp(p["lean"] * vds)
    # All but the lean lie beyond the measured 1 V.
    current *= pt.exp(-p["bend"] * pt.softplus(40 * (gate - 1.05)) / 40)
    current *= pt.exp(-p["droop"] * pt.softplus(40 * (vds - 1.05)) / 40)
    current *= 1 + p["corner"] * pt.maximum(vds - 1.1, 0)
    return {"id": current * pt.sqrt(1 - p["root"] * vds**2)}


@pytest.mark.parametrize(
    ("changed", "faults"),
    [
        ({}, set()),
        ({"bend": 5}, {"negative_gm"}),
        ({"droop": 1}, {"negative_gds"}),
        ({"corner": 1}, {"kink"}),
        ({"lean": 1}, {"asymmetry"}),
        ({"root": 0.8}, {"no_value", "negative_gds"}),
    ],
)
def test_each_fault_is_found_and_no_other(changed, faults):
    parameters = tuple(Parameter(name, "1", name, 0.0, 1.0) for name in KNOBS)
    size = dict.fromkeys(("vg", "vd", "vs", "vb", "temp"), 0.0) | {"w": 1e-6, "l": 1e-6, "m": 1}
    probe = Probe(DeviceModel("toy", "Toy", parameters, equations), Biases.at(size, 1.0), 1, 1, 0)
    found = probe.faults(dict.fromkeys(KNOBS, 0.0) | changed).iloc[0]
    assert {name for name, fault in FAULTS.items() if found[name] > fault.limit} == faults
