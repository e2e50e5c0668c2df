"""The last part of a control step where the hinges are free: from a command to thrusts and angles."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from gacore._compiler import Kernel, Slots, packed, scratch
from gacore.airframe_model import AirframeModel
from gacore.algebra import E3, ZERO_BIVECTOR, dot, norm
from gacore.control.blend import NO_BLEND, Blend, blend_in
from gacore.control.drive import CommandHistory, Issued, Order, record, steady_history
from gacore.control.interface import Command, Observation
from gacore.control_allocation import Allocation
from gacore.free_hinges import NO_AIM, HingePlan, aim_hinges, thrusts_at
from gacore.geometry import Load, Wrench
from gacore.jets import Jet, constant
from gacore.limits import clamp
from gacore.per_rotor import per_rotor

_LONGEST_STEP = 0.05
"""Seconds. After a longer gap the hinges' orders move no further than in this time."""
_HINGES_SHARE = 0.65
"""Of a change of the torque. A law overdrives that for the rotors' lag, and the hinges would overshoot."""
_NEGLIGIBLE_TORQUE = 0.01
"""Of the weight times an arm. The thrusts always leave a little to the hinges, which is no saturation."""


class HingeMemory(NamedTuple):
    """What is known of free hinges between two steps."""

    planned_for: float
    plans: Slots[HingePlan]
    modelled_at: float
    angles: Slots[Jet[float]]


def issue_freely(
    airframe: AirframeModel,
    history: CommandHistory,
    blend: Blend,
    observation: Observation,
    command: Command,
    acts_at: float,
    room: tuple[Slots[float], Slots[float]],
    memory: HingeMemory,
) -> tuple[Issued, Slots[HingePlan]]:
    """As `loop.issue`, and with the hinges' plans after it."""
    geometry = airframe.geometry
    thrusts: Any = room[0]
    angles = room[1]
    plans = memory.plans
    finite, blend, wrench = blend_in(blend, command, acts_at)
    load = Load(command.side_force - E3 * wrench.thrust, wrench.torque)

    aims = scratch(NO_AIM, len(thrusts))
    step = clamp(acts_at - memory.planned_for, 0.0, _LONGEST_STEP)
    given = observation.rotor_torque
    steady = Load(load.force, given + (load.torque - given) * _HINGES_SHARE)
    aim_hinges(airframe, steady, command.desired.rate, step, plans, aims)
    # A thrust comes as late as its rotor lags, so it is chosen for where its hinge will be by then.
    ahead = min(acts_at - memory.modelled_at, _LONGEST_STEP) + geometry.lag
    expected = scratch(0.0, len(plans))
    for index in range(len(plans)):
        expected[index] = memory.angles[index].value + memory.angles[index].rate * ahead
        angles[index] = plans[index].angle
    lacking = thrusts_at(geometry, load, expected, plans, aims, thrusts)

    force_kept = 1.0 - dot(lacking.force, load.force) / max(dot(load.force, load.force), 1e-12)
    negligible = _NEGLIGIBLE_TORQUE * airframe.body.mass * airframe.body.gravity
    torque_kept = 1.0
    if norm(lacking.torque) > negligible * norm(geometry.rotors[0].position):
        torque_kept = max(1.0 - norm(lacking.torque) / max(norm(load.torque), 1e-12), 0.0)
    achieved = Wrench(wrench.thrust * force_kept, load.torque - lacking.torque)
    rate = observation.state.rate + command.rate_change
    order = Order(thrusts, rate, command.expected_acceleration, 0.0, 0.0, 0.0, angles)
    if finite:
        record(history, acts_at, order)
    return Issued(finite, blend, Allocation(thrusts, achieved, torque_kept, torque_kept), order), plans


_ISSUE_FREELY = Kernel(issue_freely)


class FreeIssuer:
    """Stands in a control step for `loop.issue`, and keeps the `memory` that it needs besides."""

    def __init__(self, airframe: AirframeModel) -> None:
        geometry = airframe.geometry
        self.start(0.0, [0.0] * len(geometry.hinges))
        room = Slots([0.0] * len(geometry.rotors)), Slots([0.0] * len(geometry.hinges))
        history = steady_history(Order(per_rotor(room[0]), ZERO_BIVECTOR, ZERO_BIVECTOR, 0.0))
        idle = Command(0.0, ZERO_BIVECTOR)
        self._issue = _ISSUE_FREELY.bind(
            packed(airframe), history, NO_BLEND, Observation(), idle, 0.0, room, self.memory
        )

    def start(self, time: float, angles: Sequence[float]) -> None:
        """With hinges that stand at these angles."""
        self.memory = HingeMemory(time, Slots(map(HingePlan, angles)), time, Slots(map(constant, angles)))

    def watching(self, observe_state: Callable[..., Any]) -> Callable[..., Any]:
        """The control step's first part, from which this then takes the hinges' modelled angles."""

        def observe(*arguments: Any) -> Any:
            observed = observe_state(*arguments)
            observer = observed.observer
            self.memory = self.memory._replace(modelled_at=observer.time, angles=observer.actuators.hinges)
            return observed

        return observe

    def __call__(
        self,
        airframe: AirframeModel,
        history: CommandHistory,
        blend: Blend,
        observation: Observation,
        command: Command,
        acts_at: float,
        room: tuple[Slots[float], Slots[float]],
    ) -> Issued:
        issued: Issued
        issued, plans = self._issue(
            airframe, history, blend, observation, command, acts_at, room, self.memory
        )
        if issued.is_finite:
            self.memory = self.memory._replace(planned_for=acts_at, plans=plans)
        return issued
