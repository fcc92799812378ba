"""The judge against figures that were computed apart from this project."""

import pytest

from compliance.prequalification import sequences
from compliance.prequalification.judge import judge
from fcr_core.products import Product
from tests.compliance.prequalification.ideal import RULES, findings, respond, sines

# Ramp in MW/s, lag and dead time; requirements 2, 3 and 4; 8 for N and D; 9 for N and D.
ROWS = [
    ((None, 0, 0), (1.000, 6.67, 1.08), (2.29, 1.62), (0.500, 0.132)),
    ((None, 1, 0), (0.999, 5.67, 1.41), (1.50, 1.04), (0.500, 0.134)),
    ((2, 0, 0), (1.000, 5.40, 1.09), (2.02, 1.62), (0.500, 0.132)),
    ((2, 0.2, 0.1), (1.000, 5.10, 1.22), (1.84, 1.47), (0.500, 0.132)),
    ((1, 0.2, 0.1), (0.857, 3.09, 0.67), (0.51, 1.28), (0.500, 0.132)),
]
N_AND_D = (Product.FCR_N, Product.FCR_D_UP)


@pytest.mark.parametrize("product", [Product.FCR_D_UP, Product.FCR_D_DOWN])
@pytest.mark.parametrize(("plant", "expected"), [row[:2] for row in ROWS])
def test_the_ramps_give_the_expected_figures(product, plant, expected):
    found = findings(judge([respond(sequences.ramps(product), product, *plant)], RULES))
    assert [found[number].value for number in "234"] == pytest.approx(expected, rel=0.02)
    assert found["1"].value == pytest.approx(1)
    failed = {number for number, finding in found.items() if finding.verdict != "pass"}
    assert failed == ({"2", "3"} if plant[0] == 1 else set())


@pytest.mark.parametrize(("plant", "stability", "performance"), [(row[0], *row[2:]) for row in ROWS])
def test_the_sines_give_the_expected_figures(plant, stability, performance):
    ramp, lag, dead = plant
    found = [findings(judge(sines(product, ramp=ramp, lag=lag, dead=dead), RULES)) for product in N_AND_D]
    assert [each["8"].value for each in found] == pytest.approx(stability, rel=0.02)
    assert [each["9"].value for each in found] == pytest.approx(performance, rel=0.02)
    assert {finding.verdict for each in found for finding in each.values()} == {"pass"}


@pytest.mark.parametrize(("product", "expected"), [(Product.FCR_N, 0.75), (Product.FCR_D_UP, 0.50)])
def test_an_internal_signal_is_charged_the_default_meter_lag(product, expected):
    found = findings(judge(sines(product, lag=1), RULES, internal=True))
    assert found["8"].value == pytest.approx(expected, rel=0.02)
