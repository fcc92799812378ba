"""Whole numbers that restrict nothing, but give the solver something better to branch on.

Where many hours are alike, a fraction of a bid step that is barred from one hour moves to the next, and
the bound stays where it was. Barred from their total, it has nowhere to go.
"""

from itertools import groupby

import pyomo.core as pyo

from scheduler.optimiser.algebra import Model, Term, require
from scheduler.optimiser.dispatch import Layout
from scheduler.optimiser.problem import Problem


def tally_steps(model: Model, problem: Problem, layout: Layout) -> None:
    """Count the steps of FCR-N, of all below the baseline and of all above, up to each period's end.

    An hour that is a mix would take up any fraction, so this waits until there is none.
    """
    model.tallies = pyo.VarList(within=pyo.NonNegativeIntegers)
    if not (layout.relaxed and layout.whole) or layout.mixed.any():
        return
    period = problem.period[problem.hours.edges[:-1]]
    tallies: list[Term] = [0, 0, 0]
    for _, hours in groupby(model.bid_steps, period.__getitem__):
        normal, up, down = map(pyo.quicksum, zip(*(model.bid_steps[hour] for hour in hours), strict=True))
        for place, steps in enumerate((normal, normal + up, normal + down)):
            if not isinstance(steps, int | float):
                before, tallies[place] = tallies[place], model.tallies.add()
                require(model, tallies[place] == before + steps)
