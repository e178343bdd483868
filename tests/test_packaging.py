"""Installed away from the checkout. The dependencies come from the running environment."""

import os
import shutil
import subprocess
import sys

import pytest

import bayesfet as bf

pytestmark = pytest.mark.slow

PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
OFFLINE = ["--no-deps", "--no-index", "--no-build-isolation"]


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_demo_runs_once_installed(source, root, tmp_path):
    copy, site = tmp_path / "copy", tmp_path / "site"
    for name in ("bayesfet", "models"):
        shutil.copytree(root / name, copy / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(root / name, copy)
    if source == "wheel":
        subprocess.run([*PIP, "wheel", *OFFLINE, "--wheel-dir", tmp_path, copy], check=True)
        (package,) = tmp_path.glob("*.whl")
    else:
        author = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        for step in (["init"], ["add", "."], [*author, "commit", "--message", "Copy"]):
            subprocess.run(["git", *step], cwd=copy, check=True, capture_output=True)
        package = f"git+{copy.as_uri()}"
    subprocess.run([*PIP, "install", *OFFLINE, "--target", site, package], check=True)
    shutil.rmtree(copy)
    away = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}, "check": True}
    home = subprocess.run(
        [sys.executable, "-c", "import bayesfet; print(bayesfet.__file__)"],
        capture_output=True,
        **away,
    )
    assert home.stdout.decode().startswith(str(site))
    subprocess.run([site / "bin" / "bayesfet", "demo", "--method", "map", "--out", "demo"], **away)
    assert "Converged" in (tmp_path / "demo" / "report.html").read_text()


def test_every_public_name_resolves():
    assert all(getattr(bf, name) is not None for name in bf.__all__)


def test_the_demo_needs_no_package_of_the_tests(root, tmp_path):
    """One of them has no wheel for Arm Linux, where the pins must resolve all the same."""
    from packaging.requirements import Requirement

    for name in ("Makefile", "pyproject.toml", "requirements.txt"):
        shutil.copy(root / name, tmp_path)
    assert b"setup.sh --no-tests" in subprocess.check_output(["make", "-n", "demo"], cwd=tmp_path)
    pins = (root / "requirements.txt").read_text().splitlines()
    (pin,) = (Requirement(line) for line in pins if line.startswith("vacask"))
    assert pin.marker and not pin.marker.evaluate({"platform_machine": "aarch64"})
