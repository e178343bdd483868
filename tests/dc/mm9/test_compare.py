import numpy as np
import pandas as pd
import pytest

import bayesfet as bf
from bayesfet.dc.comparison import interval_score
from bayesfet.simulation import demo_measurements
from bayesfet.simulation_mm9 import arrays

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("compare")
    arrays([(10, 1.6)], [25, 85]).to_csv(folder / "data.csv", index=False)
    for name, options in {"two": {}, "one": {"fix": {"vsbxr": 100}}}.items():
        result = bf.describe(folder / "data.csv", "mm9", **options).fit("map")
        result.save(folder / name, report=False)
    return folder


def test_the_honest_interval_scores_best():
    values = np.random.default_rng(0).standard_normal(100_000)
    narrow, honest, wide = (interval_score(values, -h, h).mean() for h in (1.4, 1.645, 1.9))
    assert honest < min(narrow, wide)


def test_two_body_factors_win_where_there_are_two(cli, saved):
    out = saved / "curves.csv"
    run = cli("compare", saved / "one", saved / "two", saved / "data.csv", "--out", out)
    assert run.status == 0
    assert f"{saved / 'two'} predicts better" in run.out
    assert len(pd.read_csv(out)) == 24


def test_the_model_that_made_the_data_wins_though_it_has_fewer_parameters():
    table = demo_measurements()
    mm9, ekv = (bf.describe(table, model).fit("map") for model in ("mm9", "ekv"))
    assert bf.compare(mm9, ekv, demo_measurements(seed=1), held_out=True).better == "ekv"


def test_a_result_is_no_better_than_itself(saved):
    new = arrays([(10, 1.6)], [25], seed=1)
    assert bf.compare(saved / "two", saved / "two", new, held_out=True).better is None


@pytest.mark.parametrize(
    ("options", "message"), [(["--held-out"], "not held out"), (["--folds", "99"], "from 2 to")]
)
def test_a_comparison_that_would_mislead_is_refused(cli, saved, options, message):
    run = cli("compare", saved / "one", saved / "two", saved / "data.csv", *options)
    assert run.status == 2
    assert message in run.err
