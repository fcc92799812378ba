"""The prices that trading has been given, so that each plan can use what came in before it."""

from datetime import datetime
from typing import Literal

import numpy as np
import pandas as pd

from fcr_core.inputs.prices import PRICE_COLUMNS, interval_ends
from fcr_core.times import HOUR_S, from_epoch
from scheduler.trading.ledger import Ledger

Kind = Literal["known", "forecast"]


def remember_prices(ledger: Ledger, kind: Kind, prices: pd.DataFrame) -> None:
    """Each price given replaces what was held for its time. NaN replaces nothing."""
    starts_s, ends_s = _seconds(pd.DatetimeIndex(prices.index)), _seconds(interval_ends(prices))
    ends_s = np.minimum(ends_s, starts_s + HOUR_S)
    for name, column in prices.items():
        given = column.notna().to_numpy()
        spans = list(zip(starts_s[given].tolist(), ends_s[given].tolist(), strict=True))
        ledger.executemany(
            "DELETE FROM prices WHERE kind = ? AND name = ? AND start_s >= ? AND start_s < ?",
            [(kind, name, *span) for span in spans],
        )
        ledger.executemany(
            "INSERT INTO prices VALUES (?, ?, ?, ?, ?)",
            [(kind, name, *span, price) for span, price in zip(spans, column[given].tolist(), strict=True)],
        )


def recall_prices(ledger: Ledger, kind: Kind, start: datetime, end: datetime) -> pd.DataFrame | None:
    """From the first price in the span to the last, with NaN where none is held. None if there are none."""
    rows = ledger.execute(
        "SELECT name, start_s, end_s, price FROM prices WHERE kind = ? AND start_s >= ? AND start_s < ? "
        "ORDER BY name, start_s",
        (kind, start.timestamp(), end.timestamp()),
    ).fetchall()
    if not rows:
        return None
    held = pd.DataFrame(rows, columns=["name", "start_s", "end_s", "price"])
    hours_s = np.arange(held["start_s"].min() // HOUR_S * HOUR_S, held["end_s"].max(), HOUR_S)
    by_quarter_s = (held["start_s"][held["end_s"] - held["start_s"] < HOUR_S] // HOUR_S * HOUR_S).unique()
    starts_s = np.union1d(hours_s, np.add.outer(by_quarter_s, np.arange(0, HOUR_S, HOUR_S / 4)))
    table = pd.DataFrame(
        np.nan, pd.to_datetime(starts_s.astype(int), unit="s", utc=True), list(PRICE_COLUMNS)
    )
    for name, series in held.groupby("name"):
        row = np.searchsorted(series["start_s"], starts_s, side="right") - 1
        covered = (row >= 0) & (starts_s < series["end_s"].to_numpy()[row])
        table[str(name)] = np.where(covered, series["price"].to_numpy()[row], np.nan)
    return table.rename_axis("start")


def no_prices() -> pd.DataFrame:
    return pd.DataFrame(np.nan, pd.DatetimeIndex([], tz="UTC", name="start"), list(PRICE_COLUMNS))


def known_until(ledger: Ledger, name: str, before: datetime) -> datetime | None:
    """The end of the last known price of one column that starts before a time."""
    row = ledger.execute(
        "SELECT end_s FROM prices WHERE kind = 'known' AND name = ? AND start_s < ? ORDER BY start_s DESC",
        (name, before.timestamp()),
    ).fetchone()
    return from_epoch(row[0]) if row else None


def known_price(ledger: Ledger, name: str, moment: datetime) -> float | None:
    row = ledger.execute(
        "SELECT price FROM prices WHERE kind = 'known' AND name = ?1 AND start_s > ?2 - 3600 "
        "AND start_s <= ?2 AND end_s > ?2 ORDER BY start_s DESC",
        (name, moment.timestamp()),
    ).fetchone()
    return float(row[0]) if row else None


def _seconds(moments: pd.DatetimeIndex) -> np.ndarray:
    return np.asarray((moments - pd.Timestamp(0, tz="UTC")).total_seconds())
