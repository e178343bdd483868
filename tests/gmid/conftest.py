import pytest

from bayesfet import gmid
from benchmarks.gmid_silicon import CARD, PAPER_FAULT, faulty_card, measure

LENGTHS = (0.18e-6, 0.44e-6)


@pytest.fixture(scope="session")
def corners():
    return dict.fromkeys(("tt", "ss", "ff"), CARD)


@pytest.fixture(scope="session")
def correct_silicon():
    """Noisy nMOS measurements of the card as it is, with Cgg."""
    return measure(CARD.read_text(), "n", LENGTHS)


@pytest.fixture(scope="session")
def faulty_silicon():
    return measure(faulty_card(PAPER_FAULT), "n", LENGTHS)


@pytest.fixture(scope="session")
def tuned(faulty_silicon, corners):
    return gmid.tune(faulty_silicon, corners, "nch")


@pytest.fixture(scope="session")
def folder(tuned, tmp_path_factory):
    out = tmp_path_factory.mktemp("gmid") / "tuned"
    tuned.save(out)
    return out
