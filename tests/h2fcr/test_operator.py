"""The operator's commands, and bad days, with simulator, controller, trading and page as real processes."""

import re
import resource
import shutil
import time
from datetime import UTC, datetime, timedelta

import httpx
import pytest

from fcr_core.errors import H2fcrError
from fcr_core.points import PlantState
from fcr_core.site import load_site
from fcr_core.storage.journal.index import active_alarms, latest_record
from fcr_core.storage.journal.reader import read_records
from fcr_core.storage.journal.records import RECORD_COLUMNS, Record
from fcr_core.storage.journal.simulated import BulkJournal
from h2fcr.cli.known_folder import refuse_emptied
from scheduler.trading.intake import take_results
from scheduler.trading.ledger import view_ledger
from scheduler.trading.recovery import recover

USER = {"SUDO_USER": "ann"}


def hour(number):
    return (
        datetime.now(UTC).replace(minute=0, second=0, microsecond=0) + timedelta(hours=number)
    ).isoformat()


def sell(folder, site):
    """4 MW of FCR-D up, from this hour and for four."""
    path = folder / "sold.csv"
    path.write_text(f"market,start,end,quantity_mw,price_eur\nfcr_d_up,{hour(0)},{hour(4)},4,20\n")
    take_results(site, folder / "data", [path], datetime.now(UTC))


def test_an_outage_says_what_it_endangers_and_is_recorded_listed_and_cancelled(h2fcr, tmp_path):
    sell(tmp_path, load_site())
    span = "--start", hour(2), "--end", hour(3), "--max-mw", 4.6
    assert h2fcr("outage", *span, "--dry-run", "--json").json["endangered"][0]["quantity_mw"] == 1
    assert not (tmp_path / "data/instructions.json").exists()
    assert "This endangers 1 MW FCR-D up in 1 sold hour" in h2fcr("outage", *span, env=USER).stderr
    h2fcr("outage", "--cancel", 1, env={"SUDO_USER": "bo"})
    (listed,) = h2fcr("outage", "--list", "--json").json["instructions"]
    assert (listed["user"], listed["cancelled_by"], listed["mw"]) == ("ann", "bo", 4.6)


@pytest.mark.slow
def test_a_later_hold_or_a_cancelled_span_leaves_the_rest_in_force(h2fcr, tmp_path):
    def in_force():
        listed = h2fcr("hold", "--list", "--json").json["instructions"]
        spans = (
            (each["mw"], *(datetime.fromisoformat(each[name]).isoformat() for name in ("start", "end")))
            for each in listed
            if not each["cancelled"]
        )
        return sorted(spans)

    (tmp_path / "data").mkdir()
    at = [hour(number) for number in range(7)]
    assert "No service has used" in h2fcr("hold", "--mw", 0, "--start", at[0], "--end", at[4]).stderr
    h2fcr("hold", "--mw", 8, "--start", at[3], "--end", at[6])
    assert "may start" not in h2fcr("hold", "--cancel", "--start", at[4], "--end", at[5]).stderr
    assert in_force() == [(0, at[0], at[3]), (8, at[3], at[4]), (8, at[5], at[6])]
    assert "The plant may start at once" in h2fcr("hold", "--cancel", "--end", at[2]).stderr


@pytest.mark.slow
def test_a_hold_says_when_the_plant_will_not_do_just_that(h2fcr, tmp_path):
    blank = Record.from_cells(dict.fromkeys(RECORD_COLUMNS, 0))
    with BulkJournal(tmp_path / "data", (then_s := time.time() - 60), then_s + 1) as journal:
        journal.record(blank._replace(time_s=then_s))
    assert "this does not reach the plant yet" in h2fcr("hold", "--mw", 0, "--end", hour(2)).stderr
    assert "reach" not in h2fcr("outage", "--start", hour(3), "--end", hour(4), "--max-mw", 5).stderr
    warned = h2fcr("hold", "--mw", 8, "--end", hour(4), "--dry-run").stderr
    assert "This lifts a stop" in warned
    assert "An outage overrules a hold: Derating to 5 MW" in warned


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("hold", "--mw", 1, "--end", "2100-01-01"), "a load from 1.6 to 10 MW"),
        (("hold", "--mw", "nan", "--end", "2100-01-01"), "a load from 1.6 to 10 MW"),
        (("hold", "--end", "2100-01-01"), "--mw is missing"),
        (("outage", "--end", "2020-01-01"), "in the future"),
        (("outage", "--end", "2100-01-01", "--max-mw", 10), "below the rating"),
        (("pause", "--end", "2100-01-01"), "is no data folder"),
        (("pause", "--cancel"), "no such pause"),
        (("awards", "--list", "--withdraw"), "one of --list"),
        (("awards", "--withdraw", "other.csv"), "no file named other.csv"),
        (("status",), "is no data folder"),
    ],
)
def test_a_mistaken_command_names_the_cause_and_changes_nothing(h2fcr, tmp_path, arguments, cause):
    assert cause in h2fcr(*arguments, status=2).stderr
    assert not (tmp_path / "data").exists()


class Plant:
    def __init__(self, folder, command, start, port, receiver):
        self.folder, self.data, self._command, self._start, self.receiver = (
            folder,
            folder / "data",
            command,
            start,
            receiver,
        )
        self.keys = (
            f'base = "dk2"\nelectrolyzer.startup_minutes = 0\ncontrol.frozen_s = 0\n'
            f'plc = {{url = "modbus://127.0.0.1:{port}", timeout_s = 10}}\n'
            f'trading.webhook_url = "{receiver.url}"\n'
        )
        (folder / "site.toml").write_text(self.keys)
        sell(folder, load_site(folder / "site.toml"))
        self.services = {}

    def begin(self, *names, faults="[]"):
        (self.folder / "scenario.toml").write_text(f"load_mw = 6\nfaults = {faults}")
        self.start("sim", "--scenario", "scenario.toml").wait_for("Serving")
        for name in names:
            self.start(name)
        self.until(lambda: self.record.maintained.of("fcr_d_up") == 4)

    def start(self, name, *arguments):
        self.services[name] = self._start(name, "--site", "site.toml", *arguments)
        return self.services[name]

    def do(self, *arguments, status=0):
        return self._command(*arguments, "--site", "site.toml", status=status, env=USER)

    @property
    def record(self):
        return latest_record(self.data)

    def posts(self, name, state="raised"):
        return [each for each in self.receiver.bodies if (each["alarm"], each["state"]) == (name, state)]

    def until(self, condition):
        deadline_s = time.monotonic() + 90
        while time.monotonic() < deadline_s:
            try:
                if found := condition():
                    return found
            except (AttributeError, H2fcrError):
                pass
            time.sleep(0.1)
        pytest.fail("\n".join(each.log.read_text() for each in self.services.values()))


@pytest.fixture
def plant(tmp_path, h2fcr, start_h2fcr, free_port, receiver):
    return Plant(tmp_path, h2fcr, start_h2fcr, free_port, receiver)


@pytest.mark.slow
def test_the_controller_alone_heeds_holds_and_outages_also_after_a_restart(plant):
    plant.begin("run")
    assert "Delivery: " in plant.do("status").stdout
    plant.do("hold", "--mw", 3, "--end", hour(2))
    plant.until(lambda: plant.record.power_mw == pytest.approx(3, abs=0.01))
    assert plant.do("status", "--json", status=1).json["alarms"][0]["priority"] == "high"
    plant.do("hold", "--cancel")
    plant.until(lambda: plant.record.maintained.of("fcr_d_up") == 4)

    (plant.folder / "site.toml").write_text(
        f"{plant.keys}electrolyzer.outages = [{{start = {hour(0)}, end = {hour(2)}}}]"
    )
    plant.until(lambda: plant.record.state == PlantState.OFF)
    plant.services["run"].stop()
    restarted_s = time.time()
    for name in ("run", "trade"):
        plant.start(name)
    plant.services["trade"].wait_for("Replanned")
    plant.until(lambda: plant.record.time_s > restarted_s + 8)
    assert set(read_records(plant.data, restarted_s)["state"].dropna()) == {PlantState.OFF}

    second = plant.do("run", "--data", "other", status=3)
    assert "another controller is writing its heartbeat" in second.stderr
    (plant.folder / "site.toml").write_text(f"{plant.keys}control.hold_s = 3")
    assert "Restart h2fcr run" in plant.until(lambda: plant.posts("site_file"))[0]["text"]


@pytest.mark.slow
def test_a_trip_is_posted_and_bought_back_and_no_secret_is_kept(plant):
    plant.begin("run", "trade", faults='[{kind = "trip", at_s = 20}]')
    post = plant.until(lambda: [each for each in plant.posts("sold_at_risk") if each["subject"] == "trip"])[0]
    assert (post["priority"], "4 MW FCR-D up in" in post["text"]) == ("high", True)
    assert "FCR-D up: 4 of 4 MW sold" in plant.do("status", "--notice").stdout
    start, end = (each["start"] for each in plant.do("awards", "--list", "--json").json["awards"][::3])
    end = (datetime.fromisoformat(end) + timedelta(hours=1)).isoformat()
    plant.do("awards", "--buy-back", 4, "--market", "fcr_d_up", "--start", start, "--end", end, "--price", 35)
    plant.until(lambda: not any(plant.record.sold) and plant.posts("sold_at_risk", "cleared")[-1:])
    plant.do("replan")
    assert "ann: Bought back 4 MW FCR-D up" in plant.do("status", "--history", "--acknowledge").stdout
    assert {
        each["acknowledged_by"]
        for each in plant.do("status", "--json").json["alarms"]
        if each["name"] == "tripped"
    } == {"ann"}
    kept = [each for each in plant.folder.rglob("*") if each.is_file() and each.name != "site.toml"]
    assert [each for each in kept if b"secret-token" in each.read_bytes()] == []
    assert re.match(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d CES?T ", plant.services["trade"].log.read_text())


@pytest.mark.slow
def test_a_dead_controller_is_posted_with_a_full_disk_and_by_the_page_when_trading_is_dead_too(plant):
    plant.begin("run", "trade")
    plant.services["trade"].wait_for("Trading in")
    page = plant.start("web", "--port", 0)
    page.wait_for("The status page is at")
    address = page.log.read_text().split()[-1]
    for name in ("trade", "web"):
        resource.prlimit(plant.services[name].pid, resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))
    plant.until(lambda: plant.posts("disk_full"))
    plant.receiver.bodies.clear()
    for name in ("trade", "run"):
        plant.services[name].kill()
    assert plant.until(lambda: plant.posts("sold_at_risk"))[-1]["subject"] == "controller"
    assert "At risk: 4 MW FCR-D up" in httpx.get(address, timeout=60, trust_env=False).text


@pytest.mark.slow
@pytest.mark.parametrize("name", ["store", "journal"])
def test_a_damaged_database_costs_no_sale_and_is_recovered_while_the_services_run(plant, name):
    plant.begin("run", "trade")
    for path in plant.data.glob(f"{name}.sqlite*"):
        path.unlink()
    (plant.data / f"{name}.sqlite").write_bytes(b"junk" * 2000)
    assert "h2fcr recover" in plant.until(lambda: plant.posts(f"{name}_lost"))[0]["text"]
    alarmed_s = time.time()
    plant.until(lambda: plant.record.time_s > alarmed_s)
    plant.do("recover")
    plant.until(lambda: plant.posts(f"{name}_lost", "cleared"))
    plant.services["trade"].wait_for("Replanned")
    assert len(plant.do("awards", "--list", "--json").json["awards"]) == 4
    assert set(read_records(plant.data, alarmed_s)["maintained_fcr_d_up_mw"]) == {4}
    assert len(list(plant.data.glob(f"damaged-{name}-*/{name}.sqlite"))) == 1


@pytest.mark.slow
@pytest.mark.parametrize("mishap", ["cut short", "a lower curve"])
def test_the_controller_starts_on_its_folders_plan_even_if_that_is_refused(plant, mishap):
    plant.begin("run")
    plant.services["run"].stop()
    path, stopped_s = plant.data / "plan.csv", time.time()
    if mishap == "cut short":
        path.write_text(path.read_text()[:200])
    else:
        (plant.folder / "site.toml").write_text(f"{plant.keys}electrolyzer.curve = [[1.6, 30], [5.5, 100]]")
    plant.start("run")
    plant.until(
        lambda: (
            plant.record.time_s > stopped_s
            and "plan_file" in [each.name for each in active_alarms(plant.data)]
        )
    )
    plant.until(
        lambda: plant.record.maintained.of("fcr_d_up") == pytest.approx(4 if mishap == "cut short" else 3.9)
    )
    plant.start("trade")
    plant.until(lambda: "plan_file" not in [each.name for each in active_alarms(plant.data)])


@pytest.mark.slow
def test_a_hold_says_first_that_the_tank_fills_and_an_odd_trade_is_questioned(h2fcr, tmp_path):
    (tmp_path / "site.toml").write_text(
        'base = "dk2"\nelectrolyzer.curve = [[1.6, 30], [10, 180]]\n'
        "hydrogen = {storage_max_kg = 2000, delivery_max_kg_per_h = 0, weekly_min_kg = 0}"
    )
    site, blank = load_site(tmp_path / "site.toml"), Record.from_cells(dict.fromkeys(RECORD_COLUMNS, 0))
    with BulkJournal(tmp_path / "data", (then_s := time.time() - 1), then_s + 1) as journal:
        journal.record(blank._replace(time_s=then_s, storage_kg=1640, available_mw=None))
    path = tmp_path / "sold.csv"
    path.write_text(f"market,start,end,quantity_mw\nfcr_d_up,{hour(6)},{hour(8)},2\n")
    take_results(site, tmp_path / "data", [path], datetime.now(UTC))
    span = "--start", hour(2), "--end", hour(5), "--dry-run", "--site", "site.toml"
    said = h2fcr("hold", "--mw", 10, *span, "--json").json
    full_at = datetime.fromisoformat(hour(4)).astimezone(site.timezone) - timedelta(minutes=1)
    # The plan in force may have made a few grams since the reading.
    assert re.match(
        rf"The tank will be full by \S+ ({full_at:%H:%M}|{full_at + timedelta(minutes=1):%H:%M})",
        said["warnings"][0],
    )
    assert "no room to run for 2 MW FCR-D up in 2 sold hours" in said["warnings"][0]
    assert {each["quantity_mw"] for each in said["endangered"]} == {2}
    span = "--start", hour(-30), "--end", hour(-29), *span[4:]
    assert "720 MW is bought" in h2fcr("awards", "--intraday", 720, *span).stderr


@pytest.mark.slow
def test_a_corrected_award_a_pause_and_a_restored_backup_while_the_services_run(plant):
    def correct(mw):
        draft = plant.data / "inbox/sold.csv.part"
        draft.write_text((plant.folder / "sold.csv").read_text().replace(",4,20", f",{mw},20"))
        draft.rename(draft.with_suffix(""))
        plant.until(lambda: plant.record.maintained.of("fcr_d_up") == mw)

    def stored(query):
        with view_ledger(plant.data) as ledger:
            return ledger.execute(query).fetchone()[0]

    def restart(change):
        for name in ("run", "trade"):
            plant.services[name].stop()
        change()
        for name in ("run", "trade"):
            plant.start(name)

    def restore():
        plant.data.rename(plant.folder / "old")
        shutil.copytree(plant.folder / "backup", plant.data)

    plant.begin("run", "trade")
    plant.until(lambda: stored("SELECT count(*) FROM trading_marks WHERE name = 'last_run_s'"))
    restart(lambda: shutil.copytree(plant.data, plant.folder / "backup"))
    correct(3)
    assert {each["quantity_mw"] for each in plant.do("awards", "--list", "--json").json["awards"]} == {3}

    plans, paused_s = stored("SELECT count(*) FROM plans"), time.time()
    assert "No sold hour is endangered" in plant.do("pause", "--end", hour(60)).stdout
    plant.until(lambda: stored("SELECT count(*) FROM plans") > plans)
    replanned_s = time.time()
    plant.until(lambda: plant.record.time_s > replanned_s + 1)
    assert set(read_records(plant.data, paused_s)["sold_fcr_d_up_mw"]) == {3}

    restart(restore)
    assert "was restored or copied" in plant.until(lambda: plant.posts("store_lost"))[0]["text"]
    assert "Awards, outages and holds from after" in plant.do("recover").stdout
    plant.until(lambda: plant.posts("awards_may_be_missing") and plant.posts("store_lost", "cleared"))
    plant.until(lambda: plant.record.maintained.of("fcr_d_up") == 4)
    correct(3)


@pytest.mark.slow
def test_services_that_remember_their_folder_do_not_take_an_emptied_one_for_a_new_plant(plant):
    remember = "--remember", "memory"
    plant.data.rename(plant.folder / "sold")
    first = plant.start("run", *remember)
    first.wait_for("Controlling")
    first.stop()
    refuse_emptied(plant.data, plant.folder / "memory")
    shutil.rmtree(plant.data)
    plant.start("web", "--port", 0, *remember)
    for name in ("run", "trade"):
        assert "is now empty or not mounted" in plant.do(name, *remember, status=3).stderr
    assert plant.until(lambda: plant.posts("store_lost"))[0]["priority"] == "high"
    site = load_site(plant.folder / "site.toml")
    recover(site, plant.data, datetime.now(UTC), "ann")
    with pytest.raises(H2fcrError, match="record the awards again"):
        refuse_emptied(plant.data, plant.folder / "memory")
    sell(plant.folder, site)
    refuse_emptied(plant.data, plant.folder / "memory")
