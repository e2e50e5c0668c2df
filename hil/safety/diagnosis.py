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
from typing import NamedTuple

from gacore import E3, ZERO_BIVECTOR, ZERO_VECTOR, Bivector, Learnt, State, Vector, dot, norm, torque_for
from gacore.airframe_model import AirframeModel, drag_force
from gacore.control.learning import learnt_push
from gacore.control.loop import Actuation
from gacore.elementary import expm1
from gacore.geometry import FIXED, UNTURNED, MountedRotor, Turn, axis_of, torque_per_thrust, turn_by
from gacore.jit import Slots, arithmetic, jitable, outlined, scratch
from gacore.limits import clamp
from gacore.sector_allocation import NO_EFFECT, Effect, force_in, torque_in
from hil.safety import breaches
from hil.safety.breaches import NO_BREACH, NO_RIVAL, NONE, Breach

# The residual's usual scatter.
_FORCE_SCATTER = 0.06
"""Of the weight."""
_TORQUE_SCATTER = (0.02, 0.02, 0.005)
"""Of the weight times an arm, about each axis."""
_GYRO_SCATTER = (1.5, 1.5, 1.0)
"""rad/s2 besides, from vibration."""
_SMOOTHING = 0.035
"""Seconds: the residual's low-pass filter."""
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

_SIGNIFICANT = 6.0
"""The least gain, in squared scatters."""
_WORTH_A_LOOK = 0.1
"""Of the squared residual. In a calm flight the motors are not gone through."""
_LEAST_LOSS = 0.5
"""Of a motor's thrust. The observers fly on with a smaller loss."""
_LEAST_LOSS_IN_PART = 0.3
"""The same by the force alone, and by the roll and pitch alone. A leaning rotor's yaw could be a hinge's."""
_MOTOR_EXPLAINS = 0.7
"""Of the squared residual."""
_MOTOR_PATIENCE = 0.023
"""Seconds: three states or more."""
_STEP_TIME = 0.1
"""Seconds. A sudden loss is looked for against the residual of one to two such times ago."""
_SUDDEN = 4.0
"""Times the square of that change, as it has been of late. In a wild flight much looks like a motor."""
_BEYOND_LAG = 2.0
"""Times the square of what a wrong lag could make of the thrusts just now."""
_UNLESS_SUDDEN = 0.1
"""A loss that shows only against the usual residual adds to the doubt this much more slowly."""

_MEMORY = 0.3
"""Seconds over which a hinge's gain is averaged, and the squared residual."""
_FITTING_RATE = 3.0
"""1/s, of a stuck hinge's angle."""
_TOLERATED_ERROR = math.radians(10.0)
"""rad of a hinge that a torque may stand for, from the air and from unequal motors."""
_TOLERATED_OFFSET = math.radians(2.0)
"""rad more for each hinge that may be off too, since their offsets and play add up."""
_HINGE_TORQUE = 12.0
"""The least torque of a failed hinge, in squared scatters."""
_USUAL_IMBALANCE = 0.3
_TORQUE_PER_IMBALANCE = 50.0
"""Likewise for all hinges, beyond that imbalance."""
_PLAIN_GAIN = 12.0
_PLAINLY_EXPLAINS = 0.8
"""These two hold where a force alone is trusted."""
_HINGE_EXPLAINS = 0.6
_HINGE_PATIENCE = 0.1
"""Seconds."""
_ALL_AT_ONCE = 0.9
"""Of its gain, for a failure of all hinges. That of one is likelier."""
AS_GOOD = 0.93
"""Of the best gain. A second part that has this much is named too."""


class DiagnosisSetup(NamedTuple):
    """What the diagnosis takes from a vehicle, besides its model."""

    per_scatter: Effect
    """For a newton, or a newton metre, of each part of a load."""
    watches_hinges: bool
    """Some of them yaw the vehicle."""
    needs_kalman: bool
    """Some do not, so the Kalman filter's doubt of a servo counts too."""
    trusts_forces: bool = False
    """Neither a wind nor an intended push is to be expected."""


class MotorEvidence(NamedTuple):
    """For the hypothesis that one motor has lost thrust."""

    thrust: float = 0.0
    """The modelled one (N), smoothed as the residual is."""
    lagging: float = 0.0
    """The same of a motor that is twice as slow as its model."""
    agreement: float = 0.0
    power: float = 0.0
    """These two are m . r and m . m for the loss of all its thrust."""
    doubt: float = 0.0
    """Seconds for which it has been to blame."""


class HingeEvidence(NamedTuple):
    """For the hypotheses about one hinge. Angles are in radians."""

    angle: float = 0.0
    """Where it is if it alone is stuck."""
    angle_with_all: float = 0.0
    stuck_gain: float = 0.0
    reversed_gain: float = 0.0


class Residual(NamedTuple):
    """The residual, and what it is worked out from."""

    time: float = -math.inf
    trusted_from: float = math.inf
    velocity: Vector = ZERO_VECTOR
    rate: Bivector = ZERO_BIVECTOR
    load: Effect = NO_EFFECT
    smoothed: Effect = NO_EFFECT
    usual: Effect = NO_EFFECT
    power: float = 0.0
    """The square of the difference between those two, as it has been of late."""


class Earlier(NamedTuple):
    """The smoothed residual at two earlier moments, `_STEP_TIME` apart."""

    time: float = -math.inf
    """Of the newer one."""
    newer: Effect = NO_EFFECT
    older: Effect = NO_EFFECT
    power: float = 0.0
    """Of late, the square of the change since the older one, and of what a wrong lag could make of it."""


class AllHinges(NamedTuple):
    """For the hypotheses about all hinges together."""

    stuck_gain: float = 0.0
    reversed_gain: float = 0.0
    doubt: float = 0.0


class Diagnosis(NamedTuple):
    """What one state leaves for the next."""

    motors: Slots[MotorEvidence]
    hinges: Slots[HingeEvidence]
    all_hinges: AllHinges = AllHinges()
    residual: Residual = Residual()
    earlier: Earlier = Earlier()
    found: Breach = NO_BREACH
    """What the latest state shows to have failed."""
    has_found: bool = False


class _HingeLoads(NamedTuple):
    """What a hinge's rotors give for the two parts of its `Turn`."""

    sine: Effect = NO_EFFECT
    versine: Effect = NO_EFFECT


class _Suspect(NamedTuple):
    gain: float
    is_gross: bool
    """What it predicts is beyond what a sound hinge may do."""
    breach: Breach


_NO_LOADS = _HingeLoads()
_NO_SUSPECT = _Suspect(0.0, False, NO_BREACH)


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
        effects[index] = _effect(setup, rotors[index], axis_of(rotors[index], turns)) * strength
        load = load + effects[index] * thrusts[index]

    time, state = actuation.time, actuation.state
    is_first = last.time == -math.inf
    trusted_from = last.trusted_from if span <= _LONGEST_SPAN else time + (0.0 if is_first else _SETTLING)
    is_trusted = time > trusted_from
    fresh = -expm1(-span / _SMOOTHING) if is_trusted else 1.0
    smoothed = usual = last.usual
    if is_trusted:
        shown = _load_shown(airframe, setup, last, state, learnt, span) - (last.load + load) * 0.5
        smoothed = last.smoothed + (shown - last.smoothed) * fresh
        usual = usual + _each(smoothed - usual, _FORGETTING_AFTERWARDS if has_found else _FORGETTING) * span
    step = span if is_trusted else 0.0
    lagged = span / (span + airframe.geometry.lag) if is_trusted else 1.0
    unsure = _follow_thrusts(motors, thrusts, effects, fresh, lagged)
    earlier = _earlier_after(earlier, time, smoothed, unsure, step)
    change = smoothed - (usual if has_found else earlier.older)
    of_hinges, to_beat = NO_BREACH, 0.0
    if len(hinges) > 0:
        imbalance = _imbalance(usual, effects[0] * thrusts[0])
        all_hinges, of_hinges, to_beat = _failed_hinge(
            airframe, setup, before, actuation, smoothed - usual, imbalance, step
        )
    least_change = max(_SUDDEN * before.earlier.power, _BEYOND_LAG * dot(unsure, unsure))
    found = NO_BREACH
    largest = max(dot(change, change), dot(smoothed - usual, smoothed - usual))
    if has_found or max(largest, last.power) > _WORTH_A_LOOK:
        found = _failed_motor(motors, effects, smoothed - usual, change, least_change, to_beat, step)
    if found.kind == NONE:
        found = of_hinges
    elif not has_found and dot(change, change) > least_change:
        usual = earlier.older  # which is nearer to what there was before the loss
    residual = smoothed - usual
    power = last.power + (dot(residual, residual) - last.power) * step / _MEMORY
    now = Residual(time, trusted_from, state.velocity, state.rate, load, smoothed, usual, power)
    return Diagnosis(motors, hinges, all_hinges, now, earlier, found, has_found or found.kind != NONE)


@arithmetic
def _each(first: Effect, second: Effect) -> Effect:
    x, y, z, roll, pitch, yaw = first
    return Effect(
        x * second.x, y * second.y, z * second.z, roll * second.roll, pitch * second.pitch, yaw * second.yaw
    )


@arithmetic
def _in_scatters(per_scatter: Effect, force: Vector, torque: Bivector) -> Effect:
    return _each(Effect(force.x, force.y, force.z, torque.e23, torque.e31, torque.e12), per_scatter)


@jitable
def _effect(setup: DiagnosisSetup, rotor: MountedRotor, axis: Vector) -> Effect:
    """Of a newton against this axis."""
    return _in_scatters(setup.per_scatter, -axis, torque_per_thrust(rotor, axis))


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
    return _in_scatters(setup.per_scatter, (~state.attitude).rotate(force), torque)


@jitable
def loss_and_gain(agreement: float, power: float) -> tuple[float, float]:
    """The share of its thrust that a motor would have lost, and the gain of that hypothesis."""
    loss = clamp(agreement / (power + 1e-9), 0.0, 1.0)
    return loss, loss * (2.0 * agreement - loss * power)


@jitable
def _earlier_after(earlier: Earlier, time: float, smoothed: Effect, unsure: Effect, step: float) -> Earlier:
    """A `step` of zero starts afresh."""
    since, newer, older, power = earlier
    if step == 0.0:
        return Earlier(time, smoothed, smoothed, power)
    power += (dot(smoothed - older, smoothed - older) + dot(unsure, unsure) - power) * step / _MEMORY
    if time - since < _STEP_TIME:
        return Earlier(since, newer, older, power)
    return Earlier(time, smoothed, newer, power)


@jitable
def _follow_thrusts(
    motors: Slots[MotorEvidence], thrusts: Slots[float], effects: Slots[Effect], fresh: float, lagged: float
) -> Effect:
    """Two filters close the shares `fresh` and `lagged` of their gaps. Returns the load between them."""
    between = NO_EFFECT
    for index in range(len(motors)):
        thrust, lagging, agreement, power, doubt = motors[index]
        thrust += (thrusts[index] - thrust) * fresh
        lagging += (thrust - lagging) * lagged
        motors[index] = MotorEvidence(thrust, lagging, agreement, power, doubt)
        between = between + effects[index] * (thrust - lagging)
    return between


@jitable
def _shows_a_loss(motor: MotorEvidence, missing: Effect, residual: Effect) -> bool:
    """`missing` is what all of that motor's thrust would leave."""
    loss, gain = loss_and_gain(dot(missing, residual), dot(missing, missing))
    force = force_in(missing)
    swing = missing.roll * residual.roll + missing.pitch * residual.pitch
    # A motor that is only slower than its model lacks thrust too, while it speeds up.
    sound = min(abs(motor.thrust), abs(motor.lagging))
    return (
        gain > max(_SIGNIFICANT, _MOTOR_EXPLAINS * dot(residual, residual))
        and (1.0 - loss) * abs(motor.thrust) < (1.0 - _LEAST_LOSS) * sound
        and dot(force, force_in(residual)) > _LEAST_LOSS_IN_PART * dot(force, force)
        and swing >= _LEAST_LOSS_IN_PART * (missing.roll**2 + missing.pitch**2)
    )


@jitable
def _failed_motor(
    motors: Slots[MotorEvidence],
    effects: Slots[Effect],
    residual: Effect,
    change: Effect,
    least_change: float,
    to_beat: float,
    span: float,
) -> Breach:
    """The residual's `change` counts in its place, if the square of that is more than `least_change`.

    A motor must explain more than the share `to_beat` of it, which a hinge does.
    """
    is_sudden = dot(change, change) > max(least_change, _SIGNIFICANT)
    shown = change if is_sudden else residual
    is_large = dot(shown, shown) > _SIGNIFICANT
    growth = span if is_sudden else span * _UNLESS_SUDDEN
    best = second = best_loss = 0.0
    blamed = rival = NO_RIVAL
    is_sure = False
    for index in range(len(motors)):
        motor = motors[index]
        missing = effects[index] * -motor.thrust
        agreement, power = dot(missing, shown), dot(missing, missing)
        loss, gain = loss_and_gain(agreement, power)
        is_to_blame = is_large and gain > to_beat * dot(shown, shown) and _shows_a_loss(motor, missing, shown)
        doubt = clamp(motor.doubt + (growth if is_to_blame else -span), 0.0, 2.0 * _MOTOR_PATIENCE)
        motors[index] = MotorEvidence(motor.thrust, motor.lagging, agreement, power, doubt)
        if gain > best:
            second, rival = best, blamed
            best, blamed, best_loss = gain, float(index), loss
            is_sure = is_to_blame and doubt > max(_MOTOR_PATIENCE, span)
        elif gain > second:
            second, rival = gain, float(index)
    if not is_sure:
        return NO_BREACH
    return Breach(breaches.MOTOR_FAILED, best_loss, blamed, rival if second > AS_GOOD * best else NO_RIVAL)


@outlined
def _failed_hinge(
    airframe: AirframeModel,
    setup: DiagnosisSetup,
    before: Diagnosis,
    actuation: Actuation,
    residual: Effect,
    imbalance: float,
    span: float,
) -> tuple[AllHinges, Breach, float]:
    """The last result is the most of the present residual that a servo on its way the wrong way explains."""
    geometry = airframe.geometry
    hinges = before.hinges
    loads = scratch(_NO_LOADS, len(hinges))
    for index in range(len(hinges)):
        loads[index] = _NO_LOADS
    of_motors = 0.0
    for index in range(len(geometry.rotors)):
        rotor = geometry.rotors[index]
        motor = before.motors[index]
        of_motors = max(of_motors, loss_and_gain(motor.agreement, motor.power)[1])
        if rotor.hinge != FIXED:
            sine, versine = loads[rotor.hinge]
            thrust = motor.thrust * (1.0 + actuation.servos[0].thrust_error)
            loads[rotor.hinge] = _HingeLoads(
                sine + _effect(setup, rotor, rotor.onward) * thrust,
                versine + _effect(setup, rotor, rotor.inward) * thrust,
            )

    fresh = span / _MEMORY
    # A weak rotor that leans yaws the vehicle just as a hinge that is off does.
    for_weakness = 0.0
    for index in range(len(hinges)):
        for_weakness = max(for_weakness, imbalance * abs(actuation.actuators.hinges[index].value))
    tolerated = _TOLERATED_ERROR + _TOLERATED_OFFSET * len(hinges) + for_weakness
    all_stuck = all_reversed = NO_EFFECT
    widest_stuck = widest_reversed = explained = 0.0
    best = second = _NO_SUSPECT
    for index in range(len(hinges)):
        angle, angle_with_all, stuck_gain, reversed_gain = hinges[index]
        modelled = actuation.actuators.hinges[index].value
        angle = angle if stuck_gain > 0.0 else modelled
        angle_with_all = angle_with_all if before.all_hinges.stuck_gain > 0.0 else modelled
        now, turn = turn_by(modelled), turn_by(angle)
        if_stuck = _change(loads[index], now, turn)
        if_reversed = loads[index].sine * (-2.0 * now.sine)
        all_stuck = all_stuck + _change(loads[index], now, turn_by(angle_with_all))
        all_reversed = all_reversed + if_reversed
        explained = max(explained, _gain_in_part(if_reversed, residual))
        widest_stuck = max(widest_stuck, abs(angle_with_all - modelled))
        widest_reversed = max(widest_reversed, 2.0 * abs(modelled))

        stuck_gain = _gain_after(stuck_gain, residual, if_stuck, fresh)
        reversed_gain = _gain_after(reversed_gain, residual, if_reversed, fresh)
        slope = loads[index].sine * (1.0 - turn.versine) + loads[index].versine * turn.sine
        angle += _FITTING_RATE * span * dot(slope, residual - if_stuck) / (dot(slope, slope) + 1.0)
        servo = geometry.hinges[index].servo
        angle = clamp(angle, servo.min_angle, servo.max_angle)
        hinges[index] = HingeEvidence(angle, angle_with_all, stuck_gain, reversed_gain)

        stuck = Breach(breaches.HINGE_STUCK, angle, float(index), NO_RIVAL)
        is_gross = abs(angle - modelled) > tolerated and _torque_shows(if_stuck, residual, of_motors)
        best, second = _best_two(best, second, _Suspect(stuck_gain, is_gross, stuck))
        mirrored = Breach(breaches.HINGE_REVERSED, 0.0, float(index), NO_RIVAL)
        is_gross = 2.0 * abs(modelled) > tolerated and _torque_shows(if_reversed, residual, of_motors)
        best, second = _best_two(best, second, _Suspect(reversed_gain, is_gross, mirrored))

    explained = max(explained, _gain_in_part(all_reversed, residual))
    stuck_gain, reversed_gain, doubt = before.all_hinges
    stuck_gain = _gain_after(stuck_gain, residual, all_stuck, fresh)
    reversed_gain = _gain_after(reversed_gain, residual, all_reversed, fresh)
    if len(hinges) > 1:
        tolerated = _TOLERATED_ERROR + _TOLERATED_OFFSET + for_weakness
        stuck = Breach(breaches.ALL_STUCK, 0.0, 0.0, NO_RIVAL)
        # That shows mostly in the force, and the vehicle soon swings. So less torque will do, and none later.
        torque = torque_in(all_stuck, 1.0)
        least = _SIGNIFICANT + _TORQUE_PER_IMBALANCE * max(imbalance - _USUAL_IMBALANCE, 0.0)
        shows = (
            dot(torque, torque) > least and dot(torque, torque_in(residual, 1.0)) > dot(torque, torque) / 2.0
        )
        is_plain = setup.trusts_forces and stuck_gain > max(
            _PLAIN_GAIN, _PLAINLY_EXPLAINS * before.residual.power
        )
        is_gross = widest_stuck > tolerated and (shows or is_plain or before.has_found)
        best, second = _best_two(best, second, _Suspect(_ALL_AT_ONCE * stuck_gain, is_gross, stuck))
        mirrored = Breach(breaches.ALL_REVERSED, 0.0, 0.0, NO_RIVAL)
        is_gross = widest_reversed > tolerated and _torque_shows(all_reversed, residual, of_motors)
        best, second = _best_two(best, second, _Suspect(_ALL_AT_ONCE * reversed_gain, is_gross, mirrored))

    is_to_blame = best.is_gross and best.gain > max(_SIGNIFICANT, _HINGE_EXPLAINS * before.residual.power)
    is_to_blame &= (
        actuation.time > before.residual.trusted_from + 2.0 * _MEMORY
    )  # the wind is not known sooner
    doubt = clamp(doubt + (span if is_to_blame else -span), 0.0, 2.0 * _HINGE_PATIENCE)
    found = NO_BREACH
    if is_to_blame and doubt > _HINGE_PATIENCE:
        kind, angle, blamed, _ = best.breach
        is_close = second.breach.kind == kind and second.gain > AS_GOOD * best.gain
        found = Breach(kind, angle, blamed, second.breach.where if is_close else NO_RIVAL)
    return AllHinges(stuck_gain, reversed_gain, doubt), found, explained / (dot(residual, residual) + 1e-9)


@arithmetic
def _change(loads: _HingeLoads, start: Turn, end: Turn) -> Effect:
    change: Effect = loads.sine * (end.sine - start.sine) + loads.versine * (end.versine - start.versine)
    return change


@jitable
def _gain_in_part(predicted: Effect, residual: Effect) -> float:
    return loss_and_gain(dot(predicted, residual), dot(predicted, predicted))[1]


@jitable
def _gain_after(gain: float, residual: Effect, predicted: Effect, fresh: float) -> float:
    """It stays a little above zero while nothing speaks against a hypothesis, so that this can grow."""
    gain += (dot(predicted, residual * 2.0 - predicted) + 1e-3 - gain) * fresh
    return max(gain, 0.0)


@jitable
def _torque_shows(predicted: Effect, residual: Effect, of_motors: float) -> bool:
    """A gust that the hinges lean against looks like their failure too, but only in the force.

    A weak rotor that leans does so in the yaw, and then explains more: `of_motors` is that gain.
    """
    torque = torque_in(predicted, 1.0)
    power = dot(torque, torque)
    agrees = dot(torque, torque_in(residual, 1.0)) > power / 2.0
    return power > _HINGE_TORQUE and agrees and _gain_in_part(predicted, residual) > of_motors


@jitable
def _imbalance(usual: Effect, of_a_rotor: Effect) -> float:
    """Twice the share of a rotor's thrust that the usual roll and pitch may stand for, up to all of it."""
    return min(
        2.0 * norm((usual.roll, usual.pitch)) / (norm((of_a_rotor.roll, of_a_rotor.pitch)) + 1e-9), 1.0
    )


@jitable
def _best_two(best: _Suspect, second: _Suspect, new: _Suspect) -> tuple[_Suspect, _Suspect]:
    if new.gain > best.gain:
        return new, best
    return best, new if new.gain > second.gain else second
