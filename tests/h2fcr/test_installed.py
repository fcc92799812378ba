"""The wheel, in an environment of its own, outside the checkout."""

import json
import os
import subprocess
import sys
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
IMPORT_ALL = """
import importlib, pkgutil, sys
for name in sys.argv[1:]:
    for module in pkgutil.walk_packages(importlib.import_module(name).__path__, name + "."):
        importlib.import_module(module.name)
"""


@pytest.mark.slow
def test_the_wheel_runs_the_demo_beside_a_users_own_modules(tmp_path):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    work, programs = tmp_path / "work", tmp_path / "venv" / "bin"
    work.mkdir()

    def run(*command):
        done = subprocess.run(command, cwd=work, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", tmp_path / "dist", ROOT)
    venv.create(tmp_path / "venv", with_pip=True)
    (wheel,) = (tmp_path / "dist").iterdir()
    run(
        programs / "pip",
        "install",
        "--quiet",
        "--no-compile",
        "--constraint",
        ROOT / "constraints.txt",
        wheel,
    )
    for name in ("config", "controller", "scheduler"):
        (work / f"{name}.py").write_text("raise SystemExit('a module of the user was imported')")

    for command in ([programs / "h2fcr"], [programs / "python", "-m", "h2fcr"]):
        assert json.loads(run(*command, "demo", "--json"))["verdict"] == "pass"
    run(programs / "h2fcr", "init", "plant")
    assert (work / "plant" / "systemd" / "h2fcr-run.service").is_file()
    # Every module finds its dependencies, with none of the tests' installed.
    packages = ("h2fcr", "scheduler", "controller", "plant_sim", "hil_tests", "compliance", "fcr_core")
    run(programs / "python", "-P", "-c", IMPORT_ALL, *packages)
