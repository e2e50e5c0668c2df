"""Flies a learnt policy as it was trained: on the estimate as it comes, by the rates or the motors."""

from functools import partial
from typing import Any

import gacore
from gacore import Command, MotorCommand, Observation, Reference
from gacore.airframe_model import AirframeModel
from gacore.control.interface import checked_reference
from gacore.control.wrench import command_for_actuators
from gacore.jit import Kernel, Slots, packed, row_of
from hil.controllers.plug_in import PlugInController
from hil.policy.motor_signals import (
    SHARED_SIZE,
    MotorMemory,
    command_actuators,
    first_motor_memory,
    follow_actuators,
    take_action,
)
from hil.policy.onnx_file import OnnxPolicy
from hil.policy.signals import (
    Action,
    PolicyInput,
    PolicyMemory,
    after_action,
    after_tilt,
    command_for,
    first_memory,
    observe,
    policy_constants,
)

_OBSERVE = Kernel(observe)


class PolicyController(PlugInController):
    """A plug-in whose answer is the policy's action. The observers run meanwhile, for `ga` to take over."""

    def __init__(
        self, policy: OnnxPolicy, airframe: AirframeModel, tuning: gacore.Tuning, rate: float
    ) -> None:
        super().__init__(policy, airframe, tuning, rate)
        self._constants = policy_constants(airframe, rate)
        constants = packed(self._constants)
        self._observe = partial(
            _OBSERVE.bind(constants, first_memory(0.0), gacore.State(), Reference()), constants
        )
        self._memory: PolicyMemory | None = None

    def work_in_background(self, *_: Any, **__: Any) -> None:
        """It does not: a thread would add a delay that the training did not have."""

    def _ask(self, observation: Observation) -> Any:
        seen, memory = self._seen(observation)
        self._memory = after_action(memory, Action(*self._plug_in(row_of(seen))))
        return self._memory.last_action

    def _seen(self, observation: Observation) -> PolicyInput:
        time, state, *_ = self.loop.measured or observation
        memory = self._memory or first_memory(observation.hinges.forward)
        seen: PolicyInput = self._observe(memory, state, checked_reference(self.loop.reference_at(time)))
        return seen

    def _command(self, answer: Any, observation: Observation, reference: Reference) -> Command:
        command = command_for(self._constants, answer, observation.state.rate)
        # Past PX4's rate loop, the torque observer stands in for that loop's integrator.
        return command if self.loop.has_rate_loop else command._replace(torque=-observation.torque)


class MotorPolicyController(PolicyController):
    """One whose action is each motor's thrust and each hinge's angle."""

    def __init__(
        self, policy: OnnxPolicy, airframe: AirframeModel, tuning: gacore.Tuning, rate: float
    ) -> None:
        super().__init__(policy, airframe, tuning, rate)
        self._airframe = airframe
        self._motors: tuple[tuple[Any, ...], ...] = ()
        """A `MotorMemory` as plain tuples, in which the margins find its states."""

    def _ask(self, observation: Observation) -> MotorCommand:
        geometry = self._airframe.geometry
        kept = self._motors or first_motor_memory(self._airframe, observation.hinges)
        motors = MotorMemory._make(map(Slots, kept))
        seen, memory = self._seen(observation)
        follow_actuators(geometry, motors, self._constants.period)
        action = self._plug_in(row_of(seen)[:SHARED_SIZE] + motors.observed)
        take_action(motors, action[: len(geometry.rotors)], action[len(geometry.rotors) :])
        thrusts, angles = Slots(motors.motor_actions), Slots(motors.hinge_actions)
        command_actuators(geometry, motors, thrusts, angles)
        self._motors = tuple((*part,) for part in motors)
        self._memory = after_tilt(memory, command_for_actuators(geometry, thrusts, angles).tilt)
        return MotorCommand(thrusts, angles=angles)

    def _command(self, answer: Any, observation: Observation, reference: Reference) -> Command:
        return self._close_inner_loops(answer, observation, reference)
