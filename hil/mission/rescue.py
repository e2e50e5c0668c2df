"""Flies a vehicle on what is left of it, after a motor or a hinge has failed.

The law is `ga`, which is told that the thrust axis is wherever the remaining rotors push without a torque,
and that any heading will do. The observers have the damaged vehicle for their model.
"""

import math
import operator
from typing import Any

import numpy as np

import gacore
from gacore import (
    ZERO_BIVECTOR,
    ZERO_VECTOR,
    Allocation,
    Bivector,
    Command,
    Controller,
    Jet,
    Observation,
    Order,
    PerRotor,
    Reference,
    Turning,
    Vector,
    Wrench,
    dot,
    dual,
    norm,
    per_rotor,
)
from gacore.airframe_model import AirframeModel
from gacore.control.blend import NO_BLEND
from gacore.control.drive import CommandHistory, Issued, record, with_slots
from gacore.control.loop import Actuation, Observed, StateSample, control_step_from
from gacore.control.observer import Memory, ObserverState, Residuals
from gacore.damage import Damage
from gacore.damaged_allocation import Ability, DamagedAllocator, Freedom
from gacore.geometry import ANY_HINGE, Geometry
from gacore.jit import Items
from gacore.limits import clamp
from gacore.spinning import SpinSteering
from gacore.tilts import UPRIGHT, tilted_axis, tilts_of
from hil.controllers.setup import ControllerSetup

_AXIS_SMOOTHING = 0.1
"""Seconds with which the law's thrust axis follows that of the allocation."""
_LONGEST_STEP = 0.02
"""Seconds. After a gap the aim moves on no further than in this time."""
_SPIN = 10.0
"""rad/s, for a vehicle that can be steered only while it spins. PX4's estimator bears little more."""
_MOST_SPIN_CHANGE = 5.0
"""rad/s. A larger error of the yaw's rate asks for no more torque."""
_YAW_SMOOTHING = 0.05
"""Seconds. Rotors that change their speed quickly yaw far more than their model says, and would ring."""
_LEAST_SPINNING_THRUST = 0.6
_SPIN_UP_THRUST = 10.0
_MOST_SPIN_UP_THRUST = 2.2
"""These three are of the weight. The second is added while there is no spin, up to the third: with more, a
centre of gravity that is a little off tips the vehicle faster than it spins."""
_SPIN_UP_CLIMB = 1.5
"""m/s up, at which that ends."""
_SPIN_UP_TIME = 3.0
"""Seconds, after which it ends too. The air may hold the spin below the wanted one."""
_SPIN_UP_SHARE = 0.9
"""Of all thrust that is left. The rest is for steering."""
_BRAKING_THRUST = 1.3
"""Of the weight."""
_OUT_OF_HAND = 1.5
"""rad/s."""
_PROBING_ANGLE = math.radians(15.0)
_PROBING_RATE = 5.0
"""rad/s, of that swing's phase."""
_TRIM_STEPS = 8


class RescueLoop(gacore.ControlLoop):
    """Call `take_on` with the loop that has flown so far, and `suffer` when the damage is known better."""

    def __init__(self, whole: AirframeModel, setup: ControllerSetup, controller: Controller) -> None:
        """`whole` is the vehicle with the whole travel of its hinges, in their patterns."""
        super().__init__(whole, controller, setup.observers)
        self.allocator = DamagedAllocator(whole, Freedom.SIX_INPUTS)
        self.should_hurry = False
        """The vehicle spins, and has the thrust to brake a fast descent."""
        self.can_stop_turning = True
        self._most_thrust = math.inf
        self._yaw = 0.0
        self._spin = 0.0
        """The rate (rad/s) about the thrust axis that it is to have."""
        self._steering = SpinSteering(whole)
        self._whole = whole
        self._damage = Damage()
        self._axis = UPRIGHT
        self._axis_rate = UPRIGHT
        self._issued_for = self._spun_up_at = -math.inf
        self._servos = self.learnt_of_servos
        self._torque_aloft = ZERO_BIVECTOR
        self._step = control_step_from(self._observe_keeping_torque, operator.call, self._law, self._issue)

    @property
    def actuation(self) -> Actuation:
        """With the air as it was last known, so that the diagnosis sees no step."""
        return super().actuation._replace(servos=self._servos)

    def take_on(self, other: gacore.ControlLoop, freedom: Freedom, damage: Damage) -> None:
        time, _, actuators, self._servos = other.actuation
        if not damage.losses:  # failed hinges are found late, and their force has been learnt as a wind
            forward, right = self._servos
            self._servos = forward._replace(edgewise_drag=0.0, axial_drag=0.0, wind=ZERO_VECTOR), right
        seen = other.predict(time)
        self.carry_on(other)
        # Those observers have begun to take the failure for a disturbance, but the wind is still there.
        gravity = self._whole.body.gravity
        push = Vector(*seen.push.value[:2], -gravity * other.learnt.thrust_error)
        observer = self._last.observer._replace(
            push=push, push_rate=ZERO_VECTOR, torque=ZERO_BIVECTOR, residuals=Residuals(push)
        )
        self._last = self._last._replace(observer=observer)
        self._issued_for = time
        self._spun_up_at = time + _SPIN_UP_TIME
        allocator = self.allocator
        allocator.reroute(freedom)
        allocator.thrusts = np.array(actuators.thrusts)
        allocator.angles = np.array([angle.value for angle in actuators.hinges])
        self.suffer(damage)
        allocator.aim(self._whole.weight, ZERO_BIVECTOR, _LONGEST_STEP)
        self._axis = self._aimed_axis(self._hinge_angles(time))

    @property
    def must_spin(self) -> bool:
        return bool(self._spin)

    def is_spinning_up(self, time: float) -> bool:
        return self.must_spin and time < self._spun_up_at

    def suffer(self, damage: Damage) -> None:
        allocator = self.allocator
        if damage == self._damage:
            return
        has_other_parts = (damage.losses, damage.stuck.keys()) != (
            self._damage.losses,
            self._damage.stuck.keys(),
        )
        self._damage = damage
        allocator.suffer(damage)
        self._airframe = self._whole._replace(geometry=_without_patterns(allocator.geometry))
        self.retune(self._observers)
        if has_other_parts:
            steps = _TRIM_STEPS if len(allocator.angles) else 1
            ability = allocator.foresee(steps)
            self._most_thrust = allocator.most_thrust(1 + steps // 4)
            can_brake = self._most_thrust > _BRAKING_THRUST * self._whole.weight
            self.can_stop_turning = ability is Ability.HOVERS
            self.should_hurry = can_brake and not self.can_stop_turning
            reaction = sum(rotor.reaction * rotor.axis.z for rotor in allocator.geometry.rotors)
            must_spin = ability is Ability.MUST_SPIN
            self._spin = math.copysign(_SPIN, self._spin or reaction) if must_spin else 0.0

    def _observe_keeping_torque(
        self, model: Any, memory: Memory, last: ObserverState, sample: StateSample, acts_at: float
    ) -> Observed:
        """The ground clears the observers. But much of their torque is what PX4's integrator holds."""
        observer, observation = self._observe(model, memory, last, sample, acts_at)
        if sample.airborne:
            self._torque_aloft = observer.torque
        elif self.has_rate_loop:
            observer = observer._replace(torque=self._torque_aloft)
            observation = observation._replace(torque=self._torque_aloft)
        return Observed(observer, observation)

    def _law(self, _: Any, controller: Controller, observation: Observation, reference: Reference) -> Command:
        axis, rate, state = self._axis, self._axis_rate, observation.state
        seen = observation._replace(
            tilt=Jet(axis.forward, rate.forward, 0.0), right_tilt=Jet(axis.right, rate.right, 0.0)
        )
        plane: Bivector = dual(tilted_axis(axis))
        spin = dot(state.rate, plane)
        wanted = plane * (spin + clamp(self._spin - spin, -_MOST_SPIN_CHANGE, _MOST_SPIN_CHANGE))
        return controller(seen, Reference(reference.motion, Turning(state.attitude, wanted)))

    def _issue(
        self,
        _: Any,
        history: CommandHistory,
        __: Any,
        observation: Observation,
        command: Command,
        acts_at: float,
        ___: Any,
    ) -> Issued:
        if not math.isfinite(command.thrust + sum(command.torque)):
            raise gacore.NonFiniteCommandError(f"the controller's command is not finite: {command[:2]}")
        allocator = self.allocator
        step = clamp(acts_at - self._issued_for, 1e-3, _LONGEST_STEP)
        self._issued_for = acts_at
        plane: Bivector = dual(tilted_axis(self._axis))
        self._yaw += (dot(command.torque + observation.torque, plane) - self._yaw) * step / _YAW_SMOOTHING
        angles = self._hinge_angles(acts_at + self._whole.geometry.lag)
        if self._spin:
            thrusts = self._spinning_thrusts(observation, command, plane * self._yaw, angles, step)
        else:
            allocator.aim(command.thrust, plane * self._yaw - observation.torque, step)
            thrusts = per_rotor(allocator.share(command.thrust, command.torque, angles).tolist())
        self._axis_rate = (self._aimed_axis(angles) - self._axis) / _AXIS_SMOOTHING
        self._axis += self._axis_rate * step

        hinges, ordered = self._whole.geometry.hinges, allocator.angles.tolist()
        can_move_one = allocator.freedom is Freedom.EACH or len(hinges) == 1
        if can_move_one and not self._spin and norm(observation.state.rate) > _OUT_OF_HAND:
            # Perhaps a hinge was wrongly taken for stuck. Only an order that moves can show that.
            for index in self._damage.stuck:
                ordered[index] += _PROBING_ANGLE * math.sin(_PROBING_RATE * acts_at)
        tilts = sum((hinge.weight * angle for hinge, angle in zip(hinges, ordered, strict=True)), UPRIGHT)
        has_own_angles = allocator.freedom is Freedom.EACH and len(hinges) > 1
        own = tuple(ordered) if has_own_angles else ()
        order = Order(thrusts, observation.state.rate, command.expected_acceleration, *tilts, own)
        given = allocator.given(thrusts, angles).thrust * self._whole.weight
        record(history, acts_at, with_slots(order))
        return Issued(True, NO_BLEND, Allocation(thrusts, Wrench(given, command.torque), 1.0, 1.0), order)

    def _spinning_thrusts(
        self, observation: Observation, command: Command, yaw: Bivector, angles: Any, step: float
    ) -> PerRotor:
        state, observer = observation.state, self._last.observer
        # The rotors' reaction brings the spin. Until that is there they push hard, however the vehicle lies.
        lacking = clamp(1.0 - state.rate.e12 / self._spin, 0.0, 1.0)
        lacking *= clamp(1.0 + state.velocity.z / _SPIN_UP_CLIMB, 0.0, 1.0) * self.is_spinning_up(
            observation.time
        )
        least = (
            min(_LEAST_SPINNING_THRUST + _SPIN_UP_THRUST * lacking, _MOST_SPIN_UP_THRUST) * self._whole.weight
        )
        thrust = min(max(command.thrust, min(least, _SPIN_UP_SHARE * self._most_thrust)), self._most_thrust)
        if self.measured and not self.measured.airborne:  # the low thrust that tests for the ground
            thrust = command.thrust
        self.allocator.aim(thrust, yaw, step)
        self._steering.fit(observer.state.rate, observer.residuals.torque, step)
        axis = tilted_axis(self._axis)
        wanted = (~state.attitude * command.desired.attitude).rotate(axis)
        limits = self.allocator.limits_at(angles)
        thrusts = self._steering.thrusts(
            (axis, wanted), state.rate, observation.rotor_torque, thrust, *limits
        )
        return per_rotor(thrusts.tolist())

    def _hinge_angles(self, time: float) -> Any:
        """As modelled, and carried on to a little later."""
        observer = self._last.observer
        ahead = min(time - observer.time, _AXIS_SMOOTHING)
        return np.array([angle.value + angle.rate * ahead for angle in observer.actuators.hinges])

    def _aimed_axis(self, angles: Any) -> gacore.Tilts:
        return tilts_of(-Vector(*self.allocator.given(self.allocator.thrusts, angles).up.tolist()))


def _without_patterns(geometry: Geometry) -> Geometry:
    """For the observers, which then take every force as it comes, as they do with free hinges."""
    hinges = Items.of((hinge._replace(weight=UPRIGHT) for hinge in geometry.hinges), ANY_HINGE)
    return geometry._replace(hinges=hinges, served=UPRIGHT, is_parallel=True, side_reach=math.pi)
