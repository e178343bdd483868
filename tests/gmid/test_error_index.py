import numpy as np
import pytest

from bayesfet.gmid import error_index

GM_ID = [5, 10, 20]
CORNERS = [[100, 100, 100], [80, 80, 80], [125, 125, 125]]


@pytest.mark.parametrize(
    ("measured", "by_hand"),
    [
        ([60, 60, 60], 25.0),  # (80 - 60) / 80
        ([80, 101, 125], 0.0),
        ([150, 150, 150], 20.0),  # (150 - 125) / 125
        # |f| is 0.25, 0 and 0.2: (5 × 0.125 + 10 × 0.1) / 15
        ([60, 100, 150], 100 * 1.625 / 15),
    ],
    ids=["below", "inside", "above", "all three"],
)
def test_error_equals_the_hand_computed_value(measured, by_hand):
    assert error_index(GM_ID, measured, CORNERS) == pytest.approx(by_hand)


def test_the_band_is_taken_point_by_point_where_corners_cross():
    # The edges are 2, 2 and 4, so f is 0.5, 0.5 and 0.25.
    found = error_index([0, 1, 2], [3, 3, 5], [[1, 2, 4], [2, 1, 3]])
    assert found == pytest.approx(100 * (0.5 + 0.375) / 2)


def test_one_corner_gives_the_integral_of_the_relative_distance_in_any_order():
    gm_id = np.random.default_rng(0).permutation(np.linspace(5, 25, 401))
    found = error_index(gm_id, 7 * (1 + (gm_id - 15) ** 2 / 1000), np.full(401, 7))
    assert found == pytest.approx(100 / 30, rel=1e-4)
