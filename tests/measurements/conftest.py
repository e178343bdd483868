from pathlib import Path

import numpy as np
import pandas as pd
import pytest

GATES = np.arange(19) / 10


@pytest.fixture(scope="session")
def samples():
    return Path(__file__).parent / "samples"


@pytest.fixture
def write(tmp_path):
    """Put text or bytes in a file under the test's folder."""

    def put(content, name="sweep.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return put


@pytest.fixture
def workbook(tmp_path):
    """Save {sheet: rows} as a workbook."""
    import openpyxl

    def save(sheets, name="book.xlsx"):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / name)
        return tmp_path / name

    return save


@pytest.fixture(scope="session")
def nmos():
    """Transfer curves of a simulated 10/2 µm transistor, from an interpolated square law."""

    def curves(threshold=0.5, drains=(0.05, 0.9, 1.8), gates=GATES):
        vd, vg = (grid.ravel() for grid in np.meshgrid(drains, gates, indexing="ij"))
        forward, reverse = (np.logaddexp(0, (vg - threshold - v) / 0.07) ** 2 for v in (0, vd))
        current = 2e-6 * (forward - reverse)
        return pd.DataFrame({"w": 10e-6, "l": 2e-6, "vg": vg, "vd": vd, "id": current})

    return curves


@pytest.fixture(scope="session")
def mdm_text():
    return """! VERSION = 6.00
BEGIN_HEADER
 ICCAP_INPUTS
  vg  V G GROUND SMU1 0.001 LIN 1 0.5 1.5 3 0.5
  vd  V D GROUND SMU2 0.0002 LIST 2 2 0.05 1.2
  vs  V S GROUND GND 0 CON 0
  vb  V B GROUND SMU3 0.1 SYNC 1 -0.5 vs
 ICCAP_OUTPUTS
  id  I D GROUND SMU2 M
 ICCAP_VALUES
  W "10.0u"
  L "2.5u"
  TEMP "85.0 "
  CHIP "7"
END_HEADER

BEGIN_DB
 ICCAP_VAR vd 0.05

 #vg  id
  0.5 2.0e-007
  1.0 4.1e-005
  1.5 8.3e-005
END_DB

BEGIN_DB
 ICCAP_VAR vd 1.2

 #vg  id
  0.5 2.5e-007
  1.0 9.0e-005
  1.5 2.0e-004
END_DB
"""
