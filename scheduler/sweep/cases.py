"""A sweep's cases: what goes in, what comes out, and the table of them."""

import json
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from fcr_core.errors import InputError
from fcr_core.site import Site, with_keys
from scheduler.money import Money
from scheduler.planning import make_plan
from scheduler.schedule import Outcome
from scheduler.sweep.economics import appraise
from scheduler.sweep.grid import Grid, combinations


class Totals(NamedTuple):
    """All that a sweep keeps of one plan."""

    revenue_eur: dict[str, float]
    cost_eur: dict[str, float]
    startups: int
    bound_eur: float
    optimal: bool
    shortfall_kg: float
    delivered_kg: float
    hours: float


@dataclass(frozen=True)
class Case:
    keys: dict[str, object]
    site: Site | None
    """None where the keys make no valid site."""
    totals: Totals | None = None
    error: str | None = None
    """Why there are no totals."""

    @property
    def label(self) -> str:
        return ", ".join(f"{key}={value_text(value)}" for key, value in self.keys.items())

    def figures(self) -> dict[str, float | None]:
        """The headline results, with the owner's where the site has an investment."""
        if not (self.site and self.totals):
            return {"profit_eur": None}
        totals = self.totals
        profit_eur = Money(totals.revenue_eur, totals.cost_eur, totals.startups).profit_eur
        figures: dict[str, float | None] = {"profit_eur": profit_eur, "shortfall_kg": totals.shortfall_kg}
        if investment := self.site.investment:
            hydrogen_eur = totals.revenue_eur["hydrogen"]
            figures |= appraise(
                investment, totals.hours, profit_eur, hydrogen_eur, totals.delivered_kg
            )._asdict()
        return figures


def make_cases(site: Site, grid: Grid) -> list[Case]:
    """A combination that makes no valid site is a failed case, unless all of them are."""
    cases = []
    for keys in combinations(grid):
        try:
            cases.append(Case(keys, with_keys(site, keys)))
        except InputError as error:
            cases.append(Case(keys, None, error=str(error)))
    if not any(case.site for case in cases):
        raise InputError(f"--vary {cases[0].label}: {cases[0].error}")
    return cases


def plan_totals(site: Site, prices: pd.DataFrame, time_limit_s: float | None) -> Totals:
    """The work that a worker does."""
    schedule = make_plan(site, prices, time_limit_s=time_limit_s)
    table, money = schedule.table, schedule.money
    return Totals(
        money.revenue_eur,
        money.cost_eur,
        money.startups,
        schedule.bound_eur,
        schedule.outcome is Outcome.OPTIMAL,
        schedule.shortfall_kg,
        float(table["delivered_kg"].sum()),
        (table["end"].iloc[-1] - table["start"].iloc[0]) / pd.Timedelta(hours=1),
    )


def value_text(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value, default=str, separators=(",", ":"))


def case_table(cases: list[Case]) -> pd.DataFrame:
    """The columns of `sweep.csv`."""
    rows = []
    for case in cases:
        row: dict[str, object] = {
            key: value if type(value) in (int, float) else value_text(value)
            for key, value in case.keys.items()
        }
        row |= case.figures()
        if totals := case.totals:
            row |= {
                "bound_eur": totals.bound_eur,
                "delivered_kg": totals.delivered_kg,
                "startups": totals.startups,
            }
            row |= {f"revenue_{name}_eur": eur for name, eur in totals.revenue_eur.items()}
            row |= {f"cost_{name}_eur": eur for name, eur in totals.cost_eur.items()}
        rows.append(row)
    return pd.DataFrame(rows).assign(error=[case.error or "" for case in cases])
