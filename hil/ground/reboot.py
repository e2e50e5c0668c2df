"""Reboots a board between HITL runs.

Our plant starts afresh each time, and PX4's estimator takes the jump from the last landing badly.
"""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator
from time import monotonic

from hil.errors import AutopilotError
from hil.ground.link import GroundLink
from hil.px4.client import ACCEPTED
from hil.px4.endpoints import Endpoint, open_port
from hil.px4.wire import mavlink

LONGEST_BOOT = 45.0
"""Seconds. On USB the bootloader alone waits for five."""
_RETRY_PERIOD = 0.25
"""Seconds."""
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
        except AutopilotError:
            return
        if system is None:
            await link.run(link.setup.only_autopilot())
        if client.heartbeat.armed or not client.heartbeat.hitl:
            return
        system, ordered_at = client.system, monotonic()
        order = client.command(mavlink.MAV_CMD_PREFLIGHT_REBOOT_SHUTDOWN, _REBOOT_AUTOPILOT, tries=3)
        with contextlib.suppress(AutopilotError):  # the port may go before the answer comes
            await link.until(lambda: order.done)
        if order.answer not in (None, ACCEPTED):
            _log.warning("PX4 refuses to reboot. If it has flown since it started, restart it yourself")
            return
    _log.info("rebooting the board")
    while monotonic() - ordered_at < LONGEST_BOOT:
        # Linux gives a USB device its old name back only if nothing holds that open.
        await asyncio.sleep(_RETRY_PERIOD)
        with contextlib.suppress(AutopilotError):
            if await _uptime(endpoint, system) < monotonic() - ordered_at:
                return
    raise AutopilotError(
        f"the board has not come back on {endpoint} within {LONGEST_BOOT:.0f} s of its reboot. "
        "If its device changes name, give the one in /dev/serial/by-id"
    )


async def _uptime(endpoint: Endpoint, system: int | None) -> float:
    async with _opened(endpoint, system) as link:
        await link.until(lambda: link.client.autopilot_time or link.now() > LONGEST_BOOT)
        return link.client.autopilot_time or LONGEST_BOOT


@contextlib.asynccontextmanager
async def _opened(endpoint: Endpoint, system: int | None) -> AsyncIterator[GroundLink]:
    port = await open_port(endpoint)
    try:
        yield GroundLink(port, system)
    finally:
        port.close()
        await port.wakeup.until(lambda: port.lost, 1.0)  # asyncio frees the port only on a later turn
