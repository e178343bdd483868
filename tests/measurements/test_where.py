import numpy as np
import pandas as pd
import pytest

import bayesfet as bf
from bayesfet.errors import InputError


@pytest.fixture(scope="module")
def frame(nmos):
    """Gate sweeps of three lengths at two temperatures, and one drain sweep."""
    parts = [
        nmos().assign(l=l, temp=temp, device=f"M{k}", lot_kind="split A")
        for k, l in enumerate((0.5e-6, 1e-6, 2e-6))
        for temp in (27, 85)
    ]
    output = nmos(drains=np.arange(7) * 0.3, gates=[1.25]).assign(temp=27, device="M2")
    table = pd.concat([*parts, output], ignore_index=True).assign(vs=0.1)
    return table.assign(vg=table["vg"] + 0.1, vd=table["vd"] + 0.1)


@pytest.mark.parametrize(
    ("condition", "in_pandas"),
    [
        ("l >= 1u", "l > 0.9e-6"),
        ("l > 1 um", "l > 1.1e-6"),
        ("L=0.5", "l < 0.6e-6"),
        ("500n < l <= 2µm and temp == 300K", "l > 0.6e-6 and temp < 50"),
        ("temp in (85, 125) or not device == m*", "temp > 50"),
        ("device not in [M0, 'M1']", "l > 1.1e-6"),
        ("temp = 85 or l < 1u, vds < 100mV", "(temp > 50 or l < 0.6e-6) and vd < 0.19"),
        ("temp = 85 or l < 1u and vds < 0.1", "temp > 50 or (l < 0.6e-6 and vd < 0.19)"),
        ("setup == Id-Vd", "1.34 < vg < 1.36"),
        ("setup != idvd & |vsg| >= 1.2", "vg > 1.29 and not 1.34 < vg < 1.36"),
        ("abs(id) > 1uA and vg > vd", "id > 1e-6 and vg > vd + 0.01"),
        ("lot_kind == 'split a' and type == nmos", "vg != 1.35"),
        (["l >= 1u", "temp > 27"], "l > 0.9e-6 and temp > 50"),
    ],
)
def test_it_keeps_the_rows_that_pandas_does(frame, condition, in_pandas):
    expected = frame.query(in_pandas)
    data = bf.read(frame, where=condition, checks="warn")
    assert data.table["id"].tolist() == expected["id"].tolist()
    assert data.notes[-1].startswith(f"{len(frame) - len(expected)} of {len(frame)} rows were left")


@pytest.mark.parametrize(
    ("condition", "cause"),
    [
        ("", "expected a name or a value, found the end"),
        ("l >", "expected a name or a value, found the end"),
        ("l 1u", "expected one of ==.*found '1u'"),
        ("(l > 1u", r"expected '\)'"),
        ("l > 1u temp = 27", "expected and, or, or the end, found 'temp'"),
        ("lenght > 1u", "unknown column 'lenght'"),
        ("temp > warm", "'warm' is not a value of temp"),
        ("vd > 1uA", "'1uA' is not a value of vd"),
        ("device > 3", "device holds no numbers"),
        ("x > 3", "x is not stated"),
        ("setup == idgv", "unknown setup 'idgv'"),
        ("l > 5u and device == M1", "none of the 349 rows; l is 5e-07 to 2e-06; device is M0, M1"),
        ("__import__('os').getcwd() == 1", r"found '\('"),
        ("(" * 60 + "l > 1u" + ")" * 60, "above the limit"),
    ],
)
def test_a_bad_condition_is_explained(frame, condition, cause):
    with pytest.raises(InputError, match=cause):
        bf.read(frame, where=condition, checks="warn")


def test_any_text_gives_rows_or_the_input_error(frame):
    data, rng = bf.read(frame, checks="warn"), np.random.default_rng(0)
    words = ["l", "setup", "device", "compliance", "idvg", "in", "not", "abs", "''", *"<=!,()|'"]
    worked = 0
    for _ in range(600):
        parts = ["vd", "<", "0.5"] * 2
        parts.insert(3, "or")
        parts[rng.integers(7)] = " ".join(rng.choice(words, rng.integers(3)))
        try:
            worked += len(data.where(" ".join(parts))) > 0
        except InputError:
            continue
    assert 10 < worked < 500


def test_a_label_that_matches_nothing_is_a_warning(frame):
    assert "where: no row has device M9" in bf.read(frame, where="device != M9").warnings


def test_a_device_that_is_left_out_cannot_stop_the_run(nmos):
    sound, reversed_ = nmos().assign(device="a"), nmos().assign(device="b", id=lambda t: -t["id"])
    with pytest.raises(InputError, match="opposite sign"):
        bf.read([sound, reversed_])
    # Nor does the part of a sound one that is kept look like an open device.
    assert bf.read([sound, reversed_], where="device == a and id < 1n").warnings == ()


@pytest.mark.filterwarnings("ignore:.*beyond the measurements")
def test_every_command_and_a_recipe_take_it(frame, write, cli, tmp_path, fitted):
    path = write(frame.to_csv(index=False))
    recipe = write('[data]\nwhere = "l == 1u and temp == 27"\n', "r.toml")
    twice = ["--where", "l == 1u", "--where", "temp == 27"]
    for command, table in (
        (["read", path, *twice], "out.csv"),
        (["read", path, "--recipe", recipe], "out.csv"),
        (["predict", fitted("ekv", "n")[1], path, *twice], "out.csv"),
        (["check", path, "--no-report", *twice], "out/predictions.csv"),
    ):
        run = cli(*command, "--out", tmp_path / table.partition("/")[0])
        assert "292 of 349 rows were left out" in run.out
        assert len(pd.read_csv(tmp_path / table)) == 57
    for source in (path, bf.read(path)):
        assert len(bf.describe(source, recipe=recipe).table) == 57
        assert len(bf.check(source, where="setup == idvd").predictions) == 7
        assert len(fitted("ekv", "n")[0].predict(source, where="setup == idvd")) == 7
    assert cli("fit", path, "--where", "l >", "--out", tmp_path / "fit").status == 2
