"""Keeps a test whose programs discover each other by multicast off every network."""

import functools
import importlib.util
import os
import shutil
import socket
import subprocess
import sys

import pytest

from tests.support.commands import ROOT

_ISOLATED = ["unshare", "--map-root-user", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]

needs_dds = pytest.mark.skipif(
    not importlib.util.find_spec("cyclonedds"), reason="no cyclonedds: install the extra ros2"
)


def in_own_network(test):
    """Unless loopback is all that there is, pytest runs the test again in a network namespace."""

    @functools.wraps(test)
    def isolated(*arguments, **fixtures):
        if [name for _, name in socket.if_nameindex()] == ["lo"]:
            return test(*arguments, **fixtures)
        if (
            not shutil.which("unshare")
            or subprocess.run([*_ISOLATED, "true"], capture_output=True).returncode
        ):
            pytest.skip("Gazebo and DDS are tested in a network namespace: that takes Linux, unshare and ip")
        name = os.environ["PYTEST_CURRENT_TEST"].removesuffix(" (call)")
        assert (
            subprocess.run([*_ISOLATED, sys.executable, "-m", "pytest", "-qs", name], cwd=ROOT).returncode
            == 0
        )

    return isolated
