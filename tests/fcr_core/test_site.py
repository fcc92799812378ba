import pytest

from fcr_core.errors import InputError
from fcr_core.site import load_site, parse_overrides


def test_a_site_keeps_what_its_base_says_unless_it_says_otherwise():
    site = load_site("fi")
    assert (site.market.zone, site.market.rules, site.electrolyzer.max_mw) == ("FI", "nordic-2025", 10)
    assert site.timezone.key == "Europe/Helsinki"


def test_an_override_is_toml_and_a_bare_word_is_a_string():
    overrides = parse_overrides(
        ["market.zone=SE3", 'market.products=["fcr_n"]', "tariffs.dso_eur_per_mwh=-2"]
    )
    site = load_site("dk2", overrides)
    assert (site.market.zone, site.market.products, site.tariffs.dso_eur_per_mwh) == ("SE3", ("fcr_n",), -2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[market", "not valid TOML"),
        ('base = "site.toml"', "leads back to itself"),
        ('[market]\nzone = "DK2"', "electrolyzer is missing"),
        ('base = "dk2"\n[market]\ncolour = 1', "market.colour is not a known key"),
        ('base = "dk2"\n[electrolyzer]\ncurve = [[5, 90], [2, 40]]', "must rise"),
        ('base = "dk2"\n[hydrogen]\nstorage_max_kg = nan', "hydrogen.storage_max_kg"),
        ('base = "dk2"\n[market]\nbid_step_mw = true', "market.bid_step_mw: it takes a value"),
        ('base = "dk2"\n[plc]\nurl = "http://127.0.0.1"', "plc.url"),
    ],
)
def test_a_bad_site_file_is_refused_with_the_cause(tmp_path, text, message):
    (tmp_path / "site.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_site(tmp_path / "site.toml")


@pytest.mark.parametrize(
    "assignment",
    [
        "trading.webhook_url=https://chat.example:hunter2/hook",
        'trading.webhook_url=["https://chat.example/hunter2"]',
        "trading.webhook_url https://chat.example/hook?key=hunter2",
        'trading=[{webhook_url = "https://chat.example/hunter2"}]',
        "trading.fetch=https://chat.example/hunter2",
        'plc.url=["opc.tcp://ann:hunter2@127.0.0.1"]',
        "plc.url=opc.tcp://ann:hunter2@127.0.0.1",
        "plc.url=ann:hunter2@127.0.0.1",
        "plc.url=opc.tcp://127.0.0.1/?key=hunter2",
        "sources.fingrid_url=https://ann:hunter2/@data.example",
    ],
)
def test_an_error_does_not_repeat_a_secret(assignment):
    with pytest.raises(InputError) as refusal:
        load_site("dk2", parse_overrides([assignment]))
    assert "hunter2" not in str(refusal.value)
