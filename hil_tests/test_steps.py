import pytest

from fcr_core.products import Product
from fcr_core.site.load import load_site
from hil_tests.steps import step_test

pytestmark = pytest.mark.parametrize("protocol", ["modbus", "opcua"])
FCR_D = [(Product.FCR_D_UP, -1), (Product.FCR_D_DOWN, 1)]


@pytest.mark.parametrize(("product", "direction"), FCR_D)
async def test_half_of_fcr_d_comes_in_5_s_and_all_in_30_s(protocol, product, direction):
    half, full = await step_test(load_site("paper"), product, direction, protocol)
    assert (half.requirement, half.verdict) == ("5s", "pass")
    assert (full.requirement, full.verdict) == ("30s", "pass")
    assert full.value == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("direction", [-1, 1])
async def test_all_of_fcr_n_comes_in_150_s(protocol, direction):
    (full,) = await step_test(load_site("paper"), Product.FCR_N, direction, protocol)
    assert (full.requirement, full.verdict) == ("150s", "pass")
    assert full.value == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(("product", "direction"), FCR_D)
async def test_a_plant_ramping_at_half_a_megawatt_a_second_fails(protocol, product, direction):
    site = load_site("paper", {"electrolyzer.ramp_mw_per_s": 0.5})
    half, _ = await step_test(site, product, direction, protocol)
    assert half.verdict == "fail"
    # It ramps for 5 s less its dead time and lag.
    assert half.value == pytest.approx(0.5 * (5 - 0.1 - 0.2) / 8.4, abs=1e-3)
