import pytest

from controller.law import activation
from fcr_core.products import Reserves


@pytest.mark.parametrize(
    ("frequency_hz", "expected_mw"),
    [
        (50.0, (0, 0, 0)),
        (49.95, (-0.5, 0, 0)),
        (49.7, (-1, -1, 0)),
        (49.0, (-1, -2, 0)),
        (50.1, (1, 0, 0)),
        (50.2, (1, 0, 1)),
        (51.0, (1, 0, 4)),
    ],
)
def test_the_droop_curves(frequency_hz, expected_mw):
    assert activation(Reserves(1, 2, 4), frequency_hz) == pytest.approx(Reserves(*expected_mw))
