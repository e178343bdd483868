"""The import paths of released docs, notebooks and models keep working."""

import importlib
import subprocess
import sys

import pytest

import bayesfet as bf

RELEASED = {
    "bayesfet": "DeviceModel Parameter",
    "bayesfet.devices.model": "is_off",
    "bayesfet.devices.small_signal": "Circuit Element s_from_y s_from_z",
    "bayesfet.extraction": "gmid",
    "bayesfet.extraction.gmid": "verify tune tables_from_fit",
    "bayesfet.measurements": "read",
    "bayesfet.report.dc_scaling": "scaling_sections",
    "bayesfet.report.gmid_plots": "four_plots",
    "bayesfet.report.rf_figures": "bias_figure charts_figure",
    "bayesfet.simulation": "DEMO_CARD demo_measurements on_dies simulate sweeps",
    "bayesfet.simulation_mm9": "CARD CHOSEN",
}


@pytest.mark.parametrize("path", RELEASED)
def test_a_released_path_gives_its_names(path):
    module = importlib.import_module(path)
    assert all(getattr(module, name) for name in RELEASED[path].split())


def test_an_old_path_is_the_same_module_even_as_the_first_import():
    code = "from bayesfet.extraction import gmid; import bayesfet; assert gmid is bayesfet.gmid"
    subprocess.run([sys.executable, "-c", code], check=True)
    assert importlib.import_module("bayesfet.extraction.gmid") is bf.gmid
