from datetime import date, timedelta
from typing import get_args

import pytest

from fcr_core.errors import InputError
from fcr_core.inputs.settings import SHIPPED
from fcr_core.products import FCR_PRODUCTS, Product
from fcr_core.site import Market, Zone, load_site, with_keys
from fcr_core.terms import BidStage, Payment, market_day, terms_on
from fcr_core.times import iso

DK2 = Market(zone="DK2")
FI = Market(zone="FI")


def gates(market, day):
    return {stage.value: iso(gate.closes) for stage, gate in terms_on(market, day).gates.items()}


def test_the_first_auction_moved_in_june_2023():
    assert gates(DK2, date(2023, 5, 31))["early"] == "2023-05-29T13:00:00Z"
    assert gates(DK2, date(2023, 6, 1)) == {
        "early": "2023-05-30T22:30:00Z",
        "spot": "2023-05-31T10:00:00Z",
        "late": "2023-05-31T16:00:00Z",
    }


def test_payment_became_marginal_in_february_2024():
    assert terms_on(DK2, date(2024, 1, 31)).payment is Payment.AS_BID
    assert terms_on(DK2, date(2024, 2, 1)).payment is Payment.MARGINAL


def test_finland_has_one_auction_and_the_central_european_day():
    assert gates(FI, date(2025, 1, 10)) == {"spot": "2025-01-09T11:00:00Z", "late": "2025-01-09T16:30:00Z"}
    terms = terms_on(FI, date(2025, 1, 10))
    assert iso(terms.start) == "2025-01-09T23:00:00Z"
    assert market_day(FI, terms.start - timedelta(seconds=1)) == date(2025, 1, 9)
    assert (terms.sizes[Product.FCR_D_UP].min_mw, terms.sizes[Product.FCR_N].max_mw) == (1, 5)


@pytest.mark.parametrize(("day", "hours"), [(date(2025, 3, 30), 23), (date(2025, 10, 26), 25)])
def test_clock_changes_shape_the_day(day, hours):
    terms = terms_on(DK2, day)
    assert terms.end - terms.start == timedelta(hours=hours)


@pytest.mark.parametrize("zone", get_args(Zone))
def test_every_zone_has_terms(zone):
    assert BidStage.LATE in terms_on(Market(zone=zone), date(2025, 1, 1)).gates


def test_the_stricter_of_site_and_zone_holds():
    size = terms_on(Market(zone="FI", min_bid_mw=0.5, bid_step_mw=0), date(2025, 1, 1)).sizes
    assert [size[product].min_mw for product in FCR_PRODUCTS] == [0.5, 1, 1]
    assert size[Product.FCR_N].step_mw == 0.1
    with pytest.raises(InputError, match="multiple"):
        terms_on(Market(zone="FI", bid_step_mw=0.25), date(2025, 1, 1))


def own_terms(tmp_path, old, new):
    path = tmp_path / "terms.toml"
    path.write_text((SHIPPED / "terms" / "dk2-sweden.toml").read_text("utf-8").replace(old, new), "utf-8")
    return Market(zone="DK2", terms=str(path))


def test_a_site_may_name_its_own_terms(tmp_path):
    market = own_terms(tmp_path, "D-1 18:00", "D-1 17:15")
    assert gates(market, date(2025, 1, 10))["late"] == "2025-01-09T16:15:00Z"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("D-1 18:00", "six", "not a time before delivery"),
        ("D-1 18:00", "D-1 12:30", "published before the next closes"),
        ("D-1 20:00", "D-1 17:00", "before the gate closes"),
        ('"CET"', '"Mars"', "not a time zone"),
        ('"DK2", ', "", "do not include DK2"),
        ("2023-06-01", "2021-06-01", "must be later"),
        ("0001-01-01", "2022-01-01", "no period covers 2021-01-01"),
    ],
)
def test_bad_terms_are_explained(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        terms_on(own_terms(tmp_path, old, new), date(2021, 1, 1))


def test_a_site_keeps_its_terms_when_the_file_is_gone(tmp_path):
    own_terms(tmp_path, "D-1 18:00", "D-1 17:15")
    (tmp_path / "site.toml").write_text('base = "dk2"\nmarket.terms = "terms.toml"')
    site = load_site(tmp_path / "site.toml")
    (tmp_path / "terms.toml").unlink()
    changed = with_keys(site, {"hydrogen.price_eur_per_kg": 3})
    assert gates(changed.market, date(2025, 1, 10))["late"] == "2025-01-09T16:15:00Z"


def test_norway_has_two_auctions():
    assert gates(Market(zone="NO3"), date(2025, 1, 10)) == {
        "early": "2025-01-08T16:30:00Z",
        "spot": "2025-01-09T11:00:00Z",
        "late": "2025-01-09T17:00:00Z",
    }


@pytest.mark.parametrize("zone", get_args(Zone))
def test_the_spot_floor_fell_in_may_2026(zone):
    floors = [terms_on(Market(zone=zone), date(2026, 5, day)).spot_floor_eur_per_mwh for day in (28, 29)]
    assert floors == [-500, -600]
