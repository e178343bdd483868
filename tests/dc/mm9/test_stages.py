"""Staged extraction, for MOS Model 9 and for any other model."""

import numpy as np
import pytest

import bayesfet as bf
from bayesfet.devices.mm9.equations import MODEL
from bayesfet.devices.mm9.scaling import scaled
from bayesfet.errors import InputError
from bayesfet.simulation import DEMO_CARD, demo_measurements
from bayesfet.simulation_mm9 import CARD, CHOSEN, arrays

DEFAULTS = {parameter.name: parameter.default for parameter in MODEL.parameters}


def log_of(table, **options):
    return bf.describe(table, "mm9", **options).staged.log.set_index("stage")


def test_the_editable_sequence_is_the_default_one(root):
    assert (root / "models" / "mm9.toml").read_text() == MODEL.recipe.read_text()


@pytest.mark.parametrize("supply", [5.0, -5.0])
def test_stages_alone_find_the_minisets_and_the_rules(supply):
    staged = bf.describe(arrays(supply=supply, points=21), "mm9", fix=CHOSEN).staged
    found = staged.minisets
    truth = scaled(DEFAULTS | CARD | {"lap": 0.0}, found["w"], found["l"], found["temp"])
    assert len(found) == 27
    assert (staged.log["note"] == "").all()
    np.testing.assert_allclose(found["vto"], truth["vto"], atol=0.015)
    for name in ("bet", "ko", "a2"):
        np.testing.assert_allclose(found[name], truth[name], rtol=0.05, err_msg=name)
    for name in ("vtor", "betsq", "lvar", "slthe3r", "stvto", "etabet"):
        assert staged.card[name] == pytest.approx(CARD[name], rel=0.1), name


def test_regions_come_from_the_biases_not_from_labels_or_order(one_device):
    backwards = one_device.drop(columns=["curve", "device"]).iloc[::-1]
    np.testing.assert_allclose(log_of(backwards)["points"], log_of(one_device)["points"], atol=2)


@pytest.mark.parametrize(
    ("kept", "stage", "wanted"),
    [
        ("id > 2e-5", "2c subthreshold", "below threshold"),
        ("vd < 0.2", "2d gds of the long device", "Id-Vd sweeps"),
        ("vd > 4", "2b linear", "low Vds"),
    ],
)
def test_a_missing_region_skips_its_stage_with_a_message(one_device, kept, stage, wanted):
    result = bf.describe(one_device.query(kept), "mm9").fit("map")
    assert wanted in result.tables["stages"].set_index("stage")["note"][stage]
    assert any(stage in note and wanted in note for note in result.notes)
    assert result.converged
    assert result.diagnostics["fit_error"]["strong"] < 1


def test_the_manuals_stages_serve_a_model_without_scaling_rules(root, tmp_path):
    recipe = tmp_path / "recipe.toml"
    recipe.write_text((root / "docs" / "mm9.md").read_text().split("```toml")[1].split("```")[0])
    description = bf.describe(demo_measurements(), recipe=recipe)
    assert list(description.staged.log["stage"][2:4]) == ["again: linear", "again: output"]
    assert description.staged.card["kp"] == pytest.approx(DEMO_CARD["kp"], rel=0.05)
    assert description.fit("map").card["vto"] == pytest.approx(DEMO_CARD["vto"], abs=0.002)


@pytest.mark.parametrize(
    ("stage", "message"),
    [
        ({"fit": "vtor"}, "stage 'a'.*vto"),
        ({"fit": "vto", "devices": "together"}, "stage 'a'.*vtor"),
        ({"repeat": ["b"]}, "earlier stage"),
        ({}, "either fit or repeat"),
        ({"fit": "vto", "data": "triode"}, "linear"),
    ],
)
def test_a_bad_stage_is_refused_before_anything_runs(one_device, stage, message):
    with pytest.raises(InputError, match=message):
        bf.describe(one_device, "mm9", stages=[{"name": "a", **stage}])
