import re
from datetime import UTC, date, datetime, timedelta

import pytest
from lxml import etree

from fcr_core.errors import InputError
from fcr_core.products import Product, Reserves
from fcr_core.site import load_site
from fcr_core.terms import BidStage
from scheduler.bidding.orders import Bid
from scheduler.bidding.position import reserves_by_hour
from scheduler.trading.alarms import active_alarms
from scheduler.trading.awards import Auction, standing_awards
from scheduler.trading.intake import take_results
from scheduler.trading.ledger import open_ledger, view_ledger
from scheduler.trading.receiving import receive
from scheduler.trading.result_file import read_result
from scheduler.trading.submissions import record_bids

SITE = load_site("fi")
NOW = datetime(2025, 10, 25, 9, 30, 5, 123456, tzinfo=UTC)
DAY = date(2025, 10, 26)
OPENS = datetime(2025, 10, 25, 22, tzinfo=UTC)


def bid(market, hour, mw, eur=12.5):
    return Bid(NOW, market, OPENS + timedelta(hours=hour), OPENS + timedelta(hours=hour + 1), mw, eur)


def document(folder, stage, bids, site=SITE):
    with open_ledger(folder) as ledger:
        return etree.fromstring(
            record_bids(ledger, site, Auction(DAY, stage), bids, {}, NOW, False).files[".xml"]
        )


def series(root, *names):
    found = root.findall("{*}Bid_TimeSeries")
    return {
        each.findtext("{*}mRID"): tuple(each.findtext(f".//{{*}}{name}") for name in names) for each in found
    }


def test_the_document_is_valid_and_follows_the_profile(tmp_path, real_data):
    bids = [
        bid("spot", 0, 5),
        bid(Product.FCR_N, 0, 0.1 + 0.2),
        bid(Product.FCR_D_UP, 2, 8),
        bid(Product.FCR_D_DOWN, 24, 1),
    ]
    root = document(tmp_path, BidStage.SPOT, bids)
    schema = etree.XMLSchema(file=real_data / "market/iec62325-451-7-reservebiddocument_v7_4.xsd")
    schema.assertValid(root)
    schema.assertValid(document(tmp_path / "other", BidStage.LATE, []))
    assert [each.text for each in root.find("{*}reserveBid_Period.timeInterval")] == [
        "2025-10-25T22:00Z",
        "2025-10-26T23:00Z",
    ]
    names = (
        "businessType",
        "flowDirection.direction",
        "standard_MarketProduct.marketProductType",
        "start",
        "quantity.quantity",
        "price.amount",
    )
    assert list(series(root, *names).values()) == [
        ("C26", "A03", None, "2025-10-25T22:00Z", "0.3", "12.50"),
        ("C27", "A01", "Z02", "2025-10-26T00:00Z", "8.0", "12.50"),
        ("C27", "A02", "Z02", "2025-10-26T22:00Z", "1.0", "12.50"),
    ]


def test_a_later_document_changes_and_withdraws_the_earlier_bids(tmp_path):
    first = document(
        tmp_path,
        BidStage.SPOT,
        [bid(Product.FCR_N, 1, 5), bid(Product.FCR_N, 1, 2), bid(Product.FCR_N, 2, 1)],
    )
    later = document(tmp_path, BidStage.LATE, [bid(Product.FCR_N, 1, 3)])
    assert first.findtext("{*}mRID") != later.findtext("{*}mRID")
    assert series(later, "quantity.quantity") == dict(
        zip(series(first), [("3.0",), ("0.0",), ("0.0",)], strict=True)
    )


def test_two_plants_of_one_sender_share_no_bid_id(tmp_path):
    sites = SITE, load_site("fi", {"journal.resource": "Second"})
    one, other = (
        series(document(tmp_path / each.journal.resource, BidStage.LATE, [bid(Product.FCR_N, 1, 3)], each))
        for each in sites
    )
    assert not one.keys() & other.keys()


def test_a_participant_code_is_checked():
    assert load_site("fi", {"trading.participant_eic": "10X1001A1001A264"})
    with pytest.raises(InputError, match="check character"):
        load_site("fi", {"trading.participant_eic": "10X1001A1001A265"})


@pytest.fixture
def per_bid(real_data):
    return (real_data / "market/fingrid_result_per_bid.xml").read_text()


@pytest.fixture
def aggregated(real_data):
    return (real_data / "market/fingrid_result_aggregated.xml").read_text()


@pytest.fixture
def sold(tmp_path):
    def read(*documents, site=SITE):
        for text in documents:
            (tmp_path / "result.xml").write_text(text)
            result = read_result(tmp_path / "result.xml", site, NOW)
            with open_ledger(tmp_path) as ledger:
                receive(ledger, site, result, NOW)
        with view_ledger(tmp_path) as ledger:
            awards = [each for held in standing_awards(ledger, date.min).values() for each in held]
        return {f"{hour:%d %H}": mw for hour, mw in reserves_by_hour(awards).items()}

    return read


def test_a_bid_is_accepted_accepted_in_part_or_rejected(sold, per_bid):
    assert sold(per_bid) == {"30 01": Reserves(2.4, 0, 0)}
    assert sold(per_bid.replace("A73", "A72").replace("<quantity>2.4", "<quantity>1.1")) == {
        "30 01": Reserves(1.1, 0, 0)
    }
    assert sold(per_bid.replace("A73", "B09")) == {}


def test_results_for_different_bids_add_up(sold, per_bid):
    other = per_bid.replace("21a07993", "31a07993")
    down = per_bid.replace("21a07993", "41a07993").replace("C26", "C27").replace(">A03<", ">A02<")
    assert sold(per_bid, other, down) == {"30 01": Reserves(4.8, 0, 2.4)}


@pytest.mark.parametrize("order", [1, -1])
def test_both_documents_together_count_once(sold, per_bid, aggregated, order):
    hours = sold(*[per_bid, aggregated][::order])
    assert (min(hours), max(hours), len(hours), set(hours.values())) == (
        "29 22",
        "30 21",
        24,
        {Reserves(5, 0, 0)},
    )


def test_the_aggregated_document_names_fcr_d_by_direction(sold, aggregated):
    assert set(sold(aggregated.replace('"Z03"', '"Z06"').replace('"A03"', '"A01"')).values()) == {
        Reserves(0, 5, 0)
    }


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("</TimeSeries>", "", "not well-formed"),
        ("A73", "A95", "no reason says"),
        ("C26", "B95", "no FCR product"),
        ("<position>1", "<position>2", "position 2 lies outside"),
        ("<quantity>2.4", "<quantity>NaN", "not a number"),
        ("PT60M", "PT15M", "by the hour"),
        ("10YFI-1--------U", "10YSE-1--------K", "Only Fingrid's"),
        ("ReserveAllocationResult_Market", "ReserveBid_Market", "holds no results"),
        ("?>", '?><!DOCTYPE a [<!ENTITY mw "9">]>', "DOCTYPE"),
    ],
)
def test_a_faulty_document_is_refused(sold, per_bid, old, new, message):
    with pytest.raises(InputError, match=f"result.xml.*{re.escape(message)}"):
        sold(per_bid.replace(old, new))


def test_finnish_results_are_refused_for_another_zone(sold, per_bid):
    with pytest.raises(InputError, match="site is in DK2"):
        sold(per_bid, site=load_site("dk2"))


@pytest.mark.parametrize(
    ("code", "alarms"), [("A01", []), ("A02", ["Fingrid refused the bid document 77: Too late"])]
)
def test_a_refused_bid_document_raises_an_alarm(sold, tmp_path, code, alarms):
    sold(
        '<Acknowledgement_MarketDocument xmlns="urn:iec62325.351:tc57wg16:451-1:acknowledgementdocument:8:1">'
        "<received_MarketDocument.mRID>77</received_MarketDocument.mRID>"
        f"<Reason><code>{code}</code><text>Too late</text></Reason></Acknowledgement_MarketDocument>"
    )
    with view_ledger(tmp_path) as ledger:
        assert [alarm.text for alarm in active_alarms(ledger)] == alarms


@pytest.mark.parametrize(
    ("name", "received"),
    [("per_bid", "1a25ff0c413345718edf7d5d7578e555"), ("aggregated", "3984c3680a4a4858b88d9f9f9d928444")],
)
def test_each_result_is_acknowledged(real_data, tmp_path, name, received):
    market = real_data / "market"
    take_results(SITE, tmp_path, [market / f"fingrid_result_{name}.xml"], NOW)
    reply = etree.parse(tmp_path / f"outbox/fingrid_result_{name}-acknowledgement.xml")
    etree.XMLSchema(file=market / "iec62325-451-1-acknowledgement_v8_1.xsd").assertValid(reply)
    assert (reply.findtext("{*}received_MarketDocument.mRID"), reply.findtext("{*}Reason/{*}code")) == (
        received,
        "A01",
    )


def test_no_bid_names_a_resource(tmp_path):
    assert (
        document(tmp_path, BidStage.LATE, [bid(Product.FCR_D_UP, 2, 8)]).find(".//{*}registeredResource.mRID")
        is None
    )
