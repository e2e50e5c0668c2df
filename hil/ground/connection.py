"""One autopilot, through MAVSDK."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import aclosing, asynccontextmanager
from typing import Any

from mavsdk import logging as mavsdk_logging
from mavsdk.asyncio import ComponentType, Configuration, Mavsdk, MavsdkError
from mavsdk.asyncio.plugins.telemetry import TelemetryAsync

from hil.errors import AutopilotError
from hil.px4.endpoints import Endpoint

_TIMEOUT = 8.0
_HEARTBEAT_PERIOD = 1.2


@asynccontextmanager
async def connected(endpoint: Endpoint, system_id: int | None) -> AsyncIterator[Any]:
    """Connect, and give MAVSDK's `System`. Its errors leave as `AutopilotError`."""
    mavsdk_logging.log_subscribe(lambda *_: True)  # it would print its own progress
    async with Mavsdk(Configuration.create_with_component_type(ComponentType.GROUND_STATION)) as sdk:
        try:
            await sdk.add_any_connection(str(endpoint))
        except MavsdkError:
            raise AutopilotError(
                f"cannot open {endpoint}: is it there, and does nothing else hold it?"
            ) from None
        if await sdk.first_autopilot(_TIMEOUT) is None:
            raise AutopilotError(f"no autopilot answered on {endpoint} within {_TIMEOUT:.0f} s")
        await asyncio.sleep(_HEARTBEAT_PERIOD)  # writing to the wrong vehicle is worse than waiting
        systems = {
            await system.get_system_id(): system
            for system in await sdk.get_systems()
            if await system.has_autopilot()
        }
        if system_id not in systems and (system_id is not None or len(systems) > 1):
            raise AutopilotError(
                f"the autopilots on this link are {sorted(systems)}; choose one with --system"
            )
        try:
            yield systems[system_id or next(iter(systems))]
        except MavsdkError as error:
            raise AutopilotError(f"the autopilot failed to answer: {error}") from None


async def require_disarmed(system: Any) -> None:
    telemetry = TelemetryAsync(system)
    try:
        async with asyncio.timeout(_TIMEOUT), aclosing(telemetry.subscribe_armed()) as updates:
            armed = await anext(updates)
    except TimeoutError:
        raise AutopilotError("the autopilot does not say whether it is armed") from None
    if armed:
        raise AutopilotError("the vehicle is armed; land and disarm it first")
