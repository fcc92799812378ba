"""The aFRR and mFRR documents, against the schemas and through the store."""

from datetime import UTC, date, datetime, timedelta

import pytest

from fcr_core.errors import InputError
from fcr_core.products import Product
from fcr_core.site import load_site
from fcr_core.terms import BidStage, terms_on
from fcr_core.times import HOUR, QUARTER
from scheduler.bidding.orders import Bid
from scheduler.trading.alarms import active_alarms
from scheduler.trading.awards import Auction, last_result, standing_entries
from scheduler.trading.capacity import safe_beside
from scheduler.trading.corrections import withdraw_file
from scheduler.trading.ledger import open_ledger, view_ledger
from scheduler.trading.nordic.codes import provider
from scheduler.trading.nordic.energy_bids import energy_document, energy_series
from scheduler.trading.price_book import recall_prices
from scheduler.trading.receiving import receive
from scheduler.trading.recovery import recover
from scheduler.trading.result import RefusedDocumentError
from scheduler.trading.result_file import read_result
from scheduler.trading.submissions import awaited_capacity_bids, mark_written, record_bids
from tests.scheduler.trading import tso
from tests.scheduler.trading.tso import accepted, text, valid

UP, DOWN, AUTOMATIC = Product("mfrr_up"), Product("mfrr_down"), Product("afrr_up")
DAY, SHORT_DAY, LONG_DAY = date(2025, 1, 15), date(2025, 3, 30), date(2025, 10, 26)
OPENS = datetime(2025, 1, 14, 23, tzinfo=UTC)
SPAN = OPENS, OPENS + 24 * HOUR
NOW = datetime(2025, 1, 14, 9, tzinfo=UTC)


def site_in(zone="SE3", **keys):
    own = {f"trading.frr.{name}": value for name, value in keys.items()}
    return load_site("fi", {"market.zone": zone, "market.products": list(Product)} | own)


SITE = site_in()


def submit(folder, site, day, bids):
    with open_ledger(folder) as ledger:
        submission = record_bids(ledger, site, Auction(day, BidStage.FRR), bids, {}, NOW, True)
        mark_written(ledger, submission)
    return submission.files


def bid(product, start, mw, eur=12.5):
    return Bid(NOW, product, start, start + HOUR, mw, eur)


@pytest.fixture
def take(tmp_path):
    def read(content, name="result.xml", site=SITE):
        (tmp_path / name).write_text(content)
        result = read_result(tmp_path / name, site, NOW)
        with open_ledger(tmp_path) as ledger:
            return result, receive(ledger, site, result, NOW)

    return read


@pytest.fixture
def sold(tmp_path):
    def entries():
        with view_ledger(tmp_path) as ledger:
            awards = [each.award for each in standing_entries(ledger, DAY)]
        return sorted(
            (each.market, (each.start - OPENS) // HOUR, each.quantity_mw, each.price_eur)
            for each in awards
            if each.quantity_mw
        )

    return entries


@pytest.mark.parametrize(
    ("zone", "day", "span", "located"),
    [
        ("DK2", SHORT_DAY, ["2025-03-29T23:00Z", "2025-03-30T22:00Z"], [None, "NDK"]),
        ("FI", LONG_DAY, ["2025-10-25T22:00Z", "2025-10-26T23:00Z"], [None, "A01"]),
        ("SE3", LONG_DAY, ["2025-10-25T22:00Z", "2025-10-26T23:00Z"], [None, None]),
        ("NO1", SHORT_DAY, ["2025-03-29T23:00Z", "2025-03-30T22:00Z"], ["NNO", "NNO"]),
    ],
)
def test_each_market_has_one_capacity_document_for_the_whole_day(
    tmp_path, real_data, zone, day, span, located
):
    site = site_in(zone, location="HERE")
    last = terms_on(site.market, day).end - HOUR
    files = submit(
        tmp_path,
        site,
        day,
        [bid(UP, last, 3), bid(UP, last, 2, 40), bid(DOWN, last, 1), bid(AUTOMATIC, last, 2)],
    )
    afrr, mfrr = (valid(files[f"-{market}.xml"], real_data) for market in ("afrr", "mfrr"))
    assert [text(each, "process.processType") for each in (afrr, mfrr)] == ["A51", "A47"]
    assert [each.text for each in mfrr.find("{*}reserveBid_Period.timeInterval")] == span
    assert text(mfrr, "domain.mRID") == tso.AREAS[zone][0]
    resources = [each.find(".//{*}registeredResource.mRID") for each in (afrr, mfrr)]
    assert [None if each is None else each.get("codingScheme") for each in resources] == located
    names = (
        "auction.mRID",
        "flowDirection.direction",
        "quantity.quantity",
        "minimum_Quantity.quantity",
        "price.amount",
        "end",
    )
    series = mfrr.findall("{*}Bid_TimeSeries")
    assert [tuple(text(each, name) for name in names) for each in series] == [
        ("MFRR_CAPACITY_MARKET", "A02", "1", "1", "12.50", span[1]),
        ("MFRR_CAPACITY_MARKET", "A01", "3", "3", "12.50", span[1]),
        ("MFRR_CAPACITY_MARKET", "A01", "2", "2", "40.00", span[1]),
    ]
    ids = {text(each, "mRID") for each in (afrr, mfrr, *series)}
    assert [len(each) for each in ids] == [32] * 5


def test_a_market_that_is_no_longer_sold_is_withdrawn_by_a_later_document(tmp_path, real_data):
    first = valid(submit(tmp_path, SITE, DAY, [bid(AUTOMATIC, OPENS, 2)])["-afrr.xml"], real_data)
    site = load_site("fi", {"market.zone": "SE3", "market.products": [UP]})
    second = valid(submit(tmp_path, site, DAY, [bid(UP, OPENS, 2)])["-afrr.xml"], real_data)
    (dummy,) = second.findall("{*}Bid_TimeSeries")
    assert (text(dummy, "auction.mRID"), text(dummy, "value")) == ("AFRR_CAPACITY_MARKET", "A09")
    assert text(second, "createdDateTime") > text(first, "createdDateTime")
    assert text(second, "mRID") != text(first, "mRID")
    assert list(submit(tmp_path / "other", site, DAY, [])) == [".csv", "-mfrr.xml"]


def test_an_agent_sends_for_a_provider_with_a_national_code(tmp_path, real_data):
    site = site_in(party_code=99999, party_scheme="NSE", agent_code="7300009000001", agent_scheme="A10")
    root = valid(submit(tmp_path, site, DAY, [bid(UP, OPENS, 1)])["-mfrr.xml"], real_data)
    parties = [root.find(f"{{*}}{name}_MarketParticipant.mRID") for name in ("sender", "subject")]
    assert [(each.text, each.get("codingScheme"), each.getnext().text) for each in parties] == [
        ("7300009000001", "A10", "A39"),
        ("99999", "NSE", "A46"),
    ]


def test_bids_that_no_document_can_carry_are_a_table_alone(tmp_path):
    assert list(submit(tmp_path, SITE, DAY, [bid(UP, OPENS, 1.5)])) == [".csv"]
    no_code = load_site("dk2", {"market.products": [UP]})
    assert list(submit(tmp_path / "other", no_code, DAY, [bid(UP, OPENS, 1)])) == [".csv"]


def test_fingrids_fcr_document_leaves_the_capacity_bids_alone(tmp_path):
    site = site_in("FI")
    submit(tmp_path, site, DAY, [bid(UP, OPENS, 2)])
    with open_ledger(tmp_path) as ledger:
        files = record_bids(ledger, site, Auction(DAY, BidStage.LATE), [], {}, NOW, True).files
    assert b"Bid_TimeSeries" not in files[".xml"]


@pytest.mark.parametrize(
    ("old_mw", "new_mw", "safe_mw"),
    [((8, 0), (0, 8), (0, 0)), ((5, 3), (2, 6), (2, 3)), ((2, 1), (4, 4), (4, 4)), ((5, 3), (1, 2), (1, 2))],
)
def test_new_bids_fit_whichever_markets_document_is_rejected(old_mw, new_mw, safe_mw):
    old, new, safe = (
        [bid(product, OPENS, mw) for product, mw in zip((UP, AUTOMATIC), each, strict=True) if mw]
        for each in (old_mw, new_mw, safe_mw)
    )
    assert safe_beside(old, new) == safe


def test_a_rejected_document_leaves_the_one_before_in_force(tmp_path, take, real_data):
    def offer(mw):
        return text(valid(submit(tmp_path, SITE, DAY, [bid(UP, OPENS, mw)])["-mfrr.xml"], real_data), "mRID")

    def standing():
        with view_ledger(tmp_path) as ledger:
            return [each.quantity_mw for each in awaited_capacity_bids(ledger, DAY)]

    first = offer(5)
    take(tso.acknowledgement(first.upper()))
    second = offer(2)
    assert standing() == [5]
    take(tso.acknowledgement(second, "Gate not open"), "no.xml")
    take(tso.acknowledgement(first, "Duplicate"))
    assert standing() == [5]
    offer(3)
    take("Document;Accepted\nbids-mfrr.xml;1\n", "answers.csv")
    assert standing() == [3]
    with view_ledger(tmp_path) as ledger:
        assert [(each.name, each.subject) for each in active_alarms(ledger)] == [("bids_refused", "no.xml")]
        assert "mFRR capacity bids for 2025-01-15, bids-mfrr: Gate not open" in active_alarms(ledger)[0].text
        assert last_result(ledger) == 0
    with pytest.raises(InputError, match="no bid document is known as 'other"):
        take("document,accepted\nother.xml,1\n", "answers.csv")
    with pytest.raises(InputError, match="no row has 1 or 0"):
        take("document,accepted\nbids-mfrr.xml,yes\n", "answers.csv")


@pytest.mark.parametrize(
    ("zone", "product", "expected"),
    [
        (
            "SE3",
            UP,
            ["A47", "10X1001A1001A418", "A34", "MFRR_ENERGY_ACTIVATION_MARKET", "R1", "A07", None, "0"],
        ),
        (
            "NO1",
            UP,
            ["A47", "10X1001A1001A38Y", "A34", "MFRR_ENERGY_ACTIVATION_MARKET", "R1", "A07", None, "0"],
        ),
        (
            "FI",
            UP,
            ["A47", "10X1001A1001A264", "A34", "MFRR_ENERGY_ACTIVATION_MARKET", "R1", "A07", None, "0"],
        ),
        (
            "DK2",
            UP,
            ["A47", "10X1001A1001A248", "A34", "MFRR_ENERGY_ACTIVATION_MARKET", "R1", "A05", "B20", "0"],
        ),
        ("FI", AUTOMATIC, ["A51", "10X1001A1001A264", "A04", None, None, "A01", None, None]),
    ],
)
def test_energy_bids_have_their_tsos_form_on_a_day_of_25_hours(real_data, zone, product, expected):
    site = site_in(zone, resource="R1")
    terms = terms_on(site.market, LONG_DAY)
    direct = zone != "DK2" and product == UP
    bids = [
        energy_series(site, terms, product, terms.start + at * QUARTER, 3, -12.344, direct)
        for at in range(100)
    ]
    root = valid(energy_document(site, terms, bids, provider(site), "id", NOW), real_data)
    names = (
        *(
            "process.processType",
            "receiver_MarketParticipant.mRID",
            "receiver_MarketParticipant.marketRole.type",
        ),
        *("auction.mRID", "registeredResource.mRID", "standard_MarketProduct.marketProductType"),
        *("mktPSRType.psrType", "minimum_Quantity.quantity"),
    )
    assert [text(root, name) for name in names] == expected
    assert (text(root, "energy_Price.amount"), text(root, "resolution")) == ("-12.34", "PT15M")
    assert text(root, "end") == "2025-10-26T23:00Z"
    assert len({each.text for each in root.iterfind("{*}Bid_TimeSeries/{*}mRID")}) == 100
    assert len({each.text for each in root.iterfind(".//{*}linkedBidsIdentification")}) == (product == UP)


def test_rejected_megawatts_are_no_award_and_a_bottleneck_pays_the_bid(take, sold, real_data):
    document = tso.result(
        "mfrr",
        SPAN,
        NOW,
        accepted(UP, OPENS, [2, 0], "B49 A72"),
        accepted(UP, OPENS, [1], "B42 A72"),
        accepted(UP, OPENS, [3, 6], "B42 B16"),
        accepted(DOWN, OPENS, [4], "B49 B16", "bid-2"),
        accepted(DOWN, OPENS, [4], "B49 B09", "bid-3"),
        accepted(DOWN, OPENS + 23 * HOUR, [1], bid="bid-4"),
        accepted(UP, OPENS, [9], bid="bid-5", zone="SE4"),
        accepted(UP, OPENS, [9], bid="bid-6", party="OTHER"),
    )
    valid(document, real_data)
    result, receipt = take(document)
    assert sold() == [(DOWN, 23, 1, 20), (UP, 0, 1, 7), (UP, 0, 2, 20)]
    assert receipt.notes == ["result.xml: 2 series of other zones, providers or locations are left out."]
    reply = valid(result.reply, real_data)
    assert reply.tag.startswith("{urn:iec62325.351:tc57wg16:451-1:acknowledgementdocument:8:0}")
    names = "receiver_MarketParticipant.mRID", "received_MarketDocument.mRID", "code"
    assert [text(reply, name) for name in names] == [tso.MMS, "mfrr2025-01-14T09:00:00Z", "A01"]
    long_id = document.replace("mfrr2025-01-14T09:00:00Z", "x" * 36)
    assert text(valid(take(long_id)[0].reply, real_data), "received_MarketDocument.mRID") == "x" * 36


@pytest.mark.parametrize("order", ["123", "132", "321", "231"])
def test_the_result_created_last_counts_whatever_the_order_of_reading(tmp_path, take, sold, order):
    take(tso.result("afrr", SPAN, NOW + HOUR, accepted(AUTOMATIC, OPENS, [1])), "afrr.xml")
    for each in map(int, order):
        series = accepted(UP, OPENS + each * HOUR, [each], bid=f"bid-{each}")
        take(tso.result("mfrr", SPAN, NOW + timedelta(minutes=each), series), f"{each}.xml")
    assert sold() == [(AUTOMATIC, 0, 1, 20), (UP, 3, 3, 20)]
    with open_ledger(tmp_path) as ledger:
        withdraw_file(ledger, SITE, "3.xml", NOW, "")
    assert sold() == [(AUTOMATIC, 0, 1, 20), (UP, 2, 2, 20)]
    _, receipt = take(tso.result("mfrr", SPAN, NOW + HOUR, accepted(UP, OPENS, [0], "B49 B09")))
    assert sold() == [(AUTOMATIC, 0, 1, 20)]
    assert "from 2 to 0 MW" in receipt.doubts[0]


GOOD = tso.result("mfrr", SPAN, NOW, accepted(UP, OPENS, [2, 2]))


@pytest.mark.parametrize(
    ("document", "message", "is_answered"),
    [
        (tso.result("mfrr", SPAN, NOW, receiver="OTHER"), "addressed to OTHER", False),
        (tso.result("mfrr", SPAN, NOW, zone="NO1"), "results of area 10YNO", True),
        (tso.result("mfrr", SPAN, NOW, accepted(UP, OPENS, [1], zone="SE4")), "another zone", True),
        (tso.result("mfrr", SPAN, NOW, *[accepted(UP, OPENS, [1])] * 2), "awarded twice", True),
        (tso.result("mfrr", SPAN, NOW, accepted(UP, SPAN[1], [1])), "outside the document", True),
        (tso.result("mfrr", (OPENS, SPAN[1] + HOUR), NOW), "one market day", True),
        (tso.result("afrr", SPAN, NOW, accepted(UP, OPENS, [1])), "in a document of aFRR", True),
        (GOOD.replace("A73", "A95"), "no reason says", True),
        (GOOD.replace(">EUR<", ">SEK<"), "prices are in SEK", True),
        (GOOD.replace(">MAW<", ">KWT<"), "quantities are in KWT", True),
        (GOOD.replace("<position>2", "<position>1"), "one point for each", True),
        (GOOD.replace("<quantity>2", "<quantity>20"), "20 MW is accepted, of 9", True),
        (GOOD.replace("<quantity>2", "<quantity>-2"), "the quantity is -2", True),
        (GOOD.replace("ReserveAllocationResult_M", "Activation_M"), "activation order", False),
    ],
    ids=lambda each: each if isinstance(each, str) and len(each) < 40 else "",
)
def test_a_result_that_is_not_ours_or_not_clear_is_refused(
    take, sold, real_data, document, message, is_answered
):
    with pytest.raises(InputError, match=rf"result\.xml.*{message}") as raised:
        take(document)
    assert sold() == []
    assert isinstance(raised.value, RefusedDocumentError) == is_answered
    if is_answered:
        reply = valid(raised.value.reply, real_data)
        assert text(reply, "code") == "A02"
        assert "result.xml" not in text(reply, "text")


def test_an_empty_report_of_activations_is_no_empty_result(take, sold, real_data):
    take(GOOD)
    report = tso.result("mfrr", (OPENS, OPENS + HOUR), NOW + HOUR, sender="10X1001A1001A418")
    result, _ = take(report, "report.xml")
    assert len(sold()) == 2
    assert valid(result.reply, real_data).tag.count(":8:1}")


def test_the_zones_prices_and_volumes_are_kept_from_the_latest_document(tmp_path, take, real_data):
    newer = tso.market_result(SPAN, NOW + HOUR, {"SE4": 99, "SE3": 31.5})
    valid(newer, real_data)
    valid(take(newer)[0].reply, real_data)
    assert "older than" in take(tso.market_result(SPAN, NOW, {"SE3": 5}), "old.xml")[1].outcome
    with view_ledger(tmp_path) as ledger:
        prices = recall_prices(ledger, "known", *SPAN)
    assert prices.loc[OPENS].dropna().to_dict() == {"mfrr_up_eur_per_mw": 31.5, "mfrr_up_market_mw": 300}


def test_prices_that_came_as_a_document_are_back_after_a_recovery(tmp_path, take):
    document = tso.market_result(SPAN, NOW, {"SE3": 31.5})
    take(document)
    (tmp_path / "inbox" / "read").mkdir(parents=True)
    (tmp_path / "inbox" / "read" / "prices.xml").write_text(document)
    for path in tmp_path.glob("store.sqlite*"):
        path.unlink()
    (tmp_path / "store.sqlite").write_bytes(b"damaged" * 999)
    recover(SITE, tmp_path, NOW, "")
    with view_ledger(tmp_path) as ledger:
        assert recall_prices(ledger, "known", *SPAN).loc[OPENS, "mfrr_up_eur_per_mw"] == 31.5


def test_the_tsos_own_examples_are_understood(take, real_data):
    def read(name):
        return take((real_data / "market/frr_examples" / f"{name}.xml").read_text(), site=site_in("FI"))[0]

    answers = (
        "statnett_ack_accepted",
        "fingrid_ack_accepted",
        "fingrid_ack_rejected",
        "svk_ack_rejected_series",
    )
    assert [read(name).answers[0].reception for name in answers] == ["accepted"] * 2 + ["rejected"] * 2
    for name, blocked in (("fingrid_afrr_availability", 1), ("fingrid_mfrr_availability", 2)):
        assert len((report := read(name)).remarks) == blocked
        assert text(valid(report.reply, real_data), "received_MarketDocument.type") == "B45"
    for name, message in (("statnett_order_direct", "activation order"), ("fingrid_mfrr_bid", "holds bids")):
        with pytest.raises(InputError, match=message):
            read(name)


def test_a_table_answers_only_the_markets_that_it_names(tmp_path, take, sold):
    def table(*products):
        rows = (f"{each},2025-01-14T23:00Z,2025-01-15T00:00Z,2,20\n" for each in products)
        return "market,start,end,quantity_mw,price_eur\n" + "".join(rows)

    def awaited():
        with view_ledger(tmp_path) as ledger:
            return {each.market for each in awaited_capacity_bids(ledger, DAY)}

    submit(tmp_path, SITE, DAY, [bid(each, OPENS, 2) for each in (UP, DOWN, AUTOMATIC)])
    assert take(table(DOWN, UP), "result.csv")[1].notes == []
    assert awaited() == {AUTOMATIC}
    take(table(UP), "result.csv")
    assert "which still stand" in take(table(AUTOMATIC), "result.csv")[1].doubts[0]
    take(table(), "2025-01-15-frr.csv")
    assert (sold(), awaited()) == ([(AUTOMATIC, 0, 2, 20), (UP, 0, 2, 20)], set())
    take(table(DOWN, "fcr_n"), "late.csv", load_site("dk2"))
    with view_ledger(tmp_path) as ledger:
        stages = {
            each.award.market: each.stage for each in standing_entries(ledger, DAY) if each.file == "late.csv"
        }
    assert stages == {DOWN: "frr", "fcr_n": "early"}
