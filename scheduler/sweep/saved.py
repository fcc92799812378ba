"""Finished plans' totals on disk, so that an interrupted sweep resumes."""

import hashlib
import json
from functools import cache
from pathlib import Path

import pandas as pd

import scheduler
from fcr_core.inputs.settings import SHIPPED
from fcr_core.site import Site
from fcr_core.storage.files import write_text
from scheduler.sweep.cases import Totals


def fingerprint(site: Site, prices: pd.DataFrame) -> str:
    """Equal only for work that gives the same plan. The investment has no part in planning."""
    digest = hashlib.sha256(_planner())
    digest.update(site.model_dump_json(exclude={"investment"}).encode())
    digest.update(pd.util.hash_pandas_object(prices).to_numpy().tobytes())
    return digest.hexdigest()


@cache
def _planner() -> bytes:
    """Totals saved before an upgrade must not pass for the new version's."""
    files = [*Path(scheduler.__file__).parent.rglob("*.py"), *(SHIPPED / "terms").glob("*.toml")]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(files))).digest()


def save(folder: Path, name: str, totals: Totals) -> None:
    write_text(folder / f"{name}.json", json.dumps(totals._asdict()))


def load(folder: Path, name: str) -> Totals | None:
    """None for what is absent or damaged: it is then planned again."""
    try:
        return Totals(**json.loads((folder / f"{name}.json").read_bytes()))
    except (OSError, ValueError, TypeError):
        return None
