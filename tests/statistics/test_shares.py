import numpy as np
import pandas as pd
import pytest

import bayesfet as bf
from bayesfet.simulation import DEMO_CARD, simulate, sweeps
from bayesfet.statistics.observations import Observations
from bayesfet.statistics.shares import shares


def weighed(table):
    table = bf.read(simulate(table, DEMO_CARD)).table
    currents = Observations.from_table(table)
    return table.iloc[currents.rows].assign(share=shares(currents) / len(table))


def test_a_sweep_counts_the_same_however_densely_it_is_stepped():
    coarse, fine = (sweeps(3.3, points, w=1e-5, l=1e-6) for points in (41, 401))
    mixed = pd.concat([fine[fine["curve"] == 1], coarse[coarse["curve"] != 1]])
    one, other = (weighed(t).groupby("curve")["share"].sum() for t in (coarse, mixed))
    assert np.sort(other) == pytest.approx(np.sort(one), rel=1e-6)


def test_both_thresholds_count_more_where_output_curves_go_further():
    table = sweeps(3.3, 67, w=1e-5, l=1e-6)
    table.loc[(table["curve"] < 6) & (table["vd"] == 3.3), "vd"] = 3.0
    rows = weighed(table).query("2e-7 < id < 5e-6 and vb == 0")
    assert (rows.groupby("vd")["share"].sum().loc[[0.099, 3.0]] > 0.025).all()
