import numpy as np
import pandas as pd
import pytest

import bayesfet as bf
from bayesfet.devices.biases import Biases
from bayesfet.devices.evaluator import Evaluator

HEAD = """`include "disciplines.vams"
module t(d, g, s, b); inout d, g, s, b; electrical d, g, s, b;
"""


@pytest.fixture(scope="session")
def module(tmp_path_factory):
    """Writes a module around some text, which starts on line 3."""

    def write(body, head=HEAD):
        path = tmp_path_factory.mktemp("va") / "t.va"
        path.write_text(f"{head}{body}\nendmodule\n")
        return path

    return write


@pytest.fixture(scope="session")
def evaluated():
    """A quantity and its slopes `along` parameters or voltages, at the biases given by name."""

    def run(path, quantity="id", along=(), fix=None, values=None, **columns):
        model = bf.compact_model(path, fix=fix)
        usual = {
            "vg": 0.0,
            "vd": 0.0,
            "vs": 0.0,
            "vb": 0.0,
            "w": 1e-5,
            "l": 1e-6,
            "m": 1,
            "temp": 27,
        }
        rows = np.broadcast_arrays(*map(np.atleast_1d, (usual | columns).values()))
        biases = Biases.of(pd.DataFrame(dict(zip(usual | columns, rows, strict=True))), 1.0)
        card = {p.name: p.default for p in model.parameters}
        fixed = {name: value for name, value in card.items() if name not in along}
        found = Evaluator(model, fixed, biases, quantity, along)(card | (values or {}))
        return found if along else found[0]

    return run
