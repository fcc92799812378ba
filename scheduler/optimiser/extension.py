"""Lets a user's function add to the model, and refuses the slips that would silently change its meaning."""

from collections.abc import Callable
from typing import Any

import pyomo.core as pyo
from pyomo.core.base.expression import ScalarExpression
from pyomo.core.expr import replace_expressions

from fcr_core.errors import InputError
from scheduler.optimiser.model import Model, Term

Extension = Callable[[Model], object]


class _Profit(ScalarExpression):  # type: ignore[misc]
    """Pyomo would make `model.profit_eur = model.profit_eur - cost` an expression that contains itself."""

    def set_value(self, expr: Term) -> None:
        if getattr(self, "_arg", None) is not None:
            expr = replace_expressions(expr, {id(self): self.expr}, False, False)
        super().set_value(expr)


def apply_extension(model: Model, extend: Extension) -> None:
    model.del_component(model.profit_eur)
    model.profit_eur = _Profit(expr=model.plant_profit_eur)
    own = dict(model.component_map())
    indices = {name: set(each) for name, each in own.items() if each.ctype is pyo.Var}
    returned: Any = extend(model)

    if hasattr(returned, "is_expression_type") and _owner(returned) is None:
        raise InputError("what extend returns is not used. Put it on the model, as in model.my_limit = ...")
    for name, component in (own | {"objective": None}).items():
        if model.component(name) is not component:
            raise InputError(f"extend replaces model.{name}, which the plan needs. Choose another name.")
    for name, before in indices.items():
        if new := set(own[name]) - before:
            raise InputError(
                f"extend uses model.{name}[{str(new.pop()).strip('()')}], which no equation ties to the "
                "plant. Use the names that the manual lists, or a variable of your own."
            )
    if not _contains(model.profit_eur.expr, model.plant_profit_eur):
        raise InputError("extend replaces model.profit_eur. Add to it, as in model.profit_eur -= cost_eur.")


def _owner(returned: Any) -> Any:
    return returned.parent_block() if returned.is_component_type() else None


def _contains(expression: Term, part: Term) -> bool:
    return expression is part or any(_contains(each, part) for each in getattr(expression, "args", ()))
