"""Each kind of target in MAVSDK's offboard examples, in one flight: mavsdk_kinds.py udpin://127.0.0.1:PORT

MAVSDK raises at any command that is not accepted. A target without a place is flown until it has moved the
vehicle 1.5 m, and the way that it went is told.
"""

import asyncio
import json
import math
import sys
from contextlib import aclosing

from mavsdk.asyncio import ComponentType, Configuration, Mavsdk
from mavsdk.asyncio.plugins import offboard as targets
from mavsdk.asyncio.plugins.action import ActionAsync
from mavsdk.asyncio.plugins.param import ParamAsync
from mavsdk.asyncio.plugins.telemetry import TelemetryAsync

BASE = (2.0, 0.0, -5.0)


async def first(stream, is_met=lambda _: True):
    async with asyncio.timeout(120), aclosing(stream) as values:
        async for value in values:
            if is_met(value):
                return value


def place(state):
    return state.position.north_m, state.position.east_m, state.position.down_m


async def fly(vehicle):
    action, telemetry, parameters = ActionAsync(vehicle), TelemetryAsync(vehicle), ParamAsync(vehicle)
    offboard = targets.OffboardAsync(vehicle)

    async def where(is_met=lambda _: True):
        return place(await first(telemetry.subscribe_position_velocity_ned(), lambda got: is_met(place(got))))

    async def reach(goal):
        """It has to stay for 2 s, since it may be only passing through."""
        stayed = 0
        while stayed < 8:
            await where(lambda at: math.dist(at, goal) < 0.4)
            await asyncio.sleep(0.25)
            stayed = stayed + 1 if math.dist(await where(), goal) < 0.4 else 0

    async def tell(step, **more):
        mode = await first(telemetry.subscribe_flight_mode())
        print(json.dumps({"step": step, "mode": mode.name, "at": await where()} | more), flush=True)

    await first(telemetry.subscribe_health(), lambda health: health.is_armable and health.is_home_position_ok)
    await telemetry.set_rate_position_velocity_ned(20.0)
    await parameters.set_param_int("COM_RCL_EXCEPT", 4)
    await action.set_takeoff_altitude(4.0)
    fix, battery = await first(telemetry.subscribe_gps_info()), await first(telemetry.subscribe_battery())
    read = [await parameters.get_param_int("COM_RCL_EXCEPT"), await action.get_takeoff_altitude()]
    await action.arm()
    await action.takeoff()
    await first(telemetry.subscribe_flight_mode(), lambda mode: mode.name == "TAKEOFF")
    await first(telemetry.subscribe_flight_mode(), lambda mode: mode.name == "HOLD")
    await asyncio.sleep(2.0)
    await tell("taken off", read=read, has_fix=fix.num_satellites > 5, charged=battery.remaining_percent > 20)

    origin = await telemetry.get_gps_global_origin()
    await action.goto_location(
        origin.latitude_deg - 3 / 111_195, origin.longitude_deg, origin.altitude_m + 5, 0
    )
    await reach((-3, 0, -5))
    await tell("goto")

    await offboard.set_position_ned(targets.PositionNedYaw(0, 0, 0, 0))
    await offboard.start()
    above_sea = targets.PositionGlobalYaw.AltitudeType.AMSL
    north = origin.latitude_deg + 2 / 111_195, origin.longitude_deg, origin.altitude_m + 6
    await offboard.set_position_global(targets.PositionGlobalYaw(*north, 90, above_sea))
    await reach((2, 0, -6))
    await tell("global")

    base, still = targets.PositionNedYaw(*BASE, 90), targets.VelocityNedYaw(0, 0, 0, 90)
    for step, send, target in (
        ("velocity", offboard.set_velocity_ned, targets.VelocityNedYaw(-1, 0, 0, 90)),
        ("body velocity", offboard.set_velocity_body, targets.VelocityBodyYawspeed(1, 0, 0, 0)),
        ("acceleration", offboard.set_acceleration_ned, targets.AccelerationNed(0, -1, 0)),
        ("attitude", offboard.set_attitude, targets.Attitude(6, 0, 90, 0.5)),
        ("rates", offboard.set_attitude_rate, targets.AttitudeRate(0, 6, 0, 0.5)),
    ):
        await offboard.set_position_velocity_ned(base, still)
        await reach(BASE)
        await send(target)
        north, east, _ = await where(lambda at: math.dist(at[:2], BASE[:2]) > 1.5)
        await tell(step, at=None, bearing=round(math.atan2(east, north - BASE[0]) / (math.pi / 2)) % 4)

    await offboard.set_position_ned(base)
    await reach(BASE)
    await offboard.stop()
    await asyncio.sleep(1.5)
    await tell("stopped")
    await action.land()
    await first(telemetry.subscribe_landed_state(), lambda state: state.name == "LANDING")
    await first(telemetry.subscribe_in_air(), lambda in_air: not in_air)
    at = await where()
    await action.disarm()
    await first(telemetry.subscribe_armed(), lambda is_armed: not is_armed)
    print(json.dumps({"step": "disarmed", "at": at}))


async def main(address):
    async with Mavsdk(Configuration.create_with_component_type(ComponentType.GROUND_STATION)) as mavsdk:
        await mavsdk.add_any_connection(address)
        await fly(await mavsdk.first_autopilot(-1.0))


if __name__ == "__main__":
    asyncio.run(main(sys.argv[1]))
