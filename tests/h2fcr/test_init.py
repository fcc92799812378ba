import re

import pytest

from fcr_core.site import load_site
from h2fcr.site_keys import key_tables
from h2fcr.site_template import site_text


def test_init_writes_a_site_that_stands_alone_and_never_overwrites(h2fcr, tmp_path):
    h2fcr("init", "plant", "--site", "fi", "--size-mw", 20)
    site = load_site(tmp_path / "plant" / "site.toml")
    assert (site.market.zone, site.electrolyzer.min_mw, site.hydrogen.weekly_min_kg) == ("FI", 3.2, 18_144)
    assert site.electrolyzer.curve[-1] == (20, 350.94)
    assert site.plc.map == str(tmp_path / "plant" / "plc-map.toml")
    assert len(list((tmp_path / "plant" / "systemd").glob("*.service"))) == 3

    (tmp_path / "plant" / "site.toml").write_text("mine")
    assert "site.toml exists" in h2fcr("init", "plant", status=2).stderr
    assert (tmp_path / "plant" / "site.toml").read_text() == "mine"


@pytest.mark.parametrize("name", ["paper", "dk2", "fi"])
def test_the_written_site_equals_its_source_also_with_every_default_spelled_out(name, tmp_path):
    keys = {
        "market.terms": "finland",
        "market.qualified_mw.fcr_n": 2.5,
        "tariffs.time_of_use": [{"eur_per_mwh": 3, "months": [1]}, {"eur_per_mwh": -1}],
        "hydrogen.offtake_windows": [{"from_hour": 6}],
        "electrolyzer.outages": [{"start": "2025-03-01T08:00", "end": "2025-03-01T12:00"}],
        "meter": {"url": "modbus://127.0.0.1:5021", "map": "janitza-umg", "timeout_s": 0.2},
        "standby_meter": {"url": "modbus://127.0.0.1:5022", "map": "janitza-umg"},
        "reading.columns": {"spot": 'Pris "øre" \\'},
        "trading.webhook_url": "http://127.0.0.1:9/hook",
    }
    site = load_site(name, keys)
    text = site_text(site)
    for each in (text, re.sub(r"(?m)^# (\w+ = \S)", r"\1", text)):
        (tmp_path / "site.toml").write_text(each, encoding="utf-8")
        assert load_site(tmp_path / "site.toml").model_dump() == site.model_dump()


def test_every_key_is_explained():
    assert [(table.path, key.name) for table in key_tables() for key in table.keys if not key.meaning] == []
