import numpy as np
import pandas as pd
import pytest

from bayesfet.measurements import COLUMNS
from bayesfet.statistics.factors import MANUFACTURE
from bayesfet.statistics.hierarchy import Hierarchy
from bayesfet.statistics.screening import screen


def hierarchy(**columns):
    table = pd.DataFrame({"w": 1e-6, "l": 1e-6, "m": 1.0, **columns}).reindex(columns=COLUMNS)
    return Hierarchy.of(table, MANUFACTURE)[0]


def screened(values, level=None, cost=None):
    dies = hierarchy(die=np.arange(len(values)))
    level = 0.1 * values if level is None else level
    return screen(dies, {"vto": values}, np.full(len(values), 0.5) if cost is None else cost, level)


@pytest.mark.parametrize(
    ("columns", "names"),
    [
        ({"lot": list("AAAA"), "wafer": list("1122"), "die": list("abab")}, ["wafer", "die"]),
        ({"lot": list("AABB"), "wafer": list("1111"), "die": list("abab")}, ["wafer", "die"]),
        ({"lot": list("AABB"), "die": list("abab")}, ["lot", "die"]),
        ({"device": list("abcd")}, ["device"]),
        ({"die": list("aabb"), "device": list("wxyz")}, ["die", "device"]),
        ({"die": list("aaaa")}, []),
    ],
)
def test_only_levels_that_divide_the_data_are_used(columns, names):
    assert hierarchy(**columns).names == names


def test_sound_wafers_are_seldom_flagged():
    rng = np.random.default_rng(0)
    results = [screened(rng.standard_normal(20)) for _ in range(200)]
    assert np.mean([not result.sound.all() for result in results]) <= 0.03
    assert np.mean([bool(result.split_by) for result in results]) <= 0.08


def test_outliers_misfits_and_dead_dies_are_flagged():
    values = np.random.default_rng(0).standard_normal(30)
    level, cost = 0.1 * values, np.full(30, 0.5)
    values[0], cost[1], level[2:10] = 8, 9, -15
    result = screened(values, level, cost)
    assert list(result.flags[:3]) == [
        "outlier in vto",
        "failed: the model does not fit it",
        "failed: hardly any current",
    ]
    assert list(np.flatnonzero(~result.sound)) == list(range(10))
    assert not result.split_by


def test_a_second_group_is_not_taken_for_outliers():
    values = np.random.default_rng(0).standard_normal(20) + 12 * (np.arange(20) < 5)
    result = screened(values)
    assert result.sound.all()
    assert list(result.group) == [2] * 5 + [1] * 15
