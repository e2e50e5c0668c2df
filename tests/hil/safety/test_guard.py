"""The guard's process and its priority, without a flight."""

import os
import signal
import socket
import sys
from contextlib import closing

import pytest

from hil.errors import HilError
from hil.safety import guard, guard_handle
from hil.safety.priority import CONTROL, real_time_priority
from hil.safety.shared_link import SharedLink
from tests.support.commands import wait_for

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the guard needs Linux")


@pytest.fixture
def link(stack):
    """Our end and the autopilot's."""
    return [stack.enter_context(end) for end in socket.socketpair()]


def test_nothing_flies_without_the_guard(link, tmp_path, monkeypatch):
    monkeypatch.setattr(guard, "__name__", "hil.safety.no_such_module")
    with pytest.raises(HilError, match="guard process did not start"):
        guard_handle.GuardHandle(link[0].fileno(), tmp_path / "guard.log")


def test_a_guard_that_dies_is_reported_once(link, tmp_path):
    with closing(guard_handle.GuardHandle(link[0].fileno(), tmp_path / "guard.log")) as handle:
        assert handle.news() is None
        handle._child.send_signal(signal.SIGKILL)
        assert wait_for(lambda: handle.news() == b"", 10.0)
        assert handle.news() is None


def test_a_closed_link_gives_no_heartbeat(link):
    link[1].close()
    assert SharedLink(link[0].fileno()).last_heartbeat(1, False, 0.0) is None


def test_a_priority_that_is_refused_or_unknown_to_the_system_is_said_to_be(monkeypatch):
    def refuse(*_):
        raise PermissionError

    monkeypatch.setattr(os, "sched_setscheduler", refuse)
    with real_time_priority(CONTROL) as refused:
        monkeypatch.setattr(sys, "platform", "darwin")
    with real_time_priority(CONTROL) as unknown:
        assert (refused, unknown) == (False, False)


def test_a_priority_that_the_user_chose_is_kept(monkeypatch):
    changes = []
    monkeypatch.setattr(os, "sched_getparam", lambda _: os.sched_param(50))
    monkeypatch.setattr(os, "sched_setscheduler", lambda *change: changes.append(change))
    with real_time_priority(CONTROL) as granted:
        assert (granted, changes) == (True, [])
