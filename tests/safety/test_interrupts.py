"""Every line that a public call runs is interrupted once. `make soak` does so in every call."""

import time
from pathlib import Path
from unittest import mock

import pytest

import lsmkv
from lsmkv._engine.write.worker import Worker
from tests.safety import interrupts
from tests.safety.interrupts import closing_handler, ctrl_c, run_trial, trials, writing_handler


def is_new_ground(point):
    """The plain run adds the modules that are otherwise compiled."""
    return point.visit == 1 and (lsmkv.compiled or Path(point.file).with_suffix(".pxd").exists())


@pytest.mark.parametrize("interruption", [ctrl_c, closing_handler])
def test_every_line_of_the_public_calls(path, interruption):
    done = set()
    for mode in ("on a thread", "synced", "in the caller"):
        for name, point in trials(path, mode):
            if is_new_ground(point) and point not in done:
                done.add(point)
                run_trial(path, interruption, mode, name, point)
    assert len(done) > 500


@pytest.mark.parametrize("mode", ["on a thread", "in the caller"])
def test_a_handler_that_writes_loses_nothing(path, mode):
    for name, point in list(trials(path, mode, ["put that fills", "compact"]))[::11]:
        run_trial(path, writing_handler, mode, name, point)


def test_the_watchdog_notices_a_wait_that_nothing_ends(path):
    def never_starts(self):
        time.sleep(0.001)

    with (
        mock.patch.object(interrupts, "WATCHDOG_SECONDS", 0.2),
        mock.patch.object(Worker, "start", never_starts),
        pytest.raises(interrupts.Hang),
    ):
        ctrl_c(path, "flush", "on a thread", None)
