"""Each line that a public call runs is interrupted once. `make soak` tries every way and call."""

import os
import time
from pathlib import Path
from unittest import mock

import pytest

import lsmkv
from lsmkv._engine.background.scheduler import Scheduler
from tests.safety.harness import interrupts
from tests.safety.harness.interrupts import (
    closing_handler,
    ctrl_c,
    run_trial,
    trials,
    writing_handler,
)

# The plain run adds the modules that are otherwise compiled, and is slow, so it takes a sample.
STRIDE = 1 if os.environ.get("LSMKV_TEST_EVERY_LINE") else 2 if lsmkv.compiled else 13


def is_new_ground(point):
    return point.visit == 1 and (lsmkv.compiled or Path(point.file).with_suffix(".pxd").exists())


def test_every_line_of_the_public_calls(path):
    first_trials = {}
    for mode in ("on a thread", "synced", "awaited"):
        for name, point in trials(path, mode):
            if is_new_ground(point):
                first_trials.setdefault(point, (mode, name, point))
    assert len(first_trials) > 500
    for first, interruption in enumerate([ctrl_c, closing_handler]):
        for trial in list(first_trials.values())[first % STRIDE :: STRIDE]:
            run_trial(path, interruption, *trial)


@pytest.mark.parametrize("mode", ["on a thread", "awaited"])
def test_a_handler_that_writes_loses_nothing(path, mode):
    for name, point in list(trials(path, mode, ["put that fills", "compact"]))[:: 7 * STRIDE]:
        run_trial(path, writing_handler, mode, name, point)


def test_the_watchdog_notices_a_wait_that_nothing_ends(path):
    def never_starts(self):
        time.sleep(0.001)

    with (
        mock.patch.object(interrupts, "WATCHDOG_SECONDS", 0.2),
        mock.patch.object(Scheduler, "wake", never_starts),
        pytest.raises(interrupts.Hang),
    ):
        ctrl_c(path, "flush", "on a thread", None)
