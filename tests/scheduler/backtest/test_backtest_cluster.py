import os
import signal
from datetime import UTC, datetime, timedelta

import pandas as pd
import pytest

from fcr_core.site import load_site
from h2fcr.cli.workers import open_executor
from scheduler.backtest import study
from scheduler.synthetic import synthetic_prices


@pytest.mark.slow
def test_a_backtest_that_loses_a_worker_equals_the_pools(monkeypatch):
    from distributed import Client, LocalCluster

    monkeypatch.setattr(study, "_PIECE", timedelta(days=2))
    site, prices = load_site(), synthetic_prices(datetime(2025, 1, 5, 23, tzinfo=UTC), 6 * 24)
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        victims = list(client.run(os.getpid).values())[:1]

        def kill_a_worker(done, total):
            if 0 < done < total and victims:
                os.kill(victims.pop(), signal.SIGKILL)

        with open_executor(None, cluster.scheduler_address) as executor:
            remote = study.run_backtest(site, prices, executor, progress=kill_a_worker)
    with open_executor(1, None) as executor:
        local = study.run_backtest(site, prices, executor)
    assert not victims
    assert remote.bids == local.bids
    for ours, theirs in zip(remote.accounts.values(), local.accounts.values(), strict=True):
        pd.testing.assert_frame_equal(ours.table, theirs.table)
