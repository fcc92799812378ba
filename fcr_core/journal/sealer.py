"""Starting the sealing process and watching it. In a thread, its work would stall the control loop."""

import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import fcr_core

_RETRY_S = 60.0


class Sealer:
    def __init__(self, folder: Path, retention_days: int | None) -> None:
        self._arguments = [str(folder.resolve()), str(retention_days or "")]
        self._process: subprocess.Popen[str] | None = None
        self._wanted = False
        self._not_before_s = 0.0
        self.problem: str | None = None

    def ask(self) -> None:
        self._wanted = True

    def tend(self, now_s: float) -> None:
        """Collect a finished process, and start one if one is wanted. `now_s` is UTC."""
        if self._process and self._process.poll() is not None:
            self._collect(self._process)
        if self._wanted and not self._process and time.monotonic() >= self._not_before_s:
            self._wanted = False
            self._start(now_s)

    def stop(self, patience_s: float) -> None:
        """Sealing can be cut off anywhere: the next start takes it up again."""
        if self._process:
            try:
                self._process.wait(patience_s)
            except subprocess.TimeoutExpired:
                self._process.kill()
            self._process.communicate()

    def _start(self, now_s: float) -> None:
        # The child must find this very package, and nothing in the working folder.
        paths = [str(Path(fcr_core.__file__).parent.parent), os.environ.get("PYTHONPATH", "")]
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "fcr_core.journal.sealing", *self._arguments, str(now_s)],
                env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, paths))},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.PIPE,
                text=True,
            )
        except OSError as error:
            self._failed(str(error))
        else:
            _drop_precedence(self._process.pid)

    def _collect(self, process: "subprocess.Popen[str]") -> None:
        self._process, self.problem = None, None
        said = process.communicate()[1].strip().splitlines()
        if process.returncode:
            self._failed(said[-1] if said else f"it ended with status {process.returncode}.")

    def _failed(self, cause: str) -> None:
        self.problem = f"A closed day cannot be sealed: {cause}"
        self._wanted, self._not_before_s = True, time.monotonic() + _RETRY_S


def _drop_precedence(pid: int) -> None:
    """The child inherits the controller's raised priority, and would do its heavy imports at that."""
    if hasattr(os, "setpriority"):
        with suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, pid, max(os.getpriority(os.PRIO_PROCESS, pid), 0))
