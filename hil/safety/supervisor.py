"""The one supervisor: a pure step from the limits, its memory and a sample to what is wrong with a flight.

Flights through an autopilot, direct mode, campaigns and the environment all call `supervise`. A limit counts
as broken when two samples in a row find it so. Each test is written so that NaN fails it.
"""

import math
from typing import NamedTuple

from gacore import Allocation, Command, Learnt, Motion, Observation, State, Vector, norm
from gacore.airframe_model import AirframeModel
from gacore.control.loop import Actuation
from gacore.jit import jitable, outlined
from hil.safety import breaches
from hil.safety.breaches import NO_BREACH, NO_RIVAL, NONE, Breach
from hil.safety.diagnosis import diagnose, first_diagnosis
from hil.safety.diagnosis_terms import Diagnosis, DiagnosisSetup
from hil.safety.oscillation import Swings, follow_swings, no_swings, oscillation_in
from hil.safety.recovery import Recovery, height_lacking
from hil.safety.room import FLOOR, Box, side_passed, stopping_point
from hil.safety.touch import Touch, follow_touch

_NEARLY = 0.93
"""Of a thrust that is asked for, or of all that there is."""


class SafetyLimits(NamedTuple):
    """The `[safety]` table in the run's frame, as plain numbers."""

    centre: Vector
    """Of the fence."""
    radius: float
    min_height: float
    max_height: float
    tracking_error: float
    rate: float
    oscillation: float
    saturation: float
    most_thrust: float
    """N."""
    room: Box
    clearance: float
    diagnosis: DiagnosisSetup
    recovery: Recovery


class Duties(NamedTuple):
    """What of a sample is to be judged. That follows a flight's phase; a direct flight has only one."""

    oscillation: bool = True
    control: bool = True
    place: bool = True
    may_be_low: bool = False
    parts: bool = True


class SupervisedMoment(NamedTuple):
    """One moment of a flight, as it is known on board."""

    now: float
    measured_at: float
    measured: State
    """The newest state, for the oscillation."""
    unshifted: State
    """The same with the estimator's resets left in, for the fence."""
    seen: Observation
    """What the latest control step flew on."""
    wanted: Motion
    """The reference of that step."""
    is_saturated: bool
    actuation: Actuation
    duties: Duties


class SupervisorMemory(NamedTuple):
    """What one sample leaves for the next."""

    swings: Swings
    diagnosis: Diagnosis
    touch: Touch = Touch()
    saturated_since: float = math.inf
    outside_since: float = math.inf
    was_out_of_control: bool = False


class Findings(NamedTuple):
    """A breach for each of the duties, which a flight may answer differently."""

    oscillation: Breach = NO_BREACH
    control: Breach = NO_BREACH
    place: Breach = NO_BREACH
    part: Breach = NO_BREACH


class Supervised(NamedTuple):
    """The result of one step."""

    memory: SupervisorMemory
    findings: Findings


EVERY_DUTY = Duties()


def first_memory(airframe: AirframeModel, limits: SafetyLimits) -> SupervisorMemory:
    return SupervisorMemory(no_swings(), first_diagnosis(airframe, limits.diagnosis))


@outlined
def supervise(
    airframe: AirframeModel, limits: SafetyLimits, memory: SupervisorMemory, sample: SupervisedMoment
) -> Supervised:
    """Judge one sample. The `Slots` of the memory change in place."""
    swings, diagnosis, touch, saturated_since, outside_since, was_out_of_control = memory
    duties = sample.duties
    oscillation = control = place = part = NO_BREACH

    if duties.parts:
        diagnosis = diagnose(airframe, limits.diagnosis, diagnosis, sample.actuation)
        part = diagnosis.found

    if duties.oscillation:
        if sample.measured_at > swings.time:
            tilt_rate = sample.seen.tilt.rate
            swings = follow_swings(
                swings, sample.measured_at, sample.measured, sample.wanted, tilt_rate, limits.oscillation
            )
        axis, frequency = oscillation_in(swings)
        if axis >= 0:
            oscillation = Breach(breaches.OSCILLATING, frequency, float(axis), NO_RIVAL)

    if duties.control:
        saturated_since = min(saturated_since, sample.now) if sample.is_saturated else math.inf
        found = _control_breach(limits, airframe.body.gravity, sample, sample.now - saturated_since)
        if limits.diagnosis.needs_kalman:
            control = _servo_breach(sample.actuation.servos)
        if limits.diagnosis.trusts_forces and duties.parts and control.kind == NONE:
            touch, control = follow_touch(
                touch, diagnosis.residual, sample.actuation.state, sample.wanted.velocity
            )
        if control.kind == NONE and was_out_of_control:
            control = found
        was_out_of_control = found.kind != NONE

    if duties.place:
        found = _place_breach(limits, sample)
        outside_since = math.inf if found.kind == NONE else min(outside_since, sample.measured_at)
        if sample.measured_at > outside_since:
            place = found

    memory = SupervisorMemory(swings, diagnosis, touch, saturated_since, outside_since, was_out_of_control)
    return Supervised(memory, Findings(oscillation, control, place, part))


@jitable
def first_breach(findings: Findings) -> Breach:
    """In the order in which a flight's table has their triggers."""
    if findings.part.kind != NONE:
        return findings.part
    if findings.oscillation.kind != NONE:
        return findings.oscillation
    return findings.place if findings.control.kind == NONE else findings.control


@jitable
def is_saturated(limits: SafetyLimits, command: Command, allocation: Allocation) -> bool:
    """The twist does not count: the weak axis often gives way, and the position does not suffer."""
    thrust = allocation.achieved.thrust
    falls_short = abs(thrust) < _NEARLY * abs(command.thrust)
    return allocation.swing_kept < 1.0 or thrust >= _NEARLY * limits.most_thrust or falls_short


@jitable
def _control_breach(
    limits: SafetyLimits, gravity: float, sample: SupervisedMoment, saturated_for: float
) -> Breach:
    state = sample.seen.state
    error = norm(state.position - sample.wanted.position)
    rate = norm(state.rate)
    if not error <= limits.tracking_error:
        return Breach(breaches.OFF_TRACK, error, 0.0, NO_RIVAL)
    if not rate <= limits.rate:
        return Breach(breaches.TOO_FAST, rate, 0.0, NO_RIVAL)
    if saturated_for > limits.saturation:
        return Breach(breaches.SATURATED, saturated_for, 0.0, NO_RIVAL)
    if (
        limits.recovery.floor > -math.inf
        and height_lacking(limits.recovery, gravity, sample.seen, sample.wanted) > 0.0
    ):
        return Breach(breaches.HARD_TO_SAVE, -state.position.z, 0.0, NO_RIVAL)
    return NO_BREACH


@jitable
def _servo_breach(servos: tuple[Learnt, Learnt]) -> Breach:
    """These tests add up evidence of their own, so one sample is enough."""
    forward, right = servos
    if forward.servo_doubt >= 1.0:
        return Breach(breaches.SERVO_FAILED, forward.tilt_error, forward.at_tilt, NO_RIVAL)
    if right.servo_doubt >= 1.0:
        return Breach(breaches.RIGHT_SERVO_FAILED, right.tilt_error, right.at_tilt, NO_RIVAL)
    return NO_BREACH


@jitable
def _place_breach(limits: SafetyLimits, sample: SupervisedMoment) -> Breach:
    velocity = sample.unshifted.velocity
    position = sample.unshifted.position + velocity * (sample.now - sample.measured_at)
    may_be_low = sample.duties.may_be_low
    if limits.room.low.z > -math.inf:
        side = side_passed(limits.room, stopping_point(position, velocity))
        if side >= 0 and not (side == FLOOR and may_be_low):
            return Breach(breaches.WALL, 0.0, float(side), NO_RIVAL)
    distance = norm((position.x - limits.centre.x, position.y - limits.centre.y))
    if not distance <= limits.radius:
        return Breach(breaches.FENCE, distance, 0.0, NO_RIVAL)
    if not -position.z >= (-math.inf if may_be_low else limits.min_height):
        return Breach(breaches.TOO_LOW, -position.z, 0.0, NO_RIVAL)
    if not -position.z <= limits.max_height:
        return Breach(breaches.TOO_HIGH, -position.z, 0.0, NO_RIVAL)
    return NO_BREACH
