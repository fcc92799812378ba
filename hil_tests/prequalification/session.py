"""The folder of one real-time run, from which it can be resumed. No later run touches it."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import pandas as pd

from fcr_core.errors import InputError
from fcr_core.site import Site
from fcr_core.storage.files import read_text, replacing, write_text
from hil_tests.prequalification.programme import Trial
from hil_tests.prequalification.runs import TrialRun

_VERSION = 1
_PREFIX = "hil-real-time-"
_RUN_FILE = "run.json"


@dataclass(frozen=True)
class HilSession:
    folder: Path
    site: Site
    trials: Sequence[Trial]

    @classmethod
    def new(cls, out: Path, site: Site, trials: Sequence[Trial], now: datetime) -> "HilSession":
        return cls(out / f"{_PREFIX}{now:%Y%m%dT%H%M%SZ}", site, trials)

    @classmethod
    def latest(cls, out: Path, site: Site, trials: Sequence[Trial]) -> "HilSession":
        path = max(out.glob(f"{_PREFIX}*/{_RUN_FILE}"), default=None)
        if path is None:
            raise InputError(f"--resume: {out} holds no real-time run. Name its folder's parent with --out.")
        session = cls(path.parent, site, trials)
        try:
            stored = dict(json.loads(read_text(path)))
        except (ValueError, TypeError):
            raise InputError(f"{path}: damaged. Start anew, without --resume.") from None
        for key, value in session._identity().items():
            if stored.get(key) != value:
                raise InputError(
                    f"{path}: '{key}' is {stored.get(key)} there, and {value} now. "
                    "Give the same suites and site, or start anew without --resume."
                )
        return session

    @property
    def remaining(self) -> list[Trial]:
        return [trial for trial in self.trials if not self._path(trial).exists()]

    def begin(self) -> None:
        write_text(self.folder / _RUN_FILE, json.dumps(self._identity(), indent=2))

    def keep(self, run: TrialRun) -> None:
        with replacing(self._path(run.trial)) as draft:
            run.cycles.to_parquet(draft)

    def runs(self) -> list[TrialRun]:
        return [TrialRun(trial, self._cycles(trial)) for trial in self.trials]

    def _cycles(self, trial: Trial) -> pd.DataFrame:
        try:
            return pd.read_parquet(self._path(trial))
        except (OSError, ValueError):
            raise InputError(
                f"{self._path(trial)}: damaged. Remove it, and --resume runs that test again."
            ) from None

    def _path(self, trial: Trial) -> Path:
        return self.folder / "cycles" / f"{trial.name}.parquet"

    def _identity(self) -> dict[str, object]:
        """What must be the same for the tests of two runs to count as one."""
        # Keys at their default that a release lacked are left out, so that its runs can be resumed.
        unused = {name for name in ("feedback", "setpoint_margin_mw") if not getattr(self.site.control, name)}
        settings = repr((list(self.trials), self.site.control.model_dump_json(exclude=unused)))
        return {
            "version": _VERSION,
            "plc": self.site.plc.url,
            "suites": sorted({trial.suite.value for trial in self.trials}),
            "products": sorted({trial.product.value for trial in self.trials}),
            "digest of capacities, signals and control keys": hashlib.sha256(settings.encode()).hexdigest()[
                :12
            ],
        }
