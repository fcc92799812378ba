"""What a release offered is still offered, and what it stored still opens whole."""

import inspect
import json
import shutil
import sqlite3
from contextlib import closing
from dataclasses import fields
from datetime import UTC, date, datetime
from functools import reduce

import pandas as pd
import pytest
import typer

import h2fcr as api
from conftest import ROOT, unavailable
from fcr_core.fieldbus.wiring import mapped_points
from fcr_core.inputs.plan_file import read_plan
from fcr_core.products import Reserves
from fcr_core.storage.journal.index import latest_record, read_notes
from fcr_core.storage.journal.notes import sales_in
from fcr_core.storage.journal.reader import read_records
from fcr_core.storage.journal.records import NoteKind
from fcr_core.storage.journal.writer import JournalWriter
from fcr_core.storage.store import Origin
from h2fcr.cli.app import app
from scheduler.trading.awards import standing_awards
from scheduler.trading.ledger import open_ledger, view_ledger
from scheduler.trading.plans import plan_rows

RELEASES = ["3f4860c"]
FOLDERS = ["open-day", "traded"]


@pytest.fixture(params=RELEASES)
def release(request, tmp_path):
    """A copy that may be written to."""
    folder = ROOT.parent / "shared" / "released" / request.param
    if not folder.is_dir():
        unavailable("needs the files of earlier releases in ../shared/released")
    copy = shutil.copytree(folder, tmp_path / "release", copy_function=shutil.copyfile)
    for path in (copy, *copy.rglob("*")):
        path.chmod(0o755)
    return copy


def stored(path, query):
    with closing(sqlite3.connect(path)) as connection:
        return pd.read_sql(query, connection)


def is_offered(kind, words):
    def command(names):
        return reduce(lambda group, name: group.commands[name], names, typer.main.get_command(app))

    match kind, words:
        case "name", [name]:
            return name in api.__all__ and getattr(api, name)
        case "attribute", [result, name]:
            return name in {field.name for field in fields(getattr(api, result))}
        case "argument", [function, name, *position]:
            names = list(inspect.signature(getattr(api, function)).parameters)
            return names[int(position[0])] == name if position else name in names
        case "command", names:
            return command(names)
        case "flag", [*names, flag]:
            return flag == "--help" or any(flag in each.opts for each in command(names).params)
        case "key", [key]:
            *tables, name = key.split(".")
            return name in type(reduce(getattr, tables, api.load_site())).model_fields
    pytest.fail(f"surface.txt has a line of an unknown kind: {kind} {words}")


def test_every_name_is_still_offered(release):
    lines = [line.split() for line in (release / "surface.txt").read_text().splitlines()]
    assert len(lines) > 300
    assert [[kind, *words] for kind, *words in lines if not is_offered(kind, words)] == []


def test_the_site_with_its_map_and_prices_still_plans(release):
    site = api.load_site(release / "site.toml")
    assert {"frequency_hz", "power_mw", "setpoint_mw"} <= mapped_points(site)
    prices, written = api.load_prices(release / "prices.csv", site), pd.read_csv(release / "prices.csv")
    assert prices.reset_index(drop=True).equals(written.drop(columns="start").astype(float))
    assert api.plan(prices, site, hours=24).optimal


@pytest.mark.parametrize("name", FOLDERS)
def test_the_audit_says_what_it_said(release, name, h2fcr):
    said = json.loads((release / f"{name}-audit.json").read_text())
    says = h2fcr("audit", "--site", release / "site.toml", "--data", release / name, "--json").json
    # A response time is no stored value. It is worked out anew, from each product's own part of the power.
    for then, now in zip(said["events"], says["events"], strict=True):
        assert now.pop("response_s") == pytest.approx(then.pop("response_s"), abs=0.5)
    assert {key: says[key] for key in said} == said


@pytest.mark.parametrize("upgraded", [False, True])
@pytest.mark.parametrize("name", FOLDERS)
def test_records_and_plan_notes_are_the_same(release, name, upgraded):
    folder, journal = release / name, release / name / "journal.sqlite"
    days = [pd.read_parquet(path) for path in sorted(folder.glob("journal/*.parquet"))]
    days = [day.assign(time_s=day.pop("time").astype("int64") / 1000) for day in days]
    written = pd.concat(days or [stored(journal, "SELECT * FROM records").drop(columns="id")])
    noted = json.loads(stored(journal, "SELECT text FROM notes WHERE kind = 'plan'")["text"].iloc[-1])
    if upgraded:
        with JournalWriter(folder, Origin.SIMULATED):
            pass

    records = read_records(folder)
    assert len(records) == len(written) > 200
    for column in written:
        rounding = 0.051 if column.endswith("_kg") else 0.00051
        assert records[column].to_numpy() == pytest.approx(written[column].to_numpy(float), abs=rounding)
    assert latest_record(folder).time_s == pytest.approx(written["time_s"].iloc[-1], abs=1e-3)
    note = [each for each in read_notes(folder) if each.kind is NoteKind.PLAN][-1]
    assert [(each.start_s, each.end_s, each.baseline_mw, each.sold) for each in sales_in(note)] == [
        (*row[:3], Reserves(*row[3:])) for row in noted
    ]


@pytest.mark.parametrize("upgraded", [False, True])
def test_awards_and_the_plan_in_force_are_the_same(release, upgraded):
    folder = release / "traded"
    won = stored(folder / "store.sqlite", "SELECT market, start_s, quantity_mw FROM awards")
    written = pd.read_csv(folder / "plan.csv")
    with open_ledger(folder) if upgraded else view_ledger(folder) as ledger:
        awards = [each for some in standing_awards(ledger, date.min, date.max).values() for each in some]
        rows = plan_rows(ledger, datetime(2025, 1, 1, tzinfo=UTC))
    found = [(each.market, each.start.timestamp(), each.quantity_mw) for each in awards]
    assert sorted(found) == sorted(won.itertuples(index=False, name=None))
    expected = written[["baseline_mw", "fcr_n_mw", "fcr_d_up_mw", "fcr_d_down_mw"]].to_numpy().tolist()
    for plan in (rows, read_plan(folder / "plan.csv", api.load_site(release / "site.toml")).intervals):
        assert [(each.baseline_mw, each.sold) for each in plan] == [
            (mw, Reserves(*sold)) for mw, *sold in expected
        ]
