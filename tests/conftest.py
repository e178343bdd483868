import os
from dataclasses import dataclass
from pathlib import Path

import pytest

from bayesfet.cli.app import main

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def measured():
    """The folder of public measurements, which the repository does not hold."""
    folder = Path(os.environ.get("BAYESFET_MEASURED", ROOT.parent / "shared" / "measured"))
    if not folder.is_dir():
        reason = f"no public measurements at {folder}; set BAYESFET_MEASURED"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    return folder


@dataclass
class Run:
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys):
    """Run the command line in this process."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Run(stop.value.code, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def root():
    return ROOT
