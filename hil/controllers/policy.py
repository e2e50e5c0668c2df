"""Flies a learnt policy as it was trained: on the estimate as it comes, through PX4's own rate loop."""

from functools import partial
from typing import Any

import gacore
from gacore import Command, Observation, Reference
from gacore.airframe_model import AirframeModel
from gacore.control.interface import checked_reference
from gacore.jit import Kernel, packed, row_of
from hil.controllers.plug_in import PlugInController
from hil.policy.onnx_file import OnnxPolicy
from hil.policy.signals import (
    PolicyMemory,
    after_action,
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
        time, state, *_ = self.loop.measured or observation
        memory = self._memory or first_memory(observation.hinges.forward)
        seen, memory = self._observe(memory, state, checked_reference(self.loop.reference_at(time)))
        self._memory = after_action(memory, self._plug_in(row_of(seen)))
        return self._memory.last_action

    def _command(self, answer: Any, observation: Observation, reference: Reference) -> Command:
        command = command_for(self._constants, answer, observation.state.rate)
        # Past PX4's rate loop, the torque observer stands in for that loop's integrator.
        return command if self.loop.has_rate_loop else command._replace(torque=-observation.torque)
