import csv
import socket
import time
from datetime import UTC, datetime, timedelta

import pytest
from lxml import etree

from fcr_core.inputs.prices import write_prices
from scheduler.synthetic import synthetic_prices


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def keep(source, target, wanted):
    header, *lines = source.read_text().splitlines()
    target.write_text("\n".join([header, *filter(wanted, lines)]))


@pytest.fixture
def prices(tmp_path):
    write_prices(synthetic_prices(datetime(2025, 1, 1, tzinfo=UTC), 20 * 24), tmp_path / "prices.csv")


@pytest.mark.usefixtures("prices")
def test_an_analyst_bids_and_gets_a_plan_of_what_was_accepted(h2fcr, tmp_path):
    done = h2fcr("bid", "prices.csv", "--day", "2025-01-15", "--stage", "early")
    assert "the gate has passed" in done.stderr
    assert {row["gate"] for row in rows(tmp_path / "out/bids.csv")} == {"2025-01-13T23:30:00Z"}
    assert (tmp_path / "out/bids.txt").read_text() in done.stdout
    assert not (tmp_path / "data/plan.csv").exists()

    keep(
        tmp_path / "out/bids.csv",
        tmp_path / "accepted.csv",
        lambda line: ",2025-01-15T02:00:00Z,2025" in line,
    )
    assert h2fcr("awards", "accepted.csv", "--json").json["replanned"]
    planned = {
        (row["start"], product): float(row[f"{product}_mw"])
        for row in rows(tmp_path / "data/plan.csv")
        for product in ("fcr_n", "fcr_d_up", "fcr_d_down")
        if float(row[f"{product}_mw"])
    }
    accepted = {
        (row["start"], row["market"]): float(row["quantity_mw"]) for row in rows(tmp_path / "accepted.csv")
    }
    assert planned == accepted != {}


@pytest.mark.usefixtures("prices")
@pytest.mark.slow
def test_finnish_bids_are_valid_and_too_large_an_award_is_no_pass(h2fcr, tmp_path, real_data):
    result = h2fcr(
        "bid", "prices.csv", "--day", "2025-01-15", "--stage", "spot", "--site", "fi", "--json"
    ).json
    document = etree.parse(tmp_path / "out/bids.xml")
    etree.XMLSchema(file=real_data / "market/iec62325-451-7-reservebiddocument_v7_4.xsd").assertValid(
        document
    )
    reserves = [bid for bid in result["bids"] if bid["market"] != "spot"]
    assert len(document.findall("{*}Bid_TimeSeries")) == len(reserves) > 0
    assert {bid["gate"] for bid in reserves} == {"2025-01-14T16:30:00Z"}

    done = h2fcr("awards", real_data / "market/fingrid_result_aggregated.xml", "--site", "fi", status=1)
    assert "4.2 of 5 MW" in done.stdout


@pytest.mark.slow
@pytest.mark.usefixtures("prices")
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--day", "2025-01-15", "--stage", "early", "--site", "fi"), "FI has no early auction"),
        (("--day", "15/1", "--stage", "early"), "not a date"),
        (("--day", "2025-01-15", "--stage", "noon"), "choose one of"),
        (("--day", "2024-01-15", "--stage", "early"), "nothing to forecast from"),
        (("--day", "2026-06-15", "--stage", "early"), "end at 2025-01-21 01:00 CET, over a year before"),
    ],
)
def test_a_bid_that_cannot_be_made_is_explained(h2fcr, tmp_path, arguments, message):
    assert message in h2fcr("bid", "prices.csv", *arguments, status=2).stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_the_service_plans_feeds_the_watchdog_refuses_a_twin_and_survives_a_kill(
    h2fcr, start_h2fcr, tmp_path
):
    hour = datetime.now(UTC).replace(minute=0, second=0, microsecond=0)
    inbox = tmp_path / "data/inbox"
    write_prices(synthetic_prices(hour - timedelta(days=8), 9 * 24), inbox / "prices.csv")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        name = f"h2fcr-test-{time.monotonic_ns()}"
        systemd.bind(f"\0{name}")
        systemd.settimeout(120)
        service = start_h2fcr("trade", env={"NOTIFY_SOCKET": f"@{name}"})
        assert [systemd.recv(64), systemd.recv(64)] == [b"READY=1", b"WATCHDOG=1"]
    service.wait_for("Replanned from")
    assert "Another h2fcr trade is already using" in h2fcr("trade", status=3).stderr
    service.kill()
    service.wait()

    start, end = hour + timedelta(hours=3), hour + timedelta(hours=4)
    (inbox / "won.csv").write_text(
        f"market,start,end,quantity_mw\nfcr_n,{start.isoformat()},{end.isoformat()},1.5\n"
    )
    service = start_h2fcr("trade")
    service.wait_for("Replanned from")
    assert service.stop() == 0
    assert {row["fcr_n_mw"] for row in rows(tmp_path / "data/plan.csv")} == {"0.0", "1.5"}
