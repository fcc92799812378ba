"""A test that has been run, on whichever plant."""

from dataclasses import dataclass

import pandas as pd

from compliance.prequalification.recording import Recording
from fcr_core.site import Site, with_keys
from hil_tests.prequalification.programme import Trial


@dataclass(frozen=True)
class Run:
    trial: Trial
    cycles: pd.DataFrame
    """The controller's records, with the test signal as `applied_hz` and the meter's as `measured_hz`."""

    def recording(self) -> Recording:
        trial, time_s = self.trial, self.cycles["time_s"].to_numpy()
        columns = ("applied_hz", "measured_hz", "power_mw", "baseline_mw", "setpoint_mw")
        return Recording(
            trial.name,
            trial.product,
            trial.capacity,
            (time_s - time_s[0]).round(6),
            *(self.cycles[column].to_numpy(copy=True) for column in columns),
        )


def for_test_signals(site: Site) -> Site:
    """A test holds one frequency for minutes, which in service would mean a dead meter."""
    return with_keys(site, {"control.frozen_s": 0})
