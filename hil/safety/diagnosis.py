"""Finds a failed motor or hinge, and tells which: a bank of hypotheses on one residual.

The residual r is the force and the torque that the states show, less those of the modelled rotors. Each part
is counted in its usual scatter, and what of it has long been there is taken off. Each hypothesis predicts a
residual m, and gains |r|^2 - |r - m|^2 over a sound vehicle:

    a motor has lost thrust    m is that rotor's load, times the share that fits best
    a hinge is stuck           its angle stays as it was when the gain last fell to zero, and is then fitted
    a hinge is reversed        its angle is the negative of the model's
    all hinges are so          the sum of those, since servos often share a supply and a calibration

A gust, a payload or a wall gives a force without the torque of any one part, or the other way round. Hinges
that give no torque, such as a common tilt, are left to the Kalman filter, which knows the wind.
"""

import math

from gacore import E3, ZERO_VECTOR, Learnt, State, dot, norm, torque_for
from gacore.airframe_model import AirframeModel, drag_force
from gacore.control.learning import learnt_push
from gacore.control.loop import Actuation
from gacore.elementary import expm1
from gacore.geometry import UNTURNED, axis_of, turn_by
from gacore.jit import Slots, jitable, outlined, scratch
from gacore.sector_allocation import NO_EFFECT, Effect
from hil.safety.breaches import NO_BREACH, NONE
from hil.safety.diagnosis_terms import (
    MEMORY,
    SMOOTHING,
    Diagnosis,
    DiagnosisSetup,
    Earlier,
    HingeEvidence,
    MotorEvidence,
    Residual,
    each_times,
    effect_of,
    in_scatters,
)
from hil.safety.hinge_diagnosis import failed_hinge, imbalance_in
from hil.safety.motor_diagnosis import failed_motor, follow_thrusts

# The residual's usual scatter.
_FORCE_SCATTER = 0.06
"""Of the weight."""
_TORQUE_SCATTER = (0.02, 0.02, 0.005)
"""Of the weight times an arm, about each axis."""
_GYRO_SCATTER = (1.5, 1.5, 1.0)
"""rad/s2 besides, from vibration."""
_FORGETTING = Effect(1.0, 1.0, 1.0, 0.5, 0.5, 0.1)
"""1/s, at which each part comes to count as usual. A hinge's error may grow slowly, and shows in the yaw."""
_FORGETTING_AFTERWARDS = Effect(1.0, 1.0, 0.0, 0.0, 0.0, 0.0)
"""Once a part has failed. What was learnt of the wind may then be far off."""
_SHORTEST_SPAN = 0.006
"""Seconds. States that come faster are taken two at a time, which tells as much."""
_LONGEST_SPAN = 0.05
"""Seconds between two states. Over a longer gap the orders may have been lost too."""
_SETTLING = 0.2
"""Seconds after such a gap, in which the modelled rotors meet the real ones again."""

_WORTH_A_LOOK = 0.1
"""Of the squared residual. In a calm flight the motors are not gone through."""
_STEP_TIME = 0.1
"""Seconds. A sudden loss is looked for against the residual of one to two such times ago."""
_SUDDEN = 4.0
"""Times the square of that change, as it has been of late. In a wild flight much looks like a motor."""
_BEYOND_LAG = 2.0
"""Times the square of what a wrong lag could make of the thrusts just now."""


def diagnosis_setup(airframe: AirframeModel) -> DiagnosisSetup:
    geometry = airframe.geometry
    arm = sum(map(norm, geometry.positions)) / len(geometry.rotors)
    force = _FORCE_SCATTER * airframe.weight
    torques = (
        math.hypot(share * airframe.weight * arm, inertia * gyro)
        for share, inertia, gyro in zip(_TORQUE_SCATTER, airframe.body.inertia, _GYRO_SCATTER, strict=True)
    )
    only_pushes = (2.0 * abs(hinge.share.twist) < norm(hinge.share[:2]) for hinge in geometry.hinges)
    return DiagnosisSetup(
        Effect(*(1.0 / scatter for scatter in (force, force, force, *torques))),
        bool(geometry.served.twist),
        any(only_pushes),
    )


def first_diagnosis(airframe: AirframeModel, setup: DiagnosisSetup) -> Diagnosis:
    geometry = airframe.geometry
    hinges = [HingeEvidence()] * len(geometry.hinges) * setup.watches_hinges
    return Diagnosis(Slots([MotorEvidence()] * len(geometry.rotors)), Slots.of(hinges, HingeEvidence()))


@outlined
def diagnose(
    airframe: AirframeModel, setup: DiagnosisSetup, before: Diagnosis, actuation: Actuation
) -> Diagnosis:
    """Take in a state. The `Slots` change in place."""
    span = actuation.time - before.residual.time
    if not span > _SHORTEST_SPAN:
        return before
    motors, hinges, all_hinges, last, earlier, _, has_found = before
    rotors = airframe.geometry.rotors
    thrusts, angles = actuation.actuators
    learnt = actuation.servos[0]
    strength = 1.0 + learnt.thrust_error
    turns = scratch(UNTURNED, len(angles))
    for index in range(len(angles)):
        error = airframe.geometry.hinges[index].share.forward * learnt.tilt_error
        turns[index] = turn_by(angles[index].value + (error if setup.needs_kalman else 0.0))
    effects = scratch(NO_EFFECT, len(rotors))
    load = NO_EFFECT
    for index in range(len(rotors)):
        effects[index] = effect_of(setup, rotors[index], axis_of(rotors[index], turns)) * strength
        load = load + effects[index] * thrusts[index]

    time, state = actuation.time, actuation.state
    is_first = last.time == -math.inf
    trusted_from = last.trusted_from if span <= _LONGEST_SPAN else time + (0.0 if is_first else _SETTLING)
    is_trusted = time > trusted_from
    fresh = -expm1(-span / SMOOTHING) if is_trusted else 1.0
    smoothed = usual = last.usual
    if is_trusted:
        shown = _load_shown(airframe, setup, last, state, learnt, span) - (last.load + load) * 0.5
        smoothed = last.smoothed + (shown - last.smoothed) * fresh
        forgetting = _FORGETTING_AFTERWARDS if has_found else _FORGETTING
        usual = usual + each_times(smoothed - usual, forgetting) * span
    step = span if is_trusted else 0.0
    lagged = span / (span + airframe.geometry.lag) if is_trusted else 1.0
    unsure = follow_thrusts(motors, thrusts, effects, fresh, lagged)
    earlier = _earlier_after(earlier, time, smoothed, unsure, step)
    change = smoothed - (usual if has_found else earlier.older)
    of_hinges, to_beat = NO_BREACH, 0.0
    if len(hinges) > 0:
        imbalance = imbalance_in(usual, effects[0] * thrusts[0])
        all_hinges, of_hinges, to_beat = failed_hinge(
            airframe, setup, before, actuation, smoothed - usual, imbalance, step
        )
    least_change = max(_SUDDEN * before.earlier.power, _BEYOND_LAG * dot(unsure, unsure))
    found = NO_BREACH
    largest = max(dot(change, change), dot(smoothed - usual, smoothed - usual))
    if has_found or max(largest, last.power) > _WORTH_A_LOOK:
        found = failed_motor(motors, effects, smoothed - usual, change, least_change, to_beat, step)
    if found.kind == NONE:
        found = of_hinges
        if found.kind != NONE and not has_found:  # their force has begun to count as usual
            usual = Effect(0.0, 0.0, usual.z, usual.roll, usual.pitch, usual.yaw)
    elif not has_found and dot(change, change) > least_change:
        usual = earlier.older  # which is nearer to what there was before the loss
    residual = smoothed - usual
    power = last.power + (dot(residual, residual) - last.power) * step / MEMORY
    now = Residual(time, trusted_from, state.velocity, state.rate, load, smoothed, usual, power)
    return Diagnosis(motors, hinges, all_hinges, now, earlier, found, has_found or found.kind != NONE)


@jitable
def _load_shown(
    airframe: AirframeModel, setup: DiagnosisSetup, last: Residual, state: State, learnt: Learnt, span: float
) -> Effect:
    """What the rotors must have given since the last state, in the air as it is known."""
    body = airframe.body
    acceleration = (state.velocity - last.velocity) / span - E3 * body.gravity
    of_air = learnt_push(airframe, learnt, state.attitude.rotate(E3), ZERO_VECTOR, state.velocity)
    force = (acceleration - of_air) * body.mass - drag_force(airframe.drag, state.velocity)
    torque = torque_for(body.inertia, (last.rate + state.rate) * 0.5, (state.rate - last.rate) / span)
    return in_scatters(setup.per_scatter, (~state.attitude).rotate(force), torque)


@jitable
def _earlier_after(earlier: Earlier, time: float, smoothed: Effect, unsure: Effect, step: float) -> Earlier:
    """A `step` of zero starts afresh."""
    since, newer, older, power = earlier
    if step == 0.0:
        return Earlier(time, smoothed, smoothed, power)
    power += (dot(smoothed - older, smoothed - older) + dot(unsure, unsure) - power) * step / MEMORY
    if time - since < _STEP_TIME:
        return Earlier(since, newer, older, power)
    return Earlier(time, smoothed, newer, power)
