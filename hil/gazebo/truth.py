"""The true vehicle, from the messages that Gazebo publishes. No socket and no process is here."""

import math
from collections.abc import Sequence
from typing import Any

from gacore import E3, Rotor, State, Vector, angle_of, constant, from_quaternion
from gacore.jit import Slots
from hil.gazebo.model import stand
from hil.gazebo.motors import motors_of, throttles
from hil.gazebo.world import hinge_joints
from hil.plant.dynamics import PlantState, first_state
from hil.plant.wind import Gusts
from hil.sim.setup import SimulationSetup

Message = dict[str, Any]
"""One of Gazebo's, as its JSON has it: a field that is zero is left out."""

_ENU_TO_NED = from_quaternion((0.0, math.sqrt(0.5), math.sqrt(0.5), 0.0))
_FRD_TO_FLU = from_quaternion((0.0, -1.0, 0.0, 0.0))
"""With this sign a vehicle that faces north has the quaternion +1, as its estimate has."""
_TOUCHING = 0.002
"""m between the ground and the stand's lowest corner."""


class GazeboPlant:
    """What Gazebo has shown of our model. Its frame is our plant's, in which a vehicle at rest has z = 0."""

    def __init__(self, setup: SimulationSetup) -> None:
        self.world = setup.plant_model()
        self._motors = motors_of(setup.vehicle)
        self._joints = hinge_joints(setup)
        self._stand: list[float] = stand(setup.vehicle).tolist()
        self.throttles: Sequence[float] = [0.0] * len(self._motors)
        self.armed = False
        self.time = 0.0
        """Gazebo's, of the newest state. It is PX4's too."""
        level, calm = [0.0] * len(self._joints), Gusts(0.0, (0.0, 0.0), (0.0, 0.0))
        self.truth = first_state(self.world, State(setup.start), self.throttles, level, calm)
        self.truth = self.truth._replace(on_ground=True)

    def truth_at(self, time: float) -> PlantState:
        """The newest, carried on to a time at which PX4 may be already."""
        state = self.truth.state
        position = state.position + state.velocity * (time - self.time)
        return self.truth._replace(state=state._replace(position=position))

    def take_speeds(self, actuators: Message) -> None:
        """Those that PX4 has sent to the motors."""
        speeds = actuators.get("velocity", ())
        self.armed = any(speeds)
        self.throttles = throttles(self._motors, speeds)

    def take_state(self, model: Message) -> None:
        """Gazebo gives only the pose. It moves a body by its new velocity, so a difference gives that."""
        stamp = model["header"].get("stamp", {})
        time = int(stamp.get("sec", 0)) + stamp.get("nsec", 0) * 1e-9
        if time <= self.time:  # Gazebo is paused
            return
        east, north, up = _numbers(model["pose"].get("position", {}), "xyz")
        position = Vector(north, east, self._stand[2] - up)
        w, x, y, z = _numbers(model["pose"]["orientation"], "wxyz")
        attitude = _ENU_TO_NED * from_quaternion((w, x, y, z)) * _FRD_TO_FLU
        state = State(position, attitude=attitude)
        if self.time:
            last, span = self.truth.state, time - self.time
            rate = angle_of(~last.attitude * attitude) / span
            state = State(position, (position - last.position) / span, attitude, rate)
        angles = {joint["name"]: joint.get("axis1", {}).get("position", 0.0) for joint in model["joint"]}
        hinges = Slots.of((constant(angles[name]) for name in self._joints), constant(0.0))
        on_ground = up - self._reach_down(attitude) < _TOUCHING
        self.time = time
        self.truth = self.truth._replace(state=state, hinges=hinges, on_ground=on_ground)

    def _reach_down(self, attitude: Rotor) -> float:
        """How far the stand's lowest corner is below the centre."""
        down = (~attitude).rotate(E3)
        return sum(abs(part) * half for part, half in zip(down, self._stand, strict=True))


def _numbers(fields: Message, names: str) -> list[float]:
    return [float(fields.get(name, 0.0)) for name in names]
