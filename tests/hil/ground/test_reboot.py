"""The reboot before a HITL run, against a board whose USB device goes away and comes back."""

import contextlib
import os
import select
import threading
import time
from contextlib import closing

import pytest
from pymavlink.dialects.v20 import common as mavlink

from hil.errors import AutopilotError
from hil.ground import link, reboot
from hil.px4.endpoints import parse_endpoint
from tests.support.links import Cable

HITL, ARMED = mavlink.MAV_MODE_FLAG_HIL_ENABLED, mavlink.MAV_MODE_FLAG_SAFETY_ARMED


def not_our_terminal(path, flags):
    """A process without a terminal would adopt this one, and die of its hang-up."""
    return os.open(path, flags | os.O_NOCTTY)


class Board:
    """Speaks with pymavlink alone. It has been up for an hour, and is away for `boot_time` if rebooted."""

    def __init__(self, device, base_mode, result=mavlink.MAV_RESULT_ACCEPTED, boot_time=0.5, comes_up=True):
        self._comes_up = comes_up
        self.device, self.orders, self.boots = device, 0, 0
        self._base_mode, self._result, self._boot_time = base_mode, result, boot_time
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._live)
        self._thread.start()
        while not device.exists():
            time.sleep(0.01)

    def _live(self):
        started = time.monotonic() - 3600.0
        while self.boots < 3:
            with closing(Cable()) as cable, open(cable.ends[0], "r+b", 0, opener=not_our_terminal) as line:
                self.boots += 1
                self.device.symlink_to(cable.ends[1])
                self._serve(line, started)
                self.device.unlink()
            if self._closing.wait(self._boot_time):
                return
            started = time.monotonic()

    def _serve(self, line, started):
        if self.boots > 1 and not self._comes_up:
            self._closing.wait(60.0)
            return
        link = mavlink.MAVLink(line, 1, 1)
        for _ in range(3000):
            link.heartbeat_send(2, mavlink.MAV_AUTOPILOT_PX4, self._base_mode, 0, 3)
            if self._closing.wait(0.02):
                return
            data = os.read(line.fileno(), 4096) if select.select([line], [], [], 0.0)[0] else b""
            for message in link.parse_buffer(data) or []:
                if message.get_type() == "TIMESYNC":
                    link.timesync_send(round((time.monotonic() - started) * 1e9), message.ts1)
                elif getattr(message, "command", None) == mavlink.MAV_CMD_PREFLIGHT_REBOOT_SHUTDOWN:
                    self.orders += 1
                    link.command_ack_send(message.command, self._result)
                    if self._result == mavlink.MAV_RESULT_ACCEPTED:
                        return

    def close(self):
        self._closing.set()
        self._thread.join()


@pytest.fixture
def rebooted(stack, tmp_path):
    async def order(*arguments, **options):
        board = stack.enter_context(contextlib.closing(Board(tmp_path / "ttyACM0", *arguments, **options)))
        await reboot.reboot_for_hitl(parse_endpoint(str(board.device)), 1)
        return board

    return order


async def test_it_waits_for_the_device_to_come_back(rebooted):
    board = await rebooted(HITL)
    assert (board.orders, board.boots, board.device.exists()) == (1, 2, True)


@pytest.mark.parametrize("base_mode", [HITL | ARMED, 0], ids=["armed", "not in HITL mode"])
async def test_a_board_that_may_be_flying_is_left_alone(rebooted, base_mode):
    assert (await rebooted(base_mode)).orders == 0


async def test_a_refusal_is_passed_on(rebooted, caplog):
    assert (await rebooted(HITL, mavlink.MAV_RESULT_DENIED)).boots == 1
    assert "refuses to reboot" in caplog.text


async def test_a_board_that_stays_away_is_reported(rebooted, monkeypatch):
    monkeypatch.setattr(reboot, "LONGEST_BOOT", 1.0)
    with pytest.raises(AutopilotError, match=r"has not come back.*by-id"):
        await rebooted(HITL, boot_time=60.0)


async def test_a_board_that_stays_in_its_bootloader_is_to_be_unplugged(rebooted, monkeypatch, tmp_path):
    monkeypatch.setattr(reboot, "LONGEST_BOOT", 1.5)
    monkeypatch.setattr(link, "_SILENCE", 0.5)
    advice = "there but silent.*unplug it"
    with pytest.raises(AutopilotError, match=advice):
        await rebooted(HITL, boot_time=0.1, comes_up=False)
    with pytest.raises(AutopilotError, match=advice):
        async with link.ground_link(parse_endpoint(str(tmp_path / "ttyACM0")), None):
            pass
