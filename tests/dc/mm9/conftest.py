import pytest

import bayesfet as bf
from bayesfet.simulation_mm9 import CHOSEN, DEPARTURES, arrays


@pytest.fixture(scope="session")
def array():
    return arrays(departures=DEPARTURES, points=21)


@pytest.fixture(scope="session")
def array_fit(array):
    return bf.describe(array, "mm9", fix=CHOSEN).fit("laplace")


@pytest.fixture(scope="session")
def one_device():
    return arrays([(10, 1.6)], [25])
