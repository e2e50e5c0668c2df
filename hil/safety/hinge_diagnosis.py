"""The hypotheses of the diagnosis that a hinge is stuck or reversed, or all of them."""

import math
from typing import NamedTuple

from gacore import dot, norm
from gacore.airframe_model import AirframeModel
from gacore.control.loop import Actuation
from gacore.geometry import FIXED, Turn, turn_by
from gacore.jit import arithmetic, jitable, outlined, scratch
from gacore.limits import clamp
from gacore.sector_allocation import NO_EFFECT, Effect, torque_in
from hil.safety import breaches
from hil.safety.breaches import NO_BREACH, NO_RIVAL, Breach
from hil.safety.diagnosis_terms import (
    AS_GOOD,
    MEMORY,
    SIGNIFICANT,
    SMOOTHING,
    AllHinges,
    Diagnosis,
    DiagnosisSetup,
    HingeEvidence,
    effect_of,
    loss_and_gain,
)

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
_PLAIN_GAIN = 7.0
_PLAINLY_EXPLAINS = 0.7
"""These two hold where a force alone is trusted."""
_PLAIN_LIFT = 5.0
"""In scatters. So much force along the thrust is trusted anywhere, since a gust comes from the side."""
_OF_THAT_LIFT = 0.8
"""What the residual must show of it."""
_HINGE_EXPLAINS = 0.6
_HINGE_PATIENCE = 0.1
"""Seconds."""
_GLARING = 150.0
"""In squared scatters. No air gives such a yaw, and reversed hinges double it in a tenth of a second."""
_WHEN_GLARING = 2.5
"""The doubt then grows this much faster."""
_ALL_AT_ONCE = 0.9
"""Of its gain, for a failure of all hinges. That of one is likelier."""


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


@outlined
def failed_hinge(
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
                sine + effect_of(setup, rotor, rotor.onward) * thrust,
                versine + effect_of(setup, rotor, rotor.inward) * thrust,
            )

    fresh = span / MEMORY
    is_glaring = residual.yaw**2 > _GLARING
    # A weak rotor that leans yaws the vehicle just as a hinge that is off does, but never glaringly.
    widest = 0.0
    for index in range(len(hinges)):
        widest = max(widest, abs(actuation.actuators.hinges[index].value))
    for_weakness = 0.0 if is_glaring else imbalance * widest
    tolerated = _TOLERATED_ERROR + _TOLERATED_OFFSET * len(hinges) + for_weakness
    all_stuck = all_reversed = NO_EFFECT
    widest_stuck = widest_reversed = explained = 0.0
    best = second = _NO_SUSPECT
    for index in range(len(hinges)):
        angle, angle_with_all, stuck_gain, reversed_gain = hinges[index]
        hinge = actuation.actuators.hinges[index]
        modelled = hinge.value - hinge.rate * SMOOTHING  # as late as the residual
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
        least = SIGNIFICANT + _TORQUE_PER_IMBALANCE * max(imbalance - _USUAL_IMBALANCE, 0.0)
        shows = _has_torque(all_stuck, residual, least)
        is_plain = setup.trusts_forces and stuck_gain > max(
            _PLAIN_GAIN, _PLAINLY_EXPLAINS * before.residual.power
        )
        is_plain |= (
            abs(all_stuck.z) > _PLAIN_LIFT and residual.z * all_stuck.z > _OF_THAT_LIFT * all_stuck.z**2
        )
        is_gross = widest_stuck > tolerated and (shows or is_plain or before.has_found)
        best, second = _best_two(best, second, _Suspect(_ALL_AT_ONCE * stuck_gain, is_gross, stuck))
        mirrored = Breach(breaches.ALL_REVERSED, 0.0, 0.0, NO_RIVAL)
        # Hinges that lean against a gust give no such force: their reversal would make it twice as large.
        is_glaring |= 2.0 * dot(all_reversed, residual) - dot(all_reversed, all_reversed) > _GLARING
        shows = is_glaring or _torque_shows(all_reversed, residual, of_motors)
        is_gross = widest_reversed > tolerated and shows
        best, second = _best_two(best, second, _Suspect(_ALL_AT_ONCE * reversed_gain, is_gross, mirrored))

    is_to_blame = best.is_gross and best.gain > max(SIGNIFICANT, _HINGE_EXPLAINS * before.residual.power)
    knows_the_wind = actuation.time > before.residual.trusted_from + 2.0 * MEMORY
    is_to_blame &= knows_the_wind or is_glaring
    growth = span * _WHEN_GLARING if is_glaring else span
    doubt = clamp(doubt + (growth if is_to_blame else -span), 0.0, 2.0 * _HINGE_PATIENCE)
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
    return _has_torque(predicted, residual, _HINGE_TORQUE) and _gain_in_part(predicted, residual) > of_motors


@jitable
def _has_torque(predicted: Effect, residual: Effect, least: float) -> bool:
    """Whether the predicted one is more than `least` squared scatters, and half of it is in the residual."""
    torque = torque_in(predicted, 1.0)
    power = dot(torque, torque)
    return power > least and dot(torque, torque_in(residual, 1.0)) > power / 2.0


@jitable
def imbalance_in(usual: Effect, of_a_rotor: Effect) -> float:
    """Twice the share of a rotor's thrust that the usual roll and pitch may stand for, up to all of it."""
    return min(
        2.0 * norm((usual.roll, usual.pitch)) / (norm((of_a_rotor.roll, of_a_rotor.pitch)) + 1e-9), 1.0
    )


@jitable
def _best_two(best: _Suspect, second: _Suspect, new: _Suspect) -> tuple[_Suspect, _Suspect]:
    if new.gain > best.gain:
        return new, best
    return best, new if new.gain > second.gain else second
