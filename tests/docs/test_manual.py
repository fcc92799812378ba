"""The manual's commands run, its links lead somewhere, and its page of site keys is the code's."""

import os
import re
import shlex
import subprocess
import sys
from datetime import UTC, datetime
from pathlib import Path

import pandas as pd
import pytest
from typer.main import get_command

from h2fcr.cli.app import app
from h2fcr.site_keys import PAGE, site_keys_page
from plant_sim.grid import synthetic_trace
from scheduler.synthetic import synthetic_prices

ROOT = Path(__file__).parents[2]
PAGES = sorted((ROOT / "docs").glob("*.md"))
COMMANDS = get_command(app).commands


def blocks(page, languages):
    return re.findall(rf"(?ms)^```({languages})\n(.*?)^```", page.read_text(encoding="utf-8"))


def parse(line):
    """Raises on an unknown command or option, or a missing argument, and runs nothing."""
    words = shlex.split(re.split(r"\s[|&>]", line)[0], comments=True)
    command = COMMANDS[words.pop(0)]
    if hasattr(command, "commands"):
        command = command.commands[words.pop(0)]
    command.make_context(command.name, words)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "sh|python")], ids=lambda page: page.name
)
def test_the_commands_and_programs_on_a_page_run(page, tmp_path):
    synthetic_prices(datetime(2024, 12, 31, 23, tzinfo=UTC), 59 * 24).to_csv(tmp_path / "prices.csv")
    trace = synthetic_trace(600, [(60, -0.35)])
    times = pd.Timestamp("2025-01-06 12:00") + pd.to_timedelta((trace.time_s - trace.start_s).round(1), "s")
    pd.DataFrame({"Time": times, "Value": trace.frequency_hz.round(4)}).to_csv(
        tmp_path / "frequency.csv", index=False
    )
    command = f'h2fcr() {{ {shlex.quote(sys.executable)} -m h2fcr "$@"; }}\n'
    for language, text in blocks(page, "sh|python"):
        program = ["bash", "-ec", command + text] if language == "sh" else [sys.executable, "-c", text]
        environment = os.environ | {"PYTHONPATH": str(ROOT)}
        done = subprocess.run(program, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, text + done.stdout + done.stderr


@pytest.mark.parametrize("page", [ROOT / "README.md", *PAGES], ids=lambda page: page.name)
def test_a_pages_other_commands_parse_and_its_links_lead_somewhere(page):
    for _, text in blocks(page, "sh|console"):
        for line in re.findall(
            r"(?m)^(?:\$ )?(?:\S+=\S+ )*(?:\S*/bin/)?h2fcr (\w.*)", text.replace("\\\n", " ")
        ):
            parse(line)
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", linked.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert [page.name for page in PAGES if f"(docs/{page.name})" not in readme] == []


def test_the_page_of_site_keys_is_the_codes():
    assert (ROOT / PAGE).read_text(encoding="utf-8") == site_keys_page(), "Run: make site-keys"


@pytest.mark.parametrize("name", COMMANDS)
def test_each_commands_help_has_an_example_that_parses(name):
    example = re.search(rf"Example: h2fcr ({name}\b.*)", COMMANDS[name].help)
    assert example
    parse(example[1])


def test_help_loads_nothing_heavy():
    program = [sys.executable, "-X", "importtime", "-m", "h2fcr", "--help"]
    done = subprocess.run(program, cwd=ROOT, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"pandas", "pyomo", "numpy", "pyarrow", "plotly", "asyncua", "pymodbus"}


@pytest.mark.parametrize("name", [name for name in COMMANDS if name != "fetch"])
def test_every_command_takes_the_common_options_once(name):
    flags = [flag for parameter in COMMANDS[name].params for flag in parameter.opts]
    assert [flags.count(flag) for flag in ("--site", "--set", "--data", "--out", "--json")] == [1] * 5
