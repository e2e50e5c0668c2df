"""The legs that PX4's navigator flies in its own modes, as setpoints for the governor."""

import math
from collections.abc import Sequence

from gacore import Vector, norm
from hil.live.vehicle_view import VehicleView
from hil.live.virtual_parameters import VirtualParameters
from hil.setpoints import LiveSetpoint

BRAKE = LiveSetpoint(velocity=(0.0, 0.0, 0.0))
_SHORTEST_LEG = 1.5
"""Seconds. In this time a leg has got under way, and a planner has seen its mode."""
_REACHED = 0.2
"""m."""
_AT_REST = 0.04
"""m/s and m/s2. A leg whose end is beyond the fence is over when the governor has stopped it."""
_SLOW_LANDING = 5.0
"""m up, from where PX4 descends at its landing speed."""


class Navigator:
    """Makes legs from where the reference is, and flies them in turn. The last one holds."""

    def __init__(self, parameters: VirtualParameters) -> None:
        self.home = Vector(0.0, 0.0, 0.0)
        self.cruise_speed: float | None = None
        """m/s, if a command has named one."""
        self.has_arrived = True
        self._parameters = parameters
        self._legs = [BRAKE]
        self._began_at = 0.0

    def start(self, legs: Sequence[LiveSetpoint], view: VehicleView) -> None:
        self._legs = list(legs)
        self._began_at = view.time
        self.has_arrived = False

    def follow(self, view: VehicleView) -> LiveSetpoint:
        """The setpoint for now."""
        position, velocity, acceleration, *_ = view.reference
        goal = self._legs[0].position
        is_near = goal is not None and norm(_filled(goal, position) - position) < _REACHED
        is_at_rest = max(norm(velocity), norm(acceleration)) < _AT_REST
        if view.time - self._began_at > _SHORTEST_LEG and (is_near or is_at_rest):
            if len(self._legs) > 1:
                self.start(self._legs[1:], view)
            else:
                self.has_arrived = True
        leg = self._legs[0]
        return leg._replace(max_speed=self.cruise_speed or self._parameters["MPC_XY_CRUISE"])

    def hold(self, _: VehicleView) -> list[LiveSetpoint]:
        return [BRAKE]

    def take_off(self, down: float) -> list[LiveSetpoint]:
        return [_to_height(down, self._parameters["MPC_TKO_SPEED"])]

    def reposition(self, view: VehicleView, asked: Vector, heading: float) -> list[LiveSetpoint]:
        """With NaN for north and east it keeps its goal, and with NaN for down its height."""
        here = view.reference.position
        north, east, _ = _filled(self._legs[-1].position or here, here)
        return [self._leg_to(here, _filled(asked, Vector(north, east, here.z)), heading)]

    def return_home(self, view: VehicleView) -> list[LiveSetpoint]:
        """Near home PX4 climbs to twice its distance, and further off to its return height."""
        here, parameters = view.reference.position, self._parameters
        distance = norm((here - self.home)[:2])
        height = 2.0 * distance if distance <= parameters["NAV_ACC_RAD"] else parameters["RTL_RETURN_ALT"]
        down = min(here.z, -min(height, parameters["RTL_RETURN_ALT"]))
        climb = [_to_height(down, parameters["MPC_Z_VEL_MAX_UP"])] if down < here.z else []
        above_home = self.home._replace(z=down)
        return [*climb, self._leg_to(here, above_home, math.nan), *self._descent(above_home)]

    def land(self, view: VehicleView) -> list[LiveSetpoint]:
        return self._descent(Vector(math.nan, math.nan, view.reference.position.z))

    def _descent(self, start: Vector) -> list[LiveSetpoint]:
        """With NaN for north and east it brakes, and comes down there."""
        quick = LiveSetpoint(
            start._replace(z=-_SLOW_LANDING), _braking(start), max_climb_rate=self._sink_rate
        )
        slow = LiveSetpoint(
            start._replace(z=math.nan), _braking(start)._replace(z=self._parameters["MPC_LAND_SPEED"])
        )
        return [quick, slow] if start.z < -_SLOW_LANDING - 1.0 else [slow]

    def _leg_to(self, here: Vector, goal: Vector, heading: float) -> LiveSetpoint:
        """Without a heading it faces the way that it goes, as PX4 does."""
        way = goal - here
        if math.isnan(heading) and norm(way[:2]) > self._parameters["NAV_ACC_RAD"]:
            heading = math.atan2(way.y, way.x)
        climb_rate = self._sink_rate if way.z > _REACHED else self._parameters["MPC_Z_VEL_MAX_UP"]
        return LiveSetpoint(goal, heading=heading, max_climb_rate=climb_rate)

    @property
    def _sink_rate(self) -> float:
        return self._parameters["MPC_Z_VEL_MAX_DN"]


def _to_height(down: float, climb_rate: float) -> LiveSetpoint:
    goal = Vector(math.nan, math.nan, down)
    return LiveSetpoint(goal, _braking(goal), max_climb_rate=climb_rate)


def _braking(goal: Vector) -> Vector:
    """The velocity that stops the axes on which the goal is NaN."""
    return Vector(*(0.0 if math.isnan(part) else math.nan for part in goal))


def _filled(point: Sequence[float], default: Vector) -> Vector:
    return Vector(*(own if math.isnan(part) else part for part, own in zip(point, default, strict=True)))
