"""Turns the newest state and the plan into what is sent to the autopilot."""

import math
from collections.abc import Sequence
from functools import partial
from time import perf_counter
from typing import NamedTuple

import gacore
from gacore import ControlStep, Reference, Vector
from gacore.control.gyro_loop import GyroLoop
from gacore.control.learning import TOLERATED_TILT_ERROR, real_tilt
from gacore.control.loop import Actuation
from gacore.damage import Damage
from gacore.damaged_allocation import Freedom
from gacore.geometry import tilts_only_forward
from gacore.jit import Kernel, packed
from gacore.limits import clamp
from gacore.motors import throttle_at, thrust_at
from gacore.net_thrust import net_tilts
from hil.controllers.plug_in import PlugInController
from hil.errors import AutopilotError
from hil.mission.controllers import Controllers
from hil.mission.navigation import Navigation
from hil.mission.plan import Plan, quickest_tilt
from hil.mission.rescue import RescueLoop
from hil.mission.setup import OffboardSetup
from hil.plant.sensors import STEP
from hil.px4.client import Client
from hil.px4.firmware import RateAndMixerGains, Setpoint
from hil.routes.motor_sender import MotorSender
from hil.routes.senders import OrderSender, SetpointSender
from hil.routes.thrust import USUAL_THRUST_ROUTE, ThrustRoute
from hil.routes.tilt_commander import TiltCommander
from hil.safety.priority import PLUG_IN, real_time_priority
from hil.scenario.plugins import describe
from hil.xrce.link import MotorLink

_SETPOINT_HELD = 0.05
"""Seconds for which PX4 is left with the last setpoint when no state comes. That may be a sharp turn."""
_ANSWER_OVERDUE = 0.14
"""Seconds. By then PX4 has been asked several times."""
_OLDEST_STATE = 0.35
"""Seconds. On older states the loop is unstable, and dead reckoning flies better."""
_GENTLE_TILT_RATE = 1.2
"""rad/s. The fuselage has to pitch as fast as the rotors tilt, and goes on so if the link falters."""
_BLIND_PERIOD = 0.007
"""Seconds between the setpoints that answer no state: every second tick."""
_PROMPTING = 0.3
"""Seconds for which PX4 is prompted to start its rate loop again."""
_LOWERED = 0.75
"""Of the weight."""
_RETREAT = 0.3
"""m."""
_NET_TILTS = Kernel(net_tilts)


class ActuatorOutputs(NamedTuple):
    """What PX4 tells each motor, and each hinge (rad)."""

    throttles: Sequence[float]
    angles: Sequence[float]


class OffboardController:
    """Runs the controller on each new state, and sends its setpoint and tilt to the autopilot.

    Everything is compiled when this is made, before any link is opened.
    """

    def __init__(
        self,
        setup: OffboardSetup,
        tilt_commander: TiltCommander,
        client: Client,
        navigation: Navigation,
        motor_link: MotorLink | None = None,
    ) -> None:
        self.airframe = setup.airframe
        self._pulse_wait = setup.pulse_wait
        geometry = packed(self.airframe.geometry)
        self._net_tilts = partial(_NET_TILTS.bind(geometry, gacore.Tilts()), geometry)
        self.tilt_commander = tilt_commander
        self.oldest_state = max(setup.max_state_age, _OLDEST_STATE)
        """Seconds. An older state is not flown on."""
        self.has_relieved_user = False
        """Whether `ga` has taken the place of a user's controller."""
        self.way_back: Vector | None = None
        """The direction away from something that the vehicle has touched."""
        self.plan: Plan | None = None
        self.step: ControlStep | None = None
        self.steps = 0
        self.failure: str | None = None
        """What went wrong in the last step."""
        self.flown_on = -math.inf
        """When the state of the last good step was sampled."""
        self.commanded_at = -math.inf
        self._state_taken_at = -math.inf
        self.reference = Reference()
        self.took = 0.0
        """Wall-clock seconds of the last step."""
        self.thrust_route = USUAL_THRUST_ROUTE
        self.route_failure: str | None = None
        """Why the motors were given back to PX4's rate loop."""
        self._rerouted_at = -math.inf
        self.is_shadowing = False
        """PX4 flies, and the loop's model follows its outputs."""
        self._setpoints = SetpointSender(self.airframe, client, tilt_commander)
        self._sender: OrderSender = self._setpoints
        self.motors: MotorSender | None = None
        if motor_link:
            filters, thrust_found = setup.controller.gyro_filters, self._setpoints.thrust_found
            self.motors = MotorSender(self.airframe, filters, motor_link, tilt_commander, thrust_found)
        self._client = client
        self._navigation = navigation
        self._is_px4 = setup.is_px4
        self._firmware: RateAndMixerGains
        gacore.lead_out(Reference())  # compiles the braking now, so that an abort never waits for that
        if not self._is_px4:
            self._controllers = Controllers(setup.controller, setup.gentle)
            rescue_loop = partial(RescueLoop, setup.whole_airframe, setup.rescue)
            self._after_a_failure = Controllers(setup.rescue, setup.rescue, rescue_loop)
        self.rescue: RescueLoop | None = None
        """The loop that flies once a part has failed."""
        self._on_the_rate_loop = setup.on_the_rate_loop and Controllers(*setup.on_the_rate_loop)

    @property
    def _loop(self) -> gacore.ControlLoop:
        return self._controllers.loop

    def use_wall_clock(self, patience: float) -> None:
        """A plug-in with a rate of its own then works beside the link, and may be `patience` s late."""
        if not self._is_px4 and isinstance(chosen := self._controllers.chosen, PlugInController):
            chosen.work_in_background(
                self._controllers.trusted, patience, partial(real_time_priority, PLUG_IN)
            )

    def configure(
        self, firmware: RateAndMixerGains, thrust_route: ThrustRoute, takes_thrust_vector: bool
    ) -> None:
        self._firmware = firmware
        self._setpoints.configure(firmware, thrust_route.send, takes_thrust_vector)
        self.thrust_route = thrust_route
        self._sender = self.motors or self._setpoints
        if not self._is_px4:
            self._model_the_route()

    def _model_the_route(self) -> None:
        """Tell the predictor what adjusts the rotors between the orders of the controller that flies now."""
        gyro = GyroLoop()
        if motors := self.motors:
            # That loop shares its torque among sound rotors.
            gyro = motors.loop = gyro if self.rescue else self._controllers.setup.gyro_loop(motors.timing)
            motors.is_damaged = self.rescue is not None
            motors.damping = self._controllers.trusted_setup.gyro_loop(motors.timing, with_lead=False)
        tilt_delay = self.tilt_commander.mean_age + self._pulse_wait
        inner = self.thrust_route.inner_loop(self._firmware, self.airframe, tilt_delay, gyro)
        self._loop.reroute(gacore.InnerLoop(tilt_delay=self._pulse_wait) if self.is_shadowing else inner)

    def _set_shadowing(self, is_shadowing: bool) -> None:
        if is_shadowing != self.is_shadowing:
            self.is_shadowing = is_shadowing
            self._model_the_route()

    def shadow(self, now: float, outputs: ActuatorOutputs) -> None:
        """Take in the newest state of a vehicle that PX4 flies, so that a failed part shows there too."""
        self._set_shadowing(True)
        geometry, navigation = self.airframe.geometry, self._navigation
        pairs = zip(geometry.rotors, outputs.throttles, strict=True)
        thrusts = gacore.per_rotor(thrust_at(rotor, throttle, geometry.curve) for rotor, throttle in pairs)
        order = gacore.Order(thrusts, gacore.ZERO_BIVECTOR, gacore.ZERO_BIVECTOR, 0.0, angles=outputs.angles)
        # What PX4 has put out comes with the sensors' next sample.
        self._loop.shadow(navigation.time, navigation.state, order, now - STEP, self._client.airborne)
        self.steps += 1

    def suffer(self, damage: Damage) -> None:
        """Fly on what this leaves of the vehicle."""
        if self.rescue:
            self.rescue.suffer(damage)
            return
        before, self._controllers = self._loop, self._after_a_failure
        assert isinstance(self._loop, RescueLoop)
        self.rescue = self._loop
        self._on_the_rate_loop = None
        self._model_the_route()
        self.rescue.take_on(before, self.freedom, damage)

    @property
    def should_hurry_down(self) -> bool:
        return self.rescue is not None and self.rescue.should_hurry

    @property
    def freedom(self) -> Freedom:
        if self.thrust_route.has_gyro_loop:
            return Freedom.EACH
        return Freedom.SIX_INPUTS if self._setpoints.carries_sideways else Freedom.FOUR_INPUTS

    @property
    def setpoint(self) -> Setpoint | None:
        return self._sender.setpoint

    def stream_setpoint(self, now: float) -> None:
        """Stream a setpoint that carries on as PX4 is doing. PX4 enters offboard only if it hears one."""
        if self._is_px4:
            state = self._navigation.state
            self.send_position(now, gacore.Motion(state.position), gacore.to_euler(state.attitude).yaw)
        else:
            self._sender.offer(now)

    def route_obstacle(self, now: float) -> str | None:
        """Why no order would reach the motors now, although PX4 answers over MAVLink."""
        return self._sender.failure(now)

    def send_position(self, now: float, motion: gacore.Motion, heading: float) -> None:
        """Leave the flying to PX4's position controller."""
        level = gacore.Turning(gacore.from_euler(0.0, 0.0, heading))
        self._client.send_position(now, self._navigation.for_autopilot(Reference(motion, level)))

    def take_over(self, now: float, plan: Plan) -> None:
        self.plan = plan
        self.commanded_at = now
        self._state_taken_at = now
        self.flown_on = math.nextafter(self._navigation.time, -math.inf)
        self._set_shadowing(False)
        if self._is_px4:
            return
        self._setpoints.take_over()
        if not self.rescue:  # that has followed the vehicle, which is not in trim
            navigation = self._navigation
            self._loop.take_over(navigation.time, navigation.state, self._setpoints.thrust_found())

    def fly(self, now: float) -> None:
        """Run the controller on a new state, or by dead reckoning if that is overdue, and send its command.

        If it fails, nothing is sent and `failure` says why.
        """
        self._watch_the_route(now)
        # Against a vehicle that does not get its orders the observers would wind up, and their wild
        # setpoints might only be late. So the states are left aside while PX4 does not answer.
        is_answered = self.is_answered(now)
        is_new = is_answered and self._navigation.time > max(self.flown_on, now - self.oldest_state)
        is_blind = not is_answered or now - self._state_taken_at > _SETPOINT_HELD
        if not (is_new or (is_blind and now - self.commanded_at > _BLIND_PERIOD)):
            return
        started = perf_counter()
        try:
            self._command(now, is_new)
        except (Exception, SystemExit) as error:  # a user's controller or trajectory may raise anything
            self.failure = describe(error)
            return
        self.took = perf_counter() - started
        self.failure = None
        self.commanded_at = now
        self.steps += 1
        if is_new:
            self.flown_on = self._navigation.time
            self._state_taken_at = now

    def _watch_the_route(self, now: float) -> None:
        """Go on through PX4's rate loop if only the link to the motors has failed."""
        if failure := self._sender.failure(now):
            self.route_failure = failure
            self._sender.stop()
            self._sender = self._setpoints
            self.thrust_route = USUAL_THRUST_ROUTE
            if in_patterns := self._on_the_rate_loop:
                in_patterns.loop.carry_on(self._loop)
                if self._controllers.has_low_thrust:
                    in_patterns.lower_thrust()
                self._controllers = in_patterns
                self.tilt_commander.level()
            if self.rescue:
                self.rescue.allocator.reroute(self.freedom)
            self._model_the_route()
            self._rerouted_at = now
            self._state_taken_at = self.commanded_at = -math.inf  # so that a setpoint goes at once

    def is_answered(self, now: float) -> bool:
        """Whether PX4 has shown just now that what we send reaches it."""
        return now - self._client.answered_at <= _ANSWER_OVERDUE

    def _command(self, now: float, has_new_state: bool) -> None:
        navigation = self._navigation
        plan = self.plan
        assert plan is not None
        acts_at = now + self._sender.delay
        if self._is_px4:
            self.reference = plan(acts_at)
            servo = self.airframe.servo
            self._client.send_position(now, navigation.for_autopilot(self.reference))
            self.tilt_commander.command = clamp(self.reference.tilt, servo.min_angle, servo.max_angle)
            return
        if has_new_state:
            # The ground's push is no wind, and shows nothing of the tilt.
            airborne = self._client.airborne and not self._controllers.has_low_thrust
            step = self._loop.step(navigation.time, navigation.state, acts_at, plan, airborne)
        else:
            step = self._loop.dead_reckon(acts_at, plan)
        held_for = min(now - self.commanded_at, _SETPOINT_HELD)  # as long as the last one, presumably
        self.step = step
        self.reference = step.reference
        self.tilt_commander.command = step.order.tilt
        self.tilt_commander.right = step.order.right_tilt
        self.tilt_commander.twist = step.order.twist_tilt
        self.tilt_commander.free_angles = step.order.angles
        if self.route_failure and not (self.rescue or self._setpoints.can_carry(step)):
            raise AutopilotError("this firmware's rate loop takes no tilt and no sideways thrust")
        self._sender.tilt_error = step.observation.tilt_error
        if self._controllers.has_low_thrust and not self.rescue:
            self._sender.send_on_the_ground(now, step.order, step.command.thrust, held_for)
        else:
            self._sender.send(now, step.order, held_for)
        if self._sender.awaits_px4 or now - self._rerouted_at < _PROMPTING:
            self._client.prompt_commander()

    def break_off(
        self, now: float, *, keep_tilt: bool = False, to_rest: bool = False, in_haste: bool = False
    ) -> None:
        """Change the plan: brake from where the vehicle is, while the tilt goes back to zero.

        `in_haste`, or if the servo may be reversed, it does so as fast as that goes.
        """
        assert self.plan is not None
        time = self._navigation.time
        state = self._navigation.state
        command = self.tilt_commander.command
        if self.step and now - time > _SETPOINT_HELD:  # what it has done since is known only to the model
            time, state = self.step.observation[:2]
        if self.way_back:
            state = state._replace(velocity=gacore.ZERO_VECTOR)
        if self.has_relieved_user and state.velocity.z > 0.0:  # a gentle braking could end under the ground
            state = state._replace(velocity=state.velocity._replace(z=0.0))
        geometry = self.airframe.geometry
        servo = self.airframe.servo
        tilt_error = self.learnt.tilt_error if self.learnt else 0.0
        may_be_reversed = tilt_error * math.copysign(1.0, command) < -TOLERATED_TILT_ERROR
        if not (in_haste or may_be_reversed):
            servo = servo._replace(max_rate=min(servo.max_rate, _GENTLE_TILT_RATE))
        pushes_any_way = geometry.side_reach > 0.0 or not tilts_only_forward(geometry)
        if pushes_any_way and self.reference.coordination and not keep_tilt:
            widest = math.hypot(command, self.tilt_commander.right)
            shortest = quickest_tilt(widest, 0.0, servo).duration
            self.plan.ease_off(time, state, self.reference, shortest, to_rest)
        else:
            tilt = quickest_tilt(command, command if keep_tilt else 0.0, servo)
            # Where only a link has failed, the course can be trusted, and left without a jolt.
            acceleration = self.reference.motion.acceleration if self.route_failure else gacore.ZERO_VECTOR
            self.plan.break_off(time, state, self.tilt, tilt, to_rest, acceleration)
        if self.way_back:
            self.plan.shift(now, self.way_back * _RETREAT)
            self.way_back = None
        self._navigation.stay_put()
        self.failure = None  # it may have been the old plan's, or the old controller's

    @property
    def learnt(self) -> gacore.Learnt | None:
        """What the flight has shown so far, while our controller flies it."""
        return self._loop.learnt if self.step else None

    @property
    def controller(self) -> gacore.Controller | None:
        """The one of ours that flies now."""
        return self._loop.controller if self.step else None

    @property
    def actuation(self) -> Actuation:
        """Only while our controller flies, or shadows PX4."""
        return self._loop.actuation

    @property
    def tilt(self) -> float:
        """The real forward tilt of the whole thrust (rad), as well as it is known."""
        return self._whole_tilts().forward

    @property
    def whole_tilt(self) -> float:
        """The size of that and the tilt to the right together."""
        return gacore.norm(self._whole_tilts())

    def _whole_tilts(self) -> gacore.Tilts:
        if self.step is None:
            return self._net_tilts(gacore.Tilts(self.tilt_commander.command))
        forward, right = self._loop.learnt_of_servos
        real_right = self.step.observation.hinges.right + right.tilt_error
        return self._net_tilts(gacore.Tilts(forward.at_tilt + forward.tilt_error, real_right))

    @property
    def tilt_when_levelled(self) -> float:
        """What would be left of `tilt` with its command at zero, by how the servo has followed so far."""
        servo = real_tilt(self.learnt or gacore.Learnt(), gacore.constant(0.0)).value
        return self._net_tilts(gacore.Tilts(servo)).forward

    @property
    def is_tilted(self) -> bool:
        """Too far for PX4 to be given the vehicle."""
        return self.whole_tilt > TOLERATED_TILT_ERROR

    def send_last_setpoint(self, now: float) -> None:
        self._sender.send_last(now)

    def cut_thrust(self, now: float) -> None:
        self._watch_the_route(now)
        if now - self.commanded_at > _BLIND_PERIOD:
            self.commanded_at = now
            self._sender.cut_thrust(now)

    def throttles(self) -> list[float] | None:
        """What the last step asked of the motors."""
        if self.step is None:
            return None
        geometry = self.airframe.geometry
        pairs = zip(geometry.rotors, self.step.order.thrusts, strict=True)
        return [throttle_at(rotor, thrust, geometry.curve) for rotor, thrust in pairs]

    def fall_back(self) -> None:
        """Put the built-in controller in the place of a user's."""
        self.has_relieved_user |= not self._is_px4 and self._controllers.setup.law is None
        if not self._is_px4 and self._controllers.fall_back():
            self._model_the_route()

    def calm_down(self) -> None:
        """From now on the built-in controller flies, with gentle gains, which end most oscillations."""
        if not self._is_px4:
            self._controllers.trust_the_gentle_one()
        self.fall_back()

    def lower_thrust(self) -> None:
        """Fly on the low thrust that tests for the ground, until `fall_back`."""
        if not self._is_px4:
            self._controllers.lower_thrust()

    @property
    def has_lowered_thrust(self) -> bool:
        """A damaged vehicle may need more than the low thrust for its torque."""
        if self.rescue is None or self.step is None:
            return True
        return self.step.allocation.achieved.thrust < _LOWERED * self.airframe.weight

    def expect_px4(self) -> None:
        """It has been asked to take the vehicle."""
        self._sender.expect_px4()

    def release(self) -> None:
        self.step = None
        self._sender.stop()
        self.tilt_commander.level()
