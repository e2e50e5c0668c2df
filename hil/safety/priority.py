"""Real-time scheduling, so that no ordinary process can keep a control step or the guard from a core."""

import contextlib
import os
import sys
from collections.abc import Iterator

PLUG_IN, POSES, CONTROL, GUARD = 8, 9, 10, 11
"""The guard is above the control loop, so that a controller in an endless loop cannot shut it out."""


@contextlib.contextmanager
def real_time_priority(priority: int) -> Iterator[bool]:
    """Run with a real-time priority.

    For this thread alone, where the system allows it. Yields whether the thread has such a priority.
    """
    if sys.platform != "linux":
        yield False
        return
    policy, before = os.sched_getscheduler(0), os.sched_getparam(0)
    if before.sched_priority > 0:  # the user's own choice, which the guard inherits
        yield True
        return
    try:
        # Without the right to the guard's priority, the control loop must not have its own.
        for level in (GUARD, priority):
            os.sched_setscheduler(0, os.SCHED_FIFO | os.SCHED_RESET_ON_FORK, os.sched_param(level))
    except OSError:
        yield False
        return
    try:
        yield True
    finally:
        try:
            os.sched_setscheduler(0, policy, before)
        except PermissionError:  # only root may clear that flag
            os.sched_setscheduler(0, policy | os.SCHED_RESET_ON_FORK, before)
