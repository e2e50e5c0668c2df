"""The phases in which we fly, and the hand-overs on either side of them."""

import math

from gacore import Vector, norm
from gacore.control.learning import TOLERATED_TILT_ERROR
from hil.errors import AutopilotError
from hil.mission.autopilot_phases import UNCONFIRMED
from hil.mission.context import MODE_TIMEOUT, FlightContext
from hil.mission.drift import Drift
from hil.mission.plan import Plan, anchored
from hil.mission.touchdown import DESCENT_SPEED, Touchdown
from hil.mission.transitions import Trigger
from hil.mocap.checks import SUSPECT_RATIO, pose_trouble
from hil.px4.modes import Mode
from hil.px4.setup import Steps
from hil.safety.feasibility import FlightEnvelope, possible_starts
from hil.safety.room import shortest_stop
from hil.safety.supervisor import SafetyLimits, Supervisor, is_saturated, safety_limits, servo_failure
from hil.scenario.plugins import describe
from hil.telemetry.feed import Level

_OFFER_TIME = 0.5
_MODE_KNOWN_FOR = 0.3
_PILOTS_HOVER_SPEED = 1.0
_SERVO_PATIENCE, _LANDED_PATIENCE = 2.0, 5.0


class OffboardPhases:
    """The phases from entering offboard to handing back, each as a generator."""

    def __init__(self, flight: FlightContext) -> None:
        self._flight = flight
        self._plan: Plan
        self._supervisor: Supervisor
        self._limits: SafetyLimits
        self._can_fly = self._fell_back = False
        self._offboard_timeout = math.inf

    def engaging(self) -> Steps[Trigger]:
        flight, client = self._flight, self._flight.client
        ask_at = flight.now + _OFFER_TIME
        while (mode := client.heartbeat.mode) is not Mode.OFFBOARD:
            if mode is not Mode.HOLD:
                flight.abort(f"PX4 changed to {mode} before the hand-over")
                return Trigger.TAKEN
            if flight.elapsed > MODE_TIMEOUT:
                flight.abort(
                    f"PX4 would not enter offboard (is {flight.settings.name('MAV_FWDEXTSP')} 1?)"
                    if flight.offboard.tilt_commander.in_command
                    else "PX4 would not give us the gimbal"
                )
            if flight.has_new_state:
                flight.offboard.stream_setpoint(flight.now)
            if flight.now >= ask_at and flight.offboard.tilt_commander.in_command:
                ask_at = flight.now + flight.ask_period
                client.ask_for_mode(Mode.OFFBOARD)
            yield
        north, east, _ = flight.navigation.state.position
        if flight.indoors:  # the course was checked against the walls from the middle of the room
            north, east = flight.setup.safety.floor_centre
        return self._take_over(Vector(north, east, -flight.setup.parameters.height))

    def standby(self) -> Steps[Trigger]:
        flight, client = self._flight, self._flight.client
        offered_at, told, tell_at = -math.inf, None, flight.now
        while not (
            client.heartbeat.mode is Mode.OFFBOARD and client.airborne and flight.now - offered_at < 1.0
        ):
            waiting = self._why_not_now()
            if waiting != told and flight.now >= tell_at:
                told, tell_at = waiting, flight.now + 1.0
                flight.say(
                    Level.INFO, f"waiting {waiting}" if waiting else "ready: switch to offboard to begin"
                )
            if not waiting and flight.has_new_state:
                offered_at = flight.now
                flight.offboard.stream_setpoint(flight.now)
            yield
        flight.fix_frame()
        return self._take_over(flight.navigation.state.position)

    def _why_not_now(self) -> str:
        """What we are waiting for before a pilot may hand over, if anything.

        While there is a reason we offer no setpoint, and so PX4 refuses the pilot's switch.
        """
        flight, client = self._flight, self._flight.client
        state, safety, envelope = flight.navigation.state, flight.setup.safety, flight.setup.envelope
        if not (client.heartbeat.armed and client.airborne):
            return "for the pilot to take off"
        if client.heartbeat.mode is Mode.OFFBOARD:
            return "for the pilot to leave offboard, which we did not offer"
        if client.heartbeat.failsafe:  # on hearing setpoints PX4 could go back to offboard unasked
            return "for the pilot to end PX4's failsafe by choosing a mode"
        if not flight.offboard.tilt_commander.in_command:
            return "for control of the gimbal"
        if not client.has_position or client.unusable:
            return "for a position estimate"
        if flight.indoors and (trouble := pose_trouble(client.estimator, SUSPECT_RATIO)):
            return f"while {trouble}"
        low, high = possible_starts(safety, FlightEnvelope() if flight.setup.absolute else envelope)
        north, east, down = state.position + flight.navigation.offset
        for name, least, value, most in (
            ("a height", -high.z, (0.0 if flight.indoors else client.home_down) - down, -low.z),
            ("a north", low.x, north, high.x),
            ("an east", low.y, east, high.y),
        ):
            if not least < value < most:
                return f"for {name} between {least:.1f} m and {most:.1f} m, from which the trajectory fits"
        return "for a hover" if norm(state.velocity) > _PILOTS_HOVER_SPEED else ""

    def _take_over(self, start: Vector) -> Trigger:
        flight, safety = self._flight, self._flight.setup.safety
        course = flight.setup.course if flight.setup.absolute else anchored(flight.setup.course, start)
        self._plan = flight.plan = Plan(flight.now, flight.navigation.state, course, shortest_stop(safety))
        start = course(0.0).motion.position
        self._limits = safety_limits(
            safety, flight.setup.controller.most_thrust(flight.offboard.airframe), start
        )
        self._supervisor = Supervisor(safety, self._limits, flight.traits.real_time)
        self._can_fly, self._offboard_timeout = True, flight.offboard_timeout
        flight.offboard.take_over()
        return Trigger.NEXT

    def lead_in(self) -> Steps[Trigger]:
        return self._fly_until(self._plan.course_start - 1e-9)

    def tracking(self) -> Steps[Trigger]:
        return self._fly_until(self._plan.course_end + 1e-9)

    def lead_out(self) -> Steps[Trigger]:
        return self._fly_until(self._plan.end)

    def _fly_until(self, end: float) -> Steps[Trigger]:
        while self._flight.now < end:
            self._fly()
            if self._flight.abort_reason:
                return Trigger.ABORT
            yield
        return Trigger.NEXT

    def untilting(self) -> Steps[Trigger]:
        """Brake, and bring the tilt back to zero.

        Without a state to fly on, the tilt and the vehicle go back at the same moment.
        """
        flight, offboard, navigation = self._flight, self._flight.offboard, self._flight.navigation
        offboard.fall_back()
        self._fell_back = True
        self._plan.break_off(
            navigation.time,
            navigation.state,
            offboard.tilt_commander.command,
            offboard.tilt,
            offboard.airframe.servo,
        )
        while self._can_fly and flight.now < self._plan.end + flight.client.timing.round_trip:
            self._fly()
            yield
        while self._can_fly and offboard.learnt and abs(offboard.tilt) > TOLERATED_TILT_ERROR:
            if flight.now > self._plan.end + _SERVO_PATIENCE:
                flight.add_reason(
                    f"the tilt servo keeps the thrust at {math.degrees(offboard.tilt):.0f} deg, "
                    "where PX4 cannot hold the vehicle, so we land it"
                )
                return Trigger.STUCK
            self._fly()
            yield
        return Trigger.NEXT

    def descending(self) -> Steps[Trigger]:
        """Go straight down, and stop the rotors on the ground until PX4 knows that it has landed."""
        flight, offboard = self._flight, self._flight.offboard
        touchdown = Touchdown(max(map(norm, offboard.airframe.rotors.positions)))
        self._plan.descend(flight.now, DESCENT_SPEED)
        flight.safe_mode = Mode.LAND
        while self._can_fly and flight.client.airborne and flight.now < touchdown.at + _LANDED_PATIENCE:
            touchdown.follow(flight.now, flight.navigation.state, offboard.reference.motion.position)
            if touchdown.at == math.inf:
                self._fly()
            elif flight.has_new_state:
                offboard.cut_thrust(flight.now)
            yield
        self._can_fly = False
        return Trigger.NEXT

    def handing_back(self) -> Steps[Trigger]:
        flight, client, tilt_commander = (
            self._flight,
            self._flight.client,
            self._flight.offboard.tilt_commander,
        )
        ask_at, drift = flight.now, flight.truth and Drift(flight.now, flight.truth.state)
        while client.heartbeat.mode is Mode.OFFBOARD:
            if drift and flight.truth:
                drift.follow(flight.now, flight.truth.state)
            if flight.elapsed > MODE_TIMEOUT:
                if drift is None:
                    raise AutopilotError(UNCONFIRMED)
                flight.cut_link = drift
                return Trigger.TAKEN
            # Without a position PX4 refuses Hold. If it refuses Land too, silence calls up its failsafe.
            if self._can_fly and flight.elapsed < 2.0:
                self._fly()
            tilt_commander.command = 0.0
            # Only while we know that it is still in offboard: a blind order could overrule a pilot.
            if flight.now >= ask_at and flight.now - client.heartbeat_at < _MODE_KNOWN_FOR:
                ask_at = flight.now + flight.ask_period
                tilt_commander.send(flight.now)
                # Land makes PX4 level a gimbal that we do not command.
                may_hold = flight.elapsed < 1.0 and client.has_global_position and tilt_commander.in_command
                client.ask_for_mode(flight.safe_mode if may_hold else Mode.LAND)
            yield
        return Trigger.NEXT

    def _fly(self) -> None:
        flight, client, navigation = self._flight, self._flight.client, self._flight.navigation
        # A clock that follows the autopilot's hides a slowly growing backlog; the round trip shows it.
        age = max(flight.now - navigation.time, client.timing.round_trip if flight.traits.real_time else 0.0)
        if reason := self._supervisor.check_state(age, client.unusable) or self._failsafe_due():
            self._can_fly = False
            flight.abort(reason)
            return
        if rival := flight.offboard.tilt_commander.rival:
            flight.abort("another sender (system {}, component {}) took the gimbal".format(*rival))
        if flight.has_lost_position:
            flight.abort("the estimator has lost its position")
        if flight.indoors and (reason := pose_trouble(client.estimator)):
            flight.abort(reason)
        if reason := self._supervisor.check_battery(client.battery):
            flight.safe_mode = Mode.LAND
            flight.abort(reason)
        if flight.has_new_state:
            flight.has_new_state = False
            self._step()

    def _failsafe_due(self) -> str | None:
        """A reason to stop, if PX4 has not heard us for its offboard time-out.

        Unheard for that long, we have lost the vehicle to PX4's failsafe. One setpoint would undo it.
        """
        unheard = self._flight.now - self._flight.client.answered_at
        overdue = unheard > self._offboard_timeout
        return f"PX4 has not answered for {unheard:.2f} s, so its failsafe is due" if overdue else None

    def _step(self) -> None:
        flight, offboard = self._flight, self._flight.offboard
        try:
            offboard.fly(flight.now, self._plan)
        except (Exception, SystemExit) as error:  # a user's controller or trajectory may raise anything
            self._can_fly = not self._fell_back
            flight.abort(f"the controller failed: {describe(error)}")
            return
        step, target = offboard.step, offboard.reference.motion.position
        state = step.observation.state if step else flight.navigation.state
        saturated = step is not None and is_saturated(self._limits, step.command, step.allocation)
        if (learnt := offboard.learnt) and learnt.servo_doubt >= 1.0:
            flight.abort(servo_failure(learnt.at_tilt, learnt.tilt_error))
        if reason := self._supervisor.check_step(flight.now, state, target, saturated, offboard.took):
            flight.abort(reason)
