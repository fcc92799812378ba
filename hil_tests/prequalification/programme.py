"""Which tests are run, and at which loads and capacities. The numbered names are the TSOs' test ids."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from compliance.prequalification import sequences
from compliance.prequalification.capacity import round_down, timed_suite
from compliance.prequalification.judge import numbered
from compliance.prequalification.steps import step_limits
from fcr_core.errors import InputError
from fcr_core.plan import Interval, Plan, PlannedState
from fcr_core.products import NumberedTests, Product, Reserves
from fcr_core.rules import Rules, Suite
from fcr_core.site import Site
from fcr_core.times import DAY_S, from_epoch

_SMALLEST_SHARE = 0.25
_ROUNDING_MW = 1e-6


class Signal(Protocol):
    @property
    def duration_s(self) -> float: ...

    def __call__(self, time_s: float) -> float:
        """Hertz at so many seconds from the start."""


class Capacities(NamedTuple):
    smallest_mw: float
    largest_mw: float


@dataclass(frozen=True)
class Trial:
    """One test to be run."""

    name: str
    suite: Suite
    product: Product
    signal: Signal
    capacity: Reserves
    baseline_mw: float

    def plan(self, start_s: float, delivery_kg_per_h: float = 0.0, stacks: int = 1) -> Plan:
        """It runs every stack, and outlasts the test so that no handover falls into it."""
        start, end = from_epoch(start_s - 1), from_epoch(start_s + self.signal.duration_s + DAY_S)
        return Plan(
            [
                Interval(
                    start, end, PlannedState.ON, self.baseline_mw, self.capacity, delivery_kg_per_h, stacks
                )
            ]
        )


def series_of(test: str) -> str:
    """The sines of one series are judged together. Any other test stands alone."""
    stem, _, last = test.rpartition("-")
    return stem if last.isdigit() else test


def short_name(product: Product) -> str:
    """The product in a test's name, as in `d-up`."""
    return product.removeprefix("fcr_").replace("_", "-")


def default_suites(rules: Rules) -> list[Suite]:
    return [Suite.STEPS, *(rules.prequalification.suites if rules.prequalification else ())]


def capacities(site: Site, product: Product, loads_mw: tuple[float, float] | None = None) -> Capacities:
    (min_mw, max_mw), row = loads_mw or (site.electrolyzer.min_mw, site.electrolyzer.max_mw), product.row
    headroom_mw = (max_mw - min_mw) / (row.share_up + row.share_down)
    largest_mw = site.bench.largest_mw.get(product, round_down(headroom_mw))
    smallest_mw = site.bench.smallest_mw.get(product, round(largest_mw * _SMALLEST_SHARE, 3))
    if largest_mw > headroom_mw + _ROUNDING_MW:
        raise InputError(
            f"bench.largest_mw.{product} is {largest_mw:g}, but a plant that runs from {min_mw:g} to "
            f"{max_mw:g} MW has headroom for {headroom_mw:g} MW of {product.label}. Lower it."
        )
    if smallest_mw > largest_mw:
        raise InputError(
            f"bench.smallest_mw.{product} is {smallest_mw:g}, above the largest, {largest_mw:g} MW. Lower it."
        )
    return Capacities(smallest_mw, largest_mw)


@dataclass(frozen=True)
class Programme:
    """The tests of one product."""

    site: Site
    rules: Rules
    product: Product
    tested: Capacities
    loads_mw: tuple[float, float] | None = None
    """The lowest and highest load to test at. By default the plant's, with every stack running."""

    @property
    def _ids(self) -> NumberedTests:
        assert self.product.row.tests
        return self.product.row.tests

    def trials(self, suites: Sequence[Suite]) -> list[Trial]:
        makers = {Suite.STEPS: self._steps}
        if self.product.row.tests:
            makers |= {
                timed_suite(self.product): self._timed,
                Suite.SINES: self._sines,
                Suite.STAIRS: self._stairs,
            }
        return [trial for suite, make in makers.items() if suite in suites for trial in make(suite)]

    def trial(
        self,
        name: str,
        suite: Suite,
        signal: Signal,
        capacity_mw: float,
        high: bool = True,
        normal_mw: float = 0,
    ) -> Trial:
        """A test at the highest or the lowest baseline that leaves headroom for its reserves.

        `normal_mw` of the product for normal operation is active beside the one tested.
        """
        min_mw, max_mw = self.loads_mw or (self.site.electrolyzer.min_mw, self.site.electrolyzer.max_mw)
        capacity = Reserves(**{sequences.NORMAL.value: normal_mw, self.product.value: capacity_mw})
        lowest_mw, highest_mw = min_mw + capacity.up_mw, max_mw - capacity.down_mw
        if lowest_mw > highest_mw + _ROUNDING_MW:
            raise InputError(
                f"test {name}: the plant has no headroom for {normal_mw:g} MW of {sequences.NORMAL.label} "
                f"beside {capacity_mw:g} MW of {self.product.label}. Lower bench.smallest_mw for one of them."
            )
        return Trial(name, suite, self.product, signal, capacity, round(highest_mw if high else lowest_mw, 6))

    def _steps(self, suite: Suite) -> Iterator[Trial]:
        if limits := step_limits(self.rules, self.product):
            directions = self.product.droop.directions
            for direction in directions:
                way = ("-up" if direction < 0 else "-down") if len(directions) > 1 else ""
                name = f"step-{short_name(self.product)}{way}"
                signal = sequences.full_step(self.product, direction, limits[-1].within_s)
                yield self.trial(name, suite, signal, self.tested.largest_mw)

    def _timed(self, suite: Suite) -> Iterator[Trial]:
        """The steps or ramps at the four operating points.

        Endurance is hardest at high load and the largest capacity, where the tank fills fastest.
        """
        lasting_s = numbered(self.rules, suite).endurance.lasts_s
        points = ((True, False), (True, True), (False, False), (False, True))
        for number, (high, large) in enumerate(points, 1):
            held_s = lasting_s if high and large else sequences.LEVEL_S
            normal_mw = 0.0
            if self.product is sequences.NORMAL:
                signal = sequences.normal_steps(held_s)
            else:
                if not large and sequences.NORMAL in self.site.market.products:
                    normal_mw = capacities(self.site, sequences.NORMAL, self.loads_mw).smallest_mw
                signal = sequences.ramps(self.product, held_s, normal_mw > 0)
            capacity_mw = self.tested.largest_mw if large else self.tested.smallest_mw
            yield self.trial(f"{self._ids.sequence_id}.{number}", suite, signal, capacity_mw, high, normal_mw)

    def _sines(self, suite: Suite) -> Iterator[Trial]:
        series = {f"4.{self._ids.sequence_id}": self.tested.largest_mw}
        if self.product is sequences.NORMAL:
            # The TSOs ask for the smallest capacity alone, but a ramp limit shows only at the largest.
            series = {"4.1": self.tested.smallest_mw, "4.4": self.tested.largest_mw}
        for name, capacity_mw in series.items():
            for sine in numbered(self.rules, suite).sines_of(self.product):
                signal = sequences.Sine(self.product.droop.middle_hz, sine.period_s, sine.cycles)
                yield self.trial(f"{name}-{sine.period_s}", suite, signal, capacity_mw)

    def _stairs(self, suite: Suite) -> Iterator[Trial]:
        numbered(self.rules, suite)
        number, signal = self._ids.stairs_id, sequences.stairs(self.product)
        yield self.trial(f"{number}.1", suite, signal, self.tested.largest_mw)
        yield self.trial(f"{number}.2", suite, signal, self.tested.smallest_mw, high=False)
