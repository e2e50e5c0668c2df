"""The hypotheses of the diagnosis that one motor has lost thrust."""

from gacore import dot
from gacore.jit import Slots, jitable
from gacore.limits import clamp
from gacore.sector_allocation import NO_EFFECT, Effect, force_in
from hil.safety import breaches
from hil.safety.breaches import NO_BREACH, NO_RIVAL, Breach
from hil.safety.diagnosis_terms import AS_GOOD, SIGNIFICANT, MotorEvidence, loss_and_gain

_LEAST_LOSS = 0.5
"""Of a motor's thrust. The observers fly on with a smaller loss."""
_LEAST_LOSS_IN_PART = 0.3
"""The same by the force alone, and by the roll and pitch alone. A leaning rotor's yaw could be a hinge's."""
_MOTOR_EXPLAINS = 0.7
"""Of the squared residual."""
_MOTOR_PATIENCE = 0.023
"""Seconds: three states or more."""
_UNLESS_SUDDEN = 0.1
"""A loss that shows only against the usual residual adds to the doubt this much more slowly."""


@jitable
def follow_thrusts(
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
        gain > max(SIGNIFICANT, _MOTOR_EXPLAINS * dot(residual, residual))
        and (1.0 - loss) * abs(motor.thrust) < (1.0 - _LEAST_LOSS) * sound
        and dot(force, force_in(residual)) > _LEAST_LOSS_IN_PART * dot(force, force)
        and swing >= _LEAST_LOSS_IN_PART * (missing.roll**2 + missing.pitch**2)
    )


@jitable
def failed_motor(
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
    is_sudden = dot(change, change) > max(least_change, SIGNIFICANT)
    shown = change if is_sudden else residual
    is_large = dot(shown, shown) > SIGNIFICANT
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
