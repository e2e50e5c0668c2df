"""Turns what a user's controller returns into a `Command`, and closes the loops that it leaves to us."""

import math
from functools import partial
from typing import Any

import numpy as np

import gacore
from gacore import (
    ZERO_BIVECTOR,
    ZERO_VECTOR,
    AttitudeCommand,
    Bivector,
    Command,
    MotorCommand,
    Observation,
    PoseCommand,
    RateCommand,
    Reference,
    WrenchCommand,
)
from gacore.airframe_model import AirframeModel
from gacore.control.cascade import attitude_loop
from gacore.control.enu import swap_attitude, swap_body
from gacore.control.interface import UNNAMED_TILT
from gacore.control.wrench import COMMAND_FOR_WRENCH, command_for_actuators
from gacore.geometry import has_free_hinges, load_at, side_force_in
from gacore.jit import Slots, conform, packed
from gacore.limits import clamp
from gacore.motors import within_range
from gacore.net_thrust import net_axis

_ANY_QUATERNION = (0.0, 0.0, 0.0, 0.0)
_BODY_VECTORS = ("torque", "rates", "force", "expected_acceleration", "side_force", "rate_change")


def typed(answer: Any) -> Any:
    """A flat sequence of numbers is a `MotorCommand`. Any other without a type is a `Command`."""
    if isinstance(answer, np.ndarray | list) or type(answer) is tuple:
        if all(np.ndim(part) == 0 for part in answer[:2]):
            return MotorCommand(answer)
        if 2 <= len(answer) <= len(Command._fields):
            return Command(*answer)
    return answer


def from_enu(answer: Any) -> Any:
    """The same command in NED and FRD."""
    changed = {
        name: swap_body(conform(getattr(answer, name), ZERO_VECTOR, f"its {name}"))
        for name in _BODY_VECTORS
        if hasattr(answer, name)
    }
    if hasattr(answer, "quaternion"):
        changed["quaternion"] = swap_attitude(conform(answer.quaternion, _ANY_QUATERNION, "its quaternion"))
    return answer._replace(**changed) if changed else answer


class InnerLoops:
    """What lies between a plug-in's command and a thrust, a torque and tilts."""

    def __init__(self, airframe: AirframeModel, tuning: gacore.Tuning) -> None:
        self._airframe = airframe
        self._tuning = tuning
        self._has_free_hinges = has_free_hinges(airframe.geometry)
        constants = packed(airframe)
        kernel = COMMAND_FOR_WRENCH.bind(constants, Observation(), ZERO_VECTOR, ZERO_BIVECTOR)
        self._for_wrench = partial(kernel, constants)

    def __call__(self, answer: Any, observation: Observation, reference: Reference) -> Command:
        command = self._as_command(answer, observation, reference)
        if self._has_free_hinges and isinstance(command, Command) and (command.tilt or command.right_tilt):
            raise ValueError("free hinges take no tilt: give a force, or the angles of a MotorCommand")
        return command

    def _as_command(self, answer: Any, observation: Observation, reference: Reference) -> Command:
        if isinstance(answer, Command):
            return answer._replace(tilt=reference.tilt) if answer.tilt is UNNAMED_TILT else answer
        if isinstance(answer, MotorCommand):
            return self._for_motors(answer, observation, reference)
        if isinstance(answer, WrenchCommand):
            force = conform(answer.force, ZERO_VECTOR, "its force")
            return self._for_wrench(observation, force, conform(answer.torque, ZERO_BIVECTOR, "its torque"))
        if isinstance(answer, RateCommand | AttitudeCommand | PoseCommand):
            return self._for_turning(answer, observation, reference)
        return answer  # type: ignore[no-any-return]  # the control loop checks it

    def for_rates(self, command: Command, observation: Observation) -> Command:
        """The command with a torque in place of its `rate_change`, where no autopilot would reach that."""
        if not isinstance(command, Command):
            return command  # the control loop checks it
        change = conform(command.rate_change, ZERO_BIVECTOR, "its rate_change")
        if not any(change):
            return command
        at_rest = observation._replace(state=gacore.State())
        turning = gacore.Turning(at_rest.state.attitude, change)
        torque, _ = attitude_loop(self._airframe, self._tuning, at_rest, turning, ZERO_BIVECTOR)
        own = conform(command.torque, ZERO_BIVECTOR, "its torque")
        return command._replace(torque=own + torque, rate_change=ZERO_BIVECTOR)

    def thrusts_in(self, answer: MotorCommand) -> list[float]:
        """Within each rotor's range. Raises `ValueError`."""
        rotors = self._airframe.geometry.rotors
        asked = np.asarray(answer.thrusts, float)
        if asked.shape != (len(rotors),) or not np.isfinite(asked).all():
            raise ValueError(f"expected {len(rotors)} finite thrusts, one for each motor: {asked}")
        return list(map(within_range, rotors, asked.tolist()))

    def angles_in(self, answer: MotorCommand) -> tuple[float, ...]:
        """Within each hinge's travel, if it gives them. Raises `ValueError`."""
        if answer.angles is None and not self._has_free_hinges:
            return ()
        servos = [hinge.servo for hinge in self._airframe.geometry.hinges]
        asked = np.asarray(math.nan if answer.angles is None else answer.angles, float)
        if asked.shape != (len(servos),) or not np.isfinite(asked).all():
            raise ValueError(f"expected {len(servos)} finite angles, one for each hinge: {answer.angles}")
        pairs = zip(asked.tolist(), servos, strict=True)
        return tuple(clamp(angle, servo.min_angle, servo.max_angle) for angle, servo in pairs)

    def _for_motors(self, answer: MotorCommand, observation: Observation, reference: Reference) -> Command:
        """The wrench that those thrusts give, which is all that can pass PX4's allocator."""
        geometry = self._airframe.geometry
        thrusts = self.thrusts_in(answer)
        if angles := self.angles_in(answer):
            return command_for_actuators(geometry, Slots(thrusts), Slots(angles))
        force, torque = load_at(geometry, thrusts, observation.hinges)
        thrust = -gacore.dot(force, net_axis(geometry, observation.hinges))
        tilt = reference.tilt if answer.tilt is None else answer.tilt
        return Command(thrust, torque, tilt, side_force=side_force_in(geometry, force))

    def _for_turning(
        self,
        answer: RateCommand | AttitudeCommand | PoseCommand,
        observation: Observation,
        reference: Reference,
    ) -> Command:
        attitude = observation.state.attitude
        if not isinstance(answer, RateCommand):
            w, x, y, z = conform(answer.quaternion, _ANY_QUATERNION, "its quaternion")
            if not abs(math.hypot(w, x, y, z) - 1.0) < 0.1:
                raise ValueError(f"its quaternion has the length {math.hypot(w, x, y, z):.3g}, not 1")
            attitude = gacore.from_quaternion((w, x, y, z))
        desired = gacore.Turning(attitude, conform(answer.rates, ZERO_BIVECTOR, "its rates"))
        error: Bivector = gacore.angle_of(~attitude * observation.state.attitude)
        torque, _ = attitude_loop(self._airframe, self._tuning, observation, desired, error)
        if isinstance(answer, PoseCommand):
            force = conform(answer.force, ZERO_VECTOR, "its force")
            return self._for_wrench(observation, force, torque - observation.torque)._replace(desired=desired)
        tilt = reference.tilt if answer.tilt is None else answer.tilt
        return Command(answer.thrust, torque - observation.torque, tilt, desired)
