import atexit
import os
import time
from functools import partial

import pytest

from fcr_core.errors import InputError, RunError
from fcr_core.storage.files import read_bytes
from scheduler.trading.child import Child

PATIENT_S = 120


def is_alive(pid):
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return False
    return True


def test_a_child_is_kept_between_jobs_and_replaced_when_it_dies(tmp_path):
    child = Child(PATIENT_S, lambda: None)
    first = child.run(os.getpid)
    with pytest.raises(InputError, match="absent"):
        child.run(partial(read_bytes, tmp_path / "absent"))
    with pytest.raises(RunError, match="ValueError"):
        child.run(partial(int, "x"))
    assert child.run(os.getpid) == first != os.getpid()
    with pytest.raises(RunError, match="died"):
        child.run(partial(os._exit, 1))
    second = child.run(os.getpid)
    child.end()
    assert second != first
    assert not is_alive(second)


def test_a_job_that_hangs_is_ended():
    with pytest.raises(RunError, match=r"ended after 0\.1 s"):
        Child(0.1, lambda: None).run(partial(time.sleep, 3600))


def test_the_parent_can_end_a_job_while_it_waits():
    pids = []

    def waiting():
        if pids:
            raise KeyboardInterrupt

    child = Child(PATIENT_S, waiting)
    pids.append(child.run(os.getpid))
    with pytest.raises(KeyboardInterrupt):
        child.run(partial(time.sleep, 3600))
    assert not is_alive(pids[0])


def test_an_idle_child_may_clean_up_before_it_ends(tmp_path, monkeypatch):
    monkeypatch.setattr("scheduler.trading.child._LEAVING_S", PATIENT_S)
    child = Child(PATIENT_S, lambda: None)
    child.run(partial(atexit.register, os.mkdir, tmp_path / "cleaned"))
    child.end()
    assert (tmp_path / "cleaned").is_dir()
