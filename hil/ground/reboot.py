"""Reboots a board between HITL runs.

Our plant starts afresh each time, and PX4's estimator takes the jump from the last landing badly.
"""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator, Callable
from time import monotonic

from hil.errors import AutopilotError
from hil.ground.link import GroundLink, SilentDeviceError
from hil.px4.client import ACCEPTED
from hil.px4.endpoints import SILENT_DEVICE, Endpoint, open_port
from hil.px4.wire import mavlink

LONGEST_BOOT = 45.0
"""Seconds. On USB the bootloader alone waits for five."""
_RETRY_PERIOD = 0.25
"""Seconds."""
_LONGEST_SHUTDOWN = 8.0
"""Seconds. PX4 waits up to five for its modules to stop."""
_SILENCE = 0.4
"""Seconds. A PX4 that runs answers several pings in this time."""
_REBOOT_AUTOPILOT = 1.0

_log = logging.getLogger("hil")


async def reboot_for_hitl(endpoint: Endpoint, system: int | None) -> None:
    """Reboot a disarmed board that is in HITL mode, and wait until it answers again.

    Any other board is left as it is, for the run to refuse.
    """
    async with _opened(endpoint, system) as link:
        client = link.client
        try:
            await link.until(lambda: client.system)
        except SilentDeviceError:
            raise
        except AutopilotError:
            return
        if system is None:
            await link.run(link.configurator.only_autopilot())
        if client.heartbeat.armed or not client.heartbeat.hitl:
            return
        system = client.system
        order = client.command(mavlink.MAV_CMD_PREFLIGHT_REBOOT_SHUTDOWN, _REBOOT_AUTOPILOT, tries=3)
        if not await _goes_silent(link, refused=lambda: order.answer not in (None, ACCEPTED)):
            _log.warning("PX4 refuses to reboot. If it has flown since it started, restart it yourself")
            return
    _log.info("rebooting the board")
    gone_at, is_silent = monotonic(), False
    while monotonic() - gone_at < LONGEST_BOOT:
        # Linux gives a USB device its old name back only if nothing holds that open.
        await asyncio.sleep(_RETRY_PERIOD)
        try:
            async with _opened(endpoint, system) as link:
                await link.until(lambda: link.client.system)
            return
        except AutopilotError as error:
            is_silent = isinstance(error, SilentDeviceError)
    cause = SILENT_DEVICE if is_silent else "if its device changes name, give the one in /dev/serial/by-id"
    raise AutopilotError(
        f"the board has not come back on {endpoint} within {LONGEST_BOOT:.0f} s of its reboot: {cause}"
    )


async def _goes_silent(link: GroundLink, refused: Callable[[], bool]) -> bool:
    """Whether the board goes down. Its clock would not tell: on Linux that is the computer's own."""
    give_up_at = link.now() + _LONGEST_SHUTDOWN
    with contextlib.suppress(AutopilotError):  # a USB device goes away, perhaps before its answer comes
        while link.now() - link.client.last_heard < _SILENCE:
            if refused() or link.now() > give_up_at:
                return False
            await link.serve()
    return True


@contextlib.asynccontextmanager
async def _opened(endpoint: Endpoint, system: int | None) -> AsyncIterator[GroundLink]:
    port = await open_port(endpoint)
    try:
        yield GroundLink(port, system, endpoint.is_serial)
    finally:
        port.close()
        await port.wakeup.until(lambda: port.lost, 1.0)  # asyncio frees the port only on a later turn
