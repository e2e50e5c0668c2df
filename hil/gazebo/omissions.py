"""What a scenario asks for, and Gazebo does not give."""

from collections.abc import Iterator

from hil.gazebo.airframe import servo_channels
from hil.gazebo.model import MATCHED_SPEED, is_too_flat
from hil.gazebo.motors import TOP_SPEED, idle_speed
from hil.routes.route import Route
from hil.scenario import Vehicle
from hil.scenario.world import Sensors, Wind

_NOTABLE_IDLE = 0.05
"""Of a rotor's full thrust."""
_NOTABLE_ANGLE = 0.5
"""Degrees."""
_SENSOR_KEYS_OF_PX4 = ("gps", "gps_delay", "gps_position_noise", "gps_velocity_noise", "magnetometer_noise")


def of_vehicle(vehicle: Vehicle, route: Route) -> Iterator[str]:
    if vehicle.drag:
        yield f"the drag is the rotors' and linear, matching the vehicle file's at {MATCHED_SPEED:g} m/s"
    idle = (idle_speed(vehicle) / TOP_SPEED) ** 2
    if idle > _NOTABLE_IDLE and not all(vehicle.rotors.reversibles()):
        yield f"the thrust curve is matched in a hover only, and a rotor idles at {idle:.0%} of its thrust"
    if any(table.delay for table in vehicle.hinge_tables()):
        yield "a servo has no dead time, and is slower by as much instead"
    error = max((channel.error for channel in servo_channels(vehicle, route.scale)), default=0.0)
    if error > _NOTABLE_ANGLE:
        yield f"a servo is linear, and so up to {error:.1f} deg off its calibration"
    if is_too_flat(vehicle):
        yield f"the inertia {max(vehicle.inertia):g} is cut back to the sum of the other two"


def of_surroundings(wind: Wind, sensors: Sensors) -> Iterator[str]:
    if wind.turbulence != "none" and wind.scale:
        yield "the wind is steady, without the scenario's turbulence"
    if changed := [key for key in _SENSOR_KEYS_OF_PX4 if getattr(sensors, key) != getattr(Sensors(), key)]:
        yield f"PX4 makes the noise of the GPS and the compass, whatever sensors.{changed[0]} says"
