"""Turns the newest state and the plan into what is sent to the autopilot."""

import math
from functools import partial
from time import perf_counter

import gacore
from gacore import ZERO_BIVECTOR, ControlStep, Reference
from gacore.control.learning import TOLERATED_TILT_ERROR, real_tilt
from gacore.geometry import tilts_only_forward
from gacore.hinge_allocation import trim
from gacore.jit import Kernel, packed
from gacore.limits import clamp
from gacore.motors import throttle_at
from gacore.net_thrust import net_tilts
from hil.controllers.plug_in import PlugInController, control_loop
from hil.mission.navigation import Navigation
from hil.mission.plan import Plan, quickest_tilt
from hil.mission.setup import OffboardSetup
from hil.mission.touchdown import low_thrust_controller
from hil.plant.sensors import STEP
from hil.px4.client import Client
from hil.px4.firmware import RateAndMixerGains, Setpoint, SetpointMaker, thrust_of
from hil.px4.servo_mix import ServoInputs
from hil.routes.thrust import USUAL_THRUST_ROUTE, ThrustRoute
from hil.routes.tilt_commander import TiltCommander
from hil.safety.priority import PLUG_IN, real_time_priority
from hil.scenario.plugins import describe

_SETPOINT_HELD = 0.05
"""Seconds for which PX4 is left with the last setpoint when no state comes. That may be a sharp turn."""
_ANSWER_OVERDUE = 0.14
"""Seconds. By then PX4 has been asked several times."""
_OLDEST_STATE = 0.35
"""Seconds. On older states the loop is unstable, and dead reckoning flies better."""
_GENTLE_TILT_RATE = 1.2
"""rad/s. The fuselage has to pitch as fast as the rotors tilt, on top of any oscillation."""
_BLIND_PERIOD = 0.007
"""Seconds between the setpoints that answer no state: every second tick."""
_ANY_RATE = gacore.Bivector(math.nan, math.nan, math.nan)
"""PX4 takes the measured rate for this. In airmode it would run the rotors up to hold any other."""
_NET_TILTS = Kernel(net_tilts)


class OffboardController:
    """Runs the controller on each new state, and sends its setpoint and tilt to the autopilot.

    Everything is compiled when this is made, before any link is opened.
    """

    def __init__(
        self, setup: OffboardSetup, tilt_commander: TiltCommander, client: Client, navigation: Navigation
    ) -> None:
        self.airframe = setup.controller.airframe
        self._pulse_wait = setup.pulse_wait
        geometry = packed(self.airframe.geometry)
        self._net_tilts = partial(_NET_TILTS.bind(geometry, gacore.Tilts()), geometry)
        self._hover = trim(self.airframe.geometry, self.airframe.weight)
        self._trim_yaw = 0.0
        """What hinges need of PX4's yaw to hold a heading. Its integrator has that at the hand-over."""
        self._sends_thrust_vector = False
        self._untilting_servo = self.airframe.servo
        self.tilt_commander = tilt_commander
        self.oldest_state = max(setup.max_state_age, _OLDEST_STATE)
        """Seconds. An older state is not flown on."""
        self.failed_hinge: int | None = None
        self.resting_tilt = 0.0
        """The forward tilt (rad) to which a flight that is broken off returns."""
        self.plan: Plan | None = None
        self.step: ControlStep | None = None
        self.steps = 0
        self.failure: str | None = None
        """What went wrong in the last step."""
        self.flown_on = -math.inf
        """When the state of the last good step was sampled."""
        self.commanded_at = -math.inf
        self._state_taken_at = -math.inf
        self.setpoint: Setpoint | None = None
        self.reference = Reference()
        self.took = 0.0
        """Wall-clock seconds of the last step."""
        self.thrust_route = USUAL_THRUST_ROUTE
        self._client = client
        self._navigation = navigation
        self._is_px4 = setup.is_px4
        self._firmware: RateAndMixerGains
        gacore.lead_out(Reference())  # compiles the braking now, so that an abort never waits for that
        if not self._is_px4:
            tuning = setup.controller.tuning
            self._controller = self._trusted = setup.controller.build()
            if setup.controller.law is None:
                self._trusted = gacore.CompiledController(gacore.Law.GA, self.airframe, tuning)
            self._gentle = setup.gentle.build(), setup.gentle.observers
            self._low_thrust = low_thrust_controller(self.airframe, tuning)
            self._observers = setup.controller.observers
            self._loop = control_loop(self.airframe, self._controller, self._observers)
            self._make_setpoint = SetpointMaker(self.airframe.geometry)

    def use_wall_clock(self, patience: float) -> None:
        """A plug-in with a rate of its own then works beside the link, and may be `patience` s late."""
        if not self._is_px4 and isinstance(self._controller, PlugInController):
            self._controller.work_in_background(self._trusted, patience, partial(real_time_priority, PLUG_IN))

    def configure(
        self, firmware: RateAndMixerGains, thrust_route: ThrustRoute, takes_thrust_vector: bool
    ) -> None:
        self._firmware = firmware
        is_canted = self.airframe.geometry.side_reach > 0.0
        route = self.tilt_commander.route
        self._sends_thrust_vector = takes_thrust_vector and (
            is_canted or bool(route and route.in_thrust_vector)
        )
        self.thrust_route = thrust_route
        if not self._is_px4:
            tilt_delay = self.tilt_commander.mean_age + self._pulse_wait
            inner = thrust_route.inner_loop(firmware, self.airframe, tilt_delay)
            self._loop = control_loop(self.airframe, self._controller, self._observers, inner)
            self._make_setpoint = SetpointMaker(self.airframe.geometry, firmware)

    def stream_setpoint(self, now: float) -> None:
        """Stream a setpoint that carries on as PX4 is doing. PX4 enters offboard only if it hears one."""
        if self._is_px4:
            state = self._navigation.state
            self.send_position(now, gacore.Motion(state.position), gacore.to_euler(state.attitude).yaw)
        else:
            self._send(now, Setpoint(ZERO_BIVECTOR, self._thrust_in_use(), ZERO_BIVECTOR))

    def send_position(self, now: float, motion: gacore.Motion, heading: float) -> None:
        """Leave the flying to PX4's position controller."""
        level = gacore.Turning(gacore.from_euler(0.0, 0.0, heading))
        self._client.send_position(now, self._navigation.for_autopilot(Reference(motion, level)))

    def take_over(self, now: float, plan: Plan) -> None:
        self.plan = plan
        self.commanded_at = now
        self._state_taken_at = now
        self.flown_on = math.nextafter(self._navigation.time, -math.inf)
        if not self._is_px4:
            thrust = thrust_of(self._firmware, self.airframe.geometry, self._thrust_in_use())
            self._loop.take_over(self._navigation.time, self._navigation.state, thrust)
            self.tilt_commander.twist = self._hover.tilts.twist
            self._trim_yaw = (self.tilt_commander.servo_inputs() or ServoInputs()).yaw

    def fly(self, now: float) -> None:
        """Run the controller on a new state, or by dead reckoning if that is overdue, and send its command.

        If it fails, nothing is sent and `failure` says why.
        """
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

    def is_answered(self, now: float) -> bool:
        """Whether PX4 has shown just now that what we send reaches it."""
        return now - self._client.answered_at <= _ANSWER_OVERDUE

    def _command(self, now: float, has_new_state: bool) -> None:
        navigation = self._navigation
        plan = self.plan
        assert plan is not None
        # The rate loop sees a setpoint on its next sample.
        acts_at = now + self._client.timing.uplink + STEP
        if self._is_px4:
            self.reference = plan(acts_at)
            servo = self.airframe.servo
            self._client.send_position(now, navigation.for_autopilot(self.reference))
            self.tilt_commander.command = clamp(self.reference.tilt, servo.min_angle, servo.max_angle)
            return
        if has_new_state:
            # The ground's push is no wind, and shows nothing of the tilt.
            airborne = self._client.airborne and self._loop.controller is not self._low_thrust
            step = self._loop.step(navigation.time, navigation.state, acts_at, plan, airborne)
        else:
            step = self._loop.dead_reckon(acts_at, plan)
        held_for = min(now - self.commanded_at, _SETPOINT_HELD)  # as long as the last one, presumably
        self.step = step
        self.reference = step.reference
        self.tilt_commander.command = step.order.tilt
        self.tilt_commander.right = step.order.right_tilt
        self.tilt_commander.twist = step.order.twist_tilt
        servos = self.tilt_commander.servo_inputs() or ServoInputs()
        self.setpoint = self._make_setpoint(step.order, held_for, servos.yaw - self._trim_yaw)
        self._send(now, self.setpoint, servos)

    def break_off(self, now: float, *, keep_tilt: bool = False, to_rest: bool = False) -> None:
        """Change the plan: brake from where the vehicle is, while the tilt goes back to zero."""
        assert self.plan is not None
        time = self._navigation.time
        state = self._navigation.state
        command = self.tilt_commander.command
        if self.step and now - time > _SETPOINT_HELD:  # what it has done since is known only to the model
            time, state = self.step.observation[:2]
        self.resting_tilt = self._tilt_to_rest_at()
        geometry = self.airframe.geometry
        pushes_any_way = geometry.side_reach > 0.0 or not tilts_only_forward(geometry)
        if pushes_any_way and self.reference.coordination and not (keep_tilt or self.resting_tilt):
            widest = math.hypot(command, self.tilt_commander.right)
            shortest = quickest_tilt(widest, 0.0, self._untilting_servo).duration
            self.plan.ease_off(time, state, self.reference, shortest, to_rest)
        else:
            tilt = quickest_tilt(command, command if keep_tilt else self.resting_tilt, self._untilting_servo)
            self.plan.break_off(time, state, self.tilt, tilt, to_rest)
        self._navigation.stay_put()
        self.failure = None  # it may have been the old plan's, or the old controller's

    @property
    def learnt(self) -> gacore.Learnt | None:
        """What the flight has shown so far, while our controller flies it."""
        return self._loop.learnt if self.step else None

    @property
    def servos(self) -> tuple[gacore.Learnt, gacore.Learnt] | None:
        """That, and the like for hinges that only push to the right."""
        return self._loop.learnt_of_servos if self.step else None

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
        """PX4 flies the last setpoint until its failsafe, or whenever it arrives. This one turns nothing."""
        if self.setpoint and any(
            self.setpoint.sideways
        ):  # at any attitude, the last force is what holds it up
            self._send(now, self.setpoint._replace(rate=ZERO_BIVECTOR))
        elif self.setpoint:
            self._send(now, Setpoint(ZERO_BIVECTOR, self._hover_thrust(), ZERO_BIVECTOR))

    def cut_thrust(self, now: float) -> None:
        if now - self.commanded_at > _BLIND_PERIOD:
            self.commanded_at = now
            self.setpoint = Setpoint(ZERO_BIVECTOR, 0.0, ZERO_BIVECTOR)
            self._send(now, self.setpoint._replace(rate=_ANY_RATE))

    def throttles(self) -> list[float] | None:
        """What the last step asked of the motors."""
        if self.step is None:
            return None
        geometry = self.airframe.geometry
        pairs = zip(geometry.rotors, self.step.order.thrusts, strict=True)
        return [throttle_at(rotor, thrust, geometry.curve) for rotor, thrust in pairs]

    def _tilt_to_rest_at(self) -> float:
        """Zero, unless one of two hinges has failed. The other cancels its yaw only by standing as it does.

        Holding the heading has taken it there already.
        """
        if self.failed_hinge is None or len(self.airframe.geometry.hinges) != 2:
            return 0.0
        sound = 1 - self.failed_hinge
        share = self.airframe.geometry.hinges[sound].share.forward
        servo = self.airframe.servo
        return (
            clamp(self.tilt_commander.angles()[sound] / share, servo.min_angle, servo.max_angle)
            if share
            else 0.0
        )

    def fall_back(self) -> None:
        """Put the built-in controller in the place of a user's."""
        if not self._is_px4:
            self._loop.controller = self._trusted

    def calm_down(self) -> None:
        """From now on the built-in controller flies, with gentle gains, which end most oscillations."""
        servo = self.airframe.servo
        self._untilting_servo = servo._replace(max_rate=min(servo.max_rate, _GENTLE_TILT_RATE))
        if not self._is_px4:
            self._trusted, observers = self._gentle
            self._loop.retune(observers)
        self.fall_back()

    def lower_thrust(self) -> None:
        """Fly on the low thrust that tests for the ground, until `fall_back`."""
        if not self._is_px4:
            self._loop.controller = self._low_thrust

    def release(self) -> None:
        self.step = None
        self.setpoint = None
        self.tilt_commander.level()

    def _send(self, now: float, setpoint: Setpoint, servos: ServoInputs | None = None) -> None:
        sideways = None
        if self._sends_thrust_vector:
            servos = servos or self.tilt_commander.servo_inputs() or ServoInputs()
            sideways = setpoint.sideways[0] + servos.forward, setpoint.sideways[1] + servos.right
        self.thrust_route.send(self._client, now, setpoint, sideways)

    def _thrust_in_use(self) -> float:
        return self._client.thrust_target or self._hover_thrust()

    def _hover_thrust(self) -> float:
        """As a thrust setpoint."""
        return self._make_setpoint(
            gacore.Order(self._hover.thrusts, ZERO_BIVECTOR, ZERO_BIVECTOR, 0.0)
        ).thrust
