"""What a policy that acts on the motors observes besides, and what its action commands.

Its action is a number from -1 to 1 for each motor, and then one for each hinge. All zero is a level hover.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

from gacore import Jet, Tilts, constant, dot, step_servo
from gacore.airframe_model import AirframeModel
from gacore.elementary import expm1
from gacore.geometry import Geometry
from gacore.hinge_allocation import trim
from gacore.jit import Slots, jitable, row_of
from gacore.limits import clamp
from gacore.motors import within_range
from gacore.servo import Servo
from hil.policy.signals import OBSERVATION_SIZE, Action

SHARED_SIZE = OBSERVATION_SIZE - len(Action._fields)
"""The numbers of a `PolicyObservation` before its last action. Any policy gets these first."""


class MotorMemory(NamedTuple):
    """What is kept from one action on the motors to the next. The first three are in the action's units."""

    motor_actions: Slots[float]
    hinge_actions: Slots[float]
    thrusts: Slots[float]
    """By the rotors' model."""
    hinges: Slots[Jet[float]]
    """Angles (rad), by the servos' models."""
    hover_thrusts: Slots[float]
    """N."""

    @property
    def observed(self) -> list[float]:
        """What follows the shared numbers of an observation."""
        angles = [hinge.value for hinge in self.hinges]
        return [*self.thrusts, *angles, *self.motor_actions, *self.hinge_actions]

    @property
    def observed_columns(self) -> list[int]:
        """Where those stand in its row."""
        starts = itertools.accumulate((len(row_of(part)) for part in self), initial=0)
        motors, hinges, thrusts, angles = (start + 1 for start in itertools.islice(starts, 4))  # past a count
        rotor_count, hinge_count = len(self.thrusts), len(self.hinges)
        return [
            *range(thrusts, thrusts + rotor_count),
            *range(angles, angles + len(Jet._fields) * hinge_count, len(Jet._fields)),
            *range(motors, motors + rotor_count),
            *range(hinges, hinges + hinge_count),
        ]


def action_size(geometry: Geometry) -> int:
    return len(geometry.rotors) + len(geometry.hinges)


def observation_size(actions: int) -> int:
    """For so many actions. It is even, so no such policy can be taken for one that acts on the rates."""
    return SHARED_SIZE + 2 * actions


def first_motor_memory(airframe: AirframeModel, tilts: Tilts) -> MotorMemory:
    """That of a vehicle which has long hovered at these tilts."""
    geometry = airframe.geometry
    angles = [dot(hinge.share, tilts) for hinge in geometry.hinges]
    actions = (angle / _widest(hinge.servo) for angle, hinge in zip(angles, geometry.hinges, strict=True))
    return MotorMemory(
        Slots(0.0 for _ in geometry.rotors),
        Slots.of(actions, 0.0),
        Slots(0.0 for _ in geometry.rotors),
        Slots.of(map(constant, angles), constant(0.0)),
        Slots(trim(geometry, airframe.weight, 0.0).thrusts),
    )


@jitable
def _widest(servo: Servo) -> float:
    return max(servo.max_angle, -servo.min_angle)


@jitable
def follow_actuators(geometry: Geometry, memory: MotorMemory, period: float) -> None:
    """Move the models on by `period` seconds of the last action."""
    followed = -expm1(-period / geometry.lag)
    for index in range(len(memory.thrusts)):
        memory.thrusts[index] += (memory.motor_actions[index] - memory.thrusts[index]) * followed
    for index in range(len(memory.hinges)):
        servo = geometry.hinges[index].servo
        command = memory.hinge_actions[index] * _widest(servo)
        memory.hinges[index] = step_servo(servo, memory.hinges[index], command, period)


@jitable
def take_action(memory: MotorMemory, motors: Sequence[float], hinges: Sequence[float]) -> float:
    """Put these two parts of an action in the memory, cut to their range. Returns its change, squared."""
    return _take(memory.motor_actions, motors) + _take(memory.hinge_actions, hinges)


@jitable
def _take(last: Slots[float], action: Sequence[float]) -> float:
    squared_change = 0.0
    for index in range(len(last)):
        within = clamp(action[index], -1.0, 1.0)
        squared_change += (within - last[index]) ** 2
        last[index] = within
    return squared_change


@jitable
def command_actuators(
    geometry: Geometry, memory: MotorMemory, thrusts: Slots[float], angles: Slots[float]
) -> None:
    """Fill `thrusts` (N) and `angles` (rad) for the last action. One of 1 or -1 reaches the farther limit."""
    for index in range(len(thrusts)):
        rotor, hover = geometry.rotors[index], memory.hover_thrusts[index]
        span = max(rotor.most_thrust - hover, hover - rotor.least_thrust)
        thrusts[index] = within_range(rotor, hover + span * memory.motor_actions[index])
    for index in range(len(angles)):
        servo = geometry.hinges[index].servo
        angles[index] = clamp(memory.hinge_actions[index] * _widest(servo), servo.min_angle, servo.max_angle)
