"""Gives the supervisor the samples of a flight through an autopilot."""

import math
from collections.abc import Callable
from functools import partial

from gacore import ZERO_VECTOR, Learnt, Motion, Observation, State, Vector, constant
from gacore.airframe_model import AirframeModel
from gacore.control.drive import Actuators
from gacore.control.loop import Actuation
from gacore.jit import Kernel, Slots, packed
from hil.mission.context import FlightContext
from hil.mission.damage_report import DamageReport
from hil.mission.transitions import OUR_MODES, RULES, Trigger
from hil.safety import breaches
from hil.safety.diagnosis import first_diagnosis
from hil.safety.limits import explain, safety_limits, watched
from hil.safety.supervisor import (
    EVERY_DUTY,
    Duties,
    Findings,
    SafetyLimits,
    Supervised,
    SupervisedMoment,
    first_memory,
    is_saturated,
    supervise,
)
from hil.telemetry.phase import Phase

_SHORT_TICK = 0.006
"""Seconds. With longer ones the next tick has the next state, and a state that waited would be missed."""
_ALOFT = 0.7
"""m, given the estimator's error. The ground's hold on a vehicle would look like failed hinges."""
_MOVING = 0.2
"""m/s, up or down. Lower than that height, only its motion shows that the vehicle is in the air."""
_SKIMMING = 0.5
"""m/s over the ground. A vehicle that takes off without a motor may slide away, and hardly climb."""
_NO_ACTUATION = Actuation(
    0.0, State(), Actuators(Slots.of((), 0.0), Slots.of((), constant(0.0))), (Learnt(), Learnt())
)
_NOTHING_FOUND = Findings()
_SUPERVISE = Kernel(supervise)


def compiled_supervisor(airframe: AirframeModel, limits: SafetyLimits) -> Callable[..., Supervised]:
    """`supervise` for this airframe. It takes the limits `packed`."""
    any_sample = SupervisedMoment(
        0.0, 0.0, State(), State(), Observation(), Motion(), False, _NO_ACTUATION, EVERY_DUTY
    )
    constants = packed(airframe)
    kernel = _SUPERVISE.bind(constants, packed(limits), first_memory(airframe, limits), any_sample)
    return partial(kernel, constants)


class Supervision:
    """Call `follow`, and then ask for what it found. Each answer is a reason to end the flight, or None."""

    def __init__(self, flight: FlightContext) -> None:
        self._flight = flight
        table = flight.setup.controller
        airframe = flight.offboard.airframe
        self._limits = safety_limits(
            flight.setup.safety, watched(airframe, table), ZERO_VECTOR, flight.indoors
        )
        self._packed = packed(self._limits)
        self._memory = first_memory(airframe, self._limits)
        self._report = DamageReport()
        self._news: str | None = None
        self._findings = _NOTHING_FOUND
        self._steps_seen = 0
        self._has_new_step = False
        self._state_waits = False
        self._was_shadowing = self._is_aloft = False
        self._ticked_at = 0.0
        self._reported: set[int] = set()
        self._supervise = compiled_supervisor(airframe, self._limits)

    def follow(self) -> None:
        """Take in the newest state and control step, as far as the phase has triggers for them."""
        flight = self._flight
        offboard = flight.offboard
        navigation = flight.navigation
        rule = RULES[flight.phase]
        self._has_new_step = offboard.steps != self._steps_seen and (
            offboard.is_shadowing or Trigger.PART_FAILED in rule.next
        )
        if self._has_new_step:
            self._follow_hands()
        self._findings = _NOTHING_FOUND
        self._news = None
        has_new_state = flight.has_new_state or self._state_waits
        # A state waits one tick for the control step that it brings, so that the command need not wait.
        self._state_waits = flight.has_new_state and not (self._state_waits or self._has_new_step)
        self._state_waits &= flight.now - self._ticked_at < _SHORT_TICK
        self._ticked_at = flight.now
        if self._state_waits or not (has_new_state or self._has_new_step):
            return
        has_model = self._is_aloft if offboard.is_shadowing else offboard.step is not None
        duties = Duties(
            has_new_state and Trigger.OSCILLATION in rule.next,
            self._has_new_step and Trigger.LIMIT in rule.next,
            has_new_state and Trigger.FENCE in rule.next and self._is_fenced(),
            rule.may_be_low,
            # Behind a slow link the model's rotors are not the real ones.
            self._has_new_step and has_model and flight.has_prompt_link,
        )
        if not (duties.oscillation or duties.control or duties.place or duties.parts):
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
            offboard.actuation if has_model else _NO_ACTUATION,
            duties,
        )
        self._memory, self._findings = self._supervise(self._packed, self._memory, sample)
        if duties.parts:
            self._news = self._report.follow(self._memory.diagnosis, flight.client.motor_speeds)
            if self._report.damage:
                offboard.suffer(self._report.damage)

    def _follow_hands(self) -> None:
        """The diagnosis starts afresh when the vehicle leaves the ground, and when we take it over."""
        flight = self._flight
        is_shadowing = flight.offboard.is_shadowing
        position, velocity, *_ = flight.navigation.present
        skims = flight.phase is Phase.TAKEOFF and math.hypot(velocity.x, velocity.y) > _SKIMMING
        is_clear = -position.z > _ALOFT or abs(velocity.z) > _MOVING or skims
        is_aloft = not is_shadowing or is_clear or (self._is_aloft and flight.phase is not Phase.LANDING)
        is_new = (is_aloft and not self._is_aloft) or (self._was_shadowing and not is_shadowing)
        self._was_shadowing, self._is_aloft = is_shadowing, is_aloft
        if is_new and not self._report.damage:
            diagnosis = first_diagnosis(flight.offboard.airframe, self._limits.diagnosis)
            self._memory = self._memory._replace(diagnosis=diagnosis)

    def part_in_px4s_hands(self) -> str | None:
        if not (self._report.damage and self._flight.may_take_back):
            return None
        return f"{self._news}, so we land it" if self._news else "we take it back, and land it"

    def part(self) -> str | None:
        """What has failed, when that is first found and whenever it is known better."""
        if self._news is None:
            return None
        if self._flight.phase is Phase.DESCENDING:
            return f"on the way down, {self._news}"
        if self._flight.phase is Phase.HANDING_BACK:
            return f"as PX4 takes the vehicle, {self._news}"
        return f"{self._news}, so we land it"

    def oscillation(self) -> str | None:
        breach = self._findings.oscillation
        return explain(self._limits, breach) if breach.kind else None

    def control(self) -> str | None:
        flight = self._flight
        breach = self._findings.control
        if not (breach.kind or self._has_new_step):
            return None
        if breach.kind == breaches.TOUCHED:
            flight.offboard.way_back = Vector(math.cos(breach.value), math.sin(breach.value), 0.0)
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
        if not (heartbeat.armed and heartbeat.mode in OUR_MODES and centre):
            return False
        if centre != self._limits.centre:
            self._limits = self._limits._replace(centre=centre)
            self._packed = packed(self._limits)
        return True
