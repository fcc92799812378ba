"""A product that no code names goes through the whole chain, by configuration alone."""

import shutil
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest

from conftest import ROOT
from scheduler.synthetic import synthetic_prices

# It cuts the load, from nothing at 49.8 Hz to all of it at 49.6 Hz.
PRODUCT = """
[fcr_x]
label = "FCR-X"
colour = "#aa3377"
share_up = 1
share_down = 0
rank = 3
droop = { zero_hz = 49.8, span_hz = 0.2, lowest = -1, highest = 0 }
tso_service = "Fcrx"
"""
LIMIT = '\n[[limits]]\nname = "10s"\nproducts = ["fcr_x"]\nshare = 0.9\nwithin_s = 10\n'
SITE = 'base = "dk2"\n[market]\nproducts = ["fcr_n", "fcr_d_up", "fcr_d_down", "fcr_x"]\n'
START = pd.Timestamp("2025-01-06T00:00Z")


def add(path, text):
    path.write_text(path.read_text() + text)


@pytest.fixture
def installed(tmp_path, h2fcr):
    """Run the command from the same code, with the product added to its `config/`."""
    root = tmp_path / "installed"
    shutil.copytree(ROOT / "config", root / "config")
    for package in ROOT.glob("*/__init__.py"):
        (root / package.parent.name).symlink_to(package.parent)
    add(root / "config/products.toml", PRODUCT)
    add(root / "config/rules/nordic-2025.toml", LIMIT)
    (tmp_path / "site.toml").write_text(SITE)
    prices = synthetic_prices(datetime(2025, 1, 1, tzinfo=UTC), 8 * 24).assign(fcr_x_eur_per_mw=900.0)
    prices.to_csv(tmp_path / "prices.csv")
    seconds = np.arange(1200) / 10
    hertz = np.interp(
        seconds, [15, 30, 45, 65, 80, 110], [50, 49.7, 49.7, 49.55, 49.55, 50]
    ) + 0.002 * np.sin(seconds)
    pd.Series(hertz, START + pd.to_timedelta(seconds, "s"), name="frequency_hz").to_csv(
        tmp_path / "frequency.csv", index_label="time"
    )

    def run(*arguments, **options):
        return h2fcr(*arguments, env={"PYTHONPATH": str(root)}, **options)

    return run


PLAN = ("plan", "prices.csv", "--start", START.isoformat(), "--hours", 2)
REPLAY = ("replay", "--plan", "out/plan.csv", "--frequency", "frequency.csv")
SELLING = ("--site", "site.toml")


@pytest.mark.slow
def test_it_is_planned_controlled_journalled_audited_and_exported(installed, h2fcr, tmp_path):
    assert installed(*PLAN, *SELLING, "--json").json["revenue_eur"]["fcr_x"] == pytest.approx(2 * 8.4 * 900)
    assert pd.read_csv(tmp_path / "out/plan.csv")["fcr_x_mw"].tolist() == [8.4, 8.4]

    installed(*REPLAY, *SELLING)
    result = installed("audit", *SELLING, "--json").json
    assert (result["verdict"], list(result["response"])) == ("pass", ["fcr_x"])
    assert result["response"]["fcr_x"]["gain"] == pytest.approx(1, abs=0.01)
    (event,) = result["events"]
    assert (event["product"], event["peak_mw"]) == ("fcr_x", pytest.approx(8.4))
    power_mw = pd.concat(map(pd.read_parquet, (tmp_path / "data/journal").iterdir()))["power_mw"]
    assert power_mw.iloc[400] == pytest.approx(10 - 8.4 * 0.1 / 0.2, abs=0.1)
    assert "FCR-X" in (tmp_path / "out/audit.html").read_text()

    span = ("--start", START.isoformat(), "--end", "2025-01-06T00:02Z")
    installed("export", *span, *SELLING, "--out", "logs", "--set", "journal.resource=Unit")
    assert installed("audit", "logs", *SELLING, "--json").json["response"]["fcr_x"]["verdict"] == "pass"

    # Without its row, the sale would vanish from the audit.
    assert "fcr_x_mw, of a product that this installation does not know" in h2fcr("audit", status=2).stderr


@pytest.mark.slow
def test_a_slow_plant_fails(installed):
    installed(*PLAN, *SELLING)
    installed(*REPLAY, *SELLING, "--set", "electrolyzer.ramp_mw_per_s=0.1")
    result = installed("audit", *SELLING, "--json", status=1).json
    assert result["response"]["fcr_x"]["verdict"] == "fail"


@pytest.mark.slow
def test_it_is_bid_and_its_award_is_planned(installed, tmp_path):
    installed("bid", "prices.csv", "--day", "2025-01-08", "--stage", "early", *SELLING)
    bids = pd.read_csv(tmp_path / "out/bids.csv")
    assert bids.groupby("market")["quantity_mw"].sum().to_dict() == {"fcr_x": pytest.approx(24 * 8.4)}
    installed("awards", "out/bids.csv", *SELLING)
    plan = pd.read_csv(tmp_path / "data/plan.csv", index_col="start")
    assert plan.loc["2025-01-08T12:00:00Z", ["baseline_mw", "fcr_x_mw"]].tolist() == [10, 8.4]


@pytest.mark.slow
def test_what_was_recorded_before_it_was_added_is_audited_and_added_to(installed, h2fcr, tmp_path):
    h2fcr(*PLAN)
    assert installed(*PLAN, "--out", "again").returncode == 0
    assert (tmp_path / "again/plan.csv").read_text() == (tmp_path / "out/plan.csv").read_text()
    h2fcr(*REPLAY)
    before = h2fcr("audit", "--json").json
    assert installed("audit", "--json").json == before

    installed(*PLAN, *SELLING)
    installed(*REPLAY, *SELLING, "--start", "2025-01-06T01:00Z")
    after = installed("audit", *SELLING, "--start", "2025-01-06T01:00Z", "--json").json
    assert (after["verdict"], list(after["response"])) == ("pass", ["fcr_x"])
    assert installed("audit", "--end", before["end"], "--json").json["response"] == before["response"]


def edit(path, old, new):
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.slow
def test_without_a_limit_its_gain_is_judged_and_a_changed_droop_is_refused(installed, tmp_path):
    edit(tmp_path / "installed/config/rules/nordic-2025.toml", LIMIT, "")
    installed(*PLAN, *SELLING)
    installed(*REPLAY, *SELLING)
    assert installed("audit", *SELLING, "--json").json["response"]["fcr_x"]["verdict"] == "pass"
    edit(tmp_path / "installed/config/products.toml", "span_hz = 0.2", "span_hz = 0.3")
    assert "FCR-X had the droop" in installed("audit", *SELLING, status=2).stderr


@pytest.mark.slow
def test_a_folder_that_never_sold_it_opens_without_it(installed, h2fcr):
    installed("bid", "prices.csv", "--day", "2025-01-08", "--stage", "early")
    installed(*PLAN)
    installed(*REPLAY)
    assert h2fcr("audit", "--json").json == installed("audit", "--json").json


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"Fcrx"', '"FcrdDo"', "the same tso_service as [fcr_d_down]"),
        ("[fcr_x]", "[bought]", "cannot name a product"),
    ],
)
def test_a_row_that_would_share_a_column_is_refused(installed, tmp_path, old, new, message):
    edit(tmp_path / "installed/config/products.toml", old, new)
    assert message in installed(*PLAN, status=2).stderr
