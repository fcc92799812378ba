"""A sweep's cases: the combinations that `--vary KEY=V1,V2...` asks for, and the table of their results.

A case's worth to the plant's owner assumes that every year is like the one studied.
"""

import json
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import pandas as pd

from fcr_core.errors import InputError
from fcr_core.site import Investment, Site, parse_value, with_keys
from scheduler.contributions import with_contributions
from scheduler.market_share import share_warnings
from scheduler.money import Money
from scheduler.planning import make_plan
from scheduler.schedule import SolveStatus

MAX_CASES = 10_000

Grid = Mapping[str, Sequence[object]]
"""The values to try for each dotted site key."""

_TOKEN = re.compile(r""""(?:\\.|[^"\\])*"|'[^']*'|.""", re.DOTALL)


def parse_grid(assignments: Iterable[str]) -> Grid:
    grid: dict[str, list[object]] = {}
    for assignment in assignments:
        key, _, text = (part.strip() for part in assignment.partition("="))
        parts = _split_values(text)
        if not key or not all(parts):
            raise InputError(
                f"--vary {assignment}: write KEY=V1,V2..., as in hydrogen.price_eur_per_kg=1,2,3."
            )
        if key in grid:
            raise InputError(f"--vary names {key} twice. Give all its values in one list.")
        values = [parse_value(part) for part in parts]
        grid[key] = [value for index, value in enumerate(values) if value not in values[:index]]
    return grid


def _split_values(text: str) -> list[str]:
    """Split at the commas that stand outside brackets and quotes."""
    parts, depth = [""], 0
    for token in _TOKEN.findall(text):
        depth += (token in ("[", "{")) - (token in ("]", "}"))
        if token == "," and depth == 0:
            parts.append("")
        else:
            parts[-1] += token
    return [part.strip() for part in parts]


def combinations(grid: Grid) -> list[dict[str, object]]:
    """The last key changes fastest."""
    if (count := math.prod(map(len, grid.values()))) > MAX_CASES:
        raise InputError(
            f"--vary asks for {count:,} cases, and the limit is {MAX_CASES:,}. Try fewer values."
        )
    return [dict(zip(grid, values, strict=True)) for values in product(*grid.values())]


YEAR_HOURS = 8760


class Economics(NamedTuple):
    npv_eur: float
    """The net present value, with each year's cash at its end."""
    payback_years: float | None
    """Without interest. None if the plant does not pay for itself within its lifetime."""
    cost_eur_per_kg: float | None
    """The hydrogen price at which this plan's net present value is zero. None if it sells no hydrogen."""


def appraise(
    investment: Investment, hours: float, profit_eur: float, hydrogen_eur: float, sold_kg: float
) -> Economics:
    """`profit_eur` is that of so many hours, and includes `hydrogen_eur` for `sold_kg`."""
    periods_per_year = YEAR_HOURS / hours
    yearly_eur = profit_eur * periods_per_year - investment.running_eur_per_year
    discount = 1 / (1 + investment.interest_percent / 100)
    annuity = sum(discount**year for year in range(1, investment.lifetime_years + 1))
    npv_eur = yearly_eur * annuity - investment.capital_eur
    pays_back = yearly_eur > 0 and investment.capital_eur <= yearly_eur * investment.lifetime_years
    return Economics(
        npv_eur,
        investment.capital_eur / yearly_eur if pays_back else None,
        (hydrogen_eur - npv_eur / annuity / periods_per_year) / sold_kg if sold_kg > 0 else None,
    )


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
    added_eur: dict[str, float]
    """By market, where aFRR or mFRR is sold."""
    warnings: list[str]
    """Of too large a share of a market."""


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
        figures |= {f"added_{market}_eur": eur for market, eur in totals.added_eur.items()}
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
    """Plan one case. This is what runs in a worker process."""
    schedule = make_plan(site, prices, time_limit_s=time_limit_s)
    schedule = with_contributions(site, prices, schedule, time_limit_s=time_limit_s)
    table, money = schedule.table, schedule.money
    return Totals(
        money.revenue_eur,
        money.cost_eur,
        money.startups,
        schedule.bound_eur,
        schedule.outcome is SolveStatus.OPTIMAL,
        schedule.shortfall_kg,
        float(table["delivered_kg"].sum()),
        (table["end"].iloc[-1] - table["start"].iloc[0]) / pd.Timedelta(hours=1),
        schedule.added_eur,
        list(share_warnings(site, table, prices)),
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
