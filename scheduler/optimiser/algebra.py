"""Short ways to write Pyomo. Those for sums and variables skip its general, and slow, handling."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pyomo.core as pyo
from numpy.typing import ArrayLike
from pyomo.core.expr import LinearExpression, MonomialTermExpression

Model = Any
Term = Any
"""A number, a variable or a linear expression."""


def new_variables(model: Model, name: str, most: ArrayLike, domain: Any = pyo.NonNegativeReals) -> list[Term]:
    """One variable for each of the upper bounds."""
    bounds = np.asarray(most, float)
    model.add_component(name, pyo.Var(range(len(bounds)), within=domain))
    variables = list(model.component(name).values())
    for place in np.flatnonzero(bounds < (1 if domain is pyo.Binary else np.inf)).tolist():
        variables[place].upper = float(bounds[place])
    return variables


def weighted(weights: Iterable[float], terms: Iterable[Term]) -> Term:
    """The sum of each weight times its term, which is a variable or a float."""
    return LinearExpression(
        [
            weight * term if term.__class__ is float else MonomialTermExpression((weight, term))
            for weight, term in zip(weights, terms, strict=True)
        ]
    )


def require(model: Model, rule: Term) -> None:
    """Add a constraint, unless it is among settled numbers alone and holds."""
    if rule is not True:
        model.rules.add(pyo.Constraint.Infeasible if rule is False else rule)


def either(model: Model, first: Term, first_most: float, second: Term, second_most: float) -> None:
    """At most one of two terms is above zero."""
    takes_first = model.counts.add()
    takes_first.upper = 1
    require(model, first <= first_most * takes_first)
    require(model, second <= second_most * (1 - takes_first))
