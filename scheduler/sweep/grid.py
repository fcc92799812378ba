"""The combinations that `--vary KEY=V1,V2...` asks for."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import product

from fcr_core.errors import InputError
from fcr_core.site import parse_value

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
