"""Which of the PLC's values to act on. The frequency has its own guard, in `frequency`.

A value that no plant could have counts as missing. And one bad read must not stop the plant, so a value that
would change its state is believed only once it has lasted.
"""

from typing import Generic, TypeVar

from fcr_core.points import PlantState, Reading
from fcr_core.site import Site

CONFIRM_S = 0.5
_PLAUSIBLE_RATINGS = 2.0
_PLAUSIBLE_TANKS = 1.2
_ON = PlantState.ON

Value = TypeVar("Value")


class Confirmation(Generic[Value]):
    """Holds the last ordinary value until an alarming one has come twice, and has lasted for `CONFIRM_S`."""

    def __init__(self) -> None:
        self._last: list[Value] = []
        self._lasted_s: float | None = None

    def step(self, value: Value, is_alarming: bool, dt_s: float) -> Value:
        if not is_alarming:
            self._last, self._lasted_s = [value], None
            return value
        self._lasted_s = 0.0 if self._lasted_s is None else self._lasted_s + dt_s
        if self._lasted_s >= CONFIRM_S:
            self._last = []
        return self._last[0] if self._last else value


class InputGuard:
    def __init__(self, site: Site) -> None:
        plant = site.electrolyzer
        self._lowest_mw, self._max_mw = plant.lowest_mw, plant.max_mw
        self._all_running_mw = plant.min_mw
        self._most_kg = _PLAUSIBLE_TANKS * site.hydrogen.storage_max_kg or float("inf")
        self._state, self._available = Confirmation[PlantState | None](), Confirmation[float | None]()
        self._running = False
        self.problem: str | None = None
        """What was implausible in the last reading."""

    def step(self, reading: Reading, told_to_run: bool, dt_s: float) -> Reading:
        _, power_mw, _, storage_kg, available_mw, _, state, _, _, _, minimum_mw, _ = reading
        self.problem = None
        if power_mw is not None and not abs(power_mw) <= _PLAUSIBLE_RATINGS * self._max_mw:
            reading, power_mw = reading._replace(power_mw=None), None
        if storage_kg is not None and not storage_kg <= self._most_kg:
            self.problem = f"storage_kg reads {storage_kg:g}, far more than the tank holds"
            reading = reading._replace(storage_kg=None)
        if minimum_mw is not None and not minimum_mw <= self._max_mw:
            self.problem = f"minimum_mw reads {minimum_mw:g}, above the maximum load"
            reading = reading._replace(minimum_mw=None)
        # A fall of the power confirms a stop at once.
        has_fallen = power_mw is not None and power_mw < self._lowest_mw / 2
        stopped = self._running and told_to_run and state is not _ON and not has_fallen
        believed_state = self._state.step(state, stopped, dt_s)
        believed_mw = self._available.step(available_mw, (available_mw or 0) < self._all_running_mw, dt_s)
        self._running = believed_state is _ON
        if believed_state is state and believed_mw is available_mw:
            return reading
        return reading._replace(state=believed_state, available_mw=believed_mw)
