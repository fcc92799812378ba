"""How long work tells its caller how far it has come."""

from collections.abc import Callable

Progress = Callable[[float, float], None]
"""Called with the work done so far and the work in all."""


def no_progress(done: float, total: float) -> None:
    """For callers that show nothing."""
