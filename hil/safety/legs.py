"""The three legs of a flight through an autopilot: the run-up, the trajectory and the braking."""

import math
from typing import NamedTuple

import gacore
from gacore import Course, LegLimits, Motion, Vector
from gacore.airframe_model import AirframeModel
from hil.scenario.control import ControllerTable
from hil.scenario.model import Safety

_SHARE = 0.5
"""Of the thrust, lean and torque beyond a hover's that a leg may use. Feedback and gusts need the rest."""
_RATE_SHARE = 0.15
"""Of `safety.max_rate`, which is set to catch a tumble, and is no rate to plan for."""
_MOST_SAMPLES = 5000


class Leg(NamedTuple):
    """A part of a flight, and its name in messages and drawings."""

    name: str
    course: Course


def legs_of(course: Course, limits: LegLimits, hover: Vector | None = None) -> list[Leg]:
    """The whole flight in order, from a `hover` that is otherwise where the course starts."""
    start = Motion(hover or course(0.0).motion.position)
    return [
        Leg("run-up to the trajectory", gacore.lead_in(start, course.heading(0.0).value, course, limits)),
        Leg("trajectory", course),
        Leg("braking after the trajectory", gacore.lead_out(course(course.duration), limits=limits)),
    ]


def leg_limits(
    course: Course, airframe: AirframeModel, controller: ControllerTable, safety: Safety
) -> LegLimits:
    """What the run-up and the braking may ask for: a share of what the limits leave to this vehicle."""
    body, geometry = airframe.body, airframe.geometry
    gravity, count = body.gravity, min(math.ceil(course.duration / 0.02), _MOST_SAMPLES)
    speed = max(gacore.norm(course(course.duration * i / count).motion.velocity) for i in range(count + 1))
    spare = max(_SHARE * (controller.most_thrust(airframe) / body.mass - gravity), 0.1)
    sideways = min(
        math.sqrt((gravity + spare) ** 2 - gravity**2),
        gravity * math.tan(_SHARE * math.radians(controller.max_lean_deg)),
    )
    # A rotor's thrust can change by the lesser of what it gives in a hover, and what it has left.
    hovering = body.mass * gravity / len(geometry.positions)
    swing = max(min(hovering, geometry.max_thrust - hovering), 0.01 * hovering)
    arms = min(sum(abs(position[axis]) for position in geometry.positions) for axis in (0, 1))
    # Its diagonal is a multirotor's weakest direction: there half of the rotors have no lever.
    torque = swing * arms / math.sqrt(2.0)
    return LegLimits(
        speed,
        sideways,
        spare,
        _SHARE * (1.0 - controller.thrust_floor) * gravity,
        _RATE_SHARE * safety.max_rate * gravity,
        _SHARE * torque / max(body.inertia[:2]) * gravity,
    )
