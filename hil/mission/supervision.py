"""Gives the supervisor the samples of a flight through an autopilot."""

from gacore import ZERO_VECTOR, Learnt, Motion, Observation, State, Vector
from gacore.jit import Kernel, Slots, packed
from hil.mission.context import FlightContext
from hil.mission.transitions import RULES, Trigger
from hil.px4.modes import Mode
from hil.safety import breaches
from hil.safety.hinge_watch import hinge_watch_for
from hil.safety.limits import explain, safety_limits
from hil.safety.supervisor import (
    EVERY_DUTY,
    Duties,
    Findings,
    SupervisedMoment,
    first_memory,
    is_saturated,
    supervise,
)

_WATCHED_MODES = (Mode.OFFBOARD, Mode.TAKEOFF, Mode.HOLD, Mode.LAND)
"""In any other a pilot flies, and may go anywhere."""
_SHORT_TICK = 0.006
"""Seconds. With longer ones the next tick has the next state, and a state that waited would be missed."""
_NOTHING_LEARNT = Learnt(), Learnt()
_NOTHING_FOUND = Findings()
_SUPERVISE = Kernel(supervise)


class Supervision:
    """Call `follow`, and then ask for what it found. Each answer is a reason to end the flight, or None."""

    def __init__(self, flight: FlightContext) -> None:
        self._flight = flight
        table = flight.setup.controller
        airframe = flight.offboard.airframe
        hinge_watch = hinge_watch_for(airframe, table.twist_observer)
        self._limits = safety_limits(
            flight.setup.safety, table.most_thrust(airframe), hinge_watch, ZERO_VECTOR
        )
        self._packed = packed(self._limits)
        self._memory = first_memory(self._limits)
        self._findings = _NOTHING_FOUND
        self._steps_seen = 0
        self._has_new_step = False
        self._state_waits = False
        self._ticked_at = 0.0
        self._reported: set[int] = set()
        any_sample = SupervisedMoment(
            0.0, 0.0, State(), State(), Observation(), Motion(), False, _NOTHING_LEARNT, EVERY_DUTY
        )
        self._supervise = _SUPERVISE.bind(self._packed, self._memory, any_sample)

    def follow(self) -> None:
        """Take in the newest state and control step, as far as the phase has triggers for them."""
        flight = self._flight
        offboard = flight.offboard
        navigation = flight.navigation
        rule = RULES[flight.phase]
        self._has_new_step = offboard.steps != self._steps_seen and Trigger.LIMIT in rule.next
        self._findings = _NOTHING_FOUND
        has_new_state = flight.has_new_state or self._state_waits
        # A state waits one tick for the control step that it brings, so that the command need not wait.
        self._state_waits = flight.has_new_state and not (self._state_waits or self._has_new_step)
        self._state_waits &= flight.now - self._ticked_at < _SHORT_TICK
        self._ticked_at = flight.now
        if self._state_waits or not (has_new_state or self._has_new_step):
            return
        duties = Duties(
            has_new_state and Trigger.OSCILLATION in rule.next,
            self._has_new_step,
            has_new_state and Trigger.FENCE in rule.next and self._is_fenced(),
            rule.may_be_low,
        )
        if not (duties.oscillation or duties.control or duties.place):
            return
        self._steps_seen = offboard.steps if self._has_new_step else self._steps_seen
        step = offboard.step  # there is none under PX4's own controller
        sample = SupervisedMoment(
            flight.now,
            navigation.time,
            navigation.state,
            navigation.present if duties.place else navigation.state,
            step.observation if step else Observation(flight.now, navigation.state),
            offboard.reference.motion,
            step is not None and is_saturated(self._limits, step.command, step.allocation),
            offboard.servos or _NOTHING_LEARNT,
            duties,
            Slots.of(step.order.angles if step else (), 0.0),
        )
        self._memory, self._findings = self._supervise(self._packed, self._memory, sample)

    def oscillation(self) -> str | None:
        return explain(self._limits, self._findings.oscillation)

    def control(self) -> str | None:
        flight = self._flight
        breach = self._findings.control
        if breach.kind == breaches.HINGE_FAILED and flight.offboard.failed_hinge is None:
            flight.offboard.failed_hinge = int(breach.where)
        took, limit = flight.offboard.took, flight.setup.safety.max_step_time
        if breach.kind == breaches.NONE and self._has_new_step and flight.traits.real_time and took > limit:
            return f"a control step took {took * 1e3:.0f} ms (safety.max_step_time is {limit:g})"
        return explain(self._limits, breach)

    def place(self) -> str | None:
        """Each limit is reported once, since the way back is long."""
        breach = self._findings.place
        if breach.kind == breaches.NONE or breach.kind in self._reported:
            return None
        self._reported.add(breach.kind)
        return explain(self._limits, breach)

    def _is_fenced(self) -> bool:
        """Whether the fence holds now. It is moved to where it belongs."""
        flight = self._flight
        heartbeat = flight.client.heartbeat
        plan = flight.offboard.plan
        centre: Vector | None = plan.start if plan else flight.navigation.takeoff_point
        if not (heartbeat.armed and heartbeat.mode in _WATCHED_MODES and centre):
            return False
        if centre != self._limits.centre:
            self._limits = self._limits._replace(centre=centre)
            self._packed = packed(self._limits)
        return True
