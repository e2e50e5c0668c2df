"""Finds the triggers that interrupt a phase. The table of `transitions` says which of them count."""

import math
from collections.abc import Callable

from gacore import E3, norm
from gacore.control.learning import TOLERATED_TILT_ERROR
from hil.mission.context import FlightContext
from hil.mission.evidence import Evidence
from hil.mission.judge import Judge
from hil.mission.supervision import Supervision
from hil.mission.transitions import IN_CONTROL, RULES, Cause, Trigger
from hil.mocap.checks import pose_trouble
from hil.px4.modes import Mode
from hil.safety.limits import stale_state
from hil.safety.verdict import describe_crash
from hil.telemetry.phase import Phase

_LONGEST_DEAD_RECKONING = 3.5
"""Seconds without a state. By then the model is metres off in a gusty wind."""
_LONGEST_FAILURE = 0.1
"""Seconds for which the controller may fail at every step, where no other is left to take its place."""
_SERVO_PATIENCE = 2.0
"""Seconds for which the rotors may stay tilted after the command is level. A slow servo needs them."""
_CALM_PATIENCE = 5.0
"""Seconds after the plan's end."""
_RECOVERY_TIME = 2.0
"""Seconds for which a vehicle that a user's controller has lost may turn as fast as it can."""
_FAILSAFE_PATIENCE = 1.5
"""Seconds. A failsafe that goes on though PX4 hears our setpoints has some other cause than their loss."""
_BRIEF_DOUBT = 1.5
"""Seconds. PX4 v1.13 calls a good estimate invalid for as long as any one fusion fails."""
_STILL_AIRBORNE = 0.5
"""Seconds. On disarming PX4 reports the ground wherever it is, and that may reach us first."""
_ABOVE_THE_GROUND = 0.3
"""m. Lower than this a disarm is a landing, given the estimator's error."""
_LEVEL_COMMAND = 1e-3
"""rad. A tilt command under this is zero."""
_UPSET_RATE = 5.0
"""rad/s beyond the tilt's own. Rotors that saturate can keep such swings going, whatever the margins."""
_UPSET_TIME = 0.03
"""Seconds: several states."""
_STEEP = math.radians(50.0)
"""rad of lean. The two sequences' headings then differ by up to 25 degrees, which is past PX4's gate."""
_HEADING_TEST_MEMORY = 4.0
"""Seconds: three time constants of the filter on that test."""


class Watch:
    """Has a detector for each trigger that can come at any moment. A detector gives the reason, or None."""

    def __init__(self, flight: FlightContext, judge: Judge) -> None:
        self._flight = flight
        self._judge = judge
        self._supervision = Supervision(flight)
        self._airborne_at = -math.inf
        self._steep_at = -math.inf
        self._tilted = Evidence()
        self._in_failsafe = Evidence()
        self._turning_fast = Evidence()
        detectors: dict[Trigger, Callable[[], str | None]] = {
            Trigger.CRASH: self._crash,
            Trigger.DISARMED: self._disarmed,
            Trigger.TAKEN: self._taken,
            Trigger.FAILSAFE: self._failsafe,
            Trigger.UNHEARD: self._unheard,
            Trigger.STATE_STALE: self._state_stale,
            Trigger.STATE_LOST: self._state_lost,
            Trigger.CANNOT_FLY: self._cannot_fly,
            Trigger.PART_FAILED: self._supervision.part,
            Trigger.PX4_CANNOT_HOLD: self._supervision.part_in_px4s_hands,
            Trigger.STUCK: self._stuck,
            Trigger.OSCILLATION: self._supervision.oscillation,
            Trigger.UPSET: self._upset,
            Trigger.LIMIT: self._limit,
            Trigger.FENCE: self._supervision.place,
            Trigger.ABORT: lambda: "" if flight.abort_reason else None,  # the reason is recorded already
        }
        self._detectors = {
            phase: [(trigger, detectors[trigger]) for trigger in rule.next if trigger in detectors]
            for phase, rule in RULES.items()
        }

    def causes(self) -> list[Cause]:
        """The triggers that fire now, in the table's order, up to the first that ends the phase."""
        phase = self._flight.phase
        self._supervision.follow()
        found = []
        for trigger, detect in self._detectors[phase]:
            if (reason := detect()) is not None:
                found.append(Cause(trigger, reason))
                if RULES[phase].next[trigger] is not phase:
                    break
        return found

    def _crash(self) -> str | None:
        verdict = self._judge.verdict
        return describe_crash(verdict) if verdict.crash and self._flight.truth else None

    def _disarmed(self) -> str | None:
        flight = self._flight
        client = self._flight.client
        if client.heartbeat.armed:
            self._airborne_at = flight.now if client.airborne else self._airborne_at
            return None
        if flight.phase is Phase.STANDBY and not flight.truth:  # an estimate ends no pilot's own flight
            return None
        was_airborne = flight.now - self._airborne_at < _STILL_AIRBORNE + client.timing.round_trip
        if was_airborne and -flight.navigation.present.position.z > _ABOVE_THE_GROUND:
            return "PX4 disarmed in the air"
        if flight.phase in (Phase.STANDBY, Phase.RELEASED, Phase.HOLDING, Phase.LANDING):
            return None
        return "PX4 disarmed" if self._airborne_at > -math.inf else "PX4 disarmed without taking off"

    def _taken(self) -> str | None:
        flight = self._flight
        heartbeat = self._flight.client.heartbeat
        in_failsafe = self._failsafe()
        if self._in_failsafe.follow(flight.client.answered_at, bool(in_failsafe)) > _FAILSAFE_PATIENCE:
            return f"PX4's failsafe keeps the vehicle, in {heartbeat.mode}"
        if in_failsafe or heartbeat.mode in RULES[flight.phase].modes:
            return None
        return f"{self._mode_change()}: the pilot took the vehicle"

    def _failsafe(self) -> str | None:
        heartbeat = self._flight.client.heartbeat
        if heartbeat.failsafe and heartbeat.mode is not Mode.OFFBOARD:
            return f"{self._mode_change()}: its failsafe took the vehicle"
        return None

    def _mode_change(self) -> str:
        mode = self._flight.client.heartbeat.mode
        had_offboard = not IN_CONTROL.isdisjoint(self._flight.visited)
        return (
            f"PX4 left offboard for {mode}" if had_offboard else f"PX4 changed to {mode} before the hand-over"
        )

    def _unheard(self) -> str | None:
        return None if self._flight.is_heard else self._flight.why_unheard

    def _state_stale(self) -> str | None:
        flight = self._flight
        if flight.has_fresh_state:
            return None
        stale = stale_state(flight.state_age, flight.setup.safety.max_state_age)
        return f"{flight.client.unusable}, and {stale}" if flight.client.unusable else stale

    def _state_lost(self) -> str | None:
        return None if self._flight.has_usable_state else self._state_stale() or "the states have stopped"

    def _cannot_fly(self) -> str | None:
        flight = self._flight
        offboard = self._flight.offboard
        if (blind := flight.now - offboard.flown_on) > _LONGEST_DEAD_RECKONING:
            return f"there has been no state to fly on for {blind:.1f} s, so PX4 gets the vehicle as it is"
        if offboard.failure and flight.now - offboard.commanded_at > _LONGEST_FAILURE:
            return f"the controller keeps failing, so PX4 gets the vehicle as it is: {offboard.failure}"
        return None

    def _stuck(self) -> str | None:
        flight = self._flight
        offboard = self._flight.offboard
        if offboard.learnt is None:
            return None
        stays = offboard.is_tilted and abs(offboard.tilt_commander.command) < _LEVEL_COMMAND
        proved = self._tilted.follow(flight.navigation.time, stays) > _SERVO_PATIENCE
        # With the link in trouble there is no time to wait for a servo that is known to have failed.
        foreseen = (
            offboard.learnt.servo_doubt >= 1.0 and abs(offboard.tilt_when_levelled) > TOLERATED_TILT_ERROR
        )
        if proved or (foreseen and (self._state_lost() or self._unheard() or self._failsafe())):
            return (
                f"the tilt servo keeps the thrust at {math.degrees(offboard.tilt):.0f} deg, "
                "where PX4 cannot hold the vehicle, so we land it"
            )
        if flight.should_calm_first and flight.now > flight.plan.end + _CALM_PATIENCE:
            return "the vehicle does not come calm enough for PX4, so we land it"
        return None

    def _upset(self) -> str | None:
        navigation = self._flight.navigation
        if self._flight.offboard.has_relieved_user and self._flight.elapsed < _RECOVERY_TIME:
            return None
        is_fast = norm(navigation.state.rate) > _UPSET_RATE + abs(self._tilt_rate())
        if self._turning_fast.follow(navigation.time, is_fast) > _UPSET_TIME:
            return "it swung wildly, so gentle gains flew on"
        return None

    def _tilt_rate(self) -> float:
        step = self._flight.offboard.step
        return step.observation.tilt.rate if step else 0.0

    def _has_heading(self) -> bool:
        """Whether PX4's test of the poses' heading means anything.

        It picks one of two Euler sequences for the pose and again for its estimate. On a steep attitude
        those differ by up to half a turn, and one unlike pick stays in its filtered test for seconds.
        """
        if self._flight.navigation.state.attitude.rotate(E3).z < math.cos(_STEEP):
            self._steep_at = self._flight.now
        return self._flight.now - self._steep_at > _HEADING_TEST_MEMORY

    def _limit(self) -> str | None:
        flight = self._flight
        client = self._flight.client
        offboard = self._flight.offboard
        if offboard.route_failure:
            return f"{offboard.route_failure}, so PX4's rate loop flew on"
        if offboard.failure:
            return f"the controller failed: {offboard.failure}"
        if rival := offboard.tilt_commander.encoder.rival:
            return "another sender (system {}, component {}) took the gimbal".format(*rival)
        if not client.has_position and flight.now - client.position_at > _BRIEF_DOUBT:
            return "the estimator has lost its position"
        if flight.indoors and (trouble := pose_trouble(client.estimator, has_heading=self._has_heading())):
            return trouble
        if flight.battery_is_low:
            least = flight.setup.safety.min_battery
            return f"the battery is at {client.battery:.0%} (safety.min_battery is {least:g})"
        return self._supervision.control()
