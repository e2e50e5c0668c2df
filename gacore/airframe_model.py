"""The one model of a vehicle, which the laws, the observers, the plant and the margins all take."""

from typing import NamedTuple

from gacore._compiler import jitable
from gacore.algebra import Vector, norm
from gacore.geometry import Geometry
from gacore.jets import Jet, constant, dot_jets, square_root
from gacore.rigid_body import Body
from gacore.servo import Servo


class AirframeModel(NamedTuple):
    """A body with any rotors and hinges. `airframe.model_of` makes one of an `Airframe`."""

    body: Body
    geometry: Geometry
    servo: Servo
    """What to plan with: the slowest of the hinges' servos, with the travel of the forward tilt."""
    drag: float
    """The drag is `-drag |v| v` newtons at an air velocity v."""

    @property
    def weight(self) -> float:
        """N."""
        return self.body.mass * self.body.gravity


def with_widest_tilt(airframe: AirframeModel, widest: float) -> AirframeModel:
    """The same airframe, whose hinges turn no further than this (rad) to push sideways."""
    servo = airframe.servo
    return airframe._replace(
        geometry=airframe.geometry._replace(widest_sideways=widest),
        servo=servo._replace(min_angle=max(servo.min_angle, -widest), max_angle=min(servo.max_angle, widest)),
    )


def can_push_sideways(airframe: AirframeModel) -> bool:
    """Whether hinges or canted rotors can turn the whole thrust."""
    geometry = airframe.geometry
    tilts_forward = airframe.servo.min_angle < airframe.servo.max_angle
    return tilts_forward or geometry.side_reach > 0.0 or geometry.served.right > 0.0


@jitable
def drag_force(drag: float, air_velocity: Vector) -> Vector:
    """The fuselage's drag (N). `air_velocity` is the vehicle's velocity less the wind's."""
    return air_velocity * (-drag * norm(air_velocity))


@jitable
def drag_jet(airframe: AirframeModel, velocity: Jet[Vector]) -> Jet[Vector]:
    """The acceleration that still air gives, with its derivatives."""
    speed = square_root(dot_jets(velocity, velocity) + constant(1e-6))  # stays differentiable at rest
    return velocity * speed * (-airframe.drag / airframe.body.mass)
