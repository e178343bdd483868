import pandas as pd
import pytest

import bayesfet
from benchmarks.gmid_silicon import CARD


@pytest.fixture
def data(faulty_silicon, tmp_path):
    faulty_silicon.drop(columns="cgg").query("l < 2e-7").to_csv(tmp_path / "n.csv", index=False)
    return tmp_path / "n.csv"


def test_verify_with_a_recipe_and_a_card_of_one_polarity(cli, data, tmp_path):
    (tmp_path / "n.lib").write_text(
        CARD.read_text().partition(".model pch")[0].replace(CARD.name, "n.lib") + ".endl\n"
    )
    recipe = tmp_path / "r.toml"
    recipe.write_text('method = "map"\n[corners]\nslow = "n.lib:ss"\ntyp = "n.lib:tt"\n')
    run = cli("gmid", "verify", data, "--recipe", recipe, "--no-mat", "--out", tmp_path / "out")
    assert run.status == 0, run.err
    for said in ("nch disagrees with silicon", "fT is left out", "its mirror image"):
        assert said in run.out
    errors = pd.read_csv(tmp_path / "out" / "errors.csv")
    assert list(errors["metric"]) == ["gm_id", "gm_gds", "id_w"]
    assert errors["after"].isna().all()
    result = bayesfet.load(tmp_path / "out")
    assert result.manifest["corners"] == ["typ", "slow"]
    assert 5e-12 < result.ring["delay"].item() < 3e-11


def test_table_then_size(cli, tmp_path):
    card = ["--corner", f"tt={CARD}", "--device", "pch", "--w", "10u", "--l", "1u", "--vdd", 1.8]
    assert cli("gmid", "table", *card, "--out", tmp_path / "t").status == 0
    fields = bayesfet.load(tmp_path / "t").lookups["pch_tt"].fields
    assert list(fields["L"]) == [1, 2]
    assert fields["ID"][0, -1, -1, 0] > 1e-4
    run = cli("gmid", "size", tmp_path / "t", "--gm", "1m", "--gm-id", 10)
    assert (run.status, "ID = 100 µA" in run.out) == (0, True)
    run = cli("gmid", "size", tmp_path / "t", "--gm", "1m", "--gm-id", 40)
    assert (run.status, "outside this table" in run.err) == (2, True)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ([], "no card was given"),
        (["--corner", CARD], "expected NAME=CARD"),
        (["--corner", "tt=absent.lib"], "absent.lib"),
        (["--corner", f"tt={CARD}", "--device", "pch"], "no p-channel device"),
        (["--corner", f"tt={CARD}", "--typical", "ff"], "typical corner 'ff' is not one of tt"),
        (["--corner", f"tt={CARD}", "--free", "vof"], "Did you mean 'voff'"),
        (["--corner", f"tt={CARD}", "--max-parameters", 0], "max_parameters"),
    ],
)
def test_bad_input_gets_one_message_and_no_folder(cli, data, tmp_path, options, cause):
    run = cli("gmid", "tune", data, *options, "--out", tmp_path / "out")
    assert run.status == 2
    assert cause in run.err
    assert run.err.count("\n") == 1
    assert not (tmp_path / "out").exists()
