"""Finding a sequence's levels and ramps in the applied frequency.

The judge takes its times from the signal, since other equipment starts its log at any moment and the
TSOs let a level last longer than they ask.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from compliance.prequalification.findings import Unjudgeable
from compliance.prequalification.recording import Recording
from compliance.prequalification.sequences import Stage
from fcr_core.inputs.trace import Floats

# The TSOs allow the signal 10 mHz of error; the smallest stair is 20 mHz.
_SAME_HZ = 0.012
_SHORTEST_LEVEL_S = 1.0
_LENGTH_SLACK = 0.02
_RATE_SLACK = 0.1


class Level(NamedTuple):
    hz: float
    start_s: float
    end_s: float


def despiked(frequency_hz: Floats) -> Floats:
    """A median of five, which leaves steps and ramps as they are."""
    return np.sort(sliding_window_view(np.pad(frequency_hz, 2, "edge"), 5), axis=1)[:, 2]


def find_levels(recording: Recording) -> list[Level]:
    time_s, applied_hz, _ = recording.usable
    width = max(2, round(_SHORTEST_LEVEL_S / recording.sample_s))
    if len(time_s) < width:
        return []
    flat = np.ptp(sliding_window_view(despiked(applied_hz), width), axis=1) <= _SAME_HZ
    edges = np.flatnonzero(np.diff(flat, prepend=False, append=False))
    levels: list[Level] = []
    for first, after in edges.reshape(-1, 2):
        last = after + width - 2
        level = Level(float(np.median(applied_hz[first : last + 1])), time_s[first], time_s[last])
        if levels and _same(levels[-1], level):
            levels[-1] = levels[-1]._replace(end_s=level.end_s)
        else:
            levels.append(level)
    return levels


def _same(before: Level, after: Level) -> bool:
    """Whether only noise parts two levels."""
    return abs(after.hz - before.hz) <= _SAME_HZ and after.start_s - before.end_s <= _SHORTEST_LEVEL_S


@dataclass(frozen=True)
class LoggedSequence:
    """A sequence's stages beside the levels that a log shows for them. A log that breaks off has fewer."""

    recording: Recording
    stages: tuple[Stage, ...]
    levels: list[Level]
    max_gap_s: float

    @classmethod
    def within(
        cls, recording: Recording, stages: tuple[Stage, ...], found: list[Level], max_gap_s: float
    ) -> "LoggedSequence":
        """The longest run of the levels found that follows the stages from the first."""
        runs = (_following(stages, found[first:]) for first in range(len(found)))
        return cls(recording, stages, max(runs, key=len, default=[]), max_gap_s)

    def level(self, index: int) -> Level:
        if index >= len(self.levels):
            missing, last_s = self.stages[len(self.levels)], self.levels[-1].end_s
            raise Unjudgeable(f"the signal does not go on to {missing.hz:g} Hz after second {last_s:.0f}")
        return self.levels[index]

    def held_s(self, index: int) -> float:
        """How long the stage lasted, with the ramp that leads to its level."""
        level, stage = self.level(index), self.stages[index]
        ramp_s = abs(stage.hz - self.stages[index - 1].hz) / stage.rate_hz_per_s
        return level.end_s - level.start_s + ramp_s + self.recording.sample_s

    def lasted(self, index: int, least_s: float) -> bool:
        return self.held_s(index) >= least_s * (1 - _LENGTH_SLACK)

    def whole_level(self, index: int) -> Level:
        """The level, if it was held for as long as the sequence asks."""
        stage = self.stages[index]
        if not self.lasted(index, stage.lasts_s):
            raise Unjudgeable(
                f"{stage.hz:g} Hz is held for {self.held_s(index):.0f} s, "
                f"and the test asks for {stage.lasts_s:g} s"
            )
        return self.level(index)

    def steady_mw(self, index: int, window_s: float) -> float:
        end_s = self.whole_level(index).end_s
        return self.recording.mean_mw(end_s - window_s, end_s, self.max_gap_s)

    def ramp_start_s(self, index: int) -> float:
        """Where the line through the ramp's samples leaves the level before, which may be between samples."""
        before, after, asked = self.level(index - 1), self.level(index), self.stages[index].rate_hz_per_s
        self.recording.power_between(before.end_s, after.start_s, self.max_gap_s)
        time_s, applied_hz, _ = self.recording.usable
        on_ramp = (time_s > before.end_s) & (time_s < after.start_s)
        if on_ramp.sum() < 2:
            raise Unjudgeable(f"ramp {index} is a step, and the test asks for {asked:g} Hz/s")
        slope, offset_hz = np.polyfit(time_s[on_ramp] - before.end_s, applied_hz[on_ramp] - before.hz, 1)
        if abs(abs(slope) / asked - 1) > _RATE_SLACK:
            raise Unjudgeable(f"ramp {index} runs at {abs(slope):.2f} Hz/s, and the test asks for {asked:g}")
        return float(before.end_s - offset_hz / slope)


def _following(stages: tuple[Stage, ...], found: list[Level]) -> list[Level]:
    run = []
    for stage, level in zip(stages, found, strict=False):
        if abs(level.hz - stage.hz) > _SAME_HZ:
            break
        run.append(level)
    return run
