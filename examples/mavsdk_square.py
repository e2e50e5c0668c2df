"""An ordinary offboard script for PX4: it flies a square and lands.

    hil run --sitl --reference udp://127.0.0.1:14600
    python examples/mavsdk_square.py udpout://127.0.0.1:14600

With udpin://127.0.0.1:14540 it flies PX4 SITL itself.
"""

import asyncio
import math
import sys
from contextlib import aclosing

from mavsdk.asyncio import ComponentType, Configuration, Mavsdk
from mavsdk.asyncio.plugins.action import ActionAsync
from mavsdk.asyncio.plugins.offboard import OffboardAsync, PositionNedYaw
from mavsdk.asyncio.plugins.telemetry import TelemetryAsync

CORNERS = [(0.0, 0.0, -3.0), (3.0, 0.0, -3.0), (3.0, 3.0, -3.0), (0.0, 3.0, -3.0), (0.0, 0.0, -3.0)]
NEAR = 0.2
"""m."""


async def fly_square(address: str) -> None:
    async with Mavsdk(Configuration.create_with_component_type(ComponentType.GROUND_STATION)) as mavsdk:
        await mavsdk.add_any_connection(address)
        vehicle = await mavsdk.first_autopilot(-1.0)
        action, offboard, telemetry = ActionAsync(vehicle), OffboardAsync(vehicle), TelemetryAsync(vehicle)
        async with aclosing(telemetry.subscribe_health()) as healths:
            async for health in healths:
                if health.is_global_position_ok and health.is_home_position_ok and health.is_armable:
                    break
        await action.arm()
        await offboard.set_position_ned(PositionNedYaw(*CORNERS[0], 0.0))
        await offboard.start()
        for corner in CORNERS:
            await offboard.set_position_ned(PositionNedYaw(*corner, 0.0))
            async with aclosing(telemetry.subscribe_position_velocity_ned()) as states:
                async for state in states:
                    at = state.position
                    if math.dist((at.north_m, at.east_m, at.down_m), corner) < NEAR:
                        break
            print("reached", corner)
        await offboard.stop()
        await action.land()
        async with aclosing(telemetry.subscribe_armed()) as armings:
            async for is_armed in armings:
                if not is_armed:
                    break
        print("landed")


if __name__ == "__main__":
    asyncio.run(fly_square(sys.argv[1]))
