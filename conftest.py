"""Fixtures for `tests/` and `hil_tests/` alike."""

import gc
import json
import os
import shutil
import socket
import subprocess
import sys
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# Two workers share two cores, where a pool of threads in each only waits for the other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# A worker holds every test module, and the default threshold would have it search them all again and again.
gc.set_threshold(50_000)

ROOT = Path(__file__).parent
COMMAND = [sys.executable, "-m", "h2fcr"]
ENVIRONMENT = os.environ | {"PYTHONPATH": str(ROOT)}

settings.register_profile(
    "seeded", derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


def unavailable(reason):
    """Skip on a developer's machine, and fail in CI."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def real_data():
    """Public prices, frequency traces and market schemas, which are kept beside the checkout."""
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        unavailable("needs the real data in ../shared/data")
    return folder


class Finished(subprocess.CompletedProcess):
    @property
    def json(self):
        return json.loads(self.stdout)


@pytest.fixture
def h2fcr(tmp_path):
    """Run the command in `tmp_path`, and check its exit status."""

    def run(*arguments, status=0, env=None, stdin=""):
        done = subprocess.run(
            [*COMMAND, *map(str, arguments)],
            cwd=tmp_path,
            env=ENVIRONMENT | (env or {}),
            input=stdin,
            capture_output=True,
            text=True,
        )
        assert "Traceback" not in done.stderr, done.stderr
        assert done.returncode == status, done.stdout + done.stderr
        return Finished(done.args, done.returncode, done.stdout, done.stderr)

    return run


class Service(subprocess.Popen):
    def __init__(self, arguments, folder, log, env):
        self.log = log
        with log.open("w") as output:
            super().__init__([*COMMAND, *arguments], cwd=folder, env=env, stdout=output, stderr=output)

    def wait_for(self, text, timeout_s=120):
        deadline = time.monotonic() + timeout_s
        while self.poll() is None and time.monotonic() < deadline and text not in self.log.read_text():
            time.sleep(0.05)
        assert text in self.log.read_text()

    def stop(self):
        self.terminate()
        return self.wait(60)


@pytest.fixture
def start_h2fcr(tmp_path):
    """Start the command as a service in `tmp_path`. It is killed when the test ends."""
    services = []

    def start(*arguments, env=None):
        log = tmp_path / f"{arguments[0]}-{len(services)}.log"
        services.append(Service(map(str, arguments), tmp_path, log, ENVIRONMENT | (env or {})))
        return services[-1]

    yield start
    for service in services:
        service.kill()
        service.wait()


@pytest.fixture
def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@pytest.fixture
def data_services(monkeypatch):
    """Stand-ins for Energi Data Service, Fingrid and ENTSO-E, with Fingrid's key in the environment."""
    from tests.data_services import DataServices

    with DataServices() as services:
        monkeypatch.setenv("FINGRID_API_KEY", services.key)
        monkeypatch.delenv("ENTSOE_API_KEY", raising=False)
        threading.Thread(target=services.serve_forever, args=(0.01,), daemon=True).start()
        yield services
        services.closing.set()
        services.shutdown()


@pytest.fixture
def page():
    """A page in headless Chromium. A script error or a request beyond this computer fails the test."""
    from playwright.sync_api import sync_playwright

    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not chromium:
        unavailable("needs Chromium on the PATH")
    problems = []

    def refuse(route):
        problems.append(route.request.url)
        route.abort()

    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page()
        page.on("pageerror", lambda error: problems.append(str(error)))
        page.route(lambda url: not url.startswith(("file:", "http://127.0.0.1:")), refuse)
        yield page
    assert problems == []


@pytest.fixture
def receiver():
    """A webhook on loopback. It keeps the bodies that it accepts, and answers with `status`."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            if server.status == 200:
                server.bodies.append(body)
            self.send_response(server.status)
            self.end_headers()

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.bodies, server.status = [], 200
        server.url = f"http://127.0.0.1:{server.server_port}/hook/secret-token"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()
