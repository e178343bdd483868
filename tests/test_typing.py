"""What a type checker sees of the top-level names."""

import subprocess
import sys

import pytest

import bayesfet as bf


@pytest.mark.slow
def test_mypy_knows_every_name_and_rejects_a_misspelt_one(root, tmp_path):
    lines = ["import bayesfet as bf", 'bf.descibe("a")', 'reveal_type(bf.describe("a").fit())']
    lines += [f"reveal_type(bf.{name})" for name in bf.__all__]
    (program := tmp_path / "program.py").write_text("\n".join(lines))
    command = [sys.executable, "-m", "mypy", program]
    error, result, *others = subprocess.run(
        command, cwd=root, capture_output=True, text=True
    ).stdout.splitlines()[:-1]
    assert 'has no attribute "descibe"; maybe "describe"' in error
    assert result.endswith('"bayesfet.dc.result.Result"')
    assert len(others) == len(bf.__all__) and not any(line.endswith('"Any"') for line in others)
